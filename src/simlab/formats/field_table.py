"""The meaning of a stored field: from its own attributes, and from a table of fields where they are silent."""

import csv
import functools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import DataError
from simlab.formats.particle_types import COARSE, DM, ParticleTypes
from simlab.formats.table import Field, Table
from simlab.storage.columns import Column, Computed, Constant
from simlab.units.attributes import StatedUnit, described, exponent, stated_unit
from simlab.units.system import COMPONENTS, DIMENSIONLESS, DIMENSIONS, FieldInfo, UnitSystem, close

# These keep the units that they had when the star formed.
_EPOCHS = {"BirthVel": "GFM_StellarFormationTime"}
# These have the conventions of the header, whatever table lists them.
_BASIC = {"Coordinates": "length", "Masses": "mass", "Velocities": "velocity"}
_USUAL_TYPES = ParticleTypes()


@dataclass(frozen=True)
class Entry:
    """One line of a field table. Only `field` and `tables` must be among its columns."""

    field: str
    tables: tuple[str, ...]
    # The one suite, or the option of the code, that has it; "" for all that share the table.
    only_in: str
    dtype: str
    components: str | None
    # A key of units.DIMENSIONS, a unit as astropy spells it, or "" if unknown.
    unit: str
    a_exponent: float
    h_exponent: float
    # The stored value that means "no object" or "no value".
    marker: float | None
    in_mini: str
    description: str
    # Whether the code is known to write wrong attributes for it, so that this line outranks them.
    erratum: bool


def table_lines(name: str | Path) -> list[dict[str, Any]]:
    """The lines of a CSV file: one in tables/, given by its name, or any file, given by its Path."""
    path = name if isinstance(name, Path) else Path(__file__).parent / "tables" / f"{name}.csv"
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@functools.cache
def entries(name: str | Path) -> tuple[Entry, ...]:
    return tuple(map(_parsed, table_lines(name)))


def _parsed(given: dict[str, Any]) -> Entry:
    line: dict[str, Any] = {column: given.get(column) or "" for column in Entry.__annotations__}
    line["tables"] = tuple(line["tables"].split())
    line["dtype"] = line["dtype"] or "float32"
    line["components"] = line["components"] or None
    line["marker"] = float(line["marker"]) if line["marker"] else None
    line["erratum"] = line["erratum"] == "yes"
    for name in ("a_exponent", "h_exponent"):
        line[name] = exponent(float(line[name] or "nan"))
    return Entry(**line)


@functools.cache
def _by_field(name: str | Path) -> dict[str, list[Entry]]:
    found: dict[str, list[Entry]] = {}
    for entry in entries(name):
        found.setdefault(entry.field, []).append(entry)
    return found


def _measures_the_same(entry: Entry, stated: StatedUnit) -> bool:
    """Whether the dataset's stated dimension agrees with the table's entry for its name."""
    if stated.kind is None or stated.kind == entry.unit:
        return bool(entry.unit)
    if stated.kind == DIMENSIONLESS and stated.to_cgs is None:
        return bool(entry.unit)  # what Arepo writes wherever it has not been told a unit
    # The table's other units, such as Msun/yr, have no powers to compare.
    return entry.unit not in (*DIMENSIONS, DIMENSIONLESS, "")


@functools.lru_cache(maxsize=4096)
def _described(entry: Entry, stated: StatedUnit, units: UnitSystem) -> FieldInfo:
    description = entry.description or entry.field
    listed = (entry.a_exponent, entry.h_exponent)
    if _BASIC.get(entry.field) == entry.unit:
        listed = getattr(units, f"{entry.unit}_exponents")
    own = (stated.a_exponent, stated.h_exponent)
    # A file with other conventions has been rewritten since the code wrote it.
    if entry.erratum and entry.unit and units.has_conventions_of(UnitSystem(fixed_h=units.fixed_h)):
        own = tuple(o if math.isnan(known) else None for o, known in zip(own, listed, strict=True))  # type: ignore[assignment]
        stated = stated._replace(to_cgs=None)
    elif not _measures_the_same(entry, stated):
        info = described(
            entry.field, stated._replace(description=stated.description if entry.unit else description), units
        )
        return replace(info, components=entry.components)
    elif stated.kind == DIMENSIONLESS and stated.to_cgs is None and entry.unit != DIMENSIONLESS:
        own = (None, None)
    a_exponent, h_exponent = (known if o is None else o for o, known in zip(own, listed, strict=True))
    info = units.describe(description, entry.unit, a_exponent, h_exponent, entry.components, stated.to_cgs)
    return replace(info, epoch=_EPOCHS.get(entry.field) if a_exponent else None)


def _padded(width: int, values: np.ndarray) -> np.ndarray:
    return np.pad(values, [(0, 0), (0, width - values.shape[1])])


@dataclass(frozen=True)
class FieldTable:
    """The meaning of a run's fields. `name` is that of a file in tables/, or the Path of a format's own."""

    name: str | Path
    suite: str
    units: UnitSystem
    types: ParticleTypes = _USUAL_TYPES

    def entry(self, table: str, field: str) -> Entry | None:
        """A particle field means the same in every type, and a tree's copy of a catalog field the same as there."""
        fitting = [
            entry
            for entry in _by_field(self.name).get(field, ())
            if any(other.startswith("PartType") == table.startswith("PartType") for other in entry.tables)
        ]
        return min(
            fitting, key=lambda e: (table not in e.tables, e.only_in not in ("", self.suite)), default=None
        )

    def field(
        self, table: str, name: str, column: Column, attributes: Callable[[], Mapping[str, Any]]
    ) -> Field:
        """Describe a stored column. `attributes` gives its dataset's, which outrank the table."""
        entry, stated = self.entry(table, name), stated_unit(attributes())
        if entry is None:
            info = described(name, stated, self.units)
            if column.row_shape == (3,) and info.physical_units in ("kpc", "km/s"):
                info = replace(info, components="axis")
        else:
            if column.row_shape == (1,) and not entry.components:
                # From a tool whose arrays all have two axes.
                column = Computed(np.ravel, [column], column.dtype)
            info, column = _described(entry, stated, self.units), unmarked(column, entry.marker)
            if self.units.assumed and column.length and not stated.to_cgs:
                self._say_what_is_assumed(entry)
        if name == "Coordinates" and stated.to_cgs:
            self._check_positions(f"{table}/{name}", info)
        return self.by_type(column, info) if info.components == "part_type" else Field(column, info)

    def by_type(self, column: Column, info: FieldInfo) -> Field:
        """A field with a value for each particle type. If the run lacks one of the usual six, its value is 0."""
        if len(column.row_shape) != 1:
            return Field(column, info)
        extra = column.row_shape[0] - len(self.types.roles)
        labels = ParticleTypes((*self.types.roles, *[""] * extra)).labels
        # A zoom can use the numbers of these two for coarse matter. They then get extra columns of zeros.
        labels += tuple(name for name in ("stars", "black_holes") if name not in labels)
        if len(labels) > column.row_shape[0]:
            column = Computed(functools.partial(_padded, len(labels)), [column], column.dtype, (len(labels),))
        own = None if labels == COMPONENTS["part_type"] else labels
        return Field(column, replace(info, components="part_type", labels=own))

    def _say_what_is_assumed(self, entry: Entry) -> None:
        units, dimension = self.units, DIMENSIONS.get(entry.unit)
        if dimension and any(getattr(dimension, base) for base in units.assumed):
            usual = UnitSystem(units.length, units.mass, units.velocity)
            guesses = (usual.describe("", b, *getattr(usual, f"{b}_exponents")).units for b in units.assumed)
            warnings.warn(
                f"Some fields do not state their units, and are taken to be made of {', '.join(guesses)}. If "
                "that is wrong, add UnitLength_in_cm, UnitMass_in_g and UnitVelocity_in_cm_per_s to the Header, "
                "or to_cgs, a_scaling and h_scaling to each dataset.",
                stacklevel=1,
            )

    def _check_positions(self, dataset: str, info: FieldInfo) -> None:
        """The box, and the centre of every selection, are in the header's unit of length."""
        box = self.units.describe("", "length", *self.units.length_exponents)
        if (info.a_exponent, info.h_exponent) != (box.a_exponent, box.h_exponent) or not close(
            info.factor, box.factor
        ):
            raise DataError(
                f"The attributes of {dataset} say that it is in {info.units}, but by the header or another "
                f"type's positions the box is in {box.units}. Correct the one that is wrong."
            )

    def empty_table(self, table: str) -> Table:
        """The suite's usual fields with no rows, for a table that no file holds."""
        fields = {}
        if table in (f"PartType{each.number}" for each in self.types.stored if each.role == COARSE):
            table = f"PartType{DM}"
        for entry in entries(self.name):
            if table in entry.tables and entry.only_in in ("", self.suite):
                shape = (len(COMPONENTS[entry.components]),) if entry.components else ()
                fields[entry.field] = self.field(table, entry.field, Constant(0, 0, entry.dtype, shape), dict)
        return Table(0, fields)


def _nan_for(marker: float, values: np.ndarray) -> np.ndarray:
    values[np.isclose(values, marker, rtol=1e-6, atol=0)] = np.nan
    return values


def _minus_one_for(marker: int, values: np.ndarray) -> np.ndarray:
    marked = values == marker
    signed = values if values.dtype.kind == "i" else values.astype(np.int64)
    signed[marked] = -1
    return signed


def unmarked(column: Column, marker: float | None) -> Column:
    """The column with its "no value" marker replaced by NaN, or by -1 in a signed integer type."""
    if marker is not None and column.dtype.kind == "f":
        return Computed(functools.partial(_nan_for, marker), [column], column.dtype, column.row_shape)
    if marker is not None and column.dtype.kind in "iu" and marker <= np.iinfo(column.dtype.str).max:
        dtype = column.dtype if column.dtype.kind == "i" else np.dtype(np.int64)
        return Computed(functools.partial(_minus_one_for, int(marker)), [column], dtype, column.row_shape)
    return column
