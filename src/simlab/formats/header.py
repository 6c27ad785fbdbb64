"""An output's epoch, box, cosmology and conventions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from simlab.errors import DataError
from simlab.units.attributes import as_number, number_in
from simlab.units.cosmology import Cosmology
from simlab.units.system import FieldInfo, UnitSystem


@dataclass(frozen=True)
class Header:
    scale_factor: float
    redshift: float
    # In the unit `length`.
    box_size: float
    # None if no file gives it.
    cosmology: Cosmology | None
    units: UnitSystem
    # The mass of every particle of a type, or 0 where each has its own. It can have any length.
    mass_table: tuple[float, ...]
    # The Header group as stored.
    stored: Mapping[str, Any]
    # Where the units come from, for people.
    units_source: str = ""
    # The public release that the file is from, "tng", "illustris" or "eagle", and what shows it.
    release: str = ""
    evidence: str = ""
    # Hydrogen's share of the gas's mass, for fields that are derived without abundances.
    hydrogen_fraction: float = 0.76

    @property
    def h(self) -> float | None:
        """The Hubble parameter. A header can give it without the rest of the cosmology."""
        return self.cosmology.h if self.cosmology else number_in(self.stored, "HubbleParam") or None

    @cached_property
    def length(self) -> FieldInfo:
        """The unit of all positions and of the box's size."""
        return self.units.describe("Length", "length", *self.units.length_exponents)

    @cached_property
    def velocity(self) -> FieldInfo:
        """The unit of the particles' velocities."""
        return self.units.describe("Velocity", "velocity", *self.units.velocity_exponents)

    @cached_property
    def mass(self) -> FieldInfo:
        """The unit of the particles' masses."""
        return self.units.describe("Particle mass", "mass", *self.units.mass_exponents)

    def particle_mass(self, part_type: int) -> float:
        """In the unit `mass`, or 0 where the header gives none."""
        return self.mass_table[part_type] if part_type < len(self.mass_table) else 0.0

    def physical_factor(self, info: FieldInfo) -> float:
        """A field's physical value over its stored value, at this epoch."""
        return info.factor_without_a(self.h) * self.scale_factor**info.a_exponent

    def ratio(self, source: FieldInfo, target: FieldInfo) -> float:
        """The factor that converts between two units of one dimension. It needs h only if their powers of h differ."""
        quotient = replace(
            source,
            factor=source.factor / target.factor,
            a_exponent=source.a_exponent - target.a_exponent,
            h_exponent=source.h_exponent - target.h_exponent,
        )
        return self.physical_factor(quotient)

    @property
    def box_in_cmpc(self) -> float:
        """The box's comoving side without h, or NaN if that takes an h that no file gives."""
        if self.length.h_exponent and not self.h:
            return math.nan
        return self.box_size * self.physical_factor(self.length) / self.scale_factor / 1000


def cosmology_in(attributes: Mapping[str, Any]) -> Cosmology | None:
    """The cosmology in a header, under Gadget's names or GIZMO's."""
    h, matter = number_in(attributes, "HubbleParam"), number_in(attributes, "Omega0", "Omega_Matter")
    vacuum = number_in(attributes, "OmegaLambda", "Omega_Lambda")
    if not h or not matter:
        return None
    baryons = number_in(attributes, "OmegaBaryon", "Omega_Baryon")
    return Cosmology(h, matter, 1 - matter if vacuum is None else vacuum, baryons)


class NotCosmological(DataError):
    """The files are valid, but they are not from a cosmological run."""


def not_cosmological(path: str, sign: str) -> DataError:
    return NotCosmological(
        f"{path} has {sign}, so its time is not a scale factor. simlab reads cosmological runs only."
    )


def numbers_in(value: Any) -> tuple[float, ...]:
    """An attribute that is a list of numbers, however short or nested."""
    if isinstance(value, list | tuple):
        return tuple(number for item in value for number in numbers_in(item))
    number = as_number(value)
    return () if number is None else (number,)


def epoch_in(path: str, stored: Mapping[str, Any]) -> tuple[float, float] | None:
    """The scale factor and the redshift that a Gadget-style Header group gives, if any."""
    time, redshift = number_in(stored, "Time"), number_in(stored, "Redshift")
    if time is None and redshift is not None and redshift > -1:
        time = 1 / (1 + redshift)
    if time is None:
        return None
    if redshift is None:
        redshift = 1 / time - 1 if time > 0 else math.nan
    if time <= 0 or not math.isclose(time * (1 + redshift), 1, rel_tol=1e-2):
        raise not_cosmological(path, f"Time = {time} at Redshift = {redshift}")
    return time, redshift


def read_header(
    path: str, stored: Mapping[str, Any], cosmology: Cosmology | None, units: UnitSystem
) -> Header:
    """From the attributes of a Gadget-style Header group."""
    epoch, sides = epoch_in(path, stored), numbers_in(stored.get("BoxSize"))
    if epoch is None or not sides:
        raise DataError(
            f"{path} has no Header with Time and BoxSize, so it is not a snapshot, catalog or cutout. "
            "A merger tree opens with simlab.open_tree, and a supplementary catalog with open_supplement."
        )
    if len(set(sides)) != 1:
        raise DataError(f"{path} has a box of {list(sides)}. simlab reads cubic boxes only.")
    return Header(*epoch, sides[0], cosmology, units, numbers_in(stored.get("MassTable")), stored)
