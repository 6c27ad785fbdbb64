"""Regions, searches and reductions on every suite, against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simlab
from simlab.testing.contract import separations

in_box = st.sampled_from([0.0, 0.001, 0.999, 1.0, -0.01]) | st.floats(0, 1)


@settings(max_examples=12)
@given(st.tuples(in_box, in_box, in_box), st.floats(0.01, 0.7))
def test_regions_hold_every_particle_inside(snap, where, reach):
    center, radius = np.array(where) * snap.box_size, reach * snap.box_size
    for kind in ("dm", "stars"):
        table = snap.particles(kind)
        apart, ids = separations(table.Coordinates, center, snap.box_size), table.ParticleIDs.values
        sphere, box = snap.sphere(center, radius), snap.box(center, [2 * radius, radius, radius])
        assert np.array_equal(sphere.particles(kind).ParticleIDs, ids[(apart**2).sum(axis=1) <= radius**2])
        inside = (apart <= [radius, radius / 2, radius / 2]).all(axis=1)
        assert np.array_equal(box.particles(kind).ParticleIDs, ids[inside])


def test_the_sphere_of_a_halo_across_the_corner_holds_its_m200(snap, manifest):
    halo = snap.halo(manifest["planted"]["corner_halo"])
    sphere = halo.sphere(halo.properties.Group_R_Crit200)
    assert (np.ptp(sphere.dm.Coordinates.values, axis=0) > 0.9 * snap.box_size).all()
    mass = sum(float(sphere.particles(part_type).Masses.sum()) for part_type in (0, 1, 4, 5))
    assert mass == pytest.approx(float(halo.properties.Group_M_Crit200), rel=0.02)


def test_subhalos_near_a_point(earlier):
    distances = np.linalg.norm(separations(earlier.subhalos.SubhaloPos, 0, earlier.box_size), axis=1)
    order = distances.argsort()
    nearest = earlier.nearest_subhalos([0, 0, 0], 7)
    assert nearest.subhalo.values.tolist() == order[:7].tolist()
    assert nearest.Distance.values == pytest.approx(distances[order[:7]])
    within = earlier.subhalos_within([0, 0, 0], f"{distances[order[6:8]].mean()} kpc")
    assert within.subhalo.values.tolist() == order[:7].tolist()


def test_particles_are_followed_by_id(snap, earlier):
    ids = snap.subhalo(0).dm.ParticleIDs.values[::-7]
    there = np.isin(ids, earlier.dm.ParticleIDs.values)
    assert there.any()
    assert np.array_equal(earlier.find(ids).dm.ParticleIDs, ids[there])
    assert earlier.find([]).dm.sizes["particle"] == 0


def test_centrals_by_their_hosts_mass(earlier):
    halos = earlier.halos
    bound = float(np.mean(np.sort(halos.Group_M_Crit200)[-9:-7]))
    expected = halos.GroupFirstSub.values[(halos.Group_M_Crit200 > bound) & (halos.GroupNsubs > 0)]
    for snap in (earlier, earlier.simulation.with_units("code").snapshot(earlier.number)):
        found = snap.search(IsCentral=True, Group_M_Crit200__gt=f"{bound} Msun")
        assert found.subhalo.values.tolist() == expected.tolist()


def test_web_names_mean_code_units(earlier):
    stars = earlier.subhalos.SubhaloMassType.sel(part_type="stars").values
    expected = np.flatnonzero(stars > 0.1e10 / earlier.simulation.cosmology.h).tolist()
    assert 0 < len(expected) < len(stars)
    assert earlier.search(mass_stars__gt=0.1).subhalo.values.tolist() == expected
    with pytest.raises(simlab.FieldError, match="SubhaloMass"):
        earlier.search(SubhaloMas__gt=1)
    with pytest.raises(simlab.ArgumentError, match="not a known comparison"):
        earlier.search(SubhaloMass__above=1)


@pytest.mark.parametrize("kind", ["gas", "stars"])
def test_cutouts_come_in_the_order_given(earlier, kind):
    ids = [3, 0, earlier.subhalos.sizes["subhalo"] - 1, 3]
    many = earlier.cutouts(ids, kind, ["Masses"])
    each = [earlier.subhalo(number).particles(kind).Masses.values for number in ids]
    assert np.array_equal(many.Masses, np.concatenate(each))
    assert np.array_equal(many.SubfindID, np.repeat(ids, [len(masses) for masses in each]))


def test_sums_reproduce_the_catalog_with_wind_as_gas(earlier):
    for reduce, table in (
        (earlier.per_subhalo, earlier.subhalos.SubhaloMassType),
        (earlier.per_halo, earlier.halos.GroupMassType),
    ):
        sums = {kind: reduce(kind, "Masses") for kind in ("gas", "wind", "dm", "stars", "black_holes")}
        assert sums["gas"].attrs["units"] == "Msun"
        sums["gas"] = sums["gas"] + sums.pop("wind")
        for kind, masses in sums.items():
            assert masses.values == pytest.approx(table.sel(part_type=kind).values, rel=1e-5), kind


def test_other_reductions_and_apertures(earlier):
    results = {
        how: earlier.per_subhalo("gas", "Temperature", how, within="30 kpc")
        for how in ("mean", "min", "max", "count")
    }
    weighted = earlier.per_subhalo("gas", "Temperature", "mean", weight="Masses")
    for number in range(0, len(weighted), len(weighted) // 6):
        sub = earlier.subhalo(number)
        gas = sub.particles("gas", ["Temperature", "Masses", "Coordinates"]).load()
        apart = separations(gas.Coordinates, sub.properties.SubhaloPos.values, earlier.box_size)
        inner = gas.Temperature.values[np.linalg.norm(apart, axis=1) <= 30]
        expected = [inner.mean(), inner.min(), inner.max()] if len(inner) else [np.nan] * 3
        found = [float(result[number]) for result in results.values()]
        assert found == pytest.approx([*expected, len(inner)], rel=1e-6, nan_ok=True)
        mean = float(gas.Temperature.weighted(gas.Masses).mean())
        assert float(weighted[number]) == pytest.approx(mean, rel=1e-6, nan_ok=True)
