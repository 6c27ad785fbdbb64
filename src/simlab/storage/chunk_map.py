"""A column spread over chunk files. Plain datasets are read straight into the result, with no HDF5 lock held."""

import os
from bisect import bisect_right
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from simlab.errors import DataError
from simlab.runtime.threads import thread_count
from simlab.storage import hdf5
from simlab.storage.columns import Bounds, Column
from simlab.storage.deflated import read_deflated
from simlab.storage.descriptors import Descriptor, opener
from simlab.storage.files import File, FileSet
from simlab.storage.hdf5 import DatasetLayout
from simlab.storage.rows import Rows, cut, expand, starts_of
from simlab.storage.summary import FAILED_CHECK, Checked

# Fills an array with the rows of one dataset from a given row on.
_Fill = Callable[[int, np.ndarray], None]
# Rising ranges in one file: each one's first row there, its length, and its first row in the result.
_Ranges = np.ndarray

# Ranges that start in one window are read as one slab, which beats a system call for each...
_RAW_WINDOW_BYTES = 2**18
_RAW_RANGES_PER_SLAB = 16
# ...and by far beats decompressing the same storage chunk for each.
_LIBRARY_WINDOW_BYTES = 2**22
# After a read of more files than this, their layouts are saved in the index at once.
_MANY_FILES = 48
# Copying less than this takes no longer than starting a thread for it.
_BYTES_PER_THREAD = 2**22

ABSENT = -1
BY_INDEX = "the counts in the index (if files were replaced, run `simlab index` again)"


@dataclass(frozen=True)
class ChunkMap:
    """Rows `starts[i] : starts[i + 1]` are in file `numbers[i]` of `files`, or in none if that is ABSENT."""

    files: FileSet
    numbers: np.ndarray
    starts: np.ndarray
    # Facts that a file must share with the others, or it belongs to another output.
    shared_facts: dict[str, Any] = field(default_factory=dict)
    counted_by: str = "the headers"
    why_absent: str = ""

    @cached_property
    def edges(self) -> list[int]:
        """`starts` as a list, in which finding one row is ten times faster."""
        return self.starts.tolist()

    @cached_property
    def paths(self) -> list[str | None]:
        paths = self.files.paths
        return [None if number == ABSENT else paths[number] for number in self.numbers.tolist()]

    def present(self) -> Rows:
        here = self.numbers != ABSENT
        return Rows(self.starts[:-1][here], np.diff(self.starts)[here])


def check_facts(file: File, expected: dict[str, Any]) -> None:
    facts = file.facts()
    for name, value in expected.items():
        if facts.get(name) != value:
            raise DataError(
                f"{file.path} does not belong with the other chunks: its {name} is {facts.get(name)}, "
                f"and theirs is {value}. Download it again{hdf5.RECOMMEND_CHECK}."
            )


class FileColumn(Column):
    __slots__ = ("_checked", "_indexed", "_row_bytes", "chunk_map", "dataset")

    def __init__(self, chunk_map: ChunkMap, dataset: str, like: DatasetLayout) -> None:
        super().__init__(
            int(chunk_map.starts[-1]), np.dtype(like.dtype).newbyteorder("="), tuple(like.shape[1:])
        )
        self.chunk_map = chunk_map
        self.dataset = dataset
        self._row_bytes = self.row_bytes
        # For each part that has passed the checks: its file's stamp then, and the offset of its values.
        self._checked: dict[int, tuple[list[int], int]] = {}
        # The stamps and offsets of all parts, from the index's summary.
        self._indexed: tuple[list[list[int]], list[int]] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        like = DatasetLayout(-1, self.dtype.str, [0, *self.row_shape])
        return FileColumn, (self.chunk_map, self.dataset, like)

    def _in_summary(self) -> Checked | None:
        chunk_map, summary = self.chunk_map, self.chunk_map.files.summary
        checked = summary and summary.checked(self.dataset)
        if summary is None or not checked or checked[1:3] != (self.dtype.str, list(self.row_shape)):
            return None
        same_files = np.array_equal(chunk_map.numbers, np.arange(len(chunk_map.files)))
        same_rows = same_files and np.array_equal(summary.starts[checked.group], chunk_map.starts)
        return checked if same_rows else None

    def bounds(self) -> Bounds | None:
        files, checked = self.chunk_map.files, self._in_summary()
        if not (files.summary and checked and checked.has_bounds and files.summary_is_current()):
            return None
        found = files.index.load(f"{files.key}/bounds/{self.dataset}", files.signature(files.summary.stamps))
        return Bounds(**found) if found else None

    def read(self, rows: Rows) -> np.ndarray:
        values = self.allocate(rows.total, self.dataset)
        if self._indexed is None:
            self._indexed = self._checks_in_summary()
        if len(rows.starts) != 1:
            touched = self._read_ranges(rows, values) if rows.total else 0
        elif values.nbytes < 2 * _BYTES_PER_THREAD:
            touched = self._read_span(int(rows.starts[0]), values)
        else:
            touched = self._read_span_on_threads(int(rows.starts[0]), values)
        if touched > _MANY_FILES:
            self.chunk_map.files.save()
        return values

    def _checks_in_summary(self) -> tuple[list[list[int]], list[int]]:
        if (summary := self.chunk_map.files.summary) and self._in_summary():
            return summary.stamps, summary.offsets(self.dataset)
        return [], []

    def _check_bounds(self, start: int, stop: int) -> None:
        if start < 0 or stop > self.length:
            raise DataError(
                f"Rows {start} to {stop} of {self.dataset} were requested, but {self.chunk_map.files.folder} has "
                f"{self.length}. Its catalog, offsets or trees are from another output: run `simlab check`."
            )

    def _read_span(self, start: int, values: np.ndarray) -> int:
        edges, stop = self.chunk_map.edges, start + len(values)
        self._check_bounds(start, stop)
        row, touched, row_bytes, open_ = start, 0, self._row_bytes, opener.get()
        part = bisect_right(edges, row) - 1
        while row < stop:
            first, end = edges[part], edges[part + 1]
            if end > row:
                into = values[row - start : end - start]
                file, offset = self._opened(part, open_)
                if offset >= 0:
                    _read_bytes(file, offset + (row - first) * row_bytes, into)
                else:
                    self._read_through_library(file, np.array([(row - first, len(into), 0)]), into)
                row, touched = end, touched + 1
            part += 1
        return touched

    def _read_span_on_threads(self, start: int, values: np.ndarray) -> int:
        """Threads help, because clearing new pages and copying into them takes processor time and holds no lock."""
        self._check_bounds(start, start + len(values))
        threads = min(thread_count(), values.nbytes // _BYTES_PER_THREAD)
        if threads < 2:
            return self._read_span(start, values)
        size = -(-len(values) // threads)
        with ThreadPoolExecutor(threads - 1) as pool:
            others = [
                pool.submit(self._read_span, start + first, values[first : first + size])
                for first in range(size, len(values), size)
            ]
            return self._read_span(start, values[:size]) + sum(other.result() for other in others)

    def _read_ranges(self, rows: Rows, values: np.ndarray) -> int:
        edges = self.chunk_map.starts
        self._check_bounds(int(rows.starts.min()), int((rows.starts + rows.counts).max()))
        parts, starts, counts = cut(rows.starts, rows.counts, edges)
        ranges = np.column_stack([starts - edges[parts], counts, starts_of(counts)[:-1]])
        if not rows.rising:
            order = starts.argsort()
            parts, ranges = parts[order], ranges[order]
        groups = _equal_runs(parts)
        for first, last in groups:
            self._read_part(int(parts[first]), ranges[first:last], values)
        return len(groups)

    def _opened(self, part: int, open_: Callable[[str], Descriptor]) -> tuple[Descriptor, int]:
        """A part's file, and the offset of its values."""
        if (path := self.chunk_map.paths[part]) is None:
            raise DataError(f"These rows of {self.dataset} cannot be read: {self.chunk_map.why_absent}")
        descriptor, indexed = open_(path), self._indexed
        # A remembered offset into a file that has since changed would give garbage silently.
        if (
            indexed
            and indexed[0]
            and indexed[0][part] == descriptor.stamp
            and indexed[1][part] != FAILED_CHECK
        ):
            return descriptor, indexed[1][part]
        checked = self._checked.get(part)
        if checked is None or checked[0] != descriptor.stamp:
            self.chunk_map.files.as_opened(int(self.chunk_map.numbers[part]), descriptor.stamp)
            checked = self._checked[part] = descriptor.stamp, self.checked_offset(part)
        return descriptor, checked[1]

    def _read_part(self, part: int, ranges: _Ranges, out: np.ndarray) -> None:
        descriptor, offset = self._opened(part, opener.get())
        if offset < 0:
            self._read_through_library(descriptor, ranges, out)
            return

        def fill(row: int, into: np.ndarray) -> None:
            _read_bytes(descriptor, offset + row * self._row_bytes, into)

        self._fill_ranges(fill, ranges, out, _RAW_RANGES_PER_SLAB, _RAW_WINDOW_BYTES)

    def _read_through_library(self, file: Descriptor, ranges: _Ranges, out: np.ndarray) -> None:
        with hdf5.opened(file.path) as opened:
            hdf5.locate(opened, self.dataset)  # a virtual dataset's sources may have gone since
            dataset = opened[self.dataset]
            if read_deflated(
                dataset, (self.chunk_map.files.opening, file.path, *file.stamp, self.dataset), ranges, out
            ):
                return

            def fill(row: int, into: np.ndarray) -> None:
                dataset.read_direct(into, np.s_[row : row + len(into)])

            # A window of whole blocks, so that none is decompressed twice, or for nothing.
            block = (dataset.chunks[0] * self._row_bytes if dataset.chunks else 0) or _LIBRARY_WINDOW_BYTES
            self._fill_ranges(fill, ranges, out, 1, block * max(_RAW_WINDOW_BYTES // block, 1))

    def _fill_ranges(
        self, fill: _Fill, ranges: _Ranges, out: np.ndarray, few: int, window_bytes: int
    ) -> None:
        if len(ranges) <= few:
            for start, count, target in ranges.tolist():
                fill(start, out[target : target + count])
            return
        window = max(1, window_bytes // max(self._row_bytes, 1))
        # A range longer than a window stands alone, so that a slab is never large.
        windows = np.where(ranges[:, 1] > window, -1 - np.arange(len(ranges)), ranges[:, 0] // window)
        for first, last in _equal_runs(windows):
            if last - first <= few:
                self._fill_ranges(fill, ranges[first:last], out, few, window_bytes)
                continue
            starts, counts, targets = ranges[first:last].T
            low = int(starts[0])
            slab = self.allocate(int((starts + counts).max()) - low)
            fill(low, slab)
            out[expand(targets, counts)] = slab.take(expand(starts - low, counts), axis=0)

    def checked_offset(self, part: int) -> int:
        """Checks that a part's file belongs with the others, and returns the offset as in DatasetLayout."""
        chunk_map = self.chunk_map
        file = chunk_map.files[int(chunk_map.numbers[part])]
        place = file.place(self.dataset)
        check_facts(file, chunk_map.shared_facts)
        if place is None:
            raise DataError(
                f"{file.path} has no {self.dataset}, though other chunks do. "
                "Was it downloaded with fewer fields? Download it again with this one."
            )
        shape = [int(chunk_map.starts[part + 1] - chunk_map.starts[part]), *self.row_shape]
        if place.shape != shape:
            raise DataError(
                f"{file.path} has {self.dataset} of shape {tuple(place.shape)}, but {chunk_map.counted_by} "
                f"imply {tuple(shape)}. One of them is from another output: run `simlab check`."
            )
        if place.dtype != self.dtype.str and not np.can_cast(place.dtype, self.dtype):
            raise DataError(
                f"{file.path} stores {self.dataset} as {np.dtype(place.dtype)}, but other chunks as "
                f"{self.dtype}. They are from different copies of the run: download them again."
            )
        return place.offset if place.dtype == self.dtype.str else -1


def _equal_runs(keys: np.ndarray) -> list[tuple[int, int]]:
    edges = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist(), len(keys)]
    return list(zip(edges, edges[1:], strict=False))  # noqa: RUF007


def _read_bytes(file: Descriptor, offset: int, out: Any) -> None:
    try:
        done = os.preadv(file.number, [out], offset)
        # One call returns at most 2 GB.
        while done < out.nbytes:
            count = os.preadv(file.number, [out.reshape(-1).view(np.uint8)[done:]], offset + done)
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
    return FileColumn(ChunkMap(files, np.array([number]), np.array([0, place.shape[0]])), dataset, place)
