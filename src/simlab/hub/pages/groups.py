"""The pages on which admins and leaders manage a group. A workshop's group is managed at its desk."""

from datetime import date, timedelta

import httpx

from simlab.errors import ArgumentError, NotFound
from simlab.hub.accounts import running_hub
from simlab.hub.accounts.roles import (
    check_may_reset,
    check_name_is_unused,
    check_nobody_else_has_the_password,
)
from simlab.hub.accounts.store import Account
from simlab.hub.names import PROJECT_PREFIX, normal_name
from simlab.hub.pages.base import Page
from simlab.hub.pages.messages import refusal
from simlab.hub.pages.meters import folder_meter
from simlab.hub.pages.people import AdminPage
from simlab.hub.policy.folders import shared_path
from simlab.hub.policy.runs import readable_runs
from simlab.hub.policy.usage import totals
from simlab.hub.rest_api import listing
from simlab.hub.settings import Settings
from simlab.hub.workshops.store import Workshops

# These accounts need no admin's approval, so their number is limited.
MAX_MADE = 200


def _members_by_group(settings: Settings, api: httpx.Client) -> dict[str, list[str]]:
    known = {name: sorted(group["users"]) for name, group in listing(api, "groups").items()}
    workshops = {workshop.name for workshop in Workshops(settings.state).all()}
    return {name: known.get(name, []) for name in sorted({*known, *settings.named_groups} - workshops)}


class GroupsPage(AdminPage):
    async def get(self) -> None:
        members = await self.with_api(lambda api: _members_by_group(self.hub_settings, api))
        leaders = {name: self.roles.leaders(name) for name in members}
        await self.show("groups.html", members=members, leaders=leaders)

    async def do_add(self) -> None:
        name = running_hub.checked_group(self.field("name"))
        await self.with_api(lambda api: check_name_is_unused(self.hub_settings, api, name))
        await self.with_api(lambda api: running_hub.join_group(api, name, []))
        self.done(f"The group {name} was created. Now add its members.", f"groups/{name}")


class GroupPage(Page):
    refused = "This page is for the group's leaders."

    def allowed(self, group: str) -> bool:
        # A tutor leads the workshop's group, but must not make accounts that outlive the workshop.
        if self.workshops.exists(group):
            return False
        return self.current_user.admin or (self.leads(group) and group in self.group_names)

    async def _members(self, group: str) -> list[str]:
        groups = await self.with_api(lambda api: _members_by_group(self.hub_settings, api))
        if group not in groups:
            raise refusal(404, "There is no such group.")
        return groups[group]

    async def _member(self, group: str) -> Account:
        name = normal_name(self.field("member"))
        if name not in await self._members(group):
            raise NotFound(f"{name!r} is not in {group}")
        return self.accounts.get(name)

    def _need_admin(self) -> None:
        if not self.current_user.admin:
            raise refusal(403, "Only an admin can change a group's leaders.")

    async def get(self, group: str) -> None:
        settings, names, today = self.hub_settings, await self._members(group), date.today()
        members = [account for account in self.accounts.all() if account.name in names]
        running = [account for account in members if self.find_user(account.name).running]
        month = totals(settings.state, "group", today - timedelta(29), today)
        await self.show(
            "group.html",
            group=group,
            members=members,
            leaders=self.roles.leaders(group),
            invitations=self.roles.invitations(group=group),
            memory=await self.memory_in_use(running),
            private_runs=[run.name for run in readable_runs(settings, [group]) if run.locks],
            folder=await folder_meter(
                "Shared folder", shared_path(settings, group), settings.group(group).shared_size
            ),
            month=next((total for total in month if total.key == group), None),
        )

    async def do_invite(self, group: str) -> None:
        """An admin adds an account at once. For a leader, its owner has to accept."""
        account = self.accounts.find(self.field("existing"))
        if account is None or account.status != "active" or account.name.startswith(PROJECT_PREFIX):
            raise NotFound(
                f"there is no active account named {normal_name(self.field('existing'))!r}: "
                "check the spelling"
            )
        if account.name in await self._members(group):
            raise ArgumentError(f"{account.name!r} is in {group} already")
        if account.origin != group:
            check_nobody_else_has_the_password(account)
        if self.current_user.admin:
            await self.with_api(lambda api: running_hub.join_group(api, group, [account.name]))
            self.roles.withdraw(group, account.name)
            self.done(
                f"{account.name} is in {group}, and gets its runs and folder when their server next starts."
            )
        else:
            self.roles.invite(group, account.name, self.current_user.name)
            self.done(
                f"{account.name} is invited, and can accept on their home page. The hub sends no email."
            )

    async def do_withdraw(self, group: str) -> None:
        invitation = self.roles.invitation(group, self.field("member"))
        self.roles.withdraw(group, invitation.name)
        self.done(f"The invitation to {invitation.name} is withdrawn.")

    async def do_add(self, group: str) -> None:
        await self._members(group)
        if sum(account.origin == group for account in self.accounts.all()) >= MAX_MADE:
            raise ArgumentError(
                f"a group can create at most {MAX_MADE} accounts: ask an admin to create more"
            )
        name, full_name = self.field("name"), self.field("full_name")
        origin = "" if self.current_user.admin else group
        account, code = await self.with_api(
            lambda api: running_hub.make_account(self.hub_settings, api, name, full_name, origin)
        )
        await self.with_api(lambda api: running_hub.join_group(api, group, [account.name]))
        self.done(f"{account.name} is in {group}, and can now sign in.", slip=(account.name, code))

    async def do_reset(self, group: str) -> None:
        name = (await self._member(group)).name

        def reset(api: httpx.Client) -> str:
            check_may_reset(self.hub_settings, api, group, name)
            return running_hub.reset_password(self.hub_settings, name)

        self.done(
            f"{name} has a new password, and is signed out everywhere.",
            slip=(name, await self.with_api(reset)),
        )

    async def do_remove(self, group: str) -> None:
        name = (await self._member(group)).name
        if name in self.roles.leaders(group):
            self._need_admin()
        await self.with_api(lambda api: running_hub.leave_group(api, group, [name]))
        self.roles.dismiss(group, name)
        self.done(f"{name} is no longer in {group}. Their account and their own files are kept.")

    async def do_appoint(self, group: str) -> None:
        self._need_admin()
        name = (await self._member(group)).name
        self.roles.appoint(group, name)
        self.done(f"{name} now leads {group}.")

    async def do_dismiss(self, group: str) -> None:
        self._need_admin()
        name = (await self._member(group)).name
        self.roles.dismiss(group, name)
        self.done(f"{name} no longer leads {group}, and is still a member.")
