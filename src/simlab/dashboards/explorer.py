"""The four dashboards in one view."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import traitlets

from simlab.dashboards.box.explorer import BoxExplorer
from simlab.dashboards.card import card_of
from simlab.dashboards.core.controls import control
from simlab.dashboards.core.dashboard import Dashboard, Target, presenter_of
from simlab.dashboards.core.links import read_link
from simlab.dashboards.core.presenter import Presenter
from simlab.dashboards.core.runner import Request
from simlab.dashboards.core.selection import Choice, LinkedSelection
from simlab.dashboards.core.settings import Setting, one_of
from simlab.dashboards.cutout.viewer import CutoutViewer
from simlab.dashboards.search.search import SubhaloSearch
from simlab.dashboards.tree.walker import TreeWalker
from simlab.errors import ArgumentError, SimlabError
from simlab.plotting.drawings import FIGURE_FORMATS

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_TABS = {"tree": "Merger tree", "search": "Search", "box": "Box"}


def explore(target: Target | str, tab: str | None = None) -> Explorer:
    """Open the four dashboards together, with one shared selection.

    The merger tree, the search and the map of the box are tabs on the left. The particles of the selected
    subhalo are shown on the right.

    Parameters
    ----------
    target
        The subhalo to select first, or a halo to select its central. For a run or a snapshot, a well resolved
        subhalo is chosen. You can also pass the `link` of a dashboard, to open that view again.
    tab
        The tab to show first: `"tree"`, `"search"` or `"box"`. The default is the tree if the run has one.

    Returns
    -------
    The explorer. Its attributes `tree`, `search`, `box` and `viewer` are the four dashboards.
    """
    if not (isinstance(target, str) and "?" in target):
        return Explorer(target, tab)
    view = read_link(target)
    snap = view.open_snapshot()
    explorer = Explorer(snap if view.subhalo is None else snap.subhalo(view.subhalo), tab or view.tab)
    try:
        for member in presenter_of(explorer).members():
            with member.runner.batch():
                member.restore(view.values.get(member.name, {}))
    except SimlabError:
        explorer.close()
        raise
    return explorer


class ExplorerSettings(traitlets.HasTraits):
    tab = Setting("tree", one_of(*_TABS))


class Explorer(ExplorerSettings, Dashboard):
    """The four dashboards in one view, as `simlab.explore` returns them."""

    _presenter: ExplorerPresenter

    def __init__(self, target: Target | str, tab: str | None = None) -> None:
        super().__init__()
        selection = self._selection_for(target, needs_subhalo=True)
        presenter = ExplorerPresenter(self, selection, _default_tab(selection) if tab is None else tab)
        self._presenter = presenter
        self.tree, self.search, self.box = TreeWalker(self), SubhaloSearch(self), BoxExplorer(self)
        self.viewer = CutoutViewer(self)
        presenter.set_panes([presenter_of(pane) for pane in self._panes()])

    @property
    def error(self) -> str:
        errors = [super().error, getattr(self, self.tab).error, self.viewer.error]
        return " ".join(dict.fromkeys(filter(None, errors)))

    @property
    def code(self) -> str:
        return "\n\n".join(self._presenter.scripts())

    def close(self) -> None:
        for pane in self._panes():
            pane.close()
        super().close()

    def _panes(self) -> list[Dashboard]:
        return [self.tree, self.search, self.box, self.viewer]


def _default_tab(selection: LinkedSelection) -> str:
    if not selection.choice:
        return "box"
    with suppress(SimlabError):  # The TreeWalker gets the same error, and shows it.
        if selection.sim.tree_kinds:
            return "tree"
    return "search"


class ExplorerPresenter(Presenter):
    name = "explorer"
    part_names = ("card",)
    actions = ("go",)
    figure_size = (12.5, 5.4)
    settings: ExplorerSettings

    def __init__(self, settings: ExplorerSettings, selection: LinkedSelection, tab: str) -> None:
        self._panes: dict[str, Presenter] = {}
        super().__init__(settings, selection, {"tab": tab})

    def set_panes(self, panes: list[Presenter]) -> None:
        self._panes = {pane.name: pane for pane in panes}
        self._hide_other_tabs()

    def members(self) -> list[Presenter]:
        return [self, *self._panes.values()]

    def wait(self) -> None:
        self.runner.wait()
        for pane in self._panes.values():
            pane.wait_if_visible()

    def front_tab(self) -> str:
        return self.settings.tab

    def link_values(self) -> dict[str, Any]:
        return {}

    def scripts(self) -> list[str]:
        """The code of each pane that is visible and shows something."""
        self.wait()
        return [code for name in (self.settings.tab, "cutout") if (code := self._panes[name].parts["code"])]

    def _on_go(self, snapshot: int, text: str) -> None:
        typed = re.fullmatch(
            r"(?i)\s*(subhalo|halo)?\s*#?([0-9]{1,18}|[0-9]{1,3}(?:[, ][0-9]{3}){1,5})\s*", text
        )
        if typed is None:
            raise ArgumentError(
                f'{text[:40]!r} is not an ID. Type a subhalo ID such as 12, or "halo 3" for that halo\'s central.'
            )
        snap, id = self.selection.sim.snapshot(snapshot), int(re.sub(r"[, ]", "", typed[2]))
        sub = snap.halo(id).central if (typed[1] or "").lower() == "halo" else snap.subhalo(id)
        self.selection.choose(Choice(snap.number, sub.id))

    def compute(self, request: Request) -> None:
        request.heading = request.titled(self.selection.sim.name)
        snapshot = request.choice.snapshot if request.choice else self.selection.snapshot
        request.controls = {
            "tab": control(request.settings.tab, _TABS.items()),
            "snapshot": control(snapshot, self.selection.snapshot_options),
        }
        request.show(heading=request.heading, controls=request.controls, formats=FIGURE_FORMATS)
        card = None
        with suppress(SimlabError):  # The panes get the same error, and show it.
            card = card_of(self.selection.subhalo(request.choice))
        request.show(card=card)

    def draw(self, figure: FigureBase) -> None:
        from simlab.dashboards.core.saving import draw_or_explain  # noqa: PLC0415 (start-up time)

        halves = figure.add_gridspec(1, 2, width_ratios=(6, 5))
        for column, name in enumerate((self.settings.tab, "cutout")):
            draw_or_explain(self._panes[name], figure.add_subfigure(halves[column]))

    def _setting_changed(self, change: Any) -> None:
        self._hide_other_tabs()
        super()._setting_changed(change)

    def _hide_other_tabs(self) -> None:
        for name in _TABS:
            self._panes[name].set_hidden(name != self.settings.tab)
