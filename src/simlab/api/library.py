"""The runs that are served, and who may read each."""

import os
import threading
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from simlab.api.keys import User
from simlab.api.memory import forget
from simlab.errors import NotFound, SimlabError
from simlab.formats.discovery import open_run, runs_in
from simlab.model.simulation import Simulation

# How often the folders are looked at for changes.
_LOOK_SECONDS = 10
# Opening the runs again also lets go of all that the reader has gathered about them.
_REOPEN_SECONDS = 1800
_HOLDERS = (".", "data", "output", "postprocessing", "trees", "postprocessing/trees")


@dataclass(frozen=True)
class Offer:
    name: str
    folder: Path
    # Further folders that the run's links may lead into.
    links: tuple[Path, ...] = ()
    # A reader must be in one group of each set.
    locks: tuple[frozenset[str], ...] = ()
    raw_downloads: bool = True

    def open_to(self, groups: Collection[str]) -> bool:
        return all(lock.intersection(groups) for lock in self.locks)


@dataclass(frozen=True, eq=False)
class Served:
    offer: Offer
    simulation: Simulation
    parent: str | None = None
    subboxes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.offer.name


def offers_in(data: Path, links: Iterable[Path] = ()) -> list[Offer]:
    return [Offer(run.name, run.location, tuple(links)) for run in runs_in(data)]


class Library:
    def __init__(self, offers: Callable[[], Iterable[Offer]]) -> None:
        self._offers = offers
        self._opening = threading.Lock()
        self._looked_at = time.monotonic()
        self._seen: object = None
        self._runs: dict[str, Served] = {}
        self._look()

    def readable(self, user: User) -> dict[str, Served]:
        # While one request opens the runs again, the others carry on with the old ones.
        if time.monotonic() - self._looked_at > _LOOK_SECONDS and self._opening.acquire(blocking=False):
            try:
                self._looked_at = time.monotonic()
                self._look()
            finally:
                self._opening.release()
        return {name: served for name, served in self._runs.items() if served.offer.open_to(user.groups)}

    def find(self, user: User, name: str) -> Served:
        """A name is only ever looked up, never made into a path."""
        runs = self.readable(user)
        if name not in runs:
            raise NotFound(f"There is no such simulation. You may read: {', '.join(runs) or 'none'}.")
        return runs[name]

    def without_paths(self, message: str) -> str:
        """The reader names files by their whole path, and a client needs only the part from the run on."""
        for folder in sorted(
            {str(served.offer.folder.parent) for served in self._runs.values()}, reverse=True
        ):
            message = message.replace(f"{folder}/", "") if folder != "/" else message
        return message

    def _look(self) -> None:
        offers = list(self._offers())
        seen = time.monotonic() // _REOPEN_SECONDS, [(offer, _changed_at(offer.folder)) for offer in offers]
        if seen != self._seen:
            self._seen, self._runs = seen, {each.name: each for offer in offers for each in _opened(offer)}
            forget()


def _changed_at(folder: Path) -> int:
    """When a file last came into, or left, any of a run's main folders."""
    times = [0]
    for holder in _HOLDERS:
        with suppress(OSError), os.scandir(folder / holder) as entries:
            times += [
                (folder / holder).stat().st_mtime_ns,
                *(e.stat().st_mtime_ns for e in entries if e.is_dir()),
            ]
    return max(times)


def _opened(offer: Offer) -> list[Served]:
    """The run and its subboxes, or nothing if the folder holds no run."""
    try:
        simulation = Simulation(open_run(offer.folder), "code")
    except SimlabError:
        return []
    subboxes = []
    for number in simulation._run.subboxes():
        with suppress(SimlabError):
            renamed = replace(offer, name=f"{offer.name}-Subbox{number}")
            subboxes.append(Served(renamed, simulation.subbox(number), parent=offer.name))
    return [Served(offer, simulation, subboxes=tuple(subbox.name for subbox in subboxes)), *subboxes]
