"""A whole class signs in at the same moment, on a hub of its own: python -m benchmarks.workshop."""

import argparse
import csv
import datetime
import json
import os
import statistics
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from benchmarks.report import Report, at_least, fill_in, ratio_text, table, time_text
from benchmarks.spawn import SWITCHED_OFF
from benchmarks.timing import ROOT
from simlab.demo import write_demo
from simlab.hub.policy.capacity import machine_memory
from simlab.runtime.sizes import size_text
from tests.containers.hubs import RunningHub, start_hub
from tests.containers.signing_in import codes_in, open_lab, run, sign_in, visitor

NOTEBOOKS = ROOT / "notebooks"
OPENING_CELLS = 4


@dataclass
class Visit:
    """Seconds from the common start to each step that was reached."""

    name: str
    waits: list[float]
    failure: str = ""


STEPS = ("Signed in", "JupyterLab is served", "The opening cells have run")


def first_tutorial() -> Path:
    """The welcome page is number 00, and comes before the course."""
    numbered = sorted(NOTEBOOKS.glob("[0-9]*.ipynb"))
    return next((path for path in numbered if not path.name.startswith("00")), numbered[0])


def opening_cells(notebook: Path) -> list[str]:
    cells = json.loads(notebook.read_bytes())["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"][:OPENING_CELLS]


def attend(hub: RunningHub, name: str, code: str, cells: list[str], together: threading.Barrier) -> Visit:
    visit = Visit(name, [])
    with visitor(hub) as client:
        together.wait()
        start = time.perf_counter()
        try:
            assert sign_in(client, name, code).is_redirect, "the code was refused"
            visit.waits.append(time.perf_counter() - start)
            open_lab(client, name)
            visit.waits.append(time.perf_counter() - start)
            kernel = hub.kernel(name)
            for cell in cells:
                kernel.run(cell)
            visit.waits.append(time.perf_counter() - start)
        except Exception as error:
            visit.failure = f"{type(error).__name__}: {error}"
    print(f"{name}: {visit.failure or time_text(visit.waits[-1])}", file=sys.stderr)
    return visit


def summary(visits: list[Visit], memory: list[int], conditions: str) -> Report:
    rows = []
    for index, step in enumerate(STEPS):
        waits = [visit.waits[index] for visit in visits if len(visit.waits) > index]
        times = [time_text(statistics.median(waits)), time_text(max(waits))] if waits else ["", ""]
        rows.append([step, f"{len(visits) - len(waits)} of {len(visits)}", *times])
    if memory:
        rows.append(["Memory per server", "", f"{statistics.median(memory):.0f} MB", f"{max(memory)} MB"])
    return Report(
        f"{table(['Step', 'Failures', 'Median', 'Slowest or largest'], rows)}\n\n"
        f"Measured on {len(os.sched_getaffinity(0))} cores with "
        f"{size_text(machine_memory(), binary=True)} of memory, {conditions}."
    )


def with_comparison(report: Report, ready: list[Visit], unready: list[Visit]) -> Report:
    ours, theirs = (statistics.median(visit.waits[-1] for visit in each) for each in (ready, unready))
    return Report(
        f"{report.text}\nWith ready kernels switched off, the opening cells took {time_text(theirs)}, "
        f"which is {ratio_text(theirs / ours)} as long.",
        [at_least("The opening cells, against ready kernels switched off", theirs / ours, 4)],
    )


def hold_class(
    folder: Path, toml: str, data: Path, cells: list[str], arguments: argparse.Namespace
) -> tuple[list[Visit], list[int]]:
    """Each participant's visit, and each seat's memory in MB."""
    with start_hub(folder, toml, data) as hub:
        run(hub, "index", "Demo-TNG")
        ends = datetime.date.today() + datetime.timedelta(days=1)
        options = ("--seats", arguments.seats, "--notebooks", NOTEBOOKS, "--ends", ends)
        run(hub, "workshop", "create", "load", *options)
        if arguments.warm:
            run(hub, "workshop", "warm", "load")
        codes, together = codes_in(hub.folder / "load-sign-in.csv"), threading.Barrier(arguments.seats)
        with ThreadPoolExecutor(arguments.seats) as pool:
            visits = list(pool.map(lambda name: attend(hub, name, codes[name], cells, together), codes))
        status = csv.DictReader(run(hub, "workshop", "status", "load", "--csv").splitlines())
        return visits, [int(row["memory MB"]) for row in status if row["memory MB"]]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.workshop", description=__doc__)
    parser.add_argument("run", nargs="?", type=Path, help="A full-size Demo-TNG. Default: write one.")
    parser.add_argument("--seats", type=int, default=40)
    parser.add_argument("--warm", action="store_true", help="Start the servers first, as a tutor can.")
    parser.add_argument("--write", action="store_true", help="Put the table into docs/performance.md.")
    arguments, notebook = parser.parse_args(), first_tutorial()
    cells = opening_cells(notebook)
    with tempfile.TemporaryDirectory(prefix="simlab-") as scratch:
        print("Preparing the demo run, a hub and the accounts", file=sys.stderr)
        (data := Path(scratch, "data")).mkdir()
        if arguments.run:
            (data / "Demo-TNG").symlink_to(arguments.run.resolve())
        else:
            write_demo(data / "Demo-TNG")
        visits, memory = hold_class(Path(scratch, "hub"), "", data, cells, arguments)
        unready = []
        if arguments.warm:
            unready, _ = hold_class(Path(scratch, "off"), SWITCHED_OFF, data, cells, arguments)
    servers = "started in advance" if arguments.warm else "started at sign-in"
    report = summary(visits, memory, f"with servers {servers} and {len(cells)} cells of `{notebook.name}`")
    failed = any(visit.failure for visit in visits + unready)
    if unready and not failed:
        report = with_comparison(report, visits, unready)
    print(report)
    if arguments.write:
        fill_in(ROOT / "docs/performance.md", "workshop-warm" if arguments.warm else "workshop", report)
    sys.exit(failed)


if __name__ == "__main__":
    main()
