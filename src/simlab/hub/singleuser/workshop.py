"""A Jupyter Server extension for a workshop's participant.

The hub posts the news and gets a report in reply. JupyterLab reads the news and posts how its user is doing.
"""

import functools
import json
import time
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from jupyter_server.base.handlers import APIHandler
from jupyter_server.utils import url_path_join
from tornado import ioloop, web

from simlab.hub.disk import write_atomically
from simlab.hub.singleuser.memory_kills import memory_kills
from simlab.hub.workshops.sandboxed.record import RECORD, opened_files, read_record

# JupyterLab listens for this, and then reads the news.
EVENT = {"$id": "https://simlab.invalid/workshop", "version": "1", "type": "object", "properties": {}}
# What the user has dismissed, so that no other tab or later visit shows it again.
SEEN = ".local/share/simlab/workshop-seen.json"
PROGRESS = ("notebook", "cells", "cells_run", "error", "error_cell")


class Participant:
    def __init__(self, home: Path) -> None:
        self._home = home
        self.news: list[dict[str, Any]] = []
        self._progress: dict[str, dict[str, Any]] = {}
        self._hands: dict[str, float] = {}
        self._kills_at_last_success = 0
        self._seen: list[str] = []
        with suppress(OSError, ValueError, KeyError, TypeError):
            self._seen = list(json.loads((home / SEEN).read_bytes())["seen"])

    def set_news(self, news: list[dict[str, Any]]) -> None:
        self.news = news
        for workshop in news:
            if self._hands.get(workshop["name"]) == workshop["lowered"]:
                del self._hands[workshop["name"]]

    def reports(self) -> dict[str, dict[str, Any]]:
        kills = memory_kills()
        return {
            name: self._progress.get(name, {})
            | {
                "hand_at": self._hands.get(name, 0),
                "memory_kills": kills,
                "killed": kills > self._kills_at_last_success,
            }
            for name in (workshop["name"] for workshop in self.news)
        }

    def state(self) -> dict[str, Any]:
        workshops = [
            workshop
            | {"hand": workshop["name"] in self._hands, "corrections": self._corrections(workshop["name"])}
            for workshop in self.news
        ]
        return {"workshops": workshops, "seen": self._seen}

    def record_progress(self, progress: dict[str, Any]) -> None:
        """A notebook that the tutor may not see leaves no trace."""
        if progress.get("succeeded"):
            self._kills_at_last_success = memory_kills()
        for workshop in self.news:
            name = workshop["name"]
            if workshop["whole_home"] or progress["notebook"].startswith(f"{name}/"):
                since = self._progress.get(name, {}).get("failed_at") or time.time()
                moments = {"failed_at": since if progress["failed"] else 0, "active_at": time.time()}
                self._progress[name] = {key: progress[key] for key in PROGRESS} | moments

    def set_hand(self, workshop: str, raised: bool) -> None:
        if raised:
            self._hands.setdefault(workshop, time.time())
        else:
            self._hands.pop(workshop, None)

    def dismiss(self, keys: list[str]) -> None:
        self._seen = [*self._seen, *keys][-500:]
        with suppress(OSError):
            (self._home / SEEN).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._home / SEEN, json.dumps({"version": 1, "seen": self._seen}).encode())

    def mark_opened(self, path: str) -> None:
        """From now on a correction goes beside this file, and never in its place."""
        name = PurePosixPath(path.strip("/"))
        with suppress(OSError):
            if len(name.parts) > 1 and (self._home / name.parts[0] / RECORD).exists():
                with opened_files(self._home / name.parts[0]) as opened:
                    if str(name) not in opened:
                        opened.append(str(name))

    def _corrections(self, workshop: str) -> list[dict[str, Any]]:
        try:
            found = (self._home / workshop / RECORD).stat()
        except OSError:
            return []
        return _corrections_in(self._home / workshop, (found.st_ino, found.st_mtime_ns))


@functools.lru_cache(8)
def _corrections_in(folder: Path, version: object) -> list[dict[str, Any]]:
    return read_record(folder)["corrections"]


class _Handler(APIHandler):
    _track_activity = False

    def initialize(self, participant: Participant) -> None:
        self.participant = participant


class NewsHandler(_Handler):
    @web.authenticated
    def post(self) -> None:
        self.participant.set_news(json.loads(self.request.body))
        self.finish(json.dumps(self.participant.reports()))


class LabHandler(_Handler):
    @web.authenticated
    def get(self) -> None:
        self.finish(self.participant.state())

    @web.authenticated
    def post(self) -> None:
        told = json.loads(self.request.body)
        if "progress" in told:
            self.participant.record_progress(told["progress"])
        if "hand" in told:
            self.participant.set_hand(told["workshop"], told["hand"])
        if "seen" in told:
            self.participant.dismiss(told["seen"])
        self.finish(self.participant.state())


def _jupyter_server_extension_points() -> list[dict[str, str]]:
    return [{"module": __name__}]


def _load_jupyter_server_extension(server: Any) -> None:
    participant = Participant(Path(server.root_dir))
    handlers = {"simlab/workshop": LabHandler, "simlab/workshop/news": NewsHandler}
    server.web_app.add_handlers(
        ".*$",
        [
            (url_path_join(server.base_url, path), handlers[path], {"participant": participant})
            for path in handlers
        ],
    )
    _watch_opening(server.contents_manager, participant)
    server.event_logger.register_event_schema(EVENT)
    announced = json.dumps(participant.state())

    def announce() -> None:
        nonlocal announced
        if announced != (announced := json.dumps(participant.state())):
            server.event_logger.emit(schema_id=EVENT["$id"], data={})

    ioloop.PeriodicCallback(announce, 500).start()


def _watch_opening(contents: Any, participant: Participant) -> None:
    """Jupyter Server has a hook for saving a file, and none for opening one."""
    get = contents.get

    @functools.wraps(get)
    def marking(path: str, content: bool = True, *args: Any, **options: Any) -> Any:
        if content:
            participant.mark_opened(path)
        return get(path, content, *args, **options)

    contents.get = marking
