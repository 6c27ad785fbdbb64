"""A real JupyterHub, in this process, whose servers start only when the test lets them."""

import asyncio
from contextlib import asynccontextmanager

import httpx
from jupyterhub.app import JupyterHub
from jupyterhub.spawner import Spawner
from jupyterhub.user import User
from jupyterhub.utils import random_port
from traitlets.config import Config

from simlab.hub.policy.queue import QueuedStarts
from tests.hub.pages.bare_hub import RouteList

TOKEN = "a" * 32


class HeldSpawner(QueuedStarts, Spawner):
    async def start(self):
        self.started.append(self.user.name)
        await self.gate.acquire()
        if self.user.name == "broken":
            raise RuntimeError("no image")
        return "http://127.0.0.1:9"

    async def poll(self):
        return None

    async def stop(self, now=False):
        pass


@asynccontextmanager
async def held_hub(tmp_path, monkeypatch, names, seats):
    monkeypatch.setattr(HeldSpawner, "started", [], raising=False)
    monkeypatch.setattr(HeldSpawner, "gate", asyncio.Semaphore(0), raising=False)
    monkeypatch.setattr(User, "_wait_up", lambda user, spawner: answered(spawner))
    monkeypatch.setattr(JupyterHub, "init_signal", lambda app: None)
    port, c = random_port(), Config()
    empty = tmp_path / "empty.py"
    empty.touch()
    c.QueuedStarts.update(starts_at_once=2, seats=seats)
    c.JupyterHub.update(
        spawner_class=HeldSpawner,
        proxy_class=RouteList,
        authenticator_class="null",
        db_url="sqlite://",
        cookie_secret=b"c" * 32,
        hub_bind_url=f"http://127.0.0.1:{port}",
        tornado_settings={"slow_spawn_timeout": 0},
        services=[{"name": "test", "api_token": TOKEN}],
        load_roles=[{"name": "admin", "services": ["test"]}],
        config_file=str(empty),
    )
    app = JupyterHub(config=c)
    await app.initialize([])
    await app.start()
    base, headers = f"http://127.0.0.1:{port}/hub/api/", {"Authorization": f"token {TOKEN}"}
    try:
        async with httpx.AsyncClient(base_url=base, headers=headers, timeout=120, trust_env=False) as api:
            await api.post("users", json={"usernames": names})
            yield api
    finally:
        app.http_server.stop()


async def answered(spawner):
    spawner._waiting_for_response = spawner._start_pending = False


async def wait_for_event(api, name, words):
    async with api.stream("GET", f"users/{name}/server/progress") as events:
        async for line in events.aiter_lines():
            if words in line:
                return
    raise AssertionError(f"{name} was never told {words!r}")


def test_fifty_starts_go_two_at_a_time_in_order_and_the_next_is_told_the_hub_is_full(tmp_path, monkeypatch):
    names = ["broken", *(f"u{number}" for number in range(1, 50))]

    async def burst():
        async with held_hub(tmp_path, monkeypatch, [*names, "late"], seats=50) as api:
            for name in names:
                assert (await api.post(f"users/{name}/server")).status_code == 202
            await wait_for_event(api, "u49", "number 48 in the queue")
            await wait_for_event(api, "u2", "You are next")
            await wait_for_event(api, "u1", "Starting JupyterLab")
            assert HeldSpawner.started == names[:2]
            assert (len(QueuedStarts.starting()), QueuedStarts.waiting()) == (50, 48)

            await api.post("users/late/server")
            await wait_for_event(api, "late", "the hub is full")

            # One who gives up and one whose start fails both make room.
            assert (await api.delete("users/u5/server")).is_success
            HeldSpawner.gate.release()
            await wait_for_event(api, "u49", "number 46 in the queue")
            assert (await api.post("users/late/server")).is_success
            await wait_for_event(api, "late", "number 47 in the queue")
            for _ in names:
                HeldSpawner.gate.release()
            await wait_for_event(api, "late", "Server ready")
            assert sorted(HeldSpawner.started) == sorted({*names, "late"} - {"u5"})
            assert HeldSpawner.started[2] == "u2"

    asyncio.run(asyncio.wait_for(burst(), 300))
