"""The current outages: unavailable data, a full disk, or an engine that does not respond."""

import asyncio
import logging
import shutil
from pathlib import Path

from simlab.hub.backend import Backend
from simlab.hub.errors import HubError
from simlab.hub.policy.runs import unavailable_runs
from simlab.hub.policy.timeouts import start_call
from simlab.hub.settings import GB, Settings
from simlab.runtime.sizes import size_text

REFRESH_SECONDS = 3
# With less than this free, the disk counts as full.
LEAST_FREE = GB // 16
DISK_FULL = (
    "The hub's disk is full, so saving files and starting servers may fail. Files that are already saved are safe. "
    "Keep your notebooks open, delete files that you do not need, and tell the hub's admin."
)
ENGINE_DOWN = "Servers cannot start or stop at the moment. Try again later, or tell the hub's admin."


def unavailable_advice(name: str, folder: Path) -> str:
    return (
        f"The run {name} is unavailable: {folder} is missing, empty or does not respond. Mount it, and the "
        f"hub will serve it again automatically. If it was removed permanently, run `simlab reload --forget {name}`"
    )


def check_disk(settings: Settings, needed: int = LEAST_FREE) -> None:
    if (free := shutil.disk_usage(settings.state).free) < needed:
        raise HubError(
            f"the disk that holds {settings.state} is full: {size_text(free, binary=True)} is free and "
            f"{size_text(needed, binary=True)} is needed. Free some space, or set `state` in simlab.toml to "
            "another disk"
        )


class Health:
    """Pages and metrics read the result of the last refresh, so they never wait for a network file system."""

    def __init__(self, settings: Settings, backend: Backend) -> None:
        self._settings, self._backend = settings, backend
        self.unavailable: dict[str, Path] = {}
        self.engine_answers = True
        self._logged: dict[str, str] = {}
        # The data may have come back between the start of the services and the first refresh.
        self._runs_returned = True

    @property
    def disk_is_full(self) -> bool:
        return shutil.disk_usage(self._settings.state).free < LEAST_FREE

    def checks(self) -> dict[str, bool]:
        return {"data": not self.unavailable, "disk": not self.disk_is_full, "engine": self.engine_answers}

    def advice(self) -> dict[str, str]:
        """For the operator, keyed by the part that has failed."""
        found = {
            f"The run {name}": unavailable_advice(name, folder) for name, folder in self.unavailable.items()
        }
        if self.disk_is_full:
            found["The disk"] = (
                f"The disk that holds {self._settings.state} is full, so users cannot save. Free some "
                "space: `simlab usage` shows the size of each home. You do not need to restart the hub"
            )
        if not self.engine_answers:
            found["The engine"] = (
                "The container engine does not respond, so servers cannot start or stop. Run `simlab doctor`"
            )
        return found

    async def refresh(self, log: logging.Logger) -> None:
        unavailable = await asyncio.to_thread(unavailable_runs, self._settings)
        self._runs_returned |= bool(self.unavailable.keys() - unavailable.keys())
        self.unavailable = unavailable
        self.engine_answers = await asyncio.to_thread(self._ask_engine)
        advice = self.advice()
        for what in advice.keys() - self._logged.keys():
            log.error("%s.", advice[what])
        for what in self._logged.keys() - advice.keys():
            log.warning("%s is available again.", what)
        self._logged = advice
        if self._runs_returned and self.engine_answers:
            await asyncio.to_thread(self._backend.refresh_services)
            self._runs_returned = False

    def _ask_engine(self) -> bool:
        try:
            start_call(self._backend.connect)()
        except Exception:  # Each engine's library has errors of its own.
            return False
        return True
