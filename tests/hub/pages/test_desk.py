"""A tutor's forms, on the real hub."""

import csv
import dataclasses
import html
import io
import json
import re
import time
import zipfile
from datetime import date, timedelta

import pytest

from simlab.hub.accounts.roles import Roles
from simlab.hub.accounts.store import Accounts
from simlab.hub.policy.access import group_access
from simlab.hub.policy.choices import sizes_for
from simlab.hub.policy.folders import home_path
from simlab.hub.settings import WorkshopSettings
from simlab.hub.workshops import extras
from simlab.hub.workshops.store import Workshops
from tests.containers.hubs import until
from tests.containers.signing_in import can_sign_in, is_signed_in, run, sign_in, visitor, words, xsrf_token
from tests.hub.pages.forms import MARKUP, act, new_password

ENDS = f"{date.today() + timedelta(days=3)}T17:00"


def notebook(source, *outputs):
    cell = {
        "cell_type": "code",
        "source": source,
        "outputs": outputs,
        "metadata": {},
        "execution_count": None,
    }
    return json.dumps({"cells": [cell], "metadata": {}, "nbformat": 4, "nbformat_minor": 4})


def hidden_fields(page):
    return {
        name: html.unescape(value)
        for name, value in re.findall('type="hidden" name="(.*?)" value="(.*?)"', page.text)
    }


class Desk:
    def __init__(self, hub, client):
        self.hub, self.client, self.token = hub, client, xsrf_token(client, "/hub/workshops")

    def get(self, path, /, **params):
        return self.client.get(f"/hub/{path}", params=params)

    def act(self, path, action, files=None, **fields):
        data = fields | {"_xsrf": self.token, "action": action}
        reply = self.client.post(f"/hub/{path}", data=data, files=files)
        return self.client.get(reply.headers["location"]) if reply.is_redirect else reply

    def read(self, name, roster, **fields):
        return self.act(
            "new-workshop",
            "read",
            {"roster": ("people.csv", roster)},
            **{"name": name, "ends": ENDS} | fields,
        )

    def create(self, name, roster):
        """Returns the codes."""
        fields = hidden_fields(self.read(name, roster.encode()))
        return self.codes(self.act("new-workshop", **fields))

    def codes(self, page):
        table = self.client.get(html.unescape(re.search('href="([^"]*as=csv)"', page.text)[1]))
        return {
            row["username"]: row["code"] for row in csv.DictReader(table.text.lstrip("\ufeff").splitlines())
        }

    def upload(self, name, file, content, people):
        self.act(f"workshops/{name}/lessons", "upload", {"files": (file, content.encode())})
        until(lambda: f"handout: {people} of {people}" in self.get(f"workshops/{name}/table").text, 60)

    def home(self, name):
        return home_path(self.hub.settings, name)


@pytest.fixture(scope="module")
def desk(bare_hub):
    bare_hub.add_user("teacher")
    with bare_hub.signed_in("admin") as admin:
        assert (
            "may now create workshops" in Desk(bare_hub, admin).act("tutors", "appoint", who="Teacher").text
        )
    with bare_hub.signed_in("teacher") as client:
        yield Desk(bare_hub, client)


def test_a_roster_is_shown_as_it_was_read_before_anything_is_made(desk, bare_hub):
    asking = desk.read("Prague School", f"Name\nJiří Dvořák\n{MARKUP}\nWaiting list\nLate\n".encode("cp1250"))
    assert "Which spelling is right?" in asking.text and "Jiří, Dvořák" in asking.text
    preview = desk.act("new-workshop", **hidden_fields(asking) | {"encoding": "cp1250"})
    assert (
        "jiri.dvorak" in preview.text
        and 'under "Waiting list"' in words(preview)
        and MARKUP not in preview.text
    )
    assert Accounts(bare_hub.settings.state).find("jiri.dvorak") is None
    fields = hidden_fields(preview) | {"action": "enrol", "offset": "-09:30"}
    codes = desk.codes(desk.act("new-workshop", **fields))
    assert len(codes) == 2 and can_sign_in(bare_hub, "jiri.dvorak", codes["jiri.dvorak"])
    assert (
        time.strftime("%H:%M", time.gmtime(Workshops(bare_hub.settings.state).get("prague-school").ends))
        == "02:30"
    )
    assert "is taken" in desk.act("new-workshop", **fields).text


def test_the_preview_offers_each_spelling_once_and_warns_of_an_unreachable_hub(desk):
    preview = words(desk.read("spelt", "Name\nÉlève Uño\n".encode("cp1252")))
    assert preview.count("Élève, Uño") == 1 and "Élčve, Uńo" in preview
    assert "Participants cannot reach http://127.0.0.1" in preview


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        *(({"name": name}, "is taken") for name in ("agn", "heavy", "online", "quiet")),
        ({"name": "shared"}, "every home has a folder"),
        ({"ends": "2131-01-01T00:00"}, "at most 180 days"),
        ({"seats": "200"}, "a tutor may enrol 200"),
        ({"seats": "-1"}, "as a number"),
    ],
)
def test_what_a_tutor_may_not_make(desk, bare_hub, fields, cause):
    bare_hub.api.post("groups/quiet")
    given = {
        "name": "refused",
        "ends": ENDS,
        "seats": "1",
        "text": "TmFtZQpBZGE=",
        "source": "a file",
    } | fields
    for action in ("read", "enrol"):
        reply = desk.act("new-workshop", action, **given)
        assert reply.status_code == 400 and cause in reply.text.lower()
    assert given["name"] not in [each.name for each in Workshops(bare_hub.settings.state).all()]


def test_a_member_joins_only_by_accepting_and_shows_only_the_workshops_folder(desk, bare_hub):
    settings = bare_hub.settings
    bare_hub.add_user("lodger")
    password = bare_hub.password("lodger")
    assert list(desk.create("mixed", "name,username\nGuest,mixed-guest\n,lodger\n,admin")) == ["mixed-guest"]
    assert sorted(bare_hub.api.get("groups/mixed").json()["users"]) == ["mixed-guest", "teacher"]
    assert desk.get("workshops/mixed/notebook", who="lodger").status_code == 404
    desk.act("workshops/mixed/people", "uninvite", who="admin")
    assert [each.name for each in Roles(settings.state).invitations(group="mixed")] == ["lodger"]
    desk.upload("mixed", "a.ipynb", notebook("given"), 1)
    home = desk.home("lodger")
    (home / "mixed").mkdir(parents=True)
    with bare_hub.signed_in("lodger") as lodger:
        assert "files in your folder mixed, and no others" in words(lodger.get("/hub/home"))
        assert "the tutors would see it" in act(lodger, "/home", "accept", group="mixed").text
        assert desk.get("workshops/mixed/notebook", who="lodger").status_code == 404
        (home / "mixed").rmdir()
        joined = act(lodger, "/home", "accept", group="mixed").text
        assert "Your workshop: mixed" in joined and "invites you" not in joined
    assert (home / "mixed/a.ipynb").exists()

    (home / "thesis.ipynb").write_text(notebook("unpublished"))
    (home / "mixed/link.ipynb").symlink_to("../thesis.ipynb")
    outputs = {
        "output_type": "display_data",
        "data": {"text/html": MARKUP, "text/plain": MARKUP, "image/png": '">'},
    }
    (home / "mixed/mine.ipynb").write_text(
        notebook(MARKUP, outputs, {"output_type": "stream", "text": [MARKUP]})
    )
    (desk.home("mixed-guest") / "Untitled.ipynb").write_text(notebook("anywhere"))
    page = desk.get("workshops/mixed/notebook", who="lodger", path="mixed/mine.ipynb")
    assert words(page).count(MARKUP) == 2 and MARKUP not in page.text and "thesis" not in page.text
    for path in ("thesis.ipynb", "mixed/../thesis.ipynb", "mixed/link.ipynb", str(home / "thesis.ipynb")):
        assert "no such notebook" in desk.get("workshops/mixed/notebook", who="lodger", path=path).text
    with zipfile.ZipFile(io.BytesIO(desk.act("workshops/mixed", "collect").content)) as work:
        assert sorted(work.namelist()) == [
            "_overview.csv",
            "_overview.html",
            "lodger/mixed/mine.ipynb",
            "mixed-guest/Untitled.ipynb",
        ]

    assert "only an admin can reset" in desk.act("workshops/mixed/people", "code", who="lodger").text
    assert desk.codes(desk.act("workshops/mixed/people", "codes"))["lodger"] == ""
    assert can_sign_in(bare_hub, "lodger", password)
    desk.act("workshops/mixed/people", "remove", who="lodger")
    assert bare_hub.api.get("users/lodger").json()["groups"] == []
    assert desk.get("workshops/mixed/notebook", who="lodger").status_code == 404

    # Their first consent does not last.
    assert "Invited lodger again" in desk.act("workshops/mixed/people", "readmit", who="lodger").text
    assert desk.get("workshops/mixed/notebook", who="lodger").status_code == 404
    with bare_hub.signed_in("lodger") as lodger:
        assert "Your workshop: mixed" in act(lodger, "/home", "accept", group="mixed").text
    assert Workshops(settings.state).removed("mixed") == {}


def test_someone_who_was_removed_stays_out_of_the_next_roster_until_brought_back(desk, bare_hub):
    people, roster = "workshops/parted/people", "name\nStays On\nHas Left\n"
    codes = desk.create("parted", roster)
    desk.act(people, "remove", who="has.left")
    preview = desk.act(people, "read", {"roster": ("people.csv", f"{roster}Came Later".encode())})
    assert (
        "1 new participant, and 1 already enrolled" in preview.text
        and "enrolled again: has.left." in preview.text
    )
    assert list(desk.codes(desk.act(people, **hidden_fields(preview)))) == ["came.later"]
    for typed in ({"full_name": "Has Left"}, {"username": "has.left"}):
        assert "press Bring back" in desk.act(people, "add", **typed).text
    assert not can_sign_in(bare_hub, "has.left", codes["has.left"])
    assert "not among those who were removed" in desk.act(people, "readmit", who="admin").text

    assert "Bring back" not in desk.act(people, "readmit", who="has.left").text
    assert can_sign_in(bare_hub, "has.left", codes["has.left"])
    assert bare_hub.api.get("users/has.left").json()["groups"] == ["parted"]
    assert (
        "0 new participants, and 2 already"
        in desk.act(people, "read", {"roster": ("people.csv", roster.encode())}).text
    )


def test_latecomers_and_lost_codes(desk, bare_hub):
    old = desk.create("late", "name\nOn Time\nPromoted")
    desk.upload("late", "a.py", "lesson", 2)
    page = desk.act("workshops/late/people", "add", full_name="Very Late")
    added = desk.codes(page)
    assert new_password(page) == added["very.late"]
    assert list(added) == ["very.late"] and until((desk.home("very.late") / "late/a.py").exists, 60)
    new = desk.codes(desk.act("workshops/late/people", "code", who="on.time"))
    assert can_sign_in(bare_hub, "on.time", new["on.time"]) and not can_sign_in(
        bare_hub, "on.time", old["on.time"]
    )
    assert new["on.time"] not in (bare_hub.settings.paths.logs / "hub.log").read_text()

    bare_hub.api.post("groups/agn")
    bare_hub.api.post("groups/agn/users", json={"users": ["promoted"]}).raise_for_status()
    assert "only an admin can reset" in desk.act("workshops/late/people", "code", who="promoted").text
    assert desk.codes(desk.act("workshops/late/people", "codes"))["promoted"] == ""
    assert "does not take part" in desk.act("workshops/late/people", "code", who="admin").text
    assert "another workshop" in desk.read("poaching", b"username\non.time").text


def test_a_class_gets_only_what_the_operator_allows(desk, bare_hub):
    desk.create("gifted", "name\nGifted One")
    for asked in ({"run": "Unreleased"}, {"internet": "on"}, {"size": "large"}, {"image": "r"}):
        assert "has not allowed" in desk.act("workshops/gifted/settings", "give", **asked).text
    strict = bare_hub.settings
    allowed = WorkshopSettings(runs=["Unreleased"], internet=True, sizes=["large"])
    generous = strict.model_copy(update={"workshops": allowed})
    usual = {"the group gifted", "the run Open"}
    assert group_access(generous, ["gifted"]) == usual
    extras.give(generous, "gifted", extras.Extras(("Unreleased",), True, "large"))
    assert group_access(generous, ["gifted"]) == usual | {"the run Unreleased", "the internet"}
    assert list(sizes_for(generous, ["gifted"])) == ["large", "standard", "small"]
    assert group_access(generous, ["other"]) == {"the group other", "the run Open"}
    assert group_access(strict, ["gifted"]) == usual and list(sizes_for(strict, ["gifted"])) == [
        "standard",
        "small",
    ]


def test_a_guest_starts_at_the_size_that_the_tutor_chose_last(desk, bare_hub):
    desk.create("resized", "name\nResized")
    bare_hub.start_server("resized")
    bare_hub.stop_server("resized")
    assert "Saved" in desk.act("workshops/resized/settings", "give", size="small").text
    with bare_hub.signed_in("resized") as guest:
        assert "opt-size=small" in guest.get("/hub/start/lessons").headers["location"]


def test_a_message_from_the_command_is_shown_at_the_desk_as_text(desk, bare_hub):
    desk.create("told", "name\nListening")
    run(bare_hub, "workshop", "message", "told", MARKUP)
    page = desk.get("workshops/told")
    assert MARKUP in words(page) and MARKUP not in page.text


def test_only_tutors_are_shown_the_way_to_the_desk(desk, bare_hub):
    bare_hub.add_user("no-tutor")
    with bare_hub.signed_in("no-tutor") as other:
        shown = ['href="/hub/workshops"' in client.get("/hub/home").text for client in (desk.client, other)]
    assert shown == [True, False]


def test_files_can_be_taken_home_for_a_time_after_the_end(desk, bare_hub):
    code, workshops = desk.create("over", "name\nLeaving")["leaving"], Workshops(bare_hub.settings.state)
    desk.upload("over", "a.py", "lesson", 1)
    assert "has ended" in desk.act("workshops/over/settings", "end").text
    with visitor(bare_hub) as client:
        assert "ticket" not in sign_in(client, "leaving", "wrong code").text
        fields = hidden_fields(sign_in(client, "leaving", code))
        assert not is_signed_in(client)
        with zipfile.ZipFile(io.BytesIO(client.post("/hub/take-home", data=fields).content)) as files:
            assert {name: files.read(name) for name in files.namelist()} == {"leaving/over/a.py": b"lesson"}
        assert (
            client.post("/hub/take-home", data=fields | {"ticket": desk.home("leaving").name}).status_code
            == 403
        )
        workshops.save(dataclasses.replace(workshops.get("over"), ends=time.time() - 15 * 86400), {})
        assert client.post("/hub/take-home", data=fields).status_code == 403
        assert "ask your tutor for them" in sign_in(client, "leaving", code).text
    desk.act("workshops/over/settings", "extend", ends=ENDS)
    assert can_sign_in(bare_hub, "leaving", code)
    assert sorted(bare_hub.api.get("groups/over").json()["users"]) == ["leaving", "teacher"]
