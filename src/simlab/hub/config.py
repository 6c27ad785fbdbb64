"""JupyterHub's configuration, made from the settings."""

import os
from typing import Any

from traitlets.config import Config

from simlab.hub import rest_api
from simlab.hub.accounts.group_names import retire_name
from simlab.hub.app import authenticators, metrics, web_api
from simlab.hub.app.health import Health
from simlab.hub.app.notices import outage_notices
from simlab.hub.app.spawner import PolicySpawner
from simlab.hub.app.startup import prepare_hub
from simlab.hub.app.upkeep import Upkeep
from simlab.hub.backend import Backend
from simlab.hub.backends.selection import backend_for
from simlab.hub.disk import KeptJournalConnection
from simlab.hub.jupyterhub_internals import when_group_comes_or_goes
from simlab.hub.manual.handler import Builder
from simlab.hub.manual.site import Site
from simlab.hub.names import PROJECT_PREFIX
from simlab.hub.pages import start_form
from simlab.hub.pages.assets import STATIC
from simlab.hub.pages.home import landing
from simlab.hub.policy.capacity import seats
from simlab.hub.settings import Settings
from simlab.hub.workshops.classroom import Classroom
from simlab.hub.workshops.dates import date_text
from simlab.hub.workshops.store import Workshops

POLL_SECONDS = 5
# The browser loads nothing from outside. JupyterHub's own templates have scripts and styles inline.
CONTENT_POLICY = (
    "default-src 'self' 'unsafe-inline'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
)


def configure(c: Config, settings: Settings, prepared: Backend | None = None) -> None:
    """Assign to `c`. This calls no engine, and writes only the state folder and its secrets if they are missing.

    JupyterHub will run `prepare_hub` when it starts. A caller that has already run it passes the backend.
    """
    backend, classroom = prepared or backend_for(settings), Classroom(settings)
    health = Health(settings, backend)

    def before_start() -> None:
        if not prepared:
            prepare_hub(settings, backend)
        backend.start_services()
        when_group_comes_or_goes(lambda group: retire_name(settings, group))

    c.StartHooks.before_start = before_start
    c.StartHooks.after_start = [lambda app: Upkeep(app, settings, backend, classroom, health).run()]
    _hub(c, settings)
    _pages(c, settings, backend, classroom, health)
    _address(c, settings)
    _servers(c, settings, backend)
    _projects(c, settings)
    web_api.configure(c, settings)
    metrics.configure(c, settings)
    authenticators.configure(c, settings)
    backend.configure(c)


def _hub(c: Config, settings: Settings) -> None:
    paths = settings.paths
    # JupyterHub opens its log and its database before it calls any hook.
    paths.create()
    # Relative, because the full path may hold characters that have a meaning in a URL.
    c.JupyterHub.db_url = f"sqlite:///{os.path.relpath(paths.database.resolve())}"
    c.JupyterHub.db_kwargs = {"connect_args": {"check_same_thread": False, "factory": KeptJournalConnection}}
    c.JupyterHub.upgrade_db = True
    c.JupyterHub.cookie_secret = bytes.fromhex(paths.secret("cookie"))
    # Not through the admin role: listing that would demote, at each start, the admins made on the admin page.
    token = paths.secret(rest_api.SERVICE)
    c.JupyterHub.services = [{"name": rest_api.SERVICE, "api_token": token, "admin": True}]
    c.JupyterHub.load_roles = []
    c.JupyterHub.logging_config = {
        "formatters": {"file": {"format": "%(asctime)s %(levelname)s %(message)s"}},
        "handlers": {
            "file": {
                "class": "simlab.hub.disk.LogFile",
                "formatter": "file",
                "level": "INFO",
                "filename": str(paths.logs / "hub.log"),
                "encoding": "utf-8",
                "maxBytes": 10 * 2**20,
                "backupCount": 4,
            }
        },
        "loggers": {"JupyterHub": {"level": "DEBUG", "handlers": ["console", "file"]}},
    }


def _pages(c: Config, settings: Settings, backend: Backend, classroom: Classroom, health: Health) -> None:
    c.JupyterHub.template_paths = [str(start_form.TEMPLATES)]
    c.JupyterHub.template_vars = {
        "settings": settings,
        "uses_passwords": settings.accounts.uses_passwords,
        # JupyterHub calls a function here with the signed-in user, and passes on the result.
        "date_text": lambda _: date_text,
        "is_tutor": lambda user: user and (user.admin or Workshops(settings.state).is_tutor(user.name)),
    }
    c.JupyterHub.template_vars["outage_notices"] = lambda user: outage_notices(settings, health, user)
    c.JupyterHub.default_url = landing
    c.JupyterHub.logo_file = str(settings.site.logo or STATIC / "mark.svg")
    manual = Builder(Site(settings.paths.manual))
    c.JupyterHub.tornado_settings = {
        "simlab_settings": settings,
        # traitlets would copy the object. It does not copy a function.
        "simlab_backend": lambda: backend,
        "simlab_classroom": lambda: classroom,
        "simlab_health": lambda: health,
        "simlab_manual": lambda: manual,
        "headers": {"Content-Security-Policy": CONTENT_POLICY},
    }


def _address(c: Config, settings: Settings) -> None:
    hub = settings.hub
    if hub.uses_subdomains:
        c.JupyterHub.public_url = c.JupyterHub.subdomain_host = hub.address
    if hub.address.startswith("https:"):
        c.JupyterHub.tornado_settings["cookie_options"] = {"secure": True}
        # One user's subdomain must not be able to set cookies for the others.
        c.JupyterHub.cookie_host_prefix_enabled = hub.uses_subdomains


def _servers(c: Config, settings: Settings, backend: Backend) -> None:
    # No limit, because starts wait in the spawner's own queue.
    c.JupyterHub.concurrent_spawn_limit = 0
    c.JupyterHub.last_activity_interval = int(max(1, min(60, 15 * settings.hub.idle_minutes or 60)))
    c.PolicySpawner.update(
        settings=settings,
        # traitlets would copy a bound method together with its object. It does not copy a function.
        images=lambda: backend.images(),
        seats=seats(settings),
        starts_at_once=settings.hub.parallel_starts,
        options_form=PolicySpawner.render_form,
        options_from_form=start_form.options_from_form,
        apply_user_options=PolicySpawner.choose,
        disable_user_config=True,
        poll_interval=POLL_SECONDS,
        start_timeout=300,
        http_timeout=120,
    )


def _projects(c: Config, settings: Settings) -> None:
    """A project is a user that nobody signs in as, and whose server the group's members may open."""
    groups = [name for name, group in settings.groups.items() if group.project_server]
    c.JupyterHub.template_vars |= {"project_prefix": PROJECT_PREFIX}
    c.JupyterHub.load_groups = {name: {} for name in settings.groups}
    roles: list[dict[str, Any]] = c.JupyterHub.load_roles
    for group in groups:
        user = PROJECT_PREFIX + group
        scopes = [f"{scope}!user={user}" for scope in ("access:servers", "servers")]
        # JupyterHub wants a role's name to end in a letter or digit, and a group's need not.
        roles.append({"name": f"{user}-members", "scopes": scopes, "groups": [group]})
        roles.append({"name": f"{user}-itself", "scopes": ["read:users:name!user"], "users": [user]})
