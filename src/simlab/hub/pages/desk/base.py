"""What the desk's pages share."""

import asyncio
import tempfile
from collections import defaultdict
from collections.abc import Callable
from typing import IO, Any

from tornado import web
from tornado.iostream import StreamClosedError

from simlab.errors import ArgumentError, NotFound
from simlab.hub.accounts.store import Account
from simlab.hub.pages.base import Page
from simlab.hub.pages.messages import refusal
from simlab.hub.settings import Settings
from simlab.hub.workshops import tutor
from simlab.hub.workshops.classroom import Classroom
from simlab.hub.workshops.dates import parse_end
from simlab.hub.workshops.store import Workshop

_zipping: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)


class TutorsPage(Page):
    @property
    def classroom(self) -> Classroom:
        return self.settings["simlab_classroom"]()

    @property
    def may_create(self) -> bool:
        return self.current_user.admin or self.current_user.name in self.workshops.creators()

    async def show(self, template: str, **values: Any) -> None:
        await super().show(f"desk/{template}", **values)

    def chosen_end(self) -> float:
        """The page's script adds the offset of the tutor's time zone, which may not be the hub's."""
        if not self.field("ends"):
            raise ArgumentError("choose when the workshop ends")
        ends = parse_end(self.field("ends") + self.field("offset"), "the end")
        tutor.check_length(self.hub_settings, ends)
        return ends

    def uploads(self, field: str) -> list[tuple[str, bytes]]:
        return [(file["filename"], file["body"]) for file in self.request.files.get(field, [])]

    def hand_out(self, workshop: str, accounts: list[Account]) -> None:
        settings, backend = self.hub_settings, self.backend
        if accounts and self.workshops.get(workshop).notebooks:
            self.classroom.tasks.start(
                workshop,
                "People who got the latest handout",
                len(accounts),
                lambda: tutor.hand_out(settings, backend, workshop, accounts),
            )


class DeskPage(TutorsPage):
    """A page of one workshop, whose name is the first part of the path."""

    # The message is the same whether or not there is such a workshop.
    refused = "Only this workshop's tutors can open this page."

    def allowed(self, *path: str) -> bool:
        return self.leads(path[0])

    @property
    def workshop(self) -> Workshop:
        try:
            return self.workshops.get(self.path_args[0])
        except NotFound:
            raise refusal(404, "There is no workshop of that name.") from None

    async def prepare(self) -> None:
        await super().prepare()
        # `allowed` also admits the leader of an ordinary group of this name. This gives them a 404.
        workshop = self.workshop
        if self.request.method == "POST":
            action = self.field("action")[:20]
            self.log.info("%r at the desk of %r: %r", self.current_user.name, workshop.name, action)

    async def show(self, template: str, **values: Any) -> None:
        await super().show(template, workshop=self.workshop, **values)


async def send_zip(
    handler: web.RequestHandler, settings: Settings, name: str, write: Callable[[IO[bytes]], object]
) -> None:
    """`write` runs in a thread. The file may be larger than the hub's memory.

    Requests for the same file take turns, so that repeating one cannot fill the hub's disk.
    """
    async with _zipping[name]:
        with tempfile.TemporaryFile(dir=settings.paths.run) as file:
            await asyncio.to_thread(write, file)
            handler.set_header("Content-Type", "application/zip")
            handler.set_header("Content-Disposition", f'attachment; filename="{name}.zip"')
            handler.set_header("Content-Length", file.tell())
            file.seek(0)
            try:
                while block := file.read(2**20):
                    handler.write(block)
                    await handler.flush()
            except StreamClosedError:
                return
    handler.finish()
