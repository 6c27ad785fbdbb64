"""configurable-http-proxy in a container. It is the only part of the hub that browsers reach."""

import asyncio
import os
from ipaddress import ip_address
from typing import Any
from urllib.parse import unquote, urlsplit

import traitlets
from jupyterhub.proxy import ConfigurableHTTPProxy
from jupyterhub.utils import unix_socket_in_use
from tornado.ioloop import PeriodicCallback
from traitlets.config import Config

from simlab.hub.app.tls import read_certificate
from simlab.hub.backends.common.api_service import api_route
from simlab.hub.backends.common.folders import (
    GATEWAY_SOCKET,
    PROXY_SOCKET,
    owned_folder,
    public_folder,
    socket_url,
)
from simlab.hub.backends.common.gateway import Gateway
from simlab.hub.errors import HubError
from simlab.hub.settings import Settings
from simlab.hub.singleuser.layout import HUB_FOLDER
from simlab.hub.state import HUB_SOCKET

PORT = 8000
TLS_FILE = PROXY_SOCKET.with_name("tls.pem")


def configure_sockets(c: Config, settings: Settings) -> None:
    """The hub, the proxy and the servers reach each other through unix sockets."""
    c.JupyterHub.hub_bind_url = socket_url(HUB_SOCKET)
    # Other users of the host cannot reach the socket, because they cannot enter the state folder.
    c.JupyterHub.hub_socket_mode = 0o666
    c.SocketProxy.update(api_url=socket_url(PROXY_SOCKET), settings=settings)
    if settings.api.enabled:
        c.Proxy.extra_routes = api_route(settings)
    c.Spawner.hub_connect_url = socket_url(f"{HUB_FOLDER}/{HUB_SOCKET.name}")


def _as_host(url: str) -> str:
    """A socket's URL as images/_proxy/proxy.js reads it."""
    return "http://" + unquote(urlsplit(url).hostname or "").replace("/", ".")


class SocketProxy(ConfigurableHTTPProxy):
    """The gateway starts with it. A backend provides the four methods that raise `NotImplementedError`."""

    settings = traitlets.Any(config=True, help="simlab's Settings.")

    def launch(self, environment: dict[str, str]) -> None:
        """Start images/_proxy/proxy.js, with the state folder's run/ as its /run."""
        raise NotImplementedError

    def is_alive(self) -> bool:
        raise NotImplementedError

    def failure_log(self) -> str:
        raise NotImplementedError

    def remove(self) -> None:
        """Stop the proxy, if it is running."""
        raise NotImplementedError

    async def start(self) -> None:
        await self._start_container()
        if self.settings.workshops.internet or any(group.internet for group in self.settings.groups.values()):
            public_folder(GATEWAY_SOCKET.parent)
            self._gateway = await Gateway(self.settings.sandbox.reachable, self.log).listen(GATEWAY_SOCKET)
        self._check_running_callback = PeriodicCallback(
            self.check_running, 1000 * self.check_running_interval
        )
        self._check_running_callback.start()

    def stop(self) -> None:
        self._check_running_callback.stop()
        self.remove()
        TLS_FILE.unlink(missing_ok=True)

    async def check_running(self) -> None:
        renewed = self._read_tls() not in (self._tls, None)
        if renewed or not await asyncio.to_thread(self.is_alive):
            self.log.warning(
                "Starting the proxy again: %s", "new certificate" if renewed else "it has stopped"
            )
            await self._start_container()
            await self.restore_routes()

    async def add_route(self, routespec: str, target: str, data: dict[str, Any] | None) -> None:
        await super().add_route(routespec, _as_host(target), {**(data or {}), "socket": target})

    async def get_all_routes(self) -> dict[str, dict[str, Any]]:
        """With the targets that JupyterHub gave, which it compares with those that it expects."""
        routes = await super().get_all_routes()
        return {spec: route | {"target": route["data"].pop("socket")} for spec, route in routes.items()}

    async def _start_container(self) -> None:
        await asyncio.to_thread(self._run_container)
        while not unix_socket_in_use(str(PROXY_SOCKET)):
            await asyncio.sleep(0.1)
            if not await asyncio.to_thread(self.is_alive):
                raise HubError(f"the proxy exited during start-up:\n{self.failure_log()}")

    def _run_container(self) -> None:
        settings = self.settings
        self.remove()
        owned_folder(settings, settings.state / PROXY_SOCKET.parent)
        for stale in (PROXY_SOCKET, TLS_FILE):
            stale.unlink(missing_ok=True)
        self._tls = self._read_tls() or getattr(self, "_tls", None)
        if self._tls:
            # A copy, because usually only root can read the original.
            with TLS_FILE.open("xb") as copy:
                os.fchmod(copy.fileno(), 0o600)
                os.fchown(copy.fileno(), *settings.owner)
                copy.write(self._tls)
        self.launch(
            {
                "API_SOCKET": f"/{PROXY_SOCKET}",
                "AUTH_TOKEN": self.auth_token,
                "ERROR_TARGET": f"{_as_host(self.hub.host)}/hub/error",
                "HOST_ROUTING": "yes" if self.host_routing else "",
                "LOCAL_ONLY": "yes" if ip_address(settings.hub.listen).is_loopback else "",
                "PORT": str(PORT),
                "TLS_FILE": f"/{TLS_FILE}" if self._tls else "",
            }
        )

    def _read_tls(self) -> bytes | None:
        """None without a certificate, and while a renewal has replaced only one of the two files."""
        try:
            return read_certificate(self.settings)
        except HubError:
            return None
