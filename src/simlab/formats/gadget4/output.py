"""One snapshot number of a Gadget-4 run, or one file of it."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from simlab.errors import DataError
from simlab.formats.chunked import ChunkedOutput, particle_files
from simlab.formats.chunks import ChunkFiles
from simlab.formats.conversions import scaled
from simlab.formats.field_table import FieldTable
from simlab.formats.gadget.chunks import LoneParticleFile, ParticleFiles
from simlab.formats.gadget.headers import gadget_header, statements
from simlab.formats.gadget.output import LoneParticles, count_disagreements, header_file
from simlab.formats.gadget.subfind import Subfind, SubfindFiles
from simlab.formats.gadget4.files import CATALOG_STEMS, series, stems_of
from simlab.formats.halos.finder import PREFIX, HaloFinder, Level
from simlab.formats.header import Header, numbers_in
from simlab.formats.particle_types import COARSE, DM, STARS, USUAL_ROLES, ParticleTypes
from simlab.formats.run import Run
from simlab.formats.table import Field, Table
from simlab.storage.columns import Column, Computed
from simlab.storage.files import File
from simlab.units.system import UnitSystem

# TNG's name, then Gadget-4's.
_SAME = {
    "GFM_Metallicity": "Metallicity",
    "GFM_StellarFormationTime": "StellarFormationTime",
    "SubhaloGrNr": "SubhaloGroupNr",
    "SubhaloParent": "SubhaloParentRank",
}


def signs_of_gadget4(file: File) -> str | None:
    if {"Hubble", "HubbleParam"} <= statements(file).get("Parameters", {}).keys():
        return f"{file.name} has Hubble beside HubbleParam in its Parameters"
    return f"{file.name} has SubhaloRankInGr" if file.place("Subhalo/SubhaloRankInGr") else None


def _types_in(files: ChunkFiles) -> ParticleTypes:
    """The code has no tracers or black holes, and type 4 is stars only where it is built to form them."""
    counts = numbers_in(files.reference.facts().get("NumPart_Total"))
    roles = [*USUAL_ROLES, *[""] * (len(counts) - len(USUAL_ROLES))]
    for number in range(DM + 1, len(counts)):
        config = files.reference.attributes("Config") if counts[number] and number == STARS else None
        if counts[number] and (config is None or (config and "STARFORMATION" not in config)):
            roles[number] = COARSE
    return ParticleTypes(tuple(roles))


def _with_tng_names(table: Table) -> Table:
    stored = table.fields
    return table.adding(
        {ours: stored[its] for ours, its in _SAME.items() if its in stored and ours not in stored}
    )


def _particles(files: ChunkFiles, part_type: int, header: Header, field_table: FieldTable) -> Table:
    """Two options save space: velocities in half precision, and positions as integers that span the box."""
    group = f"PartType{part_type}"
    table, added = files.table(group, field_table), {}
    for name, (column, info) in table.fields.items():
        if column.dtype == np.float16:
            added[name] = Field(Computed(np.asarray, [column], np.float32, column.row_shape), info)
        elif name == "IntCoordinates" and "Coordinates" not in table.fields:
            positions = scaled(column, header.box_size / 2 ** (8 * column.dtype.itemsize), np.float64)
            added["Coordinates"] = field_table.field(group, "Coordinates", positions, dict)
    return _with_tng_names(table.adding(added))


class _Subfind(Subfind):
    def read_catalog(self, level: Level) -> Table:
        return _with_tng_names(super().read_catalog(level))

    def stored_starts(self, level: Level) -> Column | None:
        field = self.output.catalog(level).fields.get(f"{PREFIX[level]}OffsetType")
        return field.column if field else None


class Gadget4Output(ChunkedOutput):
    def __init__(self, run: Run, number: int, base: Path) -> None:
        super().__init__(run, number)
        self._base = base

    @cached_property
    def snapshot_files(self) -> ChunkFiles | None:  # type: ignore[override]
        stems = sorted(stems_of(self._base, "snapdir", self.number))
        found = {
            stem: series(ParticleFiles, self.run, self._base, "snapdir", stem, self.number) for stem in stems
        }
        if len(found) < 2:
            return next(iter(found.values()), None)
        # Users keep files of their own here too.
        for stem, files in found.items():
            try:
                if files and files.reference.attributes("Parameters").get("SnapshotFileBase") == stem:
                    return files
            except DataError:
                continue
        return found.get("snapshot") or found.get("snap") or found[stems[0]]

    def _open_finders(self) -> list[HaloFinder]:
        found = (
            series(SubfindFiles, self.run, self._base, "groups", stem, self.number) for stem in CATALOG_STEMS
        )
        files = next(filter(None, found), None)
        return [_Subfind(self, files)] if files else []

    @cached_property
    def header(self) -> Header:  # type: ignore[override]
        return gadget_header(header_file(self), UnitSystem())

    @cached_property
    def types(self) -> ParticleTypes:  # type: ignore[override]
        """A catalog does not say what its types are, so without particles they are those of another snapshot."""
        for number in itertools.chain([self.number], self.run.latest()):
            try:
                if files := particle_files(self.run.output(number)):
                    return _types_in(files)
            except DataError:
                continue  # it is raised when those particles are used
        return ParticleTypes(("gas", "dm", "", ""))

    @cached_property
    def field_table(self) -> FieldTable:  # type: ignore[override]
        return FieldTable("gadget4", "gadget4", self.header.units, self.types)

    def _read_particles(self, part_type: int) -> Table:
        return _particles(self.need_particles(), part_type, self.header, self.field_table)

    def disagreements(self) -> Iterator[str]:
        yield from super().disagreements()
        yield from count_disagreements(self)


class Gadget4File(LoneParticles):
    def __init__(self, file: LoneParticleFile) -> None:
        header = gadget_header(file.files[0], UnitSystem())
        self.types = _types_in(file)
        super().__init__(file, header, FieldTable("gadget4", "gadget4", header.units, self.types))

    def _read_particles(self, part_type: int) -> Table:
        return _particles(self.snapshot_files, part_type, self.header, self.field_table)
