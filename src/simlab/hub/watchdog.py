"""When a running server must stop: its access has gone, it fills the disk, or it has long been idle."""

import asyncio
import json
import shutil
import time
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import aiohttp
from jupyterhub.httpclient import fetch
from jupyterhub.utils import url_path_join, utcnow

from simlab.hub.access import Access
from simlab.hub.homes import folder_size
from simlab.hub.settings import format_bytes

LABEL = "simlab.terms.v1"
# Of one processor. An idle server and kernel use about a tenth of this.
BUSY_SHARE = 0.05


@dataclass(frozen=True)
class Terms:
    """What a server was started with. Kept on its container, to outlast the hub's process."""

    grants: list[str]
    size_limits: dict[str, int]


class _Gauge:
    """A folder's size, counted again each minute, and at once when its disk is filling fast."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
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
                self._size = await asyncio.to_thread(folder_size, self._folder)
            finally:
                self._counting, self._disk_used, self._due = False, disk_used, time.monotonic() + 60
        return self._size


class Watchdog:
    def __init__(self, spawner: Any, terms: Terms) -> None:
        self._spawner, self._terms = spawner, terms
        self._gauges = {folder: _Gauge(Path(folder)) for folder in terms.size_limits}
        self._held = set(terms.grants)
        self._checked_for: object = None
        # While no hub ran, nobody recorded activity.
        self._began = utcnow(with_tz=False)
        self._unanswered = 0

    async def reason_to_stop(self) -> str | None:
        return await self._lost_access() or await self._too_full() or await self._idle()

    async def _lost_access(self) -> str | None:
        groups, guests = self._spawner.group_names(), self._spawner.guests()
        if (groups, guests) == self._checked_for:
            return None
        access = await asyncio.to_thread(Access.of, self._spawner.settings, groups)
        # Whoever joins a project while its server runs can leave code there too.
        self._held |= guests
        if lost := sorted(self._held - access.grants - guests):
            return f"Access to {', '.join(lost)} has ended."
        self._checked_for = groups, guests
        return None

    async def _too_full(self) -> str | None:
        for folder, limit in self._terms.size_limits.items():
            if (size := await self._gauges[folder].size(limit)) > limit:
                path = Path(folder)
                what = "Your home" if path == self._spawner.home else f"The folder shared/{path.name}"
                return (
                    f"{what} holds {format_bytes(size)}, over its limit. Start again and delete some files."
                )
        return None

    async def _idle(self) -> str | None:
        minutes, record = self._spawner.settings.hub.idle_minutes, self._spawner.orm_spawner
        now = utcnow(with_tz=False)
        quiet = now - max(record.last_activity or now, self._began)
        if not minutes or not self._spawner.ready or quiet < timedelta(minutes=minutes):
            return None
        if await self._kernel_busy() or await self._computing():
            self._spawner.log.info("The server of %s is quiet, but at work", self._spawner.user.name)
            record.last_activity = now
            self._spawner.user.db.commit()
            return None
        return f"It had been idle for {minutes:g} minutes. Your files are kept."

    async def _kernel_busy(self) -> bool:
        """A cell can run for hours without output, which the hub would take for idleness."""
        try:
            reply = await fetch(
                url_path_join(self._spawner.server.url, "api/kernels?no_track_activity=1"),
                headers={"Authorization": f"token {await self._server_token()}"},
                timeout=aiohttp.ClientTimeout(total=30),
                allow_redirects=False,
            )
            # The server is its user's to tamper with: follow it nowhere, and read only so much.
            async with reply:
                body = b""
                while len(body) < 2**20 and (block := await reply.content.read(2**16)):
                    body += block
            busy = any(kernel["execution_state"] == "busy" for kernel in json.loads(body))
        except (aiohttp.ClientError, TimeoutError, ValueError, LookupError, TypeError):
            # One slow moment must not cost someone their work, nor a hung server keep its seat for ever.
            self._unanswered += 1
            return self._unanswered <= 2
        self._unanswered = 0
        return busy

    async def _server_token(self) -> str:
        """A restarted hub knows only its hash."""
        container = await self._spawner.docker("inspect_container", self._spawner.object_id)
        return dict(line.split("=", 1) for line in container["Config"]["Env"])["JUPYTERHUB_API_TOKEN"]

    async def _computing(self) -> bool:
        """Catches jobs in terminals, and a kernel too busy to be asked."""
        began, before = time.monotonic(), await self._cpu_seconds()
        await asyncio.sleep(2)
        return await self._cpu_seconds() - before > BUSY_SHARE * (time.monotonic() - began)

    async def _cpu_seconds(self) -> float:
        stats = await self._spawner.docker("stats", self._spawner.object_id, stream=False, one_shot=True)
        return stats["cpu_stats"]["cpu_usage"]["total_usage"] / 1e9
