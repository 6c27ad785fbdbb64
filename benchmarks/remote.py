"""A remote run through a relay that adds 50 ms: `make bench ARGS=remote`, or python -m benchmarks.remote RUN."""

import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import simlab
from benchmarks.api import KEY, serving
from benchmarks.report import Report, at_least, at_most, ratio_text, table
from simlab.model.snapshot import Snapshot
from simlab.runtime.sizes import size_text
from tools.line import Line

DELAY = 0.05
FIELDS = ["Coordinates", "Masses", "Density"]


def measure(line: Line, run: Path) -> Report:
    local = simlab.open(run).snapshot()
    cells = local.halos.GroupLenType.sel(part_type="gas")
    halo, count = int(cells.idxmax()), int(cells.max())
    galaxy = int(abs(local.subhalos.SubhaloLenType.sel(part_type="gas") - 20_000).idxmin())
    ids = np.argsort(-local.subhalos.SubhaloMass.values)[:500]
    center = local.subhalo(galaxy).properties.SubhaloPos.values

    def trial(task: Callable[[Snapshot], Any], cache: str) -> tuple[Any, int, int]:
        os.environ["SIMLAB_CACHE"] = cache
        snap = simlab.open(f"{line.url}/api/{run.name}").snapshot()
        line.reset()
        result = task(snap)
        return result, len(line.requests), line.up + line.down

    tasks: dict[str, Callable[[Snapshot], Any]] = {
        "A galaxy's gas, 3 fields": lambda s: s.subhalo(galaxy).particles("gas", FIELDS).load(),
        "500 main branches, 2 fields": lambda s: s.main_branches(ids, ["SubhaloMass", "SubhaloPos"]).load(),
        "A sphere's gas, 3 fields": lambda s: s.sphere(center, "3 Mpc").particles("gas", FIELDS).load(),
        "A search, and 1 field": lambda s: s.search(SubhaloMass__gt=1).SubhaloPos.load(),
        f"A halo of {count:,} cells, 3 fields": lambda s: s.halo(halo).particles("gas", FIELDS).load(),
        "An image of that halo, 512 pixels wide": lambda s: simlab.project(s.halo(halo).centered().gas),
        "The gas mass of every halo": lambda s: s.per_halo("gas", "Masses"),
    }
    rows, sizes, targets = [], [], []
    for number, (name, task) in enumerate(tasks.items()):
        with tempfile.TemporaryDirectory() as cache:
            result, trips, size = trial(task, cache)
            if not result.identical(task(local)):
                raise SystemExit(f"{name}: the answers differ")
            _, cached_trips, cached_size = trial(task, cache)
        arrays = (
            sum(each.nbytes for each in result.data_vars.values())
            if hasattr(result, "data_vars")
            else result.nbytes
        )
        ratio = size / arrays
        rows.append([name, trips, size_text(size), ratio_text(ratio), cached_trips, size_text(cached_size)])
        sizes.append(size)
        if number < 2:
            targets.append(at_most(f"{name}, round trips", trips, 2))
        targets.append(at_most(f"{name}, bytes transferred over the size of the result", ratio, 1.1))
    heads = ["Task", "Round trips", "Transferred", "Transferred ÷ size of the result"]
    heads += ["Round trips when cached", "Transferred when cached"]
    saving = sizes[4] / sizes[5]
    return Report(
        f"{table(heads, rows)}\n\nThe last two columns repeat the task after the run is opened again. "
        f"Downloading the halo's three fields transfers {ratio_text(saving)} as many bytes as its image.",
        [*targets, at_least("Bytes of the halo's fields over those of its image", saving, 10)],
    )


if __name__ == "__main__":
    os.environ["SIMLAB_API_KEY"] = KEY
    run = Path(sys.argv[1])
    with serving(run) as (port, _), Line(port, DELAY) as line:
        print(measure(line, run))
