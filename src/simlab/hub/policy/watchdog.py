"""When a running server must stop: its access has ended, a folder is too large, or it has long been idle."""

import asyncio
import shutil
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Protocol

from simlab.hub.policy.access import group_access, project_access
from simlab.hub.policy.folders import RunInFolder, folder_size
from simlab.hub.policy.spec import Grants
from simlab.hub.settings import Settings
from simlab.runtime.sizes import size_text

# A server that uses more than this share of one processor is busy. An idle one uses a tenth as much.
BUSY_SHARE = 0.05
CPU_SAMPLE_SECONDS = 2
# How many times in a row a server may fail to answer, and still count as busy.
MAX_UNANSWERED = 2


class WatchedServer(Protocol):
    """What the watchdog needs to know of a running server."""

    @property
    def home(self) -> Path: ...

    def group_names(self) -> frozenset[str]: ...

    def run_in_folder(self, folder: Path, argv: list[str]) -> None:
        """As `Backend.run_in_folder`."""

    def project_members(self) -> frozenset[str] | None:
        """None unless this is a group's project server."""

    def quiet_since(self) -> datetime | None:
        """The time of its last activity. None if there has been none, or if the server is not ready."""

    def mark_busy(self) -> None:
        """Count this moment as activity."""

    async def has_busy_kernel(self) -> bool | None:
        """A job counts as one. None if the server does not answer."""

    async def cpu_seconds(self) -> float: ...


class _FolderSize:
    """A folder's size, counted again each minute, and at once when its disk is filling fast."""

    def __init__(self, folder: Path, run_in_folder: RunInFolder) -> None:
        self._folder, self._run_in_folder = folder, run_in_folder
        self._size = self._disk_used = 0
        self._due = 0.0
        self._counting = False

    async def size(self, limit: int) -> int:
        disk_used = shutil.disk_usage(self._folder.parent).used
        self._disk_used = min(self._disk_used, disk_used)
        could_be_over = self._size + disk_used - self._disk_used > limit
        if not self._counting and (could_be_over or time.monotonic() > self._due):
            self._counting = True
            try:
                self._size = await asyncio.to_thread(folder_size, self._folder, self._run_in_folder)
            finally:
                self._counting, self._disk_used, self._due = False, disk_used, time.monotonic() + 60
        return self._size


class Watchdog:
    def __init__(self, settings: Settings, server: WatchedServer, grants: Grants) -> None:
        self._settings, self._server, self._size_limits = settings, server, grants.size_limits
        self._sizes = {
            folder: _FolderSize(Path(folder), server.run_in_folder) for folder in grants.size_limits
        }
        self._access = set(grants.access)
        self._checked_for: object = None
        # Idle time counts from now, because no activity is recorded while the hub is down.
        self._began = datetime.now(UTC)
        self._unanswered = 0

    async def reason_to_stop(self) -> str | None:
        """A message for the server's user, or None if the server may keep running."""
        return await self._lost_access() or await self._too_full() or await self._idle()

    async def _lost_access(self) -> str | None:
        groups, project = self._server.group_names(), project_access(self._server.project_members())
        if (groups, project) == self._checked_for:
            return None
        current = await asyncio.to_thread(group_access, self._settings, groups)
        # Someone who joins a project while its server runs can leave code there too.
        self._access |= project
        if lost := sorted(self._access - current - project):
            return f"Access to {', '.join(lost)} has ended."
        self._checked_for = groups, project
        return None

    async def _too_full(self) -> str | None:
        for folder, limit in self._size_limits.items():
            if (size := await self._sizes[folder].size(limit)) > limit:
                path = Path(folder)
                what = "Your home" if path == self._server.home else f"The folder shared/{path.name}"
                held = size_text(size, binary=True)
                return f"{what} holds {held}, over its limit. Start the server again and delete some files."
        return None

    async def _idle(self) -> str | None:
        minutes, since = self._settings.hub.idle_minutes, self._server.quiet_since()
        if (
            not minutes
            or not since
            or datetime.now(UTC) - max(since, self._began) < timedelta(minutes=minutes)
        ):
            return None
        if await self._kernel_busy() or await self._computing():
            self._server.mark_busy()
            return None
        return f"It had been idle for {minutes:g} minutes. Your files are kept."

    async def _kernel_busy(self) -> bool:
        """A cell can run for hours without output, and JupyterHub sees no activity in that time."""
        busy = await self._server.has_busy_kernel()
        # One slow answer must not stop a server, and a server that hangs must not keep its seat.
        self._unanswered = self._unanswered + 1 if busy is None else 0
        return self._unanswered <= MAX_UNANSWERED if busy is None else busy

    async def _computing(self) -> bool:
        """This finds programs in terminals, and a kernel that is too busy to answer."""
        began, before = time.monotonic(), await self._server.cpu_seconds()
        await asyncio.sleep(CPU_SAMPLE_SECONDS)
        return await self._server.cpu_seconds() - before > BUSY_SHARE * (time.monotonic() - began)
