"""The web API's pod, and a group's Dask cluster across the nodes."""

import json

import h5py
import numpy as np
import pytest

import simlab
from simlab.hub.app import web_api
from tests.browser.hub_pages import joined
from tests.cluster.hubs import DOMAIN, HUB, kubectl, pods
from tests.containers import gated_reduction
from tests.containers.hubs import until
from tests.containers.kernels import CellFailed
from tests.containers.test_api_service import ask, new_key
from tools.cluster.kubernetes import SHARED

SETTINGS = """
[api]
enabled = true
memory = "1 GB"
[sizes.worker]
memory = "1 GB"
cpus = 1
[groups.galaxies]
workers = 2
worker_size = "worker"
"""


@pytest.fixture(scope="module")
def served(site, real_runs, demo_run):
    with site.serving("Demo-TNG", demo_run()):
        yield site.use(SETTINGS)


@pytest.fixture(scope="module")
def member(served):
    kernel = served.new_kernel("analyst", ["galaxies"])
    until(lambda: len(workers()) == 2)
    kernel.run("import simlab, json, os; client = simlab.cluster(); client.wait_for_workers(2, timeout=150)")
    kernel.run("snap = simlab.open('Arepo').snapshot()")
    yield kernel
    served.stop_server("analyst")


def workers():
    return [pod for pod in pods("service") if "worker" in pod["metadata"]["name"]]


def test_the_web_api_serves_a_private_run_to_members_and_comes_back(served, real_runs):
    served.add_user("script", ["galaxies"])
    served.add_user("outsider")
    key, path = new_key(served, "script"), "Arepo/snapshots/12/subhalos/0/"
    until(lambda: ask(served, path, key).status_code == 200)
    lengths = joined(real_runs / "Arepo-L15N24-SF/output/groups_012", "Subhalo/SubhaloLen")
    assert ask(served, path, key).json()["len"] == lengths[0]
    assert ask(served, path, new_key(served, "outsider")).status_code == 404
    assert ask(served, path).status_code == 401
    kubectl("delete", "pod", "simlab-service-api")
    until(lambda: ask(served, path, key).status_code == 200)


def test_a_table_published_in_a_kernel_reaches_only_members_by_the_runs_address(
    served, member, monkeypatch, demo_run
):
    member.run("""
demo = simlab.open('Demo-TNG').snapshot(99)
demo.publish(demo.per_subhalo('dm', how='count'), 'counts', group='galaxies')
""")
    monkeypatch.setenv("SSL_CERT_FILE", f"{SHARED / DOMAIN}.crt")
    monkeypatch.setenv("SIMLAB_REMOTE_CACHE", "0")
    monkeypatch.setenv("no_proxy", "*")
    served.add_user("reader-a", ["galaxies"])
    served.add_user("reader-b")
    address = f"{web_api.address(served.settings)}Demo-TNG"
    ours, theirs = (simlab.open(address, key=new_key(served, f"reader-{end}")["token"]) for end in "ab")
    counts = joined(demo_run() / "output/groups_099", "Subhalo/SubhaloLenType")[:, 1]
    assert ours.snapshot(99).supplement("counts")["count"].values.tolist() == counts.tolist()
    assert "counts" not in theirs.supplements.index


def test_workers_are_sandboxes_on_both_nodes_and_pass_results_to_each_other(member):
    assert len({pod["spec"]["nodeName"] for pod in workers()}) == 2
    for pod in workers():
        assert [each["name"] for each in pod["spec"]["initContainers"]] == ["firewall", "door"]
    seen = member.run("print(json.dumps(list(client.run(lambda: sorted(os.listdir('/data'))).values())))")
    assert json.loads(seen) == [["Arepo", "Demo-TNG", "Open"]] * 2
    member.run("""
first, second = client.nthreads()
made = client.submit(bytes, 5_000_000, workers=[first])
used = client.submit(len, made, workers=[second])
""")
    assert member.run("used.result(60), len(client.who_has([made])[made.key])") == "(5000000, 2)"


def test_someone_outside_the_group_cannot_join(served):
    kernel = served.new_kernel("user-b", size="small")
    with pytest.raises(CellFailed, match="No cluster of 'galaxies' is open to you"):
        kernel.run("import simlab; simlab.cluster('galaxies')")
    served.stop_server("user-b")


def test_the_cluster_and_its_results_outlive_the_hubs_pod(served, member):
    before = {pod["metadata"]["uid"] for pod in pods("service")}
    member.run("kept = client.submit(os.urandom, 8); value = kept.result()")
    kubectl("rollout", "restart", HUB)
    served.wait()
    assert member.run("kept.result(60) == value") == "True"
    assert {pod["metadata"]["uid"] for pod in pods("service")} == before


def test_a_reduction_outlives_a_worker_whose_pod_is_deleted_part_way(member, real_runs):
    gated_reduction.start(member, block=64)
    lost = workers()[0]["metadata"]
    kubectl("delete", "pod", lost["name"])
    until(lambda: len(workers()) == 2 and lost["uid"] not in str(workers()))
    assert member.run("client.wait_for_workers(2, timeout=150); len(result)") == "0"
    gated_reduction.finish(member)
    sums = json.loads(member.run("print(json.dumps(result[0].values.tolist()))"))

    output = real_runs / "Arepo-L15N24-SF/output"
    ends = np.cumsum(joined(output / "groups_012", "Group/GroupLenType")[:, 0])
    masses = joined(output / "snapdir_012", "PartType0/Masses").astype(float)
    with h5py.File(next((output / "snapdir_012").iterdir())) as file:
        h = file["Header"].attrs["HubbleParam"]
    expected = [part.sum() * 1e10 / h for part in np.split(masses, ends)[:-1]]
    np.testing.assert_allclose(sums, expected, rtol=1e-5)
