"""The types of users' arguments, such as lengths, IDs and lists of fields, and their checks."""

import difflib
import math
import os
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, FieldError, UnitError
from simlab.labels.arithmetic import quantity_unit, source_units
from simlab.labels.variables import label_of
from simlab.runtime.warning import warn
from simlab.units.parse import LONGEST_TEXT, comoving_spelling, number_and_unit, physical_values
from simlab.units.system import FieldInfo


@runtime_checkable
class Quantity(Protocol):
    """Stands for astropy's Quantity in annotations, because astropy is slow to import."""

    @property
    def unit(self) -> Any: ...


# The word after each type is its name in the reference.
Length = Annotated[float | str | Quantity | xr.DataArray, "length"]
_Several = Sequence[Length] | np.ndarray | Quantity | xr.DataArray
Position = Annotated[_Several, "position"]
Range = Annotated[_Several, "range"]
BinsLike = Annotated[int | _Several, "bins"]
IDs = Annotated[int | Iterable[int] | np.ndarray | xr.DataArray | xr.Dataset, "IDs"]
Fields = str | Iterable[str] | None

# From this scale factor on, the difference between comoving and physical lengths is negligible.
_TODAY = 0.999


def in_units(value: Any, info: FieldInfo, a: float, h: float | None, what: str) -> np.ndarray:
    """A number, string, quantity or labelled array (or a sequence of them) in the units that `info` describes."""
    if isinstance(value, xr.DataArray) and quantity_unit(value.variable) is not None:
        value = value.data
    elif isinstance(value, xr.DataArray):
        if (units := source_units(value.variable)) in (None, info.units):
            return np.asarray(value.values, np.float64)
        if label_of(value) is None:
            raise UnitError(
                f"{what} was computed from values in {units}, but {info.units} are in use here. "
                "Use .simlab.quantify() on them before computing."
            )
        value = value.simlab.quantity
    if isinstance(value, list | tuple):
        items = [in_units(item, info, a, h, what) for item in value]
        if len({item.shape for item in items}) > 1:
            raise ArgumentError(f"{what} mixes numbers and lists, or lists of different lengths.")
        return np.array(items, np.float64)
    unit = getattr(value, "unit", None)
    if isinstance(value, str):
        text, (value, unit) = value, number_and_unit(value, what)
        if a < _TODAY and (meant := comoving_spelling(text)):
            warn(
                f'{what} is "{text}", which is physical: {1 / a:.3g} times the comoving length at this redshift. '
                f'Write "{meant}" for comoving, or replace its c with p for physical.'
            )
    if unit is None:
        try:
            if value is not None:
                return np.asarray(value, np.float64)
        except (TypeError, ValueError):
            pass
        raise ArgumentError(f'{what} must be a number, a quantity or a string like "30 kpc", not {value!r}.')
    if info.physical_units is None:
        raise UnitError(f"{what} has a unit, but that of the data is unknown. Give a plain number.")
    physical = physical_values(getattr(value, "value", value), unit, info.physical_units, a, h, what)
    return physical / (info.factor_without_a(h) * a**info.a_exponent)


def shown(value: Any) -> str:
    """A rejected argument on one line, for a message. The repr of a DataArray has many lines."""
    if isinstance(value, list | tuple) and len(value) <= 3 and xr.DataArray in map(type, value):
        return f"({', '.join(map(shown, value))})"
    if not isinstance(value, xr.DataArray):
        return f"{value!r:.100}"
    text = f"{value.values}" if value.size <= 3 else f"an array of shape {value.shape}"
    if value.name is not None:
        text += f" from {value.name}"
    for level in ("halo", "subhalo"):
        if level in value.coords and not value[level].ndim:
            text += f" of {level} {value[level].item()}"
    return text


def _exact_array(items: list[Any], what: str) -> np.ndarray:
    try:
        array = np.asarray(items)
        # NumPy makes floats of a list that mixes signed and unsigned integers.
        if array.dtype.kind in "fO" and items and all(isinstance(item, Integral) for item in items):
            return np.array([int(item) for item in items], np.uint64 if max(items) >= 2**63 else np.int64)
    except ValueError:
        raise ArgumentError(f"{what} must be one list of whole numbers, with no lists inside it.") from None
    except OverflowError:
        raise ArgumentError(
            f"{what} must fit in 64 bits, and run from {min(items)} to {max(items)}."
        ) from None
    return array


def integers(values: Any, what: str, *, floats: bool = False) -> np.ndarray:
    """Checked IDs. Floats above 2**53 have lost digits, so only smaller whole floats can be accepted.

    They are accepted with `floats`, and in a DataArray, because xarray's idxmax and where turn integers into floats.
    """
    listed = isinstance(values, Iterable) and not isinstance(values, str) and not hasattr(values, "dtype")
    array = _exact_array(list(values), what) if listed else np.asarray(values)
    if array.size == 0:
        return array.astype(np.int64)
    if array.dtype.kind == "f" and (floats or isinstance(values, xr.DataArray)):
        exact = (array == array.round()) & (np.abs(array) < 2.0 ** (np.finfo(array.dtype).nmant + 1))
        if exact.all():
            return array.astype(np.int64)
        array = array[~exact]
    if array.dtype.kind == "f" and np.isnan(array).any():
        raise ArgumentError(
            f"{what} cannot be NaN. xarray's idxmax and idxmin give NaN if a column has only NaN values, and "
            "where gives NaN for the rows that it hides. Check the column, or select rows with .isel()."
        )
    if array.dtype.kind not in "iu":
        hint = " Use np.flatnonzero to turn a mask into IDs." if array.dtype.kind == "b" else ""
        raise ArgumentError(f"{what} must be whole numbers, not {array.dtype} such as {array.flat[0]}.{hint}")
    return array


def integer(value: Any, what: str, *, floats: bool = False) -> int:
    if type(value) is int:
        return value
    array = integers(value, what, floats=floats)
    if array.size != 1:
        raise ArgumentError(f"{what} must be one whole number, and {array.size} were given.")
    return int(array.item())


def real(value: Any) -> float:
    """One pure number from Python, NumPy, xarray or astropy. Anything else gives NaN, which the caller rejects."""
    try:
        return math.nan if isinstance(value, str) or np.ndim(value) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f'Give the path of a file, such as "cutout.hdf5", not a {type(path).__name__}.')
    return Path(path).expanduser()


def checked_run(run: Any) -> str | os.PathLike[str]:
    if not isinstance(run, str | os.PathLike):
        raise ArgumentError(
            f"A run is opened by name or path, not by {run!r}. simlab.simulations() lists them."
        )
    return run


def field_names(fields: Fields) -> list[str] | None:
    if fields is None:
        return None
    names = [fields] if isinstance(fields, str) or not isinstance(fields, Iterable) else list(fields)
    if not all(isinstance(name, str) for name in names):
        raise ArgumentError(f'fields must be names, such as ["Masses", "Coordinates"], not {fields!r}.')
    return list(dict.fromkeys(names))


def no_such_field(name: str, available: Collection[str], where: str) -> FieldError:
    by_case = {other.lower(): other for other in available}
    near = [by_case[match] for match in difflib.get_close_matches(name[:LONGEST_TEXT].lower(), by_case, 4)]
    hint = f"Did you mean {' or '.join(near)}?" if near else f"There are: {', '.join(sorted(available))}."
    return FieldError(f"There is no field {name[:LONGEST_TEXT]!r} in {where}. {hint}")
