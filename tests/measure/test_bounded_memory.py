"""The paths that only large inputs take, made to run on small ones and compared with the plain answer."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

import simlab
from simlab.dashboards import BoxExplorer, SubhaloSearch
from simlab.dashboards.box import layer, slab
from simlab.dashboards.core import fields
from simlab.dashboards.core.dashboard import presenter_of
from simlab.dashboards.search.order import _places
from simlab.formats.table import Field, Table
from simlab.labels import lazy
from simlab.labels.variables import labelled
from simlab.measure import smoothing
from simlab.queries.particles import frame_finding
from simlab.storage.columns import InMemory
from simlab.units.system import FieldInfo


@pytest.fixture(scope="module")
def snap(demo_run):
    return simlab.open(demo_run("tng"), "physical").snapshot(z=1)


def dataset(dim, **arrays):
    columns = {name: Field(InMemory(values), FieldInfo.fixed(name, "kpc")) for name, values in arrays.items()}
    return labelled(Table(len(next(iter(arrays.values()))), columns), dim, h=0.7, scale_factor=1)


@pytest.mark.parametrize(
    "rows", [slice(3, None), slice(None, None, -1), slice(-2, 4, -3), [9, 2, -1, 2, 7] * 9]
)
@pytest.mark.parametrize("part", [slice(None), 4, [4, 0]])
def test_reading_in_blocks_gives_the_same_values(snap, monkeypatch, rows, part):
    whole = snap.subhalos.SubhaloMassType.values
    monkeypatch.setattr(lazy, "BLOCK", 8)
    table = snap.search().isel(subhalo=rows, part_type=part)
    assert_array_equal(table.SubhaloMassType.values, whole[rows][:, part])


def test_a_selections_row_numbers_are_held_once_and_are_its_own():
    values = np.arange(100_000.0)
    table = dataset("subhalo", **{f"field{n}": values for n in range(50)})
    rows, others = np.arange(0, 100_000, 2), np.arange(0, 100_000, 2)
    others[1] = 1
    table.isel(subhalo=[0, 2])  # whatever xarray imports for this is not to be counted
    tracemalloc.start()
    chosen = table.isel(subhalo=values % 2 == 0)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 3 * rows.nbytes
    same, similar = table.isel(subhalo=rows), table.isel(subhalo=others)
    rows[:] = 0
    assert [each.field7.values[1] for each in (chosen, same, similar)] == [2, 2, 1]


def test_a_frame_is_the_same_when_it_is_found_in_blocks(snap, monkeypatch):
    whole = snap.subhalo(0).centered(orient="face-on").frame
    monkeypatch.setattr(frame_finding, "_ROWS", 50)
    assert snap.subhalo(0).stars.sizes["particle"] > 150
    found = snap.subhalo(0).centered(orient="face-on").frame
    assert_allclose(found.velocity, whole.velocity, rtol=1e-10)
    assert_allclose(found.rotation, whole.rotation, atol=1e-10)


def test_estimated_smoothing_lengths_follow_the_true_ones_through_a_cusp(monkeypatch):
    random = np.random.default_rng(0)
    directions = random.normal(size=(100_000, 3))
    positions = directions / np.linalg.norm(directions, axis=1)[:, None] * random.random((100_000, 1))
    particles = dataset("particle", Coordinates=positions, Masses=np.ones(100_000))
    monkeypatch.setattr(smoothing, "_MOST_SEARCHED", 1000)
    monkeypatch.setattr(smoothing, "_SAMPLE", 10_000)
    lengths = simlab.smoothing_lengths(particles)
    true = KDTree(positions).query(positions[::50], k=[33])[0][:, 0]
    low, middle, high = np.percentile(lengths.values[::50] / true, [5, 50, 95])
    assert lengths.source == "neighbours in a sample"
    assert low > 0.75 and 0.95 < middle < 1.08 and high < 1.4
    assert_array_equal(simlab.smoothing_lengths(particles.chunk()).values, lengths.values)
    image = simlab.project(particles, center=[0, 0, 0], pixels=32)
    assert float(image.sum() * (image.x[1] - image.x[0]) ** 2) == pytest.approx(100_000)
    few = particles.isel(particle=slice(2000))
    exact = KDTree(positions[:2000]).query(positions[:2000], k=[33])[0][:, 0]
    assert_allclose(simlab.smoothing_lengths(few, exact=True), exact)


@given(st.lists(st.sampled_from([-1.0, 0, 0, 2, 3, np.inf]), min_size=1), st.data())
def test_a_page_is_that_part_of_a_stable_sort(keys, data):
    start = data.draw(st.integers(0, len(keys) - 1))
    count = data.draw(st.integers(1, len(keys) - start))
    assert_array_equal(_places(np.array(keys), start, count), np.argsort(keys, kind="stable")[start:][:count])


def test_dashboards_show_the_same_in_blocks_and_with_no_columns_kept(snap, monkeypatch):
    def shown():
        search = SubhaloSearch(
            snap, role="satellites", sort_by="SubhaloSFR", ranges={"SubhaloMass": (1e9, None)}
        )
        box = BoxExplorer(snap, markers=10, show_black_holes=True, show_flagged=True)
        assert search.error == box.error == ""
        table, picture = presenter_of(search).parts["table"], presenter_of(box).parts["picture"]
        return [search.results.subhalo.values.tolist(), table, picture.marks, picture.values.tolist()]

    plain = shown()
    monkeypatch.setattr(fields, "_KEPT_BYTES", 0)
    for module in (fields, layer, slab):
        monkeypatch.setattr(module, "ROWS", 13)
    assert shown() == plain and len(plain[0]) > 13 and len(plain[2]) > 5


def test_the_advice_fits_what_was_asked_for(monkeypatch):
    monkeypatch.setenv("MEM_LIMIT", "1M")
    values = np.broadcast_to(1.0, 10**7)
    with pytest.raises(simlab.TooLarge, match=r"rows of Masses needs 80 MB.*per_halo"):
        dataset("particle", Masses=values).Masses.load()
    with pytest.raises(
        simlab.TooLarge, match=r"rows of GroupMass needs 80 MB.*Select fewer rows first with \.isel"
    ):
        dataset("halo", GroupMass=values).GroupMass.load()
