"""One output of an EAGLE run, or one file cut out of it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from simlab.errors import DataError, NotFound
from simlab.formats.chunked import ChunkedOutput
from simlab.formats.chunks import ChunkFiles
from simlab.formats.eagle import membership
from simlab.formats.eagle.hash_table import HashTable
from simlab.formats.eagle.headers import field_table_for, header_of
from simlab.formats.eagle.tng_names import with_tng_names
from simlab.formats.field_table import FieldTable
from simlab.formats.gadget.chunks import CatalogFiles, LoneParticleFile, ParticleFiles
from simlab.formats.gadget.output import IN_HALOS, LoneParticles, count_disagreements, header_file
from simlab.formats.gadget.subfind import ConsecutiveSubhalos
from simlab.formats.halos.finder import HaloFinder, Level, Membership
from simlab.formats.header import Header
from simlab.formats.output import Output
from simlab.formats.table import Table
from simlab.runtime.warning import warn
from simlab.storage.chunk_map import check_facts
from simlab.storage.columns import Column, Computed
from simlab.storage.rows import Rows

if TYPE_CHECKING:
    from simlab.formats.eagle.run import EagleRun

_ONLY_NEAR_HALOS = "This output has only the particles in or near halos, from the particledata files."


class EagleCatalog(CatalogFiles):
    counters: ClassVar = {
        "FOF": (("Ngroups",), ("TotNgroups",)),
        "Subhalo": (("Nsubgroups",), ("TotNsubgroups",)),
    }
    chunk_count_names = ("NTask", "NumFilesPerSnapshot")
    shared_names = ("Time", "BoxSize", "TotNgroups", "TotNsubgroups")
    count_names = ("Ngroups", "Nsubgroups")


def _epoch_of(files: ChunkFiles) -> dict[str, Any]:
    return {name: files.shared_facts[name] for name in ("Time", "BoxSize") if name in files.shared_facts}


class _EagleSubfind(ConsecutiveSubhalos):
    """`files` are the eagle_subfind_tab files, or the friends-of-friends ones where there are no others."""

    def __init__(self, output: Output, files: EagleCatalog, group_tab: EagleCatalog | None) -> None:
        super().__init__(output, files)
        self._group_tab = group_tab
        self.has_subhalos = files is not group_tab

    def chunk_files(self) -> list[ChunkFiles]:
        return list(filter(None, (self.files, self._group_tab)))

    def membership(self, level: Level) -> Membership:
        return membership.ByGroupNumber(self.output, level)

    def read_catalog(self, level: Level) -> Table:
        output = self.output
        self.check_same_epoch()
        if level == "halo":
            return with_tng_names(self._halos(), "Group", output.header)
        if not self.has_subhalos:
            raise NotFound(
                f"There are no subhalos for {output}: {self.files.files.folder} has only the friends-of-friends "
                "catalog. Download its eagle_subfind_tab files."
            )
        return with_tng_names(self.files.table("Subhalo", output.field_table), "Subhalo", output.header)

    def _halos(self) -> Table:
        """The two catalogs list the same halos in the same order, with different columns."""
        files, first = self.files, self._group_tab
        if first is None or (first is not files and first.partial and first.missing):
            return files.table("FOF", self.output.field_table)
        table = first.table("FOF", field_table_for(self.output.header, "FOF_group_tab"))
        # ParticleIDs is a list of particles, not a column of halos.
        table = table.only(name for name in table.fields if name != "ParticleIDs")
        if first is files:
            return table
        check_facts(first.reference, {**_epoch_of(files), "TotNgroups": files.total_rows("FOF")})
        halos = files.table("FOF", self.output.field_table)
        return halos.adding({name: field for name, field in table.fields.items() if name not in halos.fields})


class EagleOutput(ChunkedOutput):
    run: EagleRun

    def __init__(self, run: EagleRun, number: int) -> None:
        super().__init__(run, number)
        self._hash_tables: dict[int, HashTable] = {}
        self._particledata: dict[int, tuple[Table, HashTable]] = {}

    @cached_property
    def particledata_files(self) -> ParticleFiles | None:
        return self.run.series(ParticleFiles, "particledata", self.number)

    @cached_property
    def snapshot_files(self) -> ChunkFiles | None:  # type: ignore[override]
        return self.run.series(ParticleFiles, "snapshot", self.number) or self.particledata_files

    def _open_finders(self) -> list[HaloFinder]:
        subfind, fof = (
            self.run.series(EagleCatalog, name, self.number) for name in ("subfind_tab", "group_tab")
        )
        files = subfind or fof
        return [_EagleSubfind(self, files, fof)] if files else []

    @cached_property
    def header(self) -> Header:  # type: ignore[override]
        return header_of(header_file(self))

    @cached_property
    def field_table(self) -> FieldTable:  # type: ignore[override]
        return field_table_for(self.header)

    @property
    def is_mini(self) -> bool:
        return self.run.of_snipshots and self.snapshot_files is not None

    @cached_property
    def _only_near_halos(self) -> bool:
        return self.snapshot_files is not None and self.snapshot_files is self.particledata_files

    def origin(self) -> dict[str, Any]:
        return super().origin() | ({"note": _ONLY_NEAR_HALOS} if self._only_near_halos else {})

    def chunk_files(self) -> list[ChunkFiles]:
        return list(dict.fromkeys(filter(None, (*super().chunk_files(), self.particledata_files))))

    def disagreements(self) -> Iterator[str]:
        yield from super().disagreements()
        yield from count_disagreements(self)
        for part_type in IN_HALOS if self.snapshot_files else ():
            self.hash_table(part_type).verify()
            if self.particledata_files and self.particledata_files.total_rows(f"PartType{part_type}"):
                self.particledata(part_type)[1].verify()

    def _read_particles(self, part_type: int) -> Table:
        group = f"PartType{part_type}"
        table = self.need_particles().table(group, self.field_table)
        if self._only_near_halos:
            if not self._particles:
                warn(
                    f"There are only particledata files for {self}. Halos and subhalos are whole, but the "
                    "snapshot and its regions lack every particle that is far from a halo."
                )
        elif (
            "SubGroupNumber" not in table.fields
            and {"GroupNumber", "ParticleIDs", "Coordinates"} <= table.fields.keys()
            and self.particledata_files
        ):
            column = membership.BorrowedRanks(self, part_type, table.length)
            table = table.adding(
                {"SubGroupNumber": self.field_table.field(group, "SubGroupNumber", column, dict)}
            )
        return with_tng_names(table, "PartType", self.header)

    def particledata(self, part_type: int) -> tuple[Table, HashTable]:
        if part_type not in self._particledata:
            files = self.particledata_files
            assert files is not None
            check_facts(files.reference, _epoch_of(self.need_particles()))
            table = files.table(f"PartType{part_type}", self.field_table)
            if not {"ParticleIDs", "SubGroupNumber"} <= table.fields.keys():
                raise DataError(
                    f"{files.files.folder} lacks ParticleIDs or SubGroupNumber. Download it again."
                )
            self._particledata[part_type] = table, HashTable(files, part_type, self.header.box_size)
        return self._particledata[part_type]

    def hash_table(self, part_type: int) -> HashTable:
        if part_type not in self._hash_tables:
            self._hash_tables[part_type] = HashTable(self.need_particles(), part_type, self.header.box_size)
        return self._hash_tables[part_type]

    def rows_near(self, part_type: int, center: np.ndarray, half_size: np.ndarray) -> Rows | None:
        return self.hash_table(part_type).rows_near(center, half_size)

    def owners(self, level: Level, part_type: int) -> Column | None:
        """EAGLE's particles store their halo's number, so this needs no catalog."""
        fields = self.particles(part_type).fields
        if "GroupNumber" not in fields:
            return None
        if level == "halo":
            return Computed(membership.halo_ids, [fields["GroupNumber"].column], np.int64)
        if "SubGroupNumber" not in fields or not any(
            isinstance(finder, _EagleSubfind) and finder.has_subhalos for finder in self.finders
        ):
            return None
        numbers = [fields["GroupNumber"].column, fields["SubGroupNumber"].column]
        return Computed(partial(membership.subhalo_ids, self), numbers, np.int64)

    @cached_property
    def subhalos_of_halos(self) -> tuple[np.ndarray, np.ndarray]:
        """Each halo's first subhalo and how many it has: none, where its chunk is missing."""
        halos = self.catalog("halo")
        rows = halos.readable()
        columns = np.zeros((2, halos.length), np.int64)
        columns[:, rows.numbers()] = [halos.read(name, rows) for name in ("GroupFirstSub", "GroupNsubs")]
        return columns[0], columns[1]

    def id_by_numbers(self, level: Level, group_number: int, subgroup_number: int | None) -> int:
        self.catalog(level)
        halos = self.catalog("halo")
        if not 1 <= group_number <= halos.length:
            hint = f"They run from 1 to {halos.length}." if halos.length else "It has no halos."
            if group_number == membership.NO_GROUP:
                hint += " On a particle, this one means that it is in no halo."
            elif group_number < 0:
                hint += f" On a particle, this one means that it is near halo {-group_number} but not in it."
            raise NotFound(f"There is no GroupNumber {group_number} in {self}. {hint}")
        if subgroup_number is None:
            return group_number - 1
        row = Rows.span(group_number - 1, group_number)
        first, count = (int(halos.read(name, row)[0]) for name in ("GroupFirstSub", "GroupNsubs"))
        if not 0 <= subgroup_number < count:
            hint = f"They run from 0 to {count - 1}." if count else "That halo has no subhalos."
            raise NotFound(
                f"There is no SubGroupNumber {subgroup_number} in GroupNumber {group_number} of {self}. {hint}"
            )
        return first + subgroup_number


class EagleExtract(LoneParticles):
    """One file: a region cut out with read_eagle, or a single chunk."""

    def __init__(self, file: LoneParticleFile) -> None:
        header = header_of(file.files[0])
        super().__init__(file, header, field_table_for(header))

    def _read_particles(self, part_type: int) -> Table:
        return with_tng_names(super()._read_particles(part_type), "PartType", self.header)

    def origin(self) -> dict[str, Any]:
        stored, origin = self.header.stored, super().origin()
        if "ExtractedFromSnapshot" in stored:
            origin["snapshot"] = stored["ExtractedFromSnapshot"]
        if stored.get("SamplingRate", 1) < 1:
            origin["note"] = (
                f"Holds a random {stored['SamplingRate']:g} of the particles: sums are too small."
            )
        return origin
