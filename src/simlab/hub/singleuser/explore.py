"""A Jupyter Server extension: the page on which the dashboards fill the window.

Each open page has a process of `simlab.dashboards.page`, which ends with it. This module only passes bytes along.
"""

import asyncio
import os
import signal
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, ClassVar

from jupyter_server.auth.decorator import allow_unauthenticated, ws_authenticated
from jupyter_server.base.handlers import FileFindHandler, JupyterHandler
from jupyter_server.base.websocket import WebSocketMixin
from jupyter_server.utils import url_path_join
from tornado import template, web, websocket

from simlab.hub.singleuser.layout import EXPLORE, FROM_HUB

STATIC = Path(__file__).parents[2] / "dashboards" / "static"
# Each process takes memory from the user's notebooks, and tabs are left open.
MOST_PAGES = 3
_SECONDS_TO_FINISH = 30
_POLICY = (
    "default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
)


def _hub_address() -> str:
    """Empty if this server has no hub."""
    base = os.environ.get("JUPYTERHUB_BASE_URL")
    return f"{os.environ.get('JUPYTERHUB_HOST', '')}{base}hub/" if base else ""


class PageHandler(JupyterHandler):
    @allow_unauthenticated
    def get(self) -> None:
        hub = _hub_address()
        if hub and not self.current_user and FROM_HUB not in self.request.arguments:
            # People share the address from their address bar. The hub takes each of them to their own server.
            self.redirect(f"{hub}explore?{self.request.query}")
        else:
            self._show(hub)

    @web.authenticated
    def _show(self, hub: str) -> None:
        self.set_header("Content-Security-Policy", _POLICY)
        self.finish(template.Template((STATIC / "page/index.html").read_bytes()).generate(hub=hub))


class FilesHandler(FileFindHandler):
    def compute_etag(self) -> str | None:
        """By content. In an image every file has the same time, so a browser would keep an old release's."""
        return web.StaticFileHandler.compute_etag(self)


class SocketHandler(WebSocketMixin, websocket.WebSocketHandler, JupyterHandler):
    _pages: ClassVar[list["SocketHandler"]] = []
    _process: asyncio.subprocess.Process | None = None
    used = 0.0

    @ws_authenticated
    async def get(self) -> None:
        await super().get()

    async def open(self) -> None:
        super().open()
        if len(self._pages) >= MOST_PAGES:
            min(self._pages, key=lambda page: page.used).end("crowded")
        self._note_use()
        self._pages.append(self)
        # Neither flag lets a file in the home, such as numpy.py, take the place of a package.
        command = [sys.executable, "-I" if sys.flags.isolated else "-P", "-m", "simlab.dashboards.page"]
        pipe, home = asyncio.subprocess.PIPE, self.contents_manager.root_dir
        try:
            self._process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, cwd=home)
        except OSError:
            self.log.exception("The explorer could not start")
            self.end("failed")
        else:
            self._relay = asyncio.create_task(self._relay_frames(self._process))
            if self not in self._pages:  # The page was closed meanwhile.
                self.on_close()

    def on_message(self, message: str | bytes) -> None:
        self._note_use()
        if self in self._pages and self._process and self._process.stdin and isinstance(message, str):
            self._process.stdin.write(message.encode() + b"\n")

    def on_close(self) -> None:
        if self in self._pages:
            self._pages.remove(self)
        if self._process and self._process.stdin:
            # The process then stops by itself, after it has finished any file that it is saving.
            self._process.stdin.close()
            asyncio.get_running_loop().call_later(_SECONDS_TO_FINISH, self._kill)

    def end(self, reason: str) -> None:
        """The page's script has a message for each reason."""
        self.close(1000, reason)
        self.on_close()

    async def _relay_frames(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdout
        with suppress(asyncio.IncompleteReadError):
            while True:
                size = int.from_bytes(await process.stdout.readexactly(4), "little")
                frame = await process.stdout.readexactly(size)
                self._note_use()
                with suppress(websocket.WebSocketClosedError):
                    await self.write_message(frame, binary=True)
        self.end("killed" if await process.wait() == -signal.SIGKILL else "failed")

    def _kill(self) -> None:
        if self._process and self._process.returncode is None:
            self._process.kill()

    def _note_use(self) -> None:
        self.used = time.monotonic()
        # Jupyter Server reports any setting of such a name to the hub, which stops idle servers.
        self.settings["explore_last_activity"] = datetime.now(UTC)


def _jupyter_server_extension_points() -> list[dict[str, str]]:
    return [{"module": __name__}]


def _load_jupyter_server_extension(server: Any) -> None:
    page = url_path_join(server.base_url, EXPLORE)
    files = {"path": [str(STATIC)], "no_cache_paths": ["/"]}
    server.web_app.add_handlers(
        ".*$",
        [
            (page, PageHandler),
            (f"{page}/socket", SocketHandler),
            (f"{page}/static/(.*)", FilesHandler, files),
        ],
    )
    server.web_app.settings.setdefault("page_config_data", {})["simlabExplore"] = page
