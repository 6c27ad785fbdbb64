"""The real hub with no Docker, for tests of its pages. It starts in a few seconds.

A server is only an address that answers, and nothing routes to it. Commands meant for a sandbox run as plain processes.
"""

import asyncio
import os
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from jupyterhub.app import JupyterHub
from jupyterhub.proxy import Proxy
from jupyterhub.spawner import Spawner
from traitlets.config import Config

from simlab.hub.accounts.admin import ensure_admin
from simlab.hub.app.spawner import PolicySpawner
from simlab.hub.backends.common.folders import socket_url
from simlab.hub.config import configure
from simlab.hub.errors import HubError, NoEngine
from simlab.hub.policy.runs import freeze_runs
from simlab.hub.policy.spec import Image
from simlab.hub.policy.usage import Stats
from simlab.hub.settings_file import load_settings
from simlab.hub.singleuser.home import set_environment_aside
from simlab.hub.state import HUB_SOCKET
from simlab.runtime.relay import forward
from tests.containers.hubs import RunningHub, web_server

ROOT = Path(__file__).parents[3]
# While the state folder has a file of this name, the engine does not respond.
ENGINE_STOPPED = "engine-stopped"


class RouteList(Proxy):
    should_start = False
    routes = {}  # noqa: RUF012

    async def add_route(self, routespec, target, data):
        self.routes[routespec] = {"routespec": routespec, "target": target, "data": data}

    async def delete_route(self, routespec):
        self.routes.pop(routespec, None)

    async def get_all_routes(self):
        return dict(self.routes)


class BareSpawner(PolicySpawner, Spawner):
    listener = None

    async def start_server(self, request):
        BareBackend(self.settings).connect()
        request.home.mkdir(exist_ok=True)
        if request.reset:
            set_environment_aside(request.home)
        self.listener = ExitStack()
        return f"http://127.0.0.1:{self.listener.enter_context(web_server())}"

    async def poll(self):
        BareBackend(self.settings).connect()
        return None if self.listener else 0

    async def stop(self, now=False):
        if self.listener:
            self.listener.close()
        self.listener = None

    async def server_token(self):
        return self.api_token


class BareBackend:
    def __init__(self, settings):
        self.settings = settings

    def configure(self, c):
        c.JupyterHub.hub_bind_url = socket_url(HUB_SOCKET)
        c.JupyterHub.proxy_class, c.JupyterHub.spawner_class = RouteList, BareSpawner

    def images(self, *, build=True):
        return {"python": Image("python", "Python")}

    def start_services(self):
        (self.settings.state / HUB_SOCKET).parent.mkdir(exist_ok=True)

    def connect(self):
        if (self.settings.state / ENGINE_STOPPED).exists():
            raise NoEngine("the engine has stopped")
        return "Plain processes"

    def refresh_services(self):
        pass

    def stats(self, key):
        return Stats(key, 1.0, 300 * 2**20, self.settings.default_size.memory)

    def run_in_folder(self, folder, argv, stdin=None, stdout=None):
        folder.mkdir(exist_ok=True)
        self._run(argv, stdin, stdout, folder)

    def run_isolated(self, argv, stdin=None, stdout=None, runs=()):
        with tempfile.TemporaryDirectory() as data:
            for run in runs:
                Path(data, run.name).symlink_to(run.folder)
            self._run(argv, stdin, stdout, data, SIMLAB_DATA=data, SIMLAB_CACHE=f"{data}/.cache")

    def _run(self, argv, stdin, stdout, folder, **variables):
        variables["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        given = stdin.read() if stdin else b""
        done = subprocess.run(argv, input=given, capture_output=True, cwd=folder, env=os.environ | variables)
        if stdout:
            stdout.write(done.stdout)
        if done.returncode:
            raise HubError(f"{argv[0]} ended with status {done.returncode}: {done.stderr.decode()}")


def serve():
    settings, c = load_settings(), Config()
    settings.paths.claim()
    freeze_runs(settings)
    ensure_admin(settings)
    os.chdir(settings.state)
    configure(c, settings, BareBackend(settings))
    listener = socket.create_server(("127.0.0.1", settings.hub.port))
    c.StartHooks.after_start.append(lambda _: asyncio.ensure_future(forward(listener, str(HUB_SOCKET))))
    JupyterHub.instance(config=c).launch_instance([])


@contextmanager
def start_bare_hub(folder, toml="", data=None):
    command = (sys.executable, "-m", "tests.hub.pages.bare_hub")
    hub = RunningHub(folder, toml, data, command, {"PYTHONPATH": str(ROOT)})
    try:
        hub.start()
        yield hub
    finally:
        hub.web.close()
        hub.stop()


SETTINGS = """
[site]
name = "Stars & Gas"
notice = "Down on <b>Friday"
contact = "help@example.org"
[sizes]
standard = { memory = "1 GB", cpus = 1 }
small = { memory = "512 MB", cpus = 1 }
large = { memory = "2 GB", cpus = 2, groups = ["heavy"] }
huge = { memory = "1000 TB", cpus = 2, groups = ["giants"] }
[groups.online]
internet = true
[runs.Unreleased]
groups = ["agn"]
"""


@pytest.fixture(scope="session")
def bare_hub(tmp_path_factory):
    """With two empty runs: Open, and Unreleased for the group agn. Use names of your own."""
    data = tmp_path_factory.mktemp("runs")
    for name in ("Open", "Unreleased"):
        (data / name).mkdir()
    with start_bare_hub(tmp_path_factory.mktemp("bare"), SETTINGS, data) as hub:
        yield hub


if __name__ == "__main__":
    serve()
