"""SubLink and LHaloTree files, and each subhalo's row in them."""

from pathlib import Path

import numpy as np

from simlab.demo import hdf5
from simlab.demo.arepo import columns
from simlab.demo.grouping import Table, starts, take
from simlab.demo.links import TREE_FILES, Record, catalog_rows
from simlab.demo.plan import NOTICE, Plan

_HALO_MASSES = ("Group_M_Crit200", "Group_M_Mean200", "Group_M_TopHat200")
_SUBLINK_POINTERS = {
    "DescendantID": "descendant",
    "RootDescendantID": "root",
    "FirstProgenitorID": "first_progenitor",
    "NextProgenitorID": "next_progenitor",
    "MainLeafProgenitorID": "main_leaf",
    "LastProgenitorID": "last_progenitor",
    "FirstSubhaloInFOFGroupID": "first_in_halo",
    "NextSubhaloInFOFGroupID": "next_in_halo",
}
_LHALO_POINTERS = {
    "Descendant": "descendant",
    "FirstProgenitor": "first_progenitor",
    "NextProgenitor": "next_progenitor",
    "FirstHaloInFOFGroup": "first_in_halo",
    "NextHaloInFOFGroup": "next_in_halo",
}
_LHALO_COLUMNS = (
    "BHMass BHMdot GasMetallicity GasMetallicitySfr GrNr HalfmassRadType IDMostbound Len LenType Mass "
    "MassInRadType MassType Pos SFR SFRinRad Spin StarMetallicity StellarPhotometrics Vel VelDisp Vmax"
)
_LHALO_SPELLING = {"SubhaloVmax": "SubhaloVMax", "SubhaloIDMostbound": "SubhaloIDMostBound"}


def file_starts(nodes: Table) -> np.ndarray:
    return starts(np.bincount(nodes["file"], minlength=TREE_FILES))


def _sublink_ids(nodes: Table) -> np.ndarray:
    rows = np.arange(len(nodes["tree"]))
    return _tree_ids(nodes) + rows - _tree_starts(nodes)


def places(record: Record, nodes: Table, values: Table) -> Table:
    """Values over nodes, for the subhalos of one snapshot; -1 for those in no tree."""
    rows = np.flatnonzero(nodes["snapshot"] == record.output.number)
    table = {
        name: np.full(len(record.numbering.subhalos), -1, column.dtype) for name, column in values.items()
    }
    for name, column in values.items():
        table[name][nodes["subhalo"][rows]] = column[rows]
    return table


def write_sublink(folder: Path, plan: Plan, records: list[Record], nodes: Table) -> Table:
    """Returns the offsets columns, over nodes."""
    ids = np.append(_sublink_ids(nodes), -1)
    table = {
        name: column
        for name, column in columns.stored(plan, catalog_rows(records, nodes)).items()
        if name != "SubhaloFlag"
        and (plan.suite == "tng" or name.startswith("Subhalo") or name in _HALO_MASSES)
    }
    table |= {name: ids[nodes[pointer]] for name, pointer in _SUBLINK_POINTERS.items()}
    table |= {
        "SubhaloID": ids[:-1],
        "SubhaloIDRaw": nodes["snapshot"] * 10**12 + nodes["subhalo"],
        "TreeID": _tree_ids(nodes),
        "SnapNum": nodes["snapshot"].astype(np.int16),
        "SubfindID": nodes["subhalo"].astype(np.int32),
        "NumParticles": nodes["particles"].astype(np.uint32),
        "Mass": nodes["mass"].astype(np.float32),
        "MassHistory": nodes["mass_history"].astype(np.float32),
    }
    for number in range(TREE_FILES):
        with hdf5.create(folder / f"tree_extended.{number}.hdf5") as file:
            hdf5.write_attributes(file, "/", {"Synthetic": NOTICE})
            hdf5.write_table(file, take(table, nodes["file"] == number), plan.compressed)
    return {"RowNum": np.arange(len(ids) - 1)} | {
        name: table[name] for name in ("SubhaloID", "LastProgenitorID")
    }


def write_lhalotree(folder: Path, plan: Plan, records: list[Record], nodes: Table) -> Table:
    """Returns the offsets columns, over nodes."""
    # The format does not specify a row order. To test the reader, the latest snapshot comes first here.
    order = np.lexsort((nodes["subhalo"], -nodes["step"], _tree_ids(nodes)))
    index = np.append(np.argsort(order) - _tree_starts(nodes), -1).astype(np.int32)
    table = _lhalo_columns(plan, records, nodes)
    table |= {name: index[nodes[pointer]] for name, pointer in _LHALO_POINTERS.items()}
    table = take(table, order)

    last = records[-1].output.number
    numbers, times = zip(*((record.output.number, record.output.a) for record in records), strict=True)
    redshifts = 1 / np.exp(np.interp(np.arange(last + 1), numbers, np.log(times))) - 1
    redshifts[list(numbers)] = [record.output.redshift for record in records]
    for number, first in enumerate(file_starts(nodes)):
        sizes = np.bincount(nodes["tree"][nodes["file"] == number])
        with hdf5.create(folder / f"trees_sf1_{last:03d}.{number}.hdf5") as file:
            header = {"FirstSnapshotNr": 0, "LastSnapshotNr": last, "SnapSkipFac": 1, "Synthetic": NOTICE}
            counts = {"NtreesPerFile": len(sizes), "NhalosPerFile": int(sizes.sum())}
            hdf5.write_attributes(file, "Header", header | counts | {"ParticleMass": plan.dm_mass})
            lists: Table = {
                "Redshifts": redshifts,
                "TotNsubhalos": np.bincount(nodes["snapshot"], minlength=last + 1).astype(np.int32),
                "TreeNHalos": sizes.astype(np.int32),
            }
            hdf5.write_table(file["Header"], lists)
            for tree, start in enumerate(first + starts(sizes)):
                rows = take(table, slice(start, start + sizes[tree]))
                # Compressing a dataset of a few rows would only make it larger.
                hdf5.write_table(file.create_group(f"Tree{tree}"), rows, plan.compressed and sizes[tree] > 50)
    return {
        "File": nodes["file"].astype(np.int32),
        "Num": nodes["tree"].astype(np.int32),
        "Index": index[:-1],
    }


def _lhalo_columns(plan: Plan, records: list[Record], nodes: Table) -> Table:
    rows = catalog_rows(records, nodes)
    wanted = _LHALO_COLUMNS.split() + ["CM", "HalfmassRad"] * (plan.suite == "tng")
    table = {}
    for name, column in columns.stored(plan, rows).items():
        if name.removeprefix("Subhalo") in wanted:
            narrow = {"uint32": np.int32, "float64": np.float32}.get(column.dtype.name, column.dtype)
            table[_LHALO_SPELLING.get(name, name)] = column.astype(narrow)
    is_first = rows["GroupFirstSub"] == nodes["subhalo"]
    first_particles = np.concatenate([record.subhalo_starts for record in records])[nodes["catalog_row"]]
    return table | {
        **{name: (rows[name] * is_first).astype(np.float32) for name in _HALO_MASSES},
        "SnapNum": nodes["snapshot"].astype(np.int32),
        "SubhaloNumber": nodes["subhalo"].astype(np.int32),
        "FileNr": np.zeros(len(is_first), np.int32),
        "SubhaloOffsetType": first_particles.astype(np.uint64),
    }


def _tree_ids(nodes: Table) -> np.ndarray:
    return nodes["file"] * 10**16 + nodes["tree"] * 10**8


def _tree_starts(nodes: Table) -> np.ndarray:
    ids = _tree_ids(nodes)
    return np.searchsorted(ids, ids)
