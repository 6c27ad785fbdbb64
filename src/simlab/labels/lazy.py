"""Lazy xarray variables, and Datasets of them. Only this module and `hooks` touch what is private in xarray.

Its private shortcuts save about a millisecond a Dataset, which is longer than a subhalo takes to read. Each has a
public fallback, for a version of xarray that has changed them.
"""

import functools
import math
import os
import sys
import weakref
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from simlab.runtime import batching
from simlab.runtime.limits import ensure_fits
from simlab.runtime.parallel import map_on_threads
from simlab.runtime.progress import show_dask_progress, working
from simlab.storage.columns import BLOCK, Column
from simlab.storage.rows import Rows

Key = tuple[Any, ...]

_PARTICLE_ADVICE = (
    "Select less first (a halo, a sphere, one component), or work block by block: particles(..., chunks={}), "
    "per_subhalo or per_halo."
)
_ROW_ADVICE = "Select fewer rows first with .isel(), or one component with .sel()."
# Up to this many bytes, consecutive rows are read straight into the result. That is the fastest way.
_LARGEST_SINGLE_READ = 2**28
_BLOCK_BYTES = 2**23
# An array of row numbers from this length on is held once for all the variables that it selects from.
_SHARED_FROM = 2**12


def _has_shortcuts() -> bool:
    try:
        variable = xr.Variable(("x",), np.zeros(1), {}, {}, fastpath=True)
        dataset = xr.Dataset._construct_direct({"a": variable}, set(), None, {"b": 1}, {})
        return variable._in_memory and variable._data.shape == (1,) and dataset.attrs == {"b": 1}
    except (AttributeError, TypeError):
        return False


_SHORTCUTS = _has_shortcuts()


def _read(column: Column, key: Key) -> np.ndarray:
    """Outer indexing: each part of the key, be it a number, a slice or an array, works on its own axis."""
    first, *others = key
    if isinstance(first, slice):
        start, stop, step = first.indices(column.length)
        rows = Rows.span(start, stop) if step == 1 else Rows.of(np.arange(start, stop, step))
    else:
        numbers = np.atleast_1d(first).astype(np.int64)
        if len(numbers) and not -column.length <= numbers.min() <= numbers.max() < column.length:
            raise IndexError(f"a row number is out of bounds for {column.length} rows")
        rows = Rows.of(np.where(numbers < 0, numbers + column.length, numbers))
    values = column.read(rows)
    for axis in range(len(others), 0, -1):
        values = values[(*[slice(None)] * axis, others[axis - 1])]
    return values if isinstance(first, slice) or np.ndim(first) else np.asarray(values[0])


def _chosen(part: Any, length: int) -> range | np.ndarray | None:
    """The positions that one part of a key selects. None for a single number, which drops its axis."""
    return range(length)[part] if isinstance(part, slice) else part if np.ndim(part) else None


def _as_key(rows: range | np.ndarray) -> slice | np.ndarray:
    if isinstance(rows, range):
        return slice(rows.start, None if rows.stop < 0 else rows.stop, rows.step)
    return rows


class _LazyArray(BackendArray):
    """Large reads go block by block into the result, so that they need little more memory than it takes."""

    __slots__ = ("dim", "dtype", "name", "shape")

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, name: str, dim: Any) -> None:
        self.shape, self.dtype, self.name, self.dim = shape, dtype, name, dim

    def read(self, key: Key) -> np.ndarray:
        raise NotImplementedError

    def is_direct(self, rows: range | np.ndarray, shape: tuple[int, ...]) -> bool:
        """Whether `read` needs no more memory than its result."""
        return False

    def __getitem__(self, key: Any) -> np.ndarray:
        if isinstance(key, tuple):  # a block, from Dask
            return self.read(key)
        if isinstance(key, indexing.VectorizedIndexer):
            return indexing.explicit_indexing_adapter(
                key, self.shape, indexing.IndexingSupport.OUTER, self._outer
            )
        return self._outer(key.tuple)

    def _outer(self, key: Key) -> np.ndarray:
        rows = _chosen(key[0], self.shape[0]) if key else None
        if rows is None or len(rows) <= BLOCK:
            return self.read(key)
        others = map(_chosen, key[1:], self.shape[1:])
        shape = (len(rows), *(len(part) for part in others if part is not None))
        size = math.prod(shape) * self.dtype.itemsize
        advice = _PARTICLE_ADVICE if self.dim == "particle" else _ROW_ADVICE
        ensure_fits(size, f"Reading {len(rows):,} rows of {self.name}", advice)
        if size <= _LARGEST_SINGLE_READ and self.is_direct(rows, shape):
            with working(f"Reading {self.name}"):
                return self.read(key)
        values, stored_row = np.empty(shape, self.dtype), math.prod(self.shape[1:]) * self.dtype.itemsize
        step = max(1, min(BLOCK // 2, _BLOCK_BYTES // max(stored_row, 1)))

        def fill(start: int) -> None:
            values[start : start + step] = self.read((_as_key(rows[start : start + step]), *key[1:]))

        starts = range(0, len(rows), step)
        list(map_on_threads(fill, starts, len(starts), f"Reading {self.name}"))
        return values


class _ColumnArray(_LazyArray):
    __slots__ = ("column",)

    def __init__(self, column: Column, name: str, dim: str | None) -> None:
        super().__init__((column.length, *column.row_shape), column.dtype, name, dim)
        self.column = column

    def read(self, key: Key) -> np.ndarray:
        return _read(self.column, key)

    def is_direct(self, rows: range | np.ndarray, shape: tuple[int, ...]) -> bool:
        return isinstance(rows, range) and rows.step == 1 and shape[1:] == self.shape[1:]


class _MappedArray(_LazyArray):
    __slots__ = ("dims", "function", "variables")

    def __init__(
        self, function: Callable[..., xr.Variable], variables: tuple[xr.Variable, ...], name: str, ndim: int
    ) -> None:
        self.function, self.variables, self.dims = function, variables, variables[0].dims[:ndim]
        super().__init__(variables[0].shape[:ndim], np.dtype(np.float64), name, next(iter(self.dims), None))

    def read(self, key: Key) -> np.ndarray:
        by_dimension = dict(zip(self.dims, key, strict=True))
        parts = [variable.isel(by_dimension, missing_dims="ignore") for variable in self.variables]
        if batching.in_use and len(parts) > 1:
            batching.run_batched([part.load for part in parts])
        return self.function(*parts).values


_row_numbers: weakref.WeakValueDictionary[Any, np.ndarray] = weakref.WeakValueDictionary()


def _shared(numbers: np.ndarray) -> np.ndarray:
    sketch = (len(numbers), numbers[:: len(numbers) // 64].tobytes())
    known = _row_numbers.get(sketch)
    if known is None or not (known is numbers or np.array_equal(known, numbers)):
        # A copy, because the user may change an array that they selected with.
        known = _row_numbers[sketch] = numbers.copy()
    return known


class _SharingArray(indexing.LazilyIndexedArray):
    """xarray gives each variable its own array of the selected rows, which makes 450 bytes a row of a catalog."""

    __slots__ = ()

    def __init__(self, array: Any, key: Any = None) -> None:
        if isinstance(key, indexing.OuterIndexer) and np.size(key.tuple[0]) >= _SHARED_FROM:
            key = indexing.OuterIndexer((_shared(key.tuple[0]), *key.tuple[1:]))
        super().__init__(array, key)


@functools.cache
def _whole_key(ndim: int) -> indexing.BasicIndexer:
    """Making this for each variable would take a tenth of the time of a search."""
    return indexing.BasicIndexer((slice(None),) * ndim)


def _lazily(array: _LazyArray) -> Any:
    # As in open_dataset: read once, and take a private copy when written to.
    indexed: Any = _SharingArray(array, _whole_key(len(array.shape)))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(indexed))


class _QuickVariable(xr.Variable):
    __slots__ = ()

    def load(self, **options: Any) -> Self:
        if not _SHORTCUTS:
            return super().load(**options)
        # Asking which sort of array this is takes xarray nearly as long as a small read does.
        data: Any = self._data
        if type(data) is indexing.MemoryCachedArray:
            self._data = data = data.get_duck_array()
        return self if type(data) is np.ndarray else super().load(**options)


def variable_of(
    dims: tuple[str, ...], data: Any, attrs: dict[str, Any], encoding: dict[str, Any]
) -> xr.Variable:
    if not _SHORTCUTS:
        return _QuickVariable(dims, data, attrs, encoding)
    # xarray's check of the data imports dask.array, which doubles the time to a first result.
    plain = type(data) is indexing.MemoryCachedArray or (
        type(data) is np.ndarray and data.dtype.kind in "biuf"
    )
    return _QuickVariable(dims, data, attrs, encoding, fastpath=plain)


def unit_held_by(variable: xr.Variable) -> Any:
    """The unit of the astropy Quantity in a variable, or None. It reads nothing."""
    data = getattr(variable, "_data", None)
    return getattr(getattr(data, "_meta", data), "unit", None)  # Dask keeps an example of its blocks


def is_loaded(variable: xr.Variable) -> bool:
    return variable._in_memory if _SHORTCUTS else True


def source_of(variable: xr.Variable) -> Any:
    """What a variable that nobody has read or written reads from. Its copies give the same object. Else None."""
    if variable.chunks is not None:
        return sys.intern(variable.data.name)
    source = getattr(getattr(variable, "_data", None), "array", None)
    return source if isinstance(source, indexing.CopyOnWriteArray) and not source._copied else None


def values_at_source(source: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    """Read the values of a `source_of` again. None unless they have this shape and have not been changed."""
    usable = isinstance(source, indexing.CopyOnWriteArray) and not source._copied and source.shape == shape
    return source.get_duck_array() if usable else None


def assembled(
    variables: Mapping[str, xr.Variable],
    coords: Mapping[str, xr.Variable],
    indexes: Mapping[str, xr.Index],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """A faster xr.Dataset(...), without its copying and alignment. Sizes are still checked."""
    if both := variables.keys() & coords.keys():
        raise ValueError(f"{both} are both variables and coordinates")
    if not _SHORTCUTS:
        return xr.Dataset(variables, xr.Coordinates(coords, indexes), attrs)
    return xr.Dataset._construct_direct(
        {**variables, **coords}, set(coords), None, dict(attrs), dict(indexes)
    )


def lazy_data(column: Column, name: str = "a field", dim: str | None = None) -> Any:
    """`name` and `dim` are for messages."""
    return _lazily(_ColumnArray(column, name, dim))


def dask_data(column: Column, blocks: tuple[int, ...]) -> Any:
    import dask.array

    show_dask_progress()
    array = _ColumnArray(column, "a field", None)
    return dask.array.from_array(
        array,
        chunks=(blocks, *((width,) for width in column.row_shape)),
        name=f"simlab-{os.urandom(16).hex()}",
        meta=np.empty((0,) * len(array.shape), array.dtype),
    )


def mapped_data(
    function: Callable[..., xr.Variable], name: str, *variables: xr.Variable, ndim: int | None = None
) -> Any:
    """The float64 data of function(*variables), over the first one's `ndim` dimensions and as lazy as it is."""
    first = variables[0]
    # Asking for the chunks is slow, and data that is read from a file has none.
    from_file = _SHORTCUTS and type(first._data) is indexing.MemoryCachedArray
    if (_SHORTCUTS and first._in_memory) or (not from_file and first.chunks is not None):
        return function(*variables).data
    return _lazily(_MappedArray(function, variables, name, ndim or first.ndim))
