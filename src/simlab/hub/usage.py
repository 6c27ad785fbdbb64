"""How much of the machine each user and group has used, day by day."""

import time
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal

from simlab.hub.accounts.database import transaction
from simlab.hub.accounts.store import Accounts

SAMPLE_SECONDS = 15
GIB = 2**30

_ADD = """
INSERT INTO usage VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (day, kind, key) DO UPDATE SET
    seconds = seconds + excluded.seconds, cpu_seconds = cpu_seconds + excluded.cpu_seconds,
    byte_seconds = byte_seconds + excluded.byte_seconds, peak_bytes = max(peak_bytes, excluded.peak_bytes)
"""
_TOTALS = """
SELECT key, name, sum(seconds), sum(cpu_seconds), sum(byte_seconds), max(peak_bytes), max(day),
    kind = 'user' AND key NOT IN (SELECT key FROM accounts)
FROM usage WHERE kind = ? AND day BETWEEN ? AND ? GROUP BY key ORDER BY 3 DESC, name
"""


@dataclass(frozen=True)
class Sample:
    """One server over one stretch of time."""

    key: str
    name: str
    groups: list[str]
    seconds: float
    cpu_seconds: float
    memory: int


@dataclass(frozen=True)
class Total:
    key: str
    name: str
    server_hours: float
    cpu_hours: float
    gib_hours: float
    peak_gib: float
    last_day: str
    removed: bool


def memory_in_use(stats: dict[str, Any]) -> int:
    """From Docker's statistics. Cached data files are left out, since the kernel gives that memory back."""
    memory = stats.get("memory_stats", {})
    detail = memory.get("stats", {})
    cgroup_v1 = detail.get("total_active_file", 0) + detail.get("total_inactive_file", 0)
    cgroup_v2 = detail.get("active_file", 0) + detail.get("inactive_file", 0)
    return max(0, memory.get("usage", 0) - (cgroup_v1 or cgroup_v2))


def record(state_dir: Path, day: date, samples: list[Sample]) -> None:
    """Samples of one moment. A group is charged for those who were its members at the time."""
    charged: dict[tuple[str, str, str], list[Sample]] = {}
    for sample in samples:
        for payer in [("user", sample.key, sample.name), *(("group", name, name) for name in sample.groups)]:
            charged.setdefault(payer, []).append(sample)
    with transaction(state_dir) as db:
        for payer, own in charged.items():
            amounts = [
                (each.seconds, each.cpu_seconds, each.memory * each.seconds, each.memory) for each in own
            ]
            db.execute(_ADD, (day.isoformat(), *payer, *map(sum, zip(*amounts, strict=True))))


def totals(state_dir: Path, kind: Literal["user", "group"], since: date, until: date) -> list[Total]:
    with transaction(state_dir) as db:
        rows = db.execute(_TOTALS, (kind, since.isoformat(), until.isoformat())).fetchall()
    return [
        Total(
            key, name, seconds / 3600, cpu / 3600, byte_seconds / GIB / 3600, peak / GIB, day, bool(removed)
        )
        for key, name, seconds, cpu, byte_seconds, peak, day, removed in rows
    ]


class Meter:
    """Runs in the hub. Time during which the hub itself is down is not counted."""

    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts
        self._last: float | None = None
        self._cpu_so_far: dict[str, float] = {}

    async def sample(self, users: list[Any]) -> None:
        from docker.errors import APIError

        now = time.monotonic()
        keys = {account.name: account.key for account in self._accounts.all()}
        samples, cpu_so_far = [], {}
        for user in users:
            spawner = user.spawners.get("")
            container = getattr(spawner, "object_id", None)
            if not (container and spawner.active and user.name in keys):
                continue
            groups = [group.name for group in user.groups]
            try:
                stats = await spawner.docker("stats", container, stream=False, one_shot=True)
            except APIError:  # It stopped just now.
                continue
            cpu_so_far[container] = stats["cpu_stats"]["cpu_usage"]["total_usage"] / 1e9
            cpu = max(0, cpu_so_far[container] - self._cpu_so_far.get(container, 0))
            if self._last is not None:
                samples.append(
                    Sample(keys[user.name], user.name, groups, now - self._last, cpu, memory_in_use(stats))
                )
        self._last, self._cpu_so_far = now, cpu_so_far
        record(self._accounts.state_dir, date.today(), samples)
