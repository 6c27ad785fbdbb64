"""Group catalogs and offsets: separate files in TNG, the same files in the original Illustris."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simlab.demo import hdf5
from simlab.demo.arepo import columns, headers
from simlab.demo.grouping import Groups, Table, length, starts, take
from simlab.demo.links import Record
from simlab.demo.plan import NOTICE, Plan

_EMPTY_CHUNK = 1


@dataclass
class Offsets:
    particles_per_chunk: np.ndarray
    tree_places: dict[str, Table]  # by tree name, such as SubLink
    tree_file_starts: dict[str, np.ndarray]


def chunk_counts(plan: Plan, record: Record) -> dict[str, np.ndarray]:
    """Rows of Group and Subhalo in each chunk."""
    halos, subhalos = length(record.halos), length(record.subhalos)
    if plan.suite == "illustris":  # equal shares, so a halo and its subhalos may be in different chunks
        shares = np.linspace(0, 1, 5)
        return {
            "Group": np.diff((shares * halos).astype(int)),
            "Subhalo": np.diff((shares * subhalos).astype(int)),
        }
    # TNG keeps a halo with its subhalos, and the chunk after a large halo is often empty.
    cuts = np.ceil(halos ** np.linspace(0, 1, plan.size.chunks - 1)).astype(int).clip(0, halos)
    cuts = np.concatenate([[0], np.insert(cuts, _EMPTY_CHUNK, cuts[_EMPTY_CHUNK - 1])])
    return {
        "Group": np.diff(cuts),
        "Subhalo": np.diff(np.append(0, record.halos["GroupNsubs"].cumsum())[cuts]),
    }


def write_catalog(output_folder: Path, plan: Plan, record: Record, offsets: Offsets) -> None:
    number, counts = record.output.number, chunk_counts(plan, record)
    first = {name: starts(count) for name, count in counts.items()}
    tables = {
        "Group": columns.stored(plan, record.halos),
        "Subhalo": columns.stored(plan, record.subhalos, magnetic=record.output.full),
    }
    stem = "fof_subhalo_tab" if plan.suite == "tng" else "groups"
    for chunk in range(len(counts["Group"])):
        rows = {name: slice(first[name][chunk], first[name][chunk] + counts[name][chunk]) for name in tables}
        header = headers.time_and_box(plan, record.output) | {
            "Ngroups_ThisFile": int(counts["Group"][chunk]),
            "Ngroups_Total": length(record.halos),
            "Nsubgroups_ThisFile": int(counts["Subhalo"][chunk]),
            "Nsubgroups_Total": length(record.subhalos),
            "NumFiles": len(counts["Group"]),
        }
        with hdf5.create(
            output_folder / f"groups_{number:03d}" / f"{stem}_{number:03d}.{chunk}.hdf5"
        ) as file:
            for name, table in tables.items():
                group = file.create_group(name)
                if counts[name][chunk]:
                    hdf5.write_table(group, take(table, rows[name]), plan.compressed)
            if plan.suite == "tng":
                lengths = record.halos["GroupLen"]
                header |= headers.cosmology(plan) | headers.GIT | {"FlagDoubleprecision": 0}
                header |= {"Nids_ThisFile": int(lengths[rows["Group"]].sum()), "Nids_Total": lengths.sum()}
                file.create_group("IDs")
                headers.write_settings(file, plan)
            else:
                header |= {"Num_ThisFile": chunk, "SimulationName": plan.name, "SnapshotNumber": number}
                header |= {f"FileOffsets_{name}": start for name, start in first.items()}
                header["FileOffsets_Snap"] = starts(offsets.particles_per_chunk).T
                header["FileOffsets_SubLink"] = offsets.tree_file_starts["SubLink"]
                group = file.create_group("Offsets")
                for name, table in _illustris_offsets(record, offsets).items():
                    if counts[name][chunk]:
                        hdf5.write_table(group, take(table, rows[name]), plan.compressed)
            hdf5.write_attributes(file, "Header", header)


def write_offsets(path: Path, plan: Plan, record: Record, offsets: Offsets) -> None:
    table = {f"FileOffsets/{name}": starts(count) for name, count in chunk_counts(plan, record).items()}
    table |= {f"FileOffsets/{tree_kind}": first for tree_kind, first in offsets.tree_file_starts.items()}
    table["FileOffsets/SnapByType"] = starts(offsets.particles_per_chunk)
    table |= {"Group/SnapByType": record.halo_starts, "Subhalo/SnapByType": record.subhalo_starts}
    for tree_kind, places in offsets.tree_places.items():
        table |= {f"Subhalo/{tree_kind}/{name}": column for name, column in places.items()}
    with hdf5.create(path) as file:
        hdf5.write_attributes(file, "/", {"Synthetic": NOTICE})
        hdf5.write_table(file, table, plan.compressed)


def _illustris_offsets(record: Record, offsets: Offsets) -> dict[str, Table]:
    by_halo = Groups(record.subhalos["SubhaloGrNr"], length(record.halos))
    bound = by_halo.sum(record.subhalos["SubhaloLenType"]).astype(np.int64)
    subhalos = {"Subhalo_SnapByType": record.subhalo_starts}
    for tree_kind, spelling in (("SubLink", "Sublink"), ("LHaloTree", "LHaloTree")):
        subhalos |= {
            f"Subhalo_{spelling}{name}": column for name, column in offsets.tree_places[tree_kind].items()
        }
    halos = {"Group_SnapByType": record.halo_starts, "Group_FuzzByType": record.halo_starts + bound}
    return {"Group": halos, "Subhalo": subhalos}
