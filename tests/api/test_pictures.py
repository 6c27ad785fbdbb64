"""Projections, profiles, fits and stellar mocks."""

import gc
import io
import json
import weakref
from urllib.parse import urlencode

import astropy.units as u
import illustris_python as il
import numpy as np
import pytest
from astropy.constants import m_p
from astropy.cosmology import Planck15
from astropy.io import fits
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.image import imread

import simlab
from simlab.api.data.runs import configs_in
from simlab.api.routes import pictures
from simlab.plotting import api_figures
from tests.api.servers import serving


def picture(api, path, **query):
    reply = api.get(path, **query)
    assert reply.headers["content-type"] == "image/png"
    return imread(io.BytesIO(reply.content))[..., :3]


@pytest.fixture
def figures(monkeypatch):
    """The figures that the server draws, in order."""
    made = []
    monkeypatch.setattr(api_figures, "Figure", lambda *a, **k: made.append(Figure(*a, **k)) or made[-1])
    return made


def pixel_at(png, ax, point):
    """The color that the PNG has at a point in the axes' own coordinates."""
    x, y = ax.transData.transform(point)
    return png[len(png) - 1 - int(y), int(x)]


def test_a_projection_is_in_physical_units(api, data, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        pictures, "project", lambda *a, **k: drawn.append(simlab.project(*a, **k)) or drawn[0]
    )
    assert picture(api, "TNG/snapshots/z=2/halos/0/vis.png", partType="gas", size=20, nPixels=64).std() > 0.1
    halo = il.groupcat.loadSingle(str(data / "TNG/output"), 33, haloID=0)
    a, pixel = simlab.open(data / "TNG").snapshot(33).scale_factor, float(drawn[0].x[1] - drawn[0].x[0])
    assert 64 * pixel == pytest.approx(20 * halo["Group_R_Crit200"] * a / 0.6774, rel=1e-4)
    masses = il.snapshot.loadHalo(str(data / "TNG/output"), 33, 0, "gas", ["Masses"])
    assert float(drawn[0].sum()) * pixel**2 == pytest.approx(masses.sum() * 1e10 / 0.6774, rel=1e-2)


def test_the_png_shows_each_value_of_a_projection_at_its_position(api, data, figures):
    png = picture(
        api, "TNG/snapshots/99/halos/0/vis.png", partType="dm", size=900, sizeType="kpc", nPixels=16
    )
    view = simlab.open(data / "TNG", units="physical").snapshot(99).halo(0).centered()
    image = simlab.project(view.dm, width=900, pixels=16)
    ax, bar = figures[0].axes
    low, high = bar.get_ylim()
    assert high == pytest.approx(float(image.max())) and "Msun" in bar.get_ylabel()
    assert ax.get_xlim() == ax.get_ylim() == pytest.approx((-450, 450))
    shown = np.array([[pixel_at(png, ax, (x, y)) for x in image.x.values] for y in image.y.values])
    with np.errstate(divide="ignore"):
        level = np.log(image.values / low) / np.log(high / low)
    expected = np.where(level[..., None] < -1e-6, 0, colormaps["viridis"](level.clip(0, 1))[..., :3])
    np.testing.assert_allclose(shown, expected, atol=0.02)


def test_a_catalog_plot_has_a_point_for_each_central(api, data, figures):
    png = picture(api, "TNG/snapshots/33/subhalos/plot.png", xQuant="mhalo_200_log", yQuant="rhalo_200")
    base = str(data / "TNG/output")
    halos = il.groupcat.loadHalos(base, 33, ["Group_M_Crit200", "Group_R_Crit200", "GroupFirstSub"])
    first, flag = halos["GroupFirstSub"], il.groupcat.loadSubhalos(base, 33, ["SubhaloFlag"])
    shown = (first >= 0) & (flag[first] > 0) & (halos["Group_M_Crit200"] > 0)
    a = il.groupcat.loadHeader(base, 33)["Time"]
    physical = np.column_stack([halos["Group_M_Crit200"] * 1e10, halos["Group_R_Crit200"] * a]) / 0.6774
    expected, (ax,) = np.log10(physical[shown]), figures[0].axes
    np.testing.assert_allclose(ax.collections[0].get_offsets(), expected, atol=1e-4)
    assert ax.get_xlabel() == "M200 of the halo [log10 Msun]"
    assert ax.get_ylabel() == "R200 of the halo [log10 kpc]"
    assert all(pixel_at(png, ax, point)[0] < 0.5 for point in expected)


def test_a_tree_plot_has_each_node_at_its_snapshot_with_its_mass(api, data, figures, monkeypatch):
    path = "TNG/snapshots/99/subhalos/0/sublink/tree.png"
    png = picture(api, path)
    fields = ["SubhaloID", "FirstProgenitorID", "SnapNum", "SubhaloMass"]
    tree = il.sublink.loadTree(str(data / "TNG/output"), 99, 0, fields)
    ax = figures[0].axes[0]
    links, nodes = ax.collections
    column, snapshot = nodes.get_offsets().T
    leaves = tree["FirstProgenitorID"] == -1
    np.testing.assert_array_equal(snapshot, tree["SnapNum"])
    np.testing.assert_array_equal(column, np.cumsum(leaves) - leaves)
    np.testing.assert_allclose(nodes.get_array(), np.log10(tree["SubhaloMass"] * 1e10 / 0.6774), atol=1e-4)
    assert len(links.get_segments()) == tree["count"] - 1
    assert pixel_at(png, ax, (0, 99)) == pytest.approx(nodes.to_rgba(nodes.get_array()[0])[:3], abs=0.02)

    monkeypatch.setattr(api_figures, "_MOST_BRANCHES", 2)
    picture(api, path)
    ax = figures[1].axes[0]
    assert ax.get_xlabel() == f"The 2 heaviest of {leaves.sum()} branches"
    assert ax.collections[1].get_array()[ax.collections[1].get_offsets()[:, 0] == 1].max() == (
        nodes.get_array()[column > 0].max()
    )


def test_the_links_to_pictures_lead_to_pictures(api, figures):
    links = api.json("TNG/snapshots/99/subhalos/0/")["vis"] | api.json("TNG/snapshots/99/")["vis"]
    labels = {
        "mergertree_sublink": ["Snapshot", "Mass [log10 Msun]"],
        "halo_gas_temp": ["y [kpc]", "[K]"],
        "galaxy_stellar_light_faceon": ["y [kpc]"],
        "groupcat_fmr": ["Specific star formation rate [log10 1/yr]", "fraction of the gas [log10]"],
    }
    for name, endings in labels.items():
        assert picture(api, links[name]).std() > 0.05
        for ax, ending in zip(figures[-1].axes, endings, strict=True):
            assert ax.get_ylabel().endswith(ending)


def test_a_profile_against_brute_force_and_its_fit(api, data):
    found = api.json("TNG/snapshots/z=1/halos/0/profile.json", partType="dm", bins=12)
    base, snap = str(data / "TNG/output"), simlab.open(data / "TNG").snapshot(z=1)
    halo = il.groupcat.loadSingle(base, snap.number, haloID=0)
    offsets = il.snapshot.loadHalo(base, snap.number, 0, "dm", ["Coordinates"]) - halo["GroupPos"].astype(
        float
    )
    radii = np.linalg.norm((offsets + snap.box_size / 2) % snap.box_size - snap.box_size / 2, axis=1)
    counts = np.histogram(radii, [*found["inner"], found["outer"][-1]])[0]
    assert found["n_particles"] == pytest.approx(counts, abs=1)
    assert found["units"]["radius"] == "ckpc/h"
    fit = api.json("TNG/snapshots/z=1/halos/0/nfw.json")
    assert fit["r200"] == pytest.approx(halo["Group_R_Crit200"])
    assert fit["m200"] == pytest.approx((radii < fit["r200"]).sum() * float(snap.dm.Masses[0]), rel=0.1)
    assert fit["concentration"] == pytest.approx(fit["r200"] / fit["scale_radius"])


def test_stellar_mocks(api, data):
    id = json.loads((data / "Illustris/demo.json").read_text())["stellar_mocks"][1]
    path = data / f"Illustris/postprocessing/stellar_mocks/135/broadband_{id}.fits"
    base = f"Illustris/snapshots/135/subhalos/{id}/stellar_mocks/"
    assert api.get(f"{base}broadband.fits").content == path.read_bytes()
    cubes = np.array([fits.getdata(path, f"CAMERA{view}-BROADBAND-NONSCATTER") for view in range(4)])
    for query, expected in (
        ({"view": 2}, cubes[2]),
        ({"band": 5}, cubes[:, 4]),
        ({"band": "g_SDSS.res"}, cubes[:, 4]),
    ):
        with api.hdf5(f"{base}broadband.hdf5", **query) as file:
            np.testing.assert_array_equal(file["Image"], expected)
    stored = fits.getdata(path, "INTEGRATED_QUANTITIES")
    spectrum = np.column_stack([stored["lambda"] * 1e6, stored["L_lambda"]])
    np.testing.assert_allclose(np.loadtxt(io.StringIO(api.get(f"{base}sed.txt").text)), spectrum)
    np.testing.assert_allclose(api.json(f"{base}sed.json")["L_lambda"], spectrum[:, 1])
    for name in ("image", "image_fof", "image_gz"):
        brightness = picture(api, f"{base}{name}.png").sum(axis=2)
        assert brightness[28:36, 28:36].mean() > 3 * brightness[:8, :8].mean()
    assert "numbered from 1, are: U_Johnson" in api.refusal(f"{base}broadband.hdf5?band=0", 404)
    assert "from 0 to 3" in api.refusal(f"{base}broadband.hdf5?view=4", 400)
    assert "no stellar mock" in api.refusal("Illustris/snapshots/135/subhalos/100/stellar_mocks/sed.txt", 404)


def grid_of(api, path="TNG/snapshots/50/subhalos/0", **query):
    query = urlencode({"size": 3000, "sizeType": "kpc", "nPixels": 20, **query})
    with api.hdf5(f"{path}/vis.hdf5?{query}") as file:
        return file["grid"][()].astype(np.float64), file["grid"].attrs["units"]


@pytest.mark.parametrize(
    ("name", "field", "units", "factor"),
    [
        ("coldens_msunkpc2", "Masses", "Msun/kpc2", 1),
        ("HI", "AtomicHydrogenMass", "1/cm2", (u.Msun / u.kpc**2 / m_p).to_value("1/cm2")),
        ("xray_lum", "XrayLuminosity", "erg/(s kpc2)", 1),
        ("sz_yparam", "ComptonY", "1", 1),
    ],
)
def test_the_array_has_the_public_names_and_units(api, data, name, field, units, factor):
    grid, stated = grid_of(api, partField=name)
    gas = simlab.open(data / "TNG", units="physical").snapshot(50).subhalo(0).gas
    assert (grid.shape, stated) == ((20, 20), f"log10({units})")
    assert np.isnan(grid[0, 0])
    assert np.nansum(10**grid) * 150**2 == pytest.approx(factor * gas[field].sum().item(), rel=1e-3)
    assert picture(api, "TNG/snapshots/50/subhalos/0/vis.png", partField=name, nPixels=32).std() > 0.05


def test_one_pixel_of_starlight_has_the_catalog_magnitude(api, data):
    query = {"partField": "stellarBand-sdss_r", "sizeType": "arcmin", "size": 3, "method": "sphMap_subhalo"}
    grid, units = grid_of(api, "TNG/snapshots/50/halos/0", partType="stars", nPixels=1, **query)
    listed = il.groupcat.loadSingle(str(data / "TNG/output"), 50, subhaloID=0)["SubhaloStellarPhotometrics"]
    assert (grid.item(), units) == (pytest.approx(listed[5], abs=0.01), "mag")
    assert grid_of(api, **query)[0][0, 0] == 99
    with api.hdf5(f"TNG/snapshots/50/halos/0/vis.hdf5?{urlencode(query)}", nPixels=4) as file:
        scale = Planck15.kpc_proper_per_arcmin(file["Header"].attrs["Redshift"]).value
        assert file["Header"].attrs["width_in_kpc"] == pytest.approx(3 * scale, rel=2e-3)
    assert picture(api, f"TNG/snapshots/50/halos/0/vis.png?{urlencode(query)}", nPixels=32).std() > 0.05


def test_axes_and_methods_choose_the_view(api, data):
    snap = simlab.open(data / "TNG", units="physical").snapshot(50)
    options = {"path": "TNG/snapshots/50/subhalos/1", "partType": "dm", "method": "histo", "size": 900}
    dm = snap.subhalo(1).halo.centered(snap.subhalo(1).properties.SubhaloPos).dm
    for axes in ("0,1", "2,0", "1,2"):
        across, up = dm.Coordinates.values[:, [int(axis) for axis in axes.split(",")]].T
        expected = np.histogram2d(up, across, [np.linspace(-450, 450, 21)] * 2, weights=dm.Masses)[0] / 45**2
        np.testing.assert_allclose(
            np.nan_to_num(10 ** grid_of(api, axes=axes, **options)[0]), expected, rtol=1e-5
        )


def test_a_projection_that_cannot_be_made_says_why(api):
    for path, message in [
        ("99/halos/0/vis.hdf5?size=1&sizeType=arcmin", "needs a distance"),
        ("50/halos/0/vis.hdf5?partField=stellarBandObsFrame-jwst_f200w", "spectra"),
        ("50/halos/0/vis.hdf5?nPixels=1", "needs a size"),
        ("50/halos/0/vis.hdf5?axes=0,0", "axes"),
        ("50/halos/0/vis.hdf5?partField=HI&partType=dm", "AtomicHydrogenMass"),
    ]:
        assert message in api.refusal(f"TNG/snapshots/{path}", 400)


def test_a_size_type_that_the_catalog_lacks_says_what_to_use(real_runs, tmp_path):
    (tmp_path / "Run").mkdir()
    for name in ("snap_0011.hdf5", "fof_output_0011.hdf5", "HBT"):
        (tmp_path / "Run" / name).symlink_to(real_runs / "Swift-L25N32" / name)
    with serving(lambda: configs_in(tmp_path)) as api:
        said = api.refusal("Run/snapshots/11/subhalos/0/vis.png?partType=gas&size=2&sizeType=rHalfMass", 400)
    assert "has no rHalfMass. Give the size with sizeType=kpc" in said


def test_a_picture_does_not_keep_its_callers_arrays():
    def plot():
        values = np.arange(1.0, 4.0)
        # Labels that no other test has put in Matplotlib's cache.
        api_figures.render_png(lambda ax: ax.loglog(values * 1e-77, values * 1e77), "")
        return weakref.ref(values)

    gc.disable()
    try:
        assert plot()() is None
    finally:
        gc.enable()
