"""What a dataset's own attributes say of its unit, in the spellings of Arepo, Gadget-4, EAGLE and SWIFT."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from simlab.units.system import DIMENSIONLESS, DIMENSIONS, FieldInfo, UnitSystem, close

_TO_CGS = (
    "to_cgs",
    "CGSConversionFactor",
    "Conversion factor to CGS (not including cosmological corrections)",
)
_A_EXPONENT = ("a_scaling", "aexp-scale-exponent", "a-scale exponent")
_H_EXPONENT = ("h_scaling", "h-scale-exponent", "h-scale exponent")
_DESCRIPTION = ("VarDescription", "Description", "long_name")
_BASES = ("cm", "g", "s", "K", "A")

# Powers of _BASES.
Powers = tuple[float, ...]

_KINDS: dict[Powers, str] = {
    **{(d.length + d.velocity, d.mass, -d.velocity, 0, 0): name for name, d in DIMENSIONS.items()},
    (0, 0, 0, 0, 0): DIMENSIONLESS,
    (0, 0, 1, 0, 0): "Gyr",
    (0, 0, 0, 1, 0): "K",
}


def as_number(value: Any) -> float | None:
    """An attribute that is one number, whether it is stored bare, in an array or as text."""
    try:
        return float(value[0] if isinstance(value, list) and len(value) == 1 else value)
    except (TypeError, ValueError):
        return None


def number_in(attributes: Mapping[str, Any], *names: str) -> float | None:
    """The first of these attributes that is one number."""
    for name in names:
        if name in attributes and (number := as_number(attributes[name])) is not None:
            return number
    return None


def exponent(value: float) -> float:
    """Files store thirds in single precision, or to three digits."""
    if not math.isfinite(value):
        return math.nan
    sixths = round(value * 6)
    if abs(value - sixths / 6) > 1e-3:
        return value
    return sixths / 6 if sixths % 6 else sixths // 6


class StatedUnit(NamedTuple):
    """The parts of a unit that a dataset's attributes state. Each is None if it is not stated."""

    description: str | None
    to_cgs: float | None
    a_exponent: float | None
    h_exponent: float | None
    powers: Powers | None

    @property
    def kind(self) -> str | None:
        """A key of DIMENSIONS, or else a unit as astropy spells it."""
        if self.powers is None:
            return None
        pairs = zip(_BASES, self.powers, strict=True)
        return _KINDS.get(self.powers) or " ".join(f"{base}({power:g})" for base, power in pairs if power)


def stated_unit(attributes: Mapping[str, Any]) -> StatedUnit:
    def power(*names: str) -> float | None:
        value = number_in(attributes, *names)
        return exponent(value) if value is not None and math.isfinite(value) else None

    if not attributes:
        return StatedUnit(None, None, None, None, None)
    to_cgs, powers = number_in(attributes, *_TO_CGS), None
    if "U_L exponent" in attributes:
        powers = tuple(power(f"U_{base} exponent") or 0 for base in "LMtTI")
    elif "length_scaling" in attributes:
        length, mass, velocity = (power(f"{of}_scaling") or 0 for of in ("length", "mass", "velocity"))
        # Arepo gives a pure number the factor 0. With a factor of 1 it can be anything that is in cgs.
        if length or mass or velocity or to_cgs == 0:
            powers = (exponent(length + velocity), mass, -velocity, 0, 0)
    return StatedUnit(
        next((str(attributes[name]) for name in _DESCRIPTION if attributes.get(name)), None),
        to_cgs if to_cgs and 0 < to_cgs < math.inf else None,
        # SWIFT's exponent then says how the value would scale if it were made comoving.
        0 if number_in(attributes, "Value stored as physical") else power(*_A_EXPONENT),
        power(*_H_EXPONENT),
        powers,
    )


def _kind_of_size(to_cgs: float, units: UnitSystem) -> str | None:
    """Guesses the dimension from the factor to cgs, which works only for a code unit or a usual physical unit."""
    for system in (units, UnitSystem(1, 1, 1), UnitSystem(), UnitSystem(1000)):
        for name in DIMENSIONS if to_cgs != 1 else ():
            if close(to_cgs, system.in_cgs(name)):
                return name
    return None


def described(name: str, stated: StatedUnit, units: UnitSystem) -> FieldInfo:
    """Describes a field from its attributes alone. If any part of the unit is missing, the unit is unknown."""
    description = stated.description or name
    kind = stated.kind or (_kind_of_size(stated.to_cgs, units) if stated.to_cgs else None)
    has_size = stated.to_cgs or kind == DIMENSIONLESS
    if not kind or not has_size or stated.a_exponent is None or stated.h_exponent is None:
        return FieldInfo(description)
    return units.describe(description, kind, stated.a_exponent, stated.h_exponent, to_cgs=stated.to_cgs)


def from_attributes(name: str, attributes: Mapping[str, Any], units: UnitSystem) -> FieldInfo:
    return described(name, stated_unit(attributes), units)
