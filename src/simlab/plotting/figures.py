"""Pictures and charts in Matplotlib, for papers and saved notebooks.

These are drawn on other threads than the user's own plots, so they do not use Matplotlib's global state:
pyplot, rcParams and the mathtext parser.
"""

import math
import textwrap
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from simlab.plotting.drawings import COLORS, NAMES, Axis, Chart, Cloud, ColorScale, Mark, Picture
from simlab.plotting.text import tick_text

OUTLINED: dict[str, Any] = {
    "color": "white",
    "path_effects": [withStroke(linewidth=1.5, foreground="black")],
}
_MARKS: dict[str, dict[str, Any]] = {
    "subhalo": {"edgecolor": "#ffffffaa", "linewidth": 0.6},
    "selected": {"edgecolor": "#69f0ae", "linewidth": 1.4},
    "r200": {"edgecolor": "#ffffffcc", "linewidth": 0.8, "linestyle": "--"},
}


def new_figure(size: tuple[float, float]) -> Figure:
    return Figure(figsize=size, layout="compressed", facecolor="white")


def write_figure(figure: Figure, target: Any, suffix: str, dpi: int) -> None:
    figure.savefig(target, format=suffix[1:], dpi=dpi)


def draw_message(figure: FigureBase, message: str) -> None:
    figure.text(0.5, 0.5, textwrap.fill(message, 50), ha="center", va="center", parse_math=False)


def set_title(ax: Axes, title: str) -> None:
    ax.set_title(title, fontsize=9, parse_math=False)


def _label_ticks(ticks: Any, axis: Axis) -> None:
    low, high = sorted(axis.range)
    size, digits = max(abs(low), abs(high)), 3
    if 0 < high - low < size / 10:
        # Neighbouring labels must differ.
        digits = math.ceil(math.log10(size / (high - low))) + 2
    if digits > 3 or (axis.log and high < 3 * low):
        ticks.set_major_locator(MaxNLocator(3, steps=(1, 2, 5, 10)))
    elif axis.log and high < 30 * low:
        ticks.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ticks.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value, digits)))
    ticks.set_minor_formatter(NullFormatter())
    ticks.set_label_text(axis.label, parse_math=False)


def set_axes(ax: Axes, x: Axis, y: Axis | None) -> None:
    ax.set(xscale="log" if x.log else "linear", xlim=x.range)
    _label_ticks(ax.xaxis, x)
    if y:
        ax.set(yscale="log" if y.log else "linear", ylim=y.range)
        _label_ticks(ax.yaxis, y)


def _norm(colors: ColorScale) -> Normalize:
    return (LogNorm if colors.axis.log else Normalize)(*colors.axis.range)


def add_color_bar(ax: Axes, colors: ColorScale) -> None:
    mappable = ScalarMappable(_norm(colors), colors.cmap)
    bar = ax.figure.colorbar(mappable, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    _label_ticks(bar.ax.yaxis, colors.axis)


def _add_marks(ax: Axes, marks: list[Mark], width: float) -> None:
    for mark in marks:
        radius = max(mark.radius, mark.least * width / 450)
        if mark.role == "black-hole":
            ax.plot(mark.x, mark.y, "+", color="#18ffff", markersize=1.4 * mark.least, markeredgewidth=0.8)
            continue
        ax.add_patch(Circle((mark.x, mark.y), radius, fill=False, **_MARKS[mark.role]))
        if mark.text:
            ax.annotate(
                mark.text, (mark.x, mark.y + radius), ha="center", va="bottom", fontsize=8, **OUTLINED
            )


def _frame(ax: Axes, center: tuple[float, float], width: float, unit: str) -> None:
    (x, y), half = center, width / 2
    set_axes(ax, Axis(f"x [{unit}]", (x - half, x + half)), Axis(f"y [{unit}]", (y - half, y + half)))
    ax.set(aspect="equal", facecolor="black")
    power = 10 ** np.floor(np.log10(0.3 * width))
    length = max(step * power for step in (1, 2, 5) if step * power <= 0.3001 * width)
    ax.plot([0.05, 0.05 + length / width], [0.05, 0.05], linewidth=2, color="white", transform=ax.transAxes)
    ax.text(0.05, 0.07, f"{tick_text(length)} {unit}", fontsize=9, transform=ax.transAxes, **OUTLINED)


def draw_picture(figure: FigureBase, picture: Picture, title: str, names: str = "xy") -> Axes:
    ax = figure.add_subplot()
    if picture.colors is None:
        ax.imshow(np.clip(picture.values, 0, 1), origin="lower", extent=picture.extent)
        title = f"{title}\n{picture.label}"
    else:
        ax.imshow(
            picture.colors.palette()[picture.colors.levels(picture.values)],
            origin="lower",
            extent=picture.extent,
        )
        add_color_bar(ax, picture.colors)
    _add_marks(ax, picture.marks, picture.width)
    _frame(ax, picture.center, picture.width, picture.unit)
    ax.set(xlabel=f"{names[0]} [{picture.unit}]", ylabel=f"{names[1]} [{picture.unit}]")
    set_title(ax, title)
    return ax


def draw_chart(ax: Axes, chart: Chart, legend_above: bool = False) -> None:
    if chart.values is not None and chart.colors is not None:
        x, y = (
            (np.geomspace if axis.log else np.linspace)(*axis.range, size + 1)
            for axis, size in zip((chart.x, chart.y), chart.values.shape[::-1], strict=True)
        )
        cmap = matplotlib.colormaps[chart.colors.cmap]
        ax.pcolormesh(x, y, chart.values, norm=_norm(chart.colors), cmap=cmap, rasterized=True)
        add_color_bar(ax, chart.colors)
    if points := chart.points:
        size = 12 if len(points.x) < 2000 else 3
        ax.scatter(
            points.x, points.y, size, points.color, alpha=0.65, linewidths=0, rasterized=len(points.x) > 2000
        )
    for line in chart.lines:
        y = np.where(line.y > 0, line.y, np.nan) if chart.y.log else line.y
        ax.plot(line.x, y, "--" if line.dashed else "-", color=line.color or "black", label=line.name)
    if len(chart.lines) > 1:
        row: dict[str, Any] = {
            "ncols": 5,
            "loc": "lower center",
            "bbox_to_anchor": (0.5, 0.97),
            "columnspacing": 1,
        }
        ax.legend(fontsize=8, frameon=False, **(row if legend_above else {}))
    set_axes(ax, chart.x, chart.y)


def draw_cloud(figure: FigureBase, cloud: Cloud, title: str) -> None:
    turn, tilt = np.radians(cloud.angles)
    across = np.array([np.cos(turn), -np.sin(turn), 0])
    up = np.array([np.sin(turn) * np.cos(tilt), np.cos(turn) * np.cos(tilt), np.sin(tilt)])
    ax = figure.add_subplot()
    for name, points in cloud.points.items():
        ax.scatter(
            points @ across,
            points @ up,
            0.5,
            COLORS[name],
            alpha=0.6,
            lw=0,
            rasterized=True,
            label=NAMES[name],
        )
    places = np.array([(mark.x, mark.y, mark.z) for mark in cloud.marks]).reshape(-1, 3)
    seen = [
        Mark(m.role, p @ across, p @ up, m.radius, m.least) for m, p in zip(cloud.marks, places, strict=True)
    ]
    _add_marks(ax, seen, cloud.width)
    _frame(ax, (0, 0), cloud.width, "kpc")
    ax.set(xlabel="kpc", ylabel="kpc")
    ax.legend(fontsize=8, frameon=False, labelcolor="white", markerscale=8, loc="upper right")
    set_title(ax, title)
