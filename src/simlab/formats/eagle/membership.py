"""Which particles an object has. They are not stored together: each carries its halo's and subhalo's numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from simlab.errors import DataError
from simlab.formats.halos.by_label import ByLabel
from simlab.storage.columns import BLOCK, Column
from simlab.storage.rows import Rows
from simlab.storage.scans import scan

if TYPE_CHECKING:
    from simlab.formats.eagle.output import EagleOutput

NO_GROUP = 2**30


def in_halo(group_numbers: np.ndarray) -> np.ndarray:
    """A negative number marks a particle inside that halo's overdensity sphere, which is not a member."""
    return (group_numbers > 0) & (group_numbers < NO_GROUP)


def halo_ids(group_numbers: np.ndarray) -> np.ndarray:
    return np.where(in_halo(group_numbers), group_numbers.astype(np.int64) - 1, -1)


def subhalo_ids(output: EagleOutput, group_numbers: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    ids = np.full(len(ranks), -1, np.int64)
    bound = np.flatnonzero(in_halo(group_numbers) & (ranks >= 0))
    halos, ranks = group_numbers[bound] - 1, ranks[bound]
    first, counts = output.subhalos_of_halos
    if len(halos) and (halos.max() >= len(first) or (ranks >= counts[halos]).any()):
        if gap := output.finder("halo").gap():
            raise DataError(f"The subhalo IDs of these particles cannot be read: {gap}. Finish the download.")
        raise DataError(
            f"The particles of {output} name subhalos that its catalog does not have, so it is from another "
            "run. Download the one that belongs to them."
        )
    ids[bound] = first[halos] + ranks
    return ids


class BorrowedRanks(Column):
    """SubGroupNumber for particles whose own files lack it: that of the same ID in the particledata files."""

    __slots__ = ("output", "part_type")

    def __init__(self, output: EagleOutput, part_type: int, length: int) -> None:
        super().__init__(length, np.int32)
        self.output = output
        self.part_type = part_type

    def read(self, rows: Rows) -> np.ndarray:
        ranks = self.allocate(rows.total, "SubGroupNumber")
        ranks.fill(-1)
        table = self.output.particles(self.part_type)
        for number, block in enumerate(rows.blocks(BLOCK)):
            members = np.flatnonzero(in_halo(table.read("GroupNumber", block)))
            if len(members):
                own = block.take(Rows.of(members))
                ranks[number * BLOCK + members] = self._look_up(
                    table.read("ParticleIDs", own), table.read("Coordinates", own)
                )
        return ranks

    def _look_up(self, ids: np.ndarray, positions: np.ndarray) -> np.ndarray:
        table, hash_table = self.output.particledata(self.part_type)
        wanted, order = np.unique(ids, return_inverse=True)
        ranks, found = np.empty(len(wanted), np.int32), np.zeros(len(wanted), bool)
        # Rounding can put a particle in another cell of those files, so the whole table is the fallback.
        for among in filter(None, (hash_table.rows_beside(positions), table.readable())):
            for block in among.blocks(BLOCK):
                theirs = table.read("ParticleIDs", block).astype(wanted.dtype, copy=False)
                places = wanted.searchsorted(theirs).clip(max=len(wanted) - 1)
                same = wanted[places] == theirs
                ranks[places[same]] = table.read("SubGroupNumber", block.take(Rows.where(same)))
                found[places[same]] = True
                if found.all():
                    return ranks[order]
        raise DataError(
            f"Particle {wanted[~found][0]} is in a halo of {self.output}, but not in its particledata files. "
            "They are unfinished or from another run: run `simlab check`."
        )


class ByGroupNumber(ByLabel):
    def owners(self, part_type: int) -> Column | None:
        return self.output.owners(self.level, part_type)

    def carrying(self, id: int, part_type: int, among: Rows) -> Rows:
        """Tests the halo's number first, because the subhalo's may have to be looked up in other files."""
        numbers, table = {"GroupNumber": id + 1}, self.output.particles(part_type)
        if self.level == "subhalo":
            catalog, row = self.output.catalog("subhalo"), Rows.span(id, id + 1)
            numbers = {name: int(catalog.read(name, row)[0]) for name in ("GroupNumber", "SubGroupNumber")}
        for name, number in numbers.items():
            among = Rows.joined(
                block.take(Rows.where(table.read(name, block) == number))
                for block in scan(among, "Finding members")
            )
        return among

    def unknown(self) -> DataError:
        return DataError(
            f"The particles of {self.output} do not say which {self.level} they are in. Download that output's "
            f"particledata files, which say so, or take every particle nearby with {self.level}.sphere(radius)."
        )
