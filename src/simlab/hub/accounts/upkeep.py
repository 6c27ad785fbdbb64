"""What the hub does about accounts unasked: end workshops on time, sign people out, and meter their use."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from jupyterhub import orm
from jupyterhub.utils import new_token

from simlab.hub.accounts.store import Accounts
from simlab.hub.usage import SAMPLE_SECONDS, Meter
from simlab.hub.workshops.store import Workshops


class Upkeep:
    def __init__(self, app: Any, accounts: Accounts) -> None:
        self._app, self._accounts = app, accounts
        self._workshops = Workshops(accounts.state_dir)

    async def run(self) -> None:
        while not getattr(self._app, "http_server", None):
            await asyncio.sleep(0.2)
        meter = Meter(self._accounts)
        await asyncio.gather(
            self._every(1, self._withdraw_access),
            self._every(SAMPLE_SECONDS, lambda: meter.sample(list(self._app.users.values()))),
        )

    async def _every(self, seconds: float, job: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                await job()
            except Exception:
                self._app.log.exception("Account upkeep failed, and will be tried again")
                await asyncio.sleep(10)
            await asyncio.sleep(seconds)

    async def _withdraw_access(self) -> None:
        for workshop in self._workshops.all():
            if workshop.over and not workshop.closed:
                self._app.log.info("Workshop %r has ended", workshop.name)
                if group := orm.Group.find(self._app.db, workshop.name):
                    group.users = []
                    self._app.db.commit()
                self._workshops.close(workshop.name)
        outcomes = await asyncio.gather(
            *map(self._sign_out, self._accounts.sign_outs_due()), return_exceptions=True
        )
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome

    async def _sign_out(self, name: str) -> None:
        db = self._app.db
        if record := orm.User.find(db, name):
            record.cookie_id = new_token()
            for credential in [*record.api_tokens, *record.oauth_codes]:
                db.delete(credential)
            db.commit()
            if not await self._stop_server(self._app.users[record]):
                return
        if self._accounts.find(name):
            self._accounts.set_sign_out_due(name, False)

    async def _stop_server(self, user: Any) -> bool:
        """False if the server is busy with something that must finish first."""
        spawner = user.spawner
        if spawner.pending == "spawn" and spawner._spawn_future:
            # As JupyterHub's own stop request does.
            spawner._spawn_future.cancel()
            await asyncio.sleep(1)
        if spawner.pending:
            return False
        if spawner.active:
            spawner._stop_pending = True
            try:
                await self._app.proxy.delete_user(user)
            finally:
                await user.stop()
        return True
