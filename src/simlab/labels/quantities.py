"""From labelled values to astropy Quantities inside xarray, and back."""

import functools
from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from simlab.errors import UnitError
from simlab.labels.arithmetic import SOURCE_UNITS, UNIT_ATTRS, is_from_simlab, quantity_unit
from simlab.labels.lazy import unit_held_by
from simlab.labels.variables import LABEL, label_of, labelled_variable
from simlab.runtime.limits import ensure_fits
from simlab.units.parse import is_safe_unit
from simlab.units.system import DIMENSIONLESS, FieldInfo

T = TypeVar("T", xr.Dataset, xr.DataArray)

# What simlab calls physical, for the kinds of quantity that it measures or takes as arguments.
_USUAL = [DIMENSIONLESS, "kpc", "Msun", "km/s", "Gyr", "K", "Msun/yr", "Msun/kpc3", "Msun/kpc2", "kpc3"]
_USUAL += ["km2/s2", "kpc km/s", "Msun kpc km/s"]
# The name of a DataArray while it is treated as a Dataset.
_SELF = "<this array>"


@functools.lru_cache(maxsize=256)
def _unit(text: str) -> Any:
    from astropy.units import Unit

    return Unit(text, parse_strict="silent")


def info_for(unit: Any, description: str) -> FieldInfo:
    """For physical values in an astropy unit, or in one that a user has written."""
    if isinstance(unit, str):
        if not is_safe_unit(unit):
            return FieldInfo(description)
        text, unit = unit, _unit(unit)
    else:
        text = unit.to_string().replace("solMass", "Msun").replace(" / ", "/")
        text = next((usual for usual in _USUAL if unit == _unit(usual)), text)
    for usual in _USUAL:
        if unit.is_equivalent(_unit(usual)):
            return FieldInfo(description, text, usual, unit.to(_unit(usual)), 0, 0)
    return FieldInfo.fixed(description, text) if unit.is_equivalent(unit) else FieldInfo(description, text)


def has_user_units(variable: xr.Variable) -> bool:
    """Whether a user wrote its `units` attribute. simlab always writes `h_exponent` as well."""
    return "units" in variable.attrs and "h_exponent" not in variable.attrs


def unit_to_give(variable: xr.Variable) -> Any:
    """None for IDs, counts, masks and labels, and for a field whose unit nobody knows."""
    if variable.dtype.kind not in "fiu" or unit_held_by(variable) is not None:
        return None
    if label := label_of(variable):
        text = label.info.physical_units and label.info.units
    else:
        text = variable.attrs["units"] if has_user_units(variable) else None
    if not text or (text == DIMENSIONLESS and variable.dtype.kind != "f"):
        return None
    unit = _unit(str(text))
    return unit if unit.is_equivalent(unit) else None


def _with_unit(variable: xr.Variable, unit: Any) -> xr.Variable:
    from astropy.units import Quantity

    # A `units` attribute would go stale. The copy keeps `q *= 2` from changing the source under its label.
    attrs = {key: value for key, value in variable.attrs.items() if key not in UNIT_ATTRS}
    encoding = {key: value for key, value in variable.encoding.items() if key != LABEL}
    values = Quantity(variable.values, unit, dtype=np.float64)
    return xr.Variable(variable.dims, values, attrs, {**encoding, SOURCE_UNITS: None})


def quantified(physical: T) -> T:
    if isinstance(physical, xr.DataArray):
        return quantified(physical.to_dataset(name=_SELF))[_SELF].rename(physical.name)
    units = {name: unit_to_give(variable) for name, variable in physical.variables.items()}
    # ScaleFactor and Redshift stay plain numbers.
    wanted = {
        name: unit
        for name, unit in units.items()
        if unit is not None and not (name in physical.coords and unit == _unit(DIMENSIONLESS))
    }
    ensure_fits(
        16 * sum(physical.variables[name].size for name in wanted),
        f"Reading {len(wanted)} fields whole to give them units",
        'Choose the rows and the fields first: data[["Masses", "Coordinates"]].simlab.quantify().',
    )
    # An index cannot hold a unit, so `profile.radius` gives up its index.
    changed = {name: _with_unit(physical.variables[name], unit) for name, unit in wanted.items()}
    return _replaced(physical, changed, indexed=False)


def _replaced(dataset: xr.Dataset, changed: dict[Hashable, xr.Variable], indexed: bool) -> xr.Dataset:
    if coords := {name: variable for name, variable in changed.items() if name in dataset.coords}:
        dataset = dataset.drop_vars(coords).assign_coords(
            xr.Coordinates(coords, indexes=None if indexed else {})
        )
    return dataset.assign({name: variable for name, variable in changed.items() if name not in coords})


def plain_variable(variable: xr.Variable, name: Any) -> xr.Variable:
    """Labelled with the unit of its Quantity, if it holds one."""
    unit = quantity_unit(variable)
    if unit is None:
        return variable
    values = variable.values
    if unit.is_equivalent(_unit(DIMENSIONLESS)) and unit != _unit(DIMENSIONLESS):
        values, unit = values * unit.to(_unit(DIMENSIONLESS)), _unit(DIMENSIONLESS)  # such as kpc/Mpc
    description = str(variable.attrs.get("long_name", "values" if name in (None, _SELF) else name))
    plain = labelled_variable(variable.dims, np.asarray(values), info_for(unit, description))  # type: ignore[arg-type]
    plain.attrs = {**variable.attrs, **plain.attrs}
    plain.encoding = {**variable.encoding, **plain.encoding}
    return plain


def dequantified(data: T) -> T:
    """Returns the same object if it holds no Quantity."""
    variables = (
        data.variables if isinstance(data, xr.Dataset) else {_SELF: data.variable, **data.coords.variables}
    )
    held = [name for name, variable in variables.items() if quantity_unit(variable) is not None]
    if not held:
        return data
    changed = {name: plain_variable(variables[name], name) for name in held}
    if isinstance(data, xr.Dataset):
        return _replaced(data, changed, indexed=True)
    changed[_SELF] = plain_variable(data.variable, data.name)
    return _replaced(data.to_dataset(name=_SELF), changed, indexed=True)[_SELF].rename(data.name)


def as_operand(variable: xr.Variable) -> xr.Variable:
    """For arithmetic with a Quantity, which would take plain values for pure numbers."""
    if not is_from_simlab(variable) or variable.dtype.kind == "b" or unit_held_by(variable) is not None:
        return variable
    label = label_of(variable)
    if label and label.info.units == DIMENSIONLESS:
        return variable
    if label and label.info.is_physical:
        return _with_unit(variable, _unit(label.info.units))
    if label or variable.attrs.get("units", DIMENSIONLESS) != DIMENSIONLESS:
        raise UnitError(
            f"One side has its unit as a Quantity, and the other is plain values in {variable.attrs.get('units')}. "
            "Use .simlab.quantify() on both, before computing."
        )
    return variable
