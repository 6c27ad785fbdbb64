import json

import pytest

import simlab
from tests.trees.forests import write_run


@pytest.fixture(params=["SubLink", "LHaloTree"])
def kind(request):
    return request.param


@pytest.fixture
def run_of(tmp_path):
    def opened(*roots, units="code", **options):
        return simlab.open(write_run(tmp_path / "run", roots, **options), units)

    return opened


@pytest.fixture(scope="session")
def demo(demo_run):
    """A demo run, opened, and its demo.json."""

    def opened(suite="tng", units="code", **options):
        folder = demo_run(suite, **options)
        return simlab.open(folder, units), json.loads((folder / "demo.json").read_text())

    return opened
