"""A real hub for tests: `simlab up` in a process of its own, on a free port, with real containers."""

import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import threading
import time
import tomllib
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote

import httpx
import pytest
import tomlkit

from simlab.hub.accounts.store import Accounts
from simlab.hub.backends.docker.engine import engine
from simlab.hub.backends.selection import backend_for
from simlab.hub.errors import NoEngine
from simlab.hub.policy.folders import home_path
from simlab.hub.rest_api import hub_api
from simlab.hub.settings_file import load_settings
from tests.containers.kernels import Kernel
from tests.containers.signing_in import sign_in, words

SIMLAB = (sys.executable, "-m", "simlab")
PASSWORD = "spiral arm pitch"


def need_docker():
    try:
        return engine()
    except NoEngine as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


def free_port():
    """Below the ports that Linux hands out, so that no other test is given it before its server starts."""
    while True:
        port = 20000 + secrets.randbelow(10000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def until(condition, seconds=240):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.3)
    return value


class _Hello(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"hello")

    def log_message(self, *_):
        pass


@contextmanager
def web_server(address="127.0.0.1", port=0):
    """The port of a server that says hello."""
    with ThreadingHTTPServer((address, port), _Hello) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


def write_settings(folder, toml="", data=None):
    """{port} in `toml` stands for the free port that the hub is given."""
    folder.mkdir(parents=True, exist_ok=True)
    port = free_port()
    table = tomllib.loads(toml.replace("{port}", str(port)))
    if data is None and "data" not in table:
        data = folder / "data"
        (data / "Empty").mkdir(parents=True, exist_ok=True)
    defaults = {"hub": {"port": port}, "images": {"base": "bootstrap"}}
    for name, keys in defaults.items():
        table[name] = keys | table.get(name, {})
    path = folder / "simlab.toml"
    path.write_text(tomlkit.dumps({"data": str(data)} | table))
    return path


class RunningHub:
    def __init__(self, folder, toml="", data=None, command=(*SIMLAB, "up"), environment=None):
        self.folder, self.command = Path(folder), command
        self.config = write_settings(self.folder, toml, data)
        self.settings = load_settings(self.config)
        self.environment = {**os.environ, "SIMLAB_CONFIG": str(self.config), **(environment or {})}
        self.url = self.settings.hub.address
        self.loopback = f"{self.url.partition(':')[0]}://127.0.0.1:{self.settings.hub.port}"
        self.web = httpx.Client(verify=False, trust_env=False, timeout=240)
        self.process = None
        self._tokens, self._open = {}, ExitStack()

    @property
    def output(self):
        return (self.folder / "output.txt").read_text()

    @property
    def admin_password(self):
        return re.search(r"password +(\S+)", self.output)[1]

    def start(self):
        with (self.folder / "output.txt").open("w") as output:
            self.process = subprocess.Popen(
                self.command, cwd=self.folder, env=self.environment, stdout=output, stderr=output
            )
        until(
            lambda: self.process.poll() is not None or re.search("stops it|is now running", self.output), 1800
        )
        assert self.process.poll() is None, self.output
        if (self.settings.paths.run / "hub").exists():
            self.api = self._open.enter_context(hub_api(self.settings))

    def stop(self):
        """As Ctrl-C does."""
        self._end(signal.SIGINT)

    def kill(self):
        self._end(signal.SIGKILL)

    def _end(self, how):
        self._open.close()
        if self.process:
            self.process.send_signal(how)
            self.process.wait(240)

    def simlab(self, *arguments, **options):
        command = [*SIMLAB, *map(str, arguments)]
        return subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True, **options
        )

    def add_user(self, name, groups=()):
        self.api.post(_user(name)).raise_for_status()
        self._tokens.pop(name, None)
        for group in groups:
            self.api.post(f"groups/{group}")
            self.api.post(f"groups/{group}/users", json={"users": [name]}).raise_for_status()

    def leave_group(self, name, group):
        self.api.request("DELETE", f"groups/{group}/users", json={"users": [name]}).raise_for_status()

    def token(self, name):
        if name not in self._tokens:
            self._tokens[name] = self.api.post(f"{_user(name)}/tokens").raise_for_status().json()["token"]
        return self._tokens[name]

    def server(self, name):
        """None unless it is running or about to."""
        return self.api.get(_user(name)).raise_for_status().json()["servers"].get("")

    def start_server(self, name, **options):
        reply = self.api.post(f"{_user(name)}/server", json=options or None)
        assert reply.is_success, reply.text
        self.api.get(f"{_user(name)}/server/progress")  # Ends when the start does.
        until(lambda: not (self.server(name) or {}).get("pending"))
        assert self.server(name), (self.settings.paths.logs / "hub.log").read_text()[-4000:]

    def stop_server(self, name):
        self.api.delete(f"{_user(name)}/server").raise_for_status()
        until(lambda: not self.server(name))

    def server_url(self, name):
        return httpx.URL(self.url).join(self.server(name)["url"])

    def ask(self, name, method, path, by=None, **options):
        """A request to a user's server, with their own token or that of the user `by`."""
        url = self.server_url(name)
        headers = {"Host": url.netloc.decode(), "Authorization": f"token {self.token(by or name)}"}
        return self.web.request(
            method, self.loopback + url.raw_path.decode() + path, headers=headers, **options
        )

    def container(self, name):
        """What `docker inspect` says of this user's server."""
        home = home_path(self.settings, name)
        return engine().inspect_container(f"{self.settings.paths.deployment}-{home.name}")

    def mounted(self, name):
        """What the engine has mounted into this user's server, by its own names."""
        return [mount["Source"] for mount in self.container(name)["Mounts"]]

    def memory_limit(self, name):
        return self.container(name)["HostConfig"]["Memory"]

    def run_in_folder(self, folder, argv):
        backend_for(self.settings).run_in_folder(folder, argv)

    def run_in_home(self, name, argv):
        self.run_in_folder(home_path(self.settings, name), argv)

    def start_form(self, name):
        """The page on which this user would start a server."""
        with self.signed_in(name) as client:
            return words(client.get("/hub/spawn"))

    @contextmanager
    def signed_in(self, name):
        """A client with this user's cookies. It needs no DNS for the hub's name."""
        host = {"Host": httpx.URL(self.url).netloc.decode()}
        with httpx.Client(
            base_url=self.loopback, headers=host, verify=False, trust_env=False, timeout=240
        ) as client:
            sign_in(client, name, self.password(name))
            yield client

    def password(self, name):
        """Gives this user a password for the login page."""
        Accounts(self.settings.state).set_password(name, PASSWORD)
        return PASSWORD

    def kernel(self, name):
        return Kernel(self, name)

    def new_kernel(self, name, groups=(), **options):
        """Of a new user, on a new server."""
        self.add_user(name, groups)
        self.start_server(name, **options)
        return self.kernel(name)


def _user(name):
    return f"users/{quote(name, safe='')}"


@contextmanager
def start_hub(folder, toml="", data=None, **options):
    need_docker()
    hub = RunningHub(folder, toml, data, **options)
    try:
        hub.start()
        yield hub
    finally:
        hub.web.close()
        try:
            hub.stop()
        finally:
            if hub.process.returncode != 0 or "has stopped" not in hub.output:
                hub.simlab("down")


_shared = {}


def _once(name, start):
    """A fixture that two folders import is set up for each, and they are to share one hub."""
    if name in _shared:
        yield _shared[name]
        return
    with start() as _shared[name]:
        yield _shared[name]


@pytest.fixture(scope="session")
def hub(tmp_path_factory, demo_run):
    """One hub with default settings, on the tiny demo run and the real files. Use names of your own."""

    def start():
        data = tmp_path_factory.mktemp("runs")
        (data / "Demo-TNG").symlink_to(demo_run("tng"))
        if real := os.environ.get("SIMLAB_REAL_DATA"):
            for folder in ("cutouts", "trees"):
                (data / folder).symlink_to(Path(real, folder).resolve())
        return start_hub(tmp_path_factory.mktemp("hub"), data=data)

    yield from _once("hub", start)


INSTITUTE = """
[hub]
url = "http://simlab.localhost:{port}"
subdomains = true
[sandbox]
processes = 128
tmp_size = "32 MB"
home_size = "40 MB"
reachable = ["localhost:{mirror}"]
[sizes]
standard = { memory = "1 GB", cpus = 2 }
small = { memory = "400 MB", cpus = 1 }
large = { memory = "2 GB", cpus = 2, groups = ["agn"] }
[groups.agn]
project_server = true
[groups.online]
internet = true
[runs.Unreleased]
groups = ["agn"]
[runs.Open]
links = ["other-disk"]
"""


def write_institute(folder, state):
    files = {
        "data/Open/output/file": "for all",
        "data/Unreleased/output/file": "embargoed",
        state / "index/Unreleased/entry": "embargoed",
        "other-disk/file": "elsewhere",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
        (folder / name).chmod(0o666)
    (folder / "data/Open/inside").symlink_to("output/file")
    (folder / "data/Open/linked").symlink_to(folder / "other-disk/file")
    (folder / "data/Open/peek").symlink_to("../Unreleased/output/file")


@pytest.fixture(scope="session")
def institute(tmp_path_factory):
    """One hub with subdomains, tight limits, a private run, a project server and a package mirror."""

    @contextmanager
    def start():
        folder = tmp_path_factory.mktemp("institute")
        write_institute(folder, folder / ".simlab")
        with web_server() as mirror:
            toml = INSTITUTE.replace("{mirror}", str(mirror))
            with start_hub(folder, toml, folder / "data") as running:
                running.mirror_port = mirror
                yield running

    yield from _once("institute", start)
