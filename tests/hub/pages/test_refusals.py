"""Every page and action of simlab's, tried by those who must be refused."""

import re
import time
from contextlib import ExitStack
from dataclasses import dataclass

import pytest

from simlab.hub.accounts.roles import Roles
from simlab.hub.accounts.running_hub import join_group
from simlab.hub.pages.base import Page
from simlab.hub.pages.routes import PAGES, PASSWORD_PAGES
from simlab.hub.workshops.store import Slip, Workshop, Workshops
from tests.containers.signing_in import visitor, xsrf_token

# "tutor" leads the workshop "spring", which "participant" attends. "other-tutor" leads the workshop "autumn".
# "leader" leads the group "dust", to which "member" belongs.
PEOPLE = ("admin", "tutor", "other-tutor", "participant", "leader", "member")
VISITOR = "signed-out visitor"
ANYONE, SIGNED_IN = (*PEOPLE, VISITOR), PEOPLE
ADMIN, TUTOR, LEADER = ("admin",), ("admin", "tutor"), ("admin", "leader")


@dataclass
class Row:
    path: str
    open_to: tuple[str, ...]
    # The names of the page's do_ methods. "" stands for a `post` of the page's own.
    actions: tuple[str, ...] = ()


ROWS = [
    Row("/assets/simlab.css", ANYONE),
    Row("/manual", ANYONE),
    Row("/status", ANYONE),
    Row("/signup", ANYONE, ("",)),
    Row("/password", SIGNED_IN, ("",)),
    Row("/home", SIGNED_IN, ("stop", "accept", "decline")),
    Row("/start/lab", SIGNED_IN),
    Row("/start/lessons", SIGNED_IN),
    Row("/explore?run=Open", SIGNED_IN),
    Row("/explore?run=Unreleased", ()),
    Row("/runs/Open/picture", SIGNED_IN),
    Row("/runs/Unreleased/card", ()),
    Row("/runs/Unreleased/picture", ()),
    Row("/admin", ADMIN, ("add",)),
    Row("/people/any-key", ADMIN, ("reset", "free", "stop", "promote", "demote", "remove")),
    Row("/approvals", ADMIN, ("",)),
    Row("/workshops", (*TUTOR, "other-tutor")),
    # Being a workshop's tutor gives no right to make another.
    Row("/new-workshop", ADMIN, ("read", "enrol")),
    Row("/tutors", ADMIN, ("appoint", "dismiss")),
    # It opens only with the ticket that signing in to a closed account gives.
    Row("/take-home", (), ("",)),
    Row("/workshops/spring", TUTOR, ("message", "lower", "warm", "collect")),
    Row("/workshops/spring/table", TUTOR),
    Row("/workshops/spring/notebook?who=participant", TUTOR),
    Row(
        "/workshops/spring/people",
        TUTOR,
        ("read", "enrol", "add", "code", "codes", "remove", "readmit", "uninvite"),
    ),
    Row("/workshops/spring/slips", TUTOR),
    Row("/workshops/spring/lessons", TUTOR, ("upload", "again", "withdraw")),
    Row("/workshops/spring/settings", TUTOR, ("give", "extend", "end")),
    Row("/usage", ADMIN),
    Row("/groups", ADMIN, ("add",)),
    Row("/groups/dust", LEADER, ("invite", "withdraw", "add", "reset", "remove", "appoint", "dismiss")),
    Row("/groups/spring", (), ("invite", "add")),
]
each_row = pytest.mark.parametrize("row", ROWS, ids=lambda row: row.path)


@pytest.fixture(scope="module")
def clients(bare_hub):
    state = bare_hub.settings.state
    for name in PEOPLE[1:]:
        if name != "participant":
            bare_hub.add_user(name, ["dust"] if name in ("leader", "member") else [])
    slips = {"1:participant": Slip("participant", "", "", "code")}
    Workshops(state).save(Workshop("spring", time.time() + 86400, None, False), slips)
    Workshops(state).save(Workshop("autumn", time.time() + 86400, None, False), {})
    join_group(bare_hub.api, "spring", ["participant"])
    for group, name in {"spring": "tutor", "autumn": "other-tutor", "dust": "leader"}.items():
        Roles(state).appoint(group, name)
    with ExitStack() as stack:
        signed_in = {name: stack.enter_context(bare_hub.signed_in(name)) for name in PEOPLE}
        yield signed_in | {VISITOR: stack.enter_context(visitor(bare_hub))}


@pytest.fixture(scope="module")
def tokens(clients):
    return {
        name: xsrf_token(client, "/hub/login" if name == VISITOR else "/hub/token")
        for name, client in clients.items()
    }


def is_refusal(reply):
    return reply.status_code == 403 or reply.headers.get("location", "").startswith("/hub/login")


def actions_of(handler):
    own_post = any(
        "post" in vars(each)
        for each in handler.__mro__
        if each.__module__.startswith("simlab") and each is not Page
    )
    return {name.removeprefix("do_") for name in dir(handler) if name.startswith("do_")} | (
        {""} if own_post else set()
    )


@pytest.mark.parametrize(("pattern", "handler"), [*PAGES, *PASSWORD_PAGES])
def test_every_route_and_action_has_a_row(pattern, handler):
    rows = [row for row in ROWS if re.fullmatch(pattern, row.path.partition("?")[0])]
    assert rows, f"add a row for {pattern}"
    assert {action for row in rows for action in row.actions} == actions_of(handler)


@each_row
def test_a_page_opens_only_to_those_it_is_for(row, clients):
    opened = {name for name, client in clients.items() if not is_refusal(client.get(f"/hub{row.path}"))}
    assert opened == set(row.open_to)


@each_row
def test_its_actions_are_refused_to_the_others(row, clients, tokens):
    for name in set(ANYONE) - set(row.open_to):
        for action in row.actions:
            reply = clients[name].post(f"/hub{row.path}", data={"_xsrf": tokens[name], "action": action})
            assert is_refusal(reply) and "XSRF" not in reply.text, (name, action)


def test_a_groups_leader_has_no_desk_for_the_group(clients, tokens):
    for page in ("", "/table", "/people", "/lessons", "/settings"):
        assert clients["leader"].get(f"/hub/workshops/dust{page}").status_code == 404
    form = {"_xsrf": tokens["leader"], "action": "add", "full_name": "Outlasting"}
    assert clients["leader"].post("/hub/workshops/dust/people", data=form).status_code == 404


@each_row
def test_its_actions_need_the_senders_own_cross_site_token(row, clients, tokens):
    for name in row.open_to:
        anothers = tokens["member" if name != "member" else "leader"]
        for action in row.actions:
            for token in ({}, {"_xsrf": anothers}):
                reply = clients[name].post(f"/hub{row.path}", data={"action": action, **token})
                assert reply.status_code == 403 and "xsrf" in reply.text.lower(), (name, action)


@each_row
def test_an_admins_api_token_opens_no_page(row, bare_hub):
    """A server holds such a token, and runs whatever its user has installed."""
    reply = bare_hub.web.get(
        f"{bare_hub.url}/hub{row.path}", headers={"Authorization": f"token {bare_hub.token('admin')}"}
    )
    assert is_refusal(reply) == (VISITOR not in row.open_to)
