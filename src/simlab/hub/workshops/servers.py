"""The servers of a workshop's participants: their state, and starting them before the class."""

import json
from dataclasses import dataclass
from datetime import datetime

import httpx

from simlab.hub.accounts.store import Account, Accounts
from simlab.hub.backend import Backend
from simlab.hub.errors import HubError
from simlab.hub.policy.usage import stats_by_key
from simlab.hub.rest_api import checked, listing, user_path
from simlab.hub.settings import Settings
from simlab.hub.workshops.store import Workshop, Workshops


@dataclass(frozen=True)
class Seat:
    account: Account
    server: str  # running, starting, stopping or stopped
    signed_in: datetime | None
    last_active: datetime | None
    memory: int | None
    memory_limit: int | None


def seats(settings: Settings, backend: Backend, api: httpx.Client, workshop: Workshop) -> list[Seat]:
    users, found = listing(api, "users"), []
    sign_ins = Accounts(settings.state).last_sign_ins()
    participants = Workshops(settings.state).participants(workshop.name)
    running = [account.key for account in participants if users.get(account.name, {}).get("server")]
    readings = stats_by_key(backend.stats, running)
    for account in participants:
        user, stats = users.get(account.name, {}), readings.get(account.key)
        state = {"spawn": "starting", "stop": "stopping"}.get(user.get("pending") or "")
        state = state or ("running" if user.get("server") else "stopped")
        signed_in = datetime.fromtimestamp(sign_ins[account.name]) if account.name in sign_ins else None
        active = (
            datetime.fromisoformat(user["last_activity"]) if signed_in and user.get("last_activity") else None
        )
        memory, limit = (stats.memory, stats.memory_limit) if stats and stats.memory_limit else (None, None)
        found.append(Seat(account, state, signed_in, active, memory, limit))
    return found


def start_server(api: httpx.Client, account: Account, options: dict[str, str]) -> None:
    path = user_path(account.name)
    user = checked(api.get(path)).json()
    if not (user["server"] or user["pending"]):
        checked(api.post(f"{path}/server", json=options | {"ahead": True}))
    with api.stream("GET", f"{path}/server/progress") as events:
        for line in events.iter_lines():
            event = json.loads(line[5:]) if line.startswith("data:") else {}
            if event.get("ready"):
                return
            if event.get("failed"):
                raise HubError(event["message"])
    raise HubError("the server was stopped while it started")
