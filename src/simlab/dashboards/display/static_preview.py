"""Shows a dashboard in a notebook: the live widget, and after it a picture that is saved with the notebook.

The widget's style sheet hides the picture. Where widgets cannot run (an exported or reopened notebook, or a
JupyterLab without the extension), only the picture is seen.
"""

import io
import threading
from typing import Any

from IPython.display import DisplayHandle, display

from simlab.dashboards.core.presenter import Presenter
from simlab.dashboards.core.saving import draw_or_explain
from simlab.plotting.figures import new_figure, write_figure
from simlab.runtime.progress import listening

# How long a cell waits for the first picture.
_FIRST_PICTURE_SECONDS = 20
# How long the parts must stay unchanged before the picture is redrawn.
_IDLE_SECONDS = 3
_WIDGET = "application/vnd.jupyter.widget-view+json"
# simlab's JupyterLab extension shows this as the widget while that is alive, and otherwise says how to restore it.
_DASHBOARD = "application/vnd.simlab.dashboard+json"


def _picture(dashboard: object, presenter: Presenter) -> dict[str, Any]:
    figure = new_figure(presenter.figure_size)
    draw_or_explain(presenter, figure)
    buffer = io.BytesIO()
    write_figure(figure, buffer, ".png", dpi=80)
    return {"image/png": buffer.getvalue(), "text/plain": repr(dashboard)}


class _Redrawer:
    """A listener that redraws the picture when the parts have stopped changing."""

    def __init__(self, dashboard: object, presenter: Presenter, handle: DisplayHandle) -> None:
        self._dashboard, self._presenter, self._handle = dashboard, presenter, handle
        self._timer: threading.Timer | None = None

    def __call__(self, changed: dict[str, Any]) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = threading.Timer(_IDLE_SECONDS, self._redraw)
        self._timer.daemon = True
        self._timer.start()

    def _redraw(self) -> None:
        members = self._presenter.members()
        if not any(member.runner.closed or member.parts["status"]["busy"] for member in members):
            self._handle.update(_picture(self._dashboard, self._presenter), raw=True)


def show(dashboard: object, widget_id: str, presenter: Presenter) -> None:
    """`dashboard` gives the text for outputs that can show neither a widget nor a picture."""
    live = {"version_major": 2, "version_minor": 1, "model_id": widget_id}
    hint = f"{type(dashboard).__name__}: run this cell in JupyterLab, with jupyterlab_widgets 3 or later, to use it."
    display({_DASHBOARD: live, _WIDGET: live, "text/plain": hint}, raw=True)
    # The style sheet hides the output that directly follows the widget. The picture takes that place before the
    # wait, during which a warning could take it.
    handle = display({"text/plain": ""}, raw=True, display_id=True)
    with listening(lambda what, done: None):  # The widget shows its own progress.
        for member in presenter.members():
            if not member.runner.hidden:
                member.runner.wait(_FIRST_PICTURE_SECONDS)
    if handle:
        handle.update(_picture(dashboard, presenter), raw=True)
        redrawer = _Redrawer(dashboard, presenter, handle)
        for member in presenter.members():
            member.parts.subscribe(redrawer)
