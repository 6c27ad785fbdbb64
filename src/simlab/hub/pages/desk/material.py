"""A workshop's lessons, what else its class is given, and its end."""

import asyncio
import dataclasses

from simlab.errors import ArgumentError
from simlab.hub.pages.desk.base import DeskPage
from simlab.hub.workshops import extras, lessons, tutor
from simlab.hub.workshops.handed_in import take_home_until
from simlab.runtime.sizes import size_text


class LessonsPage(DeskPage):
    async def get(self, name: str) -> None:
        await self.show(
            "lessons.html",
            names=lessons.lesson_names(self.hub_settings, self.workshop),
            first=lessons.first_notebook(self.hub_settings, self.workshop),
            max_upload=lessons.MAX_UPLOAD,
        )

    async def do_upload(self, name: str) -> None:
        if not (uploads := self.uploads("files")):
            raise ArgumentError("choose the notebooks, or a .zip of their folder")
        changed = await asyncio.to_thread(lessons.upload, self.hub_settings, self.backend, name, uploads)
        self.hand_out(name, self.workshops.participants(name))
        listed = ", ".join(changed[:5]) + (f" and {len(changed) - 5} more" if changed[5:] else "")
        said = (
            f"Handing out {listed}."
            if changed
            else "Nothing in the upload differs from the lessons. Did you save first?"
        )
        self.done(said, f"workshops/{name}" if changed else None)

    async def do_again(self, name: str) -> None:
        self.hand_out(name, self.workshops.participants(name))
        self.done("Handing out the lessons to everyone who is missing any.", f"workshops/{name}")

    async def do_withdraw(self, name: str) -> None:
        await asyncio.to_thread(lessons.withdraw, self.hub_settings, name, self.field("file"))
        self.done("The file is no longer handed out. Participants who already have it keep their copy.")


class SettingsPage(DeskPage):
    async def get(self, name: str) -> None:
        settings = self.hub_settings
        sizes = {
            name: f"{size_text(settings.sizes[name].memory, binary=True)}, {settings.sizes[name].cpus:g} CPU"
            for name in extras.sizes_on_offer(settings)
        }
        await self.show(
            "settings.html",
            limits=settings.workshops,
            sizes=sizes,
            images=self.backend.images(),
            given=extras.given_to(settings, [name]),
            tutors=self.roles.leaders(name),
            take_home_until=take_home_until(settings, self.workshop),
            notices=[tutor.notice(name, whole_home=whole) for whole in (True, False)],
        )

    async def do_give(self, name: str) -> None:
        tutor.require_open(self.workshop)
        runs = tuple(self.get_body_arguments("run"))
        size, image = self.field("size") or None, self.field("image") or None
        chosen = extras.Extras(runs, bool(self.field("internet")), size, image)
        extras.give(self.hub_settings, name, chosen)
        self.done(
            "Saved. Each server gets the new settings when it next starts. "
            "A running server stops if it has lost access to a run or to the internet."
        )

    async def do_extend(self, name: str) -> None:
        settings = self.hub_settings
        moved = dataclasses.replace(self.workshop, ends=self.chosen_end(), closed=False)
        await self.with_api(lambda api: tutor.enrol(settings, api, moved, tutor.Plan({})))
        self.done("The end date was changed.")

    async def do_end(self, name: str) -> None:
        await asyncio.to_thread(tutor.end, self.hub_settings, self.workshop)
        self.done("The workshop has ended. Everyone's files are kept.", f"workshops/{name}")
