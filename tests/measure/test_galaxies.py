"""Rotation, sizes and shapes, against analytic models, pynbody and the halo finders' own catalogs."""

import astropy.units as u
import h5py
import numpy as np
import pytest
import xarray as xr
from astropy.constants import G
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from scipy.special import gammaincinv

import simlab
from simlab.measure import structure
from tests.analysis.samples import SUITES, H, directions, disc, early_snapshot, write_cutout

GRAVITY = G.to_value(u.kpc * (u.km / u.s) ** 2 / u.Msun)
TILT = Rotation.from_euler("xyz", [50, -25, 110], degrees=True)
A, BOX, COUNT = 1 / 3, 1e4, 40_000
UNITS = ["code", "physical"]


def opened(folder, units="physical", **types):
    """From (positions, velocities, masses) in kpc, km/s and Msun, stored at z = 2 round the box's corner."""
    stored = {
        kind: {
            "Coordinates": np.asarray(positions) * H / A % BOX,
            "Velocities": np.asarray(velocities) / np.sqrt(A),
            "Masses": np.ones(len(positions)) * masses * H / 1e10,
        }
        for kind, (positions, velocities, masses) in types.items()
    }
    return simlab.open_cutout(write_cutout(folder / f"{units}.hdf5", BOX, A, **stored), units=units)


def view_of(folder, units="physical", **types):
    return opened(folder, units, **types).centered([0, 0, 0], velocity=0)


def cold_disc(count=COUNT):
    """Exponential, with a scale length of 3 kpc, and turning at 200 km/s."""
    radius, angle = 3 * gammaincinv(2, (np.arange(count) + 0.5) / count), 2.399963 * np.arange(count)
    cos, sin, zero = np.cos(angle), np.sin(angle), np.zeros(count)
    return radius[:, None] * np.column_stack([cos, sin, zero]), 200 * np.column_stack([-sin, cos, zero]), 1e3


def isothermal_sphere():
    """Out to 100 kpc, with a circular velocity of 200 km/s."""
    rng, radius = np.random.default_rng(2), 100 * (np.arange(COUNT) + 0.5) / COUNT
    velocities = rng.normal(0, 200 / np.sqrt(2), (COUNT, 3))
    return radius[:, None] * directions(rng, COUNT), velocities, 200**2 * 100 / GRAVITY / COUNT


def triaxial_halo():
    positions, velocities, mass = isothermal_sphere()
    return TILT.apply(positions * [1, 0.7, 0.4]), velocities, mass


def physical(array):
    return array.simlab.to_physical().values


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("sense", [1, -1])
def test_a_cold_disc_only_rotates(tmp_path, units, sense):
    positions, velocities, mass = cold_disc()
    stars = view_of(tmp_path, units, stars=(positions, sense * velocities, mass)).stars
    radius = np.hypot(*positions.T[:2])
    assert_allclose(physical(stars.CylindricalRadius), radius, rtol=1e-8)
    assert_allclose(physical(stars.RotationalVelocity), sense * 200)
    assert_allclose(
        stars.AngularMomentum.simlab.quantity.to_value("Msun kpc km/s"), sense * 2e5 * radius, 1e-8
    )
    found = simlab.kinematics(stars)
    assert_allclose([found.kappa_rot, found.kappa_co, found.disc_to_total], 1)
    assert_allclose([found.rotation, found.tilt], [sense * 200, 90 - sense * 90], atol=1e-6)
    assert_allclose(found.spin, [0, 0, sense * 2 * 3 * 200], atol=0.1)
    assert found.dispersion < 1e-3 < 1e5 < found.v_over_sigma
    assert found.total_dispersion == pytest.approx(200 / np.sqrt(3))
    assert physical(simlab.half_radius(stars)) == pytest.approx(1.67835 * 3, rel=1e-4)
    assert simlab.kinematics(stars, "3 kpc").n_particles == pytest.approx((1 - 2 / np.e) * COUNT, abs=1)


def test_stars_that_turn_the_other_way_lower_kappa_co_alone(tmp_path):
    positions, velocities, mass = cold_disc()
    velocities[::4] *= -1
    found = simlab.kinematics(view_of(tmp_path, stars=(positions, velocities, mass)).stars)
    assert_allclose([found.kappa_rot, found.kappa_co, found.disc_to_total], [1, 0.75, 0.5])
    assert_allclose([found.rotation, found.dispersion, found.v_over_sigma], [100, 100, 1])


@pytest.mark.parametrize("units", UNITS)
def test_a_disc_in_an_isothermal_sphere(tmp_path, units):
    view = view_of(tmp_path, units, stars=cold_disc(), dm=isothermal_sphere())
    matter = [view.dm, view.gas, view.stars]
    halo = simlab.kinematics(view.dm, matter=matter)
    assert_allclose([halo.kappa_rot, halo.kappa_co], [1 / 3, 1 / 6], atol=0.008)
    assert_allclose([halo.dispersion, halo.total_dispersion], 200 / np.sqrt(2), rtol=0.01)
    assert_allclose([halo.v_over_sigma, halo.circularity, halo.spin_parameter], 0, atol=0.02)
    assert physical(simlab.half_radius(view.dm)) == pytest.approx(50, rel=1e-4)
    assert physical(simlab.half_radius(view.dm, within="40 kpc")) == pytest.approx(20, rel=1e-3)
    # The mass in a cylinder of radius x is 1 - sqrt(1 - x^2) + x arccos(x).
    x = physical(simlab.half_radius(view.dm, projected=True)) / 100
    assert 1 - np.sqrt(1 - x**2) + x * np.arccos(x) == pytest.approx(0.5, abs=0.005)

    each = simlab.circularity(view.stars, matter)
    assert_allclose(each[1000:], 1, atol=0.01)
    assert each[5000].item() == each.values[5000]
    stars = simlab.kinematics(view.stars, "100 kpc", matter=matter)
    assert_allclose([stars.circularity, stars.thin_disc_fraction], 1, atol=0.003)
    assert stars.spin_parameter == pytest.approx(1200 / (np.sqrt(2) * 100 * 200), rel=1e-3)


@pytest.mark.parametrize("units", UNITS)
def test_rings_of_a_warm_disc(tmp_path, units):
    positions, velocities = disc(np.random.default_rng(0), COUNT)
    stars = view_of(tmp_path, units, stars=(positions, velocities, 1e6)).stars
    options = {"geometry": "cylindrical", "bins": 6, "range": ("0 kpc", "12 kpc"), "log": False}
    rings = simlab.profile(
        stars, ["RotationalVelocity", "Height"], dispersions=True, densities="Masses", **options
    )
    rings, x = rings.simlab.to_physical(), np.arange(0, 13, 2) / 3
    exact = 1e6 * COUNT * -np.diff((1 + x) * np.exp(-x)) / (9 * np.pi * np.diff(x**2))
    assert rings.surface_density.units == "Msun/kpc2"
    assert_allclose([rings.surface_density, rings.Masses_density], [exact, exact], rtol=0.05)
    assert_allclose(rings.RotationalVelocity, 200, atol=1.5)
    assert_allclose(rings.RotationalVelocity_dispersion, 20, rtol=0.05)
    assert_allclose(rings.Height_dispersion, 0.3, rtol=0.05)
    assert "density" not in rings
    assert "circular_velocity" not in rings
    thin = simlab.profile(stars, depth="0.6 kpc", **options)
    assert thin.n_particles.sum() / rings.n_particles.sum() == pytest.approx(0.6827, abs=0.01)
    edge_on = simlab.profile(stars, axis="x", **options)
    assert_allclose(edge_on.n_particles, np.histogram(np.hypot(*positions.T[1:]), 3 * x)[0])


def test_the_fits_know_rings_from_shells(tmp_path):
    dm = view_of(tmp_path, dm=isothermal_sphere()).dm
    rings = simlab.profile(dm, geometry="cylindrical", range=(0.5, 8), bins=8)
    assert simlab.fit_power_law(rings, "surface_density").slope == pytest.approx(-1, abs=0.08)
    with pytest.raises(simlab.ArgumentError, match="spherical"):
        simlab.fit_nfw(rings)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("options", [{}, {"within": "50 kpc"}, {"within": "50 kpc", "reduced": True}])
def test_a_triaxial_halo(tmp_path, units, options):
    found = simlab.shape(view_of(tmp_path, units, dm=triaxial_halo()).dm, **options)
    assert found.converged
    assert_allclose([found.b_to_a, found.c_to_a], [0.7, 0.4], atol=0.02)
    assert found.triaxiality == pytest.approx(0.51 / 0.84, abs=0.03)
    assert_allclose(np.abs(found.axes.values @ TILT.as_matrix()), np.eye(3), atol=0.03)
    assert np.linalg.det(found.axes) == pytest.approx(1)
    assert found.n_particles == pytest.approx(COUNT / 2 if options else COUNT, rel=0.03)


def test_a_flat_disc_has_a_shape(tmp_path):
    found = simlab.shape(view_of(tmp_path, stars=cold_disc()).stars, 10)
    assert_allclose([found.b_to_a, found.c_to_a, *np.abs(found.axes[2])], [1, 0, 0, 0, 1], atol=0.01)


def test_blocks_give_the_same_answers(tmp_path, monkeypatch):
    dm = view_of(tmp_path, dm=triaxial_halo()).dm

    def results(particles):
        return [
            simlab.shape(particles, 50),
            simlab.kinematics(particles, 50, matter=particles),
            simlab.half_radius(particles, projected=True),
            simlab.circularity(particles, particles),
        ]

    whole = results(dm)
    monkeypatch.setattr(structure, "_MOST_KEPT", 100)
    for ours, expected in zip(results(dm.chunk(particle=15000)), whole, strict=True):
        xr.testing.assert_allclose(ours, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("orient", "degrees"),
    [(60, 60), ("60 deg", 60), (np.pi / 3 * u.rad, 60), ("Face on", 0), ("edge_on", 90), ("stars 150", 150)],
)
def test_an_inclination_tips_the_spin(tmp_path, orient, degrees):
    positions, velocities, mass = cold_disc(4000)
    source = opened(tmp_path, stars=(TILT.apply(positions), TILT.apply(velocities), mass))
    spin = simlab.kinematics(source.centered([0, 0, 0], 0, orient).stars).spin
    assert_allclose(spin / 1200, [0, np.sin(np.radians(degrees)), np.cos(np.radians(degrees))], atol=1e-3)


@pytest.mark.parametrize("orient", ["gas", "gas face-on", "face-on, gas", "gas 0 deg"])
def test_the_gas_disc_can_set_the_axis_whatever_its_halo_does(tmp_path, orient):
    positions, velocities, _ = stars = cold_disc(4000)
    ring = positions + 80 * positions / np.hypot(*positions.T[:2])[:, None]
    gas = (
        np.vstack([TILT.apply(positions), ring]),
        np.vstack([TILT.apply(velocities), velocities]),
        np.repeat([1.0, 10], 4000),
    )
    frame = opened(tmp_path, stars=stars, gas=gas).centered([0, 0, 0], orient=orient).frame
    assert_allclose(frame.rotation[2], TILT.apply([0, 0, 1]), atol=1e-3)
    assert frame.basis == "at rest with the stars, turned by the spin of the gas"


@pytest.mark.parametrize(
    ("orient", "message"),
    [
        ("gas", "needs the gas"),
        (200, "0 .* to 180"),
        (np.nan, "0 .* to 180"),
        ("-30", "inclination"),
        ("", "must be"),
    ],
)
def test_an_axis_that_cannot_be_had_is_refused(tmp_path, orient, message):
    with pytest.raises(simlab.ArgumentError, match=message):
        opened(tmp_path, stars=cold_disc(100)).centered(orient=orient)


def test_a_saved_view_keeps_its_cylindrical_fields(tmp_path):
    view = view_of(tmp_path, stars=(*disc(np.random.default_rng(0), 50), 1e6))
    again = simlab.open_cutout(view.save(tmp_path / "view.hdf5"), units="physical").stars
    for name in ("Height", "RotationalVelocity", "AngularMomentum"):
        assert_allclose(again[name].simlab.quantity, view.stars[name].simlab.quantity)


@pytest.mark.parametrize("suite", SUITES)
@pytest.mark.parametrize("rows", [[], [5]])
def test_empty_and_single_selections_give_nan(demo_run, suite, rows):
    view = early_snapshot(demo_run(suite)).subhalo(0).centered()
    few = view.stars.isel(particle=rows)
    for found in (simlab.kinematics(few), simlab.kinematics(few, "1 Mpc", matter=view.dm), simlab.shape(few)):
        assert found.n_particles == len(rows)
        assert all(found[name].isnull().all() for name in found if name not in ("n_particles", "converged"))
    assert_allclose(simlab.half_radius(few), few.Radius if rows else np.nan)
    assert simlab.circularity(few, view.dm).values.shape == (len(rows),)
    rings = simlab.profile(few, "Height", geometry="cylindrical", range=(1, 100), dispersions=True)
    assert rings.Height_dispersion.isnull().all()


def test_bad_arguments_are_named(demo_run):
    sub = early_snapshot(demo_run()).subhalo(0)
    stars = sub.centered().stars
    magnitudes = stars.GFM_StellarPhotometrics.sel(band="r")
    for call, message in [
        (lambda: simlab.kinematics(sub.stars), "box's coordinates"),
        (lambda: simlab.shape(sub.stars), "needs a centre"),
        (lambda: simlab.shape(stars, "-3 kpc"), "above zero"),
        (lambda: simlab.kinematics(stars, "3 Msun"), "kpc"),
        (lambda: simlab.kinematics(stars, matter=sub.centered(orient=30).dm), "different frames"),
        (lambda: simlab.circularity(stars, stars.isel(particle=[])), "no mass"),
        (lambda: simlab.half_radius(stars, "Height"), "negative"),
        (lambda: simlab.half_radius(stars, "Luminosity"), "band"),
        (lambda: simlab.profile(stars, geometry="round"), "cylindrical"),
        (lambda: simlab.profile(stars, depth=3), "no axis or depth"),
        (lambda: simlab.profile(stars, densities=magnitudes), "Luminosity"),
    ]:
        with pytest.raises(simlab.ArgumentError, match=message):
            call()


def test_a_mass_function_advises_no_argument_that_it_lacks(demo_run):
    subhalos = simlab.open(demo_run()).snapshot().subhalos
    for field, options in (("SubhaloMass", {"range": (0, 1)}), (0 * subhalos.SubhaloMass, {})):
        with pytest.raises(simlab.ArgumentError) as refusal:
            simlab.mass_function(subhalos, field, **options)
        assert "log=" not in str(refusal.value)
        with pytest.raises(simlab.ArgumentError, match="log=False"):
            simlab.histogram(subhalos, field, **options)


@pytest.mark.filterwarnings("ignore")
def test_pynbody_agrees(tmp_path):
    import pynbody

    def theirs(positions, velocities, mass):
        snap = pynbody.new(star=len(positions))
        for name, values, unit in (
            ("pos", positions, "kpc"),
            ("vel", velocities, "km s^-1"),
            ("mass", mass, "Msol"),
        ):
            snap[name] = values
            snap[name].units = unit
        return snap

    rng = np.random.default_rng(3)
    galaxy = (*disc(rng, COUNT), rng.uniform(1e5, 1e6, COUNT))
    view, snap = view_of(tmp_path, stars=galaxy, dm=triaxial_halo()), theirs(*galaxy)
    stars = view.stars
    for ours, name in (("CylindricalRadius", "rxy"), ("RotationalVelocity", "vcxy"), ("Height", "z")):
        assert_allclose(stars[ours], snap[name], atol=1e-7)
    assert_allclose(stars.AngularMomentum / stars.Masses, snap["jz"], atol=1e-6)

    edges = np.linspace(0, 15, 11)
    rings = simlab.profile(stars, "RotationalVelocity", geometry="cylindrical", bins=edges, dispersions=True)
    profile = pynbody.analysis.profile.Profile(snap, ndim=2, bins=edges)
    assert_allclose(rings.surface_density, profile["density"].in_units("Msol kpc^-2"), rtol=1e-6)
    assert_allclose(rings.RotationalVelocity, profile["vcxy"], rtol=1e-6)
    assert_allclose(rings.RotationalVelocity_dispersion, profile["vcxy_disp"], rtol=1e-6)
    assert_allclose(
        simlab.kinematics(stars).spin_parameter, pynbody.analysis.angmom.spin_parameter(snap), 1e-3
    )

    snap["V_mag"] = magnitudes = -10 + np.array(snap["rxy"]) / 5
    light = xr.DataArray(magnitudes, dims="particle", attrs={"units": "mag"})
    expected = pynbody.analysis.luminosity.half_light_r(snap, "V", cylindrical=True)
    assert_allclose(simlab.half_radius(stars, light, projected=True), expected, rtol=0.01)

    # Theirs is of a shell, which in this halo has the shape of the whole.
    lengths = pynbody.analysis.halo.shape(theirs(*triaxial_halo()), 1, 5, 40, "lin", max_iterations=50)[1]
    c, b, a = np.sort(np.ravel(lengths))
    found = simlab.shape(view.dm, 60)
    assert_allclose([found.b_to_a, found.c_to_a], [b / a, c / a], atol=0.015)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize(
    ("run", "number"), [("Arepo-L15N24-SF", 5), ("Gadget4-L20N32-DM", 7), ("Swift-L25N32", 4)]
)
def test_the_catalogs_agree_at_redshift_2(real_runs, run, number, units):
    snap = simlab.open(real_runs / run, units=units).snapshot(number)
    for id in np.argsort(-snap.subhalos.SubhaloMass.values)[:3]:
        sub = snap.subhalo(id)
        listed, view = sub.properties, sub.centered(velocity=sub.properties.SubhaloVel, hubble_flow=True)
        types = [each for each in (view.dm, view.gas, view.stars) if each.sizes["particle"]]
        names = ["Coordinates", "Velocities", "Masses", "Radius"]
        every = xr.concat([each[names] for each in types], "particle")

        # The finders interpolate between the two particles round the half.
        radii, half = np.sort(physical(every.Radius)), physical(simlab.half_radius(types))
        before = radii[np.searchsorted(radii, half * (1 - 1e-9)) - 1]
        assert before * (1 - 1e-5) <= physical(listed.SubhaloHalfmassRad) <= half * (1 + 1e-5)
        curve = simlab.profile(types, bins=2000).circular_velocity
        assert curve.max() == pytest.approx(physical(listed.SubhaloVmax), rel=3e-3)
        if "SubhaloSpin" in listed:
            found = simlab.kinematics(every)
            assert_allclose(found.spin, physical(listed.SubhaloSpin), atol=0.05)
            assert_allclose(found.total_dispersion, physical(listed.SubhaloVelDisp), rtol=1e-5)
        else:
            # SOAP's is about the centre of mass's motion, within the radius of Vmax and with no Hubble flow.
            view = sub.centered(velocity=listed.SubhaloVel)
            every = xr.concat([view.dm[names], view.gas[names]], "particle")
            found = simlab.kinematics(every, float(listed.SubhaloVmaxRad) * (1 + 1e-5))
            assert_allclose(found.spin_parameter, listed["BoundSubhalo/SpinParameter"], rtol=0.01)


def test_circularities_are_the_same_in_code_and_physical_units(real_runs):
    found = []
    for units in ("code", "physical"):
        halo = simlab.open(real_runs / "Gadget4-L20N32-DM", units=units).snapshot(7).subhalo(0)
        dm = halo.centered(orient="face-on").dm
        found.append(simlab.circularity(dm, dm).values)
    np.testing.assert_allclose(*found, atol=1e-3)


def test_the_real_tng_galaxy_has_its_catalog_size_and_light(real):
    with h5py.File(real / "trees/tng100-1_099_sublink_mpb_565261.hdf5") as tree:
        position, half = tree["SubhaloPos"][0], tree["SubhaloHalfmassRadType"][0, 4]
        magnitudes = tree["SubhaloStellarPhotometrics"][0]
    stars = simlab.open_cutout(real / "cutouts/tng100-1_099_sub565261_stars.hdf5").centered(position).stars
    assert simlab.half_radius(stars) == pytest.approx(half, rel=0.01)
    assert_allclose(4.65 - 2.5 * np.log10(stars.Luminosity.sel(band="r").sum()), magnitudes[5], atol=1e-3)
    light, stored = stars.Luminosity.sel(band="g"), stars.GFM_StellarPhotometrics.sel(band="g")
    assert simlab.half_radius(stars, light, True) == simlab.half_radius(stars, stored, True)
