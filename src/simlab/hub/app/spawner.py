"""The policy as a JupyterHub spawner: the start form, the queue, the description of a server, and its watchdog."""

import json
import logging
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import aiohttp
import traitlets
from jupyterhub.httpclient import fetch
from jupyterhub.utils import url_path_join

from simlab.hub import jupyterhub_internals as internals
from simlab.hub.accounts.store import Accounts
from simlab.hub.app.health import DISK_FULL, ENGINE_DOWN
from simlab.hub.app.metrics import MEMORY_KILLS
from simlab.hub.disk import is_disk_full
from simlab.hub.errors import HubError, NoEngine
from simlab.hub.names import PROJECT_PREFIX
from simlab.hub.pages import start_form
from simlab.hub.policy.capacity import has_room
from simlab.hub.policy.choices import LAST, checked_choice, default_choice, sizes_for
from simlab.hub.policy.folders import home_path
from simlab.hub.policy.queue import QueuedStarts
from simlab.hub.policy.refusals import StartRefused, no_room_for_size
from simlab.hub.policy.spec import Grants, ServerRequest
from simlab.hub.policy.watchdog import Watchdog
from simlab.hub.workshops.extras import given_to

_OUT_OF_MEMORY = "It ran out of memory. Your saved files are kept."
_INTERRUPTED = "The hub restarted before it had finished starting."


class PolicySpawner(QueuedStarts):
    """A Spawner mixin. A backend's spawner derives from it first, and then from the Spawner for its engine.

    It provides the three methods that raise `NotImplementedError`, and calls `reason_to_stop` when it polls.
    """

    # Provided by Spawner.
    last_activity: datetime | None
    pending: str | None
    ready: bool
    server: Any
    log: logging.Logger

    settings = traitlets.Any(config=True, help="simlab's Settings.")
    images = traitlets.Callable(config=True, help="Returns the images on offer.")

    # Why the hub stopped each user's last server, by account key. Their home and start pages show it.
    _notices: ClassVar[dict[str, str]] = {}
    _watchdog: Watchdog | None = None
    # The server's count when it was last asked. None for one that an earlier hub started.
    _memory_kills: int | None = None
    # The runs that were unavailable when the server started.
    lacking_runs: Sequence[str] = ()

    async def start_server(self, request: ServerRequest) -> str:
        """Start what `describe_server` makes of the request, and return its URL. May raise `HubError`."""
        raise NotImplementedError

    async def server_token(self) -> str:
        """The running server's API token. A restarted hub knows only its hash."""
        raise NotImplementedError

    async def cpu_seconds(self) -> float:
        """The processor time that the running server has used."""
        raise NotImplementedError

    @cached_property
    def home(self) -> Path:
        return home_path(self.settings, self.user.name)

    @property
    def key(self) -> str:
        """The key of the user's account."""
        return self.home.name

    @property
    def _project(self) -> str | None:
        """The group whose project server this is."""
        group = self.user.name.removeprefix(PROJECT_PREFIX)
        return group if group != self.user.name and self.settings.group(group).project_server else None

    def run_in_folder(self, folder: Path, argv: list[str]) -> None:
        self.user.settings["simlab_backend"]().run_in_folder(folder, argv)

    def group_names(self) -> frozenset[str]:
        return frozenset([self._project] if self._project else (group.name for group in self.user.groups))

    def project_members(self) -> frozenset[str] | None:
        return frozenset(internals.group_members(self, self._project)) if self._project else None

    @property
    def stop_notice(self) -> str | None:
        return self._notices.get(self.key)

    def note_stop(self, reason: str) -> None:
        """Record why the engine ended this server. The user's pages show the reason."""
        self._notices[self.key] = reason

    def note_lack_of_memory(self) -> None:
        """Record that Linux killed the whole server for lack of memory."""
        # A server may be polled more than once before it is removed.
        if self.stop_notice != _OUT_OF_MEMORY:
            MEMORY_KILLS.inc()
        self.note_stop(_OUT_OF_MEMORY)

    async def new_memory_kills(self) -> int:
        """How many of the server's processes Linux has killed since the last call, as the server reports it."""
        try:
            kills = int(
                json.loads(await self.ask_server("simlab/memory", limit=1024, seconds=10) or b"")["kills"]
            )
        except (ValueError, LookupError, TypeError, OverflowError):
            return 0
        before, self._memory_kills = self._memory_kills, kills
        return 0 if before is None else min(max(0, kills - before), self.settings.sandbox.processes)

    def usual_options(self) -> dict[str, str]:
        """The size and image of the last start, or else the defaults. A guest gets what their tutor chose."""
        saved, sizes = internals.saved_options(self), sizes_for(self.settings, self.group_names())
        usual = {
            "size": default_choice("size", sizes, saved),
            "image": default_choice("image", self.images(), saved),
        }
        if Accounts(self.settings.state).get(self.user.name).guest:
            usual |= given_to(self.settings, self.group_names()).start_options
        return usual

    def render_form(self) -> str:
        sizes = sizes_for(self.settings, self.group_names())
        return start_form.render(sizes, self.images(), self.usual_options(), self.stop_notice)

    def options_from_query(self, query: dict[str, list[str]]) -> dict[str, Any]:
        """Any website can link to such a query, so it cannot reset the user's environment as the form can."""
        return start_form.options_from_form(query) | {"reset": False}

    def choose(self, options: dict[str, Any]) -> None:
        # The next start must not repeat a refused choice or a reset.
        internals.save_options(self, {})
        size = checked_choice("size", sizes_for(self.settings, self.group_names()), options)
        image = checked_choice("image", self.images(), options)
        internals.save_options(self, {LAST: {"size": size, "image": image}})
        self._size, self._image = self.settings.sizes[size], self.images()[image]
        self._reset = options.get("reset") is True
        self._ahead = options.get("ahead") is True
        self.mem_limit, self.cpu_limit = self._size.memory, self._size.cpus
        # The engine's spawner class must not act on options that have not been checked.
        self.user_options: dict[str, Any] = {}

    async def start(self) -> str:
        limits = sum(each.mem_limit or 0 for each in internals.all_spawners(self) if each.active)
        if not has_room(self.settings, self._size, limits):
            # Otherwise every link on the home page would try this size again.
            internals.save_options(self, {})
            raise no_room_for_size()
        self._watchdog, self._memory_kills, self.lacking_runs = None, 0, ()
        self._notices.pop(self.key, None)
        try:
            return await self.start_server(
                ServerRequest(
                    self.home,
                    self.group_names(),
                    self._size,
                    self._image,
                    self._reset,
                    self.project_members(),
                    self._ahead,
                )
            )
        except OSError as error:
            if not is_disk_full(error):
                raise
            raise StartRefused(
                DISK_FULL, reason="disk_full", log_message=str(error), status_code=507
            ) from None
        except NoEngine as error:
            raise StartRefused(
                ENGINE_DOWN, reason="no_engine", log_message=str(error), status_code=503
            ) from None
        except HubError as error:
            raise StartRefused(
                "Your server could not start. Please tell the hub's admin, who can find the cause in the log.",
                reason="sandbox",
                log_message=str(error),
                status_code=500,
            ) from None

    @property
    def _was_still_starting(self) -> bool:
        """Whether an earlier hub ended before it had stored the server's socket. JupyterHub would wait in vain."""
        return self.pending == "check" and bool(self.server) and self.server.proto != "http+unix"

    async def reason_to_stop(self, grants: Grants) -> str | None:
        """If this returns a reason, the caller must stop the server. The user's start page will show the reason."""
        if self.pending in ("spawn", "stop"):
            return None
        self._watchdog = self._watchdog or Watchdog(self.settings, self, grants)
        self.lacking_runs = grants.lacking_runs
        try:
            reason = _INTERRUPTED if self._was_still_starting else await self._watchdog.reason_to_stop()
        except Exception:
            # A hub that is starting would treat a failed poll as an ended server, and remove it.
            self.log.exception("The server of %s could not be checked, and keeps running", self.user.name)
            return None
        if reason:
            self.log.warning("Stopping the server of %s: %s", self.user.name, reason)
            self._notices[self.key] = reason
        return reason

    def quiet_since(self) -> datetime | None:
        return self.last_activity.replace(tzinfo=UTC) if self.ready and self.last_activity else None

    def mark_busy(self) -> None:
        self.log.info("The server of %s has had no requests, but is computing", self.user.name)
        internals.record_activity(self)

    async def has_busy_kernel(self) -> bool | None:
        try:
            kernels = json.loads(await self.ask_server("api/kernels", limit=2**20, seconds=30) or b"")
            if any(kernel["execution_state"] == "busy" for kernel in kernels):
                return True
            # A job's kernel is not among those. A server of an earlier release has no jobs.
            jobs = await self.ask_server("simlab/jobs/busy", limit=1024, seconds=30)
            return jobs != b"" and bool(json.loads(jobs or b"")["busy"])
        except (ValueError, LookupError, TypeError):
            return None

    async def ask_server(
        self, path: str, message: object = None, *, limit: int, seconds: float
    ) -> bytes | None:
        """The running server's answer, or None. It is empty if the server has no such path.

        A message is posted as JSON. This does not count as activity.
        """
        try:
            reply = await fetch(
                url_path_join(self.server.url, f"{path}?no_track_activity=1"),
                method="GET" if message is None else "POST",
                json=message,
                headers={"Authorization": f"token {await self.server_token()}"},
                timeout=aiohttp.ClientTimeout(total=seconds),
                allow_redirects=False,
            )
            # The user controls the server, so follow no redirect and limit the size of the answer.
            async with reply:
                body = b""
                while len(body) <= limit and (block := await reply.content.read(2**16)):
                    body += block
            return body if len(body) <= limit else None
        except aiohttp.ClientResponseError as error:
            return b"" if error.status == 404 else None
        except (aiohttp.ClientError, OSError):
            return None
