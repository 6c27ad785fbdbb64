"""The hub's exchange with participants' servers: it tells them the news, and they answer how they are doing.

Only the hub ever asks, so a server cannot send more often or more than the hub reads.
"""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Any

from simlab.hub.jupyterhub_internals import ready_spawners
from simlab.hub.settings import Settings
from simlab.hub.workshops.handed_in import take_home_until
from simlab.hub.workshops.reports import MAX_REPORT, Report, read_reports
from simlab.hub.workshops.store import Workshop, Workshops
from simlab.hub.workshops.tasks import Tasks
from simlab.hub.workshops.tutor import notice, visible_folders

# The least time between two exchanges with one server.
PAUSE_SECONDS = 2
# For JupyterLab to save what is open, between hearing of the end and losing its server.
SAVING_SECONDS = 4
# A server that has not answered is left alone for this long.
RETRY_SECONDS = 10


@dataclass
class _Connection:
    """The state of the exchange with one server, from its start to its stop."""

    server: Any
    told: list[dict[str, Any]] = field(default_factory=list)
    reports: dict[str, Report] = field(default_factory=dict)
    answered: bool = True
    due: float = 0
    call: asyncio.Future[None] | None = None


class Classroom:
    def __init__(self, settings: Settings) -> None:
        self.tasks = Tasks()
        self._settings, self._workshops = settings, Workshops(settings.state)
        self._connections: dict[str, _Connection] = {}
        self._watched: dict[str, float] = {}
        self._lowered: dict[tuple[str, str], float] = {}

    async def exchange(self, users: Any) -> None:
        """Call the servers for which there is news, and all those of a class whose tutor is looking."""
        spawners = ready_spawners(users)
        self._connections = {
            name: connection
            if (connection := self._connections.get(name)) and connection.server is spawner.server
            else _Connection(spawner.server)
            for name, spawner in spawners.items()
        }
        news = await asyncio.to_thread(self._news) if spawners else {}
        now = time.monotonic()
        for name, spawner in spawners.items():
            connection, theirs = self._connections.get(name), news.get(name, [])
            if connection is None or (connection.call and not connection.call.done()):
                continue
            watched = any(now < self._watched.get(each["name"], 0) for each in theirs)
            if (theirs != connection.told and (connection.answered or now > connection.due)) or (
                watched and now > connection.due
            ):
                connection.call = asyncio.ensure_future(self._call(spawner, connection, theirs))

    async def announce_end(self, users: Any, workshop: Workshop) -> None:
        """Returns when the servers of a workshop that is over can be stopped."""
        if ready_spawners(users).keys() & visible_folders(self._settings, workshop.name).keys():
            await self.exchange(users)
            await asyncio.sleep(SAVING_SECONDS)

    def watch(self, workshop: str) -> None:
        self._watched[workshop] = time.monotonic() + 90

    def report(self, workshop: str, name: str) -> Report:
        connection = self._connections.get(name)
        report = (connection and connection.reports.get(workshop)) or Report()
        lowered = report.hand_at == self._lowered.get((workshop, name))
        return report.model_copy(update={"hand_at": 0}) if lowered else report

    def is_silent(self, name: str) -> bool:
        """Whether a running server failed to answer the last call."""
        return name in self._connections and not self._connections[name].answered

    def lower_hand(self, workshop: str, name: str) -> None:
        if raised := self.report(workshop, name).hand_at:
            self._lowered[workshop, name] = raised

    async def _call(self, spawner: Any, connection: _Connection, news: list[dict[str, Any]]) -> None:
        reply = await spawner.ask_server("simlab/workshop/news", news, limit=MAX_REPORT, seconds=15)
        reports = read_reports(reply) if reply else None
        connection.answered = reports is not None
        connection.due = time.monotonic() + (PAUSE_SECONDS if connection.answered else RETRY_SECONDS)
        if reports is not None:
            connection.told, connection.reports = news, reports

    def _news(self) -> dict[str, list[dict[str, Any]]]:
        """By participant: the news of each of their workshops that the hub has not closed."""
        news: dict[str, list[dict[str, Any]]] = {}
        for workshop in self._workshops.all():
            if workshop.closed:
                continue
            until = take_home_until(self._settings, workshop)
            common = {
                "name": workshop.name,
                "ends": workshop.ends,
                "over": workshop.over,
                "take_home_until": until if until > workshop.ends else None,
                "messages": [
                    {"at": at, "text": text} for at, text in self._workshops.messages(workshop.name)
                ],
                "hub": self._settings.hub.address,
            }
            closing = {
                each.name
                for each in self._workshops.participants(workshop.name)
                if each.status == "ended" or (each.guest and not workshop.over)
            }
            for name, top in visible_folders(self._settings, workshop.name).items():
                own = {
                    "closes": name in closing,
                    "whole_home": top == ".",
                    "notice": notice(workshop.name, whole_home=top == "."),
                    "lowered": self._lowered.get((workshop.name, name), 0),
                }
                news.setdefault(name, []).append(common | own)
        return news
