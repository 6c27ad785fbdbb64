"""What a format must provide for a whole run: how to detect it, its snapshot numbers, and its merger trees."""

from __future__ import annotations

import functools
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar, Self

from simlab.errors import DataError, NotFound
from simlab.formats.chunks import spans_text
from simlab.formats.forest import Forest
from simlab.formats.header import Header
from simlab.formats.output import Output, Particles
from simlab.runtime.progress import track
from simlab.storage.files import FileSet
from simlab.storage.index import Index
from simlab.storage.untrusted import watch_if_shared


class Run(ABC):
    """A simulation's folder. `location` is any folder from which `at` finds it again."""

    # The public release, as "tng", or else the code, as "arepo".
    suite: str
    # Whether it also opens files that have its layout, but that no format has evidence for.
    reads_unknown_codes: ClassVar[bool] = False
    periodic = True
    # The URL of a run on a server. Such a run has no files here, and its folder does not exist.
    address: str | None = None
    # What its users should cite, a line for each topic. Those of our own formats are in tables/citations.csv.
    papers: ClassVar[tuple[str, ...]] = ()
    # The kinds of merger tree that this format can have, in order of preference.
    possible_trees: ClassVar[tuple[str, ...]] = ()

    def __init__(self, folder: Path, location: Path, name: str, partial: bool) -> None:
        watch_if_shared(folder)
        self.folder = folder
        self.location = location
        self.name = name
        self.partial = partial
        self.index = Index.of_run(folder, folder.name)
        self._outputs: dict[int, Output] = {}
        self._found: set[int] = set()
        self._forests: dict[str | None, Forest] = {}
        # Tells apart two openings of the same folder, between which its files may have changed.
        self.opening = os.urandom(8)

    def __str__(self) -> str:
        return self.name

    @property
    @abstractmethod
    def title(self) -> str:
        """The name of the suite or the code, for people."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (self.opening, type(self), self.location, self.partial)

    @classmethod
    @abstractmethod
    def at(cls, folder: Path, partial: bool) -> Self | None:
        """The run in this folder, if it is laid out as this format's. Quick: every folder is offered."""

    @abstractmethod
    def evidence(self) -> str | None:
        """What in the files shows that they are this format's, for people. None if nothing does."""

    @classmethod
    def lone_file(cls, path: Path) -> Particles | None:
        """For simlab.open_cutout: the particles of one HDF5 file, if there is evidence that it is this format's."""
        return None

    @property
    @abstractmethod
    def numbers(self) -> list[int]:
        """The snapshot numbers that have particles or a catalog, rising."""

    @property
    def candidates(self) -> list[int]:
        """`numbers`, and perhaps others whose outputs are empty, where that saves looking into every folder."""
        return self.numbers

    def has(self, number: int) -> bool:
        """Whether this snapshot has particles or a catalog. One that is absent is looked for again each time."""
        if number not in self._found and self._has_files(number):
            self._found.add(number)
        return number in self._found

    def _has_files(self, number: int) -> bool:
        return number in self.numbers

    def latest(self) -> Iterator[int]:
        """`numbers`, falling, for callers that will stop early."""
        return filter(self.has, reversed(self.candidates))

    def epoch(self, number: int) -> tuple[float, float] | None:
        """An output's scale factor and redshift, from as little reading as possible. None if no file says."""
        try:
            header = self.output(number).header if number in self.candidates else None
        except DataError:
            return None
        return (header.scale_factor, header.redshift) if header else None

    @abstractmethod
    def _open_output(self, number: int) -> Output: ...

    def output(self, number: int) -> Output:
        """Opens nothing yet, and does not check that the snapshot exists. `need_output` does."""
        if number not in self._outputs:
            self._outputs[number] = self._open_output(number)
        return self._outputs[number]

    def need_output(self, number: int) -> Output:
        if not self.has(number):
            raise NotFound(f"{self.name} has no snapshot {number} here. It has: {spans_text(self.numbers)}.")
        return self.output(number)

    @functools.cached_property
    def headers(self) -> dict[int, Header | None]:
        """Every snapshot's header, or None where it is unreadable: the other snapshots must stay usable."""
        headers: dict[int, Header | None] = {}
        for number in track(self.numbers, len(self.numbers), "Reading headers"):
            try:
                headers[number] = self.output(number).header
            except DataError:
                headers[number] = None
        return headers

    @functools.cached_property
    def header(self) -> Header:
        """The last header that can be read, for values that all snapshots share."""
        for number in self.latest():
            try:
                return self.output(number).header
            except DataError:
                continue
        return self.output(self.numbers[0]).header

    def caveats(self) -> list[str]:
        """Warnings that this object gives only once, as it opens files. A server repeats them to each client."""
        return []

    def model_names(self) -> tuple[str, str] | None:
        """The published names of its cosmology and its galaxy formation model, if they are known."""
        return None

    def processes(self) -> dict[str, bool | None]:
        """Whether it has "cooling", "starformation" and "winds", for codes without Arepo's flags. None is unknown."""
        return {}

    def listed_redshifts(self) -> list[dict[int, float]]:
        """Lists of redshifts by snapshot that may be this run's, the best first. They are checked before use."""
        return []

    def forest(self, name: str | None = None) -> Forest | None:
        """The trees of one kind, or of the default kind. Trees that are absent are looked for again each time."""
        # Subboxes and snipshots share a folder with a run whose snapshots have other numbers.
        if name not in self._forests and self.location == self.folder:
            if name is None:
                # Once there is a default it stays, so that results agree.
                found = next(filter(None, map(self.forest, self.possible_trees)), None)
            else:
                found = self._find_forest(name) if name in self.possible_trees else None
            if found:
                self._forests[name] = found
        return self._forests.get(name)

    def _find_forest(self, name: str) -> Forest | None:
        return None

    def tree_kinds(self) -> list[str]:
        return [name for name in self.possible_trees if self.forest(name)]

    def how_to_get_trees(self) -> str:
        """Advice for a user who asks for trees that are not here."""
        return ""

    def subboxes(self) -> dict[int, Path]:
        return {}

    def snipshots(self) -> Path | None:
        return None

    def key_of(self, path: Path) -> str:
        """A name in the index for what is learnt about `path`, which lies in the run."""
        return path.relative_to(self.folder).as_posix()

    def single_file(self, path: Path) -> FileSet:
        """One HDF5 file of the run, whose layout is kept in the run's index."""
        return FileSet(path.parent, [path.name], self.index, self.key_of(path))


@functools.lru_cache(maxsize=16)
def _revive(opening: bytes, suite: type[Run], location: Path, partial: bool) -> Run:
    run = suite.at(location, partial)
    if run is None:
        raise NotFound(
            f"There is no run at {location} on this machine. Workers need the data at the same path."
        )
    run.opening = opening
    return run
