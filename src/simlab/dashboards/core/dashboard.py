"""The public members that every dashboard has. A Presenter does the work.

Matplotlib's figures, IPython and the widget packages are imported when first used, because each takes a large
part of a second to import and a dashboard may need none of them.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import traitlets

from simlab.dashboards.core.presenter import Presenter
from simlab.dashboards.core.selection import LinkedSelection, new_selection
from simlab.errors import ArgumentError, missing_extra
from simlab.model.objects import Halo, Subhalo
from simlab.model.simulation import Simulation
from simlab.model.snapshot import Snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Dashboard(traitlets.HasTraits):
    """All dashboards have these members.

    Each setting is an attribute that you can read and assign, and a keyword when you create the dashboard.
    Where the default of a setting is `None`, the dashboard chooses the value. A dashboard works in the
    background, and a property that gives a result waits for it.
    """

    _presenter: Presenter
    _view: Any = None

    @property
    def selected(self) -> Subhalo | None:
        """The selected subhalo. Assign a subhalo to select it in all linked dashboards."""
        sim, choice = self._presenter.selection.given, self._presenter.selection.choice
        return sim.snapshot(choice.snapshot).subhalo(choice.id) if sim and choice else None

    @selected.setter
    def selected(self, subhalo: Subhalo) -> None:
        selection = self._presenter.selection
        selection.choose(selection.choice_of(subhalo))

    @property
    def error(self) -> str:
        """The error message that the dashboard shows. It is an empty string if there is no error."""
        self.wait()
        return self._presenter.parts["status"]["error"]

    @property
    def code(self) -> str:
        """Python code that reproduces what the dashboard shows."""
        self._presenter.outcome()
        return self._presenter.parts["code"]

    @property
    def link(self) -> str:
        """A link to this view, with its run, selection and settings.

        You can pass the link to `simlab.explore`. If the run is on a hub, anyone who may read the run can also
        open the link in a browser. A dashboard of a single file has no link, and raises `NotFound`.
        """
        return self._presenter.link()

    @property
    def widget(self) -> Any:
        """The dashboard as a widget, for use in an ipywidgets layout."""
        try:
            from simlab.dashboards.display.view import View  # noqa: PLC0415 (start-up time)
        except ModuleNotFoundError as error:
            raise missing_extra("Showing a dashboard", "dashboards") from error
        if self._view is None:
            self._view = View(self._presenter)
        return self._view

    def update(self, **settings: Any) -> None:
        """Change several settings, and redraw only once.

        Parameters
        ----------
        settings
            The new values. If one is invalid, `ArgumentError` is raised and no setting changes.
        """
        with self._presenter.runner.batch():
            self._presenter.assign(settings)

    def wait(self) -> None:
        """Wait until the dashboard has finished drawing the current settings and selection."""
        self._presenter.wait()

    def figure(self) -> Figure:
        """Draw what the dashboard shows as a Matplotlib figure, which you can change and save."""
        from simlab.dashboards.core.saving import figure_of  # noqa: PLC0415 (start-up time)

        return figure_of(self._presenter)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save what the dashboard shows to a file.

        Parameters
        ----------
        path
            The file to write. An existing file is replaced. Every dashboard writes a figure as `.png` or `.pdf`.
            A `CutoutViewer` also writes its particles as `.hdf5`, a `SubhaloSearch` its matches as `.csv`, and a
            `TreeWalker` a movie as `.mp4` or `.gif`.
        """
        from simlab.dashboards.core.saving import save  # noqa: PLC0415 (start-up time)

        save(self._presenter, Path(path).expanduser())

    def close(self) -> None:
        """Stop the dashboard, unlink it from other dashboards and remove it from the notebook."""
        self._presenter.close()
        if self._view is not None:
            self._view.close()

    def __repr__(self) -> str:
        heading = self._presenter.parts["heading"]
        return f"<{type(self).__name__}{f': {heading.title}' if heading else ''}>"

    def _ipython_display_(self) -> None:
        from simlab.dashboards.display.static_preview import show  # noqa: PLC0415 (start-up time)

        show(self, self.widget.model_id, self._presenter)

    def _selection_for(self, target: Any, needs_subhalo: bool) -> LinkedSelection:
        """The selection of `target` if that is a dashboard, and otherwise a new one."""
        if not isinstance(target, Dashboard):
            return new_selection(target, needs_subhalo)
        selection = presenter_of(target).selection
        if selection.given is None:
            raise ArgumentError(
                "That dashboard shows a single file, so another dashboard cannot be linked to it."
            )
        return selection


# What every dashboard can show.
Target = Simulation | Snapshot | Halo | Subhalo | Dashboard


def presenter_of(dashboard: Dashboard) -> Presenter:
    return dashboard._presenter  # noqa: SLF001 (private to users, and not to this package)
