"""A synthetic SWIFT snapshot and its FoF catalog, sorted by cell and compressed as SWIFT does."""

import shutil
from pathlib import Path
from typing import Any

import h5py
import numpy as np

GAS_PARTICLES = 4_000_000
BOX = 100.0
_SIDE, _HALOS, _LARGEST_HALO, _NO_GROUP = 16, 2000, 200_000, 2**31 - 1
_CM, _G, _S = 3.08567758e24, 1.98841e43, 3.08567758e19
# The powers of length, mass, time and a.
_FIELDS = {
    "Coordinates": (1, 0, 0, 1),
    "Masses": (0, 1, 0, 0),
    "Densities": (-3, 1, 0, -3),
    "Velocities": (1, 0, -1, 0),
    "SmoothingLengths": (1, 0, 0, 1),
    "InternalEnergies": (2, 0, -2, -2),
    "Centres": (1, 0, 0, 1),
    "Radii": (1, 0, 0, 1),
}


def swift_run(folder: Path) -> Path:
    """Return the run's folder. Write the run first if it is missing."""
    if not folder.exists():
        draft = folder.with_suffix(".draft")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        _write(draft)
        draft.rename(folder)
    return folder


def _attributes(item: Any, values: dict[str, Any]) -> None:
    for name, value in values.items():
        item.attrs[name] = np.bytes_(value) if isinstance(value, str) else np.atleast_1d(value)


def _create(path: Path, header: dict[str, Any]) -> h5py.File:
    units = {"Unit length in cgs (U_L)": _CM, "Unit mass in cgs (U_M)": _G, "Unit time in cgs (U_t)": _S}
    units |= {"Unit current in cgs (U_I)": 1.0, "Unit temperature in cgs (U_T)": 1.0}
    now = {"Redshift": 0.0, "Scale-factor": 1.0}
    cosmology = {"Cosmological run": 1, "h": 0.7, "H0 [internal units]": 70.0, "w_0": -1.0, "w_a": 0.0}
    cosmology |= {"Omega_m": 0.3, "Omega_cdm": 0.25, "Omega_b": 0.05, "Omega_lambda": 0.7, "Omega_r": 0.0}
    common = {"Code": "SWIFT", "BoxSize": [BOX] * 3, "Dimension": 3, "NumFilesPerSnapshot": 1, "Time": 0.014}
    groups = {
        "Header": {**common, **now, "RunName": "Synthetic", "MassTable": np.zeros(7), "Virtual": 0, **header},
        "Cosmology": cosmology | now,
        "Units": units,
        "InternalCodeUnits": units,
    }
    file = h5py.File(path, "w")
    for name, values in groups.items():
        _attributes(file.create_group(name), values)
    return file


def _write_fields(group: h5py.Group, columns: dict[str, np.ndarray]) -> None:
    for name, values in columns.items():
        chunks = (min(8192, len(values)), *values.shape[1:])
        dataset = group.create_dataset(
            name, data=values, chunks=chunks, compression=4, shuffle=True, fletcher32=True
        )
        length, mass, time, a = _FIELDS.get(name, (0, 0, 0, 0))
        powers = {"U_L": length, "U_M": mass, "U_t": time, "U_I": 0, "U_T": 0, "a-scale": a, "h-scale": 0}
        to_cgs = _CM**length * _G**mass * _S**time
        _attributes(dataset, {f"{base} exponent": np.float32(power) for base, power in powers.items()})
        _attributes(
            dataset,
            {
                "Conversion factor to CGS (not including cosmological corrections)": to_cgs,
                "Conversion factor to physical CGS (including cosmological corrections)": to_cgs,
                "Description": "Random numbers",
                "Lossy compression filter": "None",
                "Value stored as physical": np.uint8(0),
                "Property can be converted to comoving": np.uint8(1),
            },
        )


def _write(folder: Path) -> None:
    random, count = np.random.default_rng(1), GAS_PARTICLES
    sizes = _LARGEST_HALO // np.arange(1, _HALOS + 1)
    centers, radii = random.uniform(10, BOX - 10, (_HALOS, 3)), 2 * np.cbrt(sizes / _LARGEST_HALO)
    hosts = np.repeat(np.arange(_HALOS), sizes)
    directions = random.normal(size=(len(hosts), 3))
    directions *= (random.random(len(hosts)) * radii[hosts] / np.linalg.norm(directions, axis=1))[:, None]
    positions, labels = random.uniform(0, BOX, (count, 3)), np.full(count, _NO_GROUP)
    positions[: len(hosts)], labels[: len(hosts)] = centers[hosts] + directions, hosts + 1
    cells = np.ravel_multi_index((positions * (_SIDE / BOX)).astype(int).T, (_SIDE,) * 3)
    order, counts = cells.argsort(kind="stable"), np.bincount(cells, minlength=_SIDE**3)
    positions, starts = positions[order], counts.cumsum() - counts
    gas = {"Coordinates": positions, "FOFGroupIDs": labels[order], "ParticleIDs": order.astype(np.uint64)}
    gas["Velocities"] = 200 * random.standard_normal((count, 3), np.float32)
    for name in ("Masses", "Densities", "SmoothingLengths", "InternalEnergies"):
        gas[name] = random.lognormal(0, 0.3, count).astype(np.float32)

    by_type = np.array([count, 0, 0, 0, 0, 0, 0])
    header = {"NumPart_ThisFile": by_type, "NumPart_Total": by_type, "NumPart_Total_HighWord": 0 * by_type}
    header |= {
        "OutputType": "FullVolume",
        "CanHaveTypes": np.sign(by_type),
        "InitialMassTable": np.sign(by_type) * 1.0,
    }
    with _create(folder / "snap_0000.hdf5", header) as file:
        _write_fields(file.create_group("PartType0"), gas)
        grid = {"dimension": [_SIDE] * 3, "nr_cells": _SIDE**3, "size": [BOX / _SIDE] * 3}
        _attributes(file.create_group("Cells/Meta-data"), grid)
        file["Cells/Centres"] = (np.indices((_SIDE,) * 3).reshape(3, -1).T + 0.5) * (BOX / _SIDE)
        by_cell = {"Counts": counts, "OffsetsInFile": starts, "Files": 0 * counts}
        by_cell["MinPositions"] = np.minimum.reduceat(positions, starts)
        by_cell["MaxPositions"] = np.maximum.reduceat(positions, starts)
        for name, values in by_cell.items():
            file[f"Cells/{name}/PartType0"] = values

    header = {"OutputType": "FOF", "NumGroups_Total": _HALOS, "NumGroups_ThisFile": _HALOS}
    with _create(folder / "fof_output_0000.hdf5", header) as file:
        groups = {"GroupIDs": np.arange(1, _HALOS + 1), "Sizes": sizes, "Masses": 1.0 * sizes}
        _write_fields(file.create_group("Groups"), groups | {"Centres": centers, "Radii": radii})
