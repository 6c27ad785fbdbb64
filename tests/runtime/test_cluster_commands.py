"""Dask under TLS: the hub's commands, run here without their containers, and connections that fail."""

import asyncio
import os
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client, Security
from distributed.comm import connect

import simlab
from simlab.hub.backends.common import dask_cluster
from simlab.hub.settings import Size
from simlab.runtime.cluster import tls_errors
from simlab.runtime.cluster.credentials import new_credentials
from simlab.runtime.cluster.paths import CREDENTIALS, SCHEDULER_PORT
from tests.containers.hubs import free_port


@pytest.fixture
def pem(tmp_path):
    (path := tmp_path / "credentials.pem").write_bytes(new_credentials("test"))
    return str(path)


@pytest.mark.full
def test_every_process_loads_the_corrections_to_tornado(tmp_path, pem):
    def patched_by():
        from tornado.iostream import IOStream, SSLIOStream

        return {SSLIOStream.close_fd.__module__, IOStream.start_tls.__module__}

    port = free_port()
    worker = dask_cluster.worker_command(Size(memory="1 GB", cpus=1), "127.0.0.1")
    with ExitStack() as stack:
        for command in (dask_cluster.SCHEDULER, worker):
            words = [
                word.replace(dask_cluster.PEM, pem).replace(f":{SCHEDULER_PORT}", f":{port}")
                for word in command
            ]
            process = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-m", *words, "--dashboard-address=127.0.0.1:0"], cwd=tmp_path
                )
            )
            stack.callback(process.terminate)
        security = Security(tls_ca_file=pem, tls_client_cert=pem, require_encryption=True)
        with Client(f"tls://127.0.0.1:{port}", security=security, timeout=120) as client:
            client.wait_for_workers(1, timeout=120)
            found = [
                client.run_on_scheduler(patched_by),
                *client.run(patched_by).values(),
                *client.run(patched_by, nanny=True).values(),
            ]
    assert found == [{"simlab.runtime.cluster.tls_errors"}] * 3


def test_a_relay_without_its_scheduler_gives_a_cause(tmp_path, monkeypatch):
    (tmp_path / "agn").mkdir()
    (tmp_path / "agn" / CREDENTIALS).write_bytes(new_credentials("agn"))
    monkeypatch.setattr("simlab.runtime.cluster.client.CLUSTERS", str(tmp_path))
    monkeypatch.setattr("simlab.runtime.cluster.client._CONNECT_SECONDS", 1)
    with pytest.raises(simlab.SimlabError, match=r"agn cannot be joined \(\w.*\)\. Try again"):
        simlab.cluster("agn")


@pytest.mark.parametrize("greeting", [b"", b"SSH-2.0-OpenSSH_9.2\r\n"], ids=["closes", "speaks first"])
def test_dask_tries_again_after_a_break_before_the_handshake(pem, greeting):
    security = Security(tls_ca_file=pem, tls_worker_cert=pem, require_encryption=True)
    accepted = []

    async def call(listener):
        def answer():
            connection = listener.accept()[0]
            accepted.append(connection)
            if greeting:
                connection.send(greeting)
            else:
                connection.close()
            if len(accepted) == 3:
                calling.cancel()

        # In the caller's own loop, so that the answer always comes before the handshake.
        asyncio.get_running_loop().add_reader(listener, answer)
        address = f"tls://127.0.0.1:{listener.getsockname()[1]}"
        calling = asyncio.create_task(connect(address, timeout=60, **security.get_connection_args("worker")))
        await calling

    tls_errors.dask_setup(None)
    with socket.create_server(("127.0.0.1", 0)) as listener, pytest.raises(asyncio.CancelledError):
        asyncio.run(call(listener))
    for connection in accepted:
        connection.close()
    assert len(accepted) == 3


FAILED_START = """
import os, select, signal, socket, sys, threading
import dask.array, psutil, simlab

def interrupt():
    # As soon as the client calls the silent scheduler, or starts a worker beside Python's resource tracker.
    while not select.select([listener], [], [], 0.01)[0] and len(psutil.Process().children()) < 2:
        pass
    os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
listener = socket.create_server(("127.0.0.1", 0))
threading.Thread(target=interrupt, daemon=True).start()
try:
    with dask.config.set(scheduler_address=f"tls://127.0.0.1:{listener.getsockname()[1]}"):
        simlab.cluster(workers=int(sys.argv[1]) or None)
except BaseException as error:
    kept = error  # as a notebook does
    print(type(error).__name__)
print(dask.array.ones(10).sum().compute())
"""


@pytest.mark.parametrize(
    ("workers", "certificates", "error"),
    [
        (0, ("CA_FILE", "CLIENT__CERT"), "KeyboardInterrupt"),
        (0, (), "SimlabError"),
        (1, (), "KeyboardInterrupt"),
    ],
    ids=["interrupted join", "no certificates", "interrupted local start"],
)
def test_work_goes_on_without_a_cluster_after_a_failed_start(pem, workers, certificates, error):
    environment = os.environ | {f"DASK_DISTRIBUTED__COMM__TLS__{name}": pem for name in certificates}
    command = [sys.executable, "-c", FAILED_START, str(workers)]
    assert subprocess.check_output(command, env=environment, text=True, timeout=120).split() == [
        error,
        "10.0",
    ]
