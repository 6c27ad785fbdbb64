"""What is still true of a variable after xarray has worked on it.

xarray keeps `attrs` through any operation and drops `encoding`, where the label is. These rules give the label back
where the unit cannot have changed, and take the unit out of `attrs` where it has.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from simlab.labels.ids import MEANING
from simlab.labels.lazy import unit_held_by
from simlab.labels.variables import LABEL, Label, label_of
from simlab.units.system import DIMENSIONLESS, FieldInfo

# In `encoding`: the units of the inputs from which a variable was computed.
SOURCE_UNITS = "simlab_source_units"
# In `encoding`: how particles were reordered. They have no index that would show it.
ORDER = "simlab_order"
# In `encoding`: marks a Quantity that was computed partly from plain values, so that its unit is incomplete.
_PART_PLAIN = "simlab_part_plain"
_KEYS = frozenset((LABEL, MEANING, SOURCE_UNITS, ORDER))
UNIT_ATTRS = ("units", "a_exponent", "h_exponent")

# Operations by their names in xarray, NumPy and `operator`. The first set returns some of the input values.
_CHOOSING = {"where", "fillna", "clip", "astype", "min", "max"}
_SAME_UNIT = {"sum", "cumsum", "mean", "median", "std", "quantile", "round", "__neg__", "__abs__"}
_SAME_UNIT |= {"negative", "absolute", "fabs", "interp"}
_ADDING = {"add", "sub", "subtract", "mod", "remainder", "hypot", "minimum", "maximum", "fmin", "fmax"}
_MULTIPLYING = {"mul", "multiply"}
_DIVIDING = {"truediv", "divide"}

_RATIO = FieldInfo.fixed("Ratio")
_ORDER_SAMPLE = 4096


def is_from_simlab(value: Any) -> bool:
    return isinstance(value, xr.Variable) and not _KEYS.isdisjoint(value.encoding)


def label_result(result: xr.Variable, operation: str, operands: Sequence[Any]) -> None:
    """Label the result of an operation. At least one operand comes from simlab."""
    ours = [operand for operand in operands if is_from_simlab(operand)]
    encoding: dict[str, Any] = {SOURCE_UNITS: _shared(filter(None, map(source_units, ours)))}
    if order := _shared(v.encoding.get(ORDER) for v in ours if "particle" in v.dims):
        encoding[ORDER] = order
    if operation in _CHOOSING and (meaning := _shared(v.encoding.get(MEANING) for v in ours)):
        encoding[MEANING] = meaning
    if unit_held_by(result) is not None and any(map(_hides_a_unit, ours)):
        encoding[_PART_PLAIN] = True
    attrs = dict(result.attrs)
    label = _common_label(operands, bare_numbers=operation in _CHOOSING)
    if label and label.info.epoch and operation not in _CHOOSING - {"min", "max"}:
        label = None  # each row has its own scale factor
    if label and operation in _DIVIDING:
        encoding[LABEL] = Label(_RATIO, label.h)
        attrs.update(long_name=_RATIO.description, units=_RATIO.units, a_exponent=0, h_exponent=0)
    elif label and (operation in _CHOOSING or operation in _SAME_UNIT or operation in _ADDING):
        encoding[LABEL] = label
    elif not _may_keep_unit(operation, operands):
        untrue = UNIT_ATTRS if _is_scaled(operation, operands) else (*UNIT_ATTRS, "long_name")
        attrs = {key: value for key, value in attrs.items() if key not in untrue}
    result.attrs, result.encoding = attrs, encoding


def holds_a(value: Any) -> bool:
    """Whether it is labelled, and its physical value depends on the scale factor."""
    label = label_of(value) if isinstance(value, xr.Variable) else None
    return bool(label and label.info.physical_units and label.info.a_exponent)


def unlabel(variable: xr.Variable) -> None:
    """Remove the label, so that a conversion raises an error."""
    encoding = {key: value for key, value in variable.encoding.items() if key != LABEL}
    variable.encoding = {SOURCE_UNITS: source_units(variable), **encoding}


def joined(result: xr.Variable, parts: Sequence[xr.Variable]) -> None:
    """xarray labels a concatenation as its first part. Keep only what is true of all."""
    untrue = {key for key in (MEANING, ORDER) if not _shared(part.encoding.get(key) for part in parts)}
    if len({label and _unit_of(label) for label in map(label_of, parts)}) > 1:
        untrue.add(LABEL)
    if len({part.attrs.get("units") for part in parts} - {None}) > 1:
        result.attrs = {key: value for key, value in result.attrs.items() if key not in UNIT_ATTRS}
    result.encoding = {key: value for key, value in result.encoding.items() if key not in untrue}


def quantity_unit(variable: xr.Variable) -> Any:
    """The unit of its Quantity, where it holds one and that is the whole unit. Else None."""
    return None if _PART_PLAIN in variable.encoding else unit_held_by(variable)


def _hides_a_unit(variable: xr.Variable) -> bool:
    return (
        variable.dtype.kind == "f"
        and quantity_unit(variable) is None
        and source_units(variable) != DIMENSIONLESS
    )


def source_units(variable: xr.Variable) -> str | None:
    if "units" not in variable.attrs and (label := label_of(variable)):
        return label.info.units
    return variable.attrs.get("units", variable.encoding.get(SOURCE_UNITS))


def _shared(values: Any) -> Any:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None


def _is_bare_number(value: Any) -> bool:
    return value is None or isinstance(value, int | float | np.number | np.bool_)


def _common_label(operands: Sequence[Any], bare_numbers: bool) -> Label | None:
    labels = [
        label_of(operand) if isinstance(operand, xr.Variable) else None
        for operand in operands
        if not (bare_numbers and _is_bare_number(operand))
    ]
    known = [label for label in labels if label]
    if len(known) < len(labels) or not known:
        return None
    first, *others = known
    if any(_unit_of(other) != _unit_of(first) or not other.info.physical_units for other in others):
        return None
    if any(other.info.description != first.info.description for other in others):
        return first._replace(info=replace(first.info, description="Computed value"))
    return first


def _unit_of(label: Label) -> tuple[Any, ...]:
    return label.info.units, label.info.epoch, label.h if label.info.h_exponent else None


def _may_keep_unit(operation: str, operands: Sequence[Any]) -> bool:
    """A radius plus 5 keeps its `units` attribute, although it loses its label."""
    if operation in _MULTIPLYING:
        return any(map(_is_mask, operands))
    stated = {operand.attrs.get("units") for operand in operands if isinstance(operand, xr.Variable)}
    return len(stated - {None}) <= 1 and operation in _CHOOSING | _SAME_UNIT | _ADDING


def _is_scaled(operation: str, operands: Sequence[Any]) -> bool:
    """A mass times 1e10 / h is still a mass, in another unit."""
    if operation in _DIVIDING:
        return _is_bare_number(operands[1])
    return operation in _MULTIPLYING and any(map(_is_bare_number, operands))


def _is_mask(value: Any) -> bool:
    return getattr(value, "dtype", None) == np.bool_


def note_order(selected: xr.Variable, rows: Any) -> None:
    """Record a selection of particles, if it changes their order."""
    if isinstance(rows, slice):
        mark = hash((rows.start, rows.stop, rows.step)) if (rows.step or 1) < 0 else None
    else:
        rows = np.ravel(rows)
        sample = rows[:: len(rows) // _ORDER_SAMPLE + 1]
        shuffled = rows.dtype.kind in "iu" and (sample[1:] < sample[:-1]).any()
        mark = hash(tuple(sample.tolist())) if shuffled else None
    if mark is not None:
        selected.encoding = {**selected.encoding, ORDER: (*selected.encoding.get(ORDER, ()), mark)}


def in_other_orders(one: xr.Variable, other: xr.Variable) -> bool:
    return (
        is_from_simlab(one) and is_from_simlab(other) and one.encoding.get(ORDER) != other.encoding.get(ORDER)
    )
