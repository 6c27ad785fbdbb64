"""SUBFIND's list of its members' IDs, for a snapshot that was never sorted, as in most of CAMELS.

IDs/ID runs halo by halo. In a halo come its subhalos, then its unbound particles, and each of those is in
order of type.
"""

from functools import cached_property

import numpy as np

from simlab.errors import DataError
from simlab.formats.chunks import ChunkFiles
from simlab.formats.halos.by_id_list import ByIDList
from simlab.formats.halos.by_label import Lookup
from simlab.formats.halos.by_offsets import derived_starts, lengths, needed
from simlab.formats.halos.finder import PREFIX, Level
from simlab.formats.halos.order import periodic_distances
from simlab.formats.output import Output
from simlab.runtime.limits import ensure_fits
from simlab.runtime.warning import warn
from simlab.storage.columns import Column, InMemory
from simlab.storage.rows import Rows, expand, starts_of


class ByStoredIDs(ByIDList):
    def __init__(self, output: Output, level: Level, files: ChunkFiles) -> None:
        super().__init__(output, level)
        self._files = files
        # By particle type: the owners, once they agree with the catalog's counts.
        self._settled: dict[int, Column] = {}
        self._types_with_shared_ids: set[int] = set()

    @cached_property
    def _list(self) -> Column:
        files = self._files
        if files.missing:
            raise files.absent("The list of the members' IDs")
        column, halos = files.joined("IDs/ID"), self.output.catalog("halo").readable()
        if column.length < (total := int(lengths(self.output, "halo", halos, None).sum())):
            raise DataError(
                f"The halos in {files.files.folder} have {total:,} particles, but its IDs/ID lists only "
                f"{column.length:,}. Download it again."
            )
        return column

    @cached_property
    def _starts(self) -> np.ndarray:
        return derived_starts(self.output, self.level, None)

    def listed(self, ids: np.ndarray, part_type: int) -> tuple[np.ndarray, np.ndarray]:
        counts = lengths(self.output, self.level, Rows.of(ids), None)
        return self._list.read(Rows(self._starts[ids], counts)), counts

    def labels(self, ids: np.ndarray, part_type: int) -> Column:
        return self._settled.get(part_type) or super().labels(ids, part_type)

    def members(self, ids: np.ndarray, part_type: int) -> tuple[Rows, np.ndarray]:
        self._warn_of_shared_ids(part_type)
        try:
            return super().members(ids, part_type)
        except DataError:
            if part_type in self._settled or self.owners(part_type) is None:
                raise
        self.all_labels(part_type)
        return super().members(ids, part_type)

    def all_labels(self, part_type: int) -> Column:
        """Checked against the catalog's counts. If they differ, some particles may share an ID."""
        if part_type not in self._settled:
            output, objects = self.output, self.output.catalog(self.level).readable()
            owners = super().all_labels(part_type).read_all()
            expected = lengths(output, self.level, objects, part_type)
            if (np.bincount(owners + 1, minlength=objects.total + 1)[1:] != expected).any():
                owners = _owners_by_distance(output, self._list, part_type)[self.level]
                counts = np.bincount(owners + 1, minlength=objects.total + 1)[1:]
                if (wrong := counts != expected).any():
                    raise self.miscounted(wrong.argmax(), counts[wrong][0], expected[wrong][0])
                self._types_with_shared_ids.add(part_type)
            self._settled[part_type] = InMemory(owners)
        self._warn_of_shared_ids(part_type)
        return self._settled[part_type]

    def _warn_of_shared_ids(self, part_type: int) -> None:
        """At every use, because a server answers all its clients from this one object."""
        if part_type in self._types_with_shared_ids:
            warn(
                f"In {self.output}, some particles of type {part_type} share an ID, so the catalog's list cannot "
                "tell them apart. Each object takes the particle that is nearest to its centre."
            )


def _entries(output: Output, part_type: int) -> tuple[Rows, dict[Level, np.ndarray]]:
    """The places in the list that are of one type, and the halo and the subhalo (or -1) of each."""
    halos, subhalos = (output.catalog(level).readable() for level in PREFIX)
    unbound = needed(output, "halo", "GroupLenType", halos).astype(np.int64)
    bound, hosts = np.zeros((0, unbound.shape[1]), np.int64), np.zeros(0, np.int64)
    if subhalos.total:
        bound = needed(output, "subhalo", "SubhaloLenType", subhalos).astype(np.int64)
        hosts = np.repeat(halos.numbers(), needed(output, "halo", "GroupNsubs", halos).astype(np.int64))
        np.subtract.at(unbound, hosts, bound)
    hosts = np.concatenate([hosts, halos.numbers()])
    order = hosts.argsort(kind="stable")
    by_type = np.concatenate([bound, unbound])[order]
    counts = by_type[:, part_type]
    starts = starts_of(by_type.ravel())[:-1].reshape(by_type.shape)[:, part_type]
    owners = {"halo": hosts[order], "subhalo": np.where(order < len(bound), order, -1)}
    return Rows(starts, counts), {level: np.repeat(owners[level], counts) for level in PREFIX}


def _owners_by_distance(output: Output, listed: Column, part_type: int) -> dict[Level, np.ndarray]:
    """Pair each entry of the list with a row that has its ID: the nearest pairs first, where there is a choice."""
    table, (places, owners) = output.particles(part_type), _entries(output, part_type)
    wanted, which = np.unique(listed.read(places), return_inverse=True)
    of_row = Lookup(wanted, np.arange(len(wanted)))(table.read("ParticleIDs"))
    rows = np.flatnonzero(of_row >= 0)
    rows = rows[of_row[rows].argsort(kind="stable")]
    sharing = np.bincount(of_row[rows], minlength=len(wanted))
    ensure_fits(100 * int(sharing[which].sum()), "Telling apart the particles that share an ID")
    entries = np.repeat(np.arange(places.total), sharing[which])
    rows = rows[expand(starts_of(sharing)[which], sharing[which])]
    chosen = sharing[which[entries]] == 1
    if len(ambiguous := np.flatnonzero(~chosen)):
        distances = _distances(
            output, part_type, rows[ambiguous], {k: v[entries[ambiguous]] for k, v in owners.items()}
        )
        used_entries, used_rows = set(), set()
        for pair in ambiguous[distances.argsort()].tolist():
            if entries[pair] not in used_entries and rows[pair] not in used_rows:
                chosen[pair] = True
                used_entries.add(entries[pair])
                used_rows.add(rows[pair])
    found = {level: np.full(table.length, -1, np.int64) for level in owners}
    for level, own in owners.items():
        found[level][rows[chosen]] = own[entries[chosen]]
    return found


def _distances(
    output: Output, part_type: int, rows: np.ndarray, owners: dict[Level, np.ndarray]
) -> np.ndarray:
    centers = output.catalog("halo").read("GroupPos")[owners["halo"]].astype(np.float64)
    if (bound := owners["subhalo"] >= 0).any():
        centers[bound] = output.catalog("subhalo").read("SubhaloPos")[owners["subhalo"][bound]]
    distinct, order = np.unique(rows, return_inverse=True)
    positions = output.particles(part_type).read("Coordinates", Rows.of(distinct))[order]
    return periodic_distances(positions, centers, output.header.box_size)
