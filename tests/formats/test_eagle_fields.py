import json

import h5py
import numpy as np
import pytest
from astropy import units as u

import simlab
from simlab.formats.eagle.headers import UNITS
from simlab.formats.field_table import entries
from tests.formats.eagle_files import NO_GROUP, chunks, copy_of, stored

EXTRACT = "eagle/L100_028_region_gn92_sgn9.hdf5"
H = 0.6777


@pytest.fixture(scope="module")
def run(demo_run):
    return demo_run("eagle")


@pytest.fixture(scope="module")
def snap(run):
    """At z = 2, where a wrong power of the scale factor shows."""
    return simlab.open(run, units="physical").snapshot(15)


def test_code_units_are_the_stored_values_but_for_markers(run):
    snap = simlab.open(run).snapshot(15)
    for name in ("Coordinates", "Velocity", "ElementAbundance/Oxygen", "GroupNumber"):
        np.testing.assert_array_equal(snap.gas[name], stored(run, "snapshot_015*/snap*", f"PartType0/{name}"))
    ranks = stored(run, "snapshot_015*/snap*", "PartType0/SubGroupNumber")
    assert (ranks == NO_GROUP).any()
    np.testing.assert_array_equal(snap.gas.SubGroupNumber, np.where(ranks == NO_GROUP, -1, ranks))
    aperture = snap.subhalos["ApertureMeasurements/Mass/030kpc"]
    assert (aperture.dims, aperture.units, snap.gas.Coordinates.units) == (
        ("subhalo", "part_type"),
        "1e10 Msun/h",
        "cMpc/h",
    )


def test_corrected_exponents_agree_with_the_particles(snap):
    subhalo, halo = snap.subhalo(0), snap.halo(0)
    stars, row = subhalo.stars, subhalo.properties
    offset = (stars.Coordinates - row.SubhaloPos + snap.box_size / 2) % snap.box_size - snap.box_size / 2
    radius = np.linalg.norm(offset, axis=1)
    for name in ("HalfMassRad", "SubhaloHalfmassRadType"):
        inside = radius <= float(row[name].sel(part_type="stars"))
        assert stars.Masses[inside].sum() / stars.Masses.sum() == pytest.approx(0.5, abs=0.02)
    variance = stars.Velocities.weighted(stars.Masses).var("particle").mean()
    assert float(row.StellarVelDisp) == pytest.approx(float(variance) ** 0.5, rel=0.02)
    parts = [halo.particles(kind) for kind in ("gas", "dm", "stars", "black_holes")]
    mean = sum((p.Masses * p.Velocities).sum("particle") for p in parts) / sum(p.Masses.sum() for p in parts)
    for name in ("Velocity", "GroupVel"):
        np.testing.assert_allclose(halo.properties[name], mean, rtol=1e-3, atol=0.01)


def test_tng_names_have_tngs_exponents_in_code_units(run):
    subhalos = simlab.open(run).snapshot(15).subhalos
    assert (subhalos.HalfMassRad.units, subhalos.SubhaloHalfmassRadType.units) == ("Mpc/h", "cMpc/h")
    np.testing.assert_allclose(subhalos.SubhaloHalfmassRadType, subhalos.HalfMassRad * 3.012, rtol=1e-3)


def test_halo_radii_hold_200_times_the_critical_density(snap):
    halos = snap.halos.isel(halo=slice(5))
    density = halos.Group_M_Crit200.simlab.quantity / (
        4 / 3 * np.pi * halos.Group_R_Crit200.simlab.quantity**3
    )
    critical = snap.simulation.cosmology.critical_density(snap.redshift)
    np.testing.assert_allclose((density / critical).to_value(u.one), 200, rtol=0.02)


def test_halos_without_subhalos_have_no_central(run):
    snap = simlab.open(run).snapshot()
    for number in json.loads((run / "demo.json").read_text())["planted"]["halos_without_subhalos"]:
        row = snap.halo(number).properties
        assert (row.GroupFirstSub, row.GroupNumber) == (-1, number + 1)
        assert row.FirstSubhaloID >= 0
        with pytest.raises(simlab.NotFound, match="no subhalos"):
            snap.subhalo(group_number=number + 1, subgroup_number=0)
    with pytest.raises(simlab.NotFound, match="SubGroupNumber 999"):
        snap.subhalo(group_number=1, subgroup_number=999)


def test_an_empty_catalog_has_the_usual_names(run):
    snap = simlab.open(run, units="physical").snapshot(0)
    assert (
        snap.subhalos.SubhaloPos.shape == snap.halos.GroupPos.shape == snap.stars.Velocities.shape == (0, 3)
    )
    assert snap.search(SubhaloMass__gt="1e10 Msun").sizes["subhalo"] == 0


def test_an_exponent_that_the_table_lacks_is_the_files_or_unknown(run, tmp_path):
    copy_of(run, tmp_path, "groups_015*")
    with h5py.File(chunks(tmp_path, "groups*/eagle_subfind_tab*")[0], "r+") as file:
        file["Subhalo/Velocity"].attrs["aexp-scale-exponent"] = np.float32(-1)
        del file["Subhalo/Vmax"].attrs["aexp-scale-exponent"]
    snap = simlab.open(tmp_path).snapshot()
    np.testing.assert_allclose(
        snap.subhalos.SubhaloVel, snap.subhalos.Velocity / snap.scale_factor, rtol=1e-6
    )
    assert snap.subhalos.Vmax.units == "unknown"
    assert "SubhaloVmax" not in snap.subhalos


@pytest.mark.parametrize(("own", "tng"), [("InitialMass", "GFM_InitialMass"), ("Mass", "Masses")])
def test_tng_names_follow_a_dataset_that_was_converted_to_solar_masses(run, snap, tmp_path, own, tng):
    for path in chunks(copy_of(run, tmp_path, "snapshot_015*"), "snapshot_015*/snap*"):
        with h5py.File(path, "r+") as file:
            if (dataset := file.get(f"PartType4/{own}")) is not None:
                dataset[...] = dataset[...] * 1e10 / H
                dataset.attrs.update({"CGSConversionFactor": 1.989e33, "h-scale-exponent": 0.0})
    stars = simlab.open(tmp_path, units="physical").snapshot().stars
    for name in (own, tng):
        np.testing.assert_allclose(stars[name], snap.stars[own], rtol=1e-6)


def test_a_saved_subhalo_reopens_with_its_units(snap, tmp_path):
    subhalo = snap.subhalo(1)
    again = simlab.open_cutout(subhalo.save(tmp_path / "cutout.hdf5"), units="physical")
    for name in ("Coordinates", "Masses", "Mass", "ElementAbundance/Iron", "StellarAge"):
        np.testing.assert_allclose(again.stars[name], subhalo.stars[name], rtol=1e-12)
    assert again.stars.attrs["subhalo_id"] == 1


@pytest.mark.parametrize(
    ("kind", "group"), [("dm", "PartType1"), ("stars", "PartType4"), ("black_holes", "PartType5")]
)
def test_the_real_extract_has_the_values_its_attributes_imply(real, kind, group):
    ours = simlab.open_cutout(real / EXTRACT, units="physical").particles(kind)
    with h5py.File(real / EXTRACT) as file:
        names = []
        file[group].visit(names.append)
        for name in (name for name in names if isinstance(file[group][name], h5py.Dataset)):
            dataset = file[group][name]
            if dataset.dtype.kind != "f":
                np.testing.assert_array_equal(ours[name], dataset)
                continue
            h_exponent = 0 if name == "BH_Mdot" else float(dataset.attrs["h-scale-exponent"])
            cgs = dataset[:].astype(float) * H**h_exponent * dataset.attrs["CGSConversionFactor"]
            np.testing.assert_allclose(ours[name].simlab.quantity.cgs.value, cgs, rtol=1e-3, err_msg=name)
            assert ours[name].long_name != name or name in ("Mass", "Velocity")


def test_the_real_extract_answers_to_tng_names(real):
    cutout = simlab.open_cutout(real / EXTRACT, units="physical")
    assert cutout.box_size == pytest.approx(1e5)
    assert float(cutout.dm.Masses[0]) == pytest.approx(9.70e6, rel=1e-3)
    assert (cutout.gas.Velocities.shape, cutout.wind.sizes["particle"]) == ((0, 3), 0)
    stars = cutout.stars
    np.testing.assert_allclose(stars.GFM_Metals.sum("element"), 1, atol=2e-3)
    np.testing.assert_array_equal(stars.GFM_Metals.sel(element="O"), stars["ElementAbundance/Oxygen"])
    assert 0 < stars.StellarAge.min() < stars.StellarAge.max() < 13.82
    assert "1/h is not applied" in cutout.black_holes.BH_Mdot.long_name


def test_the_table_agrees_with_an_official_snapshots_attributes(real):
    """The only record of the gas fields: a listing of a chunk's structure."""
    listed = json.loads((real / "eagle/RefL0012N0188_snap_000_z020p000.0.structure.json").read_text())
    table = {entry.field: entry for entry in entries("eagle") if "PartType0" in entry.tables}
    compared = 0
    for name, dataset in listed["members"]["PartType0"]["members"].items():
        if attributes := dataset and dataset["attributes"]:
            a, h, cgs = (
                attributes[key]["value"]
                for key in ("aexp-scale-exponent", "h-scale-exponent", "CGSConversionFactor")
            )
            info = UNITS.describe("", table[name].unit, table[name].a_exponent, table[name].h_exponent)
            assert (info.a_exponent, info.h_exponent) == pytest.approx((a, h)), name
            assert u.Quantity(info.factor, info.physical_units).cgs.value == pytest.approx(cgs, rel=1e-3), (
                name
            )
            compared += 1
    assert compared > 20
