"""A group's Dask cluster: real scheduler and worker containers, used from a member's kernel."""

import json

import h5py
import numpy as np
import pytest

from simlab.hub.backends.docker.engine import engine
from tests.containers import gated_reduction
from tests.containers.hubs import start_hub, until
from tests.containers.kernels import CellFailed

pytestmark = pytest.mark.full

SETTINGS = """
[sizes]
standard = { memory = "1 GB", cpus = 1 }
[groups.agn]
workers = 2
[runs.Ours]
groups = ["agn"]
[runs.Theirs]
groups = ["dwarfs"]
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory, demo_run):
    data = tmp_path_factory.mktemp("runs")
    for name, suite in {"Open": "illustris", "Ours": "tng", "Theirs": "eagle"}.items():
        (data / name).symlink_to(demo_run(suite))
    with start_hub(tmp_path_factory.mktemp("cluster"), SETTINGS, data) as hub:
        yield hub
    assert not engine().containers(all=True, filters={"name": hub.settings.paths.deployment})


@pytest.fixture(scope="module")
def member(site):
    kernel = site.new_kernel("user-a", groups=["agn"])
    kernel.run("import simlab, json, os; client = simlab.cluster(); client.wait_for_workers(2, timeout=240)")
    kernel.run("snap = simlab.open('Ours').snapshot()")
    return kernel


def container(site, role):
    return engine().inspect_container(f"{site.settings.paths.deployment}.agn.{role}")


def test_workers_have_the_kernels_image_and_limits_and_only_the_groups_data(site, member):
    server = site.container("user-a")
    for role in ("scheduler", "worker0", "worker1"):
        found = container(site, role)
        assert found["Image"] == server["Image"]
        for key in (
            "Memory",
            "MemorySwap",
            "CpuQuota",
            "PidsLimit",
            "CapDrop",
            "ReadonlyRootfs",
            "SecurityOpt",
        ):
            assert found["HostConfig"][key] == server["HostConfig"][key]
        assert not found["HostConfig"]["PortBindings"]
        assert not any(mount["RW"] or "/home" in mount["Destination"] for mount in found["Mounts"])
    seen = member.run(
        "print(json.dumps(list(client.run(lambda: [sorted(os.listdir('/data')), os.listdir('/sys/class/net'), "
        "os.listdir('/home/user') if os.path.exists('/home/user') else []]).values())))"
    )
    assert json.loads(seen) == [[["Open", "Ours"], ["lo"], []]] * 2


def test_the_scheduler_refuses_a_client_without_the_groups_certificate(member):
    member.run("""
import socket, ssl
from simlab.runtime.cluster.credentials import new_credentials

def greeted(pem):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if pem:
        context.load_cert_chain(pem)
    with socket.socket(socket.AF_UNIX) as plain:
        plain.connect('/run/clusters/agn/scheduler.sock')
        try:
            return bool(context.wrap_socket(plain).recv(1))
        except OSError:
            return False

open('/tmp/other.pem', 'wb').write(new_credentials('agn'))
""")
    tried = "[greeted(pem) for pem in ('/run/clusters/agn/credentials.pem', '/tmp/other.pem', None)]"
    assert member.run(tried) == "[True, False, False]"


def test_someone_outside_the_group_cannot_join(site):
    kernel = site.new_kernel("user-b")
    assert kernel.run("import os, simlab; os.path.exists('/run/clusters/agn')") == "False"
    with pytest.raises(CellFailed, match="No cluster of 'agn' is open to you"):
        kernel.run("simlab.cluster('agn')")
    site.stop_server("user-b")


def test_a_reload_leaves_an_unchanged_cluster_running(site, member):
    before = container(site, "worker0")["Id"]
    assert site.simlab("reload").returncode == 0
    assert container(site, "worker0")["Id"] == before
    assert member.run("client.submit(sum, [1, 2]).result()") == "3"


def test_a_reduction_outlives_a_worker_that_is_killed_part_way(site, member, demo_run):
    gated_reduction.start(member, block=256)
    engine().kill(container(site, "worker0")["Id"])
    until(lambda: member.run("len(client.nthreads())") == "1")
    assert member.run("len(result)") == "0"
    gated_reduction.finish(member)
    sums = json.loads(member.run("print(json.dumps(result[0].values.tolist()))"))

    stored = []
    for path in sorted(demo_run("tng").glob("output/groups_099/*.hdf5")):
        with h5py.File(path) as file:
            h = file["Header"].attrs["HubbleParam"]
            if "GroupMassType" in file["Group"]:
                stored.append(file["Group/GroupMassType"][:, 0] - file["Group/GroupWindMass"][:])
    np.testing.assert_allclose(sums, np.concatenate(stored).astype(float) * 1e10 / h, rtol=1e-3, atol=1)
