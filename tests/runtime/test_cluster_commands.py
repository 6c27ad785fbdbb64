"""The hub's Dask commands, run here without their containers."""

import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client, Security

import simlab
from simlab.hub.backends.common import dask_cluster
from simlab.hub.settings import Size
from simlab.runtime.cluster.credentials import new_credentials
from simlab.runtime.cluster.paths import CREDENTIALS, SCHEDULER_PORT


@pytest.mark.full
def test_every_process_loads_the_workaround_for_openssl(tmp_path):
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
