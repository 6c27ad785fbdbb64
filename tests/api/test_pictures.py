"""Projections, profiles, fits and stellar mocks."""

import io
import json

import illustris_python as il
import numpy as np
import pytest
from astropy.io import fits
from matplotlib.image import imread

import simlab
from simlab.api.routes import pictures


def picture(api, path, **query):
    reply = api.get(path, **query)
    assert reply.headers["content-type"] == "image/png"
    return imread(io.BytesIO(reply.content))[..., :3]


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


def test_the_links_to_pictures_lead_to_pictures(api):
    links = api.json("TNG/snapshots/99/subhalos/0/")["vis"] | api.json("TNG/snapshots/99/")["vis"]
    for name in ("mergertree_sublink", "halo_gas_temp", "galaxy_stellar_light_faceon", "groupcat_fmr"):
        assert picture(api, links[name]).std() > 0.05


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
    assert "From 1 on, they are: U_Johnson" in api.refusal(f"{base}broadband.hdf5?band=0", 404)
    assert "from 0 to 3" in api.refusal(f"{base}broadband.hdf5?view=4", 400)
    assert "no stellar mock" in api.refusal("Illustris/snapshots/135/subhalos/100/stellar_mocks/sed.txt", 404)
