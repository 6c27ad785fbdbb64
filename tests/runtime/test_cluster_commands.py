"""The hub's Dask commands, run here without their containers."""

import asyncio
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


@pytest.mark.full
def test_every_process_loads_the_corrections_to_tornado(tmp_path):
    def patched_by():
        from tornado.iostream import SSLIOStream

        return SSLIOStream.close_fd.__module__

    (pem := tmp_path / "credentials.pem").write_bytes(new_credentials("test"))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    worker = dask_cluster.worker_command(Size(memory="1 GB", cpus=1), "127.0.0.1")
    with ExitStack() as stack:
        for command in (dask_cluster.SCHEDULER, worker):
            words = [
                word.replace(dask_cluster.PEM, str(pem)).replace(f":{SCHEDULER_PORT}", f":{port}")
                for word in command
            ]
            process = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-m", *words, "--dashboard-address=127.0.0.1:0"], cwd=tmp_path
                )
            )
            stack.callback(process.terminate)
        security = Security(tls_ca_file=str(pem), tls_client_cert=str(pem), require_encryption=True)
        with Client(f"tls://127.0.0.1:{port}", security=security, timeout=120) as client:
            client.wait_for_workers(1, timeout=120)
            found = [
                client.run_on_scheduler(patched_by),
                *client.run(patched_by).values(),
                *client.run(patched_by, nanny=True).values(),
            ]
    assert found == ["simlab.runtime.cluster.tls_errors"] * 3


def test_a_relay_without_its_scheduler_gives_a_cause(tmp_path, monkeypatch):
    (tmp_path / "agn").mkdir()
    (tmp_path / "agn" / CREDENTIALS).write_bytes(new_credentials("agn"))
    monkeypatch.setattr("simlab.runtime.cluster.client.CLUSTERS", str(tmp_path))
    monkeypatch.setattr("simlab.runtime.cluster.client._CONNECT_SECONDS", 1)
    with pytest.raises(simlab.SimlabError, match=r"agn cannot be joined \(\w.*\)\. Try again"):
        simlab.cluster("agn")


def test_dask_tries_again_after_a_close_before_the_handshake(tmp_path):
    (pem := tmp_path / "credentials.pem").write_bytes(new_credentials("test"))
    security = Security(tls_ca_file=str(pem), tls_worker_cert=str(pem), require_encryption=True)
    closed = []

    async def call(listener):
        def close_at_once():
            listener.accept()[0].close()
            closed.append(True)
            if len(closed) == 3:
                calling.cancel()

        # In the caller's own loop, so that the close always comes before the handshake.
        asyncio.get_running_loop().add_reader(listener, close_at_once)
        address = f"tls://127.0.0.1:{listener.getsockname()[1]}"
        calling = asyncio.create_task(connect(address, timeout=60, **security.get_connection_args("worker")))
        await calling

    tls_errors.dask_setup(None)
    with socket.create_server(("127.0.0.1", 0)) as listener, pytest.raises(asyncio.CancelledError):
        asyncio.run(call(listener))
    assert len(closed) == 3
