"""How much of the machine each user and group has used, day by day."""

import asyncio
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Literal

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
class Stats:
    """What a backend measures of one server at one moment."""

    # An ID that changes each time the server starts, which is when `cpu_seconds` begins at zero.
    container: str
    cpu_seconds: float
    memory: int
    memory_limit: int | None


@dataclass(frozen=True)
class Sample:
    """What one server used in one interval."""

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


def totals(state_dir: Path, by: Literal["user", "group"], since: date, until: date) -> list[Total]:
    with transaction(state_dir) as db:
        rows = db.execute(_TOTALS, (by, since.isoformat(), until.isoformat())).fetchall()
    return [
        Total(
            key, name, seconds / 3600, cpu / 3600, byte_seconds / GIB / 3600, peak / GIB, day, bool(removed)
        )
        for key, name, seconds, cpu, byte_seconds, peak, day, removed in rows
    ]


def stats_by_key(read_stats: Callable[[str], Stats | None], keys: Collection[str]) -> dict[str, Stats]:
    """For the servers that respond. They are asked in parallel, since each one on a lost node takes seconds."""
    with ThreadPoolExecutor(32) as pool:
        return {key: stats for key, stats in zip(keys, pool.map(read_stats, keys), strict=True) if stats}


class UsageSampler:
    """Runs in the hub. Time during which the hub itself is down is not counted."""

    def __init__(self, accounts: Accounts, read_stats: Callable[[str], Stats | None]) -> None:
        self._accounts, self._read_stats = accounts, read_stats
        self._last_time: float | None = None
        # Each server's latest reading, by key. None for one that an earlier hub started, until it responds.
        self._latest: dict[str, Stats | None] = {}

    async def sample(self, groups_by_user: Mapping[str, list[str]]) -> None:
        """Record what the servers of these users have used since the last call."""
        now = time.monotonic()
        names = {each.key: each.name for each in self._accounts.all() if each.name in groups_by_user}
        readings = await asyncio.to_thread(stats_by_key, self._read_stats, names)
        if self._last_time is None:
            self._last_time, self._latest = now, dict.fromkeys(names)
        seconds, samples = now - self._last_time, []
        for key, stats in readings.items():
            if before := self._latest.get(key, replace(stats, cpu_seconds=0)):
                counted = before.cpu_seconds if before.container == stats.container else 0
                name, cpu = names[key], max(0, stats.cpu_seconds - counted)
                samples.append(Sample(key, name, groups_by_user[name], seconds, cpu, stats.memory))
        # A server that did not respond keeps its last reading, or its processor time would be counted again.
        self._latest = {key: stats for key, stats in self._latest.items() if key in names} | readings
        self._last_time = now
        record(self._accounts.state_dir, date.today(), samples)
