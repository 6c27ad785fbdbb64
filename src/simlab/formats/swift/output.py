"""One output of a SWIFT run."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from simlab.errors import DataError
from simlab.formats.chunked import ChunkedOutput
from simlab.formats.chunks import ChunkFiles
from simlab.formats.field_table import FieldTable
from simlab.formats.gadget.subfind import SubfindFiles
from simlab.formats.halos.finder import HaloFinder
from simlab.formats.header import Header
from simlab.formats.swift.cells import Cells
from simlab.formats.swift.files import FofFiles, MembershipFiles, SnapshotFiles, SoapFiles
from simlab.formats.swift.groups import Groups
from simlab.formats.swift.hbt import HbtFiles
from simlab.formats.swift.headers import BACKGROUND, TYPES, began_with, field_table_for, header_of
from simlab.formats.swift.particles import with_tng_names
from simlab.formats.swift.subfind import SubfindOnSwift
from simlab.formats.swift.subhalos import Hbt, Soap, Subhalos
from simlab.formats.table import Field, Table
from simlab.storage.files import File
from simlab.storage.rows import Rows

if TYPE_CHECKING:
    from simlab.formats.swift.run import SwiftRun


class SwiftOutput(ChunkedOutput):
    run: SwiftRun
    types = TYPES

    def __init__(self, run: SwiftRun, number: int) -> None:
        super().__init__(run, number)
        self._cells: dict[int, Cells] = {}

    @cached_property
    def snapshot_files(self) -> SnapshotFiles | None:  # type: ignore[override]
        return self.run.files(SnapshotFiles, "snapshot", self.number)

    @cached_property
    def membership_files(self) -> MembershipFiles | None:
        return self.run.files(MembershipFiles, "membership", self.number)

    @cached_property
    def fof_files(self) -> FofFiles | None:
        return self.run.files(FofFiles, "fof", self.number)

    @cached_property
    def soap_files(self) -> SoapFiles | None:
        return self.run.files(SoapFiles, "soap", self.number)

    @cached_property
    def hbt_files(self) -> HbtFiles | None:
        return self.run.files(HbtFiles, "hbt", self.number)

    @cached_property
    def _own_header_file(self) -> File | None:
        """None for an output that has only other finders' files."""
        failure = None
        for files in filter(None, (self.snapshot_files, self.soap_files, self.fof_files)):
            try:
                return files.reference
            except DataError as error:
                failure = failure or error
        if failure:
            raise failure
        return None

    @property
    def header_file(self) -> File:
        return self._own_header_file or self.run.header_file

    @cached_property
    def header(self) -> Header:  # type: ignore[override]
        header = header_of(self.header_file)
        if self._own_header_file:
            return header
        if self.hbt_files:
            a = self.hbt_files.scale_factor
        else:
            assert self._subfind_files is not None
            a = float(self._subfind_files.reference.facts()["Time"])
        return replace(header, scale_factor=a, redshift=1 / a - 1, stored={})

    @cached_property
    def field_table(self) -> FieldTable:  # type: ignore[override]
        return field_table_for(self.header.units)

    @cached_property
    def zoom(self) -> Literal["", "single"]:
        """Every run has a type for coarse matter, but only a zoom has particles of it."""
        if self.has_particles:
            return "single" if self.particle_count(BACKGROUND) else ""
        return "single" if began_with(self.header_file, BACKGROUND) else ""

    def cells(self, part_type: int) -> Cells:
        if part_type not in self._cells:
            self._cells[part_type] = Cells(self.need_particles(), part_type)
        return self._cells[part_type]

    def rows_near(self, part_type: int, center: np.ndarray, half_size: np.ndarray) -> Rows | None:
        return self.cells(part_type).rows_near(center, half_size, self.header.box_size)

    def _read_particles(self, part_type: int) -> Table:
        files = self.need_particles()
        table = files.table(f"PartType{part_type}", self.field_table, self.cells(part_type).file_starts)
        # The particles stay readable if the membership files are damaged. Asking for members reports the error.
        with contextlib.suppress(DataError):
            table = table.adding(self._from_membership_files(part_type) if table.length else {})
        return with_tng_names(table, part_type, self.header, files.reference)

    def _from_membership_files(self, part_type: int) -> Mapping[str, Field]:
        """Where FoF was run again, they have the FOFGroupIDs that the subhalos were found in."""
        files = self.membership_files
        return files.fields(f"PartType{part_type}", self.need_particles(), self.field_table) if files else {}

    def _filled_types(self) -> list[int]:
        return [ptype.number for ptype in TYPES.stored if self.particle_count(ptype.number)]

    def check_membership_files(self) -> None:
        for part_type in self._filled_types():
            self.particles(part_type)
            self._from_membership_files(part_type)

    def has_field(self, name: str) -> bool:
        """Whether any particles have it."""
        return self.has_particles and any(name in self.particles(n).fields for n in self._filled_types())

    @cached_property
    def _subfind_files(self) -> SubfindFiles | None:
        return self.run.files(SubfindFiles, "subfind", self.number)

    @cached_property
    def subhalo_finder(self) -> Subhalos | None:
        if self.soap_files:
            return Soap(self, self.soap_files)
        return Hbt(self, self.hbt_files) if self.hbt_files else None

    @cached_property
    def groups(self) -> Groups:
        files = self.fof_files or self.soap_files or self.hbt_files
        assert files is not None
        return Groups(self, files)

    @cached_property
    def has_hosts(self) -> bool:
        """Whether there are subhalos that name their groups. SOAP's do only if HBT-HERONS found them."""
        if self.soap_files:
            with contextlib.suppress(DataError):
                return self.soap_files.reference.place(Soap.host_field) is not None
        return self.subhalo_finder is not None

    def _open_finders(self) -> list[HaloFinder]:
        if self.subhalo_finder is None and self._subfind_files:
            return [SubfindOnSwift(self, self._subfind_files)]
        groups = self.groups if self.fof_files or self.has_hosts else None
        return [finder for finder in (self.subhalo_finder, groups) if finder]

    def chunk_files(self) -> list[ChunkFiles]:
        """HBT-HERONS' and the membership files have no such headers: `disagreements` looks at them."""
        every = (self.snapshot_files, self.fof_files, self.soap_files, self._subfind_files)
        return [files for files in every if files]

    def extra_files(self) -> list[str]:
        every = {
            "halo_properties": self.soap_files,
            "membership": self.membership_files,
            "SubSnap": self.hbt_files,
        }
        return [name for name, files in every.items() if files]

    def disagreements(self) -> Iterator[str]:
        yield from super().disagreements()
        if self.hbt_files:
            self.hbt_files.verify()
            Hbt(self, self.hbt_files).read_catalog("subhalo")
        if "halo" in self.levels and self.catalog("halo").length and self.has_hosts:
            self.catalog("halo").read("GroupFirstSub", Rows.span(0, 1))
        if self.has_particles:
            self.check_membership_files()
            for part_type in self._filled_types():
                yield from self.cells(part_type).order_problems(
                    self.particles(part_type), self.header.box_size
                )
