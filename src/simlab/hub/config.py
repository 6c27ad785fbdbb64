"""Settings in, JupyterHub configuration out."""

import os
from typing import Any

from traitlets.config import Config

from simlab.hub import accounts, api_service, client, start_page
from simlab.hub.accounts.names import PROJECT_PREFIX
from simlab.hub.capacity import seats
from simlab.hub.cluster import start_clusters
from simlab.hub.handover import socket_url
from simlab.hub.images import Images
from simlab.hub.prepare import prepare_hub
from simlab.hub.proxy import ContainerProxy
from simlab.hub.reload import allow_reload
from simlab.hub.sandbox import public_folder
from simlab.hub.server.layout import HUB_FOLDER, WELCOME
from simlab.hub.settings import Settings
from simlab.hub.spawner import SandboxSpawner
from simlab.hub.state import HUB_SOCKET, PROXY_SOCKET

POLL_SECONDS = 5


def configure(c: Config, settings: Settings) -> None:
    """Make everything ready, check the sandbox, and fill in `c`. This process becomes the folder's hub."""
    images = prepare_hub(settings)
    public_folder(settings.state / HUB_SOCKET.parent)
    allow_reload()
    os.chdir(settings.state)
    _hub(c, settings)
    _address(c, settings, images)
    _servers(c, settings, images)
    _projects(c, settings)
    api_service.configure(c, settings, images.default)
    accounts.configure(c, settings)
    start_clusters(settings, images.default)


def _hub(c: Config, settings: Settings) -> None:
    paths = settings.paths
    c.JupyterHub.db_url = f"sqlite:///{paths.database.name}"
    c.JupyterHub.upgrade_db = True
    c.JupyterHub.cookie_secret = bytes.fromhex(paths.secret("cookie"))
    c.JupyterHub.template_paths = [str(start_page.TEMPLATES)]
    # Not through the admin role: listing that would demote, at each start, the admins made on the admin page.
    token = paths.secret(client.SERVICE)
    c.JupyterHub.services = [{"name": client.SERVICE, "api_token": token, "admin": True}]
    c.JupyterHub.load_roles = []
    c.JupyterHub.logging_config = {
        "formatters": {"file": {"format": "%(asctime)s %(levelname)s %(message)s"}},
        "handlers": {
            "file": {
                "class": "logging.handlers.RotatingFileHandler",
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


def _address(c: Config, settings: Settings, images: Images) -> None:
    hub = settings.hub
    c.JupyterHub.hub_bind_url = socket_url(HUB_SOCKET)
    # The state folder keeps the host's other users from it.
    c.JupyterHub.hub_socket_mode = 0o666
    c.JupyterHub.proxy_class = ContainerProxy
    c.ContainerProxy.api_url = socket_url(PROXY_SOCKET)
    c.ContainerProxy.settings = settings
    c.ContainerProxy.image = images.proxy
    if hub.uses_subdomains:
        c.JupyterHub.public_url = c.JupyterHub.subdomain_host = hub.address
    if hub.address.startswith("https:"):
        c.JupyterHub.tornado_settings = {"cookie_options": {"secure": True}}
        # Keeps one user's subdomain from planting cookies for the others.
        c.JupyterHub.cookie_host_prefix_enabled = hub.uses_subdomains


def _servers(c: Config, settings: Settings, images: Images) -> None:
    c.JupyterHub.spawner_class = SandboxSpawner
    # Starts wait in the spawner's own queue instead of being turned away.
    c.JupyterHub.concurrent_spawn_limit = 0
    c.JupyterHub.last_activity_interval = int(max(1, min(60, 15 * settings.hub.idle_minutes or 60)))
    c.SandboxSpawner.update(
        settings=settings,
        images=images,
        seats=seats(settings),
        starts_at_once=settings.hub.parallel_starts,
        hub_connect_url=socket_url(f"{HUB_FOLDER}/{HUB_SOCKET.name}"),
        options_form=lambda spawner: spawner.start_form(),
        options_from_form=start_page.options_from_form,
        apply_user_options=SandboxSpawner.choose,
        default_url=WELCOME,
        disable_user_config=True,
        remove=True,
        pull_policy="never",
        poll_interval=POLL_SECONDS,
        start_timeout=300,
        http_timeout=120,
    )


def _projects(c: Config, settings: Settings) -> None:
    """A project is a user that nobody signs in as, and whose server the group's members may open."""
    groups = [name for name, group in settings.groups.items() if group.project_server]
    c.JupyterHub.template_vars = {"project_groups": groups, "project_prefix": PROJECT_PREFIX}
    c.JupyterHub.load_groups = {name: {} for name in settings.groups}
    roles: list[dict[str, Any]] = c.JupyterHub.load_roles
    for group in groups:
        user = PROJECT_PREFIX + group
        scopes = [f"{scope}!user={user}" for scope in ("access:servers", "servers")]
        # JupyterHub wants a role's name to end in a letter or digit, and a group's need not.
        roles.append({"name": f"{user}-members", "scopes": scopes, "groups": [group]})
        roles.append({"name": f"{user}-itself", "scopes": ["read:users:name!user"], "users": [user]})
