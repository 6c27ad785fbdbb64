"""A server opens a run once for all its clients. Each of them must still get the warnings about its results."""

import shutil
from functools import partial

import pytest

import simlab
from simlab.api.data.runs import configs_in
from tests.api.servers import KEY, serving
from tests.formats.test_membership import run_with_shared_ids

# As `simlab api` sets it.
pytestmark = pytest.mark.filterwarnings("always::UserWarning")


@pytest.fixture
def each_client_is_warned(monkeypatch, tmp_path):
    def check(run, questions, words):
        with serving(partial(configs_in, run)) as api:
            for client, ask in enumerate(questions):
                monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path / f"cache{client}"))
                with pytest.warns(UserWarning, match=words) as said:
                    ask(simlab.open(api.url + run.name, key=KEY))
                # The server shares this process. A warning that it did not send would point into the library.
                assert __file__ in [each.filename for each in said if words in str(each.message)]

    return check


def test_particles_that_share_an_id(each_client_is_warned, tmp_path, monkeypatch):
    # A reduction then runs on several threads.
    monkeypatch.setattr("simlab.storage.scans.BLOCK", 2)
    monkeypatch.setattr("simlab.runtime.threads.cpu_count", lambda: 2)
    questions = [
        lambda sim: sim.snapshot().subhalo(0).gas.load(),
        lambda sim: sim.snapshot().subhalo(1).gas.load(),
        lambda sim: sim.snapshot().per_subhalo("gas", how="count"),
        lambda sim: sim.snapshot().gas.SubfindID.load(),
    ]
    each_client_is_warned(run_with_shared_ids(tmp_path / "Run").simulation.path, questions, "share an ID")


def test_a_choice_between_two_catalogs(each_client_is_warned, real_runs, tmp_path):
    for name in ("SOAP", "SOAP-HBT"):
        (folder := tmp_path / "Run" / name).mkdir(parents=True)
        shutil.copy(real_runs / "Swift-L25N32/SOAP/halo_properties_0004.hdf5", folder)
    each_client_is_warned(tmp_path / "Run", [lambda sim: sim.snapshot().subhalos] * 2, ", and not ")
