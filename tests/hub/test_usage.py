from datetime import date

import pytest

from simlab.hub.accounts import Accounts
from simlab.hub.usage import GIB, Sample, memory_in_use, record, totals

MONDAY, TUESDAY = date(2031, 3, 3), date(2031, 3, 4)


def test_users_and_groups_are_charged_for_the_time_they_were_members(tmp_path):
    accounts = Accounts(tmp_path)
    ana, ben = accounts.add("ana").key, accounts.add("ben").key
    monday = [Sample(ana, "ana", ["agn"], 3600, 1800, 2 * GIB), Sample(ben, "ben", ["agn"], 3600, 0, GIB)]
    record(tmp_path, MONDAY, monday)
    record(tmp_path, TUESDAY, [Sample(ana, "ana", [], 1800, 1800, 4 * GIB)])
    record(tmp_path, TUESDAY, [Sample(ana, "ana", [], 1800, 0, 2 * GIB)])

    def table(kind, since=MONDAY):
        found = totals(tmp_path, kind, since, TUESDAY)
        return [(t.name, t.server_hours, t.cpu_hours, t.gib_hours, t.peak_gib, t.removed) for t in found]

    assert table("group") == [("agn", 2, 0.5, 3, 3, False)]
    assert table("user", TUESDAY) == [("ana", 1, 0.5, 3, 4, False)]
    accounts.remove("ben")
    accounts.add("ben")
    assert table("user") == [("ana", 2, 1, 5, 4, False), ("ben", 1, 0, 1, 1, True)]


@pytest.mark.parametrize("prefix", ["total_", ""])
def test_cached_files_are_not_memory_in_use(prefix):
    stats = {"usage": 1000, "stats": {f"{prefix}active_file": 300, f"{prefix}inactive_file": 500}}
    assert memory_in_use({"memory_stats": stats}) == 200
