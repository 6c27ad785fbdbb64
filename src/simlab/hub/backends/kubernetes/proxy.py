"""The proxy's container in the hub's pod. The chart's script there runs the proxy while a file tells it how."""

import shlex
import time
from pathlib import Path

from jupyterhub.utils import unix_socket_in_use

from simlab.hub.backends.common.folders import PROXY_SOCKET
from simlab.hub.backends.common.proxy import SocketProxy
from simlab.hub.disk import write_atomically
from simlab.hub.settings import Settings

# The script removes it when the proxy ends.
ORDER = PROXY_SOCKET.with_name("environment")


def stop_proxy(settings: Settings) -> None:
    order, socket = (settings.state / path for path in (ORDER, PROXY_SOCKET))
    if order.exists():
        # Empty, and not removed: the script removes it, and so says that it has ended the proxy.
        write_atomically(order, b"")
        deadline = time.monotonic() + 20
        while (order.exists() or unix_socket_in_use(str(socket))) and time.monotonic() < deadline:
            time.sleep(0.1)


class PodProxy(SocketProxy):
    @property
    def _order(self) -> Path:
        return self.settings.state / ORDER

    def launch(self, environment: dict[str, str]) -> None:
        lines = [f"export {name}={shlex.quote(value)}\n" for name, value in environment.items()]
        write_atomically(self._order, "".join(lines).encode(), 0o600)

    def is_alive(self) -> bool:
        return self._order.exists()

    def failure_log(self) -> str:
        return "See `kubectl logs` of the hub's pod, with --container proxy"

    def remove(self) -> None:
        stop_proxy(self.settings)
