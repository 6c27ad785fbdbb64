"""The account rules around a class that has a form, as PAM and LDAP have."""

import pytest

from simlab.hub.accounts.store import Accounts
from simlab.hub.app.checks import check_machine
from simlab.hub.errors import SettingsError
from simlab.hub.settings import Settings
from tests.containers.signing_in import can_sign_in, refused, sign_in, visitor, words
from tests.hub.accounts.directory import PASSWORD
from tests.hub.pages.bare_hub import start_bare_hub

SETTINGS = """
[accounts]
admin = "keeper"
[accounts.authenticator]
class_name = "tests.hub.accounts.directory.Directory"
[accounts.authenticator.options]
blocked_users = ["banned"]
username_map = { "long.name" = "short" }
username_pattern = "[a-z.]+$"
"""


@pytest.fixture(
    scope="module", params=['allowed_groups = ["astro"]\nallowed_users = ["keeper"]', "allow_all = true"]
)
def hub(request, tmp_path_factory):
    with start_bare_hub(tmp_path_factory.mktemp("directory"), SETTINGS + request.param) as running:
        running.admits_all = "allow_all" in request.param
        for name in ("member", "outsider", "banned", "short", "guessed", "x9"):
            Accounts(running.settings.state).add(name)
        yield running


def test_an_account_does_not_outrank_any_check_of_the_class(hub):
    assert can_sign_in(hub, "keeper", PASSWORD) and can_sign_in(hub, "Member", PASSWORD)
    assert can_sign_in(hub, "long.name", PASSWORD) and not Accounts(hub.settings.state).find("long.name")
    assert can_sign_in(hub, "outsider", PASSWORD) == hub.admits_all
    for name, password in (("member", "wrong"), ("banned", PASSWORD), ("x9", PASSWORD)):
        assert not can_sign_in(hub, name, password)


def test_a_newcomer_waits_even_if_the_class_allows_all(hub):
    with visitor(hub) as client:
        assert "waiting for an admin" in words(sign_in(client, "newcomer", PASSWORD))
        assert "Ask for an account" not in client.get("/hub/login").text
    Accounts(hub.settings.state).approve("newcomer")
    assert can_sign_in(hub, "newcomer", PASSWORD)
    hub.start_server("newcomer")


def test_the_sites_passwords_cannot_be_guessed_here(hub):
    with visitor(hub) as client:
        answers = [sign_in(client, "guessed", password).status_code for password in [*"abcde", PASSWORD]]
    assert answers == [403] * 5 + [429]


def test_a_login_that_is_down_says_so_and_locks_nobody_out(hub):
    with visitor(hub) as client:
        for _ in range(6):
            assert "login service did not respond" in words(sign_in(client, "member", "while it is down"))
    assert can_sign_in(hub, "member", PASSWORD)


def test_a_name_that_the_site_does_not_know_gets_no_account(hub):
    assert "does not exist" in refused(hub, "user", "add", "mistyped")
    assert not Accounts(hub.settings.state).find("mistyped")


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        ({"class_name": "lpad"}, "cannot load lpad .* choose from .*cilogon"),
        ({"class_name": "pathlib.Path"}, "not a JupyterHub authenticator"),
        ({"class_name": "pam", "options": {"blocked_user": ["a"]}}, "Did you mean blocked_users"),
        ({"class_name": "pam", "options": {"service": 3}}, "PAMAuthenticator rejects them"),
        ({"class_name": "github", "options": {"manage_groups": True}}, "set manage_groups = false"),
        ({"class_name": "github", "options": {"enable_auth_state": True}}, "set enable_auth_state = false"),
        ({"class_name": "pam", "options": {"username_pattern": "u[0-9]+"}}, "the admin's name 'keeper'"),
        ({"class_name": "github", "secret_files": {"client_secret": "absent"}}, "client_secret: cannot read"),
    ],
)
def test_a_mistake_is_found_before_a_start_or_a_reload(tmp_path, table, advice):
    accounts = {"admin": "keeper", "authenticator": table}
    with pytest.raises(SettingsError, match=advice):
        check_machine(Settings.model_validate({"state": tmp_path, "accounts": accounts}))
