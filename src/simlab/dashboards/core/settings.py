"""Settings and their checks. A bad value raises ArgumentError, and the old value stays."""

import math
import numbers
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import matplotlib
import traitlets

from simlab.dashboards.core.controls import COLOR_MAPS
from simlab.errors import ArgumentError
from simlab.labels.arguments import in_units
from simlab.units.system import FieldInfo


def physical_value(value: Any, units: str, what: str, a: float = 1, h: float | None = 1) -> float:
    """What a user typed, as one finite number of these units."""
    found = in_units(value, FieldInfo.fixed(what, units or "1"), a, h, what)
    if found.shape or not math.isfinite(found):
        raise ArgumentError(f"{what} must be one finite value, not {value!r}.")
    return float(found)


class Setting(traitlets.TraitType[Any, Any]):
    """`check(name, value)` returns the value to keep. None, where it is the default, means "automatic".

    A change to a setting with `reads` stops any read in progress.
    """

    def __init__(self, default: Any, check: Callable[[str, Any], Any], reads: bool = False) -> None:
        super().__init__(default, allow_none=default is None)
        self._check = check
        self.tag(reads=reads)

    def validate(self, obj: Any, value: Any) -> Any:
        return None if value is None and self.allow_none else self._check(str(self.name), value)


def one_of(*allowed: Any) -> Callable[[str, Any], Any]:
    def check(name: str, value: Any) -> Any:
        if not isinstance(value, str | numbers.Number) or value not in allowed:
            raise ArgumentError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
        return allowed[allowed.index(value)]

    return check


flag = one_of(True, False)


def word(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ArgumentError(f"{name} must be a name, not {value!r}.")
    return value


def words(name: str, value: Any) -> tuple[str, ...]:
    if not isinstance(value, list | tuple):
        raise ArgumentError(f"{name} must be a list of names, not {value!r}.")
    return tuple(word(name, item) for item in value)


def count(name: str, value: Any) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < 0:
        raise ArgumentError(f"{name} must be a whole number, 0 or more, not {value!r}.")
    return int(value)


def pair(name: str, value: Any) -> tuple[float, float]:
    try:
        first, second = map(float, value)
    except (TypeError, ValueError):
        first = second = math.nan
    if not math.isfinite(first + second):
        raise ArgumentError(f"{name} must be two numbers, not {value!r}.")
    return first, second


def number(name: str, value: Any) -> float:
    return physical_value(value, "", name)


def color_map(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in matplotlib.colormaps:
        raise ArgumentError(f"{value!r} is not a Matplotlib colour map. Try {', '.join(COLOR_MAPS[:4])}.")
    return value


def measure(unit: str, positive: bool = True) -> Callable[[str, Any], Any]:
    """A length or a mass, in `unit` if it names none.

    It is kept as text, since a comoving length is a different physical length at each snapshot.
    """

    def check(name: str, value: Any) -> str:
        if hasattr(value, "simlab"):
            value = value.simlab.quantity
        text = str(value).strip()
        with suppress(ValueError):
            text = f"{float(text):.8g} {unit}"
        if physical_value(text, unit.removeprefix("c"), name) <= 0 and positive:
            raise ArgumentError(f"{name} must be above zero, not {text}.")
        return text

    return check


def assign_checked(settings: traitlets.HasTraits, values: dict[str, Any]) -> None:
    """All values are checked first, so that one bad value changes nothing."""
    if unknown := [name for name in values if not settings.has_trait(name)]:
        known = ", ".join(settings.trait_names())
        raise ArgumentError(
            f"{type(settings).__name__} has no setting {unknown[0]!r}. Its settings are {known}."
        )
    traits: dict[str, Any] = settings.traits()
    checked = {name: traits[name].validate(settings, value) for name, value in values.items()}
    for name, value in checked.items():
        setattr(settings, name, value)
