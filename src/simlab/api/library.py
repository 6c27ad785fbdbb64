"""The runs that are served, and who may read each."""

import threading
import time
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from simlab.api.keys import User
from simlab.errors import NotFound, SimlabError
from simlab.formats.discovery import open_run, runs_in
from simlab.model.simulation import Simulation

# Runs and snapshots that arrive while the server is up appear after this long.
_REOPEN_AFTER_SECONDS = 60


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
        self._opened_at = time.monotonic()
        self._runs = self._open()

    def readable(self, user: User) -> dict[str, Served]:
        # While one request opens the runs again, the others carry on with the old ones.
        if time.monotonic() - self._opened_at > _REOPEN_AFTER_SECONDS and self._opening.acquire(
            blocking=False
        ):
            try:
                self._opened_at, self._runs = time.monotonic(), self._open()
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

    def _open(self) -> dict[str, Served]:
        runs: dict[str, Served] = {}
        for offer in self._offers():
            try:
                simulation = Simulation(open_run(offer.folder), "code")
                subboxes = {
                    f"{offer.name}-Subbox{number}": simulation.subbox(number)
                    for number in simulation._run.subboxes()
                    if any(runs_in(simulation._run.subboxes()[number]))
                }
            except SimlabError:
                continue  # a folder that holds no run
            runs[offer.name] = Served(offer, simulation, subboxes=tuple(subboxes))
            for name, subbox in subboxes.items():
                runs.setdefault(name, Served(replace(offer, name=name), subbox, parent=offer.name))
        return runs
