"""The explorer with no notebook: a process that serves one browser page, through its standard input and output.

Each line of input is a JSON message; the first holds the link to open. Output is frames: a length, and then the
length of a JSON message, that message, and the binary values that it refers to. static/page/socket.js reads them.
"""

import json
import os
import struct
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlencode

from simlab.dashboards.core.dashboard import presenter_of
from simlab.dashboards.core.runner import message_of
from simlab.dashboards.core.saving import new_file
from simlab.dashboards.core.scripts import literal
from simlab.dashboards.display.channel import Channel
from simlab.dashboards.explorer import Explorer, ExplorerPresenter, explore
from simlab.errors import NotFound
from simlab.formats.discovery import data_folder, runs_in


class _Sender:
    def __init__(self, output: IO[bytes]) -> None:
        self._output, self._lock = output, threading.Lock()

    def __call__(self, **message: Any) -> None:
        buffers = bytearray()

        def place(value: bytes) -> dict[str, list[int]]:
            buffers.extend(value)
            return {"$bytes": [len(buffers) - len(value), len(value)]}

        text = json.dumps(message, default=place).encode()
        with self._lock:
            self._output.write(struct.pack("<II", 4 + len(text) + len(buffers), len(text)) + text + buffers)
            self._output.flush()


def write_notebook(presenter: ExplorerPresenter) -> Path:
    """A new notebook in the working folder, which opens the view and has the code for what it shows."""
    selection = presenter.selection
    sources = [
        f"import simlab\n\nexplorer = simlab.explore({literal(presenter.link())})\nexplorer",
        *["sub = explorer.selected  # run this cell again after you select another subhalo\nsub.properties"]
        * bool(selection.choice),
        *(code.strip() for code in presenter.scripts()),
    ]
    empty: dict[str, Any] = {"cell_type": "code", "metadata": {}, "execution_count": None, "outputs": []}
    notebook = {
        "cells": [empty | {"id": f"cell-{number}", "source": text} for number, text in enumerate(sources)],
        "metadata": {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    stem = f"{selection.sim.name}-{selection.choice or selection.snapshot}"
    return new_file(stem, ".ipynb", lambda path: path.write_text(json.dumps(notebook, indent=1)))


def _continue_in_notebook(presenter: ExplorerPresenter, send: _Sender) -> None:
    try:
        send(notebook=write_notebook(presenter).name)
    except Exception as error:
        send(problem=message_of(error))


def _run_names() -> list[str]:
    folder = data_folder()
    return [run.name for run in runs_in(folder)] if folder and folder.is_dir() else []


def _open(link: str, send: _Sender) -> Explorer:
    send(runs=(names := _run_names()))
    if not link.partition("?")[2]:
        if not names:
            raise NotFound(
                "There is no run here that you may read. Choose 'Another folder' under Run, or ask the admin."
            )
        link = f"?{urlencode({'run': names[0]})}"
    return explore(link)


def serve(messages: Iterator[dict[str, Any]], send: _Sender) -> None:
    try:
        explorer = _open(next(messages)["link"], send)
    except Exception as error:
        send(failed=message_of(error))
        return
    presenter = presenter_of(explorer)
    assert isinstance(presenter, ExplorerPresenter)
    channel = Channel(
        presenter,
        lambda parts: send(parts=parts),
        lambda saved, content: send(saved=saved, content=content),
    )
    channel.open()
    send(ready=True)
    for message in messages:
        if message["action"] == "notebook":
            threading.Thread(target=_continue_in_notebook, args=(presenter, send)).start()
        else:
            channel.receive(message)
    channel.close()
    explorer.close()


if __name__ == "__main__":
    # Anything that a library prints goes to standard error, so that it cannot corrupt the frames.
    frames = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    serve(map(json.loads, sys.stdin.buffer), _Sender(frames))
