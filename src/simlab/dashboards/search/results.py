"""A search's rows as a plot and as a page of a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simlab.dashboards.core.fields import ROWS
from simlab.dashboards.core.scripts import coloring, ends, literal
from simlab.dashboards.search.order import Order
from simlab.dashboards.search.query import SearchTable
from simlab.plotting.drawings import COLORS, Axis, Chart, ColorScale, Curve, suits_log, usable
from simlab.plotting.text import number_text, unit_text

PAGE = 50
_MOST_POINTS = 5000
_BINS = (110, 70)


@dataclass(frozen=True, eq=False)
class Scatter:
    x: str
    y: str
    chart: Chart
    # How many of the matches can be plotted on both axes.
    count: int

    def nearest(self, order: Order, x: float, y: float, aspect: float) -> int | None:
        """The row of the match nearest to a point on the screen, in a plot `aspect` times as wide as high."""
        columns = order.catalog.columns

        def nearest_in(rows: slice) -> tuple[float, int]:
            if not len(matches := np.flatnonzero(order.matches[rows])):
                return np.inf, 0
            across, up = (
                axis.fraction(columns.values(name, rows)[matches]) - axis.fraction(at)
                for axis, name, at in ((self.chart.x, self.x, x), (self.chart.y, self.y, y))
            )
            squares = np.nan_to_num((aspect * across) ** 2 + up**2, nan=np.inf, posinf=np.inf)
            return squares.min(), rows.start + int(matches[squares.argmin()])

        square, row = min(columns.scan(nearest_in, "Finding the nearest subhalo"), default=(np.inf, 0))
        return row if square < np.inf else None

    def code(self, catalog: SearchTable) -> list[str]:
        chart = self.chart
        lines = [
            f"{name} = {catalog.columns[field].code('found')}"
            for name, field in (("x", self.x), ("y", self.y))
        ]
        if chart.colors is None:
            lines.append("plt.scatter(x, y, s=6)")
        else:
            edges = [
                f"np.{'geomspace' if axis.log else 'linspace'}({ends(axis)}, {count + 1})"
                for axis, count in zip((chart.x, chart.y), _BINS, strict=True)
            ]
            lines += [
                f"bins = [{', '.join(edges)}]",
                f"plt.hist2d(x, y, bins, cmin=1, {coloring(chart.colors)})",
            ]
            lines.append('plt.colorbar(label="Subhalos")')
        for name, axis in (("x", chart.x), ("y", chart.y)):
            scale = "log" if axis.log else "linear"
            lines.append(
                f'plt.gca().set({name}scale="{scale}", {name}lim=({ends(axis)}), {name}label={literal(axis.label)})'
            )
        return lines


def scatter(
    catalog: SearchTable, matches: np.ndarray, x: str, y: str, log_x: bool | None, log_y: bool | None
) -> Scatter:
    xs, ys = (catalog.columns.where(name, matches, float) for name in (x, y))
    log_x, log_y = (suits_log(values) if log is None else log for values, log in ((xs, log_x), (ys, log_y)))
    placed = usable(xs, log_x) & usable(ys, log_y)
    across, up = (
        Axis.around(catalog.columns[name].title, _ends(values, placed), log)
        for name, values, log in ((x, xs, log_x), (y, ys, log_y))
    )
    if (total := int(np.count_nonzero(placed))) <= _MOST_POINTS:
        points = Curve("", xs[placed], ys[placed], COLORS["gas"])
        return Scatter(x, y, Chart(across, up, points=points), total)
    counts = np.zeros(_BINS[::-1], np.int64)
    for rows in (slice(start, start + ROWS) for start in range(0, len(xs), ROWS)):
        i, j = (
            (axis.fraction(values[rows][placed[rows]]) * count).astype(int)
            for axis, values, count in zip((across, up), (xs, ys), _BINS, strict=True)
        )
        counts += np.bincount(j * _BINS[0] + i, minlength=counts.size).reshape(counts.shape)
    colors = ColorScale(Axis("Subhalos", (1, max(int(counts.max()), 10)), True), "viridis")
    return Scatter(x, y, Chart(across, up, values=np.where(counts, counts, np.nan), colors=colors), total)


def _ends(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return np.array([values.min(where=mask, initial=np.inf), values.max(where=mask, initial=-np.inf)])


def table_page(order: Order, shown: np.ndarray, names: list[str], page: int) -> dict[str, Any]:
    """`shown` has the rows of this page."""
    catalog, start, total = order.catalog, page * PAGE, len(order)
    columns = [catalog.columns[name] for name in names]
    cells = [map(number_text, values) for values in catalog.cells(shown, names)]
    return {
        "columns": [
            {"name": "ID", "label": "ID", "unit": ""},
            *(
                {"name": column.name, "label": column.label, "unit": unit_text(column.units)}
                for column in columns
            ),
        ],
        "rows": [{"key": row[0], "cells": row} for row in zip(*cells, strict=True)],
        "order": {"by": order.by, "descending": order.descending},
        "position": f"{start + 1:,}\N{EN DASH}{start + len(shown):,} of {total:,}" if total else "",
        "before": page > 0,
        "after": start + PAGE < total,
        "empty": "No subhalo matches. Widen a range or remove it."
        if len(catalog.ids)
        else "This snapshot has no subhalos.",
    }
