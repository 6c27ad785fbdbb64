import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import Planck15
from astropy.modeling.physical_models import NFW

from simlab.analysis.fitting import check_nfw_turns, fit_line_in_logs, fit_nfw_shells, nfw_mass, nfw_radius
from simlab.errors import ArgumentError
from tests.analysis.samples import nfw_radii

EDGES = np.geomspace(0.01, 1, 21)


def test_nfw_mass_and_radius_equal_astropy():
    halo = NFW(mass=1e12 * u.Msun, concentration=8, redshift=1, massfactor="200c", cosmo=Planck15)
    parameters = np.log([halo.density_s.to_value("Msun/kpc3"), halo.r_s.to_value("kpc")])
    r200 = nfw_radius(parameters, 200 * Planck15.critical_density(1).to_value("Msun/kpc3"))
    assert r200 == pytest.approx(halo.r_virial.to_value("kpc"))
    assert nfw_mass(parameters, r200) == pytest.approx(1e12)


@pytest.mark.parametrize("lumpiness", [0, 0.2])
def test_nfw_errors_match_the_spread_of_repeated_fits(lumpiness):
    rng, pulls = np.random.default_rng(2), []
    for _ in range(60):
        counts = np.histogram(nfw_radii(rng, 20000, 10), EDGES)[0]
        fit = fit_nfw_shells(EDGES[:-1], EDGES[1:], counts * rng.lognormal(0, lumpiness, 20), counts)
        pulls.append((np.exp(fit.parameters[1]) - 0.1) / fit.error_of(lambda p: np.exp(p[1])))
    assert abs(np.mean(pulls)) < 0.4
    assert 0.7 < np.std(pulls) < 1.3


@pytest.mark.parametrize("slope", [0, -4])
def test_a_profile_with_no_turn_is_refused(slope):
    fit = fit_nfw_shells(EDGES[:-1], EDGES[1:], np.abs(np.diff(EDGES ** (3.0 + slope))), np.full(20, 1e3))
    with pytest.raises(ArgumentError, match="No NFW profile fits"):
        check_nfw_turns(fit, EDGES[1:])


def test_power_law_equals_numpy_when_scatter_rules():
    values = 5 * EDGES**-2.5 * np.random.default_rng(0).lognormal(0, 0.3, 21)
    fit = fit_line_in_logs(EDGES, values, np.full(21, 1e12), pivot=1.0)
    expected, covariance = np.polyfit(np.log(EDGES), np.log(values), 1, cov=True)
    assert fit.parameters == pytest.approx(expected[::-1])
    assert fit.covariance == pytest.approx(covariance[::-1, ::-1], rel=1e-4)
