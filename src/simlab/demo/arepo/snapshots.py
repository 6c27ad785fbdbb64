"""Snapshot chunks. Their boundaries are inside objects on purpose, to test the reader."""

from pathlib import Path

import numpy as np

from simlab.demo import hdf5
from simlab.demo.arepo import headers
from simlab.demo.catalog import Catalog
from simlab.demo.grouping import Table, length, starts, take
from simlab.demo.plan import Output, Plan
from simlab.demo.universe.snapshot import BLACK_HOLES, STARS, TRACERS, Snapshot

EMPTY_CHUNK = 2
SUBBOX_SIZE = 1200.0
_NOT_IN_SUBBOXES = ("Subfind", "StellarHsml", "InternalEnergyOld")


def chunk_counts(catalog: Catalog, tables: dict[int, Table]) -> np.ndarray:
    """(chunks, 6). Cuts fall inside the first halo and the best disc; chunk 0 has no stars or black holes."""
    snapshot = catalog.snapshot
    chunks = snapshot.plan.size.chunks
    disc = snapshot.numbering.subhalo_of[snapshot.universe.forest.with_role("disc")[0]]
    subhalo_starts = catalog.first_particles()[1]
    counts = np.zeros((chunks, 6), np.int64)
    for ptype, table in tables.items():
        total = length(table)
        cuts = np.linspace(0, total, chunks)[1:-1].astype(int)
        if disc >= 0 and ptype != TRACERS:
            cuts[0] = catalog.halos["GroupLenType"][0, ptype] * 0.4
            cuts[1] = subhalo_starts[disc, ptype] + catalog.subhalos["SubhaloLenType"][disc, ptype] * 0.6
        if ptype in (STARS, BLACK_HOLES):
            cuts[-1] = cuts[0]
            cuts[0] = 0
        counts[:, ptype] = np.insert(np.diff([0, *np.sort(cuts), total]), EMPTY_CHUNK, 0)
    return counts


def write_subbox(stem: Path, snapshot: Snapshot, tables: dict[int, Table], centre: np.ndarray) -> None:
    """A cube of the box, in no order, without the fields that come from the halo finder."""
    inside = {}
    for ptype, table in snapshot.particles.items():
        rows = np.flatnonzero((np.abs(table["position"] - centre) < SUBBOX_SIZE / 2).all(axis=1))
        kept = {
            name: column for name, column in tables[ptype].items() if not name.startswith(_NOT_IN_SUBBOXES)
        }
        inside[ptype] = take(kept, rows[np.argsort(table["position"][rows, 0])])
    parents = np.concatenate([table["ParticleIDs"] for table in inside.values()])
    inside[TRACERS] = take(tables[TRACERS], np.isin(tables[TRACERS]["ParentID"], parents))
    counts = np.zeros((2, 6), np.int64)
    for ptype, table in inside.items():
        counts[:, ptype] = np.diff([0, length(table) // 3, length(table)])
    write_chunks(stem, snapshot.plan, snapshot.output, inside, counts)


def write_chunks(
    stem: Path, plan: Plan, output: Output, tables: dict[int, Table], counts: np.ndarray
) -> None:
    attributes_of = headers.unit_attributes if plan.suite == "tng" else None
    for chunk, first in enumerate(starts(counts)):
        with hdf5.create(Path(f"{stem}.{chunk}.hdf5")) as file:
            hdf5.write_attributes(file, "Header", headers.snapshot_header(plan, output, counts, chunk))
            if plan.suite == "tng":
                headers.write_settings(file, plan)
            for ptype in np.flatnonzero(counts[chunk]).tolist():
                rows = take(tables[ptype], slice(first[ptype], first[ptype] + counts[chunk, ptype]))
                hdf5.write_table(file.create_group(f"PartType{ptype}"), rows, plan.compressed, attributes_of)
