"""A group's Dask cluster: a scheduler and its workers, each in a sandbox's pod, spread over the nodes.

Each has an address of its own on loopback. Its door listens on the others' addresses, and leads to their doors.
"""

import hashlib

from simlab.hub.backends.common import dask_cluster as dask
from simlab.hub.backends.kubernetes.doors import DoorPlan
from simlab.hub.backends.kubernetes.manifest import Sandbox, cluster_settings
from simlab.hub.disk import write_atomically
from simlab.hub.policy.capacity import worker_size
from simlab.hub.settings import Settings
from simlab.runtime.cluster.credentials import new_credentials
from simlab.runtime.cluster.paths import CLUSTERS, CREDENTIALS, SCHEDULER_PORT, SOCKET

_FIRST_PORT = 9000


def _name(group: str) -> str:
    """A pod's name has no underscore, and a_b and a-b are two groups."""
    return f"dask-{group.replace('_', '-')[:20]}-{hashlib.sha256(group.encode()).hexdigest()[:8]}"


def scheduler_route(group: str) -> tuple[str, str]:
    """The scheduler's key, and the route to its port."""
    return f"{_name(group)}-scheduler", f"{_name(group)}/{SCHEDULER_PORT}"


def _credentials(settings: Settings, group: str) -> str:
    """They are stored, since members' servers have a copy. Only a member's door can reach the cluster at all."""
    if not (path := settings.paths.secrets / _name(group)).exists():
        write_atomically(path, new_credentials(group), 0o600)
    return path.read_text()


def for_members(settings: Settings, groups: list[str]) -> DoorPlan:
    """What a server needs to join these groups' clusters."""
    return DoorPlan(
        sockets={f"{CLUSTERS}/{group}/{SOCKET}": scheduler_route(group) for group in groups},
        files={f"{CLUSTERS}/{group}/{CREDENTIALS}": _credentials(settings, group) for group in groups},
    )


def _ports(first: int, count: int) -> str:
    """Dask refuses a range of one."""
    return f"{first}:{first + count - 1}" if count > 1 else str(first)


def members(settings: Settings, group: str) -> list[Sandbox]:
    """The scheduler first. They have no mounts yet."""
    size, name, scheduler = worker_size(settings, group), _name(group), scheduler_route(group)[0]
    count = dask.worker_processes(size)
    commands, places = {scheduler: list(dask.SCHEDULER)}, {scheduler: ("127.0.0.1", SCHEDULER_PORT, 1)}
    for number in range(settings.group(group).workers):
        key, host = f"{name}-worker{number}", f"127.1.{number}.1"
        workers, nannies = _ports(_FIRST_PORT, count), _ports(_FIRST_PORT + count, count)
        commands[key] = [*dask.worker_command(size, host), "--worker-port", workers, "--nanny-port", nannies]
        places[key] = host, _FIRST_PORT, 2 * count
    door = DoorPlan(files={dask.PEM: _credentials(settings, group)}, cluster=name, members=places)
    image = cluster_settings(settings).default_image
    return [
        Sandbox(key, "service", image, command, size, (), dask.ENVIRONMENT, door, "/tmp", spread=name)
        for key, command in commands.items()
    ]
