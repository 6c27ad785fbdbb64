"""Regions of runs small enough to check by eye. The contract suite holds them to brute force."""

import tracemalloc

import numpy as np

import simlab
from simlab.runtime.progress import listening
from simlab.runtime.threads import single_threaded
from simlab.storage.columns import BLOCK
from tests.handmade import catalog_chunk, on_x_axis, write_catalog, write_snapshot


def gas_at(x, first_id):
    return {0: {"Coordinates": on_x_axis(x), "ParticleIDs": np.arange(len(x), dtype=np.uint64) + first_id}}


def test_a_sphere_holds_the_members_of_any_halo_and_the_unbound(tmp_path):
    write_snapshot(tmp_path, [gas_at([98, 80], 0), gas_at([20, 1], 2), {}, gas_at([50, 99.5], 4)])
    write_catalog(tmp_path, [catalog_chunk([(2, [2]), (2, [2])])])
    snap = simlab.open(tmp_path).snapshot()
    gas = snap.sphere([99, 0, 0], 5).gas
    assert (gas.ParticleIDs.values.tolist(), gas.HaloID.values.tolist()) == ([0, 3, 5], [0, 1, -1])
    assert snap.sphere([50, 0, 0], 0).gas.ParticleIDs.values.tolist() == [4]
    assert snap.box([50, 50, 50], 1).gas.Coordinates.values.shape == (0, 3)
    assert snap.sphere([0, 0, 0], 1e6).gas.sizes["particle"] == 6


def test_ids_that_a_float_would_confuse_are_told_apart(tmp_path):
    write_snapshot(tmp_path, [gas_at([1, 2, 3], 2**60)])
    found = simlab.open(tmp_path).snapshot().find([2**60 + 2, 7, 2**60])
    assert found.gas.ParticleIDs.values.tolist() == [2**60 + 2, 2**60]


def test_a_scan_reports_progress_and_holds_few_blocks_at_once(tmp_path):
    blocks, positions = 12, np.full((BLOCK, 3), 50, np.float32)
    positions[-1] = 0
    write_snapshot(tmp_path, [{1: {"Coordinates": positions}}] * blocks)
    snap, reports = simlab.open(tmp_path).snapshot(), []
    snap.sphere([0, 0, 0], 1).dm.load()  # imports and compilation are not what is measured
    tracemalloc.start()
    try:
        with listening(lambda what, done: reports.append(done)):
            # On one thread: each further one holds a block of its own.
            assert single_threaded(lambda: snap.sphere([99, 0, 0], 5).dm).sizes["particle"] == blocks
        assert tracemalloc.get_traced_memory()[1] < blocks * positions.nbytes / 2
    finally:
        tracemalloc.stop()
    assert len(reports) >= blocks
