"""Selections from a run: a whole snapshot, and the members of halos and subhalos."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError
from simlab.formats.halos.finder import Level
from simlab.formats.output import Output
from simlab.formats.particle_types import ParticleType
from simlab.formats.remote.operations import Arguments, served
from simlab.formats.table import Field, Table
from simlab.labels.variables import Units
from simlab.queries.catalog import POSITION_FIELDS, Catalog, checked_level
from simlab.queries.particles.selection import Selection
from simlab.queries.serialization import register_selection
from simlab.runtime.progress import working
from simlab.storage.columns import Column, Repeated, Selected
from simlab.storage.rows import Rows
from simlab.units.system import FieldInfo

_OWNERS: dict[Level, tuple[str, FieldInfo]] = {
    "subhalo": ("SubfindID", FieldInfo.fixed("ID of its subhalo, or -1")),
    "halo": ("HaloID", FieldInfo.fixed("ID of its friends-of-friends halo, or -1")),
}


class RunSelection(Selection):
    """Particles of one snapshot of a run. Each knows its halo and subhalo."""

    source: Output
    # The value of the Datasets' `scope` attribute.
    scope: str

    def __init__(self, catalog: Catalog) -> None:
        super().__init__(catalog.output, catalog.units)
        self.catalog = catalog

    def use_units(self, units: Units) -> None:
        # A new Catalog, since other selections share the old one.
        self.units, self.catalog = units, Catalog(self.source, units)

    def __str__(self) -> str:
        return str(self.source)

    def attrs(self) -> dict[str, Any]:
        return {**self.source.origin(), "scope": self.scope}

    def whole(self, ptype: ParticleType) -> Table:
        table = super().whole(ptype)
        if not ptype.is_matter:
            return table
        owners = partial(self.source.owners, part_type=ptype.number)
        added = {name: (owners(level), info) for level, (name, info) in _OWNERS.items()}
        return table.adding({name: Field(column, info) for name, (column, info) in added.items() if column})

    def stored(self, ptype: ParticleType) -> Table:
        return _stored(self, ptype)

    def select(self, ptype: ParticleType) -> Table:
        """`stored`, computed in this process."""
        return super().stored(ptype)


def _in_code_units(arguments: Arguments) -> Arguments | None:
    """Tables are always in code units, so one cached answer serves both unit systems."""
    if not (selection := arguments["selection"]).source.run.address:
        return None
    twin = object.__new__(type(selection))
    vars(twin).update(vars(selection), units="code")
    return {**arguments, "selection": twin}


@served("selection", "files", prepare=_in_code_units)
def _stored(selection: RunSelection, ptype: ParticleType) -> Table:
    """A server finds the rows and keeps them. Only the values that are read are downloaded."""
    return selection.select(ptype)


class WholeSnapshot(RunSelection):
    is_whole, scope = True, "snapshot"

    def __reduce__(self) -> tuple[Any, ...]:
        return WholeSnapshot, (self.catalog,)

    def attrs(self) -> dict[str, Any]:
        return {**super().attrs(), **self.catalog.zoom_attrs()}

    def _find_rows(self, ptype: ParticleType) -> Rows:
        self.source.verify_particles()
        return self.source.particles(ptype.number).readable()

    def _find_wind(self, is_wind: Column) -> Rows:
        output, scan = self.source, super()._find_wind

        def build() -> dict[str, np.ndarray]:
            rows = scan(is_wind)
            return {"starts": rows.starts, "counts": rows.counts}

        return Rows(**output.run.index.cached(f"{output.index_key}/wind", output.version(), build))


class Members(RunSelection):
    """The particles of one halo or subhalo, whose ID is valid."""

    def __init__(self, catalog: Catalog, level: Level, id: int) -> None:
        super().__init__(catalog)
        self.scope = self.level = level
        self.id = id

    def __reduce__(self) -> tuple[Any, ...]:
        return Members, (self.catalog, self.level, self.id)

    def __str__(self) -> str:
        return f"{self.level} {self.id} in {self.source}"

    def attrs(self) -> dict[str, Any]:
        return {**super().attrs(), f"{self.level}_id": self.id}

    def _find_rows(self, ptype: ParticleType) -> Rows:
        return self.source.members(self.level, np.array([self.id]), ptype.number)[0]

    def value(self, name: str) -> np.ndarray:
        """One of its catalog fields, in code units."""
        return self.catalog.value(self.level, self.id, name)

    def length(self, name: str) -> np.ndarray:
        """One of its catalog's lengths, in the unit of positions. Some codes store radii as physical."""
        values, header = self.value(name).astype(np.float64), self.source.header
        info = self.source.catalog(self.level).fields[name].info
        return values * header.ratio(info, header.length) if info.physical_units else values

    @cached_property
    def center(self) -> np.ndarray:
        return self.value(POSITION_FIELDS[self.level]).astype(np.float64)

    def galaxy(self) -> Selection:
        # Satellites would widen a half-mass radius and outweigh a disc's spin.
        if self.level == "halo" and (ids := self.catalog.subhalos_of(self.id)).total:
            return Members(self.catalog, "subhalo", self.catalog.one_id("subhalo", int(ids.starts[0])))
        return self


class _ManyMembers(RunSelection):
    def __init__(self, catalog: Catalog, level: Level, ids: np.ndarray) -> None:
        super().__init__(catalog)
        self.scope, self._level, self._ids = f"{level}s", level, ids
        self._counts: dict[int, np.ndarray] = {}

    def _find_rows(self, ptype: ParticleType) -> Rows:
        rows, self._counts[ptype.number] = self.source.members(self._level, self._ids, ptype.number)
        return rows

    def parts(self) -> tuple[Level, np.ndarray]:
        return self._level, self._ids

    def select(self, ptype: ParticleType) -> Table:
        table = super().select(ptype)
        owners: Column = Repeated(self._ids, self._counts[ptype.number])
        if ptype.wind is not None:
            owners = Selected(owners, self._among_stars(ptype))
        name, info = _OWNERS[self._level]
        return table.adding({name: Field(owners, info)})


@working("Finding the particles")
def cutouts(
    catalog: Catalog, level: Level, ids: np.ndarray, ptype: ParticleType, names: list[str] | None
) -> xr.Dataset:
    """The particles of many halos or subhalos in one Dataset."""
    if not ptype.is_matter:
        raise ArgumentError(
            f"Tracers are not stored by {level}. Use {level}.tracers, which looks for their parents."
        )
    if names is not None:
        names = list(dict.fromkeys([*names, _OWNERS[level][0]]))
    return _ManyMembers(catalog, level, ids).dataset(ptype, names)


register_selection(WholeSnapshot, "snapshot", lambda whole: (), WholeSnapshot)
register_selection(
    Members,
    "members",
    lambda members: (members.level, members.id),
    lambda catalog, level, id: Members(
        catalog, checked_level(level), catalog.one_id(checked_level(level), id)
    ),
)
register_selection(
    _ManyMembers,
    "many_members",
    _ManyMembers.parts,
    lambda catalog, level, ids: _ManyMembers(catalog, level, catalog.checked_ids(checked_level(level), ids)),
)
