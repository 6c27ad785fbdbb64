"""The walk along a branch as a movie: the tree and the chart, beside the galaxy."""

import warnings
from pathlib import Path
from typing import Any

from simlab.dashboards.cutout.image import QUANTITIES
from simlab.dashboards.tree.drawing import DrawnTree
from simlab.dashboards.tree.source import Tree
from simlab.errors import NotFound
from simlab.model.unwrap import unwrap
from simlab.plotting import movie
from simlab.plotting.drawings import Chart
from simlab.plotting.figures import new_figure
from simlab.plotting.tree_figure import draw_walk
from simlab.queries.history.stills import LIGHT, Stills, stills

_FPS = 4


def save_movie(
    path: Path, tree: Tree, row: int, drawn: DrawnTree, chart: Chart | None, title: str, viewer: Any
) -> None:
    """`viewer` is the settings of a linked CutoutViewer, if there is one."""
    movie.check_movie(path)
    rows = [row or tree.branch_of(0)[-1]]
    while rows[-1]:
        rows.append(int(tree.descendant[rows[-1]]))
    pictures, colors = _pictures(tree, rows, viewer)
    figure = new_figure((12.4, 5.6) if pictures else (7.0, 5.6))
    halves = figure.add_gridspec(1, 2, width_ratios=(6.4, 6))
    select = draw_walk(figure.add_subfigure(halves[0]) if pictures else figure, drawn.drawing, chart, title)
    screen = movie.MoviePanel(figure.add_subfigure(halves[1]), pictures, "", **colors) if pictures else None

    def show(row: int) -> None:
        select(drawn.index_of(row))
        if screen:
            screen.show(int(tree.snapshot[row]))

    movie.write_movie(path, figure, show, rows, _FPS, dpi=100)


def _pictures(tree: Tree, rows: list[int], viewer: Any) -> tuple[Stills | None, dict[str, Any]]:
    if tree.root is None:
        return None, {}
    options: dict[str, Any] = {}
    colors = {name: getattr(viewer, name) for name in ("cmap", "vmin", "vmax")} if viewer else {}
    if viewer:
        options = {"component": viewer.component, "width": viewer.width}
        options["orient"] = viewer.orient if viewer.orient in ("face-on", "edge-on") else None
        if viewer.quantity == "velocity":
            # This is not a single field, so the movie shows the component's default quantity.
            colors = {}
        elif viewer.quantity in ("light", "luminosity"):
            # A movie cannot select one band, so it shows the starlight in colour.
            options["field"], colors = LIGHT, {}
        elif quantity := QUANTITIES.get(viewer.quantity):
            options["field"] = quantity.field
            options["weight"] = "Masses" if quantity.mean else None
            colors["cmap"] = viewer.cmap or quantity.cmap
    root = unwrap(tree.root)
    if not root.source.has_particles:
        return None, {}
    try:
        # The movie itself says which snapshots it cannot show.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The movie leaves out")
            return stills(root, [tuple(tree.choice(row)) for row in rows], **options), colors  # type: ignore[misc]
    except NotFound:
        return None, {}
