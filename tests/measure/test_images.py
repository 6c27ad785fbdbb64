import astropy.units as u
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import simlab
from simlab.analysis import starlight
from simlab.measure.smoothing import has_sizes
from tests.analysis.samples import SUITES, early_snapshot, write_cutout


def total(image):
    return float(image.sum() * (image.x[1] - image.x[0]) * (image.y[1] - image.y[0]))


def cutout_of(tmp_path, box=100.0, **types):
    return simlab.open_cutout(write_cutout(tmp_path / "cutout.hdf5", box, **types))


@pytest.mark.parametrize("edges", [[1, 0, 0], [1, 1, 1]])
def test_a_halo_is_not_cut_off_at_the_edge(tmp_path, edges):
    center, first, second = (np.where(edges, at, 50) for at in (99, 98, 1))
    cutout = cutout_of(tmp_path, gas={"Coordinates": [first, second], "Masses": [1, 1]})
    view = cutout.centered(center)
    assert_allclose(view.gas.Coordinates, np.outer([-1, 2], edges))
    for image in (simlab.project(view.gas, width=10), simlab.project(cutout.gas, width=10, center=center)):
        assert total(image) == pytest.approx(2)
        assert (image > 0).sum() == 2


@pytest.mark.parametrize("suite", SUITES)
@pytest.mark.parametrize("kind", ["gas", "dm", "stars", "black_holes"])
def test_mass_is_conserved_in_either_units(demo_run, suite, kind):
    code, physical = (
        early_snapshot(demo_run(suite), units).halo(0).centered(orient="face-on").particles(kind)
        for units in ("code", "physical")
    )
    if kind != "black_holes":
        whole = simlab.project(physical, pixels=100)
        assert total(whole) == pytest.approx(float(physical.Masses.sum()), rel=1e-9)
    converted = simlab.project(code, width="80 kpc", pixels=40).simlab.to_physical()
    direct = simlab.project(physical, width=80, pixels=40)
    assert direct.simlab.quantity.unit == u.Msun / u.kpc**2
    assert_allclose(converted.x, np.arange(-39, 40, 2))
    assert_allclose(converted, direct, rtol=1e-5, atol=1e-9 * float(direct.max()))


@pytest.mark.parametrize("suite", SUITES)
def test_a_whole_box_keeps_all_its_mass(demo_run, suite):
    snapshot = early_snapshot(demo_run(suite))
    image = simlab.project(
        snapshot.gas, center=[snapshot.box_size / 2] * 3, width=snapshot.box_size, pixels=64
    )
    assert total(image) == pytest.approx(snapshot.gas.Masses.values.sum(dtype=float), rel=1e-9)


def test_points_in_a_slab_are_numpys_histogram(demo_run):
    gas = early_snapshot(demo_run(), "physical").halo(0).centered().gas
    (x, y, z), masses = gas.Coordinates.values.T, gas.Masses.values
    for axis, across, up, along in (("z", x, y, z), ("x", y, z, x), ("y", x, z, y)):
        image = simlab.project(gas, width=(200, 100), depth="50 kpc", pixels=20, smoothing=0, axis=axis)
        weights = masses * (np.abs(along) <= 25)
        expected, *_ = np.histogram2d(up, across, (10, 20), [(-50, 50), (-100, 100)], weights=weights)
        assert_allclose(image * 100, expected)


def test_a_particle_larger_than_the_image_gives_its_central_density(tmp_path):
    gas = cutout_of(tmp_path, 1e6, gas={"Coordinates": [[0, 0, 0]], "Masses": [1]}).centered().gas
    # A Gaussian of 266, less its value at 1000.
    floor = np.exp(-0.5 / 0.266**2)
    peak = (1 - floor) / (2 * np.pi * 266**2 * (1 - floor) - np.pi * 1000**2 * floor)
    assert_allclose(simlab.project(gas, width=1, pixels=8, smoothing=1000), peak, rtol=3e-4)


def test_a_weighted_mean_skips_missing_values(tmp_path):
    fields = {"Coordinates": [[5, 5, 5]] * 3, "Masses": [1, 3, 9], "InternalEnergy": [10, 20, np.nan]}
    gas = cutout_of(tmp_path, gas=fields).centered([5, 5, 5]).gas
    image = simlab.project(gas, "InternalEnergy", weight="Masses", width=3, pixels=3)
    assert image[1, 1] == 17.5
    assert image.count() == 1
    assert image.units == gas.InternalEnergy.units


def test_summing_a_temperature_warns_at_the_users_line(demo_run):
    gas = early_snapshot(demo_run()).subhalo(0).centered().gas
    with pytest.warns(UserWarning, match='weight="Masses"') as caught:
        simlab.project(gas, "Temperature", pixels=8)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("suite", SUITES)
def test_gas_is_smoothed_by_its_cells(demo_run, suite):
    gas = early_snapshot(demo_run(suite)).subhalo(0).gas
    radii = np.cbrt(3 / (4 * np.pi) * gas.Masses.simlab.quantity / gas.Density.simlab.quantity)
    assert u.allclose(simlab.smoothing_lengths(gas).simlab.quantity, 2.5 * radii)


def test_the_sph_lengths_of_eagles_stars_are_no_sizes(demo_run):
    galaxy = simlab.open(demo_run("eagle")).snapshot().subhalo(0)
    assert "SmoothingLength" in galaxy.stars
    assert not has_sizes(galaxy.stars)
    assert has_sizes(galaxy.gas)


def test_neighbours_are_found_across_the_edge(tmp_path):
    offsets = np.random.default_rng(0).normal(size=(300, 3))
    stars = cutout_of(tmp_path, stars={"Coordinates": offsets % 100}).stars
    assert_allclose(simlab.smoothing_lengths(stars), np.sort(cdist(offsets, offsets))[:, 32])


@pytest.mark.parametrize(
    ("file", "kind"),
    [
        ("cutouts/illustris3_085_sub185_gas.hdf5", "gas"),
        ("cutouts/tng100-1_099_sub565261_stars.hdf5", "stars"),
        ("cutouts/tng50-1_000_sub0_gas.hdf5", "gas"),
        ("eagle/L100_028_region_gn92_sgn9.hdf5", "dm"),
    ],
)
def test_real_cutouts_keep_their_mass(real, file, kind):
    particles = simlab.open_cutout(real / file, units="physical").centered().particles(kind)
    image = simlab.project(particles, pixels=128)
    assert total(image) == pytest.approx(float(particles.Masses.sum()), rel=1e-9)
    assert image.smoothing == "neighbours"


def test_a_real_galaxy_without_gas_is_not_blurred_by_its_sph_lengths(real):
    stars = simlab.open_cutout(real / "eagle/L100_028_region_gn92_sgn9.hdf5", "physical").centered().stars
    smoothed, points = (simlab.project(stars, width=10, pixels=50, smoothing=s) for s in (None, 0))
    assert total(smoothed) == pytest.approx(total(points), rel=0.05)


@pytest.mark.parametrize("suite", SUITES)
def test_images_plot_with_their_units(demo_run, suite):
    stars = early_snapshot(demo_run(suite), "physical").subhalo(0).centered().stars
    figure = Figure()
    left, right = figure.subplots(1, 2)
    simlab.project(stars, width="30 kpc", pixels=16).plot(ax=left)
    simlab.color_image(stars, width="30 kpc", pixels=16).plot.imshow(ax=right)
    assert left.get_xlabel() == right.get_xlabel() == "x [kpc]"
    assert figure.axes[-1].get_ylabel().replace("\n", " ") == "Surface density [Msun/kpc2]"


@pytest.mark.parametrize("with_photometry", [True, False])
def test_young_stars_are_blue_and_old_ones_red(tmp_path, with_photometry):
    fields = {
        "Coordinates": [[4, 5, 5], [6, 5, 5]],
        "Masses": [1, 50],
        "GFM_StellarFormationTime": [0.995, 0.3],
    }
    if with_photometry:
        fields["GFM_StellarPhotometrics"] = [
            [0, 0, 0, 0, -10, -9.8, -9.7, 0],
            [0, 0, 0, 0, -9, -9.8, -10.2, 0],
        ]
    image = simlab.color_image(cutout_of(tmp_path, stars=fields).stars, center=[5, 5, 5], width=3, pixels=3)
    young, between, old = image.values[1]
    assert young[2] > young[1] > young[0]
    assert old[0] > old[1] > old[2]
    assert not between.any()
    assert image.max() <= 1
    assert ("estimated" in image.long_name) != with_photometry


def test_bands_go_by_their_names(demo_run):
    stars, options = early_snapshot(demo_run()).subhalo(0).centered().stars, {"width": 30, "pixels": 8}
    expected = simlab.color_image(stars, **options)
    for bands in (list("zirgKVBU"), list("gri")):
        assert simlab.color_image(stars.sel(band=bands), **options).equals(expected)
    for bands in ("r", ["g", "r"]):
        with pytest.raises(simlab.ArgumentError, match="without selecting bands"):
            simlab.color_image(stars.sel(band=bands), **options)


def test_one_star_can_be_seen_in_colour_and_keeps_its_mass_in_a_projection(tmp_path):
    fields = {"Coordinates": [[5, 5, 5]], "Masses": [1], "GFM_StellarFormationTime": [0.5]}
    stars = cutout_of(tmp_path, stars=fields).centered().stars
    assert (simlab.color_image(stars, width=30).max("rgb") > 0.99).sum() == 45  # a disc of radius 4
    assert total(simlab.project(stars, width=30)) == pytest.approx(1)


def test_light_from_ages_is_near_the_real_photometry(real):
    stars = simlab.open_cutout(real / "cutouts/tng100-1_099_sub565261_stars.hdf5", "physical").stars
    estimated = starlight.from_ages("gri", stars.Masses.values, stars.StellarAge.values)
    magnitudes = stars.GFM_StellarPhotometrics.sel(band=list("gri")).values.T
    assert np.median(np.abs(magnitudes + 2.5 * np.log10(estimated))) < 0.3


@pytest.mark.parametrize("suite", SUITES)
def test_empty_and_single_selections(demo_run, suite):
    view = early_snapshot(demo_run(suite)).subhalo(0).centered()
    size = {"width": "5 Mpc", "pixels": 8}
    for particles in (view.gas, view.dm, view.stars):
        none, one = particles.isel(particle=[]), particles.isel(particle=[5])
        assert not simlab.project(none, **size).any()
        assert simlab.project(none, "Radius", weight="Masses", **size).isnull().all()
        assert simlab.smoothing_lengths(none).values.shape == (0,)
        assert total(simlab.project(one, pixels=8)) == pytest.approx(one.Masses.item())
        with pytest.raises(simlab.ArgumentError, match="no particles"):
            simlab.project(none)
        with pytest.raises(simlab.ArgumentError, match="with a list"):
            simlab.project(particles.isel(particle=0))
    assert not simlab.color_image(none, **size).any()
    assert simlab.color_image(one, **size).max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"field": "Mases"}, "Did you mean Masses"),
        ({"field": "Velocities"}, "several values"),
        ({"width": -1}, "above zero"),
        ({"width": "1e10 Msun"}, "converts to kpc"),
        ({"pixels": 0}, "at least 1"),
        ({"pixels": 10.5}, "whole numbers"),
        ({"pixels": 10**7}, "Ask for fewer"),
        ({"axis": "w"}, "axis must be"),
        ({"smoothing": -1}, "negative"),
        ({"smoothing": "Masses"}, "needs lengths"),
    ],
)
def test_bad_arguments_are_named(demo_run, arguments, message):
    gas = simlab.open(demo_run()).snapshot().subhalo(0).centered().gas
    with pytest.raises(simlab.SimlabError, match=message):
        simlab.project(gas, **arguments)


def test_uncentred_particles_and_stale_units_are_refused(demo_run):
    sub = simlab.open(demo_run()).snapshot().subhalo(0)
    for call in (simlab.project, simlab.profile):
        with pytest.raises(simlab.ArgumentError, match="needs a centre"):
            call(sub.gas)
    gas = sub.centered().gas
    squared = simlab.project(gas, gas.Masses**2, pixels=8)
    assert squared.units == "unknown"
    with pytest.raises(simlab.UnitError):
        squared.simlab.to_physical()
