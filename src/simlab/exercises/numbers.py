"""Answers that are numbers: reading them in any form and unit, and recognising the usual wrong factors."""

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, UnitError
from simlab.model.snapshot import Snapshot
from simlab.units.parse import number_and_unit, physical_values

# There are many products of h and a. With a wider tolerance, one of them would often match by chance.
_FACTOR_TOLERANCE = 0.005
_DECIMAL_POINT = "Write a number with a decimal point and without commas, as in `1234.5`."
_CAUSES = {
    "h": "To convert a value in kpc/h or Msun/h, divide it by `h`.",
    "a": "To convert a comoving length to a physical length, multiply it by the scale factor `a`.",
    "1e10": "Code masses are in units of 1e10 Msun/h.",
    "1000": "1 Mpc is 1000 kpc.",
}


class ExpectedNumbers:
    """One number or an array. `unit` is astropy's, or None if the solution has no unit."""

    def __init__(self, value: Any, snapshot: Snapshot) -> None:
        self.a, self.h = snapshot.scale_factor, float(snapshot.simulation.cosmology.h)
        parts = [_values_and_unit(item) for item in _items(value)]
        self.unit: Any = next((unit for _, unit in parts if unit is not None), None)
        self.is_whole = all(values.dtype.kind in "biu" for values, _ in parts)
        self.values = self._joined(parts)

    def read(self, answer: Any) -> np.ndarray:
        """The answer's values in the unit of the solution."""
        items = list(_items(answer))
        # Counted first, so that a whole column of a snapshot is never read.
        count = sum(1 if isinstance(item, xr.Dataset) else getattr(item, "size", 1) for item in items)
        if count != self.values.size:
            needed = "one value" if self.values.size == 1 else f"{self.values.size:,} values"
            # Python reads 49,2 as the tuple (49, 2).
            has_comma = isinstance(answer, tuple) and count == 2 and isinstance(items[0], int)
            advice = f" {_DECIMAL_POINT}" if self.values.size == 1 and has_comma else ""
            raise ArgumentError(f"Your answer must have {needed}, but it has {count:,}.{advice}")
        return self._joined([_values_and_unit(item) for item in items])

    def _joined(self, parts: list[tuple[np.ndarray, Any]]) -> np.ndarray:
        return np.concatenate([np.empty(0), *(self._converted(*part).ravel() for part in parts)])

    def _converted(self, values: np.ndarray, unit: Any) -> np.ndarray:
        if unit is None or (self.unit is None and not unit.is_equivalent("")):
            return values
        target = "" if self.unit is None else _unit_text(self.unit)
        try:
            return physical_values(values, unit, target, self.a, self.h, "Your answer")
        except UnitError:
            given = f"is in {_unit_text(unit)}" if _unit_text(unit) else "is a pure number"
            needed = f"convert to {target}" if target else "be a pure number"
            raise UnitError(f"Your answer {given}, but it must {needed}.") from None

    def agree(self, given: np.ndarray, values: np.ndarray, tolerance: float) -> bool:
        return _close(given, values, 0 if self.is_whole else tolerance)

    def difference(self, given: np.ndarray, tolerance: float) -> str:
        """What is wrong with an answer, without the right value."""
        if (np.isnan(given) > np.isnan(self.values)).any():
            return "Your answer has NaN (not a number). An empty selection or a division of 0 by 0 gives NaN."
        if not self.is_whole:
            if cause := self._usual_cause(given, tolerance):
                return cause
            if _close(given, self.values, 5 * tolerance):
                return "Your answer is close. If you rounded it, give more digits."
        if given.size == 1:
            unit = _unit_text(self.unit) if self.unit is not None else ""
            shown = f"{given[0]:.4g} {unit}".strip()
            return f"Your answer, {shown}, is too {'high' if given[0] > self.values[0] else 'low'}."
        if self.agree(np.sort(given), np.sort(self.values), tolerance):
            return "You have the right values in the wrong order."
        right = np.isclose(given, self.values, 0 if self.is_whole else tolerance, 0, equal_nan=True)
        first = right.argmin() + 1
        return f"{right.sum()} of your {right.size} values are right. The first wrong one is number {first}."

    def _usual_cause(self, given: np.ndarray, tolerance: float) -> str | None:
        if _close(given, -self.values, tolerance):
            return "Your answer has the wrong sign."
        if (self.values > 0).all():
            for logarithm in (np.log10, np.log):
                # The absolute error of a logarithm is the relative error of the value.
                if np.allclose(given, logarithm(self.values), 0, tolerance):
                    return "Your answer looks like a logarithm. Give the value itself."
        if self.unit is None or self.unit.is_equivalent(""):
            is_percentage = _close(given, 100 * self.values, tolerance)
            return (
                "Your answer looks like a percentage. Give a fraction, such as 0.5."
                if is_percentage
                else None
            )
        for names, factor in self._wrong_factors():
            if _close(given, factor * self.values, min(tolerance, _FACTOR_TOLERANCE)):
                causes = " ".join(_CAUSES[name] for name in names)
                return f"Your answer seems to have a wrong factor of `{'` and `'.join(names)}`. {causes}"
        return None

    def _wrong_factors(self) -> Iterator[tuple[tuple[str, ...], float]]:
        """The products of the factors that hide in code units, those of the fewest factors first."""
        base = self.unit.decompose()
        powers = {unit.name: power for unit, power in zip(base.bases, base.powers, strict=True)}
        length, mass = float(powers.get("m", 0)), float(powers.get("kg", 0))
        # A factor that is applied the wrong way round appears squared.
        exponents = {sign * power for power in (1, 2, length or 1) for sign in (1, -1)}
        factors = {}
        if length or mass:
            factors["h"] = [self.h**exponent for exponent in exponents]
        if length:
            factors["a"] = [self.a**exponent for exponent in exponents]
            factors["1000"] = [1000**length, 1000**-length]
        if mass:
            factors["1e10"] = [1e10, 1e-10]
        for count in range(1, len(factors) + 1):
            for names in itertools.combinations(factors, count):
                for chosen in itertools.product(*(factors[name] for name in names)):
                    yield names, float(np.prod(chosen))


def _close(given: np.ndarray, values: np.ndarray, tolerance: float) -> bool:
    return np.allclose(given, values, rtol=tolerance, atol=0, equal_nan=True)


def _unit_text(unit: Any) -> str:
    return unit.to_string().replace("solMass", "Msun").replace("littleh", "h")


def _items(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _items(item)
    else:
        yield value


def _values_and_unit(value: Any) -> tuple[np.ndarray, Any]:
    if isinstance(value, str):
        if re.search(r"\d,\d", value):
            raise ArgumentError(f"Your answer has a comma. {_DECIMAL_POINT}")
        number, unit = number_and_unit(value, "Your answer")
        return np.asarray(number), unit
    if isinstance(value, xr.DataArray):
        try:
            value = value.simlab.quantity
        except UnitError:  # a count, or the result of arithmetic on plain values
            value = value.values
    if value is None:
        raise ArgumentError("Your answer is None. `print` and `plt.show` return None: give the value itself.")
    if isinstance(value, xr.Dataset):
        raise ArgumentError("Your answer is a whole Dataset. Choose one of its variables.")
    if callable(value):
        raise ArgumentError("Your answer is a function. Add `()` after its name to call it.")
    values = np.asarray(value)
    if values.dtype.kind not in "biuf":
        raise ArgumentError(f"Your answer must consist of numbers, and it is a {type(value).__name__}.")
    return values, getattr(value, "unit", None)
