"""Between presenters and the JavaScript in static/: parts go out, actions come in. A widget or a pipe carries both."""

import functools
import threading
from collections.abc import Callable
from typing import Any

from simlab.dashboards.core.presenter import Presenter
from simlab.dashboards.core.saving import save_in_working_folder
from simlab.dashboards.display.encoding import encode

# A larger file must be downloaded with JupyterLab's file browser, which streams it.
_LARGEST_DOWNLOAD = 8 * 2**20


class Channel:
    """`send_parts` gets the changed parts, encoded and named DASHBOARD_PART. `send_saved` gets a saved file."""

    def __init__(
        self,
        presenter: Presenter,
        send_parts: Callable[[dict[str, Any]], None],
        send_saved: Callable[[dict[str, str], list[bytes]], None],
    ) -> None:
        self._presenter, self._send_parts, self._send_saved = presenter, send_parts, send_saved
        self._members = {member.name: member for member in presenter.members()}
        self._listeners = {name: functools.partial(self._parts_changed, name) for name in self._members}
        self._sending = threading.Lock()
        self._link: str | None = None

    @property
    def names(self) -> list[str]:
        parts = [f"{name}_{part}" for name, member in self._members.items() for part in member.parts.names]
        return [*parts, f"{self._presenter.name}_link"]

    def open(self) -> None:
        for name, member in self._members.items():
            member.parts.subscribe(self._listeners[name], send_current=True)
            # A hidden pane publishes nothing, yet its settings are in the link.
            member.settings.observe(self._setting_changed)
        for member in self._members.values():
            member.runner.start()

    def close(self) -> None:
        members, self._members = self._members, {}
        for name, member in members.items():
            member.parts.unsubscribe(self._listeners[name])
            member.settings.unobserve(self._setting_changed)

    def receive(self, message: dict[str, Any]) -> None:
        member = self._members[message["dashboard"]]
        if message["action"] == "save":
            threading.Thread(target=self._save, args=(member, message), name="simlab-save").start()
        else:
            member.act(message["action"], message["options"], message["token"])

    def _setting_changed(self, change: Any) -> None:
        self._parts_changed("", {})

    def _parts_changed(self, dashboard: str, parts: dict[str, Any]) -> None:
        encoded = {f"{dashboard}_{name}": encode(part) for name, part in parts.items()}
        with self._sending:
            if self._presenter.selection.given and (link := self._presenter.link()) != self._link:
                self._link = encoded[f"{self._presenter.name}_link"] = link
            if encoded:
                self._send_parts(encoded)

    def _save(self, member: Presenter, message: dict[str, Any]) -> None:
        with member.runner.answering(message["token"], activity="Saving"):
            path = save_in_working_folder(member, message["options"]["suffix"])
            content = [path.read_bytes()] if path.stat().st_size <= _LARGEST_DOWNLOAD else []
            self._send_saved({"dashboard": member.name, "name": path.name, "path": str(path)}, content)
