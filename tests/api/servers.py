"""A real server on loopback, in a thread of the test's process."""

import io
import os
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from functools import partial

import h5py
import pytest
import requests

from simlab.api.app import create_app
from simlab.api.auth.keys import OneKey
from simlab.api.data.runs import RunRegistry, configs_in
from simlab.api.serving import server_for

KEY = "0123456789abcdef0123456789abcdef"


class Client:
    def __init__(self, url):
        self.url = url
        self.session = requests.Session()
        self.session.trust_env = False

    def get(self, path, status=200, key=KEY, headers=None, method="GET", **params):
        url = path if path.startswith("http") else self.url + path
        headers = {"api-key": key, **(headers or {})}
        reply = self.session.request(method, url, params=params, headers=headers, timeout=300)
        assert status in (None, reply.status_code), f"{url}: {reply.status_code} {reply.text[:500]}"
        return reply

    def json(self, path, **options):
        return self.get(path, **options).json()

    def refusal(self, path, status, **options):
        return self.get(path, status, **options).json()["detail"]

    def hdf5(self, path, **options):
        return h5py.File(io.BytesIO(self.get(path, **options).content))


@contextmanager
def serving(configs, keys=None, per_minute=10**6):
    server = server_for(create_app(RunRegistry(configs), keys or OneKey(KEY), per_minute))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client = Client(f"http://127.0.0.1:{listener.getsockname()[1]}/api/")
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield client
        finally:
            client.session.close()
            server.should_exit = True
            thread.join(60)


def api_command(data, key, stderr=subprocess.PIPE, **variables):
    """`simlab api` on any free port, in a process of its own."""
    command = [sys.executable, "-m", "simlab", "api", "--data", data, "--port", "0"]
    environment = {**os.environ, "SIMLAB_API_KEY": key, **variables}
    return subprocess.Popen(command, env=environment, text=True, stdout=subprocess.PIPE, stderr=stderr)


@pytest.fixture(scope="session")
def data(tmp_path_factory, demo_run):
    folder = tmp_path_factory.mktemp("served")
    for name in ("TNG", "Illustris", "EAGLE"):
        (folder / name).symlink_to(demo_run(name.lower()))
    return folder


@pytest.fixture(scope="session")
def api(data):
    """Serves the tiny demo runs as TNG, Illustris and EAGLE."""
    with serving(partial(configs_in, data)) as client:
        yield client
