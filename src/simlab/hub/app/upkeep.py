"""The hub's periodic jobs: news for workshops and their end, signing people out, usage and health."""

import asyncio
import sqlite3
from collections.abc import Awaitable, Callable

import httpx
from jupyterhub.app import JupyterHub
from prometheus_client import REGISTRY

from simlab.hub.accounts.database import FILE_NAME
from simlab.hub.accounts.store import Accounts
from simlab.hub.app.health import REFRESH_SECONDS, Health
from simlab.hub.app.metrics import Gauges, count_memory_kills
from simlab.hub.backend import Backend
from simlab.hub.disk import reserve_space
from simlab.hub.jupyterhub_internals import groups_of_active_users, revoke_credentials, revoke_replaced_tokens
from simlab.hub.policy.usage import SAMPLE_SECONDS, UsageSampler
from simlab.hub.rest_api import async_hub_api, checked, user_path
from simlab.hub.settings import Settings
from simlab.hub.workshops.classroom import Classroom
from simlab.hub.workshops.store import Workshops


class Upkeep:
    def __init__(
        self, app: JupyterHub, settings: Settings, backend: Backend, classroom: Classroom, health: Health
    ) -> None:
        self._app, self._settings, self._classroom = app, settings, classroom
        self._health = health
        self._accounts, self._workshops = Accounts(settings.state), Workshops(settings.state)
        self._sampler = UsageSampler(self._accounts, backend.stats)

    async def run(self) -> None:
        revoke_replaced_tokens(self._app)
        REGISTRY.register(Gauges(self._app, self._settings, self._health))
        for database in (self._settings.paths.database, self._settings.state / FILE_NAME):
            try:
                reserve_space(database)
            except (OSError, sqlite3.Error) as error:
                self._app.log.warning("No disk space could be reserved for %s: %s", database, error)
        async with async_hub_api(self._settings) as api:
            await asyncio.gather(
                self._every(1, lambda: self._withdraw_access(api)),
                self._every(1, lambda: self._classroom.exchange(self._app.users)),
                self._every(SAMPLE_SECONDS, lambda: self._sampler.sample(groups_of_active_users(self._app))),
                self._every(SAMPLE_SECONDS, lambda: count_memory_kills(self._app)),
                self._every(REFRESH_SECONDS, lambda: self._health.refresh(self._app.log)),
            )

    async def _every(self, seconds: float, job: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                await job()
            except Exception:
                self._app.log.exception("A periodic task failed, and will be tried again")
                await asyncio.sleep(10)
            await asyncio.sleep(seconds)

    async def _withdraw_access(self, api: httpx.AsyncClient) -> None:
        for workshop in self._workshops.all():
            if workshop.over and not workshop.closed:
                self._app.log.info("Workshop %r has ended", workshop.name)
                await self._classroom.announce_end(self._app.users, workshop)
                if not self._workshops.get(workshop.name).over:
                    continue  # Its tutor has just given it more time.
                await _empty_group(api, workshop.name)
                self._workshops.close(workshop.name)
        outcomes = await asyncio.gather(
            *(self._sign_out(api, name) for name in self._accounts.sign_outs_due()), return_exceptions=True
        )
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome

    async def _sign_out(self, api: httpx.AsyncClient, name: str) -> None:
        revoke_credentials(self._app, name)
        # 404: JupyterHub does not know this user yet. 202: the server is still stopping, so ask again later.
        reply = checked(await api.delete(f"{user_path(name)}/server"), 404)
        if reply.status_code != 202 and self._accounts.find(name):
            self._accounts.set_sign_out_due(name, False)


async def _empty_group(api: httpx.AsyncClient, group: str) -> None:
    if members := checked(await api.get(f"groups/{group}"), 404).json().get("users"):
        checked(await api.request("DELETE", f"groups/{group}/users", json={"users": members}))
