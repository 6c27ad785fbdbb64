"""A region and a halo of a compressed SWIFT snapshot, against swiftsimio. Both open the file each time."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import swiftsimio
import unyt

import simlab
from benchmarks.report import Comparison, Report, compare
from benchmarks.runs.swift import BOX, swift_run
from benchmarks.timing import best_times, require_equal
from simlab.storage.files import save_layouts

_FIELDS = ["Coordinates", "Masses", "Densities"]
_MIDDLE, _HALF_SIDE = np.full(3, BOX / 2), BOX / 10

Arrays = list[np.ndarray]


def _ours(run: Path, select: Callable[[Any], Any]) -> Arrays:
    gas = select(simlab.open(run).snapshot()).particles("gas", _FIELDS).load()
    return [gas[name].values for name in _FIELDS]


def _near(run: Path, center: np.ndarray, half_side: float) -> Any:
    path = run / "snap_0000.hdf5"
    mask = swiftsimio.mask(path, safe_padding=False)
    bounds = np.column_stack([center - half_side, center + half_side])
    mask.constrain_spatial(
        swiftsimio.cosmo_array(bounds, unyt.Mpc, comoving=True, scale_factor=1.0, scale_exponent=1)
    )
    return swiftsimio.load(path, mask=mask).gas


def _kept(gas: Any, keep: np.ndarray) -> Arrays:
    return [np.asarray(getattr(gas, name.lower()))[keep] for name in _FIELDS]


def _their_region(run: Path) -> Arrays:
    gas = _near(run, _MIDDLE, _HALF_SIDE)
    return _kept(gas, (np.abs(np.asarray(gas.coordinates) - _MIDDLE) <= _HALF_SIDE).all(axis=1))


def _their_halo(run: Path) -> Arrays:
    with h5py.File(run / "fof_output_0000.hdf5") as file:
        id, center, radius = (file["Groups"][name][0] for name in ("GroupIDs", "Centres", "Radii"))
    gas = _near(run, center, radius)
    return _kept(gas, np.asarray(gas.fofgroup_ids) == id)


def _tasks(run: Path) -> dict[str, list[Callable[[], Arrays]]]:
    return {
        "A cube 1/5 of the box wide, 3 fields": [
            lambda: _ours(run, lambda snap: snap.box(_MIDDLE, 2 * _HALF_SIDE)),
            lambda: _their_region(run),
        ],
        "A halo of 200,000 particles, 3 fields": [
            lambda: _ours(run, lambda snap: snap.halo(0)),
            lambda: _their_halo(run),
        ],
    }


def section(folder: Path) -> Report:
    run, rows = swift_run(folder / "Bench-SWIFT"), []
    with warnings.catch_warnings(action="ignore"):
        for task, (ours, theirs) in _tasks(run).items():
            require_equal(task, ours(), theirs())
            save_layouts()
            mine, other = best_times([ours, theirs])
            rows.append(Comparison(task, mine, "swiftsimio", other, 3))
    return compare(rows)
