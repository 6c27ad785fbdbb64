"""Running a command to its end in a pod of its own. Its input and output go through the pod's door."""

import json
import secrets
import socket
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import IO

from simlab.hub.backends.kubernetes import doors, pods
from simlab.hub.backends.kubernetes.api import Json, api
from simlab.hub.backends.kubernetes.inside import runner
from simlab.hub.backends.kubernetes.inside.tunnel import SERVER
from simlab.hub.backends.kubernetes.manifest import INSIDE, Sandbox, cluster_settings
from simlab.hub.errors import HubError
from simlab.hub.policy.spec import Mount
from simlab.hub.settings import Settings

# A node may have to pull the image first.
START_SECONDS = 600


@contextmanager
def command_pod(
    settings: Settings,
    mounts: Sequence[Mount],
    environment: Mapping[str, str],
    working_dir: str,
    spread: str = "",
) -> Iterator[str]:
    """Yields its key at once. `wait_for` gives the pod when it is ready to `run` commands."""
    sandbox = Sandbox(
        f"command-{secrets.token_hex(6)}",
        "command",
        cluster_settings(settings).default_image,
        ["python", "-I", "-m", f"{INSIDE}.runner"],
        settings.default_size,
        mounts,
        environment,
        working_dir=working_dir,
        spread=spread,
    )
    api().create(pods.prepared(settings, sandbox))
    try:
        yield sandbox.key
    finally:
        pods.remove(sandbox.key)


def wait_for(settings: Settings, key: str) -> Json:
    name, began = pods.name_of(key), time.monotonic()
    while (waited := time.monotonic() - began) < START_SECONDS:
        pod = api().pod(name)
        if pods.has_opened(settings, name, pod, waited) and pod:
            return pod
        time.sleep(0.25)
    raise HubError(f"the pod {name} did not start in time: see `kubectl get events`")


def run(key: str, argv: Sequence[str], stdin: IO[bytes] | None, stdout: IO[bytes] | None) -> None:
    try:
        connection = doors.call(key, SERVER)
    except OSError as error:
        raise HubError(f"the pod that was to run {argv[0]} cannot be reached: {error}") from None
    with connection:
        exchange(connection, argv, stdin, stdout)


def exchange(
    connection: socket.socket, argv: Sequence[str], stdin: IO[bytes] | None, stdout: IO[bytes] | None
) -> None:
    """With inside/runner.py at the other end."""
    connection.settimeout(None)
    failures: list[Exception] = []
    threading.Thread(target=_feed, args=(connection, argv, stdin, failures), daemon=True).start()
    errors, status = b"", None
    try:
        for kind, data in runner.frames(connection):
            if kind == runner.OUTPUT and stdout:
                stdout.write(data)
            elif kind == runner.ERRORS:
                errors = data[-4000:]
            elif kind == runner.STATUS:
                status = data[:10].decode(errors="replace")
                break
    finally:
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)
    if failures:
        raise failures[0]
    if status is None:
        raise HubError(
            f"the pod that ran {argv[0]} ended before the command finished: it ran out of memory, or its node was lost"
        )
    if status != "0":
        raise HubError(f"{argv[0]} ended with status {status}: {errors.decode(errors='replace')}")


def _feed(
    connection: socket.socket, argv: Sequence[str], source: IO[bytes] | None, failures: list[Exception]
) -> None:
    def sent(kind: int, data: bytes = b"") -> bool:
        try:
            runner.send(connection, kind, data)
        except OSError:  # The command has ended; its status tells whether that is bad.
            return False
        return True

    sent(runner.COMMAND, json.dumps(list(argv)).encode())
    try:
        while source and (block := source.read(runner.BLOCK)):
            if not sent(runner.INPUT, block):
                return
    except Exception as error:
        failures.append(error)
    sent(runner.END_OF_INPUT)
