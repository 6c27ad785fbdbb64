"""Catalogs, offsets and empty tables, on runs small enough to check by eye."""

import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import simlab
from tests.handmade import catalog_chunk, numbered, on_x_axis, write_catalog, write_snapshot


def ids(source):
    return source.gas.ParticleIDs.values.tolist()


def test_an_unsigned_no_subhalo_is_minus_one_and_never_the_last_row(tmp_path):
    halos, subhalos = catalog_chunk([(1, [1]), (1, [])])
    halos["GroupFirstSub"] = np.array([0, 4294967295], np.uint32)
    write_catalog(tmp_path, [(halos, subhalos)])
    snap = simlab.open(tmp_path).snapshot()
    assert snap.halos.GroupFirstSub.values.tolist() == [0, -1]
    assert snap.halo(1).subhalos.sizes["subhalo"] == 0
    with pytest.raises(simlab.NotFound, match="no central"):
        _ = snap.halo(1).central
    with pytest.raises(simlab.NotFound, match="-1 means"):
        snap.subhalo(snap.halos.GroupFirstSub[1])


def test_offsets_are_worked_out_across_catalog_chunks(tmp_path):
    write_snapshot(tmp_path, [numbered(0, 4), numbered(4, 12)])
    write_catalog(tmp_path, [catalog_chunk([(5, [2, 1])]), catalog_chunk([(4, [3])], 0, 1, 2)])
    snap = simlab.open(tmp_path).snapshot()
    assert [ids(snap.subhalo(number)) for number in range(3)] == [[0, 1], [2], [5, 6, 7]]
    assert ids(snap.halo(1)) == [5, 6, 7, 8]
    assert snap.gas.SubfindID.values.tolist() == [0, 0, 1, -1, -1, 2, 2, 2, -1, -1, -1, -1]
    assert snap.gas.HaloID.values.tolist() == [0] * 5 + [1] * 4 + [-1] * 3


halo_shapes = st.lists(
    st.tuples(st.lists(st.integers(0, 4), max_size=3), st.integers(0, 3)), min_size=1, max_size=6
)


@given(halo_shapes, st.integers(1, 4), st.lists(st.integers(0, 40), max_size=4), st.integers(0, 6))
def test_every_particle_goes_to_its_owner(tmp_path_factory, shapes, unbound, cuts, catalog_cut):
    subhalo_of, halo_of, subhalos = [], [], itertools.count()
    for halo, (inner, fuzz) in enumerate(shapes):
        subhalo_of += [number for size, number in zip(inner, subhalos, strict=False) for _ in range(size)]
        subhalo_of += [-1] * fuzz
        halo_of += [halo] * (sum(inner) + fuzz)
    subhalo_of, halo_of = np.array(subhalo_of + [-1] * unbound), np.array(halo_of + [-1] * unbound)
    run, edges = tmp_path_factory.mktemp("run"), [0, *np.minimum(sorted(cuts), len(halo_of)), len(halo_of)]
    write_snapshot(run, [numbered(start, stop) for start, stop in itertools.pairwise(edges)])
    tables = catalog_chunk([(sum(inner) + fuzz, inner) for inner, fuzz in shapes])
    parts = (slice(catalog_cut), slice(catalog_cut, None))
    write_catalog(run, [[{name: v[part] for name, v in table.items()} for table in tables] for part in parts])

    snap, count = simlab.open(run).snapshot(), next(subhalos)
    members = [np.flatnonzero(subhalo_of == number).tolist() for number in range(count)]
    assert [ids(snap.subhalo(number)) for number in range(count)] == members
    assert [ids(snap.halo(number)) for number in range(len(shapes))] == [
        np.flatnonzero(halo_of == number).tolist() for number in range(len(shapes))
    ]
    assert snap.gas.SubfindID.values.tolist() == subhalo_of.tolist()
    assert snap.gas.HaloID.values.tolist() == halo_of.tolist()
    assert snap.per_subhalo("gas", "ParticleIDs").values.tolist() == [sum(rows) for rows in members]
    backwards = snap.cutouts(range(count)[::-1], "gas", "ParticleIDs")
    assert backwards.ParticleIDs.values.tolist() == [row for rows in members[::-1] for row in rows]


def test_subhalo_halo_and_sphere_hold_different_particles_and_say_so(tmp_path):
    gas = {"Coordinates": on_x_axis([50, 50.1, 50.2, 51, 51.1, 52, 53, 70]), "Masses": np.ones(8)}
    halos, subhalos = catalog_chunk([(6, [3, 2])])
    write_snapshot(tmp_path, [{0: gas}])
    write_catalog(tmp_path, [({**halos, "GroupPos": on_x_axis([50]), "Group_R_Crit200": [5.0]}, subhalos)])
    halo = simlab.open(tmp_path).snapshot().halo(0)
    parts = (halo.central, halo, halo.sphere(halo.properties.Group_R_Crit200))
    assert [(part.gas.attrs["scope"], float(part.gas.Masses.sum())) for part in parts] == [
        ("subhalo", 3),
        ("halo", 6),
        ("sphere", 7),
    ]


def test_no_particles_of_a_type_is_an_empty_labelled_dataset(tmp_path):
    stars = {"Coordinates": np.ones((2, 3)), "GFM_StellarFormationTime": np.float32([0.5, 0.6])}
    write_snapshot(tmp_path, [numbered(0, 2), {4: stars}])
    write_catalog(tmp_path, [catalog_chunk([(2, [2])])])
    snap = simlab.open(tmp_path).snapshot()
    assert snap.stars.sizes["particle"] == 2
    for empty in (snap.subhalo(0).stars, snap.wind, snap.black_holes, snap.subhalo(0).black_holes):
        assert isinstance(empty, xr.Dataset)
        assert (empty.Coordinates.values.shape, empty.Coordinates.dtype) == ((0, 3), np.float64)
        assert empty.Coordinates.attrs["units"] == "ckpc/h"
    for kind in ("stars", "black_holes"):
        with pytest.raises(simlab.FieldError, match="Did you mean Coordinates"):
            snap.subhalo(0).particles(kind, ["Coordinate"])


def test_a_catalog_with_no_groups(tmp_path):
    write_snapshot(tmp_path, [numbered(0, 3)])
    write_catalog(tmp_path, [({}, {}), ({}, {})])
    snap = simlab.open(tmp_path, units="physical").snapshot()
    assert snap.halos.GroupPos.values.shape == (0, 3)
    assert snap.subhalos.SubhaloMass.attrs["units"] == "Msun"
    assert snap.search(IsCentral=True, Group_M_Crit200__gt="1e12 Msun").sizes["subhalo"] == 0
    assert snap.nearest_subhalos([0, 0, 0], 3).sizes["subhalo"] == 0
    assert snap.per_subhalo("gas", "Masses").shape == (0,)
    assert snap.cutouts([], "gas").sizes["particle"] == 0
    assert snap.gas.HaloID.values.tolist() == [-1] * 3
    with pytest.raises(simlab.NotFound, match="no halos"):
        snap.halo(0)


@pytest.mark.parametrize(
    ("given_id", "error", "words"),
    [
        (-2, simlab.NotFound, "from 0 to 0"),
        (1, simlab.NotFound, "from 0 to 0"),
        (2**70, simlab.NotFound, "from 0 to 0"),
        (50000000000673577, simlab.NotFound, r"SubhaloID.*SubfindID.*subhalo_from_tree\(50000000000673577\)"),
        (0.5, simlab.ArgumentError, "whole numbers"),
        (xr.DataArray([np.nan], {"subhalo": [0]}).idxmax(), simlab.ArgumentError, "only NaN values"),
        (2.0**53, simlab.ArgumentError, "whole numbers"),
        (np.float32(2**24), simlab.ArgumentError, "whole numbers"),
        ("0", simlab.ArgumentError, "whole numbers"),
        (True, simlab.ArgumentError, "whole numbers"),
    ],
)
def test_what_is_no_id_is_refused(tmp_path, given_id, error, words):
    write_catalog(tmp_path, [catalog_chunk([(1, [1])])])
    snap = simlab.open(tmp_path).snapshot()
    with pytest.raises(error, match=words):
        snap.subhalo(given_id)
    with pytest.raises(simlab.SimlabError):
        snap.cutouts([given_id], "gas")


def test_the_float_that_idxmax_gives_is_an_id(demo_run):
    snap = simlab.open(demo_run("tng")).snapshot()
    rates = snap.subhalos.SubhaloSFR
    busiest = int(rates.values.argmax())
    assert snap.subhalo(rates.idxmax()).id == busiest > 0
    assert set(snap.cutouts([float(busiest)], "gas").SubfindID.values) == {busiest}
