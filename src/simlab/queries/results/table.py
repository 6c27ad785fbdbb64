"""Gathering the rows of a measurement, which come in any order, into one Dataset."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simlab.errors import ArgumentError
from simlab.formats.halos.finder import Level
from simlab.formats.header import Header
from simlab.labels.ids import MEANING
from simlab.labels.variables import dataset_of, labelled_variable, scalar_epoch
from simlab.queries.catalog import Catalog
from simlab.queries.results.rows import Row, Value, same, value_of
from simlab.runtime.limits import ensure_fits
from simlab.units.system import FieldInfo

OWN = ("failed", "error", "ScaleFactor")
_FAILED = FieldInfo.fixed("Whether the measurement failed")
# An attribute of counts and masks: what they hold in the rows that failed, where they cannot hold NaN.
IF_FAILED = "if_failed"
# The ending of a dimension whose labels differ from one object to the next.
_BIN = "_bin"


def _is_placeholder(value: Value) -> bool:
    """Whether it is NaN or zero without a unit, as functions return for an empty galaxy. That fits any unit."""
    data = value.data
    return value.info is None and data.dtype.kind in "iuf" and not np.nan_to_num(data).any()


def _common_dtype(one: np.ndarray, other: np.ndarray) -> np.dtype:
    dtype = np.result_type(one, other)
    if dtype.kind == "f" and {one.dtype.kind, other.dtype.kind} == {"i", "u"}:
        # As floats, IDs would lose their last digits.
        signed, unsigned = (one, other) if one.dtype.kind == "i" else (other, one)
        if unsigned.max(initial=0) < 2**63:
            return np.dtype(np.int64)
        if signed.min(initial=0) < -1:
            raise ArgumentError("Whole numbers below -1 and above 2**63 do not fit in one column.")
        return np.dtype(np.uint64)
    return dtype


def gap_for(dtype: np.dtype) -> Any:
    """In an unsigned 64-bit ID, -1 is the largest number."""
    return {"f": np.nan, "c": np.nan, "i": -1, "u": 2**64 - 1, "O": ""}.get(dtype.kind, False)


class _Column:
    """`like` is the first value that was not a placeholder. Arrays of different lengths are padded."""

    def __init__(self, name: str, length: int, like: Value) -> None:
        self.name, self.like, self.is_settled = name, like, False
        self.data = np.zeros((length, *[0] * len(like.dims)), like.data.dtype)
        self.known = np.zeros(self.data.shape, bool)

    def fitted(self, value: Value, header: Header) -> Value | None:
        """The value in the column's unit, or None if it is missing. Raises an error if it does not fit."""
        like, info = self.like, value.info
        if not self.is_settled:
            return value
        is_alike = value.dims == like.dims and (value.data.dtype == object) == (like.data.dtype == object)
        if _is_placeholder(value):
            return value._replace(info=like.info) if is_alike and not np.isnan(value.data).all() else None
        if not is_alike:
            raise ArgumentError(f"{self.name} is {_kind(value)} here, and {_kind(like)} for other objects.")
        if _units(value) == _units(like):
            return value
        if info and like.info and info.physical_units and info.physical_units == like.info.physical_units:
            factor = header.physical_factor(info) / header.physical_factor(like.info)
            return value._replace(data=value.data * np.float64(factor), info=like.info)
        raise ArgumentError(
            f"The unit of {self.name} is {_units(value)} here, and {_units(like)} for other objects."
        )

    def put(self, rows: np.ndarray, value: Value) -> None:
        """`value` has a first axis for the rows."""
        data = value.data
        if not self.is_settled and not _is_placeholder(value):
            if value.dims != self.like.dims or data.dtype == object or not self.known.any():
                self.data = np.zeros((len(self.data), *[0] * len(value.dims)), data.dtype)
                self.known = np.zeros(self.data.shape, bool)
            self.like, self.is_settled = value._replace(data=data[:0]), True
        elif not self.is_settled and (value.dims != self.like.dims or np.isnan(data).all()):
            if value.dims == self.like.dims:
                self._widen(data.shape[1:])
            return
        elif value.meaning != self.like.meaning and not _is_placeholder(value._replace(info=None)):
            self.like = self.like._replace(meaning=None)
        if data.dtype != self.data.dtype:
            dtype = _common_dtype(self.data, data) if self.known.any() else data.dtype
            self.data = self.data.astype(dtype, copy=False)
        self._widen(data.shape[1:])
        place: Any = (rows, *map(slice, data.shape[1:]))
        self.data[place], self.known[place] = data, True

    def _widen(self, row_shape: tuple[int, ...]) -> None:
        shape = (len(self.data), *map(max, row_shape, self.data.shape[1:]))
        if shape != self.data.shape:
            size = int(np.prod(shape)) * (2 * self.data.itemsize + 1)
            ensure_fits(size, f"A table of {self.name}", "Return smaller arrays, or measure fewer objects.")
            more = [(0, new - old) for new, old in zip(shape, self.data.shape, strict=True)]
            self.data, self.known = np.pad(self.data, more), np.pad(self.known, more)

    def values(self, rows: np.ndarray, sizes: Mapping[str, int], succeeded: np.ndarray) -> np.ndarray:
        self._widen(tuple(sizes[dim] for dim in self.like.dims))
        data = self.data[rows]
        is_count = data.dtype.kind in "biu" and not self.like.meaning
        if is_count and not self.known[succeeded].all() and np.abs(self.data.astype(float)).max() < 2**53:
            data = data.astype(np.float64)  # in a row that has not failed, -1 would look like a value
        elif data.dtype.kind == "u" and data.itemsize < 8:
            data = data.astype(np.int64)
        data[~self.known[rows]] = gap_for(data.dtype)
        return data


def _kind(value: Value) -> str:
    return ("text" if value.data.dtype == object else "numbers") + f" over ({', '.join(value.dims)})"


def _units(value: Value) -> str:
    return value.info.units if value.info else "unknown"


class Measurements:
    """A row for each of `ids`, which rise."""

    def __init__(self, catalog: Catalog, level: Level, ids: np.ndarray) -> None:
        self.catalog, self.level, self.ids = catalog, level, ids
        self.succeeded = np.zeros(len(ids), bool)
        self.tried = np.zeros(len(ids), bool)
        self._errors = np.full(len(ids), "", object)
        self._columns: dict[str, _Column] = {}

    def fail(self, id: int, error: str) -> None:
        place = self.ids.searchsorted(id)
        self._errors[place], self.tried[place] = error, True

    def add(self, id: int, row: Row) -> None:
        place, header = self.ids.searchsorted([id]), self.catalog.output.header
        try:
            fitted = {
                name: self._columns[name].fitted(value, header) if name in self._columns else value
                for name, value in row.items()
            }
            for name, value in fitted.items():
                if value is not None:
                    self._put(name, place, value._replace(data=value.data[np.newaxis]))
        except ArgumentError as error:
            for column in self._columns.values():
                column.known[place] = False
            return self.fail(id, f"ArgumentError: {error}")
        self._errors[place], self.tried[place], self.succeeded[place] = "", True, True
        return None

    def _put(self, name: str, rows: np.ndarray, value: Value) -> None:
        if name not in self._columns:
            self._columns[name] = _Column(name, len(self.ids), value)
        self._columns[name].put(rows, value)

    def resume(self, earlier: xr.Dataset) -> None:
        """Take over the rows that succeeded in an earlier `dataset`."""
        earlier = earlier.isel({self.level: ~earlier["failed"].values})
        rows = self.ids.searchsorted(earlier[self.level].values)
        self.succeeded[rows] = self.tried[rows] = True
        plain = {f"{name}{_BIN}": name for name in earlier.coords}
        for name, variable in earlier.variables.items() if len(rows) else ():
            if name not in (*OWN, self.level):
                value = value_of(str(name), variable, name in earlier.coords)
                if self.level in value.dims:
                    data, dims = value.data, value.dims[1:]
                else:
                    data, dims = np.broadcast_to(value.data, (len(rows), *value.data.shape)), value.dims
                usual, info = _unstated(str(name), data.dtype), value.info
                if info and (info.description, info.units) == (usual.description, usual.units):
                    info = None
                dims = tuple(str(plain.get(dim, dim)) for dim in dims)
                self._put(str(name), rows, value._replace(dims=dims, data=data, info=info))

    def dataset(self, ids: np.ndarray, attrs: Mapping[str, Any]) -> xr.Dataset:
        rows, header, level = self.ids.searchsorted(ids), self.catalog.output.header, self.level
        sizes: dict[str, int] = {}
        for column in self._columns.values():
            for dim, size in zip(column.like.dims, column.data.shape[1:], strict=True):
                sizes[dim] = max(size, sizes.get(dim, 0))
        found, renamed = {}, {}
        for name, column in self._columns.items():
            data, dims = column.values(rows, sizes, self.succeeded), (level, *column.like.dims)
            if column.like.is_coordinate:
                given = data[column.known[rows].reshape(len(rows), -1 if data.size else 0).any(axis=1)]
                if len(given) and same(given, np.broadcast_to(given[0], given.shape)):
                    data, dims = given[0].astype(str if data.dtype == object else data.dtype), dims[1:]
            if name in sizes and dims != (name,):
                renamed[name] = f"{name}{_BIN}"
            found[name] = dims, data
        variables: dict[str, xr.Variable] = {}
        coords = {level: pd.Index(ids, name=level), "ScaleFactor": scalar_epoch(header.scale_factor)}
        for name, (dims, data) in found.items():
            like, dims = self._columns[name].like, tuple(renamed.get(dim, dim) for dim in dims)
            if data.dtype.kind in "OU":
                variable = xr.Variable(dims, data)
            else:
                variable = labelled_variable(dims, data, _described(name, like, dims, data), header.h)
            if like.meaning:
                variable.encoding[MEANING] = like.meaning
            elif data.dtype.kind in "bi" and level in dims and not self.succeeded[rows].all():
                variable.attrs[IF_FAILED] = int(gap_for(data.dtype))
            (coords if like.is_coordinate else variables)[name] = variable
        variables["failed"] = labelled_variable([level], ~self.succeeded[rows], _FAILED)
        variables["error"] = xr.Variable([level], self._errors[rows], {"long_name": "Why it failed"})
        return dataset_of(variables, coords, attrs, {level: self.catalog.output.catalog(level).length})


def _unstated(name: str, dtype: np.dtype) -> FieldInfo:
    """Counts and masks have no unit. Other bare numbers may have any."""
    return FieldInfo.fixed(name) if dtype.kind in "biu" else FieldInfo(name)


def _described(name: str, like: Value, dims: tuple[str, ...], data: np.ndarray) -> FieldInfo:
    info = like.info or _unstated(name, data.dtype)
    return info if info.components in (None, *dims[1:]) else replace(info, components=None, labels=None)
