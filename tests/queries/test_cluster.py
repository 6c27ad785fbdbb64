"""simlab.cluster() with real worker processes. tests/containers/test_cluster.py has those in containers."""

import os
from ipaddress import ip_address

import dask
import distributed
import numpy as np
import psutil
import pytest
import xarray as xr

import simlab
from simlab.queries import profiles
from simlab.queries.index import slabs
from simlab.queries.particles.derived import DERIVED
from simlab.storage import scans

IDS = [5, 0, 3, 0, 9]


def whole_snapshot_work(run):
    snapshot = simlab.open(run, units="physical").snapshot(z=1)
    return [
        snapshot.per_subhalo("gas", "Temperature", "mean", weight="Masses"),
        snapshot.per_halo("stars", "Masses", within="30 kpc"),
        snapshot.profiles(IDS, "stars", "StellarAge", range=("1 kpc", "90 kpc")).StellarAge,
        snapshot.particles("dm", chunks={}).Masses.sum().compute(),
        snapshot.halo(0).sphere("300 kpc").gas.ParticleIDs.load(),
        xr.DataArray(snapshot.map(lambda subhalo: float(subhalo.dm.Masses.sum()), IDS)),
    ]


@pytest.fixture(scope="module")
def many_blocks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scans, "BLOCK", 3000)
        patch.setattr(slabs, "_ROWS_PER_TASK", 3000)
        patch.setattr(profiles, "_ROWS", 3000)
        yield


def test_map_runs_in_file_order_and_answers_in_the_order_given(demo_run):
    snapshot, visited = simlab.open(demo_run()).snapshot(), []
    assert snapshot.map(lambda subhalo: visited.append(subhalo.id) or subhalo.id, IDS) == IDS
    assert visited == sorted(IDS)
    assert snapshot.map(str, []) == []
    with pytest.raises(simlab.ArgumentError, match="a function and then the IDs"):
        snapshot.map(IDS, IDS)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"workers": 0}, "1 or more"),
        ({"workers": 10**6}, "There is memory for"),
        ({"group": 4}, "workers=4"),
        ({"group": "agn"}, "No cluster of 'agn'"),
        ({"cores": 4}, "add slurm_jobs"),
        ({"slurm_jobs": 0}, "1 or more slurm_jobs"),
        ({"slurm_jobs": 2, "workers": 2}, "neither a group nor workers"),
    ],
)
def test_a_cluster_that_cannot_be_had_is_explained(arguments, words):
    with pytest.raises(simlab.SimlabError, match=words):
        simlab.cluster(**arguments)


def test_a_named_scheduler_without_tls_is_refused_before_any_connection(monkeypatch):
    monkeypatch.setattr("simlab.runtime.cluster.closing.Client", None)
    named = dask.config.set({"scheduler-address": "tcp://scheduler.invalid:8786"})
    with named, pytest.raises(simlab.SimlabError, match="has no TLS"):
        simlab.cluster()


def test_the_scheduler_that_the_operator_names_is_joined():
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**options) as theirs,
        dask.config.set({"scheduler-address": theirs.scheduler_address}),
        simlab.cluster() as client,
    ):
        assert client.scheduler_info()["id"] == theirs.scheduler.id


def test_a_local_cluster_starts_although_a_scheduler_is_named():
    with dask.config.set({"scheduler-address": "tls://127.0.0.1:1"}), simlab.cluster(workers=1) as client:
        assert client.submit(abs, -3).result() == 3


@pytest.fixture(scope="class")
def on_threads(demo_run, many_blocks, tmp_path_factory):
    folder = simlab.open(demo_run()).build_index("last", into=tmp_path_factory.mktemp("index"))
    return whole_snapshot_work(demo_run()), folder


@pytest.fixture(scope="class")
def client(on_threads):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MEM_LIMIT", str(4 * 2**30))
        with simlab.cluster(workers=2) as client:
            yield client


class TestLocalCluster:
    def test_it_fits_the_memory_limit_and_is_started_once(self, client):
        limits = [worker["memory_limit"] for worker in client.scheduler_info()["workers"].values()]
        assert len(limits) == 2 and sum(limits) <= 3 * 2**30
        assert simlab.cluster(workers=2) is client

    def test_it_listens_on_loopback_only_and_under_tls(self, client):
        pids = [os.getpid(), *client.run(os.getpid).values()]
        sockets = [each for pid in pids for each in psutil.Process(pid).net_connections("tcp")]
        listening = [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
        assert len(listening) >= 3 and all(ip_address(address).is_loopback for address in listening)
        assert all(address.startswith("tls://") for address in [client.scheduler.address, *client.nthreads()])

    def test_it_does_the_work_and_gives_the_same_answers(self, client, on_threads, demo_run):
        with distributed.get_task_stream(client) as tasks:
            found = whole_snapshot_work(demo_run())
        assert len(tasks.data) > 10
        for one, other in zip(found, on_threads[0], strict=True):
            xr.testing.assert_allclose(one, other, rtol=1e-12)

    def test_it_builds_the_same_index(self, client, on_threads, demo_run, tmp_path):
        with distributed.get_task_stream(client) as tasks:
            folder = simlab.open(demo_run()).build_index("last", into=tmp_path)
        built, expected = (sorted(each.rglob("[0-9s]*.records")) for each in (folder, on_threads[1]))
        assert tasks.data and built
        assert [path.read_bytes() for path in built] == [path.read_bytes() for path in expected]

    def test_map_runs_on_workers_with_the_users_own_fields(self, client, demo_run, monkeypatch):
        monkeypatch.setitem(DERIVED, 1, {})

        @simlab.derived_field("dm", units="Msun")
        def Doubled(Masses):
            return 2 * Masses

        snapshot = simlab.open(demo_run(), units="physical").snapshot()
        pids, ratios = zip(
            *snapshot.map(lambda sub: (os.getpid(), float(sub.dm.Doubled.sum() / sub.dm.Masses.sum())), IDS),
            strict=True,
        )
        assert os.getpid() not in pids and np.allclose(ratios, 2)

    def test_a_failure_in_map_names_its_subhalo(self, client, demo_run):
        with pytest.raises(ZeroDivisionError) as caught:
            simlab.open(demo_run()).snapshot().map(lambda subhalo: 1 / (subhalo.id - 3), IDS)
        assert "subhalo 3 of" in caught.value.__notes__[0]
