import asyncio
from datetime import date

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


def test_processor_time_is_counted_once_also_when_a_server_starts_again(tmp_path):
    accounts = Accounts(tmp_path)
    accounts.add("user-a")
    readings = [
        Stats("first", 3600, GIB, None),
        Stats("first", 7200, GIB, None),
        None,
        Stats("second", 1800, GIB, None),
    ]
    sampler = UsageSampler(accounts, lambda _: readings.pop(0))
    while readings:
        asyncio.run(sampler.sample({"user-a": ["agn"], "no account": []}))
    assert [(each.name, each.cpu_hours) for each in totals(tmp_path, "user", date.min, date.max)] == [
        ("user-a", 1.5)
    ]
