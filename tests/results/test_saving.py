"""Saved results come back whole, and other programs read them."""

import resource
import signal
from pathlib import Path

import astropy.units as u
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import simlab
from simlab.labels.ids import meaning_of
from simlab.labels.variables import label_of, labelled_variable
from simlab.units.system import FieldInfo, UnitSystem

SIGNATURE = ("author", "date", "simlab_version")
INFOS = [
    UnitSystem().describe("A length", "length", 1, -1),
    FieldInfo.fixed("A mass", "Msun"),
    FieldInfo("Unknown"),
]
DTYPES = ["bool", "i1", ">i4", "i8", "u8", "f2", "f4", ">f8", "c16", "U5"]
NAMES = st.text(min_size=1, max_size=6) | st.sampled_from(["a/b", "a_b", "_simlab", "row", "."])
ATTRS = st.dictionaries(
    NAMES | st.sampled_from(["units", "CLASS", "_FillValue"]),
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=5),
        lambda inner: (
            st.lists(inner, max_size=2) | st.tuples(inner) | st.dictionaries(NAMES, inner, max_size=2)
        ),
        max_leaves=3,
    ),
    max_size=3,
)


@st.composite
def datasets(draw):
    sizes = {"row": draw(st.integers(0, 4)), "bin": draw(st.integers(0, 3))}
    variables = {}
    for name in draw(st.lists(NAMES, min_size=1, max_size=4, unique=True)):
        dims = ["row"] if name == "row" else draw(st.lists(st.sampled_from(list(sizes)), unique=True))
        dtype = "u8" if name == "row" else draw(st.sampled_from(DTYPES))
        values = draw(arrays.arrays(dtype, [sizes[dim] for dim in dims]))
        info = draw(st.sampled_from([None, *INFOS]))
        variables[name] = xr.Variable(dims, values, draw(ATTRS))
        if info and dtype != "U5":
            variables[name] = labelled_variable(dims, values, info, 0.6774)
    dataset = xr.Dataset(variables, attrs=draw(ATTRS))
    return dataset.set_coords([name for name in variables if draw(st.booleans())])


def assert_whole(back, data):
    assert all(back.attrs.pop(key) for key in SIGNATURE)
    xr.testing.assert_identical(back, data)
    if isinstance(data, xr.DataArray):
        back, data = back.to_dataset(name="it"), data.to_dataset(name="it")
    assert list(back.data_vars) == list(data.data_vars) and set(back.xindexes) == set(data.xindexes)
    for name, variable in data.variables.items():
        kept = back.variables[name]
        assert kept.dtype.kind == "U" == variable.dtype.kind or kept.dtype.name == variable.dtype.name
        assert meaning_of(kept) == meaning_of(variable)
        if label := label_of(variable):
            np.testing.assert_equal(
                (vars(label_of(kept).info), label_of(kept).h), (vars(label.info), label.h)
            )


@given(data=datasets())
def test_any_result_comes_back_whole(data):
    assert_whole(simlab.load(data.simlab.save("any.hdf5")), data)
    for array in data.data_vars.values():
        assert_whole(simlab.load(array.simlab.save("any.hdf5")), array)


@pytest.fixture(scope="module")
def results(demo_run):
    snap = simlab.open(demo_run()).snapshot(z=1)
    sub = snap.subhalo(0)
    view = sub.centered(orient="face-on")
    return {
        "catalog": snap.search(mass_stars__gt=0.01)[
            ["SubhaloMassType", "SubhaloPos", "SubhaloIDMostbound", "IsCentral"]
        ],
        "nothing": snap.search(SubhaloMass__lt=0)[["SubhaloPos"]],
        "particles": view.stars[["Coordinates", "Masses", "ParticleIDs"]],
        "image": simlab.project(view.stars, width=(40, 20), pixels=16),
        "colours": simlab.color_image(view.stars, width=40, pixels=8),
        "profile": simlab.profile(view.stars),
        "kinematics": simlab.kinematics(view.stars),
        "radius": simlab.half_radius(view.stars),
        "branch": sub.main_branch(["SubhaloHalfmassRad"]),
        "tree": sub.tree(["SubhaloMass"]),
        "mergers": sub.mergers(),
        "snapshots": snap.simulation.snapshots,
    }


def test_every_kind_of_result_comes_back_and_still_converts(results):
    for result in results.values():
        back = simlab.load(result.simlab.save("result.hdf5"))
        assert_whole(back, result)
        xr.testing.assert_equal(back.simlab.to_physical(), result.simlab.to_physical())


def test_plain_xarray_opens_every_kind(results):
    for name, result in results.items():
        path = result.simlab.save(f"{name}.hdf5")
        with (xr.open_dataarray if isinstance(result, xr.DataArray) else xr.open_dataset)(path) as plain:
            xr.testing.assert_equal(plain, result)
    with xr.open_dataset("catalog.hdf5") as plain:
        assert plain.SubhaloPos.units == "ckpc/h" and plain.author == "ada" and plain.IsCentral.dtype == bool


def test_loaded_ids_still_know_their_snapshot_and_particles_their_frame(results, snap):
    catalog = simlab.load(results["catalog"].simlab.save("catalog.hdf5"))
    with pytest.raises(simlab.ArgumentError, match="another snapshot"):
        snap.simulation.snapshot().subhalo(catalog.subhalo[0])
    stars = simlab.load(results["particles"].simlab.save("stars.hdf5"))
    xr.testing.assert_equal(simlab.half_radius(stars), results["radius"])


def test_a_quantity_keeps_its_unit_and_a_new_author_keeps_the_old(results, become):
    squared = results["catalog"].SubhaloPos.simlab.quantify() ** 2
    squared.simlab.save("squared.hdf5")
    become("bob")
    back = simlab.load(simlab.load("squared.hdf5").simlab.save("squared.hdf5"))
    assert (back.simlab.quantity == squared.data).all() and back.simlab.quantity.unit == u.kpc**2
    assert (back.author, back.earlier_authors, back.simlab_version) == ("bob", "ada", simlab.__version__)


def test_a_file_of_format_1_opens():
    table = simlab.load(Path(__file__).with_name("saved-in-format-1.hdf5"))
    assert (table.simulation, table.snapshot, table.author) == ("Demo-TNG", 50, "ada")
    assert table.subhalo.values.tolist() == [2, 0, 1] and table.failed.values.tolist() == [False, False, True]
    assert table.error.values[2].startswith("ValueError: no disc") and table.big_id[0] == 2**63 + 2
    assert table.position.units == "ckpc/h" and table.position.axis.values.tolist() == ["x", "y", "z"]
    physical = table.position.values * float(table.ScaleFactor) / 0.6774
    np.testing.assert_allclose(table.position.simlab.quantity.to_value("kpc"), physical, rtol=1e-6)
    assert table.density.dims == ("subhalo", "radius") and table.radius.size == 4


@pytest.mark.parametrize("ending", ["ecsv", "fits", "parquet"])
def test_tables_go_to_other_programs_in_physical_units(results, ending):
    catalog = results["catalog"].copy()
    catalog["SubhaloIDMostbound"] = catalog.SubhaloIDMostbound.astype("u8") + np.uint64(2**63)
    catalog["note"] = ("subhalo", ["=1+1, 'å'"] * catalog.sizes["subhalo"])
    table = Table.read(catalog.simlab.save(f"table.{ending}"))
    a, meta = float(catalog.ScaleFactor), {key.lower(): value for key, value in table.meta.items()}
    np.testing.assert_allclose(
        table["SubhaloPos"].quantity.to_value("kpc"), catalog.SubhaloPos * a / 0.6774, 1e-6
    )
    assert table["SubhaloMassType"].unit == u.Msun
    for name in ("subhalo", "SubhaloIDMostbound", "IsCentral"):
        assert table[name].tolist() == catalog[name].values.tolist()
    assert table["note"][0] == ("=1+1, '\\xe5'" if ending == "fits" else "=1+1, 'å'")
    assert (meta["simulation"], meta["snapshot"], meta["author"]) == ("Demo-tng", catalog.snapshot, "ada")
    for name in ("profile", "kinematics", "branch", "mergers", "radius", "nothing"):
        assert Table.read(results[name].simlab.save(f"{name}.{ending}")).colnames
    with pytest.raises(simlab.ArgumentError, match="astropy"):
        simlab.load(f"table.{ending}")


def test_an_image_goes_to_fits_with_its_scale(results):
    image = results["image"].simlab.to_physical()
    with fits.open(results["image"].T.simlab.save("image.fits")) as (hdu,):
        np.testing.assert_array_equal(hdu.data, image.transpose("y", "x"))
        assert u.Unit(hdu.header["BUNIT"]) == u.Msun / u.kpc**2 and hdu.header["SIMULATION"] == "Demo-tng"
        x, y = WCS(hdu.header).pixel_to_world(3, 5)
    np.testing.assert_allclose([x.to_value("kpc"), y.to_value("kpc")], [image.x[3], image.y[5]])
    assert fits.getdata(results["colours"].simlab.save("colours.fits")).shape == (3, 8, 8)
    with pytest.raises(simlab.ArgumentError, match="uneven"):
        image.isel(x=[0, 1, 5]).simlab.save("image.fits")


@pytest.mark.parametrize("ending", ["hdf5", "fits", "ecsv"])
def test_a_full_disk_leaves_the_earlier_file(results, tmp_path, ending):
    (tmp_path / "out").mkdir()
    path = results["radius"].simlab.save(f"out/result.{ending}")
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(simlab.DataError, match="could not be written"):
            xr.DataArray(np.arange(1e4)).simlab.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == before


def test_what_cannot_be_saved_is_refused_by_name(results, snap):
    profile = results["profile"]
    cutout = snap.subhalo(1).save("cutout.hdf5", ["Masses"])
    for data, file, words in [
        (profile, "p.csv", r"Use \.hdf5"),
        (profile, "absent/p.hdf5", "does not exist"),
        (profile, cutout, "simulation's data"),
        (profile.assign_attrs(fit=object()), "p.hdf5", "attribute 'fit'"),
        (xr.Dataset(coords={"bins": pd.interval_range(0, 3)}), "p.hdf5", "bins holds neither"),
        (xr.Dataset({"a": ("m", [1]), "b": ("n", [1])}), "p.ecsv", "one dimension"),
    ]:
        with pytest.raises(simlab.ArgumentError, match=words):
            data.simlab.save(file)
    with pytest.raises(simlab.DataError, match="open_cutout"):
        simlab.load(cutout)
    with pytest.raises(simlab.NotFound):
        simlab.load("p.hdf5")


def test_a_damaged_or_newer_file_never_gives_other_numbers(results):
    profile = results["profile"]
    path = profile.simlab.save("profile.hdf5")
    sound = path.read_bytes()
    for place in np.random.default_rng(1).integers(0, len(sound), 60):
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 0x10]) + sound[place + 1 :])
        try:
            assert_whole(simlab.load(path), profile)
        except simlab.DataError as error:
            assert str(path.name) in str(error)
    path.write_bytes(sound)
    with h5py.File(path, "r+") as file:
        file["radius"][0] *= 2
    with pytest.raises(simlab.DataError, match="radius has changed"):
        simlab.load(path)
    with h5py.File(path, "r+") as file:
        file["_simlab"].attrs["format"] = 2
    with pytest.raises(simlab.DataError, match=r"format 2.*Upgrade"):
        simlab.load(path)


def test_an_export_warns_of_what_it_leaves_in_code_units(snap):
    table = snap.simulation.with_units("code").snapshot(snap.number).subhalos[["SubhaloMass"]]
    with pytest.warns(UserWarning, match="has twice with no unit"):
        table.assign(twice=2 * table.SubhaloMass).simlab.save("mixed.ecsv")


def test_a_private_file_stays_private_when_it_is_saved_again(snap):
    masses = snap.subhalos.SubhaloMass
    masses.simlab.save("masses.hdf5").chmod(0o600)
    assert masses.simlab.save("masses.hdf5").stat().st_mode & 0o777 == 0o600
