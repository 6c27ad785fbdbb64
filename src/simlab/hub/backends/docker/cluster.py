"""A group's Dask cluster: a scheduler and its workers, each in a sandbox of its own.

They share one network namespace that has only a loopback, and talk on it under mutual TLS. A relay container
owns that namespace, runs no user's code, and offers the scheduler on a unix socket. The socket's folder is
mounted into the servers of the group's members.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from simlab.hub.backends.common.dask_cluster import (
    ENVIRONMENT,
    FOLDER,
    PEM,
    SCHEDULER,
    worker_command,
)
from simlab.hub.backends.common.folders import owned_folder
from simlab.hub.backends.docker.engine import DEPLOYMENT_LABEL, engine, remove_container
from simlab.hub.backends.docker.sandbox import create_sandbox
from simlab.hub.disk import atomic_file
from simlab.hub.policy import runs
from simlab.hub.policy.capacity import cluster_groups, worker_size
from simlab.hub.policy.spec import Mount
from simlab.hub.settings import Settings, Size
from simlab.runtime.cluster.credentials import new_credentials
from simlab.runtime.cluster.paths import CLUSTERS, CREDENTIALS

LABEL = "simlab.cluster"
_MOUNTS_LABEL = "simlab.cluster.mounts"

_RELAY_SIZE = Size.model_validate({"memory": "256 MB", "cpus": 1})


def _folder(settings: Settings, group: str) -> Path:
    return settings.paths.run / "clusters" / group


def cluster_mount(settings: Settings, group: str) -> Mount:
    """What a member's server needs to join the group's cluster."""
    return Mount(owned_folder(settings, _folder(settings, group)), f"{CLUSTERS}/{group}")


def start_clusters(settings: Settings, image: str) -> None:
    """A cluster that is complete and still matches the settings keeps running, so that a reload loses no work.

    It also keeps running while a run is unavailable. It restarts if it lacks a run that is available now.
    """
    wanted = {group: _fingerprint(settings, image, group) for group in cluster_groups(settings)}
    labels = [LABEL, f"{DEPLOYMENT_LABEL}={settings.paths.deployment}"]
    found = engine().containers(all=True, filters={"label": labels})
    running = Counter(each["Labels"][LABEL] for each in found if each["State"] == "running")
    mounted = {each["Labels"][LABEL]: json.loads(each["Labels"].get(_MOUNTS_LABEL, "[]")) for each in found}
    kept = {
        fingerprint
        for group, fingerprint in wanted.items()
        if running[fingerprint] == settings.group(group).workers + 2
        and {mount.target for mount in _data_mounts(settings, group)} <= set(mounted[fingerprint])
    }
    for container in found:
        if container["Labels"][LABEL] not in kept:
            remove_container(container["Id"])
    for group, fingerprint in wanted.items():
        if fingerprint not in kept:
            _start_cluster(settings, image, group, fingerprint)


def _data_mounts(settings: Settings, group: str) -> list[Mount]:
    return runs.data_mounts(settings, runs.present(settings, runs.readable_runs(settings, [group])))


def _fingerprint(settings: Settings, image: str, group: str) -> str:
    """A text that changes when anything that the group's containers are made from changes."""
    parts = image, settings.group(group).workers, worker_size(settings, group), settings.sandbox
    readable = [(run.name, run.folder, run.links) for run in runs.readable_runs(settings, [group])]
    return f"{group} {hashlib.sha256(repr((parts, readable)).encode()).hexdigest()[:16]}"


def _start_cluster(settings: Settings, image: str, group: str, fingerprint: str) -> None:
    size, folder = worker_size(settings, group), owned_folder(settings, _folder(settings, group))
    pem = folder / CREDENTIALS
    # Its folder is closed to other users of the host.
    with atomic_file(pem, 0o644) as file:
        file.write(new_credentials(group))
    data = _data_mounts(settings, group)
    labels = {LABEL: fingerprint, _MOUNTS_LABEL: json.dumps([mount.target for mount in data])}

    def start(role: str, command: Sequence[str], **options: Any) -> str:
        name = f"{settings.paths.deployment}.{group}.{role}"
        container = create_sandbox(settings, image, command, name=name, labels=labels, **options)
        engine().start(container)
        return container

    relay = start(
        "relay",
        ["python", "-I", "-m", "simlab.hub.singleuser.scheduler_relay"],
        size=_RELAY_SIZE,
        mounts=[Mount(folder, FOLDER, writable=True)],
        working_dir=FOLDER,
    )
    # The scheduler needs the data too: it unpickles task graphs, and with them the runs that they read.
    in_relays_network = {
        "size": size,
        "mounts": [Mount(pem, PEM), *data],
        "environment": ENVIRONMENT,
        "hostname": None,
        "working_dir": "/tmp",
        "host": {
            "network_mode": f"container:{relay}",
            "extra_hosts": None,
            "restart_policy": {"Name": "on-failure"},
        },
    }
    start("scheduler", SCHEDULER, **in_relays_network)
    for number in range(settings.group(group).workers):
        start(f"worker{number}", worker_command(size, "127.0.0.1"), **in_relays_network)
