"""The live view of a class: a table of all participants, and each participant's notebook."""

import asyncio
import time
from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar

from simlab.errors import SimlabError
from simlab.hub.pages.desk.base import DeskPage, send_zip
from simlab.hub.pages.messages import refusal, sentence
from simlab.hub.workshops import extras, servers, tutor
from simlab.hub.workshops.handed_in import zip_class
from simlab.hub.workshops.reports import Report, view_notebook
from simlab.hub.workshops.store import MAX_MESSAGE

# Asking the engine for everyone's memory is slow, so the table does it less often than it is drawn.
SEATS_SECONDS = 5


@dataclass(frozen=True)
class Row:
    seat: servers.Seat
    report: Report
    silent: bool

    @property
    def stuck(self) -> bool:
        return bool(self.report.hand_at or self.report.killed or self.report.failed_at)

    def rank(self) -> tuple[Any, ...]:
        """Raised hands, then kills, then errors, and in each the one who has waited longest."""
        report, account = self.report, self.seat.account
        return (
            not report.hand_at,
            report.hand_at,
            not report.killed,
            not report.failed_at,
            report.failed_at,
            self.seat.server != "running",
            (account.full_name or account.name).casefold(),
        )


class _TablePage(DeskPage):
    _seats: ClassVar[dict[str, tuple[float, list[servers.Seat]]]] = {}

    async def show_class(self, template: str, *, fresh: bool, **values: Any) -> None:
        settings, workshop, classroom = self.hub_settings, self.workshop, self.classroom
        classroom.watch(workshop.name)
        read, seats = self._seats.get(workshop.name, (0, []))
        if fresh or time.time() > read + SEATS_SECONDS:
            seats = await self.with_api(lambda api: servers.seats(settings, self.backend, api, workshop))
            self._seats[workshop.name] = time.time(), seats
        rows = [
            Row(
                seat,
                classroom.report(workshop.name, seat.account.name),
                classroom.is_silent(seat.account.name),
            )
            for seat in seats
        ]
        tasks = classroom.tasks.of(workshop.name)
        await self.show(template, rows=sorted(rows, key=Row.rank), tasks=tasks, ago=_ago, **values)


class ClassPage(_TablePage):
    async def get(self, name: str) -> None:
        messages = self.workshops.messages(name)
        await self.show_class("class.html", fresh=True, messages=messages, max_message=MAX_MESSAGE)

    async def do_message(self, name: str) -> None:
        tutor.require_open(self.workshop)
        self.workshops.add_message(name, self.field("text"))
        self.done("The message was sent. Participants who are offline will see it when they open JupyterLab.")

    async def do_lower(self, name: str) -> None:
        self.classroom.lower_hand(name, self.field("who"))
        self.redirect(self.request.path, status=303)

    async def do_warm(self, name: str) -> None:
        tutor.require_open(self.workshop)
        settings, everyone = self.hub_settings, self.workshops.participants(name)
        options = extras.given_to(settings, [name]).start_options
        self.classroom.tasks.start(
            name, "Servers started", len(everyone), lambda: tutor.warm(settings, everyone, options)
        )
        idle = settings.hub.idle_minutes
        self.done(
            "Starting everyone's server."
            + (f" An unused server stops after {idle:g} minutes." if idle else "")
        )

    async def do_collect(self, name: str) -> None:
        settings, backend, workshop = self.hub_settings, self.backend, self.workshop
        await send_zip(
            self,
            settings,
            f"{workshop.name}-work-{date.today()}",
            lambda file: zip_class(settings, backend, workshop, file),
        )


class TablePage(_TablePage):
    """The part of the class's page that its script fetches again and again."""

    async def get(self, name: str) -> None:
        await self.show_class("table.html", fresh=False)

    async def show(self, template: str, **values: Any) -> None:
        # The outcome of an action in another tab is not for this reply, which would not show it.
        self.finish(await self.render_template(f"desk/{template}", workshop=self.workshop, **values))


class NotebookPage(DeskPage):
    async def get(self, name: str) -> None:
        who, path = self.get_argument("who", ""), self.get_argument("path", "")
        top = tutor.visible_folders(self.hub_settings, name).get(who)
        if top is None:
            raise refusal(404, f"That person does not take part in {name}.")
        account = self.accounts.get(who)
        try:
            view = await asyncio.to_thread(view_notebook, self.hub_settings, self.backend, account, top, path)
        except SimlabError as error:
            raise refusal(502, sentence(error)) from None
        await self.show("notebook.html", account=account, view=view, wanted=path, ago=_ago)


def _ago(moment: float) -> str:
    minutes = int(max(0, time.time() - moment) // 60)
    if minutes < 120:
        return f"{minutes} min ago" if minutes else "just now"
    return f"{minutes // 60} hours ago" if minutes < 2880 else f"{minutes // 1440} days ago"
