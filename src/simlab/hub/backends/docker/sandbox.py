"""The container that untrusted code runs in: users' servers, the proxy, services and work on homes."""

import os
import socket
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

from docker.errors import APIError
from docker.types import LogConfig, Ulimit
from docker.utils.socket import STDOUT, frames_iter

from simlab.hub.backends.common.sandbox import HOSTNAME, OPEN_FILES, identity_files, variables
from simlab.hub.backends.docker.engine import DEPLOYMENT_LABEL, engine, remove_container
from simlab.hub.disk import write_atomically
from simlab.hub.errors import HubError
from simlab.hub.policy.spec import Mount
from simlab.hub.settings import Settings, Size


def host_options(settings: Settings, size: Size, mounts: Iterable[Mount]) -> dict[str, Any]:
    """Every protection, as arguments of docker-py's create_host_config."""
    return {
        "network_mode": "none",
        "extra_hosts": {HOSTNAME: "127.0.0.1"},
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges"],
        "group_add": [str(group) for group in settings.sandbox.data_group_ids],
        "init": True,
        "read_only": True,
        "tmpfs": {"/tmp": f"size={settings.sandbox.tmp_size},mode=1777,exec,nosuid,nodev"},
        "mem_limit": size.memory,
        "memswap_limit": size.memory,
        "cpu_period": 100_000,
        "cpu_quota": int(100_000 * size.cpus),
        "pids_limit": settings.sandbox.processes,
        "ulimits": [
            Ulimit(name="core", soft=0, hard=0),
            Ulimit(name="nofile", soft=OPEN_FILES, hard=OPEN_FILES),
        ],
        "log_config": LogConfig(type="json-file", config={"max-size": "5m", "max-file": "2"}),
        "mounts": [
            {
                "Type": "bind",
                "Source": str(mount.source),
                "Target": mount.target,
                "ReadOnly": not mount.writable,
                # Before Engine 25, what is mounted below a read-only folder would stay writable.
                "BindOptions": {"NonRecursive": True},
            }
            for mount in mounts
        ],
    }


def create_sandbox(
    settings: Settings,
    image: str,
    command: Sequence[str],
    *,
    size: Size | None = None,
    mounts: Iterable[Mount] = (),
    environment: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    host: Mapping[str, Any] | None = None,
    **create: Any,
) -> str:
    """Create a container without starting it, and return its ID. `host` overrides host_options()."""
    size = size or settings.default_size
    options = host_options(settings, size, [*_identity(settings), *mounts]) | dict(host or {})
    create = {"user": "{}:{}".format(*settings.owner), "hostname": HOSTNAME, **create}
    return engine().create_container(
        image,
        list(command),
        environment={**variables(size, os.cpu_count()), **(environment or {})},
        labels={DEPLOYMENT_LABEL: settings.paths.deployment, **(labels or {})},
        host_config=engine().create_host_config(**options),
        use_config_proxy=False,
        **create,
    )["Id"]


def run_sandboxed(
    settings: Settings,
    image: str,
    command: Sequence[str],
    *,
    stdin: IO[bytes] | None = None,
    stdout: IO[bytes] | None = None,
    host: Mapping[str, Any] | None = None,
    **options: Any,
) -> None:
    """Run a command to its end in a container, and then remove the container."""
    host = {"log_config": LogConfig(type="none"), **(host or {})}
    container = create_sandbox(settings, image, command, host=host, stdin_open=bool(stdin), **options)
    stderr = b""
    try:
        streams = {"stdin": int(bool(stdin)), "stdout": 1, "stderr": 1, "stream": 1}
        with _attached(container, streams) as connection:
            connection.settimeout(None)
            engine().start(container)
            failures: list[Exception] = []
            if stdin:
                threading.Thread(target=_feed, args=(stdin, connection, failures), daemon=True).start()
            for stream, data in frames_iter(connection, tty=False):
                if stream != STDOUT:
                    stderr = (stderr + data)[-4000:]
                elif stdout:
                    stdout.write(data)
            if failures:
                raise failures[0]
        if status := engine().wait(container)["StatusCode"]:
            raise HubError(f"{command[0]} ended with status {status}: {stderr.decode(errors='replace')}")
    finally:
        remove_container(container)


@contextmanager
def _attached(container: str, streams: Mapping[str, int]) -> Iterator[socket.socket]:
    """Not docker-py's attach_socket, whose file cannot half-close, and hides a reply that must be closed first."""
    address = f"{engine().base_url}/v{engine().api_version}/containers/{container}/attach"
    upgrade = {"Connection": "Upgrade", "Upgrade": "tcp"}
    with engine().post(
        address, params=streams, headers=upgrade, stream=True, timeout=engine().timeout
    ) as reply:
        if not reply.ok:
            raise APIError(reply.reason, reply, reply.text)
        with socket.socket(fileno=os.dup(reply.raw.fileno())) as connection:
            yield connection


def _feed(source: IO[bytes], connection: socket.socket, failures: list[Exception]) -> None:
    try:
        while block := source.read(2**20):
            try:
                connection.sendall(block)
            except OSError:  # The command has stopped reading; its status tells whether that is bad.
                return
    except Exception as error:
        failures.append(error)
    with suppress(OSError):
        connection.shutdown(socket.SHUT_WR)


def _identity(settings: Settings) -> list[Mount]:
    files = identity_files(settings)
    settings.paths.create()
    for name, text in files.items():
        write_atomically(settings.paths.run / name, text.encode(), 0o644)
    return [Mount(settings.paths.run / name, f"/etc/{name}") for name in files]
