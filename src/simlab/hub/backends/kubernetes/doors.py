"""The hub's side of the doors: their configuration, their addresses, and connections through them."""

import functools
import json
import socket
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from simlab.hub.backends.common.folders import GATEWAY_SOCKET
from simlab.hub.backends.kubernetes.certificates import issue
from simlab.hub.backends.kubernetes.inside.switchboard import ADDRESSES, CALLS, CREDENTIALS, FOLDER
from simlab.hub.backends.kubernetes.inside.tunnel import (
    GATEWAY,
    HUB,
    OPEN,
    SERVER,
    USAGE,
    USAGE_SOCKET,
    WHERE,
)
from simlab.hub.disk import write_atomically
from simlab.hub.policy.usage import Stats
from simlab.hub.settings import Settings
from simlab.hub.singleuser.layout import GATEWAY_FOLDER, HUB_FOLDER, SERVER_SOCKET
from simlab.hub.state import HUB_SOCKET

TO_HUB = {f"{HUB_FOLDER}/{HUB_SOCKET.name}": (HUB, HUB)}
TO_GATEWAY = {f"{GATEWAY_FOLDER}/{GATEWAY_SOCKET.name}": (HUB, GATEWAY)}
_SECRET = "doors"


@dataclass(frozen=True)
class DoorPlan:
    # The unix sockets that the sandbox gets. Each leads to a key and a route.
    sockets: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    # Only for a member of a Dask cluster: the cluster's pass, and each member's host, first port and count of ports.
    cluster: str = ""
    members: Mapping[str, tuple[str, int, int]] = field(default_factory=dict)

    @property
    def folders(self) -> list[str]:
        """The folders in /run where the door creates sockets and files for the sandbox."""
        return sorted({f"/run/{Path(path).parts[2]}" for path in (*self.sockets, *self.files)})

    def text(self, settings: Settings, key: str, hub_address: str) -> str:
        """For inside/door.py, with a new certificate that has just the passes that it needs."""
        passes = {route.partition("/")[0] for _, route in self.sockets.values()} | {self.cluster} - {""}
        if self.members or any(other != HUB for other, _ in self.sockets.values()):
            passes.add(WHERE)
        return json.dumps(
            {
                "key": key,
                "hub": hub_address,
                "credentials": issue(settings.paths.secret(_SECRET), key, sorted(passes)),
                "offers": {SERVER: str(SERVER_SOCKET), USAGE: USAGE_SOCKET},
                **vars(self),
            }
        )


def prepare_switchboard(settings: Settings) -> None:
    _give_credentials(settings.paths.secret(_SECRET))


@functools.cache
def _give_credentials(secret: str) -> None:
    (FOLDER / ADDRESSES).mkdir(exist_ok=True)
    write_atomically(FOLDER / CREDENTIALS, issue(secret, HUB).encode())


def note_address(key: str, address: str) -> None:
    write_atomically(FOLDER / ADDRESSES / key, address.encode())


def forget_address(key: str) -> None:
    (FOLDER / ADDRESSES / key).unlink(missing_ok=True)


def call(key: str, route: str, seconds: float = 15) -> socket.socket:
    """A connection to what the pod offers by this route. Raises `OSError`."""
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.settimeout(seconds)
        connection.connect(str(FOLDER / CALLS))
        connection.sendall(f"{key} {route}\n".encode())
        if connection.recv(len(OPEN)) != OPEN:
            raise ConnectionRefusedError("its door does not open")
    except OSError:
        connection.close()
        raise
    return connection


def answers(key: str, route: str = SERVER) -> bool:
    try:
        call(key, route, seconds=3).close()
    except OSError:
        return False
    return True


def read_usage(key: str) -> Stats | None:
    try:
        with call(key, USAGE, seconds=2) as connection, connection.makefile("rb") as answer:
            said = json.loads(answer.read(1024))
        return Stats(str(said["id"]), float(said["cpu_seconds"]), int(said["memory"]), int(said["limit"]))
    except (OSError, ValueError, LookupError, TypeError):
        return None
