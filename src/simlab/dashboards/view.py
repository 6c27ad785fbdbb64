"""The one widget: it carries a model's parts to the JavaScript in static/, and the user's actions back."""

import functools
import threading
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets
import traitlets

from simlab.dashboards.dashboard import Dashboard, explain
from simlab.dashboards.encoding import encode

_STATIC = Path(__file__).parent / "static"
# A larger file is left to JupyterLab's file browser, which streams it.
_LARGEST_DOWNLOAD = 8 * 2**20


@functools.cache
def _sources(suffix: str) -> dict[str, str]:
    return {path.name: path.read_text(encoding="utf-8") for path in sorted(_STATIC.glob(f"*{suffix}"))}


class View(anywidget.AnyWidget):
    """Each part is a trait named KIND_PART, so that a reloaded page or a second view starts complete.

    Those traits only ever go to the browser. It answers with messages, so the worker threads never race
    with ipywidgets' own unlocked bookkeeping for changes that come back.
    """

    _esm = _sources(".js")["loader.js"]
    _css = "\n".join(_sources(".css").values())
    modules = traitlets.Dict(_sources(".js")).tag(sync=True)
    kind = traitlets.Unicode().tag(sync=True)

    def __init__(self, dashboard: Dashboard) -> None:
        self._members = {member._kind: member for member in dashboard._members()}
        self._sending = threading.Lock()
        super().__init__(kind=dashboard._kind, layout=ipywidgets.Layout(width="100%", margin="0"))
        names = [f"{kind}_{part}" for kind, member in self._members.items() for part in member._parts]
        self.add_traits(**{name: traitlets.Any().tag(sync=True) for name in names})
        for kind, member in self._members.items():
            with member._lock:
                self._show(kind, member._parts)
                member._listeners.append(self._show)
        self.on_msg(self._receive)

    def close(self) -> None:
        for member in self._members.values():
            with member._lock:
                member._listeners = [other for other in member._listeners if other != self._show]
        super().close()

    def _show(self, kind: str, parts: dict[str, Any]) -> None:
        encoded = {f"{kind}_{name}": encode(part) for name, part in parts.items()}
        with self._sending, self.hold_sync():
            for name, part in encoded.items():
                setattr(self, name, part)

    def _receive(self, _: Any, message: dict[str, Any], buffers: Any) -> None:
        member = self._members[message["kind"]]
        if message["action"] == "save":
            threading.Thread(target=self._save, args=(member, message), name="simlab-save").start()
        else:
            member._act(message["action"], message["options"], message["token"])

    def _save(self, member: Dashboard, message: dict[str, Any]) -> None:
        member._set_status(activity="Saving")
        try:
            path = member._save_beside_notebook(message["options"]["suffix"])
            content = [path.read_bytes()] if path.stat().st_size <= _LARGEST_DOWNLOAD else []
            self.send({"kind": member._kind, "name": path.name, "path": str(path)}, content)
        except Exception as error:
            member._refusal = explain(error)
        member._report(activity="", answered=message["token"])
