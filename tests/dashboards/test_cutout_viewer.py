import h5py
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

import simlab
from simlab.dashboards import CutoutViewer
from simlab.dashboards.cutout import image as cutout_image
from tests.dashboards.checks import act, offered, opened_under, run_code, sent, total
from tests.handmade import write_cutout


@pytest.mark.parametrize("suite", ["tng", "illustris", "eagle"])
def test_everything_offered_is_drawn_and_its_code_gives_the_same_image(opened, suite):
    viewer = CutoutViewer(opened(suite).disc, orient="edge-on")
    assert offered(viewer, "component") == ["stars", "gas", "dm"]
    drawn = set()
    for component in offered(viewer, "component"):
        viewer.component = component
        for quantity in offered(viewer, "quantity"):
            viewer.quantity = quantity
            np.testing.assert_allclose(run_code(viewer)["image"], viewer.image, rtol=1e-5, atol=1e-6)
            assert np.nanstd(viewer.image) > 0 and sent(viewer, "picture")["image"] > 2000
            drawn.add(quantity)
    not_stored = {"luminosity", "neutral_hydrogen", "atomic_hydrogen"} if suite == "eagle" else set()
    assert drawn == set(cutout_image.QUANTITIES) - not_stored


def test_the_image_holds_the_catalog_mass_in_physical_units_at_an_earlier_time(demo):
    earlier = demo.sim.snapshot(z=1).subhalo(0)
    stored = demo.sim.with_units("code").snapshot(z=1).subhalo(0)
    viewer = CutoutViewer(stored, component="dm", width="2000 ckpc/h")
    assert viewer.image.attrs["units"] == "Msun/kpc2" and viewer.selected.units == "code"
    assert total(viewer.image) == pytest.approx(float(earlier.properties.SubhaloMassType[1]), rel=1e-3)
    assert sent(viewer, "picture")["view"]["width"] == pytest.approx(2000 * earlier.scale_factor / 0.6774)


@pytest.mark.parametrize("axis", "xyz")
def test_gas_that_moves_away_from_the_viewer_is_positive(tmp_path, axis):
    # The viewer looks along horizontal x vertical, from its positive end.
    across, up = (np.eye(3)["xyz".index(name)] for name in {"x": "yz", "y": "xz", "z": "xy"}[axis])
    towards = np.cross(across, up)
    positions = np.random.default_rng(1).normal(0, 1, (400, 3))
    velocities = -100 * np.sign(positions @ across)[:, None] * towards
    gas = {"Coordinates": 50 + positions, "Velocities": velocities, "Masses": np.ones(400)}
    file = write_cutout(tmp_path / "a.hdf5", {0: gas})
    viewer = CutoutViewer(simlab.open_cutout(file), quantity="velocity", orient=axis, width=6)
    left, right = (float(viewer.image.sel(x=x, y=0, method="nearest")) for x in (-2.5, 2.5))
    assert right - left == pytest.approx(200, rel=0.1)
    np.testing.assert_allclose(run_code(viewer)["image"], viewer.image, atol=1e-3)


def test_scopes_grow_and_the_halo_across_the_corner_is_whole(demo):
    halo = demo.snap.halo(demo.facts["planted"]["corner_halo"])
    viewer = CutoutViewer(halo, component="dm", width="4 Mpc", orient="z")
    assert total(viewer.image) == pytest.approx(float(halo.properties.GroupMassType[1]), rel=1e-3)
    (ring,) = [mark for mark in sent(viewer, "picture")["marks"] if mark["role"] == "r200"]
    assert ring["radius"] == pytest.approx(float(halo.properties.Group_R_Crit200))
    viewer.update(scope="sphere", radius="300 kpc")
    assert total(viewer.image) == pytest.approx(float(halo.central.sphere(300).dm.Masses.sum()), rel=1e-3)
    np.testing.assert_allclose(run_code(viewer)["image"], viewer.image, rtol=1e-5)


def test_a_satellite_is_marked_where_its_particles_are_and_a_click_selects_it(demo):
    viewer = CutoutViewer(demo.snap.halo(0), show_black_holes=True)
    marks = sent(viewer, "picture")["marks"]
    (mark,) = [mark for mark in marks if mark["id"] == "1"]
    dm = demo.snap.halo(0).centered(orient="face-on").dm
    middle = np.median(dm.Coordinates.values[dm.SubfindID.values == 1], axis=0)
    assert np.hypot(mark["x"] - middle[0], mark["y"] - middle[1]) < 10 < np.hypot(mark["x"], mark["y"])
    assert (
        sum(mark["role"] == "black-hole" for mark in marks) == demo.snap.halo(0).black_holes.sizes["particle"]
    )
    act(viewer, "choose", id="1")
    assert viewer.selected == demo.snap.subhalo(1)


def test_zoom_and_pan_are_in_the_code(demo):
    viewer = CutoutViewer(demo.disc, component="gas", orient="y")
    act(viewer, "look", center=[3, -2], width=10)
    assert (float(viewer.image.x.mean()), float(viewer.image.y.mean())) == pytest.approx((3, -2))
    np.testing.assert_allclose(run_code(viewer)["image"], viewer.image, rtol=1e-5)


def test_restyling_reads_no_file(demo):
    viewer = CutoutViewer(demo.disc, component="gas")
    before = sent(viewer, "picture")
    with opened_under(demo.path) as names:
        viewer.update(
            cmap="gray", vmin=1e6, vmax="1e8", show_black_holes=True, show_satellites=False, width=20
        )
        after = sent(viewer, "picture")
    assert (
        not names
        and after["bar"]["range"] == [1e6, 1e8]
        and after["bar"]["colors"] != before["bar"]["colors"]
    )
    with opened_under(demo.path) as names:
        viewer.update(quantity="temperature", vmin=None, vmax=None)
        viewer.wait()
    assert names


def test_the_other_tabs_and_their_code(demo):
    viewer = CutoutViewer(demo.disc, tab="profiles")
    code = run_code(viewer)
    assert viewer.image is None and float(code["fit"].concentration) == float(
        viewer.profiles["nfw"].concentration
    )
    assert [line["name"] for line in sent(viewer, "chart")["lines"]][-2:] == ["Total", "NFW fit"]
    viewer.tab = "phase"
    assert float(viewer.phase_diagram.sum()) == pytest.approx(float(demo.disc.gas.Masses.sum()))
    assert run_code(viewer)["phase_diagram"].equals(viewer.phase_diagram)
    viewer.tab = "3d"
    assert all(viewer.points[name].equals(points) for name, points in run_code(viewer)["points"].items())
    assert len(viewer.points["stars"]) == demo.disc.stars.sizes["particle"]


def test_a_stellar_mock_is_offered_where_there_is_one(demo):
    sub = demo.snap.subhalo(demo.facts["stellar_mocks"][1])
    viewer = CutoutViewer(sub, tab="mock", band="r_SDSS", camera=2)
    with fits.open(next(demo.path.rglob(f"broadband_{sub.id}.fits"))) as file:
        band = list(file["FILTERS"].data["filter"]).index("r_SDSS.res")
        np.testing.assert_array_equal(viewer.image, file["CAMERA2-BROADBAND-NONSCATTER"].data[band])
        assert sent(viewer, "picture")["view"]["width"] == pytest.approx(
            file["CAMERA2-PARAMETERS"].header["linear_fov"]
        )
    for viewer.band in ("r_SDSS", "color"):
        assert run_code(viewer)["image"].equals(viewer.image)
    viewer.band = "spectrum"
    assert run_code(viewer)["mock"].SED.equals(viewer.image) and viewer.figure().axes
    viewer.selected = demo.snap.subhalo(1)
    assert "mock" not in offered(viewer, "tab") and not viewer.error


def test_only_what_there_is_is_offered(demo, opened):
    viewer = CutoutViewer(
        demo.snap.subhalo(demo.facts["planted"]["subhalo_without_stars"]), component="stars"
    )
    assert "stars" not in offered(viewer, "component") and "no stars" in sent(viewer, "heading")["note"]
    dark = CutoutViewer(opened(dark=True).snap)
    assert offered(dark, "component") == ["dm"] and offered(dark, "tab") == ["image", "profiles", "3d"]
    mini = CutoutViewer(demo.sim.snapshot(demo.facts["mini_snapshots"][-1]).subhalo(0))
    assert mini.image.attrs["long_name"].endswith("estimated from ages")


def test_a_coarse_picture_of_the_same_mass_comes_first(demo, monkeypatch):
    monkeypatch.setattr(cutout_image, "_SLOW", 500)
    monkeypatch.setattr(cutout_image, "_SAMPLE", 500)
    viewer, pictures = CutoutViewer(demo.disc, component="gas"), []
    viewer._presenter.parts.subscribe(lambda parts: pictures.extend(filter(None, [parts.get("picture")])))
    viewer.wait()
    coarse, fine = (picture.values for picture in pictures)
    assert len(coarse) < len(fine) and coarse.mean() == pytest.approx(fine.mean(), rel=0.2)


def test_more_particles_than_fit_are_streamed_to_the_same_image(demo, monkeypatch):
    loaded = CutoutViewer(demo.disc, component="gas", quantity="temperature").image
    monkeypatch.setattr(cutout_image, "_MOST_LOADED", 100)
    np.testing.assert_allclose(
        CutoutViewer(demo.disc, component="gas", quantity="temperature").image, loaded, rtol=1e-5
    )


def test_saving(demo, tmp_path):
    viewer = CutoutViewer(demo.disc, component="gas")
    for name in ("a.png", "a.pdf", "a.hdf5"):
        viewer.save(tmp_path / name)
    assert Image.open(tmp_path / "a.png").width > 1500 and (tmp_path / "a.pdf").read_bytes()[:4] == b"%PDF"
    again = CutoutViewer(simlab.open_cutout(tmp_path / "a.hdf5"), component="gas", width="3 Mpc")
    assert total(again.image) == pytest.approx(float(demo.disc.gas.Masses.sum()), rel=1e-3)
    with pytest.raises(simlab.ArgumentError, match="being shown"):
        again.save(tmp_path / "a.hdf5")
    with pytest.raises(simlab.ArgumentError, match=r"\.png or \.pdf or \.hdf5"):
        viewer.save(tmp_path / "a.doc")


@pytest.mark.parametrize(
    ("name", "part_type", "component", "field"),
    [
        ("cutouts/illustris3_085_sub185_gas.hdf5", 0, "gas", "Masses"),
        ("cutouts/tng100-1_099_sub565261_stars.hdf5", 4, "stars", "Masses"),
        ("cutouts/tng50-1_000_sub0_gas.hdf5", 0, "gas", "Masses"),
        ("eagle/L100_028_region_gn92_sgn9.hdf5", 4, "stars", "Mass"),
    ],
)
def test_real_files(real, name, part_type, component, field):
    viewer = CutoutViewer(simlab.open_cutout(real / name), component=component, quantity="density")
    with h5py.File(real / name) as file:
        mass = (
            file[f"PartType{part_type}/{field}"][:].sum(dtype=float)
            * 1e10
            / file["Header"].attrs["HubbleParam"]
        )
    assert 0.6 * mass < total(viewer.image) < 1.001 * mass
    for tab in offered(viewer, "tab"):
        viewer.tab = tab
        assert run_code(viewer) and viewer.figure().axes


def test_a_real_file_without_particles_says_so(real):
    assert (
        "no positions of gas, dark matter or stars"
        in CutoutViewer(simlab.open_cutout(real / "cutouts/tng50-1_000_sub0_bh_empty.hdf5")).error
    )


@pytest.mark.parametrize(
    ("component", "quantity", "label"),
    [
        ("stars", "luminosity", "r-band light [L\N{SUN}/kpc²]"),
        ("gas", "neutral_hydrogen", "Neutral hydrogen [M\N{SUN}/kpc²]"),
        ("gas", "atomic_hydrogen", "Atomic hydrogen [M\N{SUN}/kpc²]"),
        ("gas", "xray", "Free-free X-rays [erg/(s kpc²)]"),
        ("gas", "compton_y", "Compton y"),
    ],
)
def test_observables_and_their_code(demo, component, quantity, label):
    viewer = CutoutViewer(demo.disc, component=component, quantity=quantity, width=400)
    assert sent(viewer, "picture")["bar"]["label"] == label
    assert viewer.image.max() > 0
    np.testing.assert_allclose(run_code(viewer)["image"], viewer.image, rtol=1e-5)
