"""The running hub's REST API, with an admin's rights, for the operator's commands."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import httpx

from simlab.hub.errors import HubNotRunning
from simlab.hub.settings import Settings
from simlab.hub.state import HUB_SOCKET

SERVICE = "simlab-cli"


@contextmanager
def hub_api(settings: Settings) -> Iterator[httpx.Client]:
    """A client whose paths are relative to /hub/api/. It does not raise on an error status."""
    stopped = HubNotRunning(f"no hub is running from {settings.state}: start it with `simlab up`")
    socket = settings.state / HUB_SOCKET
    try:
        folder = os.open(socket.parent, os.O_RDONLY | os.O_DIRECTORY)
    except FileNotFoundError:
        raise stopped from None
    except PermissionError:
        raise HubNotRunning(f"{settings.state} belongs to another user: run this as that user") from None
    try:
        # Through the descriptor, since the full path may be too long for a socket.
        transport = httpx.HTTPTransport(uds=f"/proc/self/fd/{folder}/{socket.name}")
        with httpx.Client(
            transport=transport,
            base_url="http://hub/hub/api/",
            headers={"Authorization": f"token {settings.paths.secret(SERVICE)}"},
            timeout=120,
            trust_env=False,
        ) as client:
            yield client
    except httpx.ConnectError:
        raise stopped from None
    finally:
        os.close(folder)
