"""How long the dashboards take from a selection to the bytes of its picture, and whether memory grows.

    python -m benchmarks.dashboards [LARGE_RUN [DEMO_RUN]] [--memory]

Without DEMO_RUN the full-size demo run is written to a temporary folder. --memory adds a thousand selections.
"""

import argparse
import gc
import json
import statistics
import tempfile
from pathlib import Path
from typing import Any

import psutil

import simlab
from benchmarks.report import table, time_text
from benchmarks.timing import ROOT, best_times, seconds_of
from simlab.dashboards import CutoutViewer
from simlab.demo import write_demo


def shown(dashboard: Any) -> Any:
    """Create the widget too, so that the times include encoding the data for the browser."""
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
        # A viewer caches what it has shown, so each round uses a new viewer.
        fresh = shown(CutoutViewer(other, scope="halo", component="gas", width=width))
        picks.append(seconds_of(lambda: select(fresh, halo.central)))
        fresh.close()

    alone, _ = best_times([bare, viewer], rounds=5, seconds=10)
    cells = f"{halo.gas.sizes['particle']:,} gas cells"
    return [
        (f"`project` alone, for a halo of {cells}", time_text(alone)),
        ("Selecting that halo in the viewer, turned face-on", time_text(min(picks))),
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
        "moving one step along its tree": steps,
        "choosing another colour map": styles,
    }
    return [(f"Demo run: {name}", time_text(statistics.median(times))) for name, times in named.items()]


def memory(run: Path) -> list[tuple[str, str]]:
    snap = simlab.open(run).snapshot()
    explorer, rows = shown(simlab.explore(snap)), []
    for count in range(1, 1101):
        explorer.selected = snap.subhalo(count - 1)
        explorer.wait()
        if count in (100, 600, 1100):
            gc.collect()
            size = psutil.Process().memory_info().rss
            rows.append((f"Demo run: memory after {count:,} subhalos", f"{size / 1e6:.0f} MB"))
    return rows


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
    print(table(["Task", "Result"], rows))


if __name__ == "__main__":
    main()
