import astropy.constants as constants
import astropy.units as u
import numpy as np
import pytest
import xarray as xr
from astropy.cosmology import FlatLambdaCDM
from numpy.testing import assert_allclose

import simlab
from tests.analysis.samples import (
    OMEGA_MATTER,
    SUITES,
    H,
    directions,
    early_snapshot,
    nfw_radii,
    write_cutout,
)


def halo_of(path, radii, mass, a=1.0, units="code"):
    """Dark matter on the corner of the box."""
    positions = radii[:, None] * directions(np.random.default_rng(5), len(radii)) % 75000
    dm = {"Coordinates": positions, "Masses": np.full(len(radii), mass / len(radii))}
    return simlab.open_cutout(write_cutout(path, a=a, dm=dm), units).centered().dm


@pytest.mark.parametrize(
    ("concentration", "a", "units"), [(4, 0.25, "code"), (8, 1, "code"), (15, 0.5, "physical")]
)
def test_a_sampled_nfw_halo_is_recovered(tmp_path, concentration, a, units):
    r200 = 200 * u.kpc
    critical = FlatLambdaCDM(100 * H, OMEGA_MATTER).critical_density(1 / a - 1)
    m200 = (800 / 3 * np.pi * critical * r200**3).to(u.Msun)
    radii = nfw_radii(np.random.default_rng(2), 100_000, concentration) * r200.value * H / a
    shells = simlab.profile(halo_of(tmp_path / "nfw.hdf5", radii, m200.value * H / 1e10, a, units), bins=30)
    fit = simlab.fit_nfw(shells)
    assert fit.concentration == pytest.approx(concentration, rel=0.03)
    assert abs(fit.concentration - concentration) < 4 * fit.concentration_error < 0.06 * concentration
    assert u.allclose(fit.r200.simlab.quantity, r200, rtol=0.01)
    assert u.allclose(fit.m200.simlab.quantity, m200, rtol=0.02)
    assert simlab.fit_nfw(shells, r200=2 * r200, range=("1 kpc", r200)).concentration == pytest.approx(
        2 * concentration, rel=0.03
    )
    assert simlab.fit_nfw(shells.simlab.to_physical()).concentration == pytest.approx(
        float(fit.concentration)
    )


def test_an_isothermal_sphere_has_slope_minus_two_and_a_flat_curve(tmp_path):
    shells = simlab.profile(
        halo_of(tmp_path / "s.hdf5", np.linspace(0, 100, 50_000), 1.0), range=(5, 90), bins=8
    )
    fit = simlab.fit_power_law(shells)
    assert fit.slope == pytest.approx(-2, abs=0.005)
    assert fit.amplitude == pytest.approx(float(1 / (400 * np.pi * fit.pivot**2)), rel=0.01)
    assert simlab.fit_power_law(shells, "circular_velocity").slope == pytest.approx(0, abs=0.005)
    assert not any(hasattr(xr.Dataset, name) for name in [*shells.variables, *fit.variables])


@pytest.mark.parametrize("suite", SUITES)
@pytest.mark.parametrize("units", ["code", "physical"])
def test_a_profile_is_what_one_would_do_by_hand(demo_run, suite, units):
    halo = early_snapshot(demo_run(suite), units).halo(0)
    gas, edges = halo.centered().gas, np.geomspace(5, 100, 7) * u.kpc
    radii, masses, heat = (gas[name].simlab.quantity for name in ("Radius", "Masses", "Temperature"))
    shells = simlab.profile(gas, "Temperature", bins=edges)
    in_shell = np.histogram(radii, edges, weights=masses)[0]
    assert u.allclose(shells.density.simlab.quantity, in_shell / np.diff(4 / 3 * np.pi * edges**3))
    assert u.allclose(
        shells.Temperature.simlab.quantity, np.histogram(radii, edges, weights=masses * heat)[0] / in_shell
    )
    middles = shells.radius.simlab.quantity
    enclosed = u.Quantity([masses[radii < radius].sum() for radius in middles])
    assert u.allclose(shells.enclosed_mass.simlab.quantity, enclosed)
    assert u.allclose(
        shells.circular_velocity.simlab.quantity, np.sqrt(constants.G * enclosed / middles), 3e-4
    )
    assert_allclose(simlab.profile(halo.gas, bins=edges, center=halo.properties.GroupPos).mass, shells.mass)


def test_types_add_up_only_in_one_frame_and_unit(demo_run):
    snapshot = early_snapshot(demo_run())
    view, options = snapshot.halo(0).centered(), {"range": ("1 kpc", "100 kpc")}
    types = [view.gas, view.dm, view.stars, view.black_holes, view.wind]
    apart = sum(simlab.profile(particles, **options).enclosed_mass for particles in types)
    assert_allclose(simlab.profile(types, **options).enclosed_mass, apart)
    with pytest.raises(simlab.ArgumentError, match="different frames"):
        simlab.profile([view.gas, snapshot.halo(1).centered().dm])
    with pytest.raises(simlab.UnitError, match="to_physical"):
        simlab.profile([view.gas, view.dm.simlab.to_physical()])


@pytest.mark.parametrize("suite", SUITES)
def test_empty_and_single_selections(demo_run, suite):
    gas = early_snapshot(demo_run(suite)).subhalo(0).centered().gas
    with pytest.raises(simlab.ArgumentError, match="span no radii"):
        simlab.profile(gas.isel(particle=[]))
    none = simlab.profile(gas.isel(particle=[]), "Temperature", range=("1 kpc", "9 kpc"))
    assert not none.density.any()
    assert none.Temperature.isnull().all()
    one = simlab.profile(gas.isel(particle=[5]))
    assert one.mass.sum() == gas.Masses[5]
    for shells in (none, one):
        for fit in (simlab.fit_nfw, simlab.fit_power_law):
            with pytest.raises(simlab.ArgumentError, match="needs 3 shells"):
                fit(shells)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bins": 0}, "from 1 to"),
        ({"bins": 10**9}, "from 1 to"),
        ({"bins": [3, 2, 1]}, "increasing"),
        ({"bins": [-1, 2]}, "negative"),
        ({"range": (0, 10)}, "log=False"),
        ({"range": (10, 1)}, "increasing order"),
        ({"range": (1, 10), "bins": [1, 2]}, "not both"),
    ],
)
def test_bad_arguments_are_named(demo_run, arguments, message):
    with pytest.raises(simlab.ArgumentError, match=message):
        simlab.profile(simlab.open(demo_run()).snapshot().subhalo(0).centered().dm, **arguments)
