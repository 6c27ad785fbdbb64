"""The catalogs of black hole mergers, and of each black hole's state between snapshots."""

from pathlib import Path

import numpy as np

from simlab.demo import hdf5
from simlab.demo.catalog import accretion_rate
from simlab.demo.grouping import Table, join, take
from simlab.demo.universe import matter
from simlab.demo.universe.snapshot import Universe
from simlab.demo.universe.stars import black_hole_id

_INSTANT = 1e-5  # in scale factor


def write_catalogs(folder: Path, universe: Universe) -> None:
    times = np.union1d(np.linspace(0.12, 0.99, 88), [output.a for output in universe.plan.outputs])
    states = join([_states(universe, a) for a in times])
    details = take(states, np.lexsort((states["time"], states["id"])))
    ids, first, entries = np.unique(details["id"], return_index=True, return_counts=True)
    hdf5.add_to_file(
        folder / "blackhole_details.hdf5",
        details | {"unique/id": ids, "unique/first_index": first, "unique/num_entries": entries},
        {"num_entries": len(details["id"]), "num_blackholes": len(ids)},
    )
    mergers = _mergers(universe)
    hdf5.add_to_file(folder / "blackhole_mergers.hdf5", mergers, {"num_mergers": len(mergers["time"])})


def _states(universe: Universe, a: float) -> Table:
    epoch, plan = universe.epoch(a), universe.plan
    holes = universe.galaxies.black_holes(a)
    branch = np.flatnonzero(epoch.alive & (holes["mass"] > 0))
    around = matter.gas_around_black_holes(epoch, branch)
    return {
        "id": black_hole_id(branch),
        "time": np.full(len(branch), a),
        "mass": holes["mass"][branch],
        "mdot": accretion_rate(holes["growth"][branch], plan.cosmology.h),
        "rho": around["density"],
        "cs": around["sound_speed"],
    }


def _mergers(universe: Universe) -> Table:
    forest, seeding, outputs = universe.forest, universe.galaxies.seeding, universe.plan.outputs
    merged = np.flatnonzero((seeding < forest.merger - _INSTANT) & (forest.merger < 1))
    merged = merged[np.lexsort((-merged, forest.merger[merged]))]
    time, count = forest.merger[merged], len(merged)
    id_in, id_out = black_hole_id(merged), black_hole_id(forest.host[merged])

    # Each row's columns are the "in" hole before, the "out" hole before, and the remnant; 0 if not found.
    details = {name: np.zeros((count, 3)) for name in ("time", "mass", "mdot", "rho", "cs")}
    links = {name: np.full(count, -1) for name in ("next", "prev_in", "prev_out")}
    latest: dict[int, int] = {}
    for row, a in enumerate(time):
        before, after = _states(universe, a - _INSTANT), _states(universe, a + _INSTANT)
        for column, (state, hole) in enumerate(((before, id_in), (before, id_out), (after, id_out))):
            for name, values in details.items():
                values[row, column] = state[name][state["id"] == hole[row]].sum()
        for name, hole in (("prev_in", id_in), ("prev_out", id_out)):
            if hole[row] in latest:
                links[name][row] = latest[hole[row]]
                links["next"][latest[hole[row]]] = row
        latest[id_out[row]] = row

    numbers = np.array([output.number for output in outputs])
    return {
        "time": time,
        "id_in": id_in,
        "id_out": id_out,
        "mass_in": details["mass"][:, 0],
        "mass_out": details["mass"][:, 1],
        "snapshot": numbers[np.searchsorted([output.a for output in outputs], time)],
        "Header/unique_ids": np.union1d(id_in, id_out),
        **{f"details/{name}": values for name, values in details.items()},
        **{f"tree/{name}": values for name, values in links.items()},
    }
