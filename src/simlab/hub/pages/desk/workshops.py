"""The list of a tutor's workshops, and the admin's page that names tutors."""

from simlab.hub.pages.desk.base import TutorsPage
from simlab.hub.workshops import tutor


class WorkshopsPage(TutorsPage):
    refused = "This page is for tutors. The hub's admin can make you one."

    def allowed(self, *path: str) -> bool:
        return self.current_user.admin or self.workshops.is_tutor(self.current_user.name)

    async def get(self) -> None:
        mine = [each for each in self.workshops.all() if self.leads(each.name)]
        mine.sort(key=lambda each: (each.over, -each.ends if each.over else each.ends))
        rows = [
            (each, len(self.workshops.participants(each.name)), self.roles.leaders(each.name))
            for each in mine
        ]
        await self.show("workshops.html", rows=rows, may_create=self.may_create)


class TutorListPage(TutorsPage):
    refused = "Only an admin can add or remove tutors."

    def allowed(self, *path: str) -> bool:
        return self.current_user.admin

    async def get(self) -> None:
        tutors = {each.name: self.roles.leaders(each.name) for each in self.workshops.all()}
        await self.show("tutors.html", creators=self.workshops.creators(), tutors=tutors)

    async def do_appoint(self) -> None:
        await self._change(appoint=True)

    async def do_dismiss(self) -> None:
        await self._change(appoint=False)

    async def _change(self, *, appoint: bool) -> None:
        settings, who = self.hub_settings, self.accounts.get(self.field("who")).name
        if self.field("of"):
            workshop, change = (
                self.workshops.get(self.field("of")),
                tutor.appoint if appoint else tutor.dismiss,
            )
            await self.with_api(lambda api: change(settings, api, workshop, who))
            said = f"{who} is {'now' if appoint else 'no longer'} a tutor of {workshop.name}."
        else:
            self.workshops.allow_to_create(who, appoint)
            said = f"{who} may {'now' if appoint else 'no longer'} create workshops."
        self.done(said)
