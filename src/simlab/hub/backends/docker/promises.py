"""The sandbox's promises, checked from inside a real container against listeners that the check starts."""

import io
import json
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from simlab.hub.backends.common.folders import owned_folder
from simlab.hub.backends.common.promises import Advice, judge
from simlab.hub.backends.docker.engine import engine, remove_container
from simlab.hub.backends.docker.sandbox import create_sandbox, run_sandboxed
from simlab.hub.errors import HubError
from simlab.hub.policy import runs
from simlab.hub.policy.findings import Finding
from simlab.hub.policy.spec import Mount
from simlab.hub.settings import Settings
from simlab.hub.singleuser.layout import HOME

NEIGHBOUR = """
import socket, time
listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
time.sleep(3600)
"""
ADVICE = Advice(
    ignored="The engine ignored this setting: see what `docker info` warns of",
    cannot_save="Rootless Docker, userns-remap and SELinux labels are not supported",
    other_version="remove the package that installs that version, and run `simlab build`",
)


def check_container(settings: Settings, image: str) -> list[Finding]:
    seen = _run_probe(settings, image)
    return judge(settings, seen, _network(seen), ADVICE)


def _run_probe(settings: Settings, image: str) -> dict[str, Any]:
    every_run = runs.present(settings, runs.all_runs(settings))
    settings.paths.create()
    with (
        socket.create_server(("127.0.0.1", 0)) as host,
        _neighbour(settings, image) as neighbour_port,
        tempfile.TemporaryDirectory(dir=settings.paths.run) as home,
    ):
        ports = [str(host.getsockname()[1]), neighbour_port]
        folders = [f"{runs.DATA}/{run.name}" for run in every_run]
        mounts = [
            Mount(owned_folder(settings, Path(home)), HOME, True),
            *runs.data_mounts(settings, every_run),
        ]
        report = io.BytesIO()
        command = ["python", "-I", "-m", "simlab.hub.singleuser.probe", *ports, *folders]
        run_sandboxed(settings, image, command, mounts=mounts, stdout=report)
    return json.loads(report.getvalue())


@contextmanager
def _neighbour(settings: Settings, image: str) -> Iterator[str]:
    """Start a container like another user's, and yield the port on which it listens."""
    container = create_sandbox(settings, image, ["python", "-IS", "-c", NEIGHBOUR])
    try:
        engine().start(container)
        first_line = next(engine().logs(container, stream=True, follow=True), b"").decode().strip()
        if not first_line.isdigit():
            raise HubError(f"the sandbox does not start on this engine: {first_line}")
        yield first_line
    finally:
        remove_container(container)


def _network(seen: Mapping[str, Any]) -> list[Finding]:
    """With no device but loopback there is no route anywhere, so nothing outside need be tried."""
    cut_off = not seen["networks"]
    cause = f"The container has a network ({', '.join(seen['networks']) or 'shared loopback'})"
    return [
        Finding(
            "Other users' containers cannot be reached",
            cut_off and not seen["reaches_neighbour"],
            f"{cause}, so users could connect to each other's kernels and Dask clusters",
            "other-users",
        ),
        Finding(
            "The host's services cannot be reached",
            cut_off and not seen["reaches_host"],
            f"{cause}, so users could use any service that trusts this machine",
            "host",
        ),
        Finding(
            "The outside cannot be reached",
            cut_off,
            f"{cause}, so users could send data to the internet",
            "outside",
        ),
    ]
