"""A column spread over chunk files. Plain datasets are read straight into the result, with no HDF5 lock held."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simlab.errors import DataError
from simlab.storage import hdf5
from simlab.storage.columns import Column
from simlab.storage.files import File, FileSet, stamp_of
from simlab.storage.hdf5 import Place
from simlab.storage.rows import Rows, cut, expand, starts_of

# Fills an array with the rows of one dataset from a given row on.
_Fill = Callable[[int, np.ndarray], None]

# Ranges that start in one window are read as one slab, which beats a system call for each...
_RAW_WINDOW_BYTES = 2**18
_RAW_RANGES_PER_SLAB = 16
# ...and by far beats decompressing the same storage chunk for each.
_LIBRARY_WINDOW_BYTES = 2**22
_MANY_FILES = 8

ABSENT = -1


@dataclass(frozen=True)
class Spread:
    """Rows `starts[i] : starts[i + 1]` are in file `numbers[i]` of `files`, or in none if that is ABSENT."""

    files: FileSet
    numbers: np.ndarray
    starts: np.ndarray
    # Facts that a file must share with the others, or it belongs to another output.
    shared_facts: dict[str, Any] = field(default_factory=dict)
    counted_by: str = "the headers"
    why_absent: str = ""

    def present(self) -> Rows:
        here = self.numbers != ABSENT
        return Rows(self.starts[:-1][here], np.diff(self.starts)[here])


def check_facts(file: File, expected: dict[str, Any]) -> None:
    facts = file.facts()
    for name, value in expected.items():
        if facts.get(name) != value:
            raise DataError(
                f"{file.path} does not belong with the other chunks: its {name} is {facts.get(name)}, "
                f"and theirs is {value}. Download it again; `simlab check` lists every bad file of a run."
            )


class FileColumn(Column):
    __slots__ = ("dataset", "spread")

    def __init__(self, spread: Spread, dataset: str, like: Place) -> None:
        super().__init__(
            int(spread.starts[-1]), np.dtype(like.dtype).newbyteorder("="), tuple(like.shape[1:])
        )
        self.spread = spread
        self.dataset = dataset

    def read(self, rows: Rows) -> np.ndarray:
        values = self.allocate(rows.total, self.dataset)
        if len(rows.starts) == 1:
            touched = self._read_span(int(rows.starts[0]), values)
        else:
            touched = self._read_ranges(rows, values) if rows.total else 0
        if touched > _MANY_FILES:
            self.spread.files.save()
        return values

    def _check_bounds(self, start: int, stop: int) -> None:
        if start < 0 or stop > self.length:
            raise DataError(
                f"Rows {start} to {stop} of {self.dataset} were asked for, but {self.spread.files.folder} has "
                f"{self.length}. Its catalog, offsets or trees are from another output: run `simlab check`."
            )

    def _read_span(self, start: int, values: np.ndarray) -> int:
        edges, stop = self.spread.starts, start + len(values)
        self._check_bounds(start, stop)
        row, touched = start, 0
        while row < stop:
            part = int(edges.searchsorted(row, "right")) - 1
            end = min(stop, int(edges[part + 1]))
            with self._reader(part) as (fill, _):
                fill(row - int(edges[part]), values[row - start : end - start])
            row, touched = end, touched + 1
        return touched

    def _read_ranges(self, rows: Rows, values: np.ndarray) -> int:
        edges = self.spread.starts
        self._check_bounds(int(rows.starts.min()), int((rows.starts + rows.counts).max()))
        parts, starts, counts = cut(rows.starts, rows.counts, edges)
        targets = starts_of(counts)[:-1]
        if not rows.rising:
            order = starts.argsort()
            parts, starts, counts, targets = parts[order], starts[order], counts[order], targets[order]
        starts = starts - edges[parts]
        groups = _equal_runs(parts)
        for first, last in groups:
            with self._reader(int(parts[first])) as (fill, raw):
                self._fill_ranges(
                    fill, raw, starts[first:last], counts[first:last], targets[first:last], values
                )
        return len(groups)

    def _fill_ranges(
        self,
        fill: _Fill,
        raw: bool,
        starts: np.ndarray,
        counts: np.ndarray,
        targets: np.ndarray,
        out: np.ndarray,
    ) -> None:
        few = _RAW_RANGES_PER_SLAB if raw else 1
        groups = [(0, len(starts))]
        if len(starts) > few:
            window = max(1, (_RAW_WINDOW_BYTES if raw else _LIBRARY_WINDOW_BYTES) // max(out[0].nbytes, 1))
            # A range longer than a window stands alone, so that a slab is never large.
            groups = _equal_runs(np.where(counts > window, -1 - np.arange(len(starts)), starts // window))
        for first, last in groups:
            own_starts, own_counts, own_targets = starts[first:last], counts[first:last], targets[first:last]
            if last - first <= few:
                ranges = zip(own_starts.tolist(), own_counts.tolist(), own_targets.tolist(), strict=True)
                for start, count, target in ranges:
                    fill(start, out[target : target + count])
                continue
            low = int(own_starts[0])
            slab = self.allocate(int((own_starts + own_counts).max()) - low)
            fill(low, slab)
            out[expand(own_targets, own_counts)] = slab.take(expand(own_starts - low, own_counts), axis=0)

    @contextmanager
    def _reader(self, part: int) -> Iterator[tuple[_Fill, bool]]:
        """A way to read this part's file, and whether it bypasses the library."""
        number = int(self.spread.numbers[part])
        if number == ABSENT:
            raise DataError(f"These rows of {self.dataset} cannot be read: {self.spread.why_absent}")
        file = self.spread.files[number]
        try:
            descriptor = os.open(file.path, os.O_RDONLY)
        except OSError as error:
            raise hdf5.file_error(file.path, error) from error
        try:
            # A remembered offset into a file that has since changed would give garbage silently.
            if (stamp := stamp_of(os.fstat(descriptor))) != file.stamp:
                file.forget(stamp)
            place = self._checked_place(file, part)
            if place.offset >= 0 and place.dtype == self.dtype.str:
                row_bytes = self.dtype.itemsize * math.prod(self.row_shape)
                yield (
                    lambda row, out: _read_bytes(descriptor, place.offset + row * row_bytes, out, file),
                    True,
                )
            else:
                with hdf5.opened(file.path) as opened:
                    hdf5.locate(opened, self.dataset)  # a virtual dataset's sources may have gone since
                    dataset = opened[self.dataset]
                    yield lambda row, out: dataset.read_direct(out, np.s_[row : row + len(out)]), False
        finally:
            os.close(descriptor)

    def _checked_place(self, file: File, part: int) -> Place:
        spread = self.spread
        place = file.place(self.dataset)
        check_facts(file, spread.shared_facts)
        if place is None:
            raise DataError(
                f"{file.path} has no {self.dataset}, though other chunks do. "
                "Was it downloaded with fewer fields? Download it again with this one."
            )
        shape = [int(spread.starts[part + 1] - spread.starts[part]), *self.row_shape]
        if place.shape != shape:
            raise DataError(
                f"{file.path} has {self.dataset} of shape {tuple(place.shape)}, but {spread.counted_by} "
                f"imply {tuple(shape)}. One of them is from another output: run `simlab check`."
            )
        if place.dtype != self.dtype.str and not np.can_cast(place.dtype, self.dtype):
            raise DataError(
                f"{file.path} stores {self.dataset} as {np.dtype(place.dtype)}, but other chunks as "
                f"{self.dtype}. They are from different copies of the run: download them again."
            )
        return place


def _equal_runs(keys: np.ndarray) -> list[tuple[int, int]]:
    edges = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist(), len(keys)]
    return list(zip(edges, edges[1:], strict=False))  # noqa: RUF007


def _read_bytes(descriptor: int, offset: int, out: np.ndarray, file: File) -> None:
    try:
        done = os.preadv(descriptor, [out], offset)
        # One call returns at most 2 GB.
        while done < out.nbytes:
            count = os.preadv(descriptor, [out.reshape(-1).view(np.uint8)[done:]], offset + done)
            if not count:
                raise hdf5.file_error(file.path)
            done += count
    except OSError as error:
        raise hdf5.file_error(file.path, error) from error


def whole_dataset(files: FileSet, number: int, dataset: str) -> FileColumn | None:
    """One file's dataset as a column, or None if it has no such dataset."""
    place = files[number].place(dataset)
    if place is None or not place.shape:
        return None
    return FileColumn(Spread(files, np.array([number]), np.array([0, place.shape[0]])), dataset, place)
