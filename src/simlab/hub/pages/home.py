"""The home page, and the links from it into a user's server."""

import asyncio
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

from jupyterhub.handlers import BaseHandler
from jupyterhub.utils import url_path_join

from simlab.hub.accounts import running_hub
from simlab.hub.accounts.roles import Invitation
from simlab.hub.accounts.store import Account
from simlab.hub.errors import NoEngine
from simlab.hub.pages.base import Page
from simlab.hub.pages.cards import cached_card, current_card
from simlab.hub.pages.messages import refusal
from simlab.hub.pages.meters import Meter, folder_meter
from simlab.hub.policy.choices import sizes_for
from simlab.hub.policy.folders import shared_path
from simlab.hub.policy.runs import readable_runs
from simlab.hub.policy.usage import totals
from simlab.hub.singleuser.layout import EXPLORE, FROM_HUB, WELCOME
from simlab.hub.workshops import tutor
from simlab.hub.workshops.lessons import first_page
from simlab.hub.workshops.store import Workshop
from simlab.runtime.run_config import RunConfig

# As the dashboards' own limit. Signing in and starting a server put a link inside longer addresses.
LONGEST_LINK = 4000


def landing(handler: BaseHandler) -> str:
    """Where signing in leads: a workshop's guest to the first lesson, and everyone else to the home page."""
    user = handler.current_user
    if user is None:
        return ""
    account = handler.authenticator.accounts.find(user.name)
    is_guest = account and account.guest and not user.spawner.stop_notice
    return url_path_join(handler.hub.base_url, "start/lessons" if is_guest else "home")


class HomePage(Page):
    def allowed(self) -> bool:
        return True

    async def get(self) -> None:
        user, settings, groups = self.current_user, self.hub_settings, self.group_names
        if user.running and self.health.engine_answers:
            # The server may have ended since the hub last polled it.
            with suppress(NoEngine):
                await user.spawner.poll_and_notify()
        account, today = self.accounts.get(user.name), date.today()
        workshops = {workshop.name: workshop for workshop in self.workshops.all()}
        led = self.roles.led_by(user.name)
        own_groups = sorted(groups - workshops.keys())
        month = totals(settings.state, "user", today - timedelta(29), today)
        await self.show(
            "home.html",
            account=account,
            runs=await asyncio.to_thread(self._runs, groups),
            unavailable=self.health.unavailable,
            meters=await self._meters(account, own_groups),
            month=next((total for total in month if total.key == account.key), None),
            has_choices=len(sizes_for(settings, groups)) > 1 or len(settings.image_names) > 1,
            attended=[workshop for workshop in self.workshops.attended_by(user.name) if not workshop.over],
            tutored=[workshops[name] for name in led if name in workshops],
            groups=own_groups,
            led=led,
            invitations=self._invitations(workshops),
        )

    def _invitations(self, workshops: dict[str, Workshop]) -> list[tuple[Invitation, str | None]]:
        """Each invitation, with the notice of what tutors see if it is an invitation to a workshop."""
        return [
            (each, tutor.notice(each.group) if each.group in workshops else None)
            for each in self.roles.invitations(name=self.current_user.name)
            if not (each.group in workshops and workshops[each.group].over)
        ]

    def _runs(self, groups: frozenset[str]) -> list[tuple[Any, ...]]:
        settings, unavailable = self.hub_settings, self.health.unavailable
        return [
            (run, *cached_card(settings, run, is_unavailable=run.name in unavailable))
            for run in readable_runs(settings, groups)
        ]

    async def _meters(self, account: Account, groups: list[str]) -> list[Meter]:
        settings = self.hub_settings
        folders = await asyncio.gather(
            folder_meter("Your files", settings.paths.homes / account.key, settings.sandbox.home_size),
            *(
                folder_meter(f"shared/{name}", shared_path(settings, name), settings.group(name).shared_size)
                for name in groups
            ),
        )
        memory = await self.memory_in_use([account] if self.current_user.running else [])
        return [*filter(None, memory.values()), *folders]

    async def do_stop(self) -> None:
        await self.stop_server(self.current_user.name)
        self.done("Your server has stopped. Your files are kept.")

    async def do_accept(self) -> None:
        name = self.current_user.name
        group = self.roles.invitation(self.field("group"), name).group
        if self.workshops.exists(group):
            await asyncio.to_thread(tutor.admit, self.hub_settings, self.backend, group, name)
        else:
            await self.with_api(lambda api: running_hub.join_group(api, group, [name]))
            self.roles.withdraw(group, name)
        later = " Stop your server and start it again, to get its runs and its shared folder."
        self.done(f"You have joined {group}." + later * bool(self.current_user.active))

    async def do_decline(self) -> None:
        invitation = self.roles.invitation(self.field("group"), self.current_user.name)
        self.roles.withdraw(invitation.group, invitation.name)
        self.done(f"You have declined the invitation to {invitation.group}.")


class StartPage(Page):
    def allowed(self, place: str) -> bool:
        return True

    async def get(self, place: str) -> None:
        wanted = self.get_query_argument("workshop", None)
        path = {"lab": "/lab", "tutorials": WELCOME}.get(place)
        self.go_to_server(path or first_page(self.hub_settings, self.current_user.name, wanted))


class ExplorePage(Page):
    """Where every link to a view leads. The hub reads only the run's name: the user's server checks the rest."""

    def allowed(self) -> bool:
        return True

    async def get(self) -> None:
        name, query = self.get_query_argument("run", ""), self.request.query
        if len(query) > LONGEST_LINK:
            raise refusal(400, f"That link has {len(query):,} characters, and the limit is {LONGEST_LINK:,}.")
        readable = await asyncio.to_thread(readable_runs, self.hub_settings, self.group_names)
        # A path is one in the user's own sandbox, which holds nothing that they may not read.
        if name and not name.startswith(("/", "~")) and name not in (run.name for run in readable):
            raise refusal(
                403,
                f"This link shows the run “{name[:100]}”, which your account may not read, or which is not "
                "on this hub. Ask the sender which group you need to join.",
            )
        # A server that started now would lack the run until its next start.
        if name in self.health.unavailable and not self.current_user.running:
            raise refusal(
                503, f"This link shows the run “{name}”. Open the link again when its data is available."
            )
        self.go_to_server(f"{EXPLORE}?{FROM_HUB}=1&{query}")


class RunCardPage(Page):
    """One card of the home page, which asks for those that have yet to be made, and its picture."""

    # The message is the same for a run that is private and one that does not exist.
    refused = "There is no run of that name that you may read."

    def _run(self, name: str) -> RunConfig | None:
        runs = readable_runs(self.hub_settings, self.group_names)
        return next((run for run in runs if run.name == name), None)

    def allowed(self, name: str, part: str) -> bool:
        return self._run(name) is not None

    async def get(self, name: str, part: str) -> None:
        run = self._run(name)
        assert run
        unavailable = self.health.unavailable
        if part == "card":
            card = await current_card(self.hub_settings, self.backend, run, self.log)
            self.finish(
                await self.render_template(
                    "run_card.html", run=run, card=card, is_current=True, unavailable=unavailable
                )
            )
            return
        cached, _ = await asyncio.to_thread(
            cached_card, self.hub_settings, run, is_unavailable=name in unavailable
        )
        if not (cached and cached.picture):
            raise refusal(404, "This run has no picture.")
        self.set_header("Content-Type", "image/jpeg")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cache-Control", "private, no-cache")
        self.finish(cached.picture)
