"""The connection to Docker, and finding this hub's containers there."""

import functools
import os
import sys
from contextlib import suppress

import docker
from docker.errors import APIError, DockerException, NotFound

from simlab.hub.errors import NoEngine
from simlab.hub.settings import Settings

DEPLOYMENT_LABEL = "simlab.deployment"


@functools.cache
def engine() -> docker.APIClient:
    host = os.environ.get("DOCKER_HOST") or "unix:///var/run/docker.sock"
    if sys.platform != "linux" or not host.startswith("unix:"):
        raise NoEngine("the sandbox needs a Docker engine on this machine, under Linux")
    try:
        client = docker.APIClient(host, timeout=300, max_pool_size=32)
    except DockerException as error:
        if "Permission denied" in str(error):
            raise NoEngine(f"this user may not use Docker at {host} (join the docker group)") from None
        raise NoEngine(f"no Docker engine answers at {host}") from None
    if docker.utils.version_lt(client.api_version, "1.41"):
        raise NoEngine("the sandbox needs Docker Engine 20.10 or newer")
    return client


def is_running(container: str) -> bool:
    try:
        return engine().inspect_container(container)["State"]["Running"]
    except NotFound:
        return False


def remove_container(container: str) -> None:
    try:
        engine().remove_container(container, force=True, v=True)
    except APIError as error:
        if error.status_code == 409:  # Someone else is removing it.
            with suppress(APIError):
                engine().wait(container, condition="removed")
        elif error.status_code != 404:
            raise


def deployed_containers(settings: Settings) -> list[str]:
    label = f"{DEPLOYMENT_LABEL}={settings.paths.deployment}"
    return [found["Id"] for found in engine().containers(all=True, filters={"label": label})]


def last_lines(container: str) -> str:
    return engine().logs(container, tail=40).decode(errors="replace").strip()
