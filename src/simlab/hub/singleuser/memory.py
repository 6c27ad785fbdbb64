"""A Jupyter Server extension that tells JupyterLab whether a kernel died for lack of memory."""

import os
from typing import Any

from jupyter_server.base.handlers import APIHandler
from jupyter_server.utils import url_path_join
from tornado import ioloop, web

from simlab.hub.singleuser.memory_kills import RecentKills, memory_kills
from simlab.runtime.sizes import size_text

# Jupyter notices a dead kernel within 3 s, and a busy browser needs time to ask. An older kill was of another process.
_RECENT_SECONDS = 15


class MemoryHandler(APIHandler):
    _track_activity = False

    def initialize(self, recent: RecentKills) -> None:
        self.recent = recent

    @web.authenticated
    def get(self) -> None:
        limit = size_text(int(os.environ["MEM_LIMIT"]), binary=True)
        self.finish({"kills": memory_kills(), "recent": self.recent.happened(), "limit": limit})


def _jupyter_server_extension_points() -> list[dict[str, str]]:
    return [{"module": __name__}]


def _load_jupyter_server_extension(server: Any) -> None:
    # Outside a sandbox there is no limit, and the count is that of the whole machine.
    if "MEM_LIMIT" in os.environ:
        address, recent = url_path_join(server.base_url, "simlab/memory"), RecentKills(_RECENT_SECONDS)
        ioloop.PeriodicCallback(recent.watch, 1000).start()
        server.web_app.add_handlers(".*$", [(address, MemoryHandler, {"recent": recent})])
        server.web_app.settings.setdefault("page_config_data", {})["simlabMemory"] = "watched"
