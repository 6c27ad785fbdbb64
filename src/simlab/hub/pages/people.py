"""The admin's pages: the machine's load, all accounts, one account, and usage. They replace JupyterHub's."""

import asyncio
import os
import shutil
from datetime import date, timedelta
from typing import Any

import psutil

from simlab.errors import ArgumentError
from simlab.hub.accounts import running_hub
from simlab.hub.accounts.roles import check_nobody_else_has_the_password
from simlab.hub.accounts.store import Account
from simlab.hub.names import PROJECT_PREFIX
from simlab.hub.pages.base import Page
from simlab.hub.pages.messages import refusal
from simlab.hub.pages.meters import Meter, folder_meter
from simlab.hub.policy.capacity import seats
from simlab.hub.policy.usage import totals
from simlab.hub.rest_api import checked, listing, user_path

PERIODS = {"1": "Today", "7": "7 days", "30": "30 days", "365": "A year"}


class AdminPage(Page):
    refused = "This page is for the hub's admins."

    def allowed(self, *path: str) -> bool:
        return self.current_user.admin


class PeoplePage(AdminPage):
    async def get(self) -> None:
        users = await self.with_api(lambda api: listing(api, "users"))
        accounts = [account for account in self.accounts.all() if account.status != "waiting"]
        running = [account for account in accounts if users.get(account.name, {}).get("server")]
        accounts.sort(key=lambda account: (account not in running, account.status != "active"))
        await self.show(
            "people.html",
            accounts=accounts,
            users=users,
            memory=await self.memory_in_use(running),
            load=self._load(len(running)),
        )

    def _load(self, servers: int) -> list[Meter]:
        memory, disk = psutil.virtual_memory(), shutil.disk_usage(self.hub_settings.state)
        room, busy, processors = seats(self.hub_settings), os.getloadavg()[0], os.cpu_count() or 1
        return [
            Meter("Servers", servers, room, f"{servers} of {room} seats"),
            Meter("Processor load", busy, processors, f"{busy:.1f} on {processors}"),
            Meter.of_bytes("Memory", memory.total - memory.available, memory.total),
            Meter.of_bytes("Disk", disk.used, disk.used + disk.free),
        ]

    async def do_add(self) -> None:
        name, full_name = self.field("name"), self.field("full_name")
        account, code = await self.with_api(
            lambda api: running_hub.make_account(self.hub_settings, api, name, full_name)
        )
        self.done(f"{account.name} can now sign in.", slip=(account.name, code))


class PersonPage(AdminPage):
    """By the account's key, so that a page left open cannot act on a later account of the same name."""

    def _account(self, key: str) -> Account:
        for account in self.accounts.all():
            if account.key == key and account.status != "waiting":
                return account
        raise refusal(404, "There is no such account. It may have been removed.")

    def _another(self, key: str) -> Account:
        account = self._account(key)
        if account.name == self.current_user.name:
            raise ArgumentError("you cannot do that to your own account: ask another admin")
        if account.name.startswith(PROJECT_PREFIX):
            raise ArgumentError(f"{account.name!r} is a group's project server, and not a person's account")
        return account

    async def get(self, key: str) -> None:
        account, settings = self._account(key), self.hub_settings
        person: dict[str, Any] = await self.with_api(
            lambda api: checked(api.get(user_path(account.name)), 404).json()
        )
        await self.show(
            "person.html",
            account=account,
            person=person,
            led=self.roles.led_by(account.name),
            is_changeable=account.name != self.current_user.name
            and not account.name.startswith(PROJECT_PREFIX),
            is_first_admin=account.name == settings.accounts.admin,
            files=await folder_meter("Files", settings.paths.homes / key, settings.sandbox.home_size),
        )

    async def do_reset(self, key: str) -> None:
        name = self._another(key).name
        code = await asyncio.to_thread(running_hub.reset_password, self.hub_settings, name)
        self.done(f"{name} has a new password, and is signed out everywhere.", slip=(name, code))

    async def do_free(self, key: str) -> None:
        name, code = self._another(key).name, None
        # First, so that whoever made the account cannot reset it in between.
        self.accounts.make_independent(name)
        if self.hub_settings.accounts.uses_passwords:
            code = await asyncio.to_thread(running_hub.reset_password, self.hub_settings, name)
        self.done(
            f"{name} is now independent. Give any new password only to the account's owner.",
            slip=(name, code),
        )

    async def do_stop(self, key: str) -> None:
        name = self._account(key).name
        await self.stop_server(name)
        self.done(f"The server of {name} has stopped.")

    async def do_promote(self, key: str) -> None:
        account = self._another(key)
        check_nobody_else_has_the_password(account)
        await self.with_api(lambda api: running_hub.set_admin(api, account.name, True))
        self.done(f"{account.name} is now an admin.")

    async def do_demote(self, key: str) -> None:
        name = self._another(key).name
        if name == self.hub_settings.accounts.admin:
            raise ArgumentError(
                f"{name!r} is the admin named in simlab.toml: first change accounts.admin there"
            )
        await self.with_api(lambda api: running_hub.set_admin(api, name, False))
        self.done(f"{name} is no longer an admin.")

    async def do_remove(self, key: str) -> None:
        name = self._another(key).name
        await self.with_api(lambda api: running_hub.remove_user(self.hub_settings, api, name))
        home = self.hub_settings.paths.homes / key
        self.done(f"Removed {name}." + f" Their files are kept in {home}" * home.exists(), "admin")


class UsagePage(AdminPage):
    async def get(self) -> None:
        days = self.get_query_argument("days", "")
        days, today = days if days in PERIODS else "30", date.today()
        since, state = today - timedelta(int(days) - 1), self.hub_settings.state
        tables = {
            "Groups": totals(state, "group", since, today),
            "People": totals(state, "user", since, today),
        }
        await self.show("usage.html", tables=tables, days=days, periods=PERIODS)
