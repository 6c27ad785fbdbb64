import json
from types import SimpleNamespace

import matplotlib
import pytest

import simlab

matplotlib.use("agg")


@pytest.fixture(scope="session")
def opened(demo_run):
    """opened("eagle") is that demo run in physical units, with its last snapshot, its manifest and a disc."""

    def open_run(suite="tng", **options):
        path = demo_run(suite, **options)
        facts, sim = json.loads((path / "demo.json").read_text()), simlab.open(path, "physical")
        snap = sim.snapshot()
        return SimpleNamespace(
            path=path, facts=facts, sim=sim, snap=snap, disc=snap.subhalo(facts["discs"][0])
        )

    return open_run


@pytest.fixture
def demo(opened):
    return opened()
