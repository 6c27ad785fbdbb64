"""What admins and groups' leaders do in the browser, and that no role leads to a higher one."""

import time
from datetime import date

import pytest

from simlab.errors import ArgumentError
from simlab.hub.accounts.roles import Roles, check_may_reset, check_name_is_unused
from simlab.hub.accounts.running_hub import join_group
from simlab.hub.accounts.store import Accounts
from simlab.hub.policy.usage import Sample, record
from simlab.hub.workshops.store import Slip, Workshop, Workshops
from tests.containers.signing_in import can_sign_in, is_signed_in, sign_in, visitor, words
from tests.hub.pages.forms import MARKUP, act, groups_of, new_password, page_of


@pytest.fixture(scope="module")
def admin(bare_hub):
    with bare_hub.signed_in("admin") as client:
        yield client


@pytest.fixture(scope="module")
def leader(bare_hub, admin):
    """Of the group agn, which has a private run."""
    act(admin, "/groups/agn", "add", name="agn-leader")
    assert "agn-leader now leads agn" in act(admin, "/groups/agn", "appoint", member="agn-leader").text
    with bare_hub.signed_in("agn-leader") as client:
        yield client


def enrol(hub, workshop, name, code="abcd"):
    slips = {name: Slip(name, "", "", code)}
    Workshops(hub.settings.state).save(Workshop(workshop, time.time() + 3600, None, False), slips)


def test_an_account_made_on_the_admin_page_can_sign_in(bare_hub, admin):
    page = act(admin, "/admin", "add", name="  Zoë <b>O'Neil ", full_name=MARKUP)
    assert can_sign_in(bare_hub, "zoë <b>o'neil", new_password(page))
    for shown in (page, admin.get("/hub" + page_of(bare_hub, "Zoë <b>O'Neil"))):
        assert MARKUP in words(shown) and MARKUP not in shown.text and "<b>o" not in shown.text
    assert "new-password" not in admin.get("/hub/admin").text


@pytest.mark.parametrize(
    ("name", "problem"),
    [("Admin", "is taken"), ("a/b", "not allowed in a name"), ("project-x", "project servers")],
)
def test_a_bad_name_is_refused_and_the_form_keeps_what_was_typed(admin, name, problem):
    page = act(admin, "/admin", "add", name=name, full_name="Typed Already")
    assert page.status_code == 400 and problem in words(page) and 'value="Typed Already"' in page.text


def test_an_account_made_through_the_api_is_marked_and_can_be_given_a_password(bare_hub, admin):
    bare_hub.add_user("by-api")
    assert "has no password yet" in admin.get(f"/hub{page_of(bare_hub, 'by-api')}").text
    assert can_sign_in(bare_hub, "by-api", new_password(act(admin, page_of(bare_hub, "by-api"), "reset")))


def test_renaming_is_refused_and_strands_nobody(bare_hub):
    bare_hub.add_user("keeps-name")
    reply = bare_hub.api.patch("users/keeps-name", json={"name": "other-name"})
    assert reply.status_code == 400 and "cannot be renamed" in reply.json()["message"]
    assert bare_hub.api.patch("users/keeps-name", json={"name": "keeps-name", "admin": False}).is_success
    assert can_sign_in(bare_hub, "keeps-name", bare_hub.password("keeps-name"))


def test_an_admin_promotes_demotes_stops_and_removes(bare_hub, admin):
    bare_hub.add_user("deputy")
    page = page_of(bare_hub, "deputy")
    with bare_hub.signed_in("deputy") as deputy:
        act(admin, page, "promote")
        assert deputy.get("/hub/admin").status_code == 200
        assert "named in simlab.toml" in act(deputy, page_of(bare_hub, "admin"), "demote").text
        assert "your own account" in act(deputy, page, "remove").text
        act(admin, page, "demote")
        assert deputy.get("/hub/admin").status_code == 403
        bare_hub.start_server("deputy")
        assert "300 MB of 1 GB" in admin.get("/hub/admin").text
        act(admin, page, "stop")
        assert not bare_hub.server("deputy")
        assert "Removed deputy" in act(admin, page, "remove").text
        assert not is_signed_in(deputy) and admin.get(f"/hub{page}").status_code == 404


def test_usage_is_shown_to_the_admin_the_leader_and_the_user(bare_hub, admin, leader):
    key = Accounts(bare_hub.settings.state).get("agn-leader").key
    record(bare_hub.settings.state, date.today(), [Sample(key, "agn-leader", ["agn"], 27000, 5400, 2**30)])
    assert ">7.50<" in admin.get("/hub/usage?days=7").text
    for path in ("/hub/groups/agn", "/hub/home"):
        assert "7.5 server hours, 1.5 CPU hours" in " ".join(leader.get(path).text.split())


def test_a_leader_makes_an_account_and_resets_it(bare_hub, leader):
    first = new_password(act(leader, "/groups/agn", "add", name="student"))
    assert groups_of(bare_hub, "student") == ["agn"]
    with visitor(bare_hub) as student:
        sign_in(student, "student", first)
        assert "Unreleased" in student.get("/hub/home").text
        second = new_password(act(leader, "/groups/agn", "reset", member="student"))
        assert not is_signed_in(student)
    assert can_sign_in(bare_hub, "student", second) and not can_sign_in(bare_hub, "student", first)


def test_an_existing_account_joins_only_by_accepting_and_stays_its_owners(bare_hub, leader):
    bare_hub.add_user("colleague")
    with bare_hub.signed_in("colleague") as colleague:
        assert "withdrawn or answered" in act(colleague, "/home", "accept", group="agn").text
        for asker, path, answer in ((colleague, "/home", "decline"), (leader, "/groups/agn", "withdraw")):
            act(leader, "/groups/agn", "invite", existing="Colleague")
            assert "agn-leader invites you" in colleague.get("/hub/home").text
            act(asker, path, answer, group="agn", member="colleague")
            assert act(colleague, "/home", "accept", group="agn").status_code == 400
        act(leader, "/groups/agn", "invite", existing="colleague")
        assert groups_of(bare_hub, "colleague") == []
        assert "Unreleased" in act(colleague, "/home", "accept", group="agn").text
        assert "only an admin can reset" in act(leader, "/groups/agn", "reset", member="colleague").text
        assert "Unreleased" in colleague.get("/hub/home").text
        act(leader, "/groups/agn", "remove", member="colleague")
        assert "Unreleased" not in colleague.get("/hub/home").text


RIGHTS = {
    "admin": lambda hub, name: hub.api.patch(f"users/{name}", json={"admin": True}),
    "group": lambda hub, name: join_group(hub.api, "online", [name]),
    "leader": lambda hub, name: Roles(hub.settings.state).appoint("agn", name),
    "invited": lambda hub, name: Roles(hub.settings.state).invite("online", name, "admin"),
    "workshop": lambda hub, name: enrol(hub, "winter", name, None),
}


@pytest.mark.parametrize("right", RIGHTS)
def test_a_leader_cannot_reset_an_account_that_has_another_right(bare_hub, leader, right):
    name = f"gains-{right}"
    password = new_password(act(leader, "/groups/agn", "add", name=name))
    check_may_reset(bare_hub.settings, bare_hub.api, "agn", name)
    RIGHTS[right](bare_hub, name)
    assert "rights beyond those of agn" in act(leader, "/groups/agn", "reset", member=name).text
    assert can_sign_in(bare_hub, name, password)


def test_a_leader_neither_chooses_nor_removes_leaders(bare_hub, admin, leader):
    act(admin, "/groups/agn", "add", name="second-leader")
    assert act(leader, "/groups/agn", "appoint", member="second-leader").status_code == 403
    act(admin, "/groups/agn", "appoint", member="second-leader")
    for action in ("dismiss", "remove"):
        assert act(leader, "/groups/agn", action, member="second-leader").status_code == 403
    with bare_hub.signed_in("second-leader") as second:
        assert second.get("/hub/groups/agn").status_code == 200
        bare_hub.leave_group("second-leader", "agn")
        assert second.get("/hub/groups/agn").status_code == 403


def test_an_account_whose_code_a_tutor_knows_gets_no_rights_until_it_is_independent(bare_hub, admin, leader):
    enrol(bare_hub, "summer", "pupil")
    page = page_of(bare_hub, "pupil")
    for refused in (
        act(admin, page, "promote"),
        act(admin, "/groups/agn", "invite", existing="pupil"),
        act(leader, "/groups/agn", "invite", existing="pupil"),
    ):
        assert refused.status_code == 400 and "may know its password" in refused.text
    password = new_password(act(admin, page, "free"))
    assert can_sign_in(bare_hub, "pupil", password) and not can_sign_in(bare_hub, "pupil", "abcd")
    assert "is invited" in act(leader, "/groups/agn", "invite", existing="pupil").text
    with pytest.raises(ArgumentError, match="not created by summer"):
        check_may_reset(bare_hub.settings, bare_hub.api, "summer", "pupil")


def test_a_tutor_cannot_take_a_name_that_gives_anything(bare_hub, admin):
    act(admin, "/groups", "add", name="Empty")
    (bare_hub.settings.paths.shared / "old-folder").mkdir()
    for name in ("agn", "heavy", "online", "empty", "old-folder"):
        with pytest.raises(ArgumentError, match="is taken"):
            check_name_is_unused(bare_hub.settings, bare_hub.api, name)
    check_name_is_unused(bare_hub.settings, bare_hub.api, "unheard-of")
