"""The proxy's container, which is the only part of the hub that listens on a port."""

import traitlets

from simlab.hub.backends.common.folders import PROXY_SOCKET, SERVER_SOCKETS, public_folder
from simlab.hub.backends.common.proxy import PORT, SocketProxy
from simlab.hub.backends.docker.api_service import ApiService
from simlab.hub.backends.docker.engine import (
    IMAGES_LABEL,
    PROXY,
    container_name,
    engine,
    is_running,
    last_lines,
    remove_container,
)
from simlab.hub.backends.docker.sandbox import create_sandbox
from simlab.hub.policy.spec import Mount
from simlab.hub.settings import Size
from simlab.hub.state import HUB_SOCKET

SIZE = Size.model_validate({"memory": "1 GB", "cpus": 2})


class ContainerProxy(SocketProxy):
    """The web API starts with it."""

    images = traitlets.Callable(config=True, help="Returns the built Images.")

    _api_service: ApiService | None = None

    @property
    def _container(self) -> str:
        return container_name(self.settings, PROXY)

    async def start(self) -> None:
        await super().start()
        if self.settings.api.enabled:
            self._api_service = ApiService(self.settings, self.images().default)
            await self._api_service.start(self.log)

    def stop(self) -> None:
        if self._api_service:
            self._api_service.stop()
        super().stop()

    def launch(self, environment: dict[str, str]) -> None:
        settings, hub = self.settings, self.settings.hub
        container = create_sandbox(
            settings,
            self.images().proxy,
            ["node", "/opt/proxy.js"],
            name=self._container,
            size=SIZE,
            labels={IMAGES_LABEL: " ".join(self.images().tags)},
            mounts=[
                Mount(settings.state / PROXY_SOCKET.parent, f"/{PROXY_SOCKET.parent}", writable=True),
                Mount(public_folder(settings.state / HUB_SOCKET.parent), f"/{HUB_SOCKET.parent}"),
                Mount(public_folder(settings.state / SERVER_SOCKETS), f"/{SERVER_SOCKETS}"),
            ],
            environment=environment,
            ports=[PORT],
            host={"network_mode": "bridge", "port_bindings": {PORT: (hub.listen, hub.port)}},
        )
        engine().start(container)

    def is_alive(self) -> bool:
        return is_running(self._container)

    def failure_log(self) -> str:
        return last_lines(self._container)

    def remove(self) -> None:
        remove_container(self._container)
