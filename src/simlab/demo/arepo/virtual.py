"""simulation.hdf5: the whole run as virtual datasets over its chunk files."""

from pathlib import Path

import h5py
import numpy as np
from h5py import h5d, h5p, h5s

from simlab.demo import hdf5
from simlab.demo.arepo import headers
from simlab.demo.plan import NOTICE, Output, Plan


def write(run: Path, plan: Plan) -> None:
    with hdf5.create(run / "simulation.hdf5") as file:
        header = headers.cosmology(plan) | headers.UNITS | {"BoxSize": plan.size.box, "Synthetic": NOTICE}
        hdf5.write_attributes(file, "Header", header | {"MassTable": np.array([0, plan.dm_mass, 0, 0, 0, 0])})
        headers.write_settings(file, plan)
        for output in plan.outputs:
            _add_snapshot(file, run, output)
        for folder in sorted(run.glob("postprocessing/trees/SubLink*")):
            _join(file.create_group(f"Trees/{folder.name}"), run, f"{folder.relative_to(run)}/*", "")


def _add_snapshot(file: h5py.File, run: Path, output: Output) -> None:
    number, when = output.number, {"Time": output.a, "Redshift": output.redshift}
    rows = _join(file.create_group(f"Snapshots/{number}"), run, f"output/snapdir_{number:03d}/*", "PartType")
    totals = np.array([rows.get(f"PartType{ptype}", 0) for ptype in range(6)], np.int64)
    hdf5.write_attributes(file, f"Snapshots/{number}/Header", when | {"NumPart_Total": totals})
    objects = ("Group", "Subhalo")
    rows = _join(file.create_group(f"Groups/{number}"), run, f"output/groups_{number:03d}/*", objects)
    counts = {"Ngroups_Total": rows.get("Group", 0), "Nsubgroups_Total": rows.get("Subhalo", 0)}
    hdf5.write_attributes(file, f"Groups/{number}/Header", when | counts)
    offsets = f"postprocessing/offsets/offsets_{number:03d}.hdf5"
    _join(file.create_group(f"Offsets/{number}"), run, offsets, objects)


def _join(group: h5py.Group, run: Path, pattern: str, prefix: str | tuple[str, ...]) -> dict[str, int]:
    """Joins the chunks' datasets whose names start with `prefix`. Returns the row count of each top-level group."""
    pieces: dict[str, list[tuple[bytes, tuple[int, ...]]]] = {}
    types = {}
    for path in sorted(run.glob(pattern), key=lambda path: (len(path.name), path.name)):
        source = path.relative_to(run).as_posix().encode()
        with h5py.File(path) as chunk:
            for name, dataset in hdf5.datasets_in(chunk):
                if name.startswith(prefix) and dataset.shape[0]:
                    pieces.setdefault(name, []).append((source, dataset.shape))
                    types[name] = dataset.get_type().copy()

    rows = {}
    for parent in sorted({name.rpartition("/")[0] for name in pieces} - {""}):
        group.require_group(parent)
    for name, parts in pieces.items():
        total = rows[name.partition("/")[0]] = sum(shape[0] for _, shape in parts)
        space = h5s.create_simple((total, *parts[0][1][1:]))
        settings, start = h5p.create(h5p.DATASET_CREATE), 0
        settings.set_obj_track_times(False)
        for source, shape in parts:
            space.select_hyperslab((start,) + (0,) * (len(shape) - 1), shape)
            settings.set_virtual(space, source, name.encode(), h5s.create_simple(shape))
            start += shape[0]
        h5d.create(group.id, name.encode(), types[name], space, settings)
    return rows
