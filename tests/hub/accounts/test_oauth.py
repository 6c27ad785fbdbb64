from contextlib import contextmanager

import httpx
import pytest

from tests.containers.signing_in import is_signed_in, refused, run, visitor, words
from tests.hub.accounts.oauth_provider import CLIENT_ID, SECRET, start_provider
from tests.hub.pages.bare_hub import start_bare_hub


@contextmanager
def start_site(folder, admin, options):
    (folder / "secret.txt").write_text(SECRET + "\n")
    with start_provider() as provider:
        toml = f"""
            [accounts]
            admin = "{admin}"
            [accounts.oauth]
            client_id = "{CLIENT_ID}"
            client_secret_file = "secret.txt"
            authorize_url = "{provider.url}/authorize"
            token_url = "{provider.url}/token"
            userdata_url = "{provider.url}/userinfo"
            {options}
        """
        with start_bare_hub(folder, toml) as hub:
            yield hub, provider


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    options = 'label = "Observatory login"\nusername_claim = "uid"'
    with start_site(tmp_path_factory.mktemp("oauth"), "Keeper", options) as running:
        yield running


def visit_as(site, uid, **claims):
    """The last page, whether they got in, and whether as an admin."""
    hub, provider = site
    provider.person = {"uid": uid, "name": "Some One", "email": "one@example.org", **claims}
    with visitor(hub) as client:
        page = words(client.get("/hub/oauth_login?next=/hub/home", follow_redirects=True))
        return page, is_signed_in(client), client.get("/hub/approvals").status_code == 200


def test_the_admin_gets_in_and_others_once_approved(site):
    hub, _ = site
    assert visit_as(site, "Keeper")[1:] == (True, True)
    page, signed_in, _ = visit_as(site, "visitor")
    assert "Your account needs approval" in page and "Error 403" not in page and not signed_in
    assert "one@example.org" in run(hub, "user", "list")
    run(hub, "user", "approve", "visitor")
    assert visit_as(site, "visitor")[1:] == (True, False)


@pytest.mark.parametrize("uid", ["\u212aeeper", "\uff4beeper", "keeper ", "project-x"])
def test_the_provider_cannot_supply_a_reserved_name(site, uid):
    assert visit_as(site, uid)[1:] == (False, False)


def test_an_old_sign_in_says_how_to_go_on(site):
    with visitor(site[0]) as client:
        page = words(client.get("/hub/oauth_callback?code=old&state=old"))
    assert "This sign-in has expired" in page and "OAuth state" not in page


def test_a_link_cannot_put_its_own_words_on_the_page_of_a_failed_sign_in(site):
    with visitor(site[0]) as client:
        page = words(
            client.get("/hub/oauth_callback?error=access_denied&error_description=Phone+this+number")
        )
    assert "The sign-in was not completed" in page and "Phone this number" not in page


def test_there_are_no_passwords(site):
    hub, _ = site
    with visitor(hub) as client:
        assert "Sign in with Observatory login" in client.get("/hub/login").text
        assert client.get("/hub/signup").status_code == 404
    assert "no passwords" in refused(hub, "user", "reset-password", "keeper")


def test_google_must_have_verified_the_address(tmp_path):
    admin = "keeper@example.org"
    with start_site(tmp_path, admin, 'provider = "google"\nusername_claim = "email"') as google:
        for address in (admin, "stranger@example.org"):
            page, *rights = visit_as(google, "1", email=address, verified_email=False)
            assert "unverified email" in page and rights == [False, False]
        assert "stranger" not in run(google[0], "user", "list")
        assert visit_as(google, "1", email=admin, verified_email=True)[1:] == (True, True)


def test_behind_a_web_server_the_provider_sends_people_back_over_https(tmp_path):
    options = 'username_claim = "uid"\n[hub]\nurl = "https://hub.example.org"\nsubdomains = false'
    with start_site(tmp_path, "keeper", options) as (hub, _):
        # As the hub's own proxy passes it on.
        forwarded = {"Host": "hub.example.org", "X-Forwarded-Proto": "https,http"}
        reply = hub.web.get(f"http://127.0.0.1:{hub.settings.hub.port}/hub/oauth_login", headers=forwarded)
    back = httpx.URL(reply.headers["Location"]).params["redirect_uri"]
    assert back == "https://hub.example.org/hub/oauth_callback"


def test_any_provider_must_have_verified_an_address_that_is_the_name(tmp_path):
    admin = "keeper@example.org"
    with start_site(tmp_path, admin, 'username_claim = "email"\nallow_all = true') as site:
        page, *rights = visit_as(site, "1", email=admin, email_verified=False)
        assert "unverified email" in page and rights == [False, False]
        assert visit_as(site, "2", email="other@example.org", email_verified=True)[1:] == (True, False)


def test_cilogon_admits_by_its_own_rules_and_then_the_accounts_decide(tmp_path):
    (tmp_path / "secret.txt").write_text(SECRET)
    idp = "https://idp.example.org/shibboleth"
    with start_provider() as provider:
        toml = f"""
            [accounts]
            admin = "keeper@example.org"
            [accounts.authenticator]
            class_name = "cilogon"
            secret_files = {{ client_secret = "secret.txt" }}
            [accounts.authenticator.options]
            client_id = "{CLIENT_ID}"
            authorize_url = "{provider.url}/authorize"
            token_url = "{provider.url}/token"
            userdata_url = "{provider.url}/userinfo"
            [accounts.authenticator.options.idps."{idp}"]
            username_derivation = {{ username_claim = "eppn" }}
            allowed_domains = ["example.org"]
        """
        with start_bare_hub(tmp_path, toml) as hub:
            site = hub, provider
            assert visit_as(site, "1", idp=idp, eppn="keeper@example.org")[1:] == (True, True)
            assert visit_as(site, "1", idp="https://other.example.org", eppn="keeper@example.org")[1:] == (
                False,
                False,
            )
            assert "waiting for an admin" in visit_as(site, "2", idp=idp, eppn="new@example.org")[0]
            assert visit_as(site, "3", idp=idp, eppn="far@example.net")[1:] == (False, False)
            assert "far@" not in run(hub, "user", "list")
