"""Columns: arrays that are read by row, and only when asked. All of them pickle."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from simlab.runtime import batching
from simlab.runtime.limits import ensure_fits
from simlab.storage.rows import Rows, cut, starts_of

# Rows handled at once by anything that must work in bounded memory: 25 MB of coordinates.
BLOCK = 2**20
# Where at least one row in this many is wanted, all are read.
_DENSE = 4


class Bounds(NamedTuple):
    """All values of the rows `edges[i] : edges[i + 1]` are NaN or lie from `lows[i]` to `highs[i]`."""

    edges: np.ndarray
    lows: np.ndarray
    highs: np.ndarray


class Column(ABC):
    __slots__ = ("dtype", "length", "row_shape")

    def __init__(self, length: int, dtype: DTypeLike, row_shape: tuple[int, ...] = ()) -> None:
        self.length = length
        self.dtype = np.dtype(dtype)
        self.row_shape = row_shape

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * math.prod(self.row_shape)

    @abstractmethod
    def read(self, rows: Rows) -> np.ndarray:
        """A new array of these rows, which must all lie within the column."""

    def bounds(self) -> Bounds | None:
        """The bounds, if they are known without reading. They let a search skip most rows."""
        return None

    def read_all(self) -> np.ndarray:
        return self.read(Rows.span(0, self.length))

    def read_in_blocks(self, rows: Rows, size: int) -> np.ndarray:
        """For a `read` that handles only `size` rows at once."""
        values = self.allocate(rows.total)
        for number, block in enumerate(rows.blocks(size)):
            values[number * size : (number + 1) * size] = self.read(block)
        return values

    def allocate(self, count: int, name: str = "a field") -> np.ndarray:
        ensure_fits(count * self.row_bytes, f"Reading {count:,} rows of {name}")
        return np.empty((count, *self.row_shape), self.dtype)


class InMemory(Column):
    __slots__ = ("values",)

    def __init__(self, values: np.ndarray) -> None:
        super().__init__(len(values), values.dtype, values.shape[1:])
        self.values = values

    def read(self, rows: Rows) -> np.ndarray:
        if len(rows.starts) == 1:
            return self.values[rows.starts[0] : rows.starts[0] + rows.total].copy()
        return self.values[rows.numbers()]


class Constant(Column):
    __slots__ = ("value",)

    def __init__(self, length: int, value: float, dtype: DTypeLike, row_shape: tuple[int, ...] = ()) -> None:
        super().__init__(length, dtype, row_shape)
        self.value = value

    def read(self, rows: Rows) -> np.ndarray:
        values = self.allocate(rows.total)
        values.fill(self.value)
        return values


class RowNumbers(Column):
    __slots__ = ()

    def __init__(self, length: int) -> None:
        super().__init__(length, np.int64)

    def read(self, rows: Rows) -> np.ndarray:
        return rows.numbers().copy()


class Repeated(Column):
    """Each of `values`, as many times over as `counts` says."""

    __slots__ = ("starts", "values")

    def __init__(self, values: np.ndarray, counts: np.ndarray) -> None:
        self.values = values
        self.starts = starts_of(counts)
        super().__init__(int(self.starts[-1]), values.dtype)

    def read(self, rows: Rows) -> np.ndarray:
        ensure_fits(rows.total * self.dtype.itemsize, f"Labelling {rows.total:,} rows")
        runs, _, counts = cut(rows.starts, rows.counts, self.starts)
        return np.repeat(self.values[runs], counts)


class Selected(Column):
    __slots__ = ("rows", "source")

    def __init__(self, source: Column, rows: Rows) -> None:
        self.length, self.dtype, self.row_shape = rows.total, source.dtype, source.row_shape
        self.source = source
        self.rows = rows

    def read(self, rows: Rows) -> np.ndarray:
        return self.source.read(self.rows.take(rows))


class Computed(Column):
    """A row-by-row function of other columns. The function may overwrite its arguments."""

    __slots__ = ("function", "inputs")

    def __init__(
        self,
        function: Callable[..., np.ndarray],
        inputs: Sequence[Column],
        dtype: DTypeLike,
        row_shape: tuple[int, ...] = (),
    ) -> None:
        super().__init__(inputs[0].length, dtype, row_shape)
        self.function = function
        self.inputs = inputs

    def read(self, rows: Rows) -> np.ndarray:
        if rows.total <= BLOCK:
            if batching.in_use:
                inputs = batching.run_batched([partial(column.read, rows) for column in self.inputs])
            else:
                inputs = [column.read(rows) for column in self.inputs]
            return np.asarray(self.function(*inputs), self.dtype)
        return self.read_in_blocks(rows, BLOCK)


class Component(Column):
    """One of the values in each row of `source`."""

    __slots__ = ("number", "source")

    def __init__(self, source: Column, number: int) -> None:
        super().__init__(source.length, source.dtype)
        self.source, self.number = source, number

    def bounds(self) -> Bounds | None:
        found = self.source.bounds()
        return found and Bounds(found.edges, found.lows[:, self.number], found.highs[:, self.number])

    def read(self, rows: Rows) -> np.ndarray:
        return Computed(lambda values: values[:, self.number], [self.source], self.dtype).read(rows)


def gap_value(dtype: np.dtype) -> float:
    return {"f": np.nan, "i": -1}.get(dtype.kind, 0)


def with_gaps(dtype: np.dtype) -> np.dtype:
    """A type that holds the same integers exactly, and -1."""
    return np.dtype(np.int64) if dtype.kind == "u" else dtype


class LookedUp(Column):
    """The rows of `source` that `pointers` name. Where it says -1, or a row is not `present`: NaN, -1 or false."""

    __slots__ = ("pointers", "present", "source")

    def __init__(self, source: Column, pointers: Column, present: Rows | None = None) -> None:
        super().__init__(pointers.length, with_gaps(source.dtype), source.row_shape)
        self.source = source
        self.pointers = pointers
        self.present = present

    def bounds(self) -> Bounds | None:
        # Only NaN can stand for a gap without being within the bounds.
        source = self.source.bounds() if self.dtype.kind == "f" else None
        if source is None or (pointers := self.pointers.bounds()) is None:
            return None
        first, last = (
            (source.edges.searchsorted(ends.astype(np.int64), "right") - 1).clip(0, len(source.lows) - 1)
            for ends in (pointers.lows, pointers.highs)
        )
        # reduceat gives a result for each pair. Every second pair runs from `first` to just before `last`.
        spans = np.column_stack([first, last]).ravel()
        lows = np.fmin(np.fmin.reduceat(source.lows, spans)[::2], source.lows[last])
        highs = np.fmax(np.fmax.reduceat(source.highs, spans)[::2], source.highs[last])
        return Bounds(pointers.edges, lows, highs)

    def read(self, rows: Rows) -> np.ndarray:
        if rows.total <= BLOCK:
            return self._looked_up(self.pointers.read(rows).astype(np.int64, copy=False))
        return self.read_in_blocks(rows, BLOCK)

    def _looked_up(self, pointers: np.ndarray) -> np.ndarray:
        if len(pointers) and self.present is None:
            low, high = int(pointers.min()), int(pointers.max())
            # Neighbours mostly point to neighbours, and then nothing need be sorted.
            if low >= 0 and high < min(self.source.length, low + _DENSE * len(pointers)):
                pointers -= low
                span = self.source.read(Rows.span(low, high + 1))
                return span.take(pointers, axis=0).astype(self.dtype, copy=False)
        values = self.allocate(len(pointers))
        found = (pointers >= 0) & (pointers < self.source.length)
        if self.present is not None:
            found &= self.present.holds(pointers)
        values[~found] = gap_value(self.dtype)
        distinct, order = np.unique(pointers[found], return_inverse=True)
        values[found] = self.source.read(Rows.of(distinct))[order]
        return values
