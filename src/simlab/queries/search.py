"""Select subhalos by their fields, their hosts' fields, or their distance from a point."""

import operator
import re
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis.periodic import offsets_from
from simlab.errors import ArgumentError, FieldError
from simlab.formats.halos.finder import LEVELS, Level
from simlab.formats.remote.operations import served
from simlab.formats.table import Field, Table
from simlab.labels.arguments import in_units, integer, shown
from simlab.labels.ids import kind_named
from simlab.queries.catalog import Catalog
from simlab.queries.extras.supplement_list import published_fields
from simlab.queries.extras.supplement_lookup import measured_marker
from simlab.queries.extras.supplements import supplement_field
from simlab.queries.web_names import component, web_fields
from simlab.queries.zooms import halo_at, in_same_zoom
from simlab.runtime.limits import ensure_fits
from simlab.runtime.progress import working
from simlab.runtime.warning import warn
from simlab.storage.columns import BLOCK, Column, InMemory
from simlab.storage.rows import Rows
from simlab.storage.scans import map_blocks
from simlab.units.system import FieldInfo

_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "exact": operator.eq,
    "ne": operator.ne,
    "gt": operator.gt,
    "gte": operator.ge,
    "lt": operator.lt,
    "lte": operator.le,
}
_DIGITS = re.compile(r"\s*[0-9]{1,20}\s*")
# The rows in one block of a search. Their temporaries fit in the processor's cache.
_BLOCK = 2**18
_OPERATORS = (*_COMPARISONS, "in", "range")


class _Condition:
    def __init__(self, column: Column, factor: float | None, how: str, bounds: list[float]) -> None:
        self._column, self._factor, self._how, self._bounds = column, factor, how, bounds
        dtype = self._as_compared(np.zeros(0, column.dtype)).dtype
        self._allowed = _exactly(bounds if how == "in" else [], dtype)

    def _as_compared(self, values: np.ndarray) -> np.ndarray:
        if self._factor is not None:
            return values * np.float64(self._factor)
        # NumPy compares integers with a whole number of any size, but not booleans.
        return values.view(np.uint8) if values.dtype.kind == "b" else values

    def holds(self, rows: Rows) -> np.ndarray:
        values, bounds = self._as_compared(self._column.read(rows)), self._bounds
        with np.errstate(over="ignore"):
            if self._how == "in":
                return self._allows_any(values, values)
            if self._how == "range":
                return (values >= bounds[0]) & (values <= bounds[1])
            return _COMPARISONS[self._how](values, bounds[0])

    def _allows_any(self, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        if not len(allowed := self._allowed):
            return np.zeros(len(lows), bool)
        nearest = allowed.take(allowed.searchsorted(lows), mode="clip")
        return (lows <= nearest) & (nearest <= highs)

    def possible_rows(self) -> Rows | None:
        """The rows that may match, if the index has the minimum and maximum of each file."""
        how, bounds = self._how, self._bounds
        if how == "ne" or (known := self._column.bounds()) is None:
            return None
        lows, highs = self._as_compared(known.lows), self._as_compared(known.highs)
        with np.errstate(over="ignore"):
            if how == "in":
                possible = self._allows_any(lows, highs)
            elif how in ("exact", "range"):
                possible = (highs >= bounds[0]) & (lows <= bounds[-1])
            else:
                possible = _COMPARISONS[how](highs if how.startswith("gt") else lows, bounds[0])
        runs = Rows.where(possible)
        starts = known.edges[runs.starts]
        return Rows(starts, known.edges[runs.starts + runs.counts] - starts)


def _exactly(numbers: list[float], dtype: np.dtype) -> np.ndarray:
    """The numbers that this dtype can equal, sorted: IDs exactly, and floats in the dtype's precision."""
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        numbers = [int(n) for n in numbers if limits.min <= n <= limits.max and n == int(n)]
    with np.errstate(over="ignore"):
        return np.sort(np.array(numbers, dtype))


def search(catalog: Catalog, level: Level, conditions: Mapping[str, Any]) -> xr.Dataset:
    table, added = _searched(catalog, level, conditions)
    try:
        if catalog.output.run.address:
            rows = _found_on_server(catalog, level, conditions)
        else:
            rows = _found(catalog, level, conditions, table, added)
    except FieldError:
        _explain_published(catalog, level, table, conditions)
        raise
    return catalog.dataset(level, table, rows)


def _explain_published(catalog: Catalog, level: Level, table: Table, keys: Iterable[str]) -> None:
    """Raise a better error if a condition names a published column without its table."""
    web = web_fields(table, catalog.output.header) if level == "subhalo" else {}
    known = table.adding(web).fields
    unknown = {name: key for key in keys if (name := key.partition("__")[0]) not in known}
    for field in published_fields(catalog.output):
        prefix, _, name = field.partition("/")
        if name in unknown:
            raise FieldError(
                f"{name} is a column of the published table {prefix}. To search by it, add the table's name: "
                f'search(**{{"{prefix}/{unknown[name]}": ...}}).'
            ) from None


def _searched(catalog: Catalog, level: Level, conditions: Mapping[str, Any]) -> tuple[Table, list[str]]:
    """The catalog with the supplements' fields that are named, and their names."""
    table, added = catalog.with_hosts() if level == "subhalo" else catalog.whole(level), []
    for name in (key.partition("__")[0] for key in conditions):
        if "/" in name and name not in table.fields and (field := supplement_field(catalog, level, name)):
            table = table.adding({name: field})
            added.append(name)
    return table, added


@served("search", "files")
def _found_on_server(catalog: Catalog, level: Level, conditions: Mapping[str, Any]) -> Rows:
    return _found(catalog, level, conditions, *_searched(catalog, level, conditions))


def _found(
    catalog: Catalog, level: Level, conditions: Mapping[str, Any], table: Table, added: list[str]
) -> Rows:
    markers: dict[str, Field | None] = {}
    for name in added:
        # An object that was never measured has false or -1 there, which must not match as a value.
        if (marker := measured_marker(catalog, name)) and not (
            name.endswith("/failed") and conditions.get(name)
        ):
            markers[marker] = supplement_field(catalog, level, marker)
    tested = table.adding({marker: field for marker, field in markers.items() if field})
    tests = [*dict.fromkeys(markers, True).items(), *conditions.items()]
    return matching_rows(catalog, tested, tests, level)


def matching_rows(
    catalog: Catalog, table: Table, conditions: Iterable[tuple[str, Any]], level: Level = "subhalo"
) -> Rows:
    tests = [_condition(catalog, level, table, key, bound) for key, bound in conditions]
    rows = table.readable()
    for test in tests:
        if (possible := test.possible_rows()) is not None:
            rows = rows.within(possible)
    if not tests:
        return rows
    return Rows.joined(map_blocks(partial(_passing, tests), rows, "Searching", _BLOCK, local=True))


def _passing(tests: list[_Condition], rows: Rows) -> Rows:
    for test in tests:
        rows = rows.take(Rows.where(test.holds(rows)))
    return rows


def _condition(catalog: Catalog, level: Level, table: Table, key: str, bound: Any) -> _Condition:
    name, *parts = key.split("__")
    how = parts.pop() if parts and parts[-1] in _OPERATORS else "exact"
    header = catalog.output.header
    field = table.fields.get(name)
    physical = catalog.units == "physical" and field is not None and field.info.physical_units is not None
    if field is None:
        web = web_fields(table, header) if level == "subhalo" else {}
        if name not in web:
            raise catalog.no_such_field(level, name, table.adding(web))
        field = web[name]
        if catalog.units == "physical" and not field.info.is_physical and _has_bare_number(bound):
            warn(
                f"{name} is a name of the web API, so a plain number is in {field.info.units} even in a physical "
                f'run. Give it a unit, such as "... {field.info.physical_units}".'
            )
    elif (kind := kind_named(name)) in LEVELS:
        catalog.check_meaning(kind, bound)
    column, info = _scalar(field, name, parts, key)
    # Compare exactly the numbers that the user sees, so that rounding cannot move a row across a bound.
    factor = header.physical_factor(info) if physical and not info.is_physical else None
    number = partial(_number, info.as_physical() if physical else info, catalog, key)
    if how in ("in", "range"):
        bound = list(bound) if how == "in" and isinstance(bound, Set) else bound
        if (
            isinstance(bound, str)
            or np.ndim(np.asarray(bound, object)) != 1
            or (how == "range" and len(bound) != 2)
        ):
            raise ArgumentError(
                f"{key} needs {'a pair (low, high)' if how == 'range' else 'a list'}, not {bound!r}."
            )
        bounds = [number(item) for item in bound]
    else:
        bounds = [number(bound)]
    return _Condition(column, factor, how, bounds)


def _has_bare_number(bound: Any) -> bool:
    """Other than zero, which is the same in any unit."""
    if isinstance(bound, list | tuple | Set) or (type(bound) is np.ndarray and bound.ndim):
        return any(map(_has_bare_number, bound))
    return isinstance(bound, Real) and bool(bound)


def _scalar(field: Field, name: str, parts: list[str], key: str) -> Field:
    shape = field.column.row_shape
    labels = field.info.component_labels
    if shape != (len(labels),):
        labels = tuple(map(str, range(shape[0]))) if len(shape) == 1 else ()
    if not shape and not parts:
        return field
    if (label := "__".join(parts)) in labels:
        return component(field, labels.index(label))
    if shape:
        raise ArgumentError(
            f"{key}: {name} has components. Name one, as in {name}__COMPONENT__gt: {', '.join(labels)}."
        )
    raise ArgumentError(
        f"{key}: {'__'.join(parts)!r} is not a known comparison. Use one of {', '.join(_OPERATORS)}."
    )


def _number(info: FieldInfo, catalog: Catalog, key: str, bound: Any) -> float:
    if isinstance(bound, xr.DataArray) and bound.ndim == 0 and bound.dtype.kind in "biu":
        bound = bound.item()
    if isinstance(bound, int | np.integer | np.bool_) or (
        isinstance(bound, str) and _DIGITS.fullmatch(bound)
    ):
        return min(max(int(bound), -(10**300)), 10**300)  # exact, even above 2**53
    value = in_units(bound, info, catalog.output.header.scale_factor, catalog.output.header.h, key)
    if value.ndim or np.isnan(value):
        raise ArgumentError(f"{key} needs one number, not {shown(bound)}.")
    return float(value)


def by_distance(catalog: Catalog, center: Any, count: int | None = None, radius: Any = None) -> xr.Dataset:
    rows, distances = _nearest(catalog, center, count, radius)
    info = replace(catalog.output.header.length, description="Distance from the point")
    return catalog.dataset(
        "subhalo", catalog.with_hosts(), rows, {"Distance": Field(InMemory(distances), info)}
    )


@served("nearest", "files")
@working("Measuring distances")
def _nearest(catalog: Catalog, center: Any, count: int | None, radius: Any) -> tuple[Rows, np.ndarray]:
    table = catalog.with_hosts()
    point = catalog.conversion.code_point(center)
    box, readable = catalog.output.period, table.readable()
    ensure_fits(20 * readable.total, f"Measuring the distances of {readable.total:,} subhalos", "")
    distances = np.empty(readable.total)
    for start, rows in zip(range(0, readable.total, BLOCK), readable.blocks(BLOCK), strict=True):
        offsets = offsets_from(catalog.values("subhalo", "SubhaloPos", rows), point, box)
        distances[start : start + BLOCK] = np.linalg.norm(offsets, axis=1)
    if catalog.output.joins_zooms and len(distances):
        distances[~in_same_zoom(catalog, halo_at(catalog, point))] = np.inf
    if count is None:
        reach = float(catalog.conversion.code_size(radius, "radius"))
    elif (count := integer(count, "count")) < 1:
        raise ArgumentError(f"count must be at least 1, not {count}.")
    else:
        reach = np.partition(distances, count - 1)[count - 1] if count < len(distances) else np.inf
    near = np.flatnonzero((distances <= reach) & np.isfinite(distances))
    near = near[distances[near].argsort(kind="stable")][:count]
    return readable.take(Rows.of(near)), distances[near]
