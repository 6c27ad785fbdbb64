"""On a sparse run of TNG300-1's proportions: file operations, and a catalog search against illustris_python."""

import json
import os
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import illustris_python as il
import numpy as np

import simlab
from benchmarks.index_cost import build, full_size_run
from benchmarks.report import Comparison, Report, at_most, compare, table, time_text
from benchmarks.timing import best_times, in_new_process, require_equal, seconds_of
from tools.file_operations import by_kind, file_operations
from tools.full_size_run import CHUNKS, LAST, H


def _search(snap: Any) -> np.ndarray:
    return snap.search(IsCentral=True, Group_M_Crit200__range=("5e11 Msun", "3e12 Msun")).subhalo.values


def _their_search(run: Path) -> np.ndarray:
    """The fastest way with illustris_python reads two halo fields and no subhalo field."""
    halos = il.groupcat.loadHalos(str(run / "output"), LAST, ["GroupFirstSub", "Group_M_Crit200"])
    masses, centrals = halos["Group_M_Crit200"] * np.float64(1e10 / H), halos["GroupFirstSub"]
    return centrals[(masses >= 5e11) & (masses <= 3e12) & (centrals >= 0)]


# Each request, and its target: the most file operations that it should take.
_REQUESTS: dict[str, tuple[Callable[[Any], Any], int | None]] = {
    "One catalog value": (lambda snap: snap.subhalos["SubhaloMass"][5_000_000].item(), 50),
    "The largest galaxy's black holes": (lambda snap: snap.subhalo(0).particles(5, "Masses").load(), None),
    "Its main branch, a field of the tree": (lambda snap: snap.subhalo(0).main_branch("Mass").load(), None),
    "Its main branch, a field of the catalogs": (
        lambda snap: snap.subhalo(0).main_branch("IsCentral").load(),
        1000,
    ),
    "A search for centrals by host mass": (_search, None),
    "`per_halo` sum of gas masses": (lambda snap: snap.per_halo("gas", "Masses"), 3 * CHUNKS),
}


def _indexed(folder: Path) -> Path:
    build(run := full_size_run(folder), folder / "index", "--spatial", "none")
    return run


def _open_and_read(run: Path, request: Callable[[Any], Any]) -> Any:
    return request(simlab.open(run, "physical").snapshot(z=0))


def _cost(run: Path, title: str) -> dict[str, float]:
    import simlab.model.simulation  # noqa: F401 (importing is not counted)

    with tempfile.TemporaryDirectory() as cache:
        os.environ["SIMLAB_CACHE"] = cache
        with file_operations(run, cache, os.environ["SIMLAB_SHARED_INDEX"]) as seen:
            seconds = seconds_of(partial(_open_and_read, run, _REQUESTS[title][0]))
    return {**by_kind(seen), "seconds": seconds}


def operations_section(folder: Path) -> Report:
    run, rows, targets = _indexed(folder), [], []
    for title, (_, most) in _REQUESTS.items():
        cost = in_new_process("full_size", run, title)
        counts = [cost.get(kind, 0) for kind in ("opens", "stats", "listings")]
        rows.append([title, *(f"{n:,}" for n in (*counts, sum(counts))), time_text(cost["seconds"])])
        if most:
            targets.append(at_most(f"{title}, file operations", sum(counts), most))
    return Report(table(["Task", "Opens", "Stats", "Listings", "Total", "Time"], rows), targets)


def search_section(folder: Path) -> Report:
    run, task = _indexed(folder), "A search for centrals by host mass, opening included"
    ours, theirs = partial(_open_and_read, run, _search), partial(_their_search, run)
    require_equal(task, [ours()], [theirs()])
    mine, peer = best_times([ours, theirs])
    return compare([Comparison(task, mine, "illustris_python and a NumPy mask", peer, 20)])


if __name__ == "__main__":
    print(json.dumps(_cost(Path(sys.argv[1]), sys.argv[2])))
