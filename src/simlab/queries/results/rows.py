"""What a user's function returned for one object, as plain arrays that know their units."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from simlab.errors import ArgumentError
from simlab.labels.ids import Meaning, meaning_of
from simlab.labels.quantities import has_user_units, info_for, plain_variable
from simlab.labels.saving.writer import is_text
from simlab.labels.variables import label_of, physical_variable
from simlab.units.system import FieldInfo


class Value(NamedTuple):
    dims: tuple[str, ...]
    data: np.ndarray
    # None for numbers that came with no unit.
    info: FieldInfo | None
    meaning: Meaning | None = None
    is_coordinate: bool = False


Row = dict[str, Value]


def value_of(name: str, variable: xr.Variable, is_coordinate: bool = False) -> Value:
    variable = plain_variable(variable, name)
    info = label.info if (label := label_of(variable)) else None
    if info is None and has_user_units(variable):
        info = info_for(str(variable.attrs["units"]), str(variable.attrs.get("long_name", name)))
    dims: Any = variable.dims
    if variable.dtype.kind in "UT":
        return Value(dims, variable.values.astype(object), None, None, is_coordinate)
    return Value(dims, variable.values, info, meaning_of(variable), is_coordinate)


def _as_variable(name: str, item: Any) -> xr.Variable:
    if isinstance(item, list | tuple) and item and all(hasattr(each, "unit") for each in item):
        item = type(item[0])(item)
    elif isinstance(item, list | tuple) and any(
        hasattr(each, "unit") or hasattr(each, "dims") for each in item
    ):
        raise ArgumentError(
            f"{name} is a list of labelled values. Give each a key, or join them with xr.concat."
        )
    unit, array = getattr(item, "unit", None), np.asarray(item)
    if np.ma.is_masked(item):
        array = np.where(np.ma.getmaskarray(item), np.nan, array)
    array = array if unit is None else array * unit  # an astropy column has a unit, and is no Quantity
    return xr.Variable([f"{name}_component{axis or ''}" for axis in range(array.ndim)], array)


def _checked(name: str, variable: xr.Variable, item: Any) -> xr.Variable:
    try:
        is_text(name, variable)
    except ArgumentError:
        raise ArgumentError(
            f"{name} is of type {type(item).__name__}, which a table cannot hold. Return numbers of up to 64 bits, "
            "text, Quantities or arrays."
        ) from None
    return variable


def _of_array(name: str, array: xr.DataArray, scale_factor: float) -> Iterator[tuple[str, Value]]:
    coords = array.coords.variables
    epoch = coords.get("ScaleFactor")
    # The table has one scale factor, so values from another time must not need theirs.
    is_elsewhere = epoch is not None and (epoch.ndim or float(epoch.values) != scale_factor)
    along = {str(key): variable for key, variable in coords.items() if variable.ndim and key != "ScaleFactor"}
    for key, variable in [(name, array.variable), *along.items()]:
        if (label := label_of(variable)) and (is_elsewhere or label.info.epoch):
            variable = physical_variable(key, variable, coords)
        yield key, value_of(key, _checked(key, variable, array), is_coordinate=key in along)


def _by_name(returned: Any) -> Any:
    """As a dict, if its items have names that an array would lose."""
    if isinstance(returned, tuple) and hasattr(returned, "_asdict"):
        return returned._asdict()
    if isinstance(returned, pd.DataFrame) or (
        isinstance(returned, pd.Series) and returned.index.inferred_type == "string"
    ):
        return dict(returned.items())
    return returned


def _values_of(name: str, returned: Any, scale_factor: float) -> Row:
    """Of one item, which may itself be a dict or a Dataset."""
    if isinstance(returned := _by_name(returned), Mapping):
        return _joined({f"{name}_{key}": item for key, item in returned.items()}, scale_factor)
    if isinstance(returned, xr.DataArray):
        return dict(_of_array(name, returned, scale_factor))
    if returned is None:
        return {}
    return {name: value_of(name, _checked(name, _as_variable(name, returned), returned))}


def _joined(returned: Mapping[Any, Any], scale_factor: float) -> Row:
    row: Row = {}
    for key, item in returned.items():
        if not isinstance(key, str) or not key:
            raise ArgumentError(f"The keys that the function returns must be names, and one is {key!r}.")
        values = _values_of(key, item, scale_factor)
        coords = {name: f"{key}_{name}" for name, value in values.items() if value.is_coordinate}
        if any(name in row and not same(row[name].data, values[name].data) for name in coords):
            # Such as two profiles with their own bins.
            values = {
                coords.get(name, name): value._replace(dims=tuple(coords.get(dim, dim) for dim in value.dims))
                for name, value in values.items()
            }
        for name, value in values.items():
            if row.setdefault(name, value) is not value and not same(row[name].data, value.data):
                raise ArgumentError(f"Two different values are both called {name}. Rename one.")
    return row


def row_of(returned: Any, usual_name: str, reserved: tuple[str, ...], scale_factor: float) -> Row:
    """`usual_name` is for a value that comes with none."""
    if not isinstance(returned := _by_name(returned), Mapping):
        is_named = isinstance(returned, xr.DataArray) and returned.name
        returned = {str(returned.name) if is_named else usual_name: returned}
    row = _joined(returned, scale_factor)
    if taken := [each for name, value in row.items() for each in (name, *value.dims) if each in reserved]:
        raise ArgumentError(f"The table has its own {taken[0]!r}. Give yours another name, or use .rename().")
    return row


def same(one: np.ndarray, other: np.ndarray) -> bool:
    return np.array_equal(one, other, equal_nan=one.dtype.kind == other.dtype.kind == "f")
