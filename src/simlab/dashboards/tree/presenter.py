"""Computes what a TreeWalker shows, and handles its actions."""

from __future__ import annotations

import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simlab.dashboards.core.controls import control
from simlab.dashboards.core.fields import STELLAR_MASS, TOTAL_MASS
from simlab.dashboards.core.links import choice_in_link
from simlab.dashboards.core.presenter import Presenter
from simlab.dashboards.core.runner import Request
from simlab.dashboards.core.scripts import call, literal, script
from simlab.dashboards.core.selection import Choice, LinkedSelection
from simlab.dashboards.core.settings import physical_value
from simlab.dashboards.tree.drawing import DrawnTree, draw_branches
from simlab.dashboards.tree.history import (
    PLOTS,
    branch_mergers,
    history_chart,
    host_of,
    merger_table,
    orbit_chart,
    plots_of,
)
from simlab.dashboards.tree.settings import TreeSettings
from simlab.dashboards.tree.source import LEAST_RATIO, Tree, every_field
from simlab.errors import ArgumentError
from simlab.plotting.drawings import FIGURE_FORMATS, Chart
from simlab.plotting.text import amount, counted, redshift_text, typed_text
from simlab.runtime.cache import Cache

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

# Limits on (branches, nodes): the default, which is readable without zooming, and the most that a browser draws well.
_USUAL = (24, 1500)
_MOST = (1000, 10_000)
_FRAME_SECONDS = 0.45


class _Shown(NamedTuple):
    tree: Tree
    row: int
    drawing: DrawnTree
    chart: Chart | None


class TreePresenter(Presenter):
    name = "tree"
    part_names = ("tree", "cursor", "chart", "mergers")
    actions = ("choose", "step", "pick", "reroot")

    figure_size = (7.0, 6.0)
    settings: TreeSettings

    def __init__(
        self,
        settings: TreeSettings,
        selection: LinkedSelection,
        initial: dict[str, Any],
        download: Tree | None,
    ) -> None:
        self._download = download
        self._root = selection.choice
        self._trees, self._fields = Cache(2), Cache(4)
        self._player: threading.Thread | None = None
        self._player_lock = threading.RLock()
        super().__init__(settings, selection, initial)
        self._start_player()

    def link_values(self) -> dict[str, Any]:
        values = {name: value for name, value in super().link_values().items() if name != "playing"}
        return values | ({"root": str(self._root)} if self._root not in (None, self.selection.choice) else {})

    def restore(self, values: dict[str, Any]) -> None:
        if "root" in values:
            self._root = choice_in_link("tree.root", values["root"])
        super().restore({name: value for name, value in values.items() if name != "root"})

    def go_to(self, choice: Choice, as_root: bool = False) -> None:
        if as_root:
            self._root = choice
        self.selection.choose(choice, along_tree=True)

    def _position(self) -> tuple[Tree, int] | None:
        """The tree and the selected row. When a key repeats quickly, this row may not have been drawn yet."""
        tree = self.runner.result.tree if self.runner.result else None
        row = tree.row_of(self.selection.choice) if tree else None
        return None if tree is None or row is None else (tree, row)

    def _on_step(self, to: str) -> None:
        self.settings.playing = False
        if position := self._position():
            tree, row = position
            if choice := tree.steps(row).get(to):
                self.go_to(choice, as_root=to == "descendant" and row == 0)

    def _on_choose(self, key: str) -> None:
        self.settings.playing = False
        self.go_to(Choice.parse(key))

    def _on_pick(self, time: float) -> None:
        if position := self._position():
            tree, row = position
            nearest = min(tree.branch_of(row), key=lambda r: abs(tree.time[r] - time))
            self._on_choose(str(tree.choice(nearest)))

    def _on_reroot(self) -> None:
        self._root = self.selection.choice
        self.runner.refresh(reads=True)

    def follow(self, along_tree: bool) -> None:
        with self.runner.batch():
            if not along_tree:
                self.settings.playing = False
                if self._position() is None:
                    self._root = self.selection.choice
            self.runner.refresh(reads=not along_tree)

    def _setting_changed(self, change: Any) -> None:
        super()._setting_changed(change)
        self._start_player()

    def _start_player(self) -> None:
        with self._player_lock:
            if self.settings.playing and self._player is None:
                self._player = threading.Thread(target=self._play, name="simlab-play", daemon=True)
                self._player.start()

    def _play(self) -> None:
        """Each step waits for the linked dashboards, so that none is skipped however slow they are."""
        self.wait()
        first = True
        while not self.runner.closed and self.settings.playing and (position := self._position()):
            started, (tree, row) = time.monotonic(), position
            if row == 0 and not first:
                break
            first = False
            self.go_to(tree.choice(tree.descendant[row] if row else tree.branch_of(0)[-1]))
            for follower in list(self.selection.followers):
                follower.wait_if_visible()
            time.sleep(max(started + _FRAME_SECONDS - time.monotonic(), 0.1))
        with self._player_lock:
            self.settings.playing, self._player = False, None

    def _open(self, request: Request) -> tuple[Tree, int]:
        if self._download:
            return self._download, self._download.row_of(request.choice) or 0
        tree_kinds = self.selection.sim.tree_kinds
        tree_kind = request.settings.kind or next(iter(tree_kinds), None)
        if tree_kinds and tree_kinds != [tree_kind]:
            request.controls["kind"] = control(tree_kind, [(name, name) for name in tree_kinds])
        request.doing("Reading the tree")

        def tree_of(root: Choice | None) -> Tree:
            def read() -> Tree:
                sub = self.selection.subhalo(root)
                key = (sub.snapshot.number, tree_kind)
                return Tree.of(sub, tree_kind, self._fields.get(key, lambda: every_field(sub, tree_kind)))

            return self._trees.get((root, tree_kind), read)

        tree = tree_of(self._root or request.choice)
        if (row := tree.row_of(request.choice)) is None:
            # The selected subhalo may not be in the root's tree of this kind.
            tree, row, self._root = tree_of(request.choice), 0, request.choice
        return tree, row

    def compute(self, request: Request) -> _Shown:
        request.heading = request.titled("Merger tree")
        tree, row = self._open(request)
        root = tree.choice(0)
        when = f"snapshot {root.snapshot}"
        when = when if tree.today is None else redshift_text(float(tree.table["Redshift"][0]))
        request.heading = replace(request.heading, subtitle=f"of subhalo {root.id} at {when}")
        request.doing("Laying out the tree")
        drawing, note = self._drawing(request, tree, row)
        parts, code = self._lower_panel(request, tree, row)
        cursor = {
            "drawing": drawing.serial,
            "row": drawing.index_of(row),
            "key": str(tree.choice(row)),
            "time": tree.time[row],
            "name": "Subhalo {1}, snapshot {0}".format(*tree.choice(row)),
            "steps": list(tree.steps(row)),
            "playing": request.settings.playing,
            "linked": bool(row) and tree.can_start_at(tree.choice(row)),
        }
        request.show(
            heading=replace(request.heading, note=f"{note}."),
            controls=request.controls,
            tree=drawing,
            cursor=cursor,
            code=script([*tree.code(), *code, "", *self._walker_code(request, tree, row)]),
            formats=[*FIGURE_FORMATS, (".mp4", "Movie as MP4"), (".gif", "Movie as GIF")],
            **parts,
        )
        return _Shown(tree, row, drawing, parts["chart"] if isinstance(parts["chart"], Chart) else None)

    def _drawing(self, request: Request, tree: Tree, row: int) -> tuple[DrawnTree, str]:
        settings, branches = request.settings, tree.branches
        options, has_stars, usual, least = tree.results.get(
            "facts",
            lambda: (
                tree.columns.options(),
                STELLAR_MASS in tree.columns
                and tree.columns[STELLAR_MASS].read(np.array(tree.branch_of(0))).any(),
                branches.threshold_for(*_USUAL),
                branches.threshold_for(*_MOST),
            ),
        )
        color = settings.color or (STELLAR_MASS if has_stars else TOTAL_MASS)
        request.controls |= {"color": control(color, options), "size": control(settings.size, options)}
        threshold = usual
        if tree.root or (len(branches.start) > 1 and tree.mass.units == "Msun"):
            request.controls["min_mass"] = control(settings.min_mass, hint=f"{typed_text(usual)} Msun")
        if settings.min_mass is not None:
            if tree.mass.units != "Msun":
                raise ArgumentError("min_mass needs masses in physical units. Pass run= to simlab.open_tree.")
            h = tree.table.attrs.get("HubbleParam")
            threshold = max(physical_value(settings.min_mass, "Msun", "min_mass", h=h), least)
        kept = branches.kept(threshold, row)
        key = (kept.tobytes(), color, settings.size)
        drawing = tree.results.get(key, lambda: draw_branches(tree, kept, color, settings.size))
        note = f"{counted(tree.size, 'node')} on {counted(len(branches.start), 'branch', 'branches')}"
        if len(kept) < len(branches.start):
            note = f"{tree.size - len(drawing.rows):,} of {note} are hidden. "
            note += f"Their branches stay below {amount(threshold, tree.mass.units)}"
            note += ", the lowest limit that can be drawn" * (threshold == least)
        return drawing, note

    def _lower_panel(self, request: Request, tree: Tree, row: int) -> tuple[dict[str, Any], list[str]]:
        """The chart or the merger table, and its code."""
        plots, branch = tree.results.get("plots", lambda: plots_of(tree)), tree.branch_of(row)
        tabs = {name: PLOTS[name].title for name in plots} | ({"mergers": "Mergers"} if tree.root else {})
        if host := tree.results.get(("host", branch), lambda: host_of(tree, branch)):
            tabs["orbit"] = "Orbit"
        tab = request.settings.tab if request.settings.tab in tabs else "mass"
        request.controls["tab"] = control(tab, tabs.items())
        top = tree.choice(branch.start)
        latest = f"sim.snapshot({top.snapshot}).subhalo({top.id})" if branch.start else "sub"
        if tab == "mergers":
            table = tree.results.get((tab, branch), lambda: merger_table(branch_mergers(tree, branch)))
            code = [f"mergers = {call(f'{latest}.mergers', min_ratio=LEAST_RATIO, kind=tree.tree_kind)}"]
            return {"chart": None, "mergers": table}, [*code, "print(mergers.to_dataframe())"]
        if host and tab == "orbit":
            request.doing("Following the orbit")
            chart, code = tree.results.get((tab, branch), lambda: orbit_chart(tree, branch, host))
            around = f"sim.snapshot({host.snapshot.number}).subhalo({host.id})"
            orbit = f"orbit = {call(f'{latest}.orbit', around, kind=tree.tree_kind)}"
            return {"chart": chart, "mergers": None}, [orbit, "", *code]
        chart, code = tree.results.get((tab, branch), lambda: history_chart(tree, tab, branch))
        if tree.root:
            fields = [tree.columns[line[0]].field for line in PLOTS[tab].lines if line[0] in tree.columns]
            history = call(f"{latest}.main_branch", literal(list(dict.fromkeys(fields))), kind=tree.tree_kind)
        else:
            history = (
                f"tree.isel(node=slice({branch.start}, {branch.stop}))" if len(branch) < tree.size else "tree"
            )
        return {"chart": chart, "mergers": None}, [f"history = {history}", "", *code]

    def _walker_code(self, request: Request, tree: Tree, row: int) -> list[str]:
        names = ("kind", "color", "size", "min_mass", "tab")
        changed = {
            n: value
            for n in names
            if (value := getattr(request.settings, n)) != self.settings.trait_defaults(n)
        }
        lines = [
            f"walker = {call('simlab.dashboards.TreeWalker', 'sub' if tree.root else 'tree', **changed)}"
        ]
        if row and tree.root:
            lines.append("walker.selected = sim.snapshot({}).subhalo({})".format(*tree.choice(row)))
        return [*lines, "walker.figure()"]

    def _title(self, tree: Tree) -> str:
        return f"{tree.table.attrs.get('simulation', '')} merger tree {self.parts['heading'].subtitle}"

    def draw(self, figure: FigureBase) -> None:
        from simlab.plotting.tree_figure import draw_walk  # noqa: PLC0415 (start-up time)

        tree, row, drawn, chart = self.runner.result
        draw_walk(figure, drawn.drawing, chart, self._title(tree))(drawn.index_of(row))

    def export(self, path: Path) -> None:
        from simlab.dashboards.tree.movie import save_movie  # noqa: PLC0415 (start-up time)

        tree, row, drawn, chart = self.outcome()
        linked = (each for each in list(self.selection.followers) if isinstance(each, Presenter))
        viewer = next((each.settings for each in linked if each.name == "cutout"), None)
        save_movie(path, tree, row, drawn, chart, self._title(tree), viewer)
