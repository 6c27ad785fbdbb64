"""The addresses of simlab's pages, below /hub/. They come before JupyterHub's own."""

from typing import Any

from simlab.hub.manual.handler import MANUAL_ROUTE
from simlab.hub.pages.accounts import ApprovalsHandler, PasswordHandler, SignUpHandler
from simlab.hub.pages.assets import AssetHandler
from simlab.hub.pages.desk.routes import DESK_PAGES
from simlab.hub.pages.groups import GroupPage, GroupsPage
from simlab.hub.pages.home import ExplorePage, HomePage, RunCardPage, StartPage
from simlab.hub.pages.people import PeoplePage, PersonPage, UsagePage
from simlab.hub.pages.status import StatusHandler
from simlab.hub.settings import Settings

PAGES: list[tuple[str, type]] = [
    (r"/assets/(.+)", AssetHandler),
    MANUAL_ROUTE,
    (r"/status", StatusHandler),
    (r"/home", HomePage),
    (r"/start/(lab|tutorials|lessons)", StartPage),
    (r"/explore", ExplorePage),
    (r"/runs/([^/]+)/(card|picture)", RunCardPage),
    (r"/admin", PeoplePage),
    (r"/people/([^/]+)", PersonPage),
    (r"/approvals", ApprovalsHandler),
    *DESK_PAGES,
    (r"/usage", UsagePage),
    (r"/groups", GroupsPage),
    (r"/groups/([^/]+)", GroupPage),
]
PASSWORD_PAGES: list[tuple[str, type]] = [
    (r"/signup", SignUpHandler),
    (r"/password", PasswordHandler),
]


def routes(settings: Settings) -> list[tuple[Any, ...]]:
    return [*PAGES, *(PASSWORD_PAGES if settings.accounts.uses_passwords else [])]
