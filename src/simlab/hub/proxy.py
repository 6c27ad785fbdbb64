"""The JupyterHub project's proxy, in a container, as the one thing that listens on a port."""

import asyncio
import os
import ssl
from typing import Any
from urllib.parse import unquote, urlsplit

import traitlets
from jupyterhub.proxy import ConfigurableHTTPProxy
from jupyterhub.utils import unix_socket_in_use
from tornado.ioloop import PeriodicCallback

from simlab.hub.engine import engine, is_running, last_lines, remove_container
from simlab.hub.errors import HubError
from simlab.hub.gateway import Gateway
from simlab.hub.sandbox import Mount, create_sandbox, owned_folder, public_folder
from simlab.hub.settings import Settings, Size
from simlab.hub.state import GATEWAY_SOCKET, HUB_SOCKET, PROXY_SOCKET, SERVER_SOCKETS

PORT = 8000
SIZE = Size.model_validate({"memory": "1 GB", "cpus": 2})
TLS_FILE = PROXY_SOCKET.with_name("tls.pem")


def proxy_name(settings: Settings) -> str:
    return f"{settings.paths.deployment}-proxy"


def _as_host(url: str) -> str:
    """A socket's URL as images/_proxy/proxy.js reads it."""
    return "http://" + unquote(urlsplit(url).hostname or "").replace("/", ".")


class ContainerProxy(ConfigurableHTTPProxy):
    settings = traitlets.Any(config=True, help="simlab's Settings.")
    image = traitlets.Unicode(config=True)
    services: Any = traitlets.List(
        config=True, help="Containers behind the proxy that start and stop with it."
    )

    async def start(self) -> None:
        await self._start_container()
        if any(group.internet for group in self.settings.groups.values()):
            public_folder(GATEWAY_SOCKET.parent)
            self._gateway = await Gateway(self.settings.sandbox.reachable, self.log).listen(GATEWAY_SOCKET)
        for service in self.services:
            await service.start(self.log)
        self._check_running_callback = PeriodicCallback(
            self.check_running, 1000 * self.check_running_interval
        )
        self._check_running_callback.start()

    def stop(self) -> None:
        self._check_running_callback.stop()
        for service in self.services:
            service.stop()
        remove_container(proxy_name(self.settings))
        TLS_FILE.unlink(missing_ok=True)

    async def check_running(self) -> None:
        renewed = self._read_tls() not in (self._tls, None)
        if renewed or not await asyncio.to_thread(is_running, proxy_name(self.settings)):
            self.log.warning(
                "Starting the proxy again: %s", "new certificate" if renewed else "it has stopped"
            )
            await self._start_container()
            await self.restore_routes()

    async def add_route(self, routespec: str, target: str, data: dict[str, Any] | None) -> None:
        await super().add_route(routespec, _as_host(target), {**(data or {}), "socket": target})

    def _reformat_routespec(self, routespec: str, chp_data: dict[str, Any]) -> dict[str, Any]:
        route = super()._reformat_routespec(routespec, chp_data)
        return route | {"target": route["data"].pop("socket")}

    async def _start_container(self) -> None:
        await asyncio.to_thread(self._run_container)
        while not unix_socket_in_use(str(PROXY_SOCKET)):
            await asyncio.sleep(0.1)
            if not await asyncio.to_thread(is_running, proxy_name(self.settings)):
                raise HubError(f"the proxy ended as it started:\n{last_lines(proxy_name(self.settings))}")

    def _run_container(self) -> None:
        settings, hub = self.settings, self.settings.hub
        remove_container(proxy_name(settings))
        own = owned_folder(settings, settings.state / PROXY_SOCKET.parent)
        for stale in (PROXY_SOCKET, TLS_FILE):
            stale.unlink(missing_ok=True)
        self._tls = self._read_tls() or getattr(self, "_tls", None)
        if self._tls:
            # A copy, since the original is usually for root's eyes only.
            with TLS_FILE.open("xb") as copy:
                os.fchmod(copy.fileno(), 0o600)
                os.fchown(copy.fileno(), *settings.owner)
                copy.write(self._tls)
        container = create_sandbox(
            settings,
            self.image,
            ["node", "/opt/proxy.js"],
            name=proxy_name(settings),
            size=SIZE,
            mounts=[
                Mount(own, f"/{PROXY_SOCKET.parent}", writable=True),
                Mount(public_folder(settings.state / HUB_SOCKET.parent), f"/{HUB_SOCKET.parent}"),
                Mount(public_folder(settings.state / SERVER_SOCKETS), f"/{SERVER_SOCKETS}"),
            ],
            environment={
                "API_SOCKET": f"/{PROXY_SOCKET}",
                "AUTH_TOKEN": self.auth_token,
                "ERROR_TARGET": f"{_as_host(self.hub.host)}/hub/error",
                "HOST_ROUTING": "yes" if self.host_routing else "",
                "PORT": str(PORT),
                "TLS_FILE": f"/{TLS_FILE}" if self._tls else "",
            },
            ports=[PORT],
            host={"network_mode": "bridge", "port_bindings": {PORT: (hub.listen, hub.port)}},
        )
        engine().start(container)

    def _read_tls(self) -> bytes | None:
        """None without a certificate, and while a renewal has replaced only one of the two files."""
        try:
            return read_certificate(self.settings)
        except HubError:
            return None


def read_certificate(settings: Settings) -> bytes | None:
    """The chain and its key, as one file."""
    certificate, key = settings.hub.tls_certificate, settings.hub.tls_key
    if not (certificate and key):
        return None
    try:
        both = certificate.read_bytes() + b"\n" + key.read_bytes()
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise HubError(
            f"{certificate} and {key} are not a certificate and its own key. "
            "Both must be PEM files, the key with no passphrase"
        ) from None
    except OSError as error:
        raise HubError(
            f"hub.tls_certificate, hub.tls_key: cannot read {error.filename}: {error.strerror}"
        ) from None
    return both
