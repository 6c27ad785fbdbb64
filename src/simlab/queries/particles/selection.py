"""Some or all of the particles at one epoch: which rows they are, and their fields."""

from abc import ABC, abstractmethod
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simlab.errors import FieldError
from simlab.formats.discovery import open_lone_file
from simlab.formats.output import Output, Particles
from simlab.formats.particle_types import BLACK_HOLES, GAS, STARS, ParticleType, ParticleTypes
from simlab.formats.table import Field, Table
from simlab.labels.arguments import no_such_field
from simlab.labels.chunking import Chunks
from simlab.labels.conversion import Conversion
from simlab.labels.frame import is_periodic
from simlab.labels.header import header_attrs
from simlab.labels.variables import ORIGIN, Units, labelled
from simlab.measure.on_server import Original, Recipe
from simlab.queries.missing_fields import only_in_other_snapshots
from simlab.queries.particles.derived import DERIVED, is_user_defined, with_derived
from simlab.runtime.limits import ensure_fits
from simlab.storage.columns import Column, Constant, Selected
from simlab.storage.hdf5 import reusing_open_files
from simlab.storage.rows import Rows
from simlab.storage.scans import rows_where, rows_with_ids

_WITHOUT_COOLING = (
    " A run without cooling does not store it. "
    "If the gas is ionized, T is 47.5 K times InternalEnergy in km2/s2."
)


class Selection(ABC):
    """Tables are in code units, and Datasets in `units`. Each type's rows are found when they are first used."""

    # Whether it has every row of its source, so that its tracers need not be looked for.
    is_whole = False

    def __init__(self, source: Particles, units: Units) -> None:
        self.source = source
        self.units = units
        self._rows: dict[tuple[int, bool | None], Rows] = {}
        self._wind: Rows | None = None

    @abstractmethod
    def __str__(self) -> str: ...

    @abstractmethod
    def attrs(self) -> dict[str, Any]:
        """Where the particles came from, for Datasets and saved files: at least `scope` and `periodic`."""

    @abstractmethod
    def _find_rows(self, ptype: ParticleType) -> Rows:
        """The selected rows of one stored type."""

    def use_units(self, units: Units) -> None:
        self.units = units

    @property
    def conversion(self) -> Conversion:
        return Conversion(self.source.header, self.units)

    @property
    def period(self) -> float | None:
        """The box's side in code units, or None where these positions do not wrap."""
        return self.source.header.box_size if is_periodic(self.attrs()) else None

    @property
    def center(self) -> np.ndarray | None:
        """The centre in code units, if the selection has one of its own."""
        return None

    def galaxy(self) -> "Selection":
        """The particles that define the rest frame and the spin of the selection."""
        return self

    def rows(self, ptype: ParticleType) -> Rows:
        key = ptype.number, ptype.wind
        if key not in self._rows:
            if not self.source.types.is_stored(ptype):
                self._rows[key] = Rows.span(0, 0)
            elif ptype.wind is not None:
                self._rows[key] = self.rows(self.source.types.stored[STARS]).take(self._among_stars(ptype))
            elif ptype.is_matter or self.is_whole:
                self._rows[key] = self._find_rows(ptype)
            else:
                self._rows[key] = self._find_tracers(ptype)
        return self._rows[key]

    def _among_stars(self, ptype: ParticleType) -> Rows:
        """The positions of the stars, or of the wind, among the selected rows of their stored type."""
        ours = self.rows(self.source.types.stored[STARS])
        if self._wind is None:
            is_wind = self.source.types.wind_in(ptype, self.source.particles(STARS))
            self._wind = self._find_wind(Selected(is_wind, ours)) if is_wind else Rows.span(0, 0)
        return self._wind if ptype.wind else self._wind.complement(ours.total)

    def _find_wind(self, is_wind: Column) -> Rows:
        return rows_where(is_wind, np.asarray, Rows.span(0, is_wind.length), "Separating stars from wind")

    def _find_tracers(self, ptype: ParticleType) -> Rows:
        tracers = self.source.particles(ptype.number)
        if not tracers.length:
            return Rows.span(0, 0)
        count = sum(self.rows(self.source.types[number]).total for number in (GAS, STARS, BLACK_HOLES))
        ensure_fits(
            32 * count, f"Finding the tracers of {count:,} particles", "Take a subhalo or a smaller sphere."
        )
        parents = [
            self.table(self.source.types[number], ["ParticleIDs"]).read("ParticleIDs")
            for number in (GAS, STARS, BLACK_HOLES)
        ]
        ids = np.concatenate([part.astype(np.uint64) for part in parents])
        return rows_with_ids(self._needed(ptype, "ParentID"), ids, tracers.readable(), "Finding tracers")

    def _needed(self, ptype: ParticleType, name: str) -> Column:
        """A whole stored column, or the error that explains its absence."""
        table = self.source.particles(ptype.number)
        if name not in table.fields:
            raise self.no_such_field(ptype, name, table)
        return table.fields[name].column

    def whole(self, ptype: ParticleType) -> Table:
        """All rows of the stored type, selected or not. Masses are added if the header gives them."""
        header = self.source.header
        if not self.source.types.is_stored(ptype):
            return self.source.field_table.empty_table(f"PartType{ParticleTypes()[ptype.role].number}")
        table = self.source.particles(ptype.number)
        mass = header.particle_mass(ptype.number)
        if "Masses" in table.fields or not ptype.is_matter or (not mass and table.length):
            return table
        return table.adding({"Masses": Field(Constant(table.length, mass, np.float64), header.mass)})

    def stored(self, ptype: ParticleType) -> Table:
        """The selected rows, without derived fields."""
        return self.whole(ptype).select(self.rows(ptype))

    def table(self, ptype: ParticleType, names: list[str] | None = None) -> Table:
        """The selected rows, with at least these fields, or with all fields."""
        return self.completed(self.stored(ptype), ptype, names)

    def completed(self, stored: Table, ptype: ParticleType, names: list[str] | None) -> Table:
        """A table with the derived fields among `names`, or with all that can be derived."""
        header = self.source.header
        table = with_derived(stored, ptype.number, header, names)
        for name in names or ():
            if name not in table.fields:
                raise self.no_such_field(ptype, name, with_derived(stored, ptype.number, header))
        return table

    def only_elsewhere(self, ptype: ParticleType, name: str, only_if_mini: bool = False) -> FieldError | None:
        """The error for a field that this snapshot lacks and others of its run have."""
        source, number = self.source, ptype.number

        def has_it(output: Output) -> bool:
            other = output.particles(number) if output.has_particles else None
            return bool(other and other.length and name in with_derived(other, number, output.header).fields)

        if not isinstance(source, Output) or not source.types.is_stored(ptype) or has_it(source):
            return None
        for needed in DERIVED[number][name].fields if name in DERIVED[number] else ():
            if error := self.only_elsewhere(ptype, needed, only_if_mini):
                return FieldError(f"{name} is derived from {needed}. {error}")
        return only_in_other_snapshots(source, f"PartType{number}", name, has_it, only_if_mini)

    def why_missing(self, ptype: ParticleType, name: str) -> FieldError | None:
        """The error for a field that simlab knows and these particles lack. None for any other name."""
        if name in DERIVED[ptype.number] and name not in (table := self.table(ptype)).fields:
            return self.no_such_field(ptype, name, table)
        return self.only_elsewhere(ptype, name, only_if_mini=True)

    def no_such_field(self, ptype: ParticleType, name: str, table: Table) -> FieldError:
        if elsewhere := self.only_elsewhere(ptype, name):
            return elsewhere
        where = f"the {ptype} of {self}" if isinstance(ptype.name, str) else f"{ptype} of {self}"
        if derived := DERIVED[ptype.number].get(name):
            lacking = ", ".join(other for other in derived.fields if other not in table.fields)
            advice = _WITHOUT_COOLING if (name, lacking) == ("Temperature", "ElectronAbundance") else ""
            return FieldError(
                f"{name} cannot be derived for {where}, which lacks {lacking or 'a cosmology'}.{advice}"
            )
        return no_such_field(name, table.fields, where)

    def dataset(
        self, ptype: ParticleType, names: list[str] | None = None, chunks: Chunks = None
    ) -> xr.Dataset:
        with reusing_open_files():
            table, header = self.table(ptype, names), self.source.header
            note = self.source.types.wind_note(ptype, table)
        dataset = labelled(
            table,
            "particle",
            h=header.h,
            scale_factor=header.scale_factor,
            units=self.units,
            fields=names,
            attrs={**self.attrs(), "part_type": ptype.name, **header_attrs(header), **note},
            chunks=chunks,
            why_missing=partial(self.why_missing, ptype),
        )
        if isinstance(self.source, Output) and self.source.run.address:
            own = {name for name, derived in DERIVED[ptype.number].items() if is_user_defined(derived)}
            shared = [name for name in map(str, dataset.data_vars) if name not in own]
            dataset.encoding[ORIGIN].original = Original(dataset, Recipe(self, ptype, self.units, shared))
        return dataset


class WholeFile(Selection):
    """The particles of one file that belongs to no run."""

    is_whole = True

    def __init__(self, path: Path, units: Units) -> None:
        super().__init__(open_lone_file(path), units)
        self.path = self.source.protected

    def __reduce__(self) -> tuple[Any, ...]:
        return WholeFile, (self.path, self.units)

    def __str__(self) -> str:
        return f"cutout {self.path.name}"

    def attrs(self) -> dict[str, Any]:
        return {"scope": "file", "periodic": 1, **self.source.origin()}

    def _find_rows(self, ptype: ParticleType) -> Rows:
        return self.source.particles(ptype.number).readable()
