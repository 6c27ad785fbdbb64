"""Changes to users and groups that need the running hub."""

import re
import time
from collections.abc import Iterable
from urllib.parse import quote

import httpx

from simlab.errors import ArgumentError, NotFound
from simlab.hub.accounts.passwords import new_code
from simlab.hub.accounts.store import Account, Accounts
from simlab.hub.errors import HubError
from simlab.hub.names import PROJECT_PREFIX, checked_name
from simlab.hub.rest_api import checked, listing, user_path
from simlab.hub.settings import PLAIN_NAME, Settings

_SIGN_OUT_SECONDS = 300


def checked_group(name: str, what: str = "group") -> str:
    if not re.fullmatch(PLAIN_NAME, name.lower()):
        raise ArgumentError(
            f'{name!r} is not a valid name for a {what}: use up to 40 letters, digits, - and _, as in "agn-2027"'
        )
    return name.lower()


def register_users(api: httpx.Client, names: list[str]) -> None:
    """Without this, JupyterHub knows an account only after its first sign-in."""
    if names:
        checked(api.post("users", json={"usernames": names}), 409)


def make_account(
    settings: Settings, api: httpx.Client, name: str, full_name: str, origin: str = ""
) -> tuple[Account, str | None]:
    """With its first password, unless the hub uses the site's login."""
    accounts, code = Accounts(settings.state), new_code() if settings.accounts.uses_passwords else None
    # Fail now if the hub is down. Otherwise an account would exist whose password nobody has seen.
    checked(api.get("user"))
    if (asked := accounts.find(name)) and asked.status == "waiting":
        raise ArgumentError(
            f"someone has requested an account named {asked.name!r}: approve or remove that request"
        )
    account = accounts.add(name, code, is_code=True, full_name=full_name, origin=origin)
    try:
        register_users(api, [account.name])
    except HubError:
        # The site's login may not know the name.
        accounts.remove(account.name)
        raise
    return account, code


def reset_password(settings: Settings, name: str) -> str:
    """Give the account a new password, and sign it out everywhere."""
    if not settings.accounts.uses_passwords:
        raise ArgumentError("this hub stores no passwords: reset the password in your site's login system")
    name, code = checked_name(name), new_code()
    Accounts(settings.state).set_password(name, code, is_code=True)
    sign_out(settings, [name])
    return code


def set_admin(api: httpx.Client, name: str, admin: bool) -> None:
    register_users(api, [name])
    checked(api.patch(user_path(name), json={"admin": admin}))


def join_group(api: httpx.Client, group: str, names: list[str]) -> None:
    register_users(api, names)
    checked(api.post(_group_path(group)), 409)
    if names:
        checked(api.post(f"{_group_path(group)}/users", json={"users": names}))


def leave_group(api: httpx.Client, group: str, names: list[str]) -> None:
    groups = listing(api, "groups")
    if group not in groups:
        raise NotFound(f"there is no group {group!r}: see `simlab group list`")
    for name in names:
        if name not in groups[group]["users"]:
            raise NotFound(f"{name!r} is not in {group}, so nothing was changed: see `simlab group list`")
    checked(api.request("DELETE", f"{_group_path(group)}/users", json={"users": names}))
    for name in names:
        checked(api.delete(f"{user_path(name)}/server"))


def delete_group(api: httpx.Client, group: str) -> None:
    """Its members' servers stop, and the hub sets its folder aside."""
    if checked(api.delete(_group_path(group)), 404).status_code == 404:
        raise NotFound(f"there is no group {group!r}: see `simlab group list`")


def sign_out(settings: Settings, names: Iterable[str]) -> None:
    """End these users' sessions, tokens and servers. A hub that is not running does so when it starts."""
    accounts, names = Accounts(settings.state), set(names)
    for name in names:
        accounts.set_sign_out_due(name)
    deadline = time.monotonic() + _SIGN_OUT_SECONDS
    while settings.paths.hub_pid() is not None and (left := names.intersection(accounts.sign_outs_due())):
        if time.monotonic() > deadline:
            raise HubError(
                f"the hub is still trying to stop {', '.join(sorted(left))}: see {settings.paths.logs}"
            )
        time.sleep(0.2)


def remove_user(settings: Settings, api: httpx.Client, name: str) -> None:
    accounts = Accounts(settings.state)
    name = accounts.get(name).name
    if name == settings.accounts.admin:
        raise ArgumentError(
            f"{name!r} is this hub's admin: first set accounts.admin in simlab.toml to another user"
        )
    if name.startswith(PROJECT_PREFIX):
        raise ArgumentError(
            f"{name!r} is a group's project server: switch off project_server for that group in simlab.toml"
        )
    sign_out(settings, [name])
    checked(api.delete(user_path(name)), 404)
    accounts.remove(name)


def _group_path(group: str) -> str:
    return f"groups/{quote(group, safe='')}"
