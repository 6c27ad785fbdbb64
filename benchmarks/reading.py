"""Reading, by simlab and by its peers, with the index built and the files in the page cache."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from benchmarks.index_cost import indexed_run
from benchmarks.readers import REQUESTS, IllustrisPython, Simlab, open_in_scida, sample
from benchmarks.report import Comparison, Report, compare
from benchmarks.timing import best_times, in_new_process, require_equal

# simlab may take up to 1.25 times as long as the bare system calls.
_RAW_TARGET = 0.8


def reads(run: Path) -> Iterator[Comparison]:
    ours, theirs, ids = Simlab(run), IllustrisPython(run), sample(run, 500)
    for name, request in REQUESTS.items():
        readers = {"simlab": partial(request.repeat, ours, ids)}
        readers["illustris_python"] = partial(request.repeat, theirs, ids)
        task = request.title
        if name == "catalog":
            readers["simlab"], task = lambda: Simlab(run).catalog(), f"{task}, opening included"
        if name == "column":
            readers["scida"] = partial(
                lambda column: [column.compute()], open_in_scida(run).data["gas"]["Coordinates"]
            )
            readers["raw `preadv`"] = partial(_raw_column, _extents(run))
        expected = readers["simlab"]()
        for peer in list(readers)[1:]:
            require_equal(f"{request.title}, by {peer}", expected, readers[peer]())
        del expected
        if name == "lhalotree":
            task = f"{task}, in a new process, opening included"
            mine, *others = (min(in_new_process("readers", each, run) for _ in range(2)) for each in readers)
        else:
            mine, *others = (seconds / request.times for seconds in best_times(list(readers.values())))
        for peer, seconds in zip(list(readers)[1:], others, strict=True):
            yield Comparison(task, mine, peer, seconds, _RAW_TARGET if "raw" in peer else request.target)


def _extents(run: Path) -> list[tuple[Path, int, int]]:
    """For each chunk: its path, the byte offset of its gas coordinates, and their number of rows."""
    found = []
    for path in sorted(run.glob("output/snapdir_099/*.hdf5"), key=lambda path: int(path.suffixes[0][1:])):
        with h5py.File(path) as file:
            if dataset := file.get("PartType0/Coordinates"):
                found.append((path, dataset.id.get_offset(), len(dataset)))
    return found


def _raw_column(extents: list[tuple[Path, int, int]]) -> list[np.ndarray]:
    values, row = np.empty((sum(count for *_, count in extents), 3)), 0
    for path, offset, count in extents:
        descriptor = os.open(path, os.O_RDONLY)
        os.preadv(descriptor, [values[row : row + count]], offset)
        os.close(descriptor)
        row += count
    return [values]


def section(folder: Path) -> Report:
    return compare(reads(indexed_run(folder)))
