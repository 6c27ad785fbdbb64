"""The same work on a run with ten times the particles: its time and memory should not follow the run's size."""

import json
import sys
from pathlib import Path

from benchmarks.large_run import large_run
from benchmarks.reads import Simlab
from benchmarks.report import size_text, table, time_text
from benchmarks.timing import in_new_process, peak_memory, race

_REDUCTIONS = {
    "`per_halo` sum of gas masses": lambda snap: snap.per_halo("gas", "Masses"),
    "Mean gas density, with `chunks={}`": lambda snap: (
        snap.particles("gas", ["Density"], chunks={})["Density"].mean().compute()
    ),
}


def larger_run(run: Path) -> Path:
    return large_run(run.with_name(f"{run.name}-x10"), 10)


def section(run: Path) -> str:
    runs = run, larger_run(run)
    readers = [Simlab(each) for each in runs]
    for reader in readers:
        reader.snap.simulation.build_index("last", spatial="none", into=run.parent / "index")
    halos = race([reader.halo for reader in readers], 20)
    rows = [["The million-cell halo, time", *map(time_text, halos)]]
    for title in _REDUCTIONS:
        costs = [in_new_process("scale", each, title) for each in runs]
        rows.append([f"{title}, peak memory of the process", *(size_text(cost["memory"]) for cost in costs)])
    return table(["Work", "30 million gas cells", "300 million"], rows)


if __name__ == "__main__":
    _REDUCTIONS[sys.argv[2]](Simlab(Path(sys.argv[1])).snap)
    print(json.dumps({"memory": peak_memory()}))
