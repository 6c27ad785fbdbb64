"""A job's notebook: its cells are run by nbclient, and it is saved again and again as outputs arrive."""

import re
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import nbformat
from jupyter_core.paths import jupyter_data_dir
from nbclient import NotebookClient
from nbformat import NotebookNode
from nbformat.sign import NotebookNotary

from simlab.hub.disk import atomic_file
from simlab.hub.singleuser.jobs.records import READ_ONLY

# The characters that are kept of each end of a long printout.
KEPT = 500_000
_CUT = "\n[... The middle of this long output was not kept ...]\n"
_SECONDS = 1.0
# The pause between two saves is at least this many times the duration of a save.
_PAUSE_FACTOR = 10
_WIDGET = "application/vnd.jupyter.widget-view+json"
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def plain(text: str) -> str:
    return _COLOUR.sub("", text)


def _as_shown(before: str, added: str) -> str:
    """A progress bar draws its line again after each carriage return. Only the last drawing is kept."""
    start = before.rfind("\n") + 1
    lines = (before[start:] + added).replace("\r\n", "\n").split("\n")
    text = before[:start] + "\n".join(line[line.rstrip("\r").rfind("\r") + 1 :] for line in lines)
    return text if len(text) <= 2 * KEPT + len(_CUT) else text[:KEPT] + _CUT + text[-KEPT:]


class JobNotebook(NotebookClient):
    def __init__(self, path: Path) -> None:
        super().__init__(
            nbformat.read(path, 4),
            # These wait for a busy machine, and never for a cell.
            startup_timeout=300,
            iopub_timeout=60,
            store_widget_state=False,
        )
        self._path, self._due, self._signature = path, 0.0, ""
        self.has_unsaved_changes = False
        self.newest_line = ""
        self.saving_error: OSError | None = None

    def process_message(
        self, msg: dict[str, Any], cell: NotebookNode, cell_index: int
    ) -> NotebookNode | None:
        kind, content = msg["msg_type"], msg["content"]
        self.has_unsaved_changes = self.has_unsaved_changes or not kind.startswith("comm")
        if kind in ("display_data", "update_display_data", "execute_result"):
            # A widget dies with its kernel. What it shows in its place is kept.
            content["data"].pop(_WIDGET, None)
        if kind == "stream" and content["text"].strip():
            self._note(content["text"])
        elif (content.get("transient") or {}).get("display_id"):  # As simlab's progress bars are.
            self._note(str(content["data"].get("text/plain", "")))
        return super().process_message(msg, cell, cell_index)

    def output(
        self, outs: list[NotebookNode], msg: dict[str, Any], display_id: str | None, cell_index: int
    ) -> NotebookNode | None:
        added = super().output(outs, msg, display_id, cell_index)
        if added and added.output_type == "stream":
            if len(outs) > 1 and outs[-2].get("name") == added.name:
                outs.pop()
                outs[-1].text = _as_shown(outs[-1].text, added.text)
            else:
                added.text = _as_shown("", added.text)
        return added

    def _note(self, text: str) -> None:
        self.newest_line = plain((text[-2000:].strip().splitlines() or [""])[-1])[:200]

    @property
    def is_due(self) -> bool:
        return self.has_unsaved_changes and time.monotonic() >= self._due

    def save(self) -> None:
        """A failure leaves the last saved copy, and must not stop the work."""
        started = time.monotonic()
        try:
            # Text from a file's name may hold half of a character.
            content = nbformat.writes(self.nb).encode(errors="replace")
            with atomic_file(self._path, READ_ONLY) as file:
                file.write(content)
                self._trust()
            self.has_unsaved_changes, self.saving_error = False, None
        except OSError as error:
            self.saving_error = error
        now = time.monotonic()
        self._due = now + max(_SECONDS, _PAUSE_FACTOR * (now - started))

    def _trust(self) -> None:
        """The user's own kernel made these outputs. Unsigned, JupyterLab would hide their HTML."""
        with suppress(OSError, UnicodeError, sqlite3.Error):
            notary = NotebookNotary(data_dir=jupyter_data_dir())
            with closing(notary.store) as store:
                # Otherwise a long job would push the user's other notebooks out of Jupyter's signature store.
                store.remove_signature(self._signature, notary.algorithm)
                self._signature = notary.compute_signature(self.nb)
                store.store_signature(self._signature, notary.algorithm)
