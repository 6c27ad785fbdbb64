"""Everything that depends on JupyterHub's internals. Check this module when JupyterHub is upgraded.

Nothing here can be done through JupyterHub's REST API or its documented hooks.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

import traitlets
from jupyterhub import orm
from jupyterhub.apihandlers.users import UserAPIHandler
from jupyterhub.app import JupyterHub
from jupyterhub.auth import Authenticator
from jupyterhub.handlers import BaseHandler
from jupyterhub.spawner import Spawner
from jupyterhub.utils import new_token, utcnow
from sqlalchemy import event
from tornado import web


class StartHooks(Authenticator):
    """JupyterHub has no hook for its own start, so its authenticator serves as one.

    JupyterHub makes the authenticator once, on the event loop. That is after it has opened its database, and
    before it loads users, looks for running servers or starts the proxy.
    """

    before_start = traitlets.Callable(config=True, help="Called with no arguments.")
    after_start: Any = traitlets.List(
        config=True, help="Coroutine functions. Each is called with the application, once that is serving."
    )

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.before_start()
        self._jobs = [asyncio.ensure_future(self._when_serving(job)) for job in self.after_start]

    async def _when_serving(self, job: Callable[[JupyterHub], Awaitable[None]]) -> None:
        # Without the shield, cancelling this task would cancel JupyterHub's own future.
        await asyncio.shield(self.parent._start_future)
        await job(self.parent)


class UserHandler(UserAPIHandler):
    """JupyterHub would rename its user without asking the authenticator, and leave the account behind."""

    async def patch(self, user_name: str) -> None:
        body = self.get_json_body()
        if self.current_user and isinstance(body, dict) and body.get("name", user_name) != user_name:
            raise web.HTTPError(400, "An account cannot be renamed. Make a new one, and move the files.")
        await super().patch(user_name)


API_CHANGES = [(r"/api/users/([^/]+)", UserHandler)]


def when_spawn_ends(spawner: Spawner, callback: Callable[[], None]) -> None:
    """Call back once the server that is starting answers, fails or is cancelled."""
    spawner._spawn_future.add_done_callback(lambda _: callback())


def when_group_comes_or_goes(callback: Callable[[str], object]) -> None:
    """Call back with the name of each group that is made or deleted, in any way. An error prevents the change."""
    for moment in ("after_insert", "after_delete"):
        event.listen(orm.Group, moment, lambda _mapper, _connection, group: callback(group.name))


def all_spawners(spawner: Spawner) -> list[Spawner]:
    """The spawners of all users of this spawner's hub."""
    return [each for user in spawner.user.settings["users"].values() for each in user.spawners.values()]


def groups_of_active_users(app: JupyterHub) -> dict[str, list[str]]:
    """The groups of each user who has a server. Asking the REST API this often would fill the hub's log."""
    return {
        user.name: [group.name for group in user.groups]
        for user in app.users.values()
        if "" in user.spawners and user.spawners[""].active
    }


def ready_spawners(users: Any) -> dict[str, Spawner]:
    """The spawners of the servers that are ready, by user. `users` is the application's or a handler's."""
    return {
        user.name: user.spawners[""]
        for user in users.values()
        if "" in user.spawners and user.spawners[""].ready
    }


def group_members(spawner: Spawner, group: str) -> list[str]:
    record = orm.Group.find(spawner.user.db, group)
    return [user.name for user in record.users] if record else []


def saved_options(spawner: Spawner) -> dict[str, Any]:
    """The options that JupyterHub repeats in a start that has none of its own."""
    return spawner.orm_spawner.user_options or {}


def save_options(spawner: Spawner, options: dict[str, Any]) -> None:
    spawner.orm_spawner.user_options = options


def record_activity(spawner: Spawner) -> None:
    spawner.orm_spawner.last_activity = utcnow(with_tz=False)
    spawner.user.db.commit()


def revoke_credentials(app: JupyterHub, name: str) -> None:
    """End the user's cookies, tokens and OAuth codes in one step. The REST API can revoke only tokens."""
    if record := orm.User.find(app.db, name):
        record.cookie_id = new_token()
        for credential in [*record.api_tokens, *record.oauth_codes]:
            app.db.delete(credential)
        app.db.commit()


def revoke_replaced_tokens(app: JupyterHub) -> None:
    """When the configuration gives a service a new token, JupyterHub lets the old one go on working."""
    for service in app.services:
        record = orm.Service.find(app.db, service["name"])
        for token in list(record.api_tokens) if "api_token" in service else ():
            if not token.match(service["api_token"]):
                app.db.delete(token)
    app.db.commit()


def end_other_sessions(handler: BaseHandler) -> None:
    """Sign the current user out of every browser but the one that made this request."""
    user = handler.current_user
    user.orm_user.cookie_id = new_token()
    for token in list(user.api_tokens):
        if token.session_id and token.session_id != handler.get_session_cookie():
            handler.db.delete(token)
    handler.db.commit()
    handler.set_hub_cookie(user)
