"""Matching the subhalos of two outputs by the dark matter particles that they share."""

import functools

import numpy as np

from simlab.errors import DataError
from simlab.formats.output import Output
from simlab.formats.particle_types import DM
from simlab.runtime.limits import ensure_fits, free_memory
from simlab.storage.columns import Column
from simlab.storage.rows import Rows
from simlab.storage.scans import map_blocks

_BYTES_PER_PARTICLE = 160
# Odd and irregular, so that IDs on a grid are spread evenly over the passes.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_HEAVIEST = 20
# Each pass reads both snapshots whole.
_MOST_PASSES = 100


@functools.lru_cache(maxsize=4)
def best_partners(ours: Output, theirs: Output) -> np.ndarray:
    """For each of our subhalos, the ID of theirs or -1.

    Partners share more particles with each other than with any other subhalo, and at least half of the smaller one's.
    """
    sizes = [output.catalog("subhalo").read("SubhaloLenType")[:, DM] for output in (ours, theirs)]
    width, partners = len(sizes[1]), np.full(len(sizes[0]), -1)
    if not (width and len(partners)):
        return partners
    needed = int(max(size.sum(dtype=np.int64) for size in sizes)) * _BYTES_PER_PARTICLE
    ensure_fits(
        needed // _MOST_PASSES,
        f"Matching the particles of {ours}, even in {_MOST_PASSES} passes,",
        "A public run has a matching catalog to download.",
    )
    passes = 1 + needed // max(free_memory(), 2**26)
    pairs = np.zeros(0, np.int64)
    shared: np.ndarray = np.zeros(0)
    for part in range(passes):
        (ids, owners), (other_ids, other_owners) = (_bound(output, part, passes) for output in (ours, theirs))
        _, here, there = np.intersect1d(ids, other_ids, return_indices=True)
        key, count = np.unique(owners[here] * width + other_owners[there], return_counts=True)
        # Merged after each pass, because most pairs occur in every pass.
        pairs, which = np.unique(np.append(pairs, key), return_inverse=True)
        shared = np.bincount(which, np.append(shared, count))
    order = np.argsort(-shared, kind="stable")
    shared, (one, other) = shared[order], np.divmod(pairs[order], width)
    best = np.intersect1d(np.unique(one, return_index=True)[1], np.unique(other, return_index=True)[1])
    best = best[2 * shared[best] >= np.minimum(sizes[0][one[best]], sizes[1][other[best]])]
    partners[one[best]] = other[best]
    if (partners[np.argsort(sizes[0])[-_HEAVIEST:]] >= 0).mean() < 0.5:
        raise DataError(
            f"Most of the largest subhalos of {ours} share no particles with one of {theirs}. The runs have other "
            "initial conditions, or number their dark matter differently, so they cannot be matched by ParticleIDs."
        )
    return partners


def _bound(output: Output, part: int, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """One part of the particles that are in subhalos: their IDs, and their subhalos'."""
    output.verify_particles()
    table = output.particles(DM)
    table.read("ParticleIDs", Rows.span(0, 0))  # its error says what is missing
    membership = output.membership("subhalo")
    if (owned_by := membership.owners(DM)) is None:
        raise membership.unknown()
    job = functools.partial(_bound_in, table.fields["ParticleIDs"].column, owned_by, part, parts)
    found = list(map_blocks(job, table.readable(), f"Reading the members in {output}"))
    ids, owners = zip(*found, strict=True)
    return np.concatenate(ids), np.concatenate(owners)


def _bound_in(
    ids: Column, owners: Column, part: int, parts: int, block: Rows
) -> tuple[np.ndarray, np.ndarray]:
    numbers, owned = ids.read(block).astype(np.uint64), owners.read(block)
    kept = (owned >= 0) & ((numbers * _MIXER >> 32) % parts == part)
    return numbers[kept], owned[kept]
