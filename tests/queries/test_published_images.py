"""Each file is synthetic. Names and keywords are the specification's, or those in public scripts."""

import pickle

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits

import simlab
from tests.handmade import write_catalog

CUBE = np.arange(4 * 6 * 8, dtype=">f4").reshape(4, 6, 8)
SDSS = "skirt_images/sdss/snapnum_095/data/broadband_{}.fits"


def image(data, name=None, **keywords):
    return fits.ImageHDU(data, fits.Header(keywords), name)


def scale(step, unit, keyword="CTYPE"):
    return {"CDELT1": step, "CDELT2": step, f"{keyword}1": unit, f"{keyword}2": unit}


@pytest.fixture
def sim(tmp_path):
    subhalos = {"SubhaloPos": np.ones((20, 3)), "SubhaloMass": np.ones(20), "SubhaloGrNr": np.zeros(20, int)}
    halos = {"GroupPos": np.ones((1, 3)), "GroupMass": [1.0], "GroupFirstSub": [0], "GroupNsubs": [20]}
    for number, a in ((21, 0.2), (25, 0.25), (91, 0.909), (95, 0.954), (96, 0.967), (99, 1)):
        write_catalog(tmp_path, [(halos, subhalos)], number, a)
    return simlab.open(tmp_path)


@pytest.fixture
def put(tmp_path):
    def write(path, first, *others):
        path = tmp_path / "postprocessing" / path
        path.parent.mkdir(parents=True, exist_ok=True)
        fits.HDUList([fits.PrimaryHDU(first.data, first.header), *others]).writeto(path, overwrite=True)
        return path

    return write


def test_a_survey_s_four_bands(sim, put, tmp_path):
    for id in (1, 12):
        put(SDSS.format(id), image(CUBE + id, **scale(388.0, "pc")))
    snap = sim.snapshot(95)
    found = pickle.loads(pickle.dumps(snap.subhalo(1).supplement("skirt_images_sdss")))
    np.testing.assert_array_equal(found.Image.sel(band=["i", "g"]), CUBE[[2, 0]] + 1)
    assert (found.Image.dims, found.Image.units) == (("band", "y", "x"), "electron/(s pix)")
    np.testing.assert_allclose(found.x, (np.arange(8) - 3.5) * 0.388)
    assert found.x.units == "kpc"
    assert sim.supplements.snapshots.to_dict() == {"skirt_images_sdss": [95]}
    having = snap.search(**{"skirt_images_sdss/in_skirt_images_sdss": True})
    assert having.subhalo.values.tolist() == [1, 12]
    found.simlab.save(tmp_path / "kept.hdf5")
    xr.testing.assert_equal(simlab.load(tmp_path / "kept.hdf5"), found)


def test_views_in_folders_and_the_published_pixel(sim, put):
    for number, view in enumerate(("xy", "yz", "zx")):
        put(f"skirt_images_kids/KIDS/snapnum_096/{view}/data/broadband_3.fits", image(CUBE + number))
    sub = sim.snapshot(96).subhalo(3)
    assert sub.supplement("skirt_images_kids").attrs["views"] == ["xy", "yz", "zx"]
    found = sub.supplement("skirt_images_kids", view="zx")
    assert (float(found.Image[0, 0, 0]), float(found.y[1] - found.y[0])) == (2, pytest.approx(0.1389))
    with pytest.raises(simlab.NotFound, match="There are: xy, yz, zx"):
        sub.supplement("skirt_images_kids", view="xz")


def test_hsc_has_an_extension_for_each_band(sim, put):
    keywords = {"BUNIT": "AB mag/arcsec2", "SUBHALO": 7, "SNAPNUM": 91, **scale(0.1, "kpc")}
    bands = [image(CUBE[k], f"Subaru_HSC.{band}", **keywords) for k, band in enumerate("gr")]
    put("skirt_images_hsc/idealized/091/shalo_091-7_v0_photo.fits", *bands)
    sky = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CD1_1": -0.168 / 3600, "CD2_2": 0.168 / 3600}
    mask, psf = np.uint16(CUBE[0]) + 40000, np.ones((3, 3))
    parts = {"": (CUBE[0], sky), " VARIANCE": (CUBE[1], sky), " MASK": (mask, sky), " PSF": (psf, {})}
    put(
        "skirt_images_hsc/realistic/091/shalo_091-7_v3_HSC_GRIZY.fits",
        image(None),
        *(image(data, f"SUBARU_HSC.G{part}", **more) for part, (data, more) in parts.items()),
    )
    sub = sim.snapshot(91).subhalo(7)
    ideal = sub.supplement("skirt_images_hsc_idealized")
    np.testing.assert_array_equal(ideal["SUBARU_HSC.R"][::2, 1], CUBE[1, ::2, 1])
    assert {variable.units for variable in ideal.values()} == {"AB mag/arcsec2"}
    real = sub.supplement("skirt_images_hsc_realistic")
    assert (real.x.units, float(real.x[1] - real.x[0])) == ("arcsec", pytest.approx(0.168))
    np.testing.assert_array_equal(real["SUBARU_HSC.G MASK"], mask)
    assert real["SUBARU_HSC.G VARIANCE"].dims == ("y", "x")
    assert real["SUBARU_HSC.G PSF"].dims == ("SUBARU_HSC.G PSF_y", "SUBARU_HSC.G PSF_x")
    assert real["SUBARU_HSC.G"].units == "unknown"


def test_jwst_files_name_a_redshift_and_their_filters(sim, put):
    filters = {f"EXT{n}": f"F{n}00W" for n in (10, 2, 1, 3, 4, 5, 6, 7, 8, 9)}
    for z in (3, 4):
        data = np.arange(10.0)[:, None, None] + np.full((2, 2), 100 * z)
        put(
            f"skirt_images_jwst/z{z}/5_i45_a90_z{z}_NIRCam_short.fits", image(data, BUNIT="MJy/sr", **filters)
        )
    assert sim.supplements.snapshots.to_dict() == {"skirt_images_jwst_nircam_sw": [21, 25]}
    found = sim.snapshot(z=4).subhalo(5).supplement("skirt_images_jwst_nircam_sw", view="i45_a90")
    assert found.Image.sel(band=["F200W", "F1000W"])[:, 0, 0].values.tolist() == [401, 409]
    assert found.simlab.quantify().Image.data.unit == "MJy/sr"


@pytest.mark.parametrize("folder", ["skirt_atlas/8", "skirt_atlas"])
def test_the_atlas_has_a_file_for_each_band(sim, put, folder):
    units = {"LSST_r": "MJy/sr", "LSST_r_nodust": "MJy/sr", "stellarmass": "Msun/pc2"}
    for name, unit in units.items():
        for view in (1, 2):
            keywords = {"BUNIT": unit, **scale(100.0, "pc", "CUNIT")}
            put(f"{folder}/TNG000008_O{view}_{name}.fits", image(CUBE[view], **keywords))
    sub = sim.snapshot(99).subhalo(8)
    assert {name: v.units for name, v in sub.supplement("skirt_atlas").items()} == units
    mass = sub.supplement("skirt_atlas", "stellarmass", view="O2").simlab.to_physical()
    assert list(mass) == ["stellarmass"]
    np.testing.assert_allclose(mass.stellarmass, CUBE[2] * 1e6)
    with pytest.raises(simlab.FieldError, match="LSST_r"):
        sub.supplement("skirt_atlas", "LSST_g")
    with pytest.raises(simlab.NotFound, match="There are files for snapshots 99"):
        sim.snapshot(95).subhalo(8).supplement("skirt_atlas")


def test_maps_spectra_and_cubes(sim, put):
    names = {f"TYPE{n}": name for n, name in enumerate(("Av_T", "MASS", "VEL", "DISP"))}
    put("mangia/maps/TNG50-96-4-1-127.cube_maps.fits", image(CUBE, BUNIT="erg/s", **names))
    put(
        "mangia/RSS/TNG50-96-4-1-127.cube_RSS.fits",
        image(CUBE[0], CRVAL2=3749.0, CDELT2=1.5, CRPIX2=1),
        image(CUBE[1], "Gas emission"),
        image(CUBE[:, 0], "Real values", **names),
        image(CUBE[0, 0], "x_ifu"),
    )
    put("imanga/96_4.fits", image(CUBE), fits.BinTableHDU(np.zeros(1, [("a", "f4")]), name="MORE"))
    sub = sim.snapshot(96).subhalo(4)
    maps = sub.supplement("mangia_maps", view=1).Image
    np.testing.assert_array_equal(maps.sel(quantity="VEL"), CUBE[2])
    assert maps.units == "unknown"
    spectra = sub.supplement("mangia_rss")
    assert dict(spectra.sizes) == {"wavelength": 6, "fiber": 8, "quantity": 4}
    assert spectra.wavelength.values[:2].tolist() == [3749, 3750.5]
    cube = sub.supplement("imanga")
    np.testing.assert_array_equal(cube.Image.isel(x=2, y=3), CUBE[:, 3, 2])
    assert "MORE" in cube.attrs["note"]


@pytest.mark.parametrize(
    ("name", "path", "hdu", "words"),
    [
        ("skirt_images_sdss", SDSS.format(1), image(CUBE.T), r"shape \(8, 6, 4\), not \(4 of band, y, x\)"),
        ("skirt_images_sdss", SDSS.format(1), image(CUBE.T, "SCI"), "not .4 of band"),
        ("skirt_images_sdss", SDSS.format(1), image(None), "has no image"),
        ("skirt_images_sdss", SDSS.format(1), image(CUBE, SUBHALO=2), "is of subhalo 2 at snapshot 95"),
        (
            "mangia_maps",
            "mangia/maps/TNG50-95-1-0-19.fits",
            image(CUBE, TYPE0="VEL"),
            "4 planes.*names for 1",
        ),
        (
            "skirt_images_kids",
            "skirt_images_kids/snapnum_095/xy/data/broadband_1.fits",
            image(CUBE, **scale(0.2, "kpc")),
            "pixels of 200 pc, not 138.9 pc",
        ),
    ],
)
def test_a_file_unlike_the_specification_is_refused(sim, put, name, path, hdu, words):
    put(path, hdu)
    with pytest.raises(simlab.DataError, match=rf"\.fits .*{words}"):
        sim.snapshot(95).subhalo(1).supplement(name)


def test_what_is_missing_damaged_or_astray_is_named(sim, put):
    snap = sim.snapshot(95)
    with pytest.raises(simlab.NotFound, match=f"It should be at .*{SDSS.format(1)}"):
        snap.subhalo(1).supplement("skirt_images_sdss")
    path = put(SDSS.format(1), image(np.ones((4, 50, 50))))
    with pytest.raises(simlab.NotFound, match="which subhalos have one"):
        snap.subhalo(2).supplement("skirt_images_sdss")
    with pytest.raises(simlab.ArgumentError, match=r"halo\.central"):
        snap.halo(0).supplement("skirt_images_sdss")
    for damaged in (path.read_bytes()[:20000], b"<html>", b""):
        path.write_bytes(damaged)
        with pytest.raises(simlab.DataError, match=r"broadband_1\.fits is not a whole FITS file"):
            snap.subhalo(1).supplement("skirt_images_sdss")
    put(SDSS.format(20), image(CUBE))
    with pytest.raises(simlab.DataError, match="subhalo 20, but the catalog has only 20"):
        snap.supplement("skirt_images_sdss")
