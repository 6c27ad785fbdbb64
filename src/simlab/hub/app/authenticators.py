"""JupyterHub's authenticators: who may sign in, by password or through the site's own login."""

import asyncio
import unicodedata
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import traitlets
from jupyterhub.apihandlers import APIHandler
from jupyterhub.utils import maybe_future
from tornado import web
from traitlets.config import Config

from simlab.errors import ArgumentError, DataError
from simlab.hub.accounts.store import Accounts, LockedOut
from simlab.hub.app.site_login import site_login
from simlab.hub.jupyterhub_internals import API_CHANGES, StartHooks
from simlab.hub.names import PROJECT_PREFIX, checked_name, normal_name
from simlab.hub.pages.desk import take_home
from simlab.hub.pages.messages import refusal, sentence
from simlab.hub.pages.routes import routes
from simlab.hub.settings import AccountSettings, Settings
from simlab.hub.workshops.lessons import first_page

T = TypeVar("T")

MAX_WAITING = 200
_WAITING = "Your account is waiting for an admin to approve it. You can sign in after that."
_ENDED = "Your workshop has ended. Your files are kept: ask your tutor for them, or for more time."
_LOGIN_FAILED = (
    "The login service did not respond, or did not identify you. Try again later. "
    "If the problem continues, tell the hub's admin, who can find the cause in the log."
)
_CANNOT_WRITE = (
    "You cannot sign in at the moment, probably because the hub's disk is full. Please tell the hub's admin."
)


def _is_project(name: str) -> bool:
    """A project server's user is the hub's own. The site's login does not know it."""
    return name.startswith(PROJECT_PREFIX)


class AccountRules(StartHooks):
    """The rules for accounts that are the same for every way of signing in."""

    hub_settings = traitlets.Any(config=True)

    @property
    def rules(self) -> AccountSettings:
        return self.hub_settings.accounts

    @property
    def accounts(self) -> Accounts:
        return Accounts(self.hub_settings.state)

    def validate_username(self, username: str) -> bool:
        try:
            is_normal = checked_name(username, project=True) == username
        except ArgumentError:
            return False
        return is_normal and (_is_project(username) or super().validate_username(username))

    async def confirm(self, handler: Any, data: Any) -> Any:
        """Authenticate, and return JupyterHub's record of the person, who then has an account. None rejects them."""
        return await super().get_authenticated_user(handler, data)

    async def get_authenticated_user(self, handler: Any, data: Any) -> Any:
        """The rules are not in `check_allowed`, which a class with `allow_all` never calls."""
        try:
            if not (person := await self.confirm(handler, data)):
                return None
            account = self.accounts.get(person["name"])
            if account.status == "active":
                self.accounts.record_sign_in(account.name)
                return person
        except DataError as error:
            self.log.error("Nobody can sign in: %s", error)
            raise refusal(503, _CANNOT_WRITE) from None
        until = take_home.open_until(self.hub_settings, account)
        if until and not isinstance(handler, APIHandler):
            await take_home.offer_files(handler, account, until)
            raise web.Finish
        raise refusal(403, _WAITING if account.status == "waiting" else _ENDED)

    async def pre_spawn_start(self, user: Any, spawner: Any) -> None:
        account = self.accounts.find(user.name)
        if account is None or account.status != "active":
            raise refusal(403, f"The account of {user.name} is not active, so its server cannot start.")
        # JupyterHub fills in this setting with str.format. The path is quoted, so it has no braces.
        spawner.default_url = first_page(self.hub_settings, user.name)
        if not _is_project(user.name):
            await maybe_future(super().pre_spawn_start(user, spawner))

    async def add_user(self, user: Any) -> None:
        """Users made through JupyterHub's REST API get an account with no password."""
        if not _is_project(user.name):
            await maybe_future(super().add_user(user))
        account = self.accounts.find(user.name)
        if account and account.status == "waiting":
            # The person who asked for this name may not be the person whom the admin wants to add.
            raise ValueError(f"{user.name} has requested an account: approve or decline that request")
        if account is None:
            self.accounts.add(user.name, project=True)

    async def delete_user(self, user: Any) -> None:
        if user.name == self.rules.admin:
            raise refusal(400, "The admin named in simlab.toml cannot be removed.")
        await maybe_future(super().delete_user(user))
        self.accounts.remove(user.name)

    def request_account(self, name: str, password: str | None, full_name: str, note: str) -> None:
        if sum(account.status == "waiting" for account in self.accounts.all()) >= MAX_WAITING:
            raise ArgumentError("too many requests are waiting already: please contact the hub's admin")
        self.accounts.add(name, password, full_name=full_name, note=note, approved=False)

    def get_handlers(self, app: Any) -> list[tuple[Any, ...]]:
        app.template_vars["waiting_accounts"] = self._count_waiting
        app.template_vars["waiting_message"] = _WAITING
        return [*super().get_handlers(app), *routes(self.hub_settings), *API_CHANGES]

    def _count_waiting(self, viewer: Any) -> int:
        if not (viewer and viewer.admin):
            return 0
        return sum(account.status == "waiting" for account in self.accounts.all())


class PasswordAuthenticator(AccountRules):
    # Hashing would block the event loop. Two threads also limit the memory that many sign-ins can take.
    _hashing = ThreadPoolExecutor(2)

    def normalize_username(self, username: str) -> str:
        return normal_name(username)

    def check_allowed(self, username: str, authentication: Any = None) -> bool:
        return True

    async def authenticate(self, handler: Any, data: dict[str, str]) -> str:
        name = normal_name(data.get("username", ""))
        if not await self.try_password(name, data.get("password", "")):
            raise refusal(403, "That name and password do not match. Check both and try again.")
        return name

    async def try_password(self, name: str, password: str) -> bool:
        attempts, minutes = self.rules.max_failed_attempts, self.rules.lockout_minutes
        with _refusing_locked_names():
            return await self.in_hashing_thread(
                lambda: self.accounts.try_password(name, password, max_attempts=attempts, minutes=minutes)
            )

    async def in_hashing_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._hashing, work)


class ProviderRules(AccountRules):
    """Wraps any JupyterHub authenticator. All of its checks come first, and then the accounts decide."""

    def normalize_username(self, username: str) -> str:
        # Two names at the provider must not become one account, as K and the Kelvin sign would in lower case.
        return (
            super().normalize_username(username) if unicodedata.is_normalized("NFKC", username) else username
        )

    async def confirm(self, handler: Any, data: Any) -> Any:
        # With a form, as PAM and LDAP have, the hub must not become a place to guess the site's passwords.
        typed = data.get("username") if isinstance(data, dict) and "password" in data else None
        if typed:
            with _refusing_locked_names():
                self.accounts.count_attempt(typed, self.rules.max_failed_attempts, self.rules.lockout_minutes)
        try:
            person = await super().confirm(handler, data)
        except (web.HTTPError, web.Finish):
            raise
        except Exception:
            self.log.exception("The site's login failed")
            if typed:
                self.accounts.uncount_attempt(typed)
            raise refusal(503, _LOGIN_FAILED) from None
        if not person:
            return None
        if typed:
            self.accounts.forget_attempts(typed)
        # JupyterHub leaves this call out, but a class may raise in it, as Google's does for an unverified address.
        if self.allow_all:
            await maybe_future(self.check_allowed(person["name"], person))
        claims = (person.get("auth_state") or {}).get(getattr(self, "user_auth_state_key", None)) or {}
        if getattr(self, "username_claim", None) == "email" and claims.get("email_verified") in (
            False,
            "false",
        ):
            raise refusal(
                403,
                "Your login provider reports an unverified email address. "
                "Verify the address there, then sign in again.",
            )
        if _is_project(person["name"]):
            raise refusal(403, f"This hub reserves the name {person['name']}. Please tell the hub's admin.")
        try:
            if checked_name(person["name"]) != person["name"]:
                return None
            if self.accounts.find(person["name"]) is None:
                self._first_sign_in(
                    person["name"], str(claims.get("name") or ""), str(claims.get("email") or "")
                )
        except ArgumentError as error:
            raise refusal(403, sentence(error)) from None
        return person

    def _first_sign_in(self, name: str, full_name: str, email: str) -> None:
        if not self.rules.needs_approval:
            self.accounts.add(name, full_name=full_name, note=email)
        elif self.rules.signup:
            self.request_account(name, None, full_name, email)
        else:
            raise ArgumentError(f"{name!r} has no account on this hub. Ask the hub's admin for one")


@contextmanager
def _refusing_locked_names() -> Iterator[None]:
    try:
        yield
    except LockedOut as error:
        raise refusal(429, sentence(error)) from None


def configure(c: Config, settings: Settings) -> None:
    c.Authenticator.admin_users = {settings.accounts.admin}
    c.Authenticator.any_allow_config = True
    c.AccountRules.hub_settings = settings
    if found := site_login(settings):
        login, options = found
        c.JupyterHub.authenticator_class = type("SiteAuthenticator", (ProviderRules, login), {})
        admins = {settings.accounts.admin, *options.get("admin_users", ())}
        c.SiteAuthenticator.update(options | {"admin_users": admins})
    else:
        c.JupyterHub.authenticator_class = PasswordAuthenticator
