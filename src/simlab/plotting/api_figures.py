"""The figures of the web API: a projection, a plot of two catalog fields, and a merger tree.

Each `draw_` function draws on the axes of the figure that `render_png` makes.
"""

import gc
import io
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import MaxNLocator

from simlab.analysis.binning import INSIDE, Bins, totals
from simlab.analysis.points import with_visible_points
from simlab.plotting.colors import distinct_from_empty
from simlab.plotting.tree_layout import Branches

Limits = tuple[float, float] | None

_DECADES = 5
_MOST_POINTS, _MOST_BRANCHES = 20_000, 150
_BINS, _ROWS = 100, 2**18
# Matplotlib's text layout is not thread-safe.
_drawing = threading.Lock()


class Plotted(NamedTuple):
    values: np.ndarray
    label: str


def render_png(draw: Callable[[Axes], None], title: str) -> bytes:
    buffer = io.BytesIO()
    with _drawing:
        figure = Figure((7.6, 6.4), dpi=110, layout="constrained")
        ax = figure.subplots()
        draw(ax)
        ax.set_title(title, parse_math=False, fontsize=11)
        figure.savefig(buffer, format="png")
    # Parsing the labels leaves exceptions in reference cycles. They hold the callers' frames, with all their arrays.
    gc.collect()
    return buffer.getvalue()


def rgb_png(colors: np.ndarray) -> bytes:
    """One pixel for each (y, x) of the array, with no axes."""
    buffer = io.BytesIO()
    imsave(buffer, colors.clip(0, 1), format="png", origin="lower")
    return buffer.getvalue()


def draw_projection(ax: Axes, image: Plotted, half_width: float, cmap: str, axes: str) -> None:
    """An image over (y, x) gets a color bar. One over (y, x, RGB) is drawn as it is. Lengths are in kpc."""
    extent = (-half_width, half_width, -half_width, half_width)
    shown = ax.imshow(with_visible_points(image.values), origin="lower", extent=extent)
    ax.set(xlabel=f"{axes[0]} [kpc]", ylabel=f"{axes[1]} [kpc]")
    if image.values.ndim == 2:
        norm = Normalize() if image.label.endswith("[mag]") else _norm(image.values)
        shown.set(cmap=colormaps[cmap].with_extremes(bad="black", under="black"), norm=norm)
        ax.figure.colorbar(shown, label=image.label)


def _norm(values: np.ndarray) -> Normalize:
    known = values[np.isfinite(values) & (values != 0)]
    if not known.size or known.min() < 0:
        return Normalize()
    low, high = known.min(), known.max()
    return LogNorm(max(distinct_from_empty(low, high, values), high / 10**_DECADES), high)


def draw_catalog(ax: Axes, columns: Sequence[Plotted], xlim: Limits, ylim: Limits) -> None:
    """The columns are x, y and an optional color. Many points are drawn as bins."""
    x, y, *color = (column.values for column in columns)
    marks: Collection
    if len(x) > _MOST_POINTS:
        edges = [_edges(values, limits) for values, limits in ((x, xlim), (y, ylim))]
        counts = _binned(edges, x, y, None)
        with np.errstate(invalid="ignore"):
            shown = _binned(edges, x, y, color[0]) / counts if color else np.where(counts, counts, np.nan)
        marks = ax.pcolormesh(*edges, shown.T, norm=None if color else LogNorm(1, max(counts.max(), 10)))
    else:
        marks = ax.scatter(x, y, s=18 if len(x) < 1000 else 4, c=color[0] if color else None, linewidths=0)
    if color or len(x) > _MOST_POINTS:
        ax.figure.colorbar(marks, label=columns[2].label if color else "Subhalos")
    ax.set(xlabel=columns[0].label, ylabel=columns[1].label, xlim=xlim, ylim=ylim)


def _edges(values: np.ndarray, limits: Limits) -> np.ndarray:
    low, high = limits or (values.min(), values.max())
    margin = 0 if limits else 0.02 * (high - low) or 0.5
    return np.linspace(low - margin, high + margin, _BINS + 1)


def _binned(edges: list[np.ndarray], x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """In blocks, because Matplotlib's and NumPy's own binning take over 50 bytes a point."""
    bins, sums = [Bins(each, False) for each in edges], np.zeros((_BINS, _BINS))
    for rows in (slice(start, start + _ROWS) for start in range(0, len(x), _ROWS)):
        sums += totals(bins, [x[rows], y[rows]], [None if weights is None else weights[rows]])[0][
            INSIDE, INSIDE
        ]
    return sums


def draw_branches(ax: Axes, descendant: np.ndarray, snapshot: np.ndarray, mass: np.ndarray) -> None:
    """The heaviest branches of a tree, one in each column. Nodes are depth first, and masses are in Msun."""
    branches = Branches(descendant, snapshot, mass)
    kept = np.sort(np.argsort(-branches.weight, kind="stable")[:_MOST_BRANCHES])
    shown = branches.rows(kept)
    points = np.column_stack([kept.searchsorted(branches.of_node), snapshot])
    logs = np.log10(np.fmax(mass[shown], mass[mass > 0].min()))
    links = np.stack([points[shown[1:]], points[descendant[shown[1:]]]], axis=1)
    ax.add_collection(LineCollection(list(links), colors="0.7", linewidths=0.7, zorder=1))
    sizes = 6 + 70 * ((logs - logs.min()) / (np.ptp(logs) or 1)) ** 2
    nodes = ax.scatter(points[shown, 0], points[shown, 1], s=sizes, c=logs, zorder=2)
    ax.figure.colorbar(nodes, label="Mass [log10 Msun]")
    ax.set(
        ylabel="Snapshot", xticks=[], xlabel=f"The {len(kept):,} heaviest of {len(branches.start):,} branches"
    )
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
