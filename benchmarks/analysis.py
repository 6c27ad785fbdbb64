"""Sums, profiles, projections and regions, by simlab and by its peers, with the index built."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import illustris_python as il
import numba
import numpy as np
from scipy.spatial import cKDTree
from swiftsimio.visualisation.projection_backends.fast import scatter, scatter_parallel

import simlab
from benchmarks.index_cost import indexed_run
from benchmarks.readers import GAS, Simlab, open_in_scida
from benchmarks.report import Comparison, Report, compare
from benchmarks.timing import best_times, require_equal
from simlab.runtime.limits import cpu_count

_PIXELS = 512
_PROFILES = 5000
# swiftsimio's kernel reaches this many of its smoothing lengths.
_KERNEL_GAMMA = 1.897367
# 1e12 Msun, in code units.
_MILKY_WAY = 67.74


def sums(run: Path) -> Iterator[Comparison]:
    snapshot, peer = Simlab(run).snap, open_in_scida(run)
    both = [
        lambda: snapshot.per_halo("gas", "Masses", "sum").values,
        lambda: peer.grouped("Masses", parttype="PartType0").sum().evaluate(),
    ]
    # scida adds in float32.
    require_equal("a sum for every halo", [both[0]()], [both[1]()], 1e-4)
    mine, theirs = best_times(both)
    yield Comparison("A sum for each of 260,000 halos", mine, "scida", theirs, 10)


def profiles(run: Path) -> Iterator[Comparison]:
    snapshot, base, edges = Simlab(run).snap, str(run / "output"), np.geomspace(0.01, 2, 21)

    def ours() -> np.ndarray:
        return snapshot.profiles(
            range(_PROFILES), "gas", of="halo", scale="Group_R_Crit200", bins=edges
        ).mass.values

    def theirs() -> np.ndarray:
        halos = il.groupcat.loadHalos(base, snapshot.number, ["GroupPos", "Group_R_Crit200"])
        gas = il.snapshot.loadSubset(base, snapshot.number, "gas", ["Coordinates", "Masses"])
        box, positions, masses = snapshot.box_size, gas["Coordinates"], gas["Masses"].astype(float)
        # The settings with which this tree is quickest to build.
        tree = cKDTree(positions, 64, compact_nodes=False, balanced_tree=False, boxsize=box)
        centers, radii = (halos[name][:_PROFILES].astype(float) for name in ("GroupPos", "Group_R_Crit200"))
        found = []
        for center, radius in zip(centers, radii, strict=True):
            near = np.array(tree.query_ball_point(center, edges[-1] * radius, return_sorted=False), int)
            distances = np.linalg.norm((positions[near] - center + box / 2) % box - box / 2, axis=1)
            found.append(np.histogram(distances / radius, edges, weights=masses[near])[0])
        return np.array(found)

    task = f"Gas profiles of {_PROFILES:,} halos, to 2 R200"
    require_equal(task, [ours()], [theirs()], 1e-6)
    mine, peer = best_times([ours, theirs])
    yield Comparison(task, mine, "illustris_python with a k-d tree", peer, 3)


@contextmanager
def _processors(count: int) -> Iterator[None]:
    every = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(every)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, every)


def projections(run: Path) -> Iterator[Comparison]:
    halo = Simlab(run).snap.halo(0)
    gas, center = halo.particles("gas", GAS).load(), halo.properties["GroupPos"].values.astype(float)
    width, box = 2.4 * float(halo.properties["Group_R_Crit200"]), halo.box_size
    lengths = simlab.smoothing_lengths(gas).load()
    # swiftsimio's inner routine, with its inputs made ready beforehand. simlab starts from the Dataset.
    x, y = (
        ((gas["Coordinates"].values[:, :2] - center[:2] + box / 2) % box - box / 2) / width + 0.5
    ).T.copy()
    inputs = x, y, gas["Masses"].values, (lengths.values / width / _KERNEL_GAMMA).astype(np.float32), _PIXELS

    def ours() -> np.ndarray:
        return simlab.project(gas, width=width, pixels=_PIXELS, center=center, smoothing=lengths).values

    for threads, routine in ((1, scatter), (2, scatter_parallel))[: cpu_count()]:
        numba.set_num_threads(threads)
        mine, theirs = ours(), routine(*inputs).T / width**2
        # The kernels differ a little in shape, and swiftsimio samples its own at the pixels' centres.
        if np.abs(mine - theirs).sum() > 0.03 * mine.sum():
            raise SystemExit("The results differ: the projection.")
        with _processors(threads):
            times = best_times([ours, partial(routine, *inputs)])
        task = f"512-pixel projection of a million-cell halo, {threads} thread{'s' * (threads > 1)}"
        yield Comparison(task, times[0], "swiftsimio", times[1], 3)


def spheres(run: Path) -> Iterator[Comparison]:
    snapshot = Simlab(run).snap
    halos = snapshot.halos[["Group_M_Crit200", "Group_R_Crit200"]].load()
    id = int(np.abs(halos["Group_M_Crit200"].values - _MILKY_WAY).argmin())
    radius = 2 * float(halos["Group_R_Crit200"][id])
    # Without the shared index, the run has no spatial index. Its layouts are cached as they are read.
    shared = os.environ.pop("SIMLAB_SHARED_INDEX")
    try:
        unindexed = Simlab(run).snap
    finally:
        os.environ["SIMLAB_SHARED_INDEX"] = shared

    def inside(source: Any) -> list[np.ndarray]:
        gas = source.halo(id).sphere(radius).particles("gas", GAS).load()
        return [gas[name].values for name in GAS]

    task = "All gas within 2 R200 of a Milky-Way-mass halo"
    require_equal(task, inside(snapshot), inside(unindexed))
    mine, theirs = best_times([partial(inside, snapshot), partial(inside, unindexed)])
    yield Comparison(task, mine, "simlab with no spatial index", theirs, 20)


def section(folder: Path) -> Report:
    run = indexed_run(folder)
    return compare([*sums(run), *profiles(run), *projections(run), *spheres(run)])
