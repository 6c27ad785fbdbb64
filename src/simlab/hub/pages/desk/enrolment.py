"""From an uploaded roster to accounts, by way of a page that shows how it was read."""

import asyncio
import base64
import binascii
import re
from typing import Any

from simlab.errors import ArgumentError
from simlab.hub.accounts.running_hub import checked_group
from simlab.hub.names import one_line
from simlab.hub.pages.desk.base import TutorsPage
from simlab.hub.pages.desk.slips import keep_slips
from simlab.hub.pages.messages import sentence
from simlab.hub.workshops import tutor
from simlab.hub.workshops.roster import MAX_PEOPLE, Person, Roster, as_text, read_roster
from simlab.hub.workshops.store import Workshop
from simlab.hub.workshops.table import CODE_PAGES, UnknownEncoding

# Two tutors must not both find a name free, for a workshop or for an account.
_enrolling = asyncio.Lock()


class EnrollingPage(TutorsPage):
    """The roster travels with the form, as text, so nothing of it is stored until the tutor agrees."""

    async def preview(self, workshop: Workshop, *, is_new: bool) -> None:
        text, source = await self._roster_text()
        fields = {name: self.field(name) for name in ("name", "ends", "offset", "seats")}
        fields |= {"text": base64.b64encode(text).decode(), "source": source}
        shown: dict[str, Any] = {
            "fields": fields,
            "is_new": is_new,
            "readings": _readings(text),
            "planned_workshop": workshop,
        }
        try:
            roster = await self._roster(text, source)
        except UnknownEncoding:
            return await self.show("preview.html", **shown, roster=None)
        planned = tutor.plan(self.hub_settings, workshop.name, roster.people, by_tutor=True)
        total = len(self.workshops.participants(workshop.name)) + len(planned.slips)
        warnings = [sentence(each) for each in tutor.warnings(self.hub_settings, total)]
        await self.show(
            "preview.html",
            **shown,
            roster=roster,
            planned=planned,
            warnings=warnings,
            encoding=self.field("encoding"),
        )

    async def agreed_people(self) -> list[Person]:
        return (await self._roster(*await self._roster_text())).people

    async def enrol(self, workshop: Workshop, people: list[Person], *, is_new: bool = False) -> None:
        settings, me = self.hub_settings, self.current_user.name
        async with _enrolling:
            if is_new:
                await self.check_name(workshop.name)
            planned = await asyncio.to_thread(tutor.plan, settings, workshop.name, people, by_tutor=True)
            if planned.left_out and not planned.slips:
                raise ArgumentError(
                    f"{planned.left_out[0]!r} was removed from this workshop: press Bring back beside that name. "
                    "For a second person of the same name, give an email address too"
                )
            if not planned.slips:
                raise ArgumentError(
                    "everyone listed is already enrolled. For a second person of the same name, give an "
                    "email address too"
                )
            await self.with_api(lambda api: tutor.enrol(settings, api, workshop, planned, invited_by=me))
        if is_new:
            await self.with_api(lambda api: tutor.appoint(settings, api, workshop, me))
        made = [slip for key, slip in planned.slips.items() if key not in planned.invited]
        keep_slips(me, workshop.name, made)
        self.hand_out(workshop.name, [self.accounts.get(slip.name) for slip in made])
        counts = {"Enrolled": len(made), "Invited": len(planned.invited)}
        said = [
            f"{what} {count} {'person' if count == 1 else 'people'}."
            for what, count in counts.items()
            if count
        ]
        # A latecomer is waiting, and a classroom seldom has a printer.
        slip = (made[0].name, made[0].code) if len(made) == 1 else None
        self.done(" ".join(said), f"workshops/{workshop.name}/people", slip=slip)

    async def bring_back(self, workshop: Workshop, name: str) -> None:
        settings, me = self.hub_settings, self.current_user.name
        async with _enrolling:
            planned = tutor.plan_return(settings, workshop.name, name)
            await self.with_api(lambda api: tutor.enrol(settings, api, workshop, planned, invited_by=me))
        if planned.invited:
            return self.done(f"Invited {name} again.")
        self.hand_out(workshop.name, [self.accounts.get(name)])
        self.done(f"{name} is enrolled again, and can sign in as before.")

    async def check_name(self, name: str) -> None:
        await self.with_api(lambda api: tutor.check_name_is_free(self.hub_settings, api, name, by_tutor=True))

    async def _roster_text(self) -> tuple[bytes, str]:
        for name, content in self.uploads("roster"):
            source = f"the file {one_line(name)[:100]}"
            return await asyncio.to_thread(as_text, self.backend, content, source)
        try:
            return base64.b64decode(self.field("text")), self.field("source")
        except (binascii.Error, ValueError):
            raise ArgumentError("the roster did not arrive completely: upload it again") from None

    async def _roster(self, text: bytes, source: str) -> Roster:
        seats, encoding = self.field("seats") or "0", self.field("encoding")
        if not (re.fullmatch("[0-9]{1,4}", seats) and int(seats) <= MAX_PEOPLE):
            raise ArgumentError(f"give the seats as a number up to {MAX_PEOPLE}")
        if not (source or int(seats)):
            raise ArgumentError("choose a roster file, or enter a number of seats")
        read = Roster([], {}, [])
        if source:
            read = await asyncio.to_thread(
                read_roster, text, source, encoding if encoding in CODE_PAGES else None
            )
        return Roster(read.people + [Person()] * int(seats), read.columns, read.notes)


class NewWorkshopPage(EnrollingPage):
    refused = "Your account may not create workshops. The hub's admin can allow it."

    def allowed(self, *path: str) -> bool:
        return self.may_create

    async def get(self) -> None:
        await self.show("new.html", limits=self.hub_settings.workshops)

    async def do_read(self) -> None:
        workshop = self._described()
        await self.check_name(workshop.name)
        await self.preview(workshop, is_new=True)

    async def do_enrol(self) -> None:
        await self.enrol(self._described(), await self.agreed_people(), is_new=True)

    def _described(self) -> Workshop:
        name = checked_group("-".join(self.field("name").split()), "workshop")
        return Workshop(name, self.chosen_end(), None, closed=False)


def _readings(text: bytes) -> list[tuple[str, str, str]]:
    """For a file in an old code page: each one's name and title, and a few words as it would spell them."""
    if b"\0" in text or "\ufffd" not in text.decode(errors="replace"):
        return []
    words = [word for word in re.findall(rb"[A-Za-z\x80-\xff]+", text) if not word.isascii()]
    sample = b", ".join([*dict.fromkeys(words)][:5])[:100]
    distinct: dict[str, tuple[str, str, str]] = {}
    for name, title in CODE_PAGES.items():
        reading = name, title, one_line(sample.decode(name, errors="replace"))
        distinct.setdefault(text.decode(name, errors="replace"), reading)
    return [*distinct.values()]
