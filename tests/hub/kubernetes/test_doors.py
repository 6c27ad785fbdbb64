"""A real switchboard and real doors, each on a loopback address of its own. No cluster is needed."""

import asyncio
import io
import json
import os
import socket
import tempfile
import threading
from pathlib import Path

import pytest

from simlab.hub.backends.kubernetes.certificates import issue
from simlab.hub.backends.kubernetes.commands import exchange
from simlab.hub.backends.kubernetes.doors import DoorPlan
from simlab.hub.backends.kubernetes.inside import first_process, runner, tunnel
from simlab.hub.backends.kubernetes.inside.door import Door
from simlab.hub.backends.kubernetes.inside.switchboard import ADDRESSES, CALLS, CREDENTIALS, Switchboard
from simlab.hub.backends.kubernetes.inside.tunnel import Tunnel
from simlab.hub.errors import HubError
from simlab.hub.settings import Settings
from tests.containers.hubs import free_port

HUB, USER, OTHER = "127.0.0.2", "127.0.0.3", "127.0.0.4"


@pytest.fixture
def folder(monkeypatch):
    """Short enough for a socket's path."""
    monkeypatch.setattr(tunnel, "PORT", free_port())
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


async def greeter(path, text):
    async def greet(_, writer):
        writer.write(text)
        writer.close()

    path.parent.mkdir(exist_ok=True)
    return await asyncio.start_unix_server(greet, path)


async def heard(path):
    reader, writer = await asyncio.open_unix_connection(path)
    try:
        return await reader.read()
    finally:
        writer.close()


def test_each_way_opens_only_to_the_certificate_that_is_meant_for_it(folder):
    settings = Settings(state=folder / "state")
    secret = settings.paths.secret("doors")

    async def door(key, address, sockets):
        plan = json.loads(
            DoorPlan({str(folder / n): way for n, way in sockets.items()}).text(settings, key, HUB)
        )
        plan["offers"] = {"server": str(folder / f"{key}.sock")}
        (folder / ADDRESSES / key).write_text(address)
        return (
            plan["credentials"],
            await Door(plan).open(address),
            await greeter(folder / f"{key}.sock", key.encode()),
        )

    async def opens(credentials, address, key, route):
        try:
            reader, writer = await Tunnel(credentials).call(address, key, route)
        except OSError:
            return None
        said = await reader.read()
        writer.close()
        return said

    async def check():
        (folder / ADDRESSES).mkdir()
        (folder / CREDENTIALS).write_text(issue(secret, "hub"))
        kept = [await greeter(folder / f"{name}/{name}.sock", name.encode()) for name in ("hub", "gateway")]
        kept.append(user := await door("user", USER, {"to-hub": ("hub", "hub")}))
        kept.append(await door("other", OTHER, {"to-gateway": ("hub", "gateway")}))
        kept.append(asyncio.ensure_future(Switchboard(folder, folder, HUB).serve()))
        while not all(
            path.exists()
            for path in (folder / CALLS, *(folder / "servers" / f"{k}.sock" for k in ("user", "other")))
        ):
            await asyncio.sleep(0.01)
        assert await heard(folder / "servers/user.sock") == b"user"
        assert await heard(folder / "to-hub") == b"hub"
        assert await heard(folder / "to-gateway") == b"gateway"

        assert await opens(user[0], HUB, "hub", "hub") == b"hub"
        assert await opens(user[0], HUB, "hub", "gateway") is None
        assert await opens(user[0], HUB, "hub", "where/other") is None
        assert await opens(user[0], OTHER, "other", "server") is None
        assert await opens(issue(secret, "hub"), OTHER, "other", "server") == b"other"
        # Another hub's certificate, from a caller who does trust this hub's authority.
        mark = "-----END PRIVATE KEY-----\n"
        foreign = issue("another", "hub").partition(mark)[0] + mark + user[0].partition(mark)[2]
        assert await opens(foreign, OTHER, "other", "server") is None

        # A pod's address is given to another pod.
        (folder / ADDRESSES / "user").write_text(OTHER)
        assert await heard(folder / "servers/user.sock") == b""

    asyncio.run(asyncio.wait_for(check(), 60))


def test_a_replaced_workers_door_opens_only_when_the_hub_has_its_new_address(folder, monkeypatch):
    monkeypatch.setattr("simlab.hub.backends.kubernetes.inside.door._KNOWN_SECONDS", 600)
    settings = Settings(state=folder / "state")
    plan = DoorPlan(cluster="dask", members={"worker": ("127.1.0.1", 9000, 1)}).text(settings, "worker", HUB)

    async def check():
        (folder / ADDRESSES).mkdir()
        (folder / ADDRESSES / "worker").write_text(OTHER)
        (folder / CREDENTIALS).write_text(issue(settings.paths.secret("doors"), "hub"))
        switchboard = asyncio.ensure_future(Switchboard(folder, folder, HUB).serve())
        opening = asyncio.ensure_future(Door(json.loads(plan)).open(USER))
        await asyncio.sleep(1)
        assert not opening.done()
        (folder / ADDRESSES / "worker").write_text(USER)
        assert await opening
        switchboard.cancel()

    asyncio.run(asyncio.wait_for(check(), 60))


def test_the_first_process_and_the_door_agree_on_where_they_meet():
    assert (tunnel.PORT, tunnel.USAGE_SOCKET) == (first_process._DOOR_PORT, first_process._USAGE_SOCKET)


def through_runner(argv, data=None):
    ours, theirs = socket.socketpair()
    output = io.BytesIO()
    with ours, theirs:
        threading.Thread(target=runner.serve, args=(theirs,), daemon=True).start()
        exchange(ours, argv, None if data is None else io.BytesIO(data), output)
    return output.getvalue()


def test_a_commands_input_and_output_arrive_whole():
    data = os.urandom(5 * 2**20 + 1)
    assert through_runner(["cat"], data) == data
    assert through_runner(["head", "-c", "3"], data) == data[:3]
    assert through_runner(["cat"]) == b""


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        (["sh", "-c", "echo broken >&2; exit 3"], "sh ended with status 3: broken"),
        (["sh", "-c", "kill -KILL $$"], "status 137"),
        (["no-such-program"], "status 127: .*No such file"),
    ],
)
def test_a_failed_command_is_reported_as_under_docker(argv, words):
    with pytest.raises(HubError, match=words):
        through_runner(argv)
