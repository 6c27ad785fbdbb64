"""The cost of the first request to a run: without an index, and with an empty page cache."""

import json
import os
import sys
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.index_cost import indexed_run
from benchmarks.readers import READERS, REQUESTS, sample
from benchmarks.report import Report, at_least, ratio_text, table, time_text
from benchmarks.runs.tng import bench_run
from benchmarks.timing import in_new_process, seconds_of
from simlab.demo import write_demo
from simlab.runtime.sizes import size_text
from tools.file_operations import by_kind, file_operations

_ROUNDS = 3
# How many times faster than illustris_python a first request is meant to be, with no index.
_TARGETS = {"subhalo": 1.0, "branch": 0.3}


def _evict(folders: Iterable[Path]) -> None:
    os.sync()
    for path in (path for folder in folders for path in folder.rglob("*") if path.is_file()):
        descriptor = os.open(path, os.O_RDONLY)
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        os.close(descriptor)


def _bytes_read() -> int:
    return int(Path("/proc/self/io").read_text().split()[1])


def _measure(run: Path, small_run: Path, reader: str, state: str) -> dict[str, dict[str, float]]:
    """The cost of each request, on a newly opened run and with an empty user cache."""
    ids, index = sample(run, 500), os.environ["SIMLAB_SHARED_INDEX"]
    # A small run loads the modules and the compiled code first. startup.py measures that time.
    small = READERS[reader](small_run)
    for request in REQUESTS.values():
        request.read(small, [0])
    costs = {}
    for name, request in REQUESTS.items():
        with tempfile.TemporaryDirectory() as cache, file_operations(run, index or run) as seen:
            os.environ["SIMLAB_CACHE"] = cache
            source = READERS[reader](run)
            steps = {name: partial(request.read, source, ids)}
            if request.times > 1:
                steps[f"{name}, later"] = partial(request.repeat, source, ids[1:])
            if state == "cold":
                _evict([run, Path(index)])
            for step, function in steps.items():
                files, read = by_kind(seen)["opens"], _bytes_read()
                cost = {
                    "seconds": seconds_of(function),
                    "files": by_kind(seen)["opens"] - files,
                    "bytes": _bytes_read() - read,
                }
                costs[step] = {
                    key: value / (request.times if step.endswith("later") else 1)
                    for key, value in cost.items()
                }
    return costs


def _small_run(run: Path) -> Path:
    folder = run.parent / "Demo-TNG"
    return folder if folder.exists() else write_demo(folder, suite="tng", size="tiny")


def unindexed_section(folder: Path) -> Report:
    run = bench_run(folder)

    def fastest(reader: str) -> dict[str, dict[str, float]]:
        arguments = "first_use", run, _small_run(run), reader, "warm"
        tries = [in_new_process(*arguments, SIMLAB_SHARED_INDEX="") for _ in range(_ROUNDS)]
        return {
            step: min((each[step] for each in tries), key=lambda cost: cost["seconds"]) for step in tries[0]
        }

    return _compared(fastest("simlab"), fastest("illustris_python"), _TARGETS)


def cold_section(folder: Path) -> Report:
    run = indexed_run(folder)
    ours, theirs = (in_new_process("first_use", run, _small_run(run), reader, "cold") for reader in READERS)
    return _compared(ours, theirs, {})


def _compared(ours: dict[str, Any], theirs: dict[str, Any], targets: dict[str, float]) -> Report:
    def cells(cost: dict[str, float]) -> list[str]:
        return [time_text(cost["seconds"]), f"{cost['files']:,.0f}", size_text(cost["bytes"])]

    rows, verdicts = [], []
    for step, cost in ours.items():
        name, _, later = step.partition(", ")
        title = REQUESTS[name].title + (", each later request" if later else "")
        ratio = theirs[step]["seconds"] / cost["seconds"]
        rows.append([title, *cells(cost), *cells(theirs[step]), ratio_text(ratio)])
        if step in targets:
            verdicts.append(at_least(title, ratio, targets[step]))
    heads = ["Task", "simlab", "Opens", "Read", "illustris_python", "Opens", "Read", "Speed-up"]
    return Report(table(heads, rows), verdicts)


if __name__ == "__main__":
    print(json.dumps(_measure(Path(sys.argv[1]), Path(sys.argv[2]), *sys.argv[3:])))
