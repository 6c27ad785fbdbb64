"""The running hub's REST API, with an admin's rights."""

import os
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any, Literal
from urllib.parse import quote

import httpx

from simlab.hub.errors import HubError, HubNotRunning
from simlab.hub.settings import Settings
from simlab.hub.state import HUB_SOCKET

SERVICE = "simlab-cli"


@contextmanager
def hub_api(settings: Settings) -> Iterator[httpx.Client]:
    """A client whose paths are relative to /hub/api/. It does not raise on an error status."""
    with (
        _socket_path(settings) as path,
        httpx.Client(transport=httpx.HTTPTransport(uds=path), **_client_options(settings)) as client,
    ):
        yield client


@asynccontextmanager
async def async_hub_api(settings: Settings) -> AsyncIterator[httpx.AsyncClient]:
    """The same client, for code that runs on the hub's own event loop."""
    with _socket_path(settings) as path:
        transport = httpx.AsyncHTTPTransport(uds=path)
        async with httpx.AsyncClient(transport=transport, **_client_options(settings)) as client:
            yield client


def user_path(name: str) -> str:
    return f"users/{quote(name, safe='')}"


def checked(response: httpx.Response, *allowed_statuses: int) -> httpx.Response:
    if response.is_error and response.status_code not in allowed_statuses:
        is_json = "json" in response.headers.get("content-type", "")
        raise HubError(
            f"the hub reported an error: {response.json().get('message') if is_json else response.reason_phrase}"
        )
    return response


def listing(api: httpx.Client, collection: Literal["users", "groups"]) -> dict[str, dict[str, Any]]:
    """JupyterHub's users or groups, by name."""
    found: dict[str, dict[str, Any]] = {}
    paged = {"Accept": "application/jupyterhub-pagination+json"}
    following = {"offset": 0}
    while following:
        page = checked(api.get(collection, params={"offset": following["offset"]}, headers=paged)).json()
        found |= {item["name"]: item for item in page["items"]}
        following = page["_pagination"]["next"]
    return found


@contextmanager
def _socket_path(settings: Settings) -> Iterator[str]:
    stopped = HubNotRunning(f"no hub is running from {settings.state}: start it with `simlab up`")
    socket = settings.state / HUB_SOCKET
    try:
        folder = os.open(socket.parent, os.O_RDONLY | os.O_DIRECTORY)
    except FileNotFoundError:
        raise stopped from None
    except PermissionError:
        raise HubNotRunning(
            f"{settings.state} belongs to another user: run this command as that user"
        ) from None
    try:
        # Through the descriptor, because the full path may be too long for a socket.
        yield f"/proc/self/fd/{folder}/{socket.name}"
    except httpx.ConnectError:
        raise stopped from None
    finally:
        os.close(folder)


def _client_options(settings: Settings) -> dict[str, Any]:
    return {
        "base_url": "http://hub/hub/api/",
        "headers": {"Authorization": f"token {settings.paths.secret(SERVICE)}"},
        "timeout": 120,
        "trust_env": False,
    }
