"""A cheap test that a snapshot's rows are in its catalog's order. Otherwise the members would be wrong."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from simlab.errors import DataError, SimlabError
from simlab.formats.output import Output
from simlab.storage.columns import BLOCK
from simlab.storage.rows import Rows

if TYPE_CHECKING:
    from simlab.formats.halos.by_offsets import ByOffsets

_SAMPLE = 16


def confirm_order(membership: ByOffsets, id: int, part_type: int) -> bool:
    """Raise if this object's rows are not its members. False if it cannot tell, and another object might.

    It reads a few values of the chunks that the object itself is in.
    """
    try:
        fault = _lacks_most_bound(membership, id, part_type)
        if fault is None:
            fault = _lies_elsewhere(membership, id, part_type)
    except SimlabError:
        return False  # a missing or damaged file is reported by whatever needs it
    if fault:
        raise DataError(
            f"The particles of {membership.output} are not in the order of its catalog: {fault}. Either the "
            "catalog is from another run, or it was made after the snapshot was written. In that case add the "
            "sorted snapshot that the halo finder wrote (Arepo calls it snap-groupordered_NNN). Meanwhile, "
            f"{membership.level}.sphere(radius) takes every particle nearby."
        )
    return True


def _lacks_most_bound(membership: ByOffsets, id: int, part_type: int) -> str | None:
    """Empty if a subhalo's most bound particle is among the object's rows, and None if the files do not say."""
    output, row = membership.output, Rows.span(id, id + 1)
    subhalo = row if membership.level == "subhalo" else _first_subhalo(output, row)
    if subhalo is None or "SubhaloIDMostbound" not in output.catalog("subhalo").fields:
        return None
    wanted = output.catalog("subhalo").read("SubhaloIDMostbound", subhalo)
    if not wanted[0]:
        return None  # 0 means that the finder did not fill this field
    counts = membership.catalog_values("LenType", row)
    assert counts is not None
    stored, unseen = [], False
    # The type that is being read anyway comes first, and then the likeliest.
    for each in sorted(np.flatnonzero(counts[0]).tolist(), key=lambda n: (n != part_type, n == 0, n)):
        table, rows = output.particles(each), Rows(*membership.extents(row, each))
        if "ParticleIDs" not in table.fields or rows.starts[0] + rows.total > table.length:
            unseen = True
        # Finders sort each type by binding energy, so it is nearly always a first row.
        elif is_among(wanted, table.read("ParticleIDs", rows.take(Rows.span(0, 1)))):
            return ""
        else:
            stored.append((table, rows))
    if unseen:
        return None
    for table, rows in stored:
        if any(is_among(wanted, table.read("ParticleIDs", block)) for block in rows.blocks(BLOCK)):
            return ""
    return f"the rows of {membership.level} {id} lack its most bound particle, ID {wanted[0]}"


def _first_subhalo(output: Output, halo: Rows) -> Rows | None:
    if "subhalo" not in output.levels or "GroupFirstSub" not in output.catalog("halo").fields:
        return None
    first = int(output.catalog("halo").read("GroupFirstSub", halo)[0])
    return Rows.span(first, first + 1) if 0 <= first < output.catalog("subhalo").length else None


def is_among(id: np.ndarray, ids: np.ndarray) -> bool:
    """Compares as the narrower unsigned type, since a catalog may hold as int32 what a snapshot has as uint32."""
    dtype = f"u{min(id.dtype.itemsize, ids.dtype.itemsize)}"
    return bool((ids.astype(dtype) == id.astype(dtype)).any())


def _lies_elsewhere(membership: ByOffsets, id: int, part_type: int) -> str:
    output, row = membership.output, Rows.span(id, id + 1)
    table, center = output.particles(part_type), membership.catalog_values("Pos", row)
    counts = membership.catalog_values("LenType", row)
    if center is None or counts is None or "Coordinates" not in table.fields:
        return ""
    rows = Rows(*membership.extents(row, part_type))
    sample = rows.take(Rows.of(np.unique(np.linspace(0, rows.total - 1, _SAMPLE).astype(np.int64))))
    box = output.header.box_size
    distance = np.median(periodic_distances(table.read("Coordinates", sample), center, box))
    if distance <= spread_out_radius(output, int(counts.sum())):
        return ""
    return f"the rows of {membership.level} {id} lie {distance / box:.0%} of the box's side from its centre"


def periodic_distances(positions: np.ndarray, center: np.ndarray, box: float) -> np.ndarray:
    apart = np.abs(positions - center.astype(np.float64)) % box
    return np.linalg.norm(np.minimum(apart, box - apart), axis=1)


def spread_out_radius(output: Output, count: int) -> float:
    """The radius that so many particles would fill at the mean density: some five times that of their halo."""
    everything = sum(output.particle_count(each.number) for each in output.types.stored if each.is_matter)
    return output.header.box_size * math.cbrt(3 * max(count, 1) / (4 * math.pi * max(everything, 1)))
