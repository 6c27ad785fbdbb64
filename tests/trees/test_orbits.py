"""sub.at and sub.orbit: against Kepler's solution, and against the catalogs of real codes."""

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from scipy.optimize import brentq

import simlab
from simlab.analysis.orbits import Path
from tests.trees.forests import BOX, H, Node, chain, scale_factor, write_run

COSMOLOGY = FlatLambdaCDM(100 * H, 0.3089)
# In kpc and Gyr. The box is 148 comoving kpc.
AXIS, ECCENTRICITY, PERIOD, PASSAGE, R200 = 14.0, 0.5, 3.1, 7.6, 12.0
NUMBERS, SKIPPED, HOST_SKIPPED = range(50, 100), (62, 76), (70,)
TILT = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]


def age(number):
    return COSMOLOGY.age(1 / scale_factor(number) - 1).value


def kepler(time):
    """Position in kpc and velocity in km/s."""
    mean = 2 * np.pi * (time - PASSAGE) / PERIOD
    anomaly = brentq(lambda e: e - ECCENTRICITY * np.sin(e) - mean, mean - 1, mean + 1)
    rate, minor = 2 * np.pi / PERIOD / (1 - ECCENTRICITY * np.cos(anomaly)), np.sqrt(1 - ECCENTRICITY**2)
    position = AXIS * np.array([np.cos(anomaly) - ECCENTRICITY, minor * np.sin(anomaly), 0])
    velocity = AXIS * rate * np.array([-np.sin(anomaly), minor * np.cos(anomaly), 0])
    return TILT @ position, TILT @ velocity * (u.kpc / u.Gyr).to("km/s")


@pytest.fixture(scope="module")
def corner(tmp_path_factory):
    """The host drifts through the corner of the box. Its satellite is subhalo 1."""
    branches = [[], []]
    for number in NUMBERS:
        a = scale_factor(number)
        offset, velocity = kepler(age(number))
        peculiar = velocity - COSMOLOGY.H(1 / a - 1).value / 1000 * offset
        center = np.full(3, 0.1 * (number - 75))
        for branch, skipped, moved, faster in zip(
            branches, (HOST_SKIPPED, SKIPPED), (0, offset * H / a), (0, peculiar), strict=True
        ):
            if number not in skipped:
                fields = {
                    "SubhaloPos": (center + moved) % BOX,
                    "SubhaloVel": np.array([30.0, 0, -8]) + faster,
                }
                fields |= {"Group_R_Crit200": R200 * H / a, "GroupFirstSub": 0}
                branch.append(Node(number, progenitors=branch[-1:], fields=fields))
    return write_run(tmp_path_factory.mktemp("corner"), [branch[-1] for branch in branches])


def kepler_orbit(run, units="physical", **options):
    snap = simlab.open(run, units).snapshot(99)
    return snap.subhalo(1).orbit(snap.subhalo(0), **options)


def test_a_kepler_orbit_through_the_corner_of_the_box(corner):
    orbit = kepler_orbit(corner)
    assert orbit.snapshot.values.tolist() == [n for n in NUMBERS if n not in SKIPPED + HOST_SKIPPED]
    offsets, velocities = np.swapaxes([kepler(age(n)) for n in orbit.snapshot.values], 0, 1)
    distances = np.linalg.norm(offsets, axis=1)
    np.testing.assert_allclose(orbit.Offset, offsets, atol=1e-6)
    np.testing.assert_allclose(orbit.Velocity, velocities, atol=1e-6)
    np.testing.assert_allclose(orbit.Distance, distances)
    np.testing.assert_allclose(
        orbit.RadialVelocity, (offsets * velocities).sum(axis=1) / distances, atol=1e-6
    )

    np.testing.assert_allclose(orbit.PericenterAge, PASSAGE + PERIOD * np.arange(3), atol=0.005)
    np.testing.assert_allclose(orbit.PericenterDistance, AXIS * (1 - ECCENTRICITY), rtol=0.01)
    np.testing.assert_allclose(
        COSMOLOGY.age(orbit.PericenterRedshift.values).value, orbit.PericenterAge, 1e-6
    )
    crossing = brentq(lambda time: np.linalg.norm(kepler(time)[0]) - R200, age(50), PASSAGE)
    assert float(orbit.InfallAge) == pytest.approx(crossing, abs=0.002)
    assert COSMOLOGY.age(float(orbit.InfallRedshift)).value == pytest.approx(crossing, abs=0.002)
    assert int(orbit.InfallSnapshot) == next(n for n in orbit.snapshot.values if age(n) > crossing)


def test_gaps_are_filled_along_the_curve(corner):
    orbit = kepler_orbit(corner, interpolate=True)
    gaps = orbit.isel(snapshot=orbit.interpolated.values)
    assert gaps.snapshot.values.tolist() == sorted(SKIPPED + HOST_SKIPPED)
    np.testing.assert_allclose(gaps.Offset, [kepler(age(n))[0] for n in gaps.snapshot.values], atol=0.3)


def test_which_turns_are_pericentres():
    def count(distances, speeds, inside):
        path = Path(np.arange(4.0), np.outer(distances, [1, 0, 0]), np.outer(speeds, [1, 0, 0]))
        return len(path.pericenters(np.full(4, inside))[0])

    wavering = [900, 700, 500, 300], [-200, 5, -200, -200]
    assert (count(*wavering, inside=False), count(*wavering, inside=True)) == (0, 1)
    assert count([900, 700, 750, 900], [-200, -50, 100, 200], inside=False) == 1
    # Between the middle two it went out, and it is falling again.
    assert count([300, 100, 200, 150], [-200, -200, -20, -80], inside=True) == 1


def test_code_units_convert_at_each_events_own_time(corner):
    code, physical = kepler_orbit(corner, "code"), kepler_orbit(corner)
    assert code.Distance.attrs["units"] == "ckpc/h"
    np.testing.assert_allclose(code.HostR200, R200 * H / code.ScaleFactor)
    for name, values in code.simlab.to_physical().items():
        np.testing.assert_allclose(values, physical[name])
        assert values.simlab.quantity.unit == physical[name].attrs["units"]


def test_an_infall_that_cannot_be_known_is_not_guessed(corner):
    # Subhalo 1 is never a central, so its halo's radius is not its own.
    snap = simlab.open(corner).snapshot(99)
    with pytest.warns(UserWarning, match="infall time .* is not known"):
        orbit = snap.subhalo(0).orbit(snap.subhalo(1))
    assert (int(orbit.InfallSnapshot), orbit.sizes["pericenter"]) == (-1, 3)
    assert np.isnan(orbit.InfallRedshift)


def test_the_box_is_wrapped_at_each_epoch(demo_run):
    snap = simlab.open(demo_run("tng"), "physical").snapshot(99)
    orbit = snap.subhalo(3).orbit()
    assert float(orbit.Distance.sel(snapshot=50)) == pytest.approx(698, abs=0.5)
    assert orbit.identical(snap.subhalo(3).orbit(snap.subhalo(0)))
    np.testing.assert_allclose(snap.subhalo(3).orbit(kind="LHaloTree").Distance, orbit.Distance)


def from_the_catalogs(sub, host):
    """For each snapshot that has both: distance, radial velocity, R200, and whether they share a halo."""
    sim, rows = sub.simulation, {}
    ours, theirs = (one.main_branch([]).SubfindID.to_series() for one in (sub, host))
    for number in ours.index.intersection(theirs.index):
        snap = sim.snapshot(number)
        fields = ["SubhaloPos", "SubhaloVel", "SubhaloGrNr"]
        position, velocity, halo = (snap.subhalos[n].values[[ours[number], theirs[number]]] for n in fields)
        offset = (position[0] - position[1] + snap.box_size / 2) % snap.box_size - snap.box_size / 2
        distance = np.linalg.norm(offset)
        flow = sim.cosmology.H(snap.redshift).value / 1000 * distance
        radius = snap.halos.Group_R_Crit200.values[halo[1]]
        rows[number] = (
            distance,
            (velocity[0] - velocity[1]) @ offset / distance + flow,
            radius,
            halo[0] == halo[1],
        )
    return np.array(list(rows)), *np.array(list(rows.values())).T


def check_satellites(run, most):
    snap = simlab.open(run, "physical").snapshot()
    satellites = snap.search(IsCentral=False)
    in_trees = snap.main_branches(satellites, []).present.any("snapshot").values
    assert in_trees.any()
    infalls = 0
    for sub in map(snap.subhalo, satellites.subhalo.values[in_trees][:most]):
        numbers, distances, speeds, radii, together = from_the_catalogs(sub, sub.halo.central)
        orbit = sub.orbit()
        np.testing.assert_array_equal(orbit.snapshot, numbers)
        np.testing.assert_allclose(orbit.Distance, distances, 1e-5)
        np.testing.assert_allclose(orbit.RadialVelocity, speeds, atol=0.05)
        assert int(orbit.InfallSnapshot) == [*numbers[distances <= radii], -1][0]
        assert int(sub.orbit(infall="halo").InfallSnapshot) == numbers[together > 0][0]
        infalls += int(orbit.InfallSnapshot) >= 0
    return infalls


@pytest.mark.parametrize(("suite", "most"), [("tng", 21), ("eagle", 3)])
def test_infall_is_that_of_the_catalogs_whatever_the_gaps(demo_run, suite, most):
    assert check_satellites(demo_run(suite), most)


@pytest.mark.parametrize("name", ["Gadget4-L20N32-DM", "Swift-L25N32", "Arepo-L15N24-SF"])
def test_orbits_of_the_real_codes(real_runs, name):
    check_satellites(real_runs / name, 6)


def test_what_has_no_orbit_is_refused(demo_run):
    snap = simlab.open(demo_run("tng")).snapshot(99)
    sub = snap.subhalo(3)
    for call, message in [
        (snap.subhalo(0).orbit, "is a central"),
        (lambda: sub.orbit(sub.at(50)), "same galaxy"),
        (lambda: sub.orbit(0), "must be a Subhalo"),
        (lambda: sub.orbit(sub.halo), "halo.central"),
        (lambda: sub.orbit(infall="R500"), '"R200" or "halo"'),
        (lambda: sub.orbit(simlab.open(demo_run("tng", dark=True)).snapshot(99).subhalo(0)), "must be in"),
    ]:
        with pytest.raises(simlab.ArgumentError, match=message):
            call()


def test_one_snapshot_is_an_orbit_with_no_pericentre(corner):
    snap = simlab.open(corner, "physical").snapshot(50)
    orbit = snap.subhalo(1).orbit(snap.subhalo(0), interpolate=True)
    assert (orbit.sizes["snapshot"], orbit.sizes["pericenter"], int(orbit.InfallSnapshot)) == (1, 0, -1)


@pytest.mark.parametrize("kind", ["SubLink", "LHaloTree"])
def test_at_follows_the_main_branch_back_and_the_descendants_on(tmp_path, kind):
    early, small = chain([3, 2], last=95), chain([1, 1], last=97)
    root = Node(99, 9, [Node(98, 8, [Node(97, 5, [early]), small])])
    sim = simlab.open(write_run(tmp_path, [root], snapshots=[90]))
    sub, other = sim.snapshot(99).subhalo(root.id), sim.snapshot(96).subhalo(0)
    then = sub.at(95, kind=kind)
    assert then == sim.snapshot(95).subhalo(early.id) == sub.at(z=1 / scale_factor(95) - 1)
    assert then.at(snapshot=99, kind=kind) == sub == sub.at(z=0)
    assert other.at(97, kind=kind).id == small.id
    with pytest.warns(UserWarning, match="merges into another at snapshot 98"):
        assert other.at(99, kind=kind) == sub
    with pytest.raises(simlab.NotFound, match=r"lost it there.*95 and 97"):
        sub.at(96, kind=kind)
    with pytest.raises(simlab.NotFound, match="first seen at snapshot 94"):
        sub.at(90, kind=kind)
    with pytest.raises(simlab.ArgumentError, match=r"write z=0\.5"):
        sub.at(0.5)
    with pytest.raises(simlab.ArgumentError, match="Give a time"):
        sub.at()


def test_at_on_the_real_codes(real_runs):
    gadget = simlab.open(real_runs / "Gadget4-L20N32-DM").snapshot(15).subhalo(0)
    assert [gadget.at(n).id for n in range(15, 4, -1)] == [0, 2, 0, 0, 2, 0, 5, 3, 10, 10, 11]
    swift = simlab.open(real_runs / "Swift-L25N32").snapshot(4).subhalo(43)
    assert [swift.at(n).id for n in range(1, 12)] == [0, 4, 16, 43, 62, 51, 51, 50, 54, 51, 49]
