"""Real servers while the share is away, and the proxy as another container sees it."""

import io

import pytest

from simlab.hub.backends.docker.engine import PROXY, container_name, engine
from simlab.hub.backends.docker.images import ensure_base
from simlab.hub.backends.docker.sandbox import run_sandboxed
from tests.containers.hubs import start_hub, until
from tests.containers.kernels import CellFailed, KernelDied
from tests.containers.mounts import mounted_share
from tests.containers.signing_in import run, words

READ = "open('/data/Open/output/file').read()"
ASK = """
import socket, sys
with socket.create_connection((sys.argv[1], 8000), 30) as connection:
    try:
        connection.sendall(b"GET /hub/health HTTP/1.0\\r\\n\\r\\n")
        print(connection.recv(12).decode() or "closed")
    except ConnectionError:
        print("closed")
"""
SETTINGS = """
[api]
enabled = true
[sizes]
standard = { memory = "500 MB", cpus = 2 }
[groups.agn]
workers = 1
[runs.Open]
"""


@pytest.mark.full
def test_a_reload_without_the_share_stops_nobody_and_the_data_returns_by_itself(tmp_path):
    (tmp_path / "share/Open/output").mkdir(parents=True)
    (tmp_path / "share/Open/output/file").write_text("data")
    with (
        mounted_share(tmp_path / "share", tmp_path / "data") as share,
        start_hub(tmp_path / "hub", SETTINGS, share.folder) as hub,
    ):
        worker, api = (
            f"{hub.settings.paths.deployment}.agn.worker0",
            container_name(hub.settings, "service-api"),
        )
        early, first_worker = hub.new_kernel("early"), engine().inspect_container(worker)["Id"]
        early.run("answer = 42")
        share.unmount()
        assert "The run Open is unavailable" in run(hub, "reload")
        assert engine().inspect_container(worker)["Id"] == first_worker
        late = hub.new_kernel("late")
        with pytest.raises(CellFailed, match="could not be reached when this server started"):
            late.run("import simlab; simlab.open('Open')")
        assert early.run(f"answer, {READ}") == "(42, 'data')"

        # A reboot after which the share is mounted late.
        hub.stop()
        hub.start()
        hub.start_server("late")
        assert not has_the_run(worker) and not has_the_run(api)
        share.mount()
        until(lambda: has_the_run(worker) and has_the_run(api))
        with hub.signed_in("late") as client:
            until(lambda: "The data of Open is available again" in words(client.get("/hub/home")))
        hub.start_server("early")
        assert hub.kernel("early").run(READ) == "'data'"


def has_the_run(name):
    found = engine().containers(filters={"name": name})
    return any(mount["Destination"] == "/data/Open" for each in found for mount in each["Mounts"])


@pytest.mark.full
def test_a_kernel_that_runs_out_of_memory_is_counted(institute):
    def count():
        headers = {"Authorization": f"token {institute.settings.paths.secret('metrics')}"}
        text = institute.web.get(f"{institute.loopback}/hub/metrics", headers=headers).text
        return float(text.partition("\nsimlab_memory_kills_total ")[2].split()[0])

    before = count()
    with pytest.raises(KernelDied):
        institute.new_kernel("hungry", size="small").run("held = b'x' * 2**30")
    until(lambda: count() > before)
    institute.stop_server("hungry")


def test_a_hub_on_loopback_answers_no_neighbour_on_the_network(hub):
    """A container stands in for a machine on the host's network: both come with an address of their own."""
    networks = engine().inspect_container(container_name(hub.settings, PROXY))["NetworkSettings"]["Networks"]
    [network], printed = networks.values(), io.BytesIO()
    command = ["python3", "-c", ASK, network["IPAddress"]]
    run_sandboxed(
        hub.settings, ensure_base(hub.settings), command, host={"network_mode": "bridge"}, stdout=printed
    )
    assert printed.getvalue().strip() == b"closed"
    assert hub.web.get(f"{hub.loopback}/hub/health").status_code == 200
