"""The proxy's image, between a client and a server that close their sockets sooner than it expects."""

import socket
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

from simlab.hub.backends.common.folders import owned_folder
from simlab.hub.backends.common.proxy import PORT
from simlab.hub.backends.docker.engine import engine, remove_container
from simlab.hub.backends.docker.images import ensure_images
from simlab.hub.backends.docker.sandbox import create_sandbox
from simlab.hub.policy.spec import Mount
from tests.containers.hubs import free_port, until

FORM = b"username=newcomer"
REFUSAL = b"HTTP/1.1 400 Bad Request\r\nContent-Length: 5\r\n\r\ntaken"
DOWNLOAD = b"HTTP/1.1 200 OK\r\nContent-Length: 1000\r\n\r\nthe start"
abandoned = threading.Event()


def answer(connection):
    request = connection.recv(2**16)
    if request.startswith(b"GET"):
        connection.sendall(DOWNLOAD)
        if b"/stalled" in request and not connection.recv(1):
            abandoned.set()
        return
    if b"/prompt" in request:
        while not request.endswith(FORM) and (more := connection.recv(2**16)):
            request += more
    else:
        connection.shutdown(socket.SHUT_RD)
        time.sleep(0.6)
    if b"/silent" not in request:
        connection.sendall(REFUSAL)


def serve(listener):
    with suppress(OSError):
        while True:
            with listener.accept()[0] as connection:
                answer(connection)


def slow_form():
    for part in (FORM[:5], FORM[5:]):
        time.sleep(0.1)
        yield part


@pytest.fixture(scope="module")
def proxy(hub):
    # pytest's own folders can be too long for a socket's name.
    with tempfile.TemporaryDirectory() as temporary, socket.socket(socket.AF_UNIX) as listener:
        folder, port = Path(temporary), free_port()
        owned_folder(hub.settings, folder)
        listener.bind(str(folder / "server.sock"))
        (folder / "server.sock").chmod(0o666)
        listener.listen()
        threading.Thread(target=serve, args=[listener], daemon=True).start()
        container = create_sandbox(
            hub.settings,
            ensure_images(hub.settings).proxy,
            ["node", "/opt/proxy.js"],
            mounts=[Mount(folder, "/run/test", writable=True)],
            environment={"API_SOCKET": "/run/test/api.sock", "PORT": str(PORT)},
            ports=[PORT],
            host={"network_mode": "bridge", "port_bindings": {PORT: ("127.0.0.1", port)}},
        )
        try:
            engine().start(container)
            until((folder / "api.sock").exists)
            with httpx.Client(transport=httpx.HTTPTransport(uds=str(folder / "api.sock"), retries=3)) as api:
                route = {"target": "http://run.test.server.sock"}
                api.post("http://proxy/api/routes/", json=route).raise_for_status()
            with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client:
                yield client
        finally:
            remove_container(container)
            listener.shutdown(socket.SHUT_RDWR)


def test_a_prompt_answer_to_a_form_is_never_lost(proxy):
    assert {proxy.post("/prompt", content=FORM).status_code for _ in range(500)} == {400}


def test_an_answer_arrives_although_the_server_stopped_reading(proxy):
    reply = proxy.post("/early", content=slow_form())
    assert (reply.status_code, reply.text) == (400, "taken")


def test_a_server_that_closes_without_an_answer_is_unavailable(proxy):
    assert proxy.post("/silent", content=slow_form()).status_code == 503


def test_a_download_that_the_server_breaks_off_fails_at_once(proxy):
    with pytest.raises(httpx.RemoteProtocolError):
        proxy.get("/broken", timeout=30)


def test_the_server_learns_that_a_client_has_given_up_a_download(proxy):
    with proxy.stream("GET", "/stalled") as reply:
        assert reply.status_code == 200
    assert abandoned.wait(30)
