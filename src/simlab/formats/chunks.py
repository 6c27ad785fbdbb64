"""The numbered chunk files of one snapshot or catalog: which are there, and which rows each holds."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from simlab.errors import DataError
from simlab.formats.field_table import FieldTable
from simlab.formats.table import Field, Table
from simlab.runtime.progress import track
from simlab.storage import hdf5
from simlab.storage.chunk_map import ABSENT, BY_INDEX, ChunkMap, FileColumn, check_facts
from simlab.storage.columns import Column
from simlab.storage.files import File, FileSet
from simlab.storage.index import Index
from simlab.storage.rows import Rows, starts_of
from simlab.storage.summarizing import summarize

# Each chunk's first row, and the file that says so.
KnownStarts = tuple[np.ndarray, str]

_MOST_CHUNKS = 2**20


_listed: ContextVar[dict[Path, list[str]] | None] = ContextVar("listed", default=None)


@contextmanager
def sharing_listings() -> Iterator[None]:
    """Caches folder listings, because one format after another lists the same folders."""
    token = _listed.set({})
    try:
        yield
    finally:
        _listed.reset(token)


def listing(folder: Path) -> list[str]:
    if (listed := _listed.get()) is None:
        return _names_in(folder)
    if folder not in listed:
        listed[folder] = _names_in(folder)
    return list(listed[folder])


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 (hundreds of names; Path is slower)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise DataError(
            f"{folder} cannot be listed ({error.strerror}). Ask its owner for permission."
        ) from error


def chunk_names(names: Iterable[str], stem: str) -> dict[int, str]:
    """The files `stem.K.hdf5` by K, or else a lone `stem.hdf5` as chunk 0. `stem` is a regular expression."""
    # One search through all the names takes a third of the time of one for each.
    matches = re.findall(rf"/((?:{stem})(?:\.(\d+))?\.hdf5)(?=/)", f"/{'/'.join(names)}/")
    numbered = {int(match[-1]): match[0] for match in matches if match[-1]}
    return dict(sorted(numbered.items())) or dict(enumerate(match[0] for match in matches[:1]))


def spans_text(numbers: Iterable[int]) -> str:
    rows = Rows.of(sorted(numbers))
    spans = [f"{a}" if n == 1 else f"{a}-{a + n - 1}" for a, n in zip(rows.starts, rows.counts, strict=True)]
    return ", ".join(spans[:20]) + (", ..." if len(spans) > 20 else "")


def first_of(facts: Mapping[str, Any], names: Iterable[str]) -> Any:
    return next((facts[name] for name in names if name in facts), None)


class _StoredFields(Mapping[str, Field]):
    """The datasets below a group. Each is described at first use, since describing all of them is slow."""

    def __init__(self, chunk_map: ChunkMap, number: int, group: str, field_table: FieldTable) -> None:
        self._chunk_map, self._number, self._group, self._field_table = chunk_map, number, group, field_table
        self._fields: dict[str, Field] = {}

    @cached_property
    def _names(self) -> list[str]:
        file = self._chunk_map.files[self._number]
        file.attributes_below(self._group)  # a caller that lists the fields usually uses them too
        return [name for name, place in file.datasets(self._group).items() if place.shape]

    def __getitem__(self, name: str) -> Field:
        if name not in self._fields:
            # HDF5 would also take "./Masses".
            plain = isinstance(name, str) and name.isprintable() and not {"", "."} & set(name.split("/"))
            file = self._chunk_map.files[self._number]
            found = file.described(self._group, name) if plain else None
            if found is None or not (shape := found[0].shape):
                raise KeyError(name)
            dataset = f"{self._group}/{name}"
            if shape[0] == 3 and shape[1:] not in ([], [3]):
                entry = self._field_table.entry(self._group, name)
                if entry and entry.components == "axis":
                    raise transposed(file.path, dataset, shape)
            column = FileColumn(self._chunk_map, dataset, found[0])
            self._fields[name] = self._field_table.field(self._group, name, column, found[1].copy)
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class ChunkFiles(ABC):
    # Header attributes: the spellings of the number of chunks, those equal in all chunks, those that count rows.
    chunk_count_names: ClassVar[tuple[str, ...]]
    shared_names: ClassVar[tuple[str, ...]]
    count_names: ClassVar[tuple[str, ...]]

    def __init__(self, folder: Path, names: Mapping[int, str], index: Index, key: str, partial: bool) -> None:
        self.partial = partial
        self.chunks = {chunk: number for number, chunk in enumerate(names)}
        facts = (*self.chunk_count_names, *self.shared_names, *self.count_names)
        self.files = FileSet(folder, list(names.values()), index, key, facts)
        self._chunk_maps: dict[str, ChunkMap] = {}
        self._verified = False

    @abstractmethod
    def rows_in(self, file: File, group: str) -> int: ...

    @abstractmethod
    def total_rows(self, group: str) -> int | None:
        """What the header says that all chunks hold together."""

    @cached_property
    def reference(self) -> File:
        """The first chunk that can be read. The other chunks are compared with it."""
        failures = []
        for number in range(len(self.files)):
            try:
                if self.files[number].facts():
                    return self.files[number]
                path = self.files[number].path
                raise DataError(f"{path} has no Header, so it is not a simulation chunk. Download it again.")
            except DataError as error:
                failures.append(error)
        raise failures[0]

    @cached_property
    def shared_facts(self) -> dict[str, Any]:
        facts = self.reference.facts()
        return {name: facts[name] for name in (*self.chunk_count_names, *self.shared_names) if name in facts}

    @cached_property
    def chunk_count(self) -> int:
        count = int(first_of(self.reference.facts(), self.chunk_count_names) or max(self.chunks) + 1)
        if not max(self.chunks) < count < _MOST_CHUNKS:
            raise DataError(
                f"{self.reference.path} says that there are {count} chunks, but {self.files.names[-1]} is beside "
                "it. One of them is from another output: move it away."
            )
        return count

    def chunk_name(self, chunk: int) -> str:
        return re.sub(r"(\.\d+)?\.hdf5$", f".{chunk}.hdf5", self.files.names[0])

    @cached_property
    def missing(self) -> list[int]:
        """The chunks that are absent. With `partial`, damaged chunks count as absent too."""
        missing = [chunk for chunk in range(self.chunk_count) if chunk not in self.chunks]
        if missing and not self.partial:
            name = self.chunk_name(missing[0])
            # As browsers and wget name a second download.
            again = re.compile(
                rf"{re.escape(name.removesuffix('.hdf5'))}( ?\(\d+\)\.hdf5|\.hdf5(\.\d+|\?.*))"
            )
            for other in filter(again.fullmatch, sorted(listing(self.files.folder))):
                raise DataError(f"{self._lacking(missing)}. It has {other}: rename that {name}.")
            raise DataError(
                f"{self._lacking(missing)}. Finish the download, or read what is there with "
                "simlab.open(..., partial=True)."
            )
        for chunk, number in self.chunks.items() if self.partial else ():
            try:
                hdf5.check_whole(self.files.paths[number])
            except DataError:
                missing.append(chunk)
        return sorted(missing)

    def _lacking(self, missing: list[int]) -> str:
        names = self.chunk_name(missing[0]) + (f" to {self.chunk_name(missing[-1])}" if missing[1:] else "")
        return (
            f"{self.files.folder} is missing {len(missing)} of its {self.chunk_count} chunks: "
            f"{spans_text(missing)} ({names})"
        )

    def gap(self) -> str:
        """Which chunks are missing, or nothing."""
        return self._lacking(self.missing) if self.missing else ""

    def absent(self, what: str) -> DataError:
        return DataError(f"{what} cannot be read: {self._lacking(self.missing)}. Finish the download.")

    def verify(self) -> None:
        """Raise an error unless every chunk is a complete HDF5 file, or was when it was indexed."""
        if not self._verified and not self.missing and not self.partial and not self.files.summary:
            for path in track(self.files.paths, len(self.files), "Checking chunks"):
                hdf5.check_whole(path)
        self._verified = True

    def summarize(self, wants_bounds: Callable[[str], object]) -> None:
        """If no chunk is missing or truncated, store a summary of the groups used so far in the index."""
        if not self.missing and not self.files.summary:
            self.verify()
            summarize(self.files, self._chunk_maps, wants_bounds)

    def chunk_map(self, group: str, known: Callable[[], KnownStarts | None] | None = None) -> ChunkMap:
        if group not in self._chunk_maps:
            absent, numbers = self.missing, np.full(self.chunk_count, ABSENT)
            numbers[list(self.chunks)] = np.arange(len(self.chunks))
            numbers[absent] = ABSENT
            if not absent and (summary := self.files.summary) and group in summary.starts:
                chunk_map = ChunkMap(self.files, numbers, summary.starts[group], self.shared_facts, BY_INDEX)
                return self._chunk_maps.setdefault(group, chunk_map)
            total = self.total_rows(group)
            given = known() if known and total is not None else None
            if given is not None and total is not None and len(given[0]) == self.chunk_count:
                starts, counted_by = np.append(given[0].astype(np.int64), total), f"the offsets in {given[1]}"
                if starts[0] or (np.diff(starts) < 0).any():
                    raise DataError(f"{given[1]} does not fit {self.files.folder}: run `simlab check`.")
            else:
                (numbers, starts), counted_by = self._count(group, numbers, total), "the headers"
            why = f"{self._lacking(self.missing)}. Finish the download." if absent else ""
            self._chunk_maps[group] = ChunkMap(
                self.files, numbers, starts, self.shared_facts, counted_by, why
            )
        return self._chunk_maps[group]

    def _count(self, group: str, numbers: np.ndarray, total: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Counts rows by the headers. Row numbers after a missing chunk are unknown, so those rows are put last."""
        counts = np.zeros(len(numbers), np.int64)
        for chunk in track(np.flatnonzero(numbers != ABSENT).tolist(), len(numbers), "Reading headers"):
            file = self.files[numbers[chunk]]
            check_facts(file, self.shared_facts)
            counts[chunk] = self.rows_in(file, group)
        self.files.save()
        if self.missing:
            gap = self.missing[0]
            counts[gap] = max((total or 0) - counts[:gap].sum(), 0)
        elif total is not None and counts.sum() != total and (total or len(numbers) > 1):
            raise DataError(
                f"The chunks in {self.files.folder} hold {counts.sum():,} rows of {group}, but their headers "
                f"promise {total:,}. One is a copy of another, or from another output: run `simlab check`."
            )
        return numbers, starts_of(counts)

    def table(
        self, group: str, field_table: FieldTable, known: Callable[[], KnownStarts | None] | None = None
    ) -> Table:
        chunk_map = self.chunk_map(group, known)
        if first_filled(chunk_map) is None:
            return field_table.empty_table(group)
        fields = fields_in(chunk_map, group, field_table)
        return Table(int(chunk_map.starts[-1]), fields, chunk_map.starts, self._present(group, chunk_map))

    def joined(self, dataset: str) -> FileColumn:
        """A dataset that the first chunk has, and whose rows no header counts."""
        places = [self.files[number].place(dataset) for number in range(len(self.files))]
        counts = np.array([place.shape[0] if place else 0 for place in places])
        chunk_map = ChunkMap(self.files, np.arange(len(places)), starts_of(counts), self.shared_facts)
        return FileColumn(chunk_map, dataset, next(filter(None, places)))

    def _present(self, group: str, chunk_map: ChunkMap) -> Rows | None:
        return chunk_map.present() if self.missing else None


def first_filled(chunk_map: ChunkMap) -> File | None:
    """The first file that has rows. The others may lack the group, or its datasets."""
    filled = chunk_map.numbers[(np.diff(chunk_map.starts) > 0) & (chunk_map.numbers != ABSENT)]
    return chunk_map.files[int(filled[0])] if len(filled) else None


def columns_in(chunk_map: ChunkMap, group: str) -> dict[str, Column]:
    first = first_filled(chunk_map)
    places = first.datasets(group) if first else {}
    return {name: FileColumn(chunk_map, f"{group}/{name}", one) for name, one in places.items() if one.shape}


def transposed(path: str, dataset: str, shape: list[int]) -> DataError:
    return DataError(
        f"{path} has {dataset} of shape {tuple(shape)}, with its rows as columns, as R, MATLAB, Julia and IDL "
        "save them. Transpose each such array before saving it, or use the original file."
    )


def fields_in(chunk_map: ChunkMap, group: str, field_table: FieldTable) -> Mapping[str, Field]:
    first = first_filled(chunk_map)
    return _StoredFields(chunk_map, first.number, group, field_table) if first else {}
