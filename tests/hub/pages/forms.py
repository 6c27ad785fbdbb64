"""The pages' forms, sent as a browser would."""

import re

from simlab.hub.accounts.store import Accounts
from tests.containers.signing_in import xsrf_token

MARKUP = "<img src=x onerror=alert(1)>"


def act(client, path, action, **fields):
    """The page that follows the action."""
    data = {"_xsrf": xsrf_token(client, "/hub/token"), "action": action, **fields}
    return client.post(f"/hub{path}", data=data, follow_redirects=True)


def new_password(page):
    return re.search(r'id="new-password">(.*?)<', page.text)[1]


def page_of(hub, name):
    return f"/people/{Accounts(hub.settings.state).get(name).key}"


def groups_of(hub, name):
    return hub.api.get(f"users/{name}").json()["groups"]
