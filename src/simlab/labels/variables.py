"""From a table of columns to a Dataset with dimensions, units and descriptions."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from simlab.errors import ArgumentError, FieldError, UnitError
from simlab.formats.table import Field, Table
from simlab.labels.chunking import Chunks, block_sizes
from simlab.labels.ids import mark_ids
from simlab.labels.lazy import assembled, dask_data, lazy_data, mapped_data, variable_of
from simlab.storage.rows import Rows
from simlab.units.system import COMPONENTS, FieldInfo

Units = Literal["code", "physical"]

# Keys in `encoding`: of a variable's Label, and of a Dataset's Origin.
LABEL = "simlab"
ORIGIN = "simlab_origin"

SCALE_FACTOR = FieldInfo.fixed("Scale factor")
REDSHIFT = FieldInfo.fixed("Redshift")
AGE = FieldInfo.fixed("Age of the universe", "Gyr")


class Label(NamedTuple):
    """A variable's unit. It is kept in `encoding`, which xarray drops in any operation, so it cannot go stale."""

    info: FieldInfo
    h: float | None


class Origin:
    """Marks a Dataset of particles or of a catalog, and can say why it lacks a field."""

    def __init__(self, why_missing: Callable[[str], FieldError | None] | None = None) -> None:
        self._why_missing = why_missing
        # For particles on a server: see measure/on_server.py.
        self.original: Any = None

    def explain(self, name: Any) -> None:
        """Raise a better error than xarray's, if there is one."""
        if self._why_missing and isinstance(name, str) and (error := self._why_missing(name)):
            raise MissingField(*error.args) from None

    def __deepcopy__(self, memo: object) -> "Origin":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Origin, ()


class MissingField(FieldError, AttributeError):
    """For `gas["Name"]` and `gas.Name` alike."""


def checked_units(units: str) -> Units:
    if units not in ("code", "physical"):
        raise ArgumentError(f'units must be "code" (as in the files) or "physical", not {units!r}.')
    return units  # type: ignore[return-value]


def label_of(variable: xr.Variable | xr.DataArray) -> Label | None:
    return variable.encoding.get(LABEL)


def labelled_variable(dims: Iterable[str], data: Any, info: FieldInfo, h: float | None = None) -> xr.Variable:
    attrs = {
        "long_name": info.description,
        "units": info.units,
        "a_exponent": info.a_exponent,
        "h_exponent": info.h_exponent,
    }
    return variable_of(tuple(dims), data, attrs, {LABEL: Label(info, h)})


def scalar_epoch(scale_factor: float) -> xr.Variable:
    """The ScaleFactor coordinate of one snapshot. It has no `units`, which xarray would put in every plot's title."""
    variable = labelled_variable((), np.array(scale_factor), SCALE_FACTOR)
    del variable.attrs["units"]
    return variable


def _scaled(
    factor: float, a_exponent: float, values: xr.Variable, a: xr.Variable | None = None
) -> xr.Variable:
    # In float64: a mass in Msun squared, or an energy, would overflow float32.
    if a is None:
        return values * np.float64(factor)
    # Wind has a negative "formation time", and a branch's gaps have no scale factor.
    a = a.astype(np.float64)
    return values * (factor * a.where(a > 0) ** a_exponent)


def physical_variable(name: object, variable: xr.Variable, others: Mapping[Any, xr.Variable]) -> xr.Variable:
    """A labelled variable without a and h, lazily. `others` has the ScaleFactor, per row or for all."""
    info, h = variable.encoding[LABEL]
    if info.is_physical or info.physical_units is None:
        return variable
    factor, inputs = info.factor_without_a(h), [variable]
    if info.a_exponent:
        epoch = info.epoch or "ScaleFactor"
        if epoch not in others or not set(others[epoch].dims) <= set(variable.dims):
            raise UnitError(
                f"{name} is in {info.units}, and the {epoch} that is needed to convert it is missing. Convert "
                'before dropping it, or open with units="physical" (a tree download needs run= too).'
            )
        if others[epoch].ndim:
            inputs.append(others[epoch])
        else:
            factor *= float(others[epoch].values) ** info.a_exponent
    data = mapped_data(functools.partial(_scaled, factor, info.a_exponent), str(name), *inputs)
    converted = labelled_variable(variable.dims, data, info.as_physical(), h)  # type: ignore[arg-type]
    converted.attrs = {
        **variable.attrs,
        **converted.attrs,
        "long_name": variable.attrs.get("long_name", name),
    }
    converted.encoding = {**variable.encoding, **converted.encoding}
    return converted


def dims_of(name: str, dim: str, row_shape: tuple[int, ...], info: FieldInfo) -> tuple[str, ...]:
    if info.components and row_shape == (len(info.component_labels),):
        return dim, info.components
    return dim, *(f"{name}_component{axis or ''}" for axis in range(len(row_shape)))


class Axis:
    """The labels of a dimension that many Datasets have. Making them takes as long as a small read does."""

    def __init__(self, dim: str, labels: np.ndarray) -> None:
        self.index = PandasIndex(pd.Index(labels, name=dim), dim, labels.dtype)
        self._variable = self.index.create_variables()[dim]

    def variable(self) -> xr.Variable:
        return self._variable.copy(deep=False)


@functools.cache
def _component_axis(dim: str, names: tuple[str, ...]) -> Axis:
    return Axis(dim, np.array(names))


def _labels_along(dim: str, variable: xr.Variable) -> tuple[str, ...]:
    label = label_of(variable)
    return label.info.component_labels if label and label.info.components == dim else COMPONENTS.get(dim, ())


def dataset_of(
    variables: Mapping[str, xr.Variable],
    coords: Mapping[str, Any],
    attrs: Mapping[str, Any],
    catalog_rows: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """A Dataset whose component dimensions have their labels. Coordinates may be variables, pandas indexes or axes.

    The variables are not copied, so they must not belong to another Dataset.
    """
    dims: dict[Any, xr.Variable] = {dim: variable for variable in variables.values() for dim in variable.dims}
    components = {
        dim: _component_axis(dim, labels)
        for dim, variable in dims.items()
        if dim not in coords and (labels := _labels_along(dim, variable))
    }
    indexes, every = {}, {}
    for name, value in {**coords, **components}.items():
        if isinstance(value, Axis):
            indexes[name], value = value.index, value.variable()
        elif isinstance(value, pd.Index):
            indexes[name] = PandasIndex(value if value.name == name else value.rename(name), name)
            value = indexes[name].create_variables()[name]
        elif name in dims:
            along = xr.Coordinates({name: value})
            indexes[name], value = along.xindexes[name], along.variables[name]  # type: ignore[assignment]
        every[name] = value
    mark_ids({**variables, **every}, attrs, catalog_rows or {})
    return assembled(variables, every, indexes, attrs)


def id_index(rows: Rows, name: str) -> pd.Index:
    """Row numbers as labels, taking no memory while they are consecutive."""
    if len(rows.starts) > 1:
        return pd.Index(rows.numbers(), name=name)
    start = int(rows.starts[0]) if rows.total else 0
    return pd.RangeIndex(start, start + rows.total, name=name)


def labelled(
    table: Table,
    dim: str,
    *,
    h: float | None,
    scale_factor: float,
    units: Units = "code",
    fields: Iterable[str] | None = None,
    coords: Mapping[str, Any] | None = None,
    attrs: Mapping[str, Any] | None = None,
    chunks: Chunks = None,
    catalog_rows: Mapping[str, int] | None = None,
    why_missing: Callable[[str], FieldError | None] | None = None,
) -> xr.Dataset:
    """A lazy Dataset over `dim`, at one epoch."""
    blocks = None if chunks is None else block_sizes(table, dim, chunks)

    def variable(name: str, field: Field) -> xr.Variable:
        column, info = field
        data = lazy_data(column, name, dim) if blocks is None else dask_data(column, blocks)
        return labelled_variable(dims_of(name, dim, column.row_shape, info), data, info, h)

    coords = {**(coords or {}), "ScaleFactor": scalar_epoch(scale_factor)}
    # A table makes a field anew each time that it is asked for one.
    chosen = {name: table.fields[name] for name in (table.fields if fields is None else fields)}
    variables = {name: variable(name, field) for name, field in chosen.items()}
    if units == "physical":
        epochs = {info.epoch for _, info in chosen.values() if info.epoch and info.epoch in table.fields}
        others = {**coords, **{name: variable(name, table.fields[name]) for name in epochs}}
        for name, value in variables.items():
            # A cutout may have a birth velocity without the birth time. The velocity then keeps its code units.
            if chosen[name].info.epoch in (None, *epochs):
                variables[name] = physical_variable(name, value, others)
    dataset = dataset_of(variables, coords, attrs or {}, catalog_rows)
    dataset.encoding = {ORIGIN: Origin(why_missing)}
    return dataset
