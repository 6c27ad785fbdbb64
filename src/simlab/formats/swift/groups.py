"""The friends-of-friends groups, with what the subhalo finder adds: each one's central, and its spheres."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from simlab.errors import DataError
from simlab.formats.chunked import ChunkedFinder
from simlab.formats.halos.by_label import Lookup
from simlab.formats.halos.finder import Level, Membership
from simlab.formats.halos.order import periodic_distances
from simlab.formats.swift import tng_names
from simlab.formats.swift.headers import check_same_epoch, field_table_for, header_of, setting
from simlab.formats.swift.membership import ByStoredLabel
from simlab.formats.table import Field, Table
from simlab.storage.columns import Column, Computed, Constant, LookedUp, RowNumbers
from simlab.storage.index import digest
from simlab.storage.rows import Rows
from simlab.units.system import FieldInfo

if TYPE_CHECKING:
    from simlab.formats.swift.output import SwiftOutput

_GROUP_ID = FieldInfo.fixed("The FOFGroupIDs of its particles")
# So many centrals are compared with their groups before the two catalogs are trusted to belong together.
_SAMPLE = 64


def _where_known(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(first), second, first)


class Groups(ChunkedFinder):
    """The rows of fof_output. Without that file, the groups are rebuilt from what the subhalos say of their hosts."""

    name = "FoF"
    levels = ("halo",)
    output: SwiftOutput

    def check_same_epoch(self) -> None:
        if files := self.output.fof_files:
            own = header_of(files.reference)
            check_same_epoch(self.output.header, files.reference.path, own.scale_factor, own.box_in_cmpc)

    def version(self) -> str:
        files, subhalos = self.output.fof_files, self.output.subhalo_finder
        return digest(files and files.files.signature(), subhalos and subhalos.version())

    def count(self, level: Level) -> int:
        files = self.output.fof_files
        return files.total_rows("Groups") if files else len(self.subhalos["counts"])

    @cached_property
    def _stored(self) -> Table | None:
        if (files := self.output.fof_files) is None:
            return None
        self.check_same_epoch()
        own, header = header_of(files.reference), self.output.header
        table = files.table("Groups", field_table_for(own.units))
        if not table.length:
            empty = field_table_for(header.units).empty_table("Group").only(tng_names.FOF)
            return empty.adding({"GroupIDs": Field(Constant(0, 0, np.int64), _GROUP_ID)})
        if "GroupIDs" not in table.fields:
            raise DataError(f"{files.reference.path} has no Groups/GroupIDs. Download it again.")
        return table.adding(tng_names.tng_names(table.fields, tng_names.FOF, "Group", header))

    @cached_property
    def _first_id(self) -> int:
        first = setting(self.output.header_file, "FOF:group_id_offset")
        return 1 if first is None else int(first)

    @cached_property
    def _row_of_id(self) -> Lookup:
        assert self._stored is not None
        return Lookup(self._stored.read("GroupIDs"), np.arange(self._stored.length))

    def rows_of(self, group_ids: np.ndarray) -> np.ndarray:
        """The rows of the groups with these IDs. An ID of -1 gives -1."""
        hosted = group_ids >= 0
        rows, table = np.where(hosted, group_ids - self._first_id, -1), self._stored
        if table is None:
            return rows
        # IDs nearly always count the rows, and then only these need be read.
        guessed = np.unique(rows[hosted])
        in_range = ((guessed >= 0) & (guessed < table.length)).all()
        if in_range and np.array_equal(table.read("GroupIDs", Rows.of(guessed)), guessed + self._first_id):
            return rows
        rows = self._row_of_id(group_ids)
        if (unknown := hosted & (rows < 0)).any():
            raise self._mismatch(f"one is in group {group_ids[unknown][0]}, which it does not have")
        return rows

    def _mismatch(self, how: str) -> DataError:
        assert self.output.fof_files is not None
        return DataError(
            f"The subhalos of {self.output} were not found in the groups of {self.output.fof_files.reference.path}: "
            f"{how}. Put the FoF catalog that the subhalo finder used in its place, or move it away."
        )

    @cached_property
    def subhalos(self) -> dict[str, np.ndarray]:
        """For each group, its central's ID or -1, and how many subhalos it has."""

        def build() -> dict[str, np.ndarray]:
            table = self.output.catalog("subhalo")
            hosts = table.read("SubhaloGrNr")
            counts = np.bincount(hosts[hosts >= 0], minlength=self._stored.length if self._stored else 0)
            ids = np.flatnonzero(table.read("IsCentral") & (hosts >= 0))
            centrals = np.full(len(counts), -1, np.int64)
            centrals[hosts[ids]] = ids
            sample = ids[:: max(len(ids) // _SAMPLE, 1)]
            self._confirm(table.select(Rows.of(sample)), Rows.of(hosts[sample]))
            return {"centrals": centrals, "counts": counts}

        return self.output.run.index.cached(f"{self.output.index_key}/groups", self.version(), build)

    def _confirm(self, centrals: Table, rows: Rows) -> None:
        """Checks that these centrals are in these groups. FoF is often run again, and then renumbers its groups."""
        if self._stored is None or not rows.total:
            return
        groups, header = self._stored.select(rows), self.output.header
        if "InputHalos/FOF/Sizes" in centrals.fields and "Sizes" in groups.fields:
            if not np.array_equal(centrals.read("InputHalos/FOF/Sizes"), groups.read("Sizes")):
                raise self._mismatch("SOAP has other sizes for them")
        elif "Radii" in groups.fields and "GroupCM" in groups.fields:
            distances = periodic_distances(
                centrals.read("SubhaloPos"), groups.read("GroupCM"), header.box_size
            )
            radii = groups.read("Radii") * header.ratio(groups.fields["Radii"].info, header.length)
            if np.mean(distances > 2 * radii) > 0.1:
                raise self._mismatch("centrals lie far outside their groups")

    def read_catalog(self, level: Level) -> Table:
        header, stored = self.output.header, self._stored
        named = partial(tng_names.named, header, "Group")
        length = stored.length if stored else self.count(level)
        ids = Computed(partial(np.add, self._first_id), [RowNumbers(length)], np.int64)
        fields = dict(stored.fields) if stored else {"GroupIDs": Field(ids, _GROUP_ID)}
        positions = [fields["GroupCM"].column] if "GroupCM" in fields else []
        if self.output.has_hosts:
            centrals = _OfSubhalos(self.output, "centrals", length)
            fields["GroupFirstSub"] = named("GroupFirstSub", centrals)
            fields["GroupNsubs"] = named("GroupNsubs", _OfSubhalos(self.output, "counts", length))
            subhalos = self.output.catalog("subhalo").fields
            names = {**tng_names.SPHERES, **({} if stored else tng_names.FOF_IN_SOAP)}
            for name, (column, info) in tng_names.tng_names(subhalos, names, "Group", header).items():
                fields[name] = Field(LookedUp(column, centrals), info)
            positions.insert(0, LookedUp(subhalos["SubhaloPos"].column, centrals))
        if positions:
            position = Computed(_where_known, positions, np.float64, (3,)) if positions[1:] else positions[0]
            fields["GroupPos"] = named("GroupPos", position)
        return Table(length, dict(sorted(fields.items(), key=lambda item: not item[0].startswith("Group"))))

    def membership(self, level: Level) -> Membership:
        return _GroupMembers(self.output, level, "FOFGroupIDs", "GroupIDs", "Radii")


class _GroupMembers(ByStoredLabel):
    def members(self, ids: np.ndarray, part_type: int) -> tuple[Rows, np.ndarray]:
        sizes = self.catalog_values("Len", Rows.of(ids))
        if sizes is not None and (sizes < 0).any():
            raise DataError(
                f"Halo {ids[sizes < 0][0]} of {self.output} has no subhalo, so SOAP says nothing of it. Add SWIFT's "
                "fof_output file of that number, or keep to the halos with GroupNsubs > 0."
            )
        return super().members(ids, part_type)

    def reach(self, id: int) -> float | None:
        """The radius is about the centre of mass, and the search about the central."""
        radius, row = super().reach(id), Rows.span(id, id + 1)
        center, mean = self.catalog_values("Pos", row), self.catalog_values("CM", row)
        if radius is None or center is None or mean is None:
            return radius
        box = self.output.header.box_size
        return radius + float(np.abs((center - mean + box / 2) % box - box / 2).max())


class _OfSubhalos(Column):
    """Goes through all subhalos, and only when it is itself read."""

    __slots__ = ("name", "output")

    def __init__(self, output: SwiftOutput, name: str, length: int) -> None:
        super().__init__(length, np.int64)
        self.output, self.name = output, name

    def read(self, rows: Rows) -> np.ndarray:
        return self.output.groups.subhalos[self.name][rows.numbers()]
