"""snap.profiles: against an isothermal sphere, and against brute force."""

import astropy.constants
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simlab
from simlab.analysis.shells import Shells
from simlab.queries import profiles
from tests.handmade import H, by_type, write_catalog, write_snapshot

R200 = "Group_R_Crit200"


def distances(positions, center, box):
    return np.linalg.norm((positions - np.float64(center) + box / 2) % box - box / 2, axis=1)


@given(st.integers(0, 10**6), st.integers(1, 40), st.floats(-3, -0.31))
def test_the_grid_loses_no_particle(seed, count, widest):
    random, box, edges = np.random.default_rng(seed), 67.77, np.array([0.1, 0.5, 1.0])
    centers = random.choice([0, box, -1e-9, *random.uniform(0, box, 5)], (count, 3))
    scales = box * 10 ** random.uniform(widest - 2, widest, count)
    near = random.integers(0, count, 500)
    positions = (centers[near] + random.normal(size=(500, 3)) * scales[near, None] / 2) % box
    masses = random.random(500)
    met, sums = Shells.around(centers, scales, edges, box, True).sums(positions, masses[None], None)
    found = np.zeros((count, 3))
    found[met] = sums[:, :, 1]
    for center, scale, ours in zip(centers, scales, found, strict=True):
        radii = distances(positions, center, box) / scale
        np.testing.assert_allclose(ours, np.histogram(radii, [0, *edges], weights=masses)[0])


@pytest.fixture(scope="module")
def isothermal(tmp_path_factory):
    """At z = 2: spheres of 200 and 100 km/s, the first in the corner; an empty halo; and one with no R200."""
    run, random, a, count = tmp_path_factory.mktemp("isothermal"), np.random.default_rng(0), 1 / 3, 20_000
    centers, radii = (
        np.array([[1.0, 999, 0], [500, 500, 500], [200, 700, 300], [1, 1, 1]]),
        [150.0, 60, 50, 0],
    )
    gravity = astropy.constants.G.to_value("kpc km2 / (s2 Msun)")
    chunks = []
    for center, radius, speed in zip(centers, radii, (200, 100), strict=False):
        directions, r = random.normal(size=(count, 3)), radius * (np.arange(count) + 0.5) / count
        offsets = directions * (r / np.linalg.norm(directions, axis=1))[:, None]
        mass = speed**2 * (radius * a / H) / gravity * H / 1e10 / count
        gas = {"Coordinates": (center + offsets) % 1000, "Masses": np.full(count, mass)}
        chunks.append({0: gas | {"InternalEnergy": np.full(count, 0.75 * speed**2)}})
    write_snapshot(run, chunks, a=a, box=1000)
    halos = {"GroupPos": centers, R200: radii, "GroupLenType": by_type([count, count, 0, 0])}
    write_catalog(run, [(halos | {"GroupNsubs": np.zeros(4, int)}, {})], a=a, box=1000)
    return run


@pytest.mark.parametrize("units", ["code", "physical"])
def test_isothermal_spheres(isothermal, units):
    snap = simlab.open(isothermal, units).snapshot()
    found = snap.profiles(
        [1, 0, 2, 3], "gas", "InternalEnergy", of="halo", scale=R200, bins=8, range=(0.1, 1)
    )
    assert found.density.dims == ("halo", "radius")
    found = found.simlab.to_physical()
    gravity = astropy.constants.G.to_value("kpc km2 / (s2 Msun)")
    for id, speed, radius in ((0, 200, 150 / 3 / H), (1, 100, 60 / 3 / H)):
        one = found.sel(halo=id)
        inner, outer = one.inner.values * radius, one.outer.values * radius
        density = speed**2 / gravity * (outer - inner) / (4 / 3 * np.pi * (outer**3 - inner**3))
        np.testing.assert_allclose(one.density.simlab.quantity.to_value("Msun/kpc3"), density, 2e-3)
        np.testing.assert_allclose(one.circular_velocity, speed, 1e-3)
        np.testing.assert_allclose(one.InternalEnergy, 0.75 * speed**2)
        assert float(one["scale"]) == pytest.approx(radius)
    empty, unsized = found.sel(halo=2), found.sel(halo=3)
    assert not empty.density.any() and empty.InternalEnergy.isnull().all()
    assert unsized.density.isnull().all() and not unsized.n_particles.any()


def test_lengths_with_units(isothermal):
    for units in ("code", "physical"):
        snap = simlab.open(isothermal, units).snapshot()
        found = snap.profiles(
            [0], "gas", of="halo", bins=["10 kpc", "20 kpc", "0.04 Mpc"]
        ).simlab.to_physical()
        np.testing.assert_allclose(found.outer, [20, 40])
        np.testing.assert_allclose(found.circular_velocity, 200, 1e-3)
        named = snap.profiles([1, 0], "gas", of="halo", scale=R200)
        for scale in (snap.halos[R200], snap.halos[R200].values[[1, 0]]):
            np.testing.assert_allclose(snap.profiles([1, 0], "gas", of="halo", scale=scale).mass, named.mass)
    assert snap.profiles([], "gas", of="halo", scale=R200).density.shape == (0, 30)
    assert not snap.profiles([0], "stars", of="halo", scale=R200).mass.any()


def check_against_brute_force(snap, kinds, level, scale, members=False, most=None):
    catalog = getattr(snap, f"{level}s")
    ids = np.random.default_rng(0).permutation(catalog[level].values[catalog[scale].values > 0])[:most]
    edges = np.array([0.03, 0.2, 0.7, 1.9])
    found = snap.profiles(ids, kinds, of=level, scale=scale, bins=edges, members=members)
    centers = catalog["GroupPos" if level == "halo" else "SubhaloPos"].values
    owner = "HaloID" if level == "halo" else "SubfindID"
    positions, masses, owners = (
        np.concatenate([snap.particles(kind)[name].values for kind in kinds])
        for name in ("Coordinates", "Masses", owner)
    )
    assert found.n_particles.sum() > 100
    for row, (id, radius) in enumerate(zip(ids, catalog[scale].values[ids], strict=True)):
        kept = owners == id if members else slice(None)
        radii = distances(positions[kept], centers[id], snap.box_size) / radius
        np.testing.assert_array_equal(found.n_particles[row], np.histogram(radii, edges)[0])
        np.testing.assert_allclose(found.mass[row], np.histogram(radii, edges, weights=masses[kept])[0], 1e-6)


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("Gadget4-L20N32-DM", ["dm"]),
        ("Swift-L25N32", ["gas", "dm"]),
        ("Arepo-L15N24-SF", ["gas", "dm", "stars"]),
    ],
)
def test_the_real_codes_at_redshift_two(real_runs, name, kinds):
    sim = simlab.open(real_runs / name, "physical")
    snap = sim.snapshot(int(abs(sim.snapshots.Redshift - 2).idxmin()))
    check_against_brute_force(snap, kinds, "halo", R200)
    check_against_brute_force(snap, kinds, "halo", R200, most=3)
    # Gadget-4 stores this radius as physical.
    check_against_brute_force(snap, kinds, "subhalo", "SubhaloHalfmassRad", members=True)
    heaviest = int(snap.halos.Group_M_Crit200.idxmax())
    inside = snap.profiles([heaviest], kinds, of="halo", scale=R200, bins=[0, 1]).mass.item()
    assert inside == pytest.approx(float(snap.halos.Group_M_Crit200[heaviest]), rel=0.03)


@pytest.mark.parametrize(("suite", "kind"), [("tng", "stars"), ("tng", "wind"), ("eagle", "gas")])
def test_in_many_blocks_and_with_stars_apart_from_wind(demo_run, monkeypatch, suite, kind):
    monkeypatch.setattr(profiles, "_ROWS", 997)
    snap = simlab.open(demo_run(suite), "physical").snapshot(z=1)
    found = snap.profiles([5, 0, 5], kind, "GFM_Metallicity", range=("0.3 kpc", "200 kpc"), bins=6)
    assert found.n_particles.any()
    for row, sub in enumerate(map(snap.subhalo, [5, 0, 5])):
        view = sub.sphere("200 kpc").centered().particles(kind)
        one = simlab.profile(view, "GFM_Metallicity", range=("0.3 kpc", "200 kpc"), bins=6)
        for name in found.data_vars:
            np.testing.assert_allclose(found[name][row], one[name], 1e-6)
            assert found[name].attrs["units"] == one[name].attrs["units"]


def test_a_few_spheres_read_only_what_the_spatial_index_names(demo_run, tmp_path, monkeypatch):
    monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path))
    sim, read = simlab.open(demo_run("tng"), "physical"), []
    sim.build_index(99)
    call = profiles._BlockSums.__call__
    monkeypatch.setattr(
        profiles._BlockSums, "__call__", lambda job, rows: read.append(rows.total) or call(job, rows)
    )
    check_against_brute_force(sim.snapshot(99), ["dm"], "halo", R200, most=12)
    assert 0 < sum(read) < sim.snapshot(99).dm.sizes["particle"] / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give the radii"),
        ({"scale": R200, "range": ("1 kpc", "9 kpc")}, "multiples of it"),
        ({"scale": R200, "range": (10, 300)}, "more than half of the box"),
        ({"scale": "GroupMass"}, "one length for each halo"),
        ({"scale": [1, 2, 3]}, "each of the 2 halos"),
        ({"scale": "Group_R_crit200"}, R200),
        ({"scale": R200, "fields": "Velocities"}, "derived_field"),
        ({"scale": R200, "of": "group"}, '"halo" or "subhalo"'),
        ({"bins": [-1, 5]}, "negative"),
    ],
)
def test_bad_requests(demo_run, options, message):
    snap = simlab.open(demo_run("tng")).snapshot()
    with pytest.raises(simlab.SimlabError, match=message):
        snap.profiles([0, 1], "gas", **{"of": "halo", **options})


def test_nothing_is_counted_twice_or_scaled_by_another_snapshot(demo_run):
    sim = simlab.open(demo_run("tng"))
    with pytest.raises(simlab.ArgumentError, match="twice"):
        sim.snapshot().profiles([0], ["stars", 4], scale=R200)
    with pytest.raises(simlab.ArgumentError, match="another snapshot"):
        sim.snapshot().profiles([0], "gas", of="halo", scale=sim.snapshot(50).halos[R200][:5])
