"""What a stored number means: physical value = stored value * a**a_exponent * h**h_exponent * factor."""

import math
import operator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from simlab.errors import UnitError

# The simulation codes' own constants. Their solar mass is 0.03% above the IAU's.
KPC_IN_CM = 3.085678e21
MSUN_IN_G = 1.989e33
KM_IN_CM = 1e5
YEAR_IN_S = 3.15576e7

UNKNOWN = "unknown"
DIMENSIONLESS = "1"
_INTENSIVE = {"K", "K/cm3", "1/cm3", "Msun/kpc3", "km/s", "km2/s2", "Gyr", "G", "keV cm2"}

COMPONENTS: dict[str, tuple[str, ...]] = {
    "axis": ("x", "y", "z"),
    "part_type": ("gas", "dm", "unused", "tracers", "stars", "black_holes"),
    "element": ("H", "He", "C", "N", "O", "Ne", "Mg", "Si", "Fe", "other"),
    "band": ("U", "B", "V", "K", "g", "r", "i", "z"),
    "source": ("SNIa", "SNII", "AGB", "NSNS", "FeSNIa", "FeSNII"),
    "fluid_quantity": (
        *("TMax", "TMax_Time", "TMax_Time_Rho", "RhoMax", "RhoMax_Time", "MachMax", "EntMax", "EntMax_Time"),
        *("Last_Star_Time", "Wind_Counter", "Exchange_Counter", "Exchange_Distance"),
        "Exchange_Distance_Error",
    ),
}


@dataclass(frozen=True)
class FieldInfo:
    description: str
    # The unit of the values as they are stored.
    units: str = UNKNOWN
    # None where the unit or either exponent is unknown.
    physical_units: str | None = None
    factor: float = 1.0
    a_exponent: float = math.nan
    h_exponent: float = math.nan
    # The dimension of the second axis: a key of COMPONENTS.
    components: str | None = None
    # The field holding the scale factor that applies to each row, where that is not the snapshot's.
    epoch: str | None = None
    # The components' labels, where the run has its own, as it can for particle types.
    labels: tuple[str, ...] | None = None

    @property
    def component_labels(self) -> tuple[str, ...]:
        return self.labels or COMPONENTS.get(self.components or "", ())

    @classmethod
    def fixed(cls, description: str, units: str = DIMENSIONLESS, components: str | None = None) -> Self:
        """A field whose stored values are already physical."""
        return cls(description, units, units, 1.0, 0, 0, components)

    @property
    def is_physical(self) -> bool:
        is_unscaled = (self.factor, self.a_exponent, self.h_exponent) == (1, 0, 0)
        return is_unscaled and self.physical_units is not None

    @property
    def is_magnitude(self) -> bool:
        return self.physical_units == "mag"

    @property
    def is_intensive(self) -> bool:
        """Whether its sum over particles means nothing, as for temperatures, densities, speeds and ages."""
        return self.physical_units in _INTENSIVE

    def as_physical(self) -> Self:
        assert self.physical_units is not None
        return replace(self, units=self.physical_units, factor=1.0, a_exponent=0, h_exponent=0, epoch=None)

    def factor_without_a(self, h: float | None) -> float:
        if not self.h_exponent:
            return self.factor
        if h is None:
            raise UnitError(
                f"Values in {self.units} cannot be made physical, because the files do not give the Hubble "
                "parameter. A catalog needs a chunk of a snapshot beside it, and a tree download the name of its "
                'run: simlab.open_tree(file, run="TNG100-1").'
            )
        return self.factor * h**self.h_exponent

    def _compared(self) -> tuple[object, ...]:
        """The attributes with None for NaN, so that two unknown exponents compare equal."""
        return tuple(None if value != value else value for value in vars(self).values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FieldInfo) and self._compared() == other._compared()

    def __hash__(self) -> int:
        return hash(self._compared())

    def __deepcopy__(self, memo: object) -> Self:
        return self


class _Dimension(NamedTuple):
    """A code unit, as powers of the run's units of length, mass and velocity."""

    length: float
    mass: float
    velocity: float
    code: str
    physical: str
    # The value in `physical` of the same powers of kpc, Msun and km/s.
    scale: float = 1.0


_GAUSS = math.sqrt(MSUN_IN_G / KPC_IN_CM**3) * KM_IN_CM

DIMENSIONS = {
    "length": _Dimension(1, 0, 0, "{L}", "kpc"),
    "volume": _Dimension(3, 0, 0, "{L}^3", "kpc3"),
    "mass": _Dimension(0, 1, 0, "{M}", "Msun"),
    "density": _Dimension(-3, 1, 0, "{M}/{L}^3", "Msun/kpc3"),
    "inertia": _Dimension(2, 1, 0, "{M} {L}^2", "Msun kpc2"),
    "velocity": _Dimension(0, 0, 1, "{V}", "km/s"),
    "specific_energy": _Dimension(0, 0, 2, "({V})^2", "km2/s2"),
    "specific_angular_momentum": _Dimension(1, 0, 1, "{L} {V}", "kpc km/s"),
    "angular_momentum": _Dimension(1, 1, 1, "{M} {L} {V}", "Msun kpc km/s"),
    "energy": _Dimension(0, 1, 2, "{M} ({V})^2", "Msun km2/s2"),
    "pressure": _Dimension(-3, 1, 2, "{M} ({V})^2/{L}^3", "Msun km2/(kpc3 s2)"),
    "power": _Dimension(-1, 1, 3, "{M} ({V})^3/{L}", "Msun km3/(kpc s3)"),
    "mass_rate": _Dimension(-1, 1, 1, "{M} ({V})/{L}", "Msun/yr", KM_IN_CM / KPC_IN_CM * YEAR_IN_S),
    "entropy_function": _Dimension(2, -2 / 3, 2, "({V})^2 ({M}/{L}^3)^(-2/3)", "km2 kpc2/(Msun(2/3) s2)"),
    "magnetic_field": _Dimension(-1.5, 0.5, 1, "({M}/{L}^3)^(1/2) {V}", "G", _GAUSS),
    "magnetic_gradient": _Dimension(-2.5, 0.5, 1, "({M}/{L}^3)^(1/2) ({V})/{L}", "G/kpc", _GAUSS),
}

# The spellings that the field's papers use, by dimension and exponents of a and h.
_FAMILIAR: dict[tuple[str, float, float], str] = {
    ("length", 1, -1): "{cL}/h",
    ("length", 0, -1): "{L}/h",
    ("length", 1, 0): "{cL}",
    ("volume", 3, -3): "({cL}/h)^3",
    ("volume", 3, 0): "({cL})^3",
    ("density", -3, 0): "{M}/({cL})^3",
    ("mass", 0, -1): "{M}/h",
    ("density", -3, 2): "({M}/h)/({cL}/h)^3",
    ("velocity", 0.5, 0): "sqrt(a) {V}",
    ("velocity", -1, 0): "({V})/a",
    ("specific_energy", -1, 0): "({V})^2/a",
    ("specific_angular_momentum", 0, -1): "({L}/h) ({V})",
}


# Sizes in cgs of the other units that every file needs. They avoid importing astropy, which is slow.
_IN_CGS = {
    **dict.fromkeys((DIMENSIONLESS, "K", "mag", "erg/(s cm2)", "erg cm3/s"), 1.0),
    "Msun/yr": MSUN_IN_G / YEAR_IN_S,
    "Gyr": 1e9 * YEAR_IN_S,
}


def close(one: float, other: float) -> bool:
    """Whether two units are meant to be the same. Codes differ in the fourth digit of the solar mass and year."""
    return math.isclose(one, other, rel_tol=1e-3)


def _rounded(ratio: float) -> float:
    power = 10.0 ** round(math.log10(ratio))
    return power if close(ratio, power) else ratio


def from_cgs(unit: str, cgs: float) -> float:
    """A size in cgs, in the physical unit of a key of DIMENSIONS or in a unit as astropy spells it."""
    if unit in DIMENSIONS:
        return _rounded(cgs / UnitSystem(1, 1, 1).in_cgs(unit) * DIMENSIONS[unit].scale)
    if unit in _IN_CGS:
        return _rounded(cgs / _IN_CGS[unit])
    from astropy import units as u

    return _rounded(cgs / u.Unit(unit).decompose([u.cm, u.g, u.s, u.K, u.A, u.rad, u.mag]).scale)


def _scaled(factor: float, unit: str) -> str:
    if factor == 1:
        return unit
    return f"{factor:g} {'' if unit == DIMENSIONLESS else unit}".replace("e+", "e").strip()


def _powers(a_exponent: float, h_exponent: float) -> str:
    pairs = (("a", a_exponent), ("h", h_exponent))
    return "".join(f" {name}" if power == 1 else f" {name}^{power:.3g}" for name, power in pairs if power)


@dataclass(frozen=True)
class UnitSystem:
    """A run's code units, in kpc, Msun and km/s, and its conventions. The defaults are Gadget's."""

    length: float = 1.0
    mass: float = 1e10
    velocity: float = 1.0
    # The exponents of a and h in the particles' positions, masses and velocities.
    length_exponents: tuple[float, float] = (1, -1)
    mass_exponents: tuple[float, float] = (0, -1)
    velocity_exponents: tuple[float, float] = (0.5, 0)
    # What the files mean by h, where that is not the Hubble constant: Gadget-4 lets it be 1. It is taken into
    # each field's factor, so that an h in a unit is always the cosmology's.
    fixed_h: float | None = None
    # Of "length", "mass" and "velocity", those that are a guess for a dataset that does not state its unit.
    assumed: tuple[str, ...] = ()

    @classmethod
    def from_cgs(cls, cm: float, g: float, cm_per_s: float) -> Self:
        return cls(from_cgs("length", cm), from_cgs("mass", g), from_cgs("velocity", cm_per_s))

    def has_conventions_of(self, other: "UnitSystem") -> bool:
        names = ("length_exponents", "mass_exponents", "velocity_exponents", "fixed_h")
        return all(getattr(self, name) == getattr(other, name) for name in names)

    def exponents(self, dimension: str) -> tuple[float, float]:
        """The exponents of a and h for a quantity that is a product of particle positions, masses and velocities."""
        bases = (self.length_exponents, self.mass_exponents, self.velocity_exponents)
        a, h = (sum(map(operator.mul, DIMENSIONS[dimension][:3], each)) for each in zip(*bases, strict=True))
        return a, h

    def in_cgs(self, dimension: str) -> float:
        length, mass, velocity = DIMENSIONS[dimension][:3]
        return (
            (self.length * KPC_IN_CM) ** length
            * (self.mass * MSUN_IN_G) ** mass
            * (self.velocity * KM_IN_CM) ** velocity
        )

    def describe(
        self,
        description: str,
        unit: str,
        a_exponent: float,
        h_exponent: float,
        components: str | None = None,
        to_cgs: float | None = None,
    ) -> FieldInfo:
        """`unit` is a key of DIMENSIONS, a unit as astropy spells it, or "" if unknown. Unknown exponents are NaN.

        `to_cgs` is the size of the stored unit, where that may not be the code's or `unit` itself.
        """
        if not unit or math.isnan(a_exponent + h_exponent):
            return FieldInfo(description, components=components)
        dimension = DIMENSIONS.get(unit)
        physical, usual = unit, 1.0
        if dimension:
            physical = dimension.physical
            usual = (
                dimension.scale
                * self.length**dimension.length
                * self.mass**dimension.mass
                * self.velocity**dimension.velocity
            )
        factor = usual if to_cgs is None or close(size := from_cgs(unit, to_cgs), usual) else size
        if self.fixed_h:
            factor, h_exponent = factor * self.fixed_h**h_exponent, 0
        if dimension and factor == usual and (factor, a_exponent, h_exponent) != (1, 0, 0):
            stored = self._spelt(unit, a_exponent, h_exponent)
        else:
            stored = _scaled(factor, physical) + _powers(a_exponent, h_exponent)
        return FieldInfo(description, stored, physical, factor, a_exponent, h_exponent, components)

    def _spelt(self, unit: str, a_exponent: float, h_exponent: float) -> str:
        scale, length = (1.0, "Mpc") if self.length == 1000 else (self.length, "kpc")
        plain = DIMENSIONS[unit].code + _powers(a_exponent, h_exponent)
        return _FAMILIAR.get((unit, a_exponent, h_exponent), plain).format(
            L=length if scale == 1 else f"({_scaled(scale, length)})",
            cL=_scaled(scale, f"c{length}"),
            M=_scaled(self.mass, "Msun"),
            V=_scaled(self.velocity, "km/s"),
        )
