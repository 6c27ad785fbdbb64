"""The time from starting Python to a halo's gas, with simlab and with its peers."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.index_cost import indexed_run
from benchmarks.readers import open_in_scida
from benchmarks.report import Comparison, Report, compare
from benchmarks.timing import best_times, in_new_process, require_equal, seconds_of


def startup(run: Path) -> Iterator[Comparison]:
    masses: dict[str, float] = {}

    def program(reader: str) -> None:
        masses[reader] = in_new_process("first_halo", reader, run)

    # scida writes its cache file at the first opening, which is not timed.
    open_in_scida(run)
    mine, importing, theirs = best_times(
        [partial(program, name) for name in ("simlab", "xarray", "scida")], 4
    )
    task = "From a new process to the first halo"
    yield Comparison(task, mine, "scida", theirs, 3)
    yield Comparison(task, mine, "pynbody", seconds_of(partial(program, "pynbody")))
    yield Comparison(task, mine, "importing xarray alone", importing)
    require_equal(task, [masses["simlab"]] * 2, [masses["scida"], masses["pynbody"]], 1e-6)


def section(folder: Path) -> Report:
    return compare(startup(indexed_run(folder)))
