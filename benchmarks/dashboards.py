"""How long the dashboards take from a selection to the bytes of its picture, and whether memory grows.

    python -m benchmarks.dashboards [LARGE_RUN [DEMO_RUN]] [--memory]

Without DEMO_RUN the full-size demo run is written to a temporary folder. --memory adds a thousand selections.
"""

import argparse
import gc
import json
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

import simlab
from benchmarks.report import table
from benchmarks.timing import ROOT, race, seconds_of
from simlab.dashboards import CutoutViewer
from simlab.demo import write_demo


def shown(dashboard: Any) -> Any:
    """With its view, so that the time includes encoding what goes to the browser."""
    dashboard.widget  # noqa: B018
    dashboard.wait()
    return dashboard


def select(dashboard: Any, subhalo: simlab.Subhalo) -> None:
    dashboard.selected = subhalo
    dashboard.wait()
    if dashboard.error:
        raise RuntimeError(dashboard.error)


def large_halo(run: Path) -> list[tuple[str, str]]:
    snap = simlab.open(run, "physical").snapshot()
    halo = snap.halo(0)
    width = f"{2.4 * float(halo.properties.Group_R_Crit200):.2g} kpc"
    other, picks = snap.halo(50).central, []

    def bare() -> None:
        simlab.project(snap.halo(0).gas, center=halo.properties.GroupPos, width=width)

    def viewer() -> None:
        # A new one each time, since a viewer remembers what it has shown.
        fresh = shown(CutoutViewer(other, scope="halo", component="gas", width=width))
        picks.append(seconds_of(lambda: select(fresh, halo.central)))
        fresh.close()

    alone, _ = race([bare, viewer], rounds=5, seconds=10)
    cells = f"{halo.gas.sizes['particle']:,} gas cells"
    return [
        (f"`project` alone, halo of {cells}", f"{1e3 * alone:.0f} ms"),
        (
            "Selecting that halo, turned face-on",
            f"{1e3 * min(picks):.0f} ms ({min(picks) / alone:.1f} times)",
        ),
    ]


def demo(run: Path) -> list[tuple[str, str]]:
    sim = simlab.open(run)
    discs = [sim.snapshot().subhalo(id) for id in json.loads((run / "demo.json").read_text())["discs"]]
    explorer = shown(simlab.explore(sim.snapshot().subhalo(0)))
    others, steps, styles = [], [], []
    for disc in discs:
        others.append(seconds_of(lambda: select(explorer, disc)))  # noqa: B023
        steps += [seconds_of(lambda: (explorer.tree.step("progenitor"), explorer.wait())) for _ in range(3)]
    explorer.viewer.component = "gas"
    explorer.wait()
    for cmap in ("gray", "viridis", "magma", "bone", "plasma"):
        styles.append(seconds_of(lambda: (explorer.viewer.update(cmap=cmap), explorer.wait())))  # noqa: B023
    named = {
        "selecting another disc (tree and picture)": others,
        "a step along its tree": steps,
        "another colour map": styles,
    }
    return [(f"Demo: {name}", f"{1e3 * statistics.median(times):.0f} ms") for name, times in named.items()]


def memory(run: Path) -> list[tuple[str, str]]:
    snap = simlab.open(run).snapshot()
    explorer, sizes, start = shown(simlab.explore(snap)), [], time.perf_counter()
    for id in range(1100):
        explorer.selected = snap.subhalo(id)
        explorer.wait()
        if id in (99, 599, 1099):
            gc.collect()
            sizes.append(f"{psutil.Process().memory_info().rss / 1e6:.0f}")
    each = f"{(time.perf_counter() - start) / 1.1:.0f} ms each"
    return [("Demo: memory after 100, 600 and 1,100 different subhalos", f"{', '.join(sizes)} MB ({each})")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("large", nargs="?", type=Path, default=ROOT / ".bench/Bench-TNG")
    parser.add_argument("demo", nargs="?", type=Path)
    parser.add_argument("--memory", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if not (run := arguments.demo):
            write_demo(run := Path(folder) / "Demo-TNG")
        rows = [*large_halo(arguments.large), *demo(run), *(memory(run) if arguments.memory else [])]
    print(table(["Dashboards", "Result"], rows))


if __name__ == "__main__":
    main()
