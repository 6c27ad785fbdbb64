"""The connection to Docker, and simple calls about this hub's containers."""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import docker
import requests
import urllib3
from docker.errors import APIError, DockerException, NotFound

from simlab.hub.errors import HubError, NoEngine
from simlab.hub.policy.usage import Stats
from simlab.hub.settings import Settings

DEPLOYMENT_LABEL = "simlab.deployment"
# On a hub's proxy: the images that the hub may start, which `simlab prune` must leave.
IMAGES_LABEL = "simlab.images"
# For `container_name`. A user's server has the key of its account in this place.
PROXY = "proxy"


@functools.cache
def engine() -> docker.APIClient:
    host = os.environ.get("DOCKER_HOST") or "unix:///var/run/docker.sock"
    if sys.platform != "linux" or not host.startswith("unix:"):
        raise NoEngine("the sandbox needs a Docker engine on this machine, under Linux, on a unix socket")
    try:
        client = docker.APIClient(host, timeout=300, max_pool_size=32)
    except DockerException as error:
        if "Permission denied" in str(error):
            raise NoEngine(f"this user may not use Docker at {host} (join the docker group)") from None
        raise NoEngine(f"no Docker engine answers at {host} (install Docker, or start it)") from None
    if docker.utils.version_lt(client.api_version, "1.41"):
        raise NoEngine("the sandbox needs Docker Engine 20.10 or newer (upgrade it)")
    return client


@contextmanager
def explained() -> Iterator[None]:
    """Turns whatever goes wrong with the engine into one line with a remedy. Also a decorator."""
    try:
        yield
    except APIError as error:
        raise HubError(_explanation(one_line(error.explanation or error))) from None
    except DockerException as error:
        raise HubError(f"Docker's client failed: {one_line(error)}. Check ~/.docker/config.json") from None
    except (
        requests.ConnectionError,
        requests.Timeout,
        requests.exceptions.ChunkedEncodingError,
        urllib3.exceptions.HTTPError,
    ):
        raise NoEngine(
            "the Docker engine has stopped responding. See `systemctl status docker`, then try again"
        ) from None


def _explanation(said: str) -> str:
    if "no space left" in said.lower():
        return disk_is_full()
    if "port is already allocated" in said or "address already in use" in said:
        return f"the hub's port is in use ({said}): stop the program that uses it, or choose another port with --port"
    return f"the Docker engine reported an error: {said}. Run `simlab doctor`, and see `journalctl -u docker`"


def name_and_version() -> tuple[str, str]:
    facts = engine().version()
    is_podman = any("Podman" in part["Name"] for part in facts.get("Components") or ())
    return "Podman" if is_podman else "Docker Engine", facts["Version"]


def disk_is_full() -> str:
    folder = engine().info()["DockerRootDir"]
    return (
        f"the disk that holds {folder} is too full for the images: "
        "free some space there, for example with `simlab prune`"
    )


def one_line(said: object) -> str:
    return " ".join(str(said).split()).rstrip(".")[:400]


def container_name(settings: Settings, key: str) -> str:
    return f"{settings.paths.deployment}-{key}"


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


def container_stats(container: str) -> Stats | None:
    try:
        stats = engine().stats(container, stream=False, one_shot=True)
        # Engine 26 leaves the ID out of a single sample.
        identity = stats.get("id") or engine().inspect_container(container)["Id"]
    except APIError:  # It has stopped, or has not been created yet.
        return None
    cpu_seconds = stats["cpu_stats"]["cpu_usage"]["total_usage"] / 1e9
    return Stats(identity, cpu_seconds, memory_in_use(stats), stats.get("memory_stats", {}).get("limit"))


def memory_in_use(stats: dict[str, Any]) -> int:
    """Cached data files are not counted, because Linux frees that memory when it is needed."""
    memory = stats.get("memory_stats", {})
    detail = memory.get("stats", {})
    cgroup_v1 = detail.get("total_active_file", 0) + detail.get("total_inactive_file", 0)
    cgroup_v2 = detail.get("active_file", 0) + detail.get("inactive_file", 0)
    return max(0, memory.get("usage", 0) - (cgroup_v1 or cgroup_v2))
