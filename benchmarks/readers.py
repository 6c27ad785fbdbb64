"""The same requests for simlab and for illustris_python. Each returns a list of arrays, so they can be compared.

As a script, with a reader's name and a run, it times a new process's first three reads of the large LHaloTree.
"""

import json
import sys
import warnings
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import illustris_python as il
import numpy as np
import xarray as xr

import simlab
from benchmarks.runs.tng_trees import LAST
from benchmarks.timing import seconds_of

GAS = ["Coordinates", "Masses", "Density"]
CATALOG = ["SubhaloMass", "SubhaloPos", "SubhaloSFR"]
TREE = ["SnapNum", "SubhaloMass", "SubhaloPos"]

Arrays = list[np.ndarray]


def sample(run: Path, count: int) -> list[int]:
    """Random subhalos that have trees. They are galaxies of up to the Milky Way's mass, with a few hundred cells."""
    with h5py.File(run / f"postprocessing/offsets/offsets_{LAST:03d}.hdf5") as file:
        ids = np.flatnonzero(file["Subhalo/SubLink/RowNum"][:] >= 0)
    return np.random.default_rng(0).permutation(ids[1:])[:count].tolist()


def _loaded(dataset: xr.Dataset, fields: list[str]) -> Arrays:
    dataset.load()
    return [dataset.variables[name].values for name in fields]


class Simlab:
    def __init__(self, run: Path) -> None:
        self.run = run

    @cached_property
    def snap(self) -> Any:
        return simlab.open(self.run).snapshot(LAST)

    def subhalo(self, id: int) -> Arrays:
        return _loaded(self.snap.subhalo(id).particles("gas", GAS), GAS)

    def cutouts(self, ids: list[int]) -> Arrays:
        return _loaded(self.snap.cutouts(ids, "gas", GAS), GAS)

    def halo(self) -> Arrays:
        return _loaded(self.snap.halo(0).particles("gas", GAS), GAS)

    def column(self) -> Arrays:
        return _loaded(self.snap.particles("gas", ["Coordinates"]), ["Coordinates"])

    def catalog(self) -> Arrays:
        return _loaded(self.snap.subhalos[CATALOG], CATALOG)

    def branch(self, id: int) -> Arrays:
        return [values[::-1] for values in _loaded(self.snap.subhalo(id).main_branch(TREE), TREE)]

    def branches(self, ids: list[int]) -> Arrays:
        branches = self.snap.main_branches(ids, TREE)
        *fields, present = (values[:, ::-1] for values in _loaded(branches, [*TREE, "present"]))
        return [values[present] for values in fields]

    def lhalotree(self) -> Arrays:
        return _loaded(self.snap.subhalo(0).tree(TREE, kind="LHaloTree"), TREE)


class IllustrisPython:
    def __init__(self, run: Path) -> None:
        self.base = str(run / "output")

    def subhalo(self, id: int) -> Arrays:
        return _chosen(il.snapshot.loadSubhalo(self.base, LAST, id, "gas", GAS), GAS)

    def cutouts(self, ids: list[int]) -> Arrays:
        return _joined(self.subhalo, ids)

    def halo(self) -> Arrays:
        return _chosen(il.snapshot.loadHalo(self.base, LAST, 0, "gas", GAS), GAS)

    def column(self) -> Arrays:
        return [il.snapshot.loadSubset(self.base, LAST, "gas", ["Coordinates"])]

    def catalog(self) -> Arrays:
        return _chosen(il.groupcat.loadSubhalos(self.base, LAST, CATALOG), CATALOG)

    def branch(self, id: int) -> Arrays:
        return _chosen(il.sublink.loadTree(self.base, LAST, id, TREE, onlyMPB=True), TREE)

    def branches(self, ids: list[int]) -> Arrays:
        return _joined(self.branch, ids)

    def lhalotree(self) -> Arrays:
        return _chosen(il.lhalotree.loadTree(self.base, LAST, 0, TREE), TREE)


def _chosen(result: dict[str, Any], fields: list[str]) -> Arrays:
    return [result[name] for name in fields]


def _joined(read: Callable[[int], Arrays], ids: list[int]) -> Arrays:
    return [np.concatenate(parts) for parts in zip(*map(read, ids), strict=True)]


@cache
def open_in_scida(run: Path) -> Any:
    import scida

    with warnings.catch_warnings(action="ignore"):
        # scida is faster without units.
        return scida.load(str(run / "output/snapdir_099"), units=False)


class Request(NamedTuple):
    title: str
    # How many times faster than illustris_python simlab is meant to be.
    target: float | None
    # Takes a reader and a sample of 500 subhalos.
    read: Callable[[Any, list[int]], Arrays]
    # A small request is repeated for this many subhalos, and its time is the mean.
    times: int = 1

    def repeat(self, reader: Any, ids: list[int]) -> Arrays:
        return [values for start in range(self.times) for values in self.read(reader, ids[start:])]


READERS = {"simlab": Simlab, "illustris_python": IllustrisPython}
REQUESTS = {
    "subhalo": Request("One subhalo's gas, 3 fields", 8, lambda reader, ids: reader.subhalo(ids[0]), 50),
    "cutouts": Request("500 subhalos with `cutouts`", 100, lambda reader, ids: reader.cutouts(ids)),
    "halo": Request("A million-cell halo, 3 fields", 4, lambda reader, _: reader.halo()),
    "column": Request("One whole column, 720 MB", None, lambda reader, _: reader.column()),
    "catalog": Request("3 catalog fields, all chunks", 30, lambda reader, _: reader.catalog()),
    "branch": Request("One main branch, 3 fields", 8, lambda reader, ids: reader.branch(ids[0]), 50),
    "branches": Request("500 branches with `main_branches`", 50, lambda reader, ids: reader.branches(ids)),
    "lhalotree": Request("A 250,000-node LHaloTree, 3 fields", 20, lambda reader, _: reader.lhalotree()),
}


if __name__ == "__main__":
    import simlab.model.simulation  # The time to import is measured in startup.py.

    reader, run = READERS[sys.argv[1]], Path(sys.argv[2])
    print(json.dumps(sum(seconds_of(lambda: reader(run).lhalotree()) for _ in range(3)) / 3))
