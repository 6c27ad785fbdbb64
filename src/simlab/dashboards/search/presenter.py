"""Computes what a SubhaloSearch shows, and handles its actions."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simlab.dashboards.core.controls import control
from simlab.dashboards.core.fields import STELLAR_MASS, TOTAL_MASS
from simlab.dashboards.core.presenter import Presenter
from simlab.dashboards.core.runner import Request
from simlab.dashboards.core.scripts import script
from simlab.dashboards.core.selection import Choice, LinkedSelection
from simlab.dashboards.search.order import Order
from simlab.dashboards.search.query import SearchTable, write_csv
from simlab.dashboards.search.results import PAGE, Scatter, scatter, table_page
from simlab.dashboards.search.settings import ROLES, SearchSettings
from simlab.plotting.drawings import FIGURE_FORMATS, SELECTED_COLOR
from simlab.plotting.text import counted, redshift_text, typed_text, unit_text
from simlab.runtime.cache import Cache

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_USUAL_COLUMNS = (STELLAR_MASS, "SubhaloMassType[gas]", TOTAL_MASS, "SubhaloSFR")
# Pages of the table that are found together.
_PAGES = 20


class _Shown(NamedTuple):
    catalog: SearchTable
    order: Order
    columns: list[str]
    page: int
    page_rows: np.ndarray
    plot: Scatter


class SearchPresenter(Presenter):
    name = "search"
    part_names = ("fields", "ranges", "chart", "table", "cursor")
    actions = ("choose", "pick", "brush", "limit", "unlimit", "sort", "turn", "column")

    settings: SearchSettings

    def __init__(self, settings: SearchSettings, selection: LinkedSelection, initial: dict[str, Any]) -> None:
        self._catalogs = Cache(2)
        # The ranges that are shown. Until the user sets any, this is one unlimited range on the mass.
        self._listed: dict[str, Any] = {}
        super().__init__(settings, selection, {"snapshot": selection.snapshot} | initial)

    def follow(self, along_tree: bool) -> None:
        # A move along a merger tree does not change the snapshot that is searched.
        with self.runner.batch():
            if not along_tree:
                self.settings.snapshot = self.selection.snapshot
            self.runner.refresh()

    def _on_set(self, **settings: Any) -> None:
        automatic = {f"log_{axis}": None for axis in "xy" if axis in settings}
        self.assign(automatic | ({"page": 0} if settings.keys() & {"snapshot", "role"} else {}) | settings)

    def _on_choose(self, id: str) -> None:
        # The ID is from the table on the screen, which may be of another snapshot than the one being searched.
        if shown := self.runner.result:
            self.selection.choose(Choice(shown.catalog.snap.number, int(id)))

    def _on_pick(self, x: float, y: float, aspect: float) -> None:
        if (shown := self.runner.result) and (
            row := shown.plot.nearest(shown.order, x, y, aspect)
        ) is not None:
            self.settings.page = shown.order.place_of(row) // PAGE
            self._on_choose(shown.catalog.ids[row])

    def _limit(self, changes: dict[str, Any]) -> None:
        ranges = (self._listed if self.settings.ranges is None else self.settings.ranges) | changes
        self.assign({"ranges": {name: bounds for name, bounds in ranges.items() if bounds}, "page": 0})

    def _on_limit(self, field: str, **bounds: str | None) -> None:
        self._limit(
            {field: (bounds["low"], bounds["high"]) if bounds else self._listed.get(field, (None, None))}
        )

    def _on_unlimit(self, field: str) -> None:
        self._limit({field: None})

    def _on_brush(self, x: list[float], y: list[float]) -> None:
        if shown := self.runner.result:
            self._limit({shown.plot.x: _bounds(*x), shown.plot.y: _bounds(*y)})

    def _on_sort(self, field: str) -> None:
        again = self.runner.result and field == self.runner.result.order.by
        descending = not self.settings.descending if again else field != "ID"
        self.assign({"sort_by": field, "descending": descending, "page": 0})

    def _on_turn(self, by: int) -> None:
        if shown := self.runner.result:
            self.settings.page = max(min(self.settings.page, (len(shown.order) - 1) // PAGE) + by, 0)

    def _on_column(self, field: str) -> None:
        if shown := self.runner.result:
            others = [name for name in shown.columns if name != field]
            self.settings.columns = others if field in shown.columns else [*others, field]

    def compute(self, request: Request) -> _Shown:
        settings = request.settings
        request.controls = {"snapshot": control(settings.snapshot, self.selection.snapshot_options)}
        request.heading = request.titled("Search")
        snap = self.selection.sim.snapshot(settings.snapshot)
        request.doing("Reading the catalog")
        catalog = self._catalogs.get(snap.number, lambda: SearchTable(snap))
        request.controls["role"] = control(settings.role, ROLES.items())
        if "SubhaloFlag" in catalog.columns:
            request.controls["show_flagged"] = control(settings.show_flagged)
        shown, flagged, code = self._search(request, catalog)
        unplotted = len(shown.order) - shown.plot.count
        notes = [f"{counted(flagged, 'flagged subhalo')} hidden."] * bool(flagged)
        notes += [f"{unplotted:,} not plotted (missing, or not positive on a log axis)."] * bool(unplotted)
        notes += ["Part of the catalog is missing."] * bool(catalog.table.attrs.get("partial"))
        subtitle = f"{len(shown.order):,} of {counted(len(catalog.ids), 'subhalo')} at {redshift_text(snap.redshift)}"
        request.show(
            heading=replace(
                request.heading, subtitle=subtitle, note=" ".join(notes) or "Drag on the plot to set ranges."
            ),
            controls=request.controls,
            chart=shown.plot.chart,
            table=table_page(shown.order, shown.page_rows, shown.columns, shown.page),
            cursor=self._cursor(request.choice, shown),
            code=script(code),
            formats=[(".csv", "All matches as CSV"), *FIGURE_FORMATS],
        )
        return shown

    def _search(self, request: Request, catalog: SearchTable) -> tuple[_Shown, int, list[str]]:
        settings, columns, cached = request.settings, catalog.columns, catalog.results.get
        usual = cached("usual", lambda: columns.filled(*_USUAL_COLUMNS)) or [TOTAL_MASS]
        has_stars = STELLAR_MASS in usual
        usual = usual if has_stars else [*usual, *columns.filled("SubhaloVmax", "SubhaloHalfmassRad")]
        x = settings.x or TOTAL_MASS
        y = settings.y or next((name for name in usual if name != TOTAL_MASS), TOTAL_MASS)
        request.controls |= {"x": control(x, catalog.options), "y": control(y, catalog.options)}
        self._listed = ranges = {usual[0]: (None, None)} if settings.ranges is None else settings.ranges
        request.show(fields=catalog.options, ranges=[_range(catalog, *item) for item in ranges.items()])
        query = catalog.query(ranges, settings.role, settings.show_flagged)
        matches, flagged = catalog.masks.get(query, query.run)
        request.doing("Plotting")
        axes = (x, y, settings.log_x, settings.log_y)
        plot = cached((query, *axes), lambda: scatter(catalog, matches, *axes))
        request.controls |= {"log_x": control(plot.chart.x.log), "log_y": control(plot.chart.y.log)}
        order = Order(catalog, matches, settings.sort_by or usual[0], settings.descending)
        page = min(settings.page, max(len(order) - 1, 0) // PAGE)
        before = page % _PAGES
        request.doing("Sorting")
        pages = cached(
            (query, order.by, order.descending, page - before),
            lambda: order.part((page - before) * PAGE, _PAGES * PAGE),
        )
        names = list(
            settings.columns if settings.columns is not None else dict.fromkeys([*usual, *ranges, x, y])
        )
        key = "found.subhalo" if order.by == "ID" else columns[order.by].code("found")
        sort = [
            f"order = {'-1.0 * ' * order.descending}{key}",
            'found = found.isel(subhalo=np.argsort(order.values, kind="stable"))',
        ]
        return (
            _Shown(catalog, order, names, page, pages[before * PAGE :][:PAGE], plot),
            flagged,
            [*query.code(), *sort, "", *plot.code(catalog)],
        )

    def _cursor(self, choice: Choice | None, shown: _Shown) -> dict[str, Any] | None:
        catalog = shown.catalog
        if choice is None or choice.snapshot != catalog.snap.number or choice.id not in catalog.ids:
            return None
        _, x, y = catalog.cells(np.array([catalog.ids.get_loc(choice.id)]), [shown.plot.x, shown.plot.y])
        return {"id": str(choice.id), "point": {"x": float(x[0]), "y": float(y[0])}}

    def draw(self, figure: FigureBase) -> None:
        from simlab.plotting import figures  # noqa: PLC0415 (start-up time)

        figures.draw_chart(ax := figure.add_subplot(), self.runner.result.plot.chart)
        if cursor := self.parts["cursor"]:
            x, y = cursor["point"]["x"], cursor["point"]["y"]
            ax.scatter(x, y, s=70, c="none", edgecolors=SELECTED_COLOR, linewidths=1.5)
        figures.set_title(ax, f"{self.selection.sim}: {self.parts['heading'].subtitle}")

    def export(self, path: Path) -> None:
        shown = self.runner.result
        write_csv(path, shown.catalog, shown.order.rows(), shown.columns)


def _bounds(low: float, high: float) -> tuple[str, str]:
    """The ends of a dragged range as text, with enough digits to resolve a hundredth of its width."""
    narrowness = max(abs(low), abs(high)) / (high - low) if high > low else 1
    digits = 3 + max(int(np.log10(narrowness)), 0)
    return typed_text(low, digits), typed_text(high, digits)


def _range(catalog: SearchTable, name: str, bounds: tuple[str | None, str | None]) -> dict[str, Any]:
    """A range on a field that this snapshot lacks is listed too, so that it can be removed."""
    row = {
        "field": name,
        "label": name,
        "unit": "",
        "bounds": [bound or "" for bound in bounds],
        "hints": ["", ""],
    }
    if name not in catalog.columns:
        return row
    column, ends = catalog.columns[name], catalog.results.get(("ends", name), lambda: catalog.extremes(name))
    return row | {
        "label": column.label,
        "unit": unit_text(column.units),
        "hints": [typed_text(end, 2) for end in ends] if ends else ["", ""],
    }
