"""What a tutor does to a workshop as a whole."""

import dataclasses
import json
import tarfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TypeVar

import httpx
from docker.errors import APIError

from simlab.errors import ArgumentError, SimlabError
from simlab.hub import capacity
from simlab.hub.accounts import Account, Accounts, running_hub
from simlab.hub.accounts.passwords import new_code
from simlab.hub.engine import engine
from simlab.hub.errors import HubError
from simlab.hub.settings import Settings
from simlab.hub.usage import memory_in_use
from simlab.hub.workshops.roster import Person
from simlab.hub.workshops.sheet import write_sheets
from simlab.hub.workshops.store import Slip, Workshop, Workshops

T = TypeVar("T")


@dataclass(frozen=True)
class Seat:
    account: Account
    server: str  # running, starting, stopping or stopped
    signed_in: datetime | None
    last_active: datetime | None
    memory: int | None
    memory_limit: int | None


def check_name_is_free(settings: Settings, api: httpx.Client, name: str) -> None:
    if any(workshop.name == name for workshop in Workshops(settings.state).all()):
        raise ArgumentError(f"there is already a workshop {name}: change it with `simlab workshop update`")
    if running_hub.listing(api, "groups").get(name, {}).get("users"):
        raise ArgumentError(
            f"{name} is already a group, whose access participants would get: pick another name"
        )


def enrol(
    settings: Settings, api: httpx.Client, workshop: Workshop, people: list[Person], sheets_folder: Path
) -> tuple[list[Slip], tuple[Path, ...]]:
    """Save the workshop with those of these people who are new. Gives their slips and their sheets."""
    workshops = Workshops(settings.state)
    slips = workshops.plan(workshop.name, people, codes=settings.accounts.oauth is None)
    # The sheets come first: an account whose code nobody has is of no use.
    sheets = write_sheets(sheets_folder, workshop, [*slips.values()], settings.hub.address) if slips else ()
    try:
        workshops.save(workshop, slips)
    except BaseException:
        for sheet in sheets:
            sheet.unlink()
        raise
    if not workshop.over:
        running_hub.join_group(
            api, workshop.name, [each.name for each in workshops.participants(workshop.name)]
        )
    return [*slips.values()], sheets


def warnings(settings: Settings, slips: list[Slip], participants: int) -> Iterator[str]:
    """What would otherwise come to light in front of the class."""
    if not settings.accounts.oauth and (known := [slip.name for slip in slips if not slip.code]):
        yield f"these already had an account, and keep their password: {', '.join(known)}."
    if not settings.hub.exposed:
        yield f"{settings.hub.address} works on this machine only. Set hub.url and hub.listen for a class."
    if participants > (room := capacity.seats(settings)):
        yield f"the hub has {room} seats for {participants} people. Raise hub.seats, or offer a smaller size."


def renew_codes(settings: Settings, workshop: Workshop, sheets_folder: Path) -> tuple[Path, Path]:
    accounts = Accounts(settings.state)
    slips = [
        # Only a guest's note is an email address. Anyone else's is what they wrote to the admin.
        Slip(each.name, each.full_name, each.note, new_code() if each.uses_code else None)
        if each.guest
        else Slip(each.name, each.full_name, "", None)
        for each in Workshops(settings.state).participants(workshop.name)
    ]
    sheets = write_sheets(sheets_folder, workshop, slips, settings.hub.address)
    for slip in slips:
        if slip.code:
            accounts.set_password(slip.name, slip.code, is_code=True)
    return sheets


def seats(settings: Settings, api: httpx.Client, workshop: Workshop) -> list[Seat]:
    users, docker, found = running_hub.listing(api, "users"), engine(), []
    sign_ins = Accounts(settings.state).last_sign_ins()
    for account in Workshops(settings.state).participants(workshop.name):
        user = users.get(account.name, {})
        state = {"spawn": "starting", "stop": "stopping"}.get(user.get("pending") or "")
        state = state or ("running" if user.get("server") else "stopped")
        try:
            container = f"{settings.paths.deployment}-{account.key}"
            stats = docker.stats(container, stream=False, one_shot=True) if state == "running" else {}
        except APIError:  # It stopped just now.
            stats = {}
        came = datetime.fromtimestamp(sign_ins[account.name]) if account.name in sign_ins else None
        active = datetime.fromisoformat(user["last_activity"]) if came and user.get("last_activity") else None
        limit = stats.get("memory_stats", {}).get("limit")
        found.append(Seat(account, state, came, active, memory_in_use(stats) if limit else None, limit))
    return found


def start_server(api: httpx.Client, account: Account, options: dict[str, str]) -> None:
    path = running_hub.user_path(account.name)
    user = running_hub.checked(api.get(path)).json()
    if not (user["server"] or user["pending"]):
        running_hub.checked(api.post(f"{path}/server", json=options))
    with api.stream("GET", f"{path}/server/progress") as events:
        for line in events.iter_lines():
            event = json.loads(line[5:]) if line.startswith("data:") else {}
            if event.get("ready"):
                return
            if event.get("failed"):
                raise HubError(event["message"])
    raise HubError("the server was stopped while it started")


def end(settings: Settings, workshop: Workshop) -> None:
    workshops = Workshops(settings.state)
    workshops.save(dataclasses.replace(workshop, ends=min(workshop.ends, time.time()), closed=False), {})
    leaving = [account.name for account in workshops.participants(workshop.name) if account.status == "ended"]
    running_hub.sign_out(settings, leaving)


def for_each(
    accounts: list[Account], work: Callable[[Account], T], at_once: int = 4
) -> Iterator[tuple[Account, T | SimlabError]]:
    """One person's broken home or server does not hold up the rest: their outcome is the error."""

    def attempt(account: Account) -> T | SimlabError:
        try:
            return work(account)
        except SimlabError as error:
            return error
        except (OSError, OverflowError, tarfile.TarError) as error:
            return HubError(str(error))

    with ThreadPoolExecutor(at_once) as pool:
        yield from zip(accounts, pool.map(attempt, accounts), strict=True)
