"""What a request costs a process that has only just started: with no index, and with nothing in the page cache."""

import json
import os
import sys
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from benchmarks.reads import REQUESTS, IllustrisPython, Simlab, sample
from benchmarks.report import ratio_text, size_text, table, time_text
from benchmarks.timing import in_new_process, seconds_of

_ROUNDS = 2
_READERS = {"simlab": partial(Simlab, with_times=False), "illustris_python": IllustrisPython}
_TIMES = "... the redshifts of its 100 snapshots, once"


def _evict(folders: Iterable[Path]) -> None:
    os.sync()
    for path in (path for folder in folders for path in folder.rglob("*") if path.is_file()):
        descriptor = os.open(path, os.O_RDONLY)
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        os.close(descriptor)


def _bytes_read() -> int:
    return int(Path("/proc/self/io").read_text().split()[1])


def _watch_openings(folders: tuple[str, ...]) -> list[str]:
    """A list that gains every file under these folders that is opened, by Python or by the HDF5 library."""
    opened: list[str] = []

    def note(path: object) -> None:
        if str(path).startswith(folders):
            opened.append(str(path))

    def open_and_note(name: bytes, *arguments: Any, open_: Any = h5py.h5f.open, **options: Any) -> Any:
        note(name.decode())
        return open_(name, *arguments, **options)

    sys.addaudithook(lambda event, arguments: note(arguments[0]) if event == "open" else None)
    h5py.h5f.open = open_and_note
    return opened


def _measure(run: Path, other: Path, reader: str, state: str) -> dict[str, dict[str, float]]:
    """Each request, put to a newly opened run with an empty cache of the user's own."""
    ids, index = sample(run, 500), os.environ["SIMLAB_SHARED_INDEX"]
    # Imports and compiled code are timed in the main table. Here they are got out of the way on a small run.
    small = _READERS[reader](other)
    for request in REQUESTS.values():
        request.put(small, [0])
    opened = _watch_openings((str(run), index or str(run)))
    costs = {}
    for name, request in REQUESTS.items():
        with tempfile.TemporaryDirectory() as cache:
            os.environ["SIMLAB_CACHE"] = cache
            source = _READERS[reader](run)
            steps = {name: partial(request.put, source, ids)}
            if request.times > 1:
                steps[f"{name}, later"] = partial(request.on_each, source, ids[1:])
            if name == "branch" and reader == "simlab":
                steps[_TIMES] = partial(_redshifts, source, ids[0])
            if state == "cold":
                _evict([run, Path(index)])
            for step, put in steps.items():
                files, read = len(opened), _bytes_read()
                cost = {
                    "seconds": seconds_of(put),
                    "files": len(opened) - files,
                    "bytes": _bytes_read() - read,
                }
                costs[step] = {
                    key: value / (request.times if step.endswith("later") else 1)
                    for key, value in cost.items()
                }
    return costs


def _redshifts(reader: Any, id: int) -> Any:
    return reader.snap.subhalo(id).main_branch([])["Redshift"].values


def _small_run(run: Path) -> Path:
    from simlab.demo import write_demo

    folder = run.parent / "Demo-TNG"
    return folder if folder.exists() else write_demo(folder, suite="tng", size="tiny")


def unindexed_section(run: Path) -> str:
    def least(reader: str, rounds: int) -> dict[str, dict[str, float]]:
        arguments = "first_use", run, _small_run(run), reader, "warm"
        tries = [in_new_process(*arguments, SIMLAB_SHARED_INDEX="") for _ in range(rounds)]
        return {
            step: min((each[step] for each in tries), key=lambda cost: cost["seconds"]) for step in tries[0]
        }

    return _compared(least("simlab", _ROUNDS), least("illustris_python", _ROUNDS))


def cold_section(run: Path) -> str:
    return _compared(
        *(in_new_process("first_use", run, _small_run(run), reader, "cold") for reader in _READERS)
    )


def _compared(ours: dict[str, dict[str, float]], theirs: dict[str, dict[str, float]]) -> str:
    def cells(cost: dict[str, float]) -> list[str]:
        return [time_text(cost["seconds"]), f"{cost['files']:,.0f}", size_text(cost["bytes"])]

    rows = []
    for step, cost in ours.items():
        title = (
            REQUESTS[step].title if step in REQUESTS else step if step == _TIMES else "... each of 50 more"
        )
        peer = ["not given", "", "", ""]
        if step in theirs:
            peer = [*cells(theirs[step]), ratio_text(theirs[step]["seconds"] / cost["seconds"])]
        rows.append([title, *cells(cost), *peer])
    return table(["Work", "simlab", "Opens", "Read", "illustris_python", "Opens", "Read", "Faster by"], rows)


if __name__ == "__main__":
    print(json.dumps(_measure(Path(sys.argv[1]), Path(sys.argv[2]), *sys.argv[3:])))
