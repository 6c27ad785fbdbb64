"""Regions with the spatial index, against brute force, on particles that are in no order."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import simlab
from simlab.queries.index import spatial
from tests.handmade import write_snapshot
from tests.watching import bytes_read

BOX, COUNT = 100.0, 60_000


def scattered(seed=0):
    random = np.random.default_rng(seed)
    positions = random.uniform(0, BOX, (COUNT, 3))
    positions[:5000] = random.normal(0, 0.5, (5000, 3)) % BOX  # a halo on the box's corner
    positions[5000:5004] = [[0, 0, 0], [BOX, BOX, BOX], [-0.25, 50, BOX + 0.25], [np.nan, 1, 1]]
    return random.permutation(positions)


def write(run, positions):
    parts = np.split(np.arange(COUNT), [0, 7001, 7001, 40_000])
    gas = ({"Coordinates": positions[rows], "ParticleIDs": rows.astype(np.uint64)} for rows in parts)
    write_snapshot(run, [{0: table} if len(table["ParticleIDs"]) else {} for table in gas], box=BOX)


def offsets(positions, center):
    return np.abs((positions - center + BOX / 2) % BOX - BOX / 2)


@pytest.fixture(scope="module", autouse=True)
def three_segments():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spatial, "SEGMENT", 25_000)
        yield


@pytest.fixture(scope="module", params=["float64", "float32"])
def indexed(request, tmp_path_factory):
    run, positions = tmp_path_factory.mktemp("run"), scattered().astype(request.param)
    write(run, positions)
    return simlab.open(run).snapshot(), positions.astype(float), simlab.open(run).build_index()


place = st.floats(-BOX, 2 * BOX).map(lambda x: round(x, 3) + 1e-4)


@given(st.tuples(place, place, place), st.floats(0.01, 20) | st.floats(20, 200))
@example((0.0, BOX, 0.0), 0.7)
@example((99.9, 50.0, 0.1), 0.5)
def test_a_region_holds_what_brute_force_finds(indexed, center, size):
    snapshot, positions, _ = indexed
    away = offsets(positions, center)
    sphere, slab = snapshot.sphere(center, size), snapshot.box(center, [size, size / 3, 3 * size])
    assert np.array_equal(sphere.gas.ParticleIDs, np.flatnonzero((away**2).sum(axis=1) <= size**2))
    assert np.array_equal(
        slab.gas.ParticleIDs, np.flatnonzero((away <= np.array([3, 1, 9]) * size / 6).all(1))
    )


def test_it_avoids_the_scan_and_is_under_a_quarter_of_the_coordinates(indexed):
    snapshot, positions, folder = indexed
    stored = COUNT * 3 * snapshot.gas.Coordinates.dtype.itemsize
    with bytes_read() as read:
        found = snapshot.sphere(positions[-1], 1e-4).gas.ParticleIDs.values
    assert found.tolist() == [COUNT - 1]
    assert read.count < stored / 4
    assert 0 < sum(path.stat().st_size for path in folder.rglob("cells_0/*")) <= stored / 4


@pytest.mark.parametrize("fault", ["rewritten", "overwritten", "truncated"])
def test_a_stale_or_damaged_index_loses_no_particle_and_is_rebuilt(tmp_path, fault):
    write(tmp_path, positions := scattered())
    (entry,) = simlab.open(tmp_path).build_index().rglob("cells_0/1.records")
    whole = entry.read_bytes()
    if fault == "rewritten":
        write(tmp_path, positions := scattered(seed=1))
    else:
        entry.write_bytes(whole[:4000] + (bytes(len(whole)) if fault == "overwritten" else b""))
    faulty = entry.read_bytes()
    expected = np.flatnonzero((offsets(positions, [60, 40, 50]) ** 2).sum(axis=1) <= 25)
    assert np.array_equal(simlab.open(tmp_path).snapshot().sphere([60, 40, 50], 5).gas.ParticleIDs, expected)
    simlab.open(tmp_path).build_index()
    assert entry.read_bytes() != faulty
