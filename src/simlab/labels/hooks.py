"""Wrappers around xarray's methods that keep simlab's labels correct. They do not change other data.

xarray has no place for an accessor to follow arithmetic. Subclasses would be lost in `merge` and `where`, and
would fail the type check of `xr.testing`. A method that a later xarray lacks is skipped: its results then have no
label, and simlab refuses to convert them.
"""

import functools
import pkgutil
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from simlab.labels.arithmetic import (
    UNIT_ATTRS,
    holds_a,
    is_from_simlab,
    joined,
    label_result,
    note_order,
    unlabel,
)
from simlab.labels.ids import MEANING, SAME_TIME, labelled_ids, meaning_of
from simlab.labels.lazy import is_loaded, unit_held_by
from simlab.labels.quantities import as_operand
from simlab.labels.variables import ORIGIN, label_of
from simlab.runtime import batching
from simlab.runtime.warning import warn

Hook = Callable[..., Any]


def _internal(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return None


def _around(owners: list[Any], *names: str) -> Callable[[Hook], Hook]:
    """The hook is given the original method, and then that method's arguments."""

    def install(hook: Hook) -> Hook:
        for owner in owners:
            for name in names:
                if original := getattr(owner, name, None):
                    setattr(owner, name, _hooked(hook, original, owner, name))
        return hook

    return install


def _hooked(hook: Hook, original: Hook, owner: Any, name: str) -> Hook:
    @functools.wraps(original)
    def method(*arguments: Any, **options: Any) -> Any:
        return hook(original, *arguments, **options)

    # pickle looks a function up by these.
    if isinstance(owner, type):
        method.__module__, method.__qualname__ = owner.__module__, f"{owner.__qualname__}.{name}"
    else:
        method.__module__ = owner.__name__
    return method


def _computed(result: Any, operands: list[Any]) -> Iterator[tuple[xr.Variable, list[Any]]]:
    """Each new variable of a result that was computed from simlab's data, with its operands."""
    if isinstance(result, xr.Dataset):
        variables = dict(result.data_vars.variables)
    else:
        variables = {None: result.variable} if isinstance(result, xr.DataArray) else {}
    for name, variable in variables.items():
        own = [
            operand.variables.get(name)
            if isinstance(operand, xr.Dataset)
            else getattr(operand, "variable", operand)
            for operand in operands
        ]
        if any(map(is_from_simlab, own)) and not any(variable is operand for operand in own):
            yield variable, own


def _label_results(result: Any, operation: str, operands: list[Any]) -> None:
    for variable, own in _computed(result, operands):
        label_result(variable, operation, own)
    _check_times(result, operands)


def _epoch(data: xr.DataArray | xr.Dataset) -> xr.Variable | None:
    return (data if isinstance(data, xr.Dataset) else data.coords).variables.get("ScaleFactor")


def _same_time(one: xr.Variable | None, other: xr.Variable | None) -> bool:
    """Rows that each have a time are aligned by their snapshot."""
    if one is None or other is None:
        return True
    if one.ndim or other.ndim:
        return one.dims == other.dims
    return abs(float(one.values) - float(other.values)) <= SAME_TIME * float(one.values)


def _check_times(result: Any, operands: list[Any]) -> None:
    epochs = [_epoch(operand) for operand in operands if isinstance(operand, xr.DataArray | xr.Dataset)]
    if (
        len(epochs) > 1
        and is_from_simlab(epochs[0])
        and not all(_same_time(epochs[0], each) for each in epochs[1:])
    ):
        _mixed_times(result, operands)


def _mixed_times(result: Any, operands: list[Any]) -> None:
    """No one scale factor converts what was computed from comoving values at several times."""
    for variable, own in _computed(result, operands):
        if any(map(holds_a, own)):
            unlabel(variable)


@_around([xr.DataArray, xr.Dataset], "_binary_op")
def _between_times(original: Hook, self: Any, other: Any, /, *arguments: Any, **options: Any) -> Any:
    result = original(self, other, *arguments, **options)
    _check_times(result, [self, other])
    return result


@_around([xr.DataArray, xr.Dataset], "diff", "cumsum", "shift", "roll")
def _along_rows(original: Hook, self: Any, /, *arguments: Any, **options: Any) -> Any:
    result = original(self, *arguments, **options)
    if (epoch := _epoch(self)) is not None and epoch.ndim:
        _mixed_times(result, [self])
    return result


@_around([xr.DataArray, xr.Dataset], "isel")
def _one_time(original: Hook, self: Any, /, *arguments: Any, **options: Any) -> Any:
    """drop=True removes a row's ScaleFactor. If the row later joined a Dataset, the wrong factor would convert it."""
    result = original(self, *arguments, **options)
    if options.get("drop") and _epoch(result) is None and _epoch(self) is not None:
        _mixed_times(result, [self])
    return result


@_around([xr.Dataset], "update")
def _new_fields(original: Hook, self: xr.Dataset, other: Any) -> Any:
    """xarray silently drops a new field's ScaleFactor, and the Dataset's factor would then be used to convert it."""
    if is_from_simlab(epoch := _epoch(self)) and isinstance(other, dict):
        other = dict(other)
        for name, field in other.items():
            own = _epoch(field) if isinstance(field, xr.DataArray) else None
            if own is not None and holds_a(field.variable) and not _same_time(epoch, own):
                other[name] = field.copy(deep=False)
                unlabel(other[name].variable)
    return original(self, other)


@_around([xr.Variable], "_binary_op")
def _arithmetic(original: Hook, self: xr.Variable, other: Any, f: Hook, reflexive: bool = False) -> Any:
    if not (is_from_simlab(self) or is_from_simlab(other)):
        return original(self, other, f, reflexive)
    if isinstance(other, xr.Variable) and (unit_held_by(self) is None) != (unit_held_by(other) is None):
        self, other = as_operand(self), as_operand(other)
    result = original(self, other, f, reflexive)
    if result is not NotImplemented:
        label_result(result, f.__name__, [other, self] if reflexive else [self, other])
    return result


@_around([xr.Variable], "_inplace_binary_op")
def _in_place(original: Hook, self: xr.Variable, other: Any, f: Hook) -> Any:
    if not is_from_simlab(self):
        return original(self, other, f)
    if isinstance(other, xr.Variable) and unit_held_by(self) is not None:
        other = as_operand(other)
    operands = [each.copy(deep=False) if isinstance(each, xr.Variable) else each for each in (self, other)]
    original(self, other, f)
    self.attrs = operands[0].attrs
    label_result(self, f.__name__.removeprefix("i"), operands)
    return self


def _set_values(self: xr.Variable, values: Any) -> None:
    """xarray keeps `encoding` through `m.values = ...`."""
    _VALUES.fset(self, values)
    if is_from_simlab(self):
        unlabel(self)
        self.encoding.pop(MEANING, None)
        self.attrs = {key: value for key, value in self.attrs.items() if key not in UNIT_ATTRS}


_VALUES: Any = xr.Variable.values
xr.Variable.values = _VALUES.setter(_set_values)  # type: ignore[method-assign]


@_around([xr.DataArray, xr.Dataset], "__array_ufunc__")
def _ufunc(original: Hook, self: Any, ufunc: np.ufunc, method: str, /, *inputs: Any, **options: Any) -> Any:
    result = original(self, ufunc, method, *inputs, **options)
    _label_results(result, ufunc.__name__, list(inputs))
    return result


@_around([xr.Variable], "reduce")
def _reduction(original: Hook, self: xr.Variable, /, func: Hook, *arguments: Any, **options: Any) -> Any:
    if not is_from_simlab(self):
        return original(self, func, *arguments, **options)
    name, label = getattr(func, "__name__", ""), label_of(self)
    # Except along the last axis, NumPy adds one by one. In float32, three million values of 300 then average 305.
    widen = (
        self.dtype == np.float32
        and name in ("sum", "cumsum", "mean", "std", "var")
        and "dtype" not in options
    )
    result = original(self, func, *arguments, **options, **({"dtype": np.float64} if widen else {}))
    if widen:
        result = result.astype(np.float32)
    if name == "sum" and label and label.info.is_magnitude and result.size < self.size:
        warn(
            "A sum of magnitudes is not the magnitude of their light. Add 10 ** (-0.4 * magnitudes), or use "
            "snap.per_subhalo, which does."
        )
        name = "sum of logarithms"
    label_result(result, name, [self])
    return result


@_around([xr.DataArray, xr.Dataset], "where")
def _where(original: Hook, self: Any, /, cond: Any, *arguments: Any, **options: Any) -> Any:
    result = original(self, cond, *arguments, **options)
    _label_results(result, "where", [self, *arguments[:1], options.get("other")])
    return result


@_around([xr], "where")
def _either(original: Hook, /, cond: Any, x: Any, y: Any, *arguments: Any, **options: Any) -> Any:
    result = original(cond, x, y, *arguments, **options)
    _label_results(result, "where", [x, y])
    return result


@_around([xr], "dot", "cross", "cov", "corr")
@_around([xr.DataArray], "dot")
@_around([xr.DataArray, xr.Dataset], "fillna", "clip")
def _of_all(original: Hook, /, *arguments: Any, **options: Any) -> Any:
    result = original(*arguments, **options)
    _label_results(result, original.__name__, [*arguments, *options.values()])
    return result


@_around([xr.DataArray, xr.Dataset], "astype", "quantile", "round", "__neg__", "__abs__")
@_around([xr.DataArray, xr.Dataset], "differentiate", "integrate", "cumulative_integrate", "interp")
@_around([xr.DataArray, xr.Dataset], "isnull", "notnull", "isin", "argsort", "rank")
def _of_one(original: Hook, self: Any, /, *arguments: Any, **options: Any) -> Any:
    result = original(self, *arguments, **options)
    _label_results(result, original.__name__, [self])
    return result


def _weighted(name: str, original: Hook, self: Any, /, *arguments: Any, **options: Any) -> Any:
    result = original(self, *arguments, **options)
    if name.startswith("sum"):
        _label_results(result, "weighted sum", [self.obj, self.weights])
    else:
        _label_results(result, name, [self.obj])
    return result


def _in_windows(name: str, original: Hook, self: Any, /, *arguments: Any, **options: Any) -> Any:
    result = original(self, *arguments, **options)
    _label_results(result, name, [self.obj])
    if (epoch := _epoch(self.obj)) is not None and epoch.ndim:
        _mixed_times(result, [self.obj])
    return result


_WINDOWS = [
    _internal(f"xarray.computation.rolling:{name}")
    for name in ("Rolling", "DataArrayCoarsen", "DatasetCoarsen")
]
for _name in ("sum", "mean", "median", "std", "var", "min", "max", "prod", "count"):
    _around(_WINDOWS, _name)(functools.partial(_in_windows, _name))
for _name in ("sum", "mean", "std", "var", "quantile", "sum_of_squares", "sum_of_weights"):
    _around([_internal("xarray.computation.weighted:Weighted")], _name)(functools.partial(_weighted, _name))


@_around([xr.Variable], "isel")
def _selection(
    original: Hook, self: xr.Variable, /, indexers: Any = None, *arguments: Any, **options: Any
) -> Any:
    result = original(self, indexers, *arguments, **options)
    if (
        (rows := (indexers or options).get("particle")) is not None
        and "particle" in self.dims
        and is_from_simlab(self)
    ):
        note_order(result, rows)
    return result


@_around([_internal("xarray.structure.concat:")], "_dataset_concat", "_dataarray_concat")
def _concatenation(original: Hook, objects: Any, *arguments: Any, **options: Any) -> Any:
    result = original(objects := list(objects), *arguments, **options)
    whole = isinstance(result, xr.Dataset)
    for name, variable in result.variables.items() if whole else [(None, result.variable)]:
        if is_from_simlab(variable) or not whole:
            parts = [each.variables.get(name) if whole else each.variable for each in objects]
            if any(map(is_from_simlab, parts)) and not any(variable is part for part in parts):
                joined(variable, [part for part in parts if part is not None])
    return result


_PAIRING = (
    "Equal IDs are different objects there. snap.match gives the twins in a Dark run, and snap.main_branches "
    "gives the progenitors. To pair the rows by position, use the .values of one side."
)


@_around([_internal("xarray.structure.alignment:Aligner")], "align")
def _alignment(original: Hook, self: Any) -> None:
    objects = getattr(self, "objects", ())
    for dim in ("subhalo", "halo") if len(objects) > 1 else ():
        along = (getattr(data, "coords", data).variables.get(dim) for data in objects)
        meanings = [meaning for ids in along if ids is not None and ids.ndim and (meaning := meaning_of(ids))]
        other = next((meaning for meaning in meanings[1:] if meaning.differs_from(meanings[0])), None)
        if other and dim not in getattr(self, "exclude_dims", ()):
            warn(f"xarray pairs these rows by ID, but they have {meanings[0]} and {other}. {_PAIRING}")
    original(self)


@_around([xr.Dataset], "sel")
def _by_label(
    original: Hook, self: xr.Dataset, /, indexers: Any = None, *arguments: Any, **options: Any
) -> Any:
    chosen: Mapping[Any, Any] = indexers or options
    for dim in ("subhalo", "halo"):
        if dim in chosen and dim in self.variables and (own := meaning_of(self.variables[dim])):
            other = next((each for _, each in labelled_ids(chosen[dim]) if each.differs_from(own)), None)
            if other:
                warn(f"These rows have {own}, and are being selected by {other}, which name other objects.")
    return original(self, indexers, *arguments, **options)


@_around([xr.DataArray], "_title_for_slice")
def _title(original: Hook, self: xr.DataArray, *arguments: Any, **options: Any) -> str:
    epoch = self.coords.variables.get("ScaleFactor")
    if epoch is None or epoch.ndim or not is_from_simlab(epoch):
        return original(self, *arguments, **options)
    others = original(self.drop_vars(["ScaleFactor", "Redshift"], errors="ignore"), *arguments, **options)
    return f"{others}{', ' * bool(others)}z = {round(1 / float(epoch.values) - 1, 2) + 0:g}"


@_around([xr.Dataset], "__getitem__")
def _field(original: Hook, self: xr.Dataset, key: Any) -> Any:
    try:
        return original(self, key)
    except KeyError:
        if origin := self.encoding.get(ORIGIN):
            for name in key if isinstance(key, list) else [key]:
                origin.explain(name)
        raise


@_around([xr.Dataset], "load")
def _load(original: Hook, self: xr.Dataset, **options: Any) -> Any:
    """xarray reads one variable after another, which from a server would take a round trip each."""
    if batching.in_use:
        lazy = [
            v for v in self.variables.values() if is_from_simlab(v) and v.chunks is None and not is_loaded(v)
        ]
        batching.run_batched([v.load for v in lazy], sum(v.nbytes for v in lazy))
    return original(self, **options)


@_around([xr.Dataset], "__getattr__")
def _attribute(original: Hook, self: xr.Dataset, name: str) -> Any:
    try:
        return original(self, name)
    except AttributeError:
        # Fields start with a capital. IPython and NumPy probe for much else.
        if name[:1].isupper() and (origin := self.encoding.get(ORIGIN)):
            origin.explain(name)
        raise


def _references_to_a_temporary() -> int:
    """The reference count that a __setitem__ hook sees for a temporary object. It depends on Python's version."""
    counts = []

    class Probe(dict[str, None]):
        pass

    _around([Probe], "__setitem__")(lambda original, self, key, value: counts.append(sys.getrefcount(self)))
    Probe()["key"] = None
    return counts[0]


_TEMPORARY = _references_to_a_temporary()


@_around([xr.Dataset], "__setitem__")
def _assignment(original: Hook, self: xr.Dataset, key: Any, value: Any) -> None:
    """Detects assignment to a temporary by its reference count, as pandas does. Python 3.14 does not count locals."""
    if sys.getrefcount(self) <= _TEMPORARY and ORIGIN in self.encoding:
        caller = sys._getframe(2)
        # No generator may name `self`: as a closure's variable, it would be counted once more.
        if id(self) not in map(id, caller.f_locals.values()):
            warn(
                f"{key!r} is added to a temporary Dataset, so it is lost: sub.stars and snap.subhalos return a new "
                f"Dataset each time. Name it first, like this: stars = sub.stars; stars[{key!r}] = ..."
            )
    original(self, key, value)
