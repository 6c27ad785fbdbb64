import asyncio
import threading
from datetime import date

import pytest

from simlab.hub.accounts.store import Accounts
from simlab.hub.policy.usage import GIB, Sample, Stats, UsageSampler, record, totals

MONDAY, TUESDAY = date(2031, 3, 3), date(2031, 3, 4)


def test_users_and_groups_are_charged_for_the_time_they_were_members(tmp_path):
    accounts = Accounts(tmp_path)
    ana, ben = accounts.add("ana").key, accounts.add("ben").key
    monday = [Sample(ana, "ana", ["agn"], 3600, 1800, 2 * GIB), Sample(ben, "ben", ["agn"], 3600, 0, GIB)]
    record(tmp_path, MONDAY, monday)
    record(tmp_path, TUESDAY, [Sample(ana, "ana", [], 1800, 1800, 4 * GIB)])
    record(tmp_path, TUESDAY, [Sample(ana, "ana", [], 1800, 0, 2 * GIB)])

    def table(by, since=MONDAY):
        found = totals(tmp_path, by, since, TUESDAY)
        return [(t.name, t.server_hours, t.cpu_hours, t.gib_hours, t.peak_gib, t.removed) for t in found]

    assert table("group") == [("agn", 2, 0.5, 3, 3, False)]
    assert table("user", TUESDAY) == [("ana", 1, 0.5, 3, 4, False)]
    accounts.remove("ben")
    accounts.add("ben")
    assert table("user") == [("ana", 2, 1, 5, 4, False), ("ben", 1, 0, 1, 1, True)]


def reading(hours, container="first"):
    return Stats(container, 3600 * hours, GIB, None)


@pytest.mark.parametrize(
    ("readings", "hours"),
    [
        ([reading(1), reading(2), None, reading(0.5, "second")], 1.5),
        ([reading(1), reading(2), None, reading(2.5)], 1.5),
        ([None, reading(7), reading(8)], 1),
    ],
    ids=["starts again", "misses a sample", "misses the first sample of a new hub"],
)
def test_processor_time_is_counted_once(tmp_path, readings, hours):
    accounts, answers = Accounts(tmp_path), iter(readings)
    accounts.add("user-a")
    sampler = UsageSampler(accounts, lambda _: next(answers))
    for _ in readings:
        asyncio.run(sampler.sample({"user-a": ["agn"], "no account": []}))
    [total] = totals(tmp_path, "user", date.min, date.max)
    assert (total.name, total.cpu_hours) == ("user-a", hours)


def test_servers_that_do_not_respond_are_waited_for_together(tmp_path):
    accounts, names = Accounts(tmp_path), [f"user-{number}" for number in range(20)]
    for name in names:
        accounts.add(name)
    everyone_is_asked = threading.Barrier(len(names), timeout=60)

    def read_stats(key):
        everyone_is_asked.wait()
        return reading(1) if key.startswith("user-7-") else None

    sampler = UsageSampler(accounts, read_stats)
    for _ in range(2):
        asyncio.run(sampler.sample({name: [] for name in names}))
    assert [total.name for total in totals(tmp_path, "user", date.min, date.max)] == ["user-7"]
