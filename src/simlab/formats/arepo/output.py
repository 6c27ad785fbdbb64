"""One snapshot number of an Arepo run, or one cutout of it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

from simlab.errors import DataError
from simlab.formats.arepo import zooms
from simlab.formats.arepo.agreement import wrong_chunk_starts, wrong_object_starts
from simlab.formats.arepo.headers import field_table_for, header_of, types_in
from simlab.formats.arepo.names import with_tng_names
from simlab.formats.arepo.offsets import Offsets
from simlab.formats.chunked import ChunkedOutput
from simlab.formats.chunks import ChunkFiles, KnownStarts
from simlab.formats.contents import name_to_use
from simlab.formats.field_table import FieldTable
from simlab.formats.gadget.chunks import LoneParticleFile
from simlab.formats.gadget.output import LoneParticles, count_disagreements, header_file
from simlab.formats.gadget.subfind import Subfind
from simlab.formats.halos.finder import HaloFinder, Level
from simlab.formats.header import Header
from simlab.formats.particle_types import ParticleTypes
from simlab.formats.table import Table
from simlab.storage.columns import Column
from simlab.storage.files import FileSet
from simlab.storage.rows import Rows

if TYPE_CHECKING:
    from simlab.formats.arepo.run import ArepoRun


class _SubfindWithOffsets(Subfind):
    output: ArepoOutput

    def chunk_starts(self, level: Level) -> KnownStarts | None:
        return self.output.offsets.catalog_chunk_starts(level)

    def stored_starts(self, level: Level) -> Column | None:
        return self.output.offsets.object_starts(level)


class ArepoOutput(ChunkedOutput):
    run: ArepoRun

    @cached_property
    def snapshot_files(self) -> ChunkFiles | None:  # type: ignore[override]
        return self.run.snapshot_files(self.number)

    def _open_finders(self) -> list[HaloFinder]:
        files = self.run.catalog_files(self.number)
        return [_SubfindWithOffsets(self, files)] if files else []

    @cached_property
    def header(self) -> Header:  # type: ignore[override]
        file = header_file(self)
        if (
            self.snapshot_files
            and file.owner is self.snapshot_files.files
            and (own := header_of(file)).cosmology
        ):
            return own
        snapshot = self.run.any_snapshot
        return header_of(file, header_of(snapshot.reference) if snapshot else None)

    @cached_property
    def types(self) -> ParticleTypes:  # type: ignore[override]
        try:
            return types_in(self.snapshot_files or self.run.any_snapshot)
        except DataError:
            return types_in(None)  # it is raised when the particles are used

    @cached_property
    def field_table(self) -> FieldTable:  # type: ignore[override]
        return field_table_for(self.header, self.types)

    @cached_property
    def offsets(self) -> Offsets:
        return Offsets(self)

    @cached_property
    def is_mini(self) -> bool:
        if self.snapshot_files is None or not self.run.periodic or self.header.release != "tng":
            return False
        series = self.snapshot_files
        group, sign = (
            ("PartType0", "MagneticField") if series.total_rows("PartType0") else ("PartType1", "Potential")
        )
        files = (series.files[number] for number in range(len(series.files)))
        first = next((file for file in files if series.rows_in(file, group)), None)
        return first is not None and first.place(f"{group}/{sign}") is None

    @cached_property
    def joins_zooms(self) -> bool:
        return zooms.joins_zooms(self)

    def rows_of_zoom(self, halo: int, part_type: int) -> Rows:
        if not self.joins_zooms:
            return super().rows_of_zoom(halo, part_type)
        return zooms.rows_of_zoom(self.offsets, halo, part_type)

    def misnamed(self, lacking: Literal["particles", "catalog"]) -> str:
        for path, holds, scale_factor in self.run.strays:
            if holds == lacking and math.isclose(scale_factor, self.header.scale_factor, rel_tol=1e-5):
                name = name_to_use(path, "snap" if holds == "particles" else "fof_subhalo_tab", self.number)
                return f"{path} is of this epoch. If it belongs, put it in {self.run.folder} as {name}."
        return ""

    def file_sets(self) -> list[FileSet]:
        return [*super().file_sets(), *filter(None, [self.offsets.file])]

    def disagreements(self) -> Iterator[str]:
        yield from super().disagreements()
        if problem := next(wrong_chunk_starts(self.offsets), None):
            yield problem
            return
        yield from count_disagreements(self)
        yield from wrong_object_starts(self.offsets)

    def _read_particles(self, part_type: int) -> Table:
        known = partial(self.offsets.snapshot_chunk_starts, part_type)
        table = self.need_particles().table(f"PartType{part_type}", self.field_table, known)
        return with_tng_names(table, part_type, self.field_table)


class ArepoCutout(LoneParticles):
    def __init__(self, file: LoneParticleFile) -> None:
        header = header_of(file.files[0])
        self.types = types_in(file)
        super().__init__(file, header, field_table_for(header, self.types))

    def _read_particles(self, part_type: int) -> Table:
        return with_tng_names(super()._read_particles(part_type), part_type, self.field_table)

    def origin(self) -> dict[str, Any]:
        stored = self.header.stored
        scope = str(stored.get("CutoutType", "file"))
        names = {"simulation": "SimulationName", "snapshot": "SnapshotNumber", f"{scope}_id": "CutoutID"}
        return {
            **super().origin(),
            "scope": scope,
            **{ours: stored[theirs] for ours, theirs in names.items() if theirs in stored},
        }
