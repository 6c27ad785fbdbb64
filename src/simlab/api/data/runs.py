"""The runs that are served, and who may read each."""

import os
import re
import threading
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from simlab.api.data.cache import clear_caches
from simlab.api.errors import log
from simlab.errors import NotFound, SimlabError
from simlab.formats.discovery import open_run, runs_in
from simlab.formats.run import Run
from simlab.runtime.run_config import RunConfig

# How often the folders are checked for changes.
_CHECK_SECONDS = 10
# Reopening the runs also frees all that the reader has cached about them.
_REOPEN_SECONDS = 1800
_WATCHED_FOLDERS = (".", "data", "output", "postprocessing", "trees", "postprocessing/trees")


@dataclass(frozen=True, eq=False)
class OpenRun:
    config: RunConfig
    run: Run
    parent: str | None = None
    subboxes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.config.name


def configs_in(data: Path, links: Iterable[Path] = ()) -> list[RunConfig]:
    return [RunConfig(run.name, run.location, tuple(links)) for run in runs_in(data)]


class RunRegistry:
    def __init__(self, configs: Callable[[], Iterable[RunConfig]]) -> None:
        self._configs = configs
        self._opening = threading.Lock()
        self._checked_at = time.monotonic()
        self._seen: object = None
        self._runs: dict[str, OpenRun] = {}
        self._refresh()

    def readable(self, groups: Collection[str]) -> dict[str, OpenRun]:
        # While one request opens the runs again, the others use the old ones.
        if time.monotonic() - self._checked_at > _CHECK_SECONDS and self._opening.acquire(blocking=False):
            try:
                self._checked_at = time.monotonic()
                self._refresh()
            finally:
                self._opening.release()
        return {name: served for name, served in self._runs.items() if served.config.open_to(groups)}

    def find(self, groups: Collection[str], name: str) -> OpenRun:
        """The name is only a dictionary key. It never becomes part of a file path."""
        runs = self.readable(groups)
        if name not in runs:
            raise NotFound(f"There is no such simulation. You may read: {', '.join(runs) or 'none'}.")
        return runs[name]

    def without_paths(self, message: str) -> str:
        """Shortens the absolute paths in an error message, so that they start at the run's folder."""
        for folder in sorted(
            {str(served.config.folder.parent) for served in self._runs.values()}, reverse=True
        ):
            # Only where a path starts: a run under /data may have a folder data/ of its own.
            message = re.sub(rf"(?<![\w./-]){re.escape(folder)}/", "", message) if folder != "/" else message
        return message

    def _refresh(self) -> None:
        configs = list(self._configs())
        seen = (
            time.monotonic() // _REOPEN_SECONDS,
            [(config, _changed_at(config.folder)) for config in configs],
        )
        if seen != self._seen:
            self._seen, self._runs = seen, {each.name: each for config in configs for each in _opened(config)}
            clear_caches()


def _changed_at(folder: Path) -> int:
    """When a file was last added to, or removed from, one of a run's main folders."""
    times = [0]
    for watched in _WATCHED_FOLDERS:
        with suppress(OSError), os.scandir(folder / watched) as entries:
            times += [
                (folder / watched).stat().st_mtime_ns,
                *(e.stat().st_mtime_ns for e in entries if e.is_dir()),
            ]
    return max(times)


def _opened(config: RunConfig) -> list[OpenRun]:
    """The run and its subboxes, or nothing if the folder holds no run."""
    try:
        run = open_run(config.folder)
    except SimlabError as error:
        log.warning("%s is not served: %s", config.name, error)
        return []
    subboxes = []
    for number, folder in run.subboxes().items():
        with suppress(SimlabError):
            renamed = replace(config, name=f"{config.name}-Subbox{number}")
            subboxes.append(OpenRun(renamed, open_run(folder), parent=config.name))
    return [OpenRun(config, run, subboxes=tuple(subbox.name for subbox in subboxes)), *subboxes]
