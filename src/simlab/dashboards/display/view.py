"""The widget, which carries a dashboard's Channel in a notebook."""

import functools
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets
import traitlets

from simlab.dashboards.core.presenter import Presenter
from simlab.dashboards.display.channel import Channel
from simlab.model.unwrap import unwrap

_STATIC = Path(__file__).parents[1] / "static"


@functools.cache
def _sources(suffix: str) -> dict[str, str]:
    """All but the files of the page that has no notebook."""
    paths = sorted(path for path in _STATIC.rglob(f"*{suffix}") if path.parent.name != "page")
    return {path.relative_to(_STATIC).as_posix(): path.read_text(encoding="utf-8") for path in paths}


class View(anywidget.AnyWidget):
    """Each part is a trait, so that a reloaded page or a second view starts with all parts.

    The browser never sets those traits. It answers with messages, because ipywidgets handles a change from the
    browser without a lock, which is not safe beside the worker threads.
    """

    _esm = _sources(".js")["loader.js"]
    _css = "\n".join(_sources(".css").values())
    modules = traitlets.Dict(_sources(".js")).tag(sync=True)
    dashboard = traitlets.Unicode().tag(sync=True)
    # Whether `simlab.explore` can open this dashboard's link. It never opens a remote run from a link.
    reopens = traitlets.Bool().tag(sync=True)

    def __init__(self, presenter: Presenter) -> None:
        self._channel = Channel(presenter, self._set_parts, self.send)
        sim = presenter.selection.given
        super().__init__(
            dashboard=presenter.name,
            reopens=sim is not None and not unwrap(sim).address,
            layout=ipywidgets.Layout(width="100%", margin="0"),
        )
        self.add_traits(**{name: traitlets.Any().tag(sync=True) for name in self._channel.names})
        self.on_msg(lambda _, message, buffers: self._channel.receive(message))
        self._channel.open()

    def close(self) -> None:
        self._channel.close()
        super().close()

    def _set_parts(self, parts: dict[str, Any]) -> None:
        with self.hold_sync():
            for name, part in parts.items():
                setattr(self, name, part)
