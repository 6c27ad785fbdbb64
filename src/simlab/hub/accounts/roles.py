"""Who leads a group, and who is invited to one. A workshop is a group too, and its tutors are its leaders."""

import time
from dataclasses import dataclass
from pathlib import Path

import httpx

from simlab.errors import ArgumentError, NotFound
from simlab.hub.accounts.database import transaction
from simlab.hub.accounts.store import Account, Accounts
from simlab.hub.rest_api import checked, listing, user_path
from simlab.hub.settings import Settings

_OTHER_ROLES = """
SELECT 1 FROM leaders WHERE name = :name
UNION SELECT 1 FROM workshop_creators WHERE name = :name
UNION SELECT 1 FROM invitations WHERE name = :name AND group_name != :group
UNION SELECT 1 FROM participants WHERE name = :name AND workshop != :group
"""
_USES_OF_A_NAME = """
SELECT 1 FROM leaders WHERE group_name = :group
UNION SELECT 1 FROM accounts WHERE origin = :group
UNION SELECT 1 FROM workshops WHERE name = :group
"""


@dataclass(frozen=True)
class Invitation:
    group: str
    name: str
    invited_by: str


class Roles:
    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir

    def leaders(self, group: str) -> list[str]:
        return self._column("SELECT name FROM leaders WHERE group_name = ? ORDER BY 1", group)

    def led_by(self, name: str) -> list[str]:
        return self._column("SELECT group_name FROM leaders WHERE name = ? ORDER BY 1", name)

    def appoint(self, group: str, name: str) -> None:
        account = Accounts(self._state_dir).get(name)
        if account.status == "waiting":
            raise ArgumentError(f"{account.name!r} is waiting for approval: approve the request first")
        if account.origin != group:
            check_nobody_else_has_the_password(account)
        with transaction(self._state_dir) as db:
            db.execute("INSERT OR IGNORE INTO leaders VALUES (?, ?)", (group, account.name))

    def dismiss(self, group: str, name: str) -> None:
        with transaction(self._state_dir) as db:
            db.execute("DELETE FROM leaders WHERE group_name = ? AND name = ?", (group, name))

    def invite(self, group: str, name: str, invited_by: str) -> None:
        """The account joins only when its owner accepts, on their home page."""
        name = Accounts(self._state_dir).get(name).name
        with transaction(self._state_dir) as db:
            db.execute("REPLACE INTO invitations VALUES (?, ?, ?, ?)", (group, name, invited_by, time.time()))

    def invitations(self, *, group: str | None = None, name: str | None = None) -> list[Invitation]:
        with transaction(self._state_dir) as db:
            rows = db.execute(
                "SELECT group_name, name, invited_by FROM invitations "
                "WHERE group_name = coalesce(?, group_name) AND name = coalesce(?, name) ORDER BY at",
                (group, name),
            )
            return [Invitation(*row) for row in rows]

    def invitation(self, group: str, name: str) -> Invitation:
        if found := self.invitations(group=group, name=name):
            return found[0]
        raise NotFound(f"the invitation to {group} has already been withdrawn or answered")

    def withdraw(self, group: str, name: str) -> None:
        with transaction(self._state_dir) as db:
            db.execute("DELETE FROM invitations WHERE group_name = ? AND name = ?", (group, name))

    def _column(self, query: str, value: str) -> list[str]:
        with transaction(self._state_dir) as db:
            return [row[0] for row in db.execute(query, (value,))]


def check_nobody_else_has_the_password(account: Account) -> None:
    """Whoever made an account has seen its code, and would gain any right that the account is given."""
    if account.origin and account.has_password:
        raise ArgumentError(
            f"{account.name!r} was created by {account.origin}, whose tutors or leaders may know its "
            "password. An admin must first press Make independent on the account's page"
        )


def check_may_reset(settings: Settings, api: httpx.Client, group: str, name: str) -> Account:
    """A tutor or leader who sets a password can sign in with it, so the account must have no other rights."""
    account = Accounts(settings.state).get(name)
    if account.origin != group:
        raise ArgumentError(
            f"the account {account.name!r} was not created by {group}, so only an admin can reset it"
        )
    user = checked(api.get(user_path(account.name)), 404).json()
    with transaction(settings.state) as db:
        has_other_roles = db.execute(_OTHER_ROLES, {"name": account.name, "group": group}).fetchone()
    if (
        has_other_roles
        or user.get("admin")
        or account.name == settings.accounts.admin
        or set(user.get("groups", [])) - {group}
        or set(user.get("roles", [])) - {"user"}
    ):
        raise ArgumentError(
            f"{account.name!r} has rights beyond those of {group}, so only an admin can reset it"
        )
    return account


def check_name_is_unused(settings: Settings, api: httpx.Client, group: str) -> None:
    """For a name that a tutor chooses. A group's runs, sizes, folder and accounts all follow its name."""
    with transaction(settings.state) as db:
        is_known = db.execute(_USES_OF_A_NAME, {"group": group}).fetchone()
    if (
        is_known
        or group in settings.named_groups
        or group in listing(api, "groups")
        or (settings.paths.shared / group).exists()
    ):
        raise ArgumentError(f"the name {group} is taken by a group or a workshop: choose another")
