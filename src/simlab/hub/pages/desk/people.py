"""Who takes part in a workshop, and their codes."""

import asyncio

from simlab.errors import ArgumentError
from simlab.hub.names import checked_name, one_line
from simlab.hub.pages.desk.base import DeskPage
from simlab.hub.pages.desk.enrolment import EnrollingPage
from simlab.hub.pages.desk.slips import KEPT_SECONDS, keep_slips, kept_slips
from simlab.hub.workshops import tutor
from simlab.hub.workshops.roster import Person


class ParticipantsPage(DeskPage, EnrollingPage):
    async def get(self, name: str) -> None:
        await self.show(
            "people.html",
            participants=self.workshops.participants(name),
            own=self.workshops.own_accounts(name),
            invitations=self.roles.invitations(group=name),
            removed=self.workshops.removed(name).values(),
            batches=kept_slips(self.current_user.name, name),
            kept_seconds=KEPT_SECONDS,
        )

    async def do_read(self, name: str) -> None:
        tutor.require_open(self.workshop)
        await self.preview(self.workshop, is_new=False)

    async def do_enrol(self, name: str) -> None:
        tutor.require_open(self.workshop)
        await self.enrol(self.workshop, await self.agreed_people())

    async def do_add(self, name: str) -> None:
        tutor.require_open(self.workshop)
        full_name, email, username = (
            one_line(self.field(key))[:200] for key in ("full_name", "email", "username")
        )
        if not (full_name or email or username):
            raise ArgumentError("give the latecomer's name")
        await self.enrol(self.workshop, [Person(full_name, email, username and checked_name(username))])

    async def do_code(self, name: str) -> None:
        settings, workshop, who = self.hub_settings, self.workshop, self.field("who")
        slip = await self.with_api(lambda api: tutor.replace_code(settings, api, workshop, who))
        keep_slips(self.current_user.name, name, [slip])
        self.done(f"{slip.name} has a new code, and is signed out everywhere.", slip=(slip.name, slip.code))

    async def do_codes(self, name: str) -> None:
        settings, workshop = self.hub_settings, self.workshop
        slips = await self.with_api(lambda api: tutor.new_slips(settings, workshop, api))
        await asyncio.to_thread(tutor.set_codes, settings, slips)
        keep_slips(self.current_user.name, name, slips)
        self.done(
            f"{sum(bool(slip.code) for slip in slips)} of {len(slips)} participants have new codes. "
            "Their old codes no longer work."
        )

    async def do_remove(self, name: str) -> None:
        settings, workshop, who = self.hub_settings, self.workshop, self.field("who")
        await self.with_api(lambda api: tutor.remove(settings, api, workshop, who))
        self.done(
            f"Removed {who}. Their files stay on the hub, and a later roster will not enrol them again."
        )

    async def do_readmit(self, name: str) -> None:
        tutor.require_open(self.workshop)
        await self.bring_back(self.workshop, self.field("who"))

    async def do_uninvite(self, name: str) -> None:
        self.roles.withdraw(name, self.field("who"))
        self.done("The invitation is withdrawn.")
