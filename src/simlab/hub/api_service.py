"""The web API as a service of the hub: in a sandbox of its own, which reads the runs and asks the hub about keys."""

import asyncio
import json
import logging
import re
import secrets
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import urlsplit

from jupyterhub.utils import subdomain_hook_idna
from traitlets.config import Config

from simlab.hub import runs
from simlab.hub.engine import engine, is_running, last_lines, remove_container
from simlab.hub.errors import HubError
from simlab.hub.handover import Handover
from simlab.hub.sandbox import HOME, Mount, create_sandbox, owned_folder, public_folder
from simlab.hub.server.layout import HUB_FOLDER, SERVER_SOCKET
from simlab.hub.settings import Settings, Size
from simlab.hub.state import HUB_SOCKET, SERVER_SOCKETS

NAME = "api"
PREFIX = f"/services/{NAME}/"
SCOPE = f"access:services!service={NAME}"

_SOCKET_KEY = f"service-{NAME}"
_CHECK_SECONDS = 3
_KEY_IN_TEXT = re.compile(r"""(api[-_]key(?:=|%(?:25)*3D|["']: ["']))[\w-]+""", re.IGNORECASE)


def address(settings: Settings) -> str:
    """What scripts put in place of the public API's address."""
    hub = urlsplit(settings.hub.address)
    if not settings.hub.uses_subdomains:
        return settings.hub.address + PREFIX
    domain = subdomain_hook_idna(NAME, hub.hostname or "", "service")
    return f"{hub.scheme}://{domain}{f':{hub.port}' if hub.port else ''}{PREFIX}"


def configure(c: Config, settings: Settings, image: str) -> None:
    _keep_keys_from_logs()
    sandbox = ApiService(settings, image)
    # A hub that was reloaded or killed has left it running, and it may be off now.
    remove_container(sandbox.container)
    if not settings.api.enabled:
        return
    url = address(settings)
    # Without a `url`, which JupyterHub would not let be a socket: the route is made here instead.
    service = {"name": NAME, "api_token": settings.paths.secret(_SOCKET_KEY), "oauth_no_confirm": True}
    c.JupyterHub.services.append({**service, "oauth_redirect_uri": f"{url}oauth_callback"})
    host = urlsplit(url).hostname if settings.hub.uses_subdomains else ""
    socket = ".".join((*SERVER_SOCKETS.parts, _SOCKET_KEY, "sock"))
    c.Proxy.extra_routes = {f"{host}{PREFIX}": f"http://{socket}"}
    c.JupyterHub.load_roles += [
        {"name": "user", "scopes": ["self", SCOPE]},
        # To see when a key expires. The hub keeps only hashes of the tokens themselves.
        {"name": f"{NAME}-service", "scopes": ["read:tokens"], "services": [NAME]},
    ]
    c.JupyterHub.template_vars["web_api"] = {"url": url, "scope": SCOPE, "days": settings.api.key_days}
    c.ContainerProxy.services = [sandbox]


def _keep_keys_from_logs() -> None:
    """The hub sees the address of a request that misses the service, or that comes while it is down."""
    make_record = logging.getLogRecordFactory()

    def without_keys(*arguments: Any, **options: Any) -> logging.LogRecord:
        record = make_record(*arguments, **options)
        if _KEY_IN_TEXT.search(f"{record.msg} {record.args}"):
            record.msg, record.args = _KEY_IN_TEXT.sub(r"\1[secret]", record.getMessage()), ()
        return record

    logging.setLogRecordFactory(without_keys)


@dataclass
class ApiService:
    settings: Settings
    image: str
    _served: list[runs.Run] = field(default_factory=list)

    @property
    def container(self) -> str:
        return f"{self.settings.paths.deployment}-{_SOCKET_KEY}"

    async def start(self, log: logging.Logger) -> None:
        await self._start_container()
        self._watching = asyncio.ensure_future(self._watch(log))

    def stop(self) -> None:
        self._watching.cancel()
        remove_container(self.container)

    async def _watch(self, log: logging.Logger) -> None:
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            try:
                running = await asyncio.to_thread(is_running, self.container)
                if not running or await asyncio.to_thread(runs.all_runs, self.settings) != self._served:
                    log.warning(
                        "Starting the web API again: %s", "the runs changed" if running else "it stopped"
                    )
                    await self._start_container()
            except Exception as error:
                log.error("The web API could not be started, and will be tried again: %s", error)

    async def _start_container(self) -> None:
        handover = Handover(self.settings, _SOCKET_KEY)
        await asyncio.to_thread(self._run_container, handover)
        while not handover.take():
            await asyncio.sleep(0.2)
            if not await asyncio.to_thread(is_running, self.container):
                raise HubError(f"the web API ended as it started:\n{last_lines(self.container)}")

    def _run_container(self, handover: Handover) -> None:
        settings, api = self.settings, self.settings.api
        self._served = runs.all_runs(settings)
        remove_container(self.container)
        offers, mounts = [], {}
        for run in self._served:
            # One container holds every run, so a private one goes where no link in another run can name it.
            parent = f"/private/{secrets.token_hex(16)}" if run.locks else runs.DATA
            for mount in runs.data_mounts(settings, [run]):
                target = re.sub(f"^{runs.DATA}(?=/{re.escape(run.name)}(/|$))", parent, mount.target)
                mounts[target] = replace(mount, target=target)
            raw = settings.runs[run.name].raw_downloads if run.name in settings.runs else None
            offers.append(
                {
                    "name": run.name,
                    "folder": f"{parent}/{run.name}",
                    "links": list(map(str, run.links)),
                    "locks": list(map(sorted, run.locks)),
                    "raw_downloads": not run.locks if raw is None else raw,
                }
            )
        terms = {
            "url": address(settings),
            "hub_url": settings.hub.address,
            "hub_socket": f"{HUB_FOLDER}/{HUB_SOCKET.name}",
            "service": NAME,
            "token": settings.paths.secret(_SOCKET_KEY),
            "key_days": api.key_days,
        }
        service = {
            "socket": str(SERVER_SOCKET),
            "requests_per_minute": api.requests_per_minute,
            "hub": terms,
            "offers": offers,
        }
        container = create_sandbox(
            settings,
            self.image,
            ["python", "-I", "-m", "simlab.api"],
            name=self.container,
            size=Size.model_construct(memory=api.memory, cpus=api.cpus),
            mounts=[
                # For its log, and for checksums and what else it adds to the index.
                Mount(owned_folder(settings, settings.state / NAME), HOME, writable=True),
                Mount(public_folder(settings.state / HUB_SOCKET.parent), HUB_FOLDER),
                handover.open(),
                *mounts.values(),
            ],
            environment={**runs.ENVIRONMENT, "SIMLAB_API_SERVICE": json.dumps(service)},
        )
        engine().start(container)
