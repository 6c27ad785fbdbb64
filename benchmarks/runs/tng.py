"""A synthetic run with TNG100-1's 448 chunks and every one of its fields, at TNG100-3's resolution.

Its values are random, and only the fields that the benchmarks read have values. Particles outside halos are in
random order, which is the worst case for the spatial index.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.runs.sparse_files import create_with, datasets_like, settings_of, write_rows
from benchmarks.runs.tng_trees import LAST, Table, scale_factors, write_trees
from simlab.demo import write_demo
from simlab.demo.hdf5 import create, write_table

# Increase this when the files change, so that existing runs are written again.
VERSION = "1"
CHUNKS = 448
GAS_CELLS = 30_000_000
BOX = 51_000.0
CELL_MASS = 0.006
_HALOS = 260_000
_LARGEST_HALO = 1_050_000
_TREES = 5000
# Particles of each type for one gas cell.
_SHARES = np.array([1, 0.1, 0, 0, 0.03, 0])
PLACED_PARTICLES = int(GAS_CELLS * _SHARES.sum())
_TYPES = (0, 1, 4)
_BARYON_FRACTION = 0.157
_CRITICAL_DENSITY = 2.775e-8


def bench_run(parent: Path) -> Path:
    """Return the run's folder. Write the run first if it is missing or out of date."""
    folder = parent / "Bench-TNG"
    marker = folder / "synthetic.txt"
    text = f"Random numbers for benchmarks, version {VERSION}.\n"
    if marker.exists() and marker.read_text() == text:
        return folder
    if marker.exists():
        shutil.rmtree(folder)
    folder.mkdir(parents=True)
    marker.write_text("Unfinished.\n")
    with tempfile.TemporaryDirectory() as scratch:
        template = write_demo(Path(scratch, "template"), suite="tng", size="tiny")
        _write(folder, template)
    marker.write_text(text)
    return folder


def _starts(counts: np.ndarray) -> np.ndarray:
    return counts.cumsum(axis=0) - counts


def _catalogs() -> tuple[Table, Table]:
    random = np.random.default_rng(1)
    cells = _LARGEST_HALO // np.arange(1, _HALOS + 1)
    counts = np.where(random.random(_HALOS) < 0.05 * (cells < 20), 0, 1 + cells // 150)
    hosts = np.repeat(np.arange(_HALOS), counts)
    ranks = np.arange(len(hosts)) - _starts(counts)[hosts]
    masses = cells * CELL_MASS / _BARYON_FRACTION
    radii = np.cbrt(masses / (800 / 3 * np.pi * _CRITICAL_DENSITY))
    lengths = (cells[:, None] * _SHARES).astype(np.int64)
    # The central has 70% of a halo, its satellites 20%, and the rest is bound to none.
    shares = np.where(ranks, 0.2 / np.maximum(ranks, 1) / (1 + np.log(counts[hosts])), 0.7)
    own = (lengths[hosts] * shares[:, None]).astype(np.int64)
    centers = random.uniform(0, BOX, (_HALOS, 3)).astype(np.float32)
    halos = {
        "GroupLenType": lengths,
        "GroupLen": lengths.sum(axis=1),
        "GroupNsubs": counts,
        "GroupFirstSub": np.where(counts, _starts(counts), -1),
        "GroupPos": centers,
        "Group_R_Crit200": radii,
        **dict.fromkeys(("GroupMass", "Group_M_Crit200"), masses),
    }
    away = random.normal(0, 0.4, (len(hosts), 3)) * (radii[hosts] * (ranks > 0))[:, None]
    by_type = (
        (masses[hosts] * shares)[:, None] * random.lognormal(0, 0.3, own.shape) * [0.13, 0.85, 0, 0, 0.02, 0]
    )
    subhalos = {
        "SubhaloLenType": own,
        "SubhaloLen": own.sum(axis=1),
        "SubhaloGrNr": hosts,
        "SubhaloPos": (centers[hosts] + away) % BOX,
        "SubhaloMass": by_type.sum(axis=1),
        "SubhaloMassType": by_type,
        "SubhaloSFR": by_type[:, 4] * random.lognormal(0, 1, len(hosts)),
        "SubhaloHalfmassRadType": (radii[hosts] * np.cbrt(shares))[:, None] * [0.4, 0.4, 0, 0, 0.02, 0],
        "SubhaloFlag": np.ones(len(hosts), bool),
    }
    return halos, subhalos


def _particles(halos: Table, part_type: int, start: int, stop: int) -> Table:
    random, count = np.random.default_rng([part_type, start]), stop - start
    ends = halos["GroupLenType"][:, part_type].cumsum()
    hosts = ends.searchsorted(np.arange(start, min(stop, ends[-1])), "right")
    mean = GAS_CELLS * CELL_MASS / BOX**3
    positions, density = random.uniform(0, BOX, (count, 3)), np.full(count, mean / 2)
    # An isothermal sphere with a core.
    radii = random.uniform(0.02, 1, len(hosts))
    directions = random.normal(size=(len(hosts), 3))
    directions *= (radii * halos["Group_R_Crit200"][hosts] / np.linalg.norm(directions, axis=1))[:, None]
    positions[: len(hosts)] = (halos["GroupPos"][hosts] + directions) % BOX
    density[: len(hosts)] = 216 * mean / radii**2
    return {
        "Coordinates": positions,
        "Velocities": 200 * random.standard_normal((count, 3), np.float32),
        "Masses": CELL_MASS * random.uniform(0.5, 1.5, count),
        "Density": density,
        "InternalEnergy": 10 ** random.uniform(2, 6, count),
        "ParticleIDs": np.arange(start, stop) + (part_type << 40),
        "GFM_StellarFormationTime": random.uniform(-0.01, 1, count),
    }


def _split(total: int, random: np.random.Generator, empty: int) -> np.ndarray:
    weights = random.uniform(0.7, 1.3, CHUNKS)
    weights[random.choice(np.arange(1, 40), empty, replace=False)] = 0
    return np.diff(np.rint(weights.cumsum() / weights.sum() * total), prepend=0).astype(np.int64)


def _write(run: Path, template: Path) -> None:
    halos, subhalos = _catalogs()
    halo_starts, hosts = _starts(halos["GroupLenType"]), subhalos["SubhaloGrNr"]
    before = _starts(subhalos["SubhaloLenType"])
    offsets = {
        "FileOffsets/SnapByType": _write_snapshot(run, template, halos),
        **_write_catalogs(run, template, halos, subhalos),
        "Group/SnapByType": halo_starts,
        "Subhalo/SnapByType": halo_starts[hosts] + before - before[halos["GroupFirstSub"][hosts]],
    }
    roots = np.argsort(-subhalos["SubhaloLen"], kind="stable")[:_TREES]
    offsets |= write_trees(run, template, np.sort(roots), len(hosts))
    with create(run / f"postprocessing/offsets/offsets_{LAST:03d}.hdf5") as file:
        write_table(file, offsets)


def _write_snapshot(run: Path, template: Path, halos: Table) -> np.ndarray:
    sources = sorted(template.glob(f"output/snapdir_{LAST:03d}/*.hdf5"))
    groups = {part_type: f"PartType{part_type}" for part_type in _TYPES}
    likes = {t: next(filter(None, (datasets_like(s, group) for s in sources))) for t, group in groups.items()}
    totals, settings = (GAS_CELLS * _SHARES).astype(np.int64), settings_of(sources[0])
    # The same seed for each type, so that the same chunks are empty.
    counts = np.column_stack([_split(total, np.random.default_rng(3), 4) for total in totals])
    starts = _starts(counts)
    header = {
        "BoxSize": BOX,
        "NumFilesPerSnapshot": CHUNKS,
        "NumPart_Total": totals.astype(np.uint32),
        "MassTable": np.array([0, CELL_MASS * (1 / _BARYON_FRACTION - 1) / _SHARES[1], 0, 0, 0, 0]),
    }
    for chunk in range(CHUNKS):
        path = run / f"output/snapdir_{LAST:03d}/snap_{LAST:03d}.{chunk}.hdf5"
        with create_with(path, settings, **header, NumPart_ThisFile=counts[chunk].astype(np.int32)) as file:
            for part_type, group in groups.items():
                start, count = starts[chunk, part_type], counts[chunk, part_type]
                if count:
                    values = _particles(halos, part_type, start, start + count)
                    write_rows(file.create_group(group), likes[part_type], count, values)
    return starts


def _write_catalogs(run: Path, template: Path, halos: Table, subhalos: Table) -> Table:
    source = template / f"output/groups_{LAST:03d}/fof_subhalo_tab_{LAST:03d}.0.hdf5"
    settings, tables = settings_of(source), {"Group": halos, "Subhalo": subhalos}
    likes = {group: datasets_like(source, group) for group in tables}
    counts = {"Group": _split(_HALOS, np.random.default_rng(4), 12)}
    # A halo's subhalos are in its chunk.
    counts["Subhalo"] = np.diff(
        np.append(0, halos["GroupNsubs"].cumsum())[counts["Group"].cumsum()], prepend=0
    )
    starts = {group: _starts(counts[group]) for group in tables}
    totals = {"Ngroups_Total": _HALOS, "Nsubgroups_Total": int(counts["Subhalo"].sum()), "NumFiles": CHUNKS}
    for chunk in range(CHUNKS):
        here = {
            "Ngroups_ThisFile": int(counts["Group"][chunk]),
            "Nsubgroups_ThisFile": int(counts["Subhalo"][chunk]),
        }
        path = run / f"output/groups_{LAST:03d}/fof_subhalo_tab_{LAST:03d}.{chunk}.hdf5"
        with create_with(path, settings, BoxSize=BOX, **totals, **here) as file:
            for group, table in tables.items():
                start, count = starts[group][chunk], counts[group][chunk]
                values = {name: column[start : start + count] for name, column in table.items()}
                write_rows(file.create_group(group), likes[group], count, values)
    # Earlier catalogs have only headers, from which a tree gets its redshifts.
    nothing = {**dict.fromkeys([*totals, *here], 0), "NumFiles": 1, "BoxSize": BOX}
    for number, a in enumerate(scale_factors()[:LAST]):
        path = run / f"output/groups_{number:03d}/fof_subhalo_tab_{number:03d}.0.hdf5"
        with create_with(path, settings, **nothing, Time=a, Redshift=1 / a - 1) as file:
            for group in tables:
                file.create_group(group)
    return {f"FileOffsets/{group}": starts[group] for group in tables}
