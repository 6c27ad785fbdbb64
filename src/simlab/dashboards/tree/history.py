"""What a TreeWalker shows under the tree: one branch's history, its orbit, and its mergers."""

import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simlab.dashboards.core.fields import STELLAR_MASS, TOTAL_MASS, ScalarField
from simlab.dashboards.core.scripts import literal
from simlab.dashboards.tree.source import LEAST_RATIO, MAJOR, Tree
from simlab.errors import SimlabError
from simlab.model.objects import Subhalo
from simlab.plotting.drawings import COLORS, Axis, Chart, Curve
from simlab.plotting.text import number_text, unit_text, with_unit


class Plot(NamedTuple):
    title: str
    label: str
    # Each line's field, name and colour.
    lines: tuple[tuple[str, str, str | None], ...]


PLOTS = {
    "mass": Plot(
        "Mass",
        "Mass",
        (
            (TOTAL_MASS, "Total", None),
            ("SubhaloMassType[dm]", "Dark matter", COLORS["dm"]),
            ("SubhaloMassType[gas]", "Gas", COLORS["gas"]),
            (STELLAR_MASS, "Stars", COLORS["stars"]),
            ("SubhaloMassType[black_holes]", "Black holes", COLORS["black_holes"]),
        ),
    ),
    "star_formation": Plot("Star formation", "SFR", (("SubhaloSFR", "Star formation", COLORS["gas"]),)),
    "size": Plot(
        "Size",
        "Half-mass radius",
        (
            ("SubhaloHalfmassRad", "Total", None),
            ("SubhaloHalfmassRadType[dm]", "Dark matter", COLORS["dm"]),
            ("SubhaloHalfmassRadType[gas]", "Gas", COLORS["gas"]),
            ("SubhaloHalfmassRadType[stars]", "Stars", COLORS["stars"]),
        ),
    ),
}


def plots_of(tree: Tree) -> list[str]:
    """The names of the plots that have data on the main branch."""
    return [name for name in PLOTS if name == "mass" or _lines(tree, name, tree.branch_of(0))]


def _lines(tree: Tree, plot: str, branch: range) -> list[tuple[ScalarField, Curve]]:
    rows, lines = np.array(branch), []
    for field, name, color in PLOTS[plot].lines:
        if field in tree.columns and np.any((values := tree.columns[field].read(rows)) > 0):
            lines.append((tree.columns[field], Curve(name, tree.time[rows], values.astype(float), color)))
    return lines


def history_chart(tree: Tree, plot: str, branch: range) -> tuple[Chart | dict[str, str], list[str]]:
    """The chart, and the code that plots it from `history`."""
    lines = _lines(tree, plot, branch)
    if not lines:
        return {"empty": f"{PLOTS[plot].title} is zero along the whole branch."}, []
    values = np.concatenate([series.y for _, series in lines])
    y = Axis.around(with_unit(PLOTS[plot].label, lines[0][0].units), values, plot != "star_formation", 0.08)
    time = "history.SnapNum" if tree.today is None else f"{tree.today:.6f} - history.Age  # lookback, in Gyr"
    code = [f"time = {time}"]
    for column, series in lines:
        code.append(f"plt.plot(time, {column.code('history')}, label={literal(series.name)})")
    code += ['plt.yscale("log", nonpositive="mask")'] if y.log else []
    code += [] if tree.today is None else ["plt.gca().invert_xaxis()"]
    code += [f"plt.gca().set(xlabel={literal(tree.axis.label)}, ylabel={literal(y.label)})", "plt.legend()"]
    return Chart(tree.axis, y, [series for _, series in lines]), code


def _latest(tree: Tree, branch: range) -> Subhalo:
    assert tree.root
    number, id = tree.choice(branch.start)
    return tree.root.simulation.snapshot(number).subhalo(id)


def host_of(tree: Tree, branch: range) -> Subhalo | None:
    """What a branch orbits: the one that it merges into or, for the main branch of a satellite, its central."""
    if tree.root is None or tree.today is None or not tree.can_start_at(tree.choice(branch.start)):
        return None
    with suppress(SimlabError):  # It is in no halo, or a catalog is not here.
        if branch.start:
            return _latest(tree, tree.branch_of(tree.descendant[branch.start]))
        if (central := tree.root.halo.central) != tree.root:
            return central
    return None


def orbit_chart(tree: Tree, branch: range, host: Subhalo) -> tuple[Chart | dict[str, str], list[str]]:
    """The chart, and the code that plots it from `orbit`."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The infall time of")
            orbit = _latest(tree, branch).orbit(host, kind=tree.tree_kind)
    except SimlabError as error:
        return {"empty": str(error).partition(". ")[0]}, []
    time = np.maximum(tree.today - orbit["Age"].values, 0)
    lines = {"Distance": Curve(f"Distance from subhalo {host.id}", time, orbit["Distance"].values)}
    if orbit["HostR200"].notnull().any():
        lines["HostR200"] = Curve("Host R200", time, orbit["HostR200"].values, COLORS["dm"], dashed=True)
    y = Axis("Distance [kpc]", (0, 1.08 * float(np.nanmax([line.y for line in lines.values()])) or 1))
    code = [f"time = {tree.today:.6f} - orbit.Age  # lookback, in Gyr"]
    code += [f"plt.plot(time, orbit.{name}, label={literal(line.name)})" for name, line in lines.items()]
    code += [f"plt.gca().set(xlabel={literal(tree.axis.label)}, ylabel={literal(y.label)})"]
    return Chart(tree.axis, y, list(lines.values())), [*code, "plt.gca().invert_xaxis()", "plt.legend()"]


def branch_mergers(tree: Tree, branch: range) -> xr.Dataset | None:
    if tree.mergers is None:
        return None
    remnants = tree.descendant[tree.mergers["SecondaryNode"].values]
    return tree.mergers.isel(merger=(remnants >= branch.start) & (remnants < branch.stop))


def merger_table(mergers: xr.Dataset | None) -> dict[str, Any]:
    """The mergers, latest first. A click on a row selects the smaller galaxy at its last snapshot."""
    if mergers is None:
        return {"rows": [], "empty": "Mergers are listed for a subhalo of a run, not for a downloaded file."}
    mass = {"stars": "stellar", "dm": "dark matter"}.get(mergers.attrs["mass"], mergers.attrs["mass"])
    unit = f"{mass}, {unit_text(mergers['PrimaryMass'].attrs['units'])}"
    headings = [("Redshift", ""), ("Snapshot", ""), ("Secondary", "subhalo ID"), ("Ratio", "at peak mass")]
    headings += [("Secondary", unit), ("Primary", unit)]
    names = (
        "Redshift",
        "SnapNum",
        "SecondarySnapNum",
        "SecondarySubfindID",
        "MassRatio",
        "SecondaryMass",
        "PrimaryMass",
    )
    rows = [
        {
            "key": f"{seen}/{id}",
            "cells": [
                f"{max(z, 0):.2f}",
                str(at),
                str(id),
                f"1:{number_text(1 / ratio, 2)}",
                *map(number_text, masses),
            ],
            "strong": ratio >= MAJOR,
        }
        for z, at, seen, id, ratio, *masses in zip(
            *(mergers[name].values.tolist() for name in names), strict=True
        )
    ]
    return {
        "columns": [{"label": label, "unit": unit} for label, unit in headings],
        "rows": rows[::-1],
        "empty": f"This branch has no merger of 1:{1 / LEAST_RATIO:g} or more in {mass} mass.",
    }
