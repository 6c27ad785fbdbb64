"""What all of simlab's pages share: who may open them, how their forms act, and how they answer."""

import asyncio
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import httpx
from jupyterhub.handlers import BaseHandler
from jupyterhub.utils import url_path_join
from tornado import web
from tornado.httputil import url_concat

from simlab.errors import SimlabError
from simlab.hub.accounts.roles import Roles
from simlab.hub.accounts.store import Account, Accounts
from simlab.hub.app.health import Health
from simlab.hub.backend import Backend
from simlab.hub.errors import NoEngine
from simlab.hub.pages.messages import refusal, sentence
from simlab.hub.pages.meters import Meter
from simlab.hub.policy.usage import stats_by_key
from simlab.hub.rest_api import checked, hub_api, user_path
from simlab.hub.settings import Settings
from simlab.hub.workshops.store import Workshops

T = TypeVar("T")


class Page(BaseHandler):
    """A page for those whom `allowed` admits. Only a browser's cookie opens it, never a server's token.

    A form whose field `action` is "add" calls the method `do_add`. JupyterHub has by then checked the token
    against cross-site requests. If the method raises a `SimlabError`, the page is shown with that problem.
    """

    refused = "Your account is not allowed to open this page."
    # What each user's last action did, until their next page shows it.
    _outcomes: ClassVar[dict[str, dict[str, Any]]] = {}
    _problem: str | None = None

    def allowed(self, *path: Any, **_: Any) -> bool:
        """Whether the signed-in user may open this page and use its forms. It takes the route's groups."""
        raise NotImplementedError

    async def prepare(self) -> None:
        await super().prepare()
        self.set_header("Cache-Control", "no-store")
        if self.current_user is None:
            if self.request.method != "GET":
                raise refusal(403, "You are signed out. Sign in, and try again.")
            self.redirect(url_concat(self.get_login_url(), {"next": self.request.uri}))
            raise web.Finish
        if not self.allowed(*self.path_args):
            raise refusal(403, self.refused)

    async def post(self, *path: str) -> None:
        action = getattr(self, f"do_{self.get_body_argument('action', '')}", None)
        if action is None:
            raise refusal(400, "This page has no such action. Reload it, and try again.")
        try:
            await action(*path)
        except SimlabError as error:
            self._problem = sentence(error)
            await self.get(*path)

    @property
    def hub_settings(self) -> Settings:
        return self.settings["simlab_settings"]

    @property
    def backend(self) -> Backend:
        return self.settings["simlab_backend"]()

    @property
    def health(self) -> Health:
        return self.settings["simlab_health"]()

    @property
    def accounts(self) -> Accounts:
        return Accounts(self.hub_settings.state)

    @property
    def roles(self) -> Roles:
        return Roles(self.hub_settings.state)

    @property
    def workshops(self) -> Workshops:
        return Workshops(self.hub_settings.state)

    @property
    def group_names(self) -> frozenset[str]:
        return frozenset(group.name for group in self.current_user.groups)

    def leads(self, group: str) -> bool:
        """Whether the user is an admin, a leader of this group or a tutor of the workshop of this name."""
        return self.current_user.admin or group in self.roles.led_by(self.current_user.name)

    def field(self, name: str) -> str:
        return self.get_body_argument(name, "")

    async def with_api(self, work: Callable[[httpx.Client], T]) -> T:
        """Call the hub's REST API with an admin's rights. It runs in a thread, or the hub would deadlock."""

        def call() -> T:
            with hub_api(self.hub_settings) as api:
                return work(api)

        return await asyncio.to_thread(call)

    async def memory_in_use(self, running: list[Account]) -> dict[str, Meter | None]:
        """For each of these accounts, by name. None if its server's memory is not known."""
        keys = [account.key for account in running] if self.health.engine_answers else []
        meters = {
            key: Meter.of_bytes("Memory", stats.memory, stats.memory_limit)
            for key, stats in (await asyncio.to_thread(stats_by_key, self.backend.stats, keys)).items()
            if stats.memory_limit
        }
        return {account.name: meters.get(account.key) for account in running}

    async def stop_server(self, name: str) -> None:
        if not self.health.engine_answers:
            raise NoEngine("the server was not stopped. Try again when the outage is over")
        # 404: JupyterHub does not know this user yet.
        await self.with_api(lambda api: checked(api.delete(f"{user_path(name)}/server"), 404))

    def go_to_server(self, path: str) -> None:
        """Redirect to this path in the user's server. A stopped server starts with its last options."""
        user = self.current_user
        target = url_path_join(user.url, path)
        if not user.running:
            options = {f"opt-{name}": value for name, value in user.spawner.usual_options().items()}
            spawn = url_path_join(self.hub.base_url, "spawn", user.escaped_name)
            target = url_concat(spawn, {**options, "next": target})
        self.redirect(target)

    async def show(self, template: str, **values: Any) -> None:
        typed = {name: self.field(name) for name in self.request.body_arguments} if self._problem else {}
        outcome = self._outcomes.pop(self.current_user.name, {})
        self.set_status(400 if self._problem else 200)
        shown = {"problem": self._problem, "form": typed} | outcome | values
        self.finish(await self.render_template(template, **shown))

    def done(self, message: str, path: str | None = None, **values: Any) -> None:
        """End an action: go to `path` below /hub/, or back to this page, which gets these values once.

        After the redirect, reloading the page does not repeat the action. The message is logged, so
        a password belongs among the values.
        """
        self.log.info("%r at %s: %s", self.current_user.name, self.request.path, message)
        self._outcomes[self.current_user.name] = {"outcome": message, **values}
        self.redirect(url_path_join(self.hub.base_url, path) if path else self.request.path, status=303)
