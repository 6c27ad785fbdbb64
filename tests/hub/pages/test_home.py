"""The front door: the site's words, the ways into a server, and links that lead to someone else's."""

import html
import re
import time

import httpx
import pytest

from simlab.hub.app.checks import check_machine
from simlab.hub.errors import SettingsError
from simlab.hub.policy.folders import home_path
from simlab.hub.settings import Settings, SiteSettings
from simlab.hub.workshops.store import Slip, Workshop, Workshops
from tests.containers.hubs import PASSWORD, until
from tests.containers.signing_in import sign_in, submit, visitor, words
from tests.hub.pages.forms import act


def start_of(client, path):
    """Follows the redirects that start a server, and gives the address that it will open at."""
    reply = client.get(path)
    while not (target := httpx.URL(reply.headers["location"])).path.startswith("/hub/spawn-pending"):
        reply = client.get(target)
    return target.params["next"]


def test_sign_in_home_and_start_carry_the_sites_words_as_text(bare_hub):
    bare_hub.add_user("reader")
    with visitor(bare_hub) as stranger, bare_hub.signed_in("reader") as reader:
        for page in (stranger.get("/hub/login"), reader.get("/hub/home"), reader.get("/hub/spawn")):
            assert "Stars &amp; Gas" in page.text and "Down on &lt;b&gt;Friday" in page.text
            assert 'href="mailto:help@example.org"' in page.text
            assert page.headers["content-security-policy"].startswith("default-src 'self'")


@pytest.mark.parametrize(
    ("contact", "link"),
    [
        ("https://example.org/help", "https://example.org/help"),
        ("javascript:alert(1)", None),
        ("Room 12", None),
    ],
)
def test_a_contact_is_a_link_only_if_it_is_an_address(contact, link):
    assert SiteSettings(contact=contact).contact_link == link


def test_a_missing_logo_is_named(tmp_path):
    with pytest.raises(SettingsError, match=r"site\.logo: .*logo\.png"):
        check_machine(Settings.model_validate({"state": tmp_path, "site": {"logo": tmp_path / "logo.png"}}))


def test_signing_in_leads_home_and_a_way_in_starts_the_last_size_with_no_form(bare_hub):
    bare_hub.add_user("regular", ["heavy"])
    bare_hub.password("regular")
    with visitor(bare_hub) as client:
        assert sign_in(client, "regular", PASSWORD).headers["location"] == "/hub/home"
        submit(client, "/hub/spawn", size="large")
        until(lambda: (bare_hub.server("regular") or {}).get("ready"))
        assert client.get("/hub/start/lab").headers["location"] == "/user/regular/lab"
        assert "has stopped" in act(client, "/home", "stop").text and not bare_hub.server("regular")
        assert "opt-size=large" in client.get("/hub/start/lab").headers["location"]
        assert start_of(client, "/hub/start/tutorials") == "/user/regular/lab/tree/tutorials/00-welcome.ipynb"
        until(lambda: bare_hub.server("regular")["ready"])


def test_a_size_that_does_not_fit_is_refused_and_a_smaller_one_starts(bare_hub):
    bare_hub.add_user("ambitious", ["giants"])
    with bare_hub.signed_in("ambitious") as client:
        page = submit(client, "/hub/spawn", size="huge")
        page = client.get(page.headers["location"]) if page.is_redirect else page
        assert "no room for a server of that size" in page.text and not bare_hub.server("ambitious")
        assert "opt-size=standard" in client.get("/hub/start/lab").headers["location"]
    assert bare_hub.api.post("users/ambitious/server", json={"size": "huge"}).status_code == 429
    bare_hub.start_server("ambitious", size="small")


def test_the_form_can_reset_an_environment_and_a_link_cannot(bare_hub):
    bare_hub.add_user("customised")
    (settings := home_path(bare_hub.settings, "customised") / ".jupyter").mkdir(parents=True)
    with bare_hub.signed_in("customised") as client:
        client.get("/hub/spawn?opt-size=small&opt-reset=on")
        until(lambda: (bare_hub.server("customised") or {}).get("ready"))
        assert settings.exists()
        bare_hub.stop_server("customised")
        submit(client, "/hub/spawn", size="small", reset="on")
        until(lambda: not settings.exists(), 60)


def test_an_old_tab_leads_back_to_its_notebook_with_no_form(bare_hub):
    bare_hub.add_user("returning")
    with bare_hub.signed_in("returning") as client:
        page = client.get("/hub/user/returning/lab/tree/a.ipynb")
        assert "Your server is stopped" in page.text
        again = html.unescape(re.search('id="start".*?href="(.*?)"', page.text)[1])
        assert start_of(client, again).endswith("/user/returning/lab/tree/a.ipynb")


def test_a_code_leads_to_the_first_lesson_with_no_form(bare_hub, tmp_path):
    for name in ("02 trees.ipynb", "01 halos.ipynb"):
        (tmp_path / name).write_text("{}")
    workshop = Workshop("school", time.time() + 3600, str(tmp_path), False)
    Workshops(bare_hub.settings.state).save(workshop, {"1": Slip("beginner", "", "", "abcd-efgh")})
    with visitor(bare_hub) as client:
        # As from the address on the slip.
        login = str(client.get("/hub/", follow_redirects=True).url)
        after = submit(client, login, username="beginner", password="ABCD EFGH").headers["location"]
        assert start_of(client, after) == "/user/beginner/lab/tree/school/01%20halos.ipynb"
        assert "Your workshop: school" in client.get("/hub/home").text


def test_a_link_to_a_view_leads_to_the_followers_own_server_if_they_may_read_the_run(bare_hub):
    bare_hub.add_user("insider", ["agn"])
    bare_hub.add_user("passer-by")
    query = "v=1&run=Unreleased&cutout.width=30%20kpc&box.center=%5B1%2C2%5D"
    with bare_hub.signed_in("insider") as insider, bare_hub.signed_in("passer-by") as other:
        assert (
            start_of(insider, f"/hub/explore?{query}") == f"/user/insider/simlab/explore?from-hub=1&{query}"
        )
        private, missing = (words(other.get(f"/hub/explore?run={run}")) for run in ("Unreleased", "<b>"))
        assert "your account may not read" in private and private.replace("Unreleased", "<b>") == missing
        assert "the limit is 4,000" in other.get(f"/hub/explore?run=Open&tab={'x' * 4000}").text
        assert not bare_hub.server("passer-by")


def test_a_link_to_a_classmates_server_says_what_it_is(bare_hub):
    for name in ("sender", "receiver"):
        bare_hub.add_user(name)
    bare_hub.start_server("sender")
    # Where a running server sends a browser that it does not know.
    authorize = httpx.URL(
        "/hub/api/oauth2/authorize",
        params={
            "client_id": "jupyterhub-user-sender",
            "redirect_uri": "/user/sender/oauth_callback",
            "response_type": "code",
        },
    )
    with bare_hub.signed_in("receiver") as receiver:
        for page, status in ((receiver.get(authorize), 403), (receiver.get("/hub/user/sender/lab"), 404)):
            assert page.status_code == status and "leads to someone else's server" in words(page)
        assert "someone else" not in receiver.get("/hub/no-such-page").text


def test_a_private_run_is_refused_as_one_that_does_not_exist(bare_hub):
    bare_hub.add_user("outsider")
    with bare_hub.signed_in("outsider") as client:
        home = client.get("/hub/home").text
        assert "runs/Open/card" in home and "Unreleased" not in home
        private, missing = (client.get(f"/hub/runs/{name}/card") for name in ("Unreleased", "Missing"))
        assert private.status_code == missing.status_code == 403
