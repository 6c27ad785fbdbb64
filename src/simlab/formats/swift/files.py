"""How the headers of SWIFT and SOAP count the rows of their files."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from simlab.errors import DataError
from simlab.formats.chunks import ChunkFiles, fields_in
from simlab.formats.field_table import FieldTable
from simlab.formats.gadget.chunks import CatalogFiles, ParticleFiles
from simlab.formats.table import Field
from simlab.storage.chunk_map import ABSENT
from simlab.storage.files import File


class SnapshotFiles(ParticleFiles):
    shared_names = ("Scale-factor", "BoxSize", "NumPart_Total", "NumPart_Total_HighWord")


class WholeFiles(ChunkFiles):
    """Catalogs whose rows refer to one another's, so that a part of one is of no use."""

    @cached_property
    def missing(self) -> list[int]:
        if missing := [chunk for chunk in range(self.chunk_count) if chunk not in self.chunks]:
            raise DataError(
                f"{self._lacking(missing)}. Finish the download: this catalog cannot be read in part."
            )
        return []

    def gap(self) -> str:
        return ""


class FofFiles(WholeFiles, CatalogFiles):
    counters: ClassVar = {"Groups": (("NumGroups_ThisFile",), ("NumGroups_Total",))}
    chunk_count_names = ("NumFilesPerSnapshot",)
    shared_names = ("Scale-factor", "BoxSize", "NumGroups_Total")
    count_names = ("NumGroups_ThisFile",)


class SoapFiles(WholeFiles, CatalogFiles):
    counters: ClassVar = {"InputHalos": (("NumSubhalos_ThisFile",), ("NumSubhalos_Total",))}
    chunk_count_names = ("NumFilesPerSnapshot",)
    shared_names = ("Scale-factor", "BoxSize", "NumSubhalos_Total")
    count_names = ("NumSubhalos_ThisFile",)


class MembershipFiles(WholeFiles, ParticleFiles):
    """More fields of a snapshot's particles, row for row. Early ones have no header."""

    shared_names = ("Scale-factor",)

    @cached_property
    def reference(self) -> File:
        return self.files[0]

    def fields(self, group: str, snapshot: ChunkFiles, field_table: FieldTable) -> Mapping[str, Field]:
        ours, theirs = (files.reference.facts().get("Scale-factor") for files in (self, snapshot))
        if ours not in (None, theirs):
            raise self._mismatch(f"it has a scale factor of {ours:g}, and the snapshot one of {theirs:g}")
        chunk_map = snapshot.chunk_map(group)
        if not self.missing and self.chunk_count == snapshot.chunk_count:
            # Piece for piece, so that none need be opened to count its rows.
            numbers = np.where(chunk_map.numbers == ABSENT, ABSENT, np.arange(self.chunk_count))
            chunk_map = replace(chunk_map, files=self.files, numbers=numbers, shared_facts=self.shared_facts)
        elif snapshot.missing or (chunk_map := self.chunk_map(group)).starts[-1] != snapshot.total_rows(
            group
        ):
            raise self._mismatch(f"the two have different numbers of rows in {group}")
        return fields_in(chunk_map, group, field_table)

    def _mismatch(self, how: str) -> DataError:
        return DataError(
            f"{self.reference.path} is not the membership file of its snapshot: {how}. Put the right one in its place."
        )
