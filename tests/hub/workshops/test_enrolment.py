import csv
import time
from datetime import datetime

import pytest

from simlab.errors import ArgumentError
from simlab.hub.accounts.store import Accounts
from simlab.hub.settings import Settings
from simlab.hub.workshops.dates import parse_end
from simlab.hub.workshops.roster import Person
from simlab.hub.workshops.sheet import write_sheets
from simlab.hub.workshops.store import Slip, Workshop, Workshops
from simlab.hub.workshops.tutor import renew_codes


def enrol(state, people, name="school", hours=1, codes=True):
    workshops = Workshops(state)
    slips = workshops.plan(name, people, codes=codes)
    workshops.save(Workshop(name, time.time() + 3600 * hours, None, False), slips)
    return list(slips.values())


def test_names_are_easy_to_type_and_never_collide(tmp_path):
    accounts = Accounts(tmp_path)
    accounts.add("admin")
    names = ["José Groß", "Jose Gross", "Jose Gross", "Admin", "=O'Neil", "李雷", ""]
    slips = enrol(tmp_path, [*map(Person, names), Person(email="V.Rubin@example.org")])
    expected = "jose.gross jose.gross2 jose.gross3 admin2 oneil school-01 school-02 v.rubin"
    assert " ".join(slip.name for slip in slips) == expected
    assert all(accounts.has_password(slip.name, slip.code) for slip in slips)
    assert not accounts.has_password(slips[0].name, slips[1].code)


def test_a_longer_roster_adds_only_the_latecomers(tmp_path):
    first = [Person("Wei Li"), Person("Vera", "v@example.org"), Person()]
    enrol(tmp_path, first)
    later = [Person("Wei Li"), Person("Wei Li"), Person("Vera Rubin", "V@example.org"), Person(), Person()]
    assert [slip.name for slip in enrol(tmp_path, later)] == ["wei.li2", "school-02"]


def test_the_end_closes_only_accounts_that_have_no_other_reason_to_exist(tmp_path):
    accounts = Accounts(tmp_path)
    accounts.add("staff", "quasar jet lobe")
    slips = enrol(tmp_path, [Person(username=name) for name in ("staff", "once", "twice")], hours=-1)
    enrol(tmp_path, [Person(username="twice")], name="advanced")
    Workshops(tmp_path).close("school")
    assert slips[0].code is None and accounts.has_password("staff", "quasar jet lobe")
    assert [account.status for account in accounts.all()] == ["ended", "active", "active"]
    assert accounts.sign_outs_due() == ["once"]


def test_with_a_site_login_the_roster_must_give_names(tmp_path):
    with pytest.raises(ArgumentError, match="Vera has none"):
        enrol(tmp_path, [Person(username="fz"), Person("Vera")], codes=False)
    assert Accounts(tmp_path).all() == []
    assert enrol(tmp_path, [Person(username="fz")], codes=False) == [Slip("fz", "", "", None)]


def test_sheets_keep_names_as_text_and_are_never_replaced(tmp_path):
    names = ["=cmd|' /C calc'!A0", '<script>alert("x")</script>', 'José; "Pepe"']
    slips = [Slip(f"u{number}", name, "", "abcd-efgh-jkmn") for number, name in enumerate(names)]
    workshop = Workshop("school", time.time(), None, False)
    page, table = write_sheets(tmp_path, workshop, slips, "https://hub.example.org")
    assert "<script>alert" not in page.read_text() and "&lt;script&gt;" in page.read_text()
    rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    assert [row["name"] for row in rows] == ["'" + names[0], *names[1:]]
    assert (page.stat().st_mode | table.stat().st_mode) & 0o077 == 0
    assert write_sheets(tmp_path, workshop, slips, "")[0].name == "school-sign-in-2.html"


def test_a_new_sheet_leaves_out_a_note_to_the_admin(tmp_path):
    Accounts(tmp_path).add("staff", note="for the admin")
    enrol(tmp_path, [Person(username="staff"), Person("Vera", "v@example.org")])
    _, table = renew_codes(Settings(state=tmp_path), Workshops(tmp_path).get("school"), tmp_path)
    rows = csv.DictReader(table.read_text("utf-8-sig").splitlines())
    assert [(row["email"], bool(row["code"])) for row in rows] == [("", False), ("v@example.org", True)]


@pytest.mark.parametrize("text", ["2131-03-04", "2131/3/4", "4 March 2131", "4th Mar 2131", "March 4, 2131"])
def test_a_day_lasts_run_to_end(text):
    assert datetime.fromtimestamp(parse_end(text)) == datetime(2131, 3, 4, 23, 59, 59)


def test_a_moment_is_kept():
    assert datetime.fromtimestamp(parse_end("2131-03-04 17:00")) == datetime(2131, 3, 4, 17)
    assert parse_end("2131-03-04T17:00+01:00") == parse_end("2131-03-04T16:00Z")


@pytest.mark.parametrize(
    ("text", "cause"),
    [("03/04/2131", "day or month"), ("2020-01-01", "has passed"), ("2131-02-30", "not a date")],
)
def test_unclear_ends_are_refused(text, cause):
    with pytest.raises(ArgumentError, match=cause):
        parse_end(text)
