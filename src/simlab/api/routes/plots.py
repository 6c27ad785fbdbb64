"""Plots of a catalog and of a tree."""

from collections.abc import Callable
from typing import Annotated
from urllib.parse import parse_qsl

import numpy as np
from fastapi import APIRouter, Query, Response

from simlab.api.data.subhalos import web_table
from simlab.api.data.trees import tree_kind
from simlab.api.params.path_params import (
    HEAVY,
    SNAPSHOT,
    SUBHALO,
    AtSubhalo,
    InSnapshot,
    SnapshotPath,
    only_parameters,
)
from simlab.api.reference import PNG
from simlab.api.replies.png import png_reply
from simlab.api.routes.trees import Tree
from simlab.errors import ArgumentError, DataError, NotFound
from simlab.formats.output import Output
from simlab.labels.arguments import no_such_field
from simlab.plotting.api_figures import Plotted, draw_branches, draw_catalog, render_png
from simlab.queries.history import branches
from simlab.runtime.limits import ensure_fits
from simlab.storage.columns import BLOCK
from simlab.storage.rows import Rows

router = APIRouter(tags=["Pictures and profiles"], dependencies=HEAVY)

_STARS, _HALO = "massinrad_stars", "Group_M_Crit200"
# The release's names for what is plotted in log10: a title, a field, and one to divide it by.
_QUANTITIES = {
    "mstar2_log": ("Stellar mass within two half-mass radii", _STARS, None),
    "mhalo_200_log": ("M200 of the halo", _HALO, None),
    "rhalo_200": ("R200 of the halo", "Group_R_Crit200", None),
    "ssfr": ("Specific star formation rate", "sfrinrad", _STARS),
    "size_stars": ("Stellar half-mass radius", "halfmassrad_stars", None),
    "Z_gas": ("Metal mass fraction of the gas", "gasmetallicity", None),
    "Z_stars": ("Metal mass fraction of the stars", "starmetallicity", None),
    "mstar2_mhalo200_ratio": ("Stellar mass over M200", _STARS, _HALO),
}
_STANDARD_PLOTS = {
    "groupcat_sfms": "xQuant=mstar2_log&yQuant=ssfr",
    "groupcat_sizemass": "xQuant=mstar2_log&yQuant=size_stars",
    "groupcat_mz_gas": "xQuant=mstar2_log&yQuant=Z_gas",
    "groupcat_mz_stars": "xQuant=mstar2_log&yQuant=Z_stars",
    "groupcat_mstar_mhalo": "xQuant=mhalo_200_log&yQuant=mstar2_log",
    "groupcat_smhm": "xQuant=mhalo_200_log&yQuant=mstar2_mhalo200_ratio",
    "groupcat_halo_sizemass": "xQuant=mhalo_200_log&yQuant=rhalo_200",
    "groupcat_fmr": "xQuant=mstar2_log&yQuant=ssfr&cQuant=Z_gas",
}

Quantity = Annotated[str, Query(description=f"A field of the search, or one of {', '.join(_QUANTITIES)}.")]
Limits = Annotated[str | None, Query(description="Two numbers in log10, separated by a comma.")]


def plot_links(at: SnapshotPath) -> dict[str, str]:
    """Links to the public API's standard plots, for those whose fields are in the catalog."""
    try:
        table = web_table(at.output)
    except (NotFound, DataError):
        return {}
    lacking = [name for name, (_, *fields) in _QUANTITIES.items() if set(fields) - {None, *table.fields}]
    return {
        name: f"{at.url}subhalos/plot.png?{query}"
        for name, query in _STANDARD_PLOTS.items()
        if not set(lacking) & set(dict(parse_qsl(query)).values())
    }


def _physical(output: Output, name: str) -> tuple[Callable[[Rows], np.ndarray], str]:
    table = web_table(output)
    if name not in table.fields or table.fields[name].column.row_shape:
        scalars = [other for other, field in table.fields.items() if not field.column.row_shape]
        raise no_such_field(name, [*scalars, *_QUANTITIES], f"the subhalos of {output}, with one number each")
    column, info = table.fields[name]
    factor = np.float64(output.header.physical_factor(info) if info.physical_units else 1.0)
    return lambda rows: column.read(rows) * factor, info.physical_units or info.units


def _logarithms(output: Output, quantity: str) -> tuple[Callable[[Rows], np.ndarray], str]:
    """A function that reads them for some rows, and their label."""
    title, name, divisor = _QUANTITIES.get(quantity, (quantity, quantity, None))
    if quantity in _QUANTITIES and (lacking := {name, divisor} - {None, *web_table(output).fields}):
        raise ArgumentError(
            f"{quantity} needs {lacking.pop()}, which the catalog of {output} lacks. Choose other quantities, "
            "as in ?xQuant=mass&yQuant=vmax."
        )
    (top, unit), bottom = _physical(output, name), _physical(output, divisor)[0] if divisor else None
    if divisor:
        unit = "1/yr" if quantity == "ssfr" else "1"

    def read(rows: Rows) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log10(top(rows) / bottom(rows) if bottom else top(rows))

    return read, f"{title} [log10{'' if unit == '1' else f' {unit}'}]"


def _limits(name: str, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(","))
        if -300 < low < high < 300:
            return low, high
    except ValueError:
        pass
    raise ArgumentError(f"{name} must be two increasing numbers in log10, such as 9.0,11.5.")


@router.get(
    f"{SNAPSHOT}/subhalos/plot.png", summary="One property of the central subhalos against another", **PNG
)
def catalog_plot(
    at: InSnapshot,
    xQuant: Quantity = "mstar2_log",
    yQuant: Quantity = "ssfr",
    cQuant: Annotated[str, Query(description="A field or quantity for the colour.")] = "",
    xlim: Limits = None,
    ylim: Limits = None,
) -> Response:
    """The axes are log10 of physical values, so subhalos with a value of zero or less are left out."""
    only_parameters(at.run.request, "xQuant", "yQuant", "cQuant", "xlim", "ylim")
    output, limits = at.output, (_limits("xlim", xlim), _limits("ylim", ylim))
    columns = [_logarithms(output, quantity) for quantity in (xQuant, yQuant, *filter(None, [cQuant]))]
    table, centrals, count = web_table(output), 0, 0
    ensure_fits(
        8 * len(columns) * table.length,
        f"A plot of {table.length:,} subhalos",
        "Ask the operator for more memory.",
    )
    # Only the part that is filled takes memory.
    values = np.empty((len(columns), table.length))
    for rows in table.readable().blocks(BLOCK):
        central = table.read("primary_flag", rows) & (table.read("subhaloflag", rows) > 0)
        block = np.array([read(rows) for read, _ in columns])
        block = block.compress(central & np.isfinite(block).all(axis=0), axis=1)
        values[:, count : (count := count + block.shape[1])] = block
        centrals += int(np.count_nonzero(central))
    points = [Plotted(row[:count], label) for row, (_, label) in zip(values, columns, strict=True)]
    title = f"{count:,} of {centrals:,} centrals in {output}, z = {abs(output.header.redshift):.2f}"
    return png_reply(render_png(lambda ax: draw_catalog(ax, points, *limits), title), "plot.png")


@router.get(f"{SUBHALO}/{{tree}}/tree.png", summary="A drawing of a subhalo's merger tree", **PNG)
def tree_plot(target: AtSubhalo, tree: Tree) -> Response:
    subhalo = target.members
    nodes = branches.tree(subhalo, ["SubhaloMass"], tree_kind(subhalo.source.run, tree))
    later, numbers = nodes["DescendantNode"].values, nodes["SnapNum"].values
    masses = nodes["SubhaloMass"].simlab.to_physical().values
    if not (masses > 0).any():
        raise NotFound(f"The tree of {subhalo} has no masses to draw.")
    png = render_png(lambda ax: draw_branches(ax, later, numbers, masses), f"Merger tree of {subhalo}")
    return png_reply(png, f"tree_{subhalo.id}.png")
