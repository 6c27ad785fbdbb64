"""Units and derived fields, against numbers worked out from the published definitions. None is at z = 0."""

import pickle
import subprocess
import sys

import astropy.units as u
import h5py
import numpy as np
import pytest
from astropy import constants

import simlab
from simlab.queries.particles.derived import DERIVED
from tests.handmade import H, by_type, catalog_chunk, numbered, write_catalog, write_cutout, write_snapshot


def one_type(folder, part_type, fields, a=0.5, units="code"):
    path = write_cutout(folder / "cutout.hdf5", {part_type: fields}, a=a, box=75000)
    return simlab.open_cutout(path, units)


def test_three_velocity_conventions(tmp_path):
    hundred = np.full((1, 3), 100, np.float32)
    write_snapshot(tmp_path, [{0: {"Velocities": hundred, "Potential": hundred[:, 0]}}], a=0.25)
    halos, subhalos = catalog_chunk([(1, [1])])
    write_catalog(tmp_path, [({**halos, "GroupVel": hundred}, {**subhalos, "SubhaloVel": hundred})], a=0.25)
    snap = simlab.open(tmp_path, units="physical").snapshot()
    fields = (snap.gas.Velocities, snap.halos.GroupVel, snap.subhalos.SubhaloVel, snap.gas.Potential)
    assert [(field.values.flat[0], field.attrs["units"]) for field in fields] == [
        (50, "km/s"),
        (400, "km/s"),
        (100, "km/s"),
        (400, "km2/s2"),
    ]


def test_assigning_units_changes_what_is_read_next(tmp_path):
    write_snapshot(tmp_path, [{0: {"Masses": np.float32([1])}}], a=0.25)
    halos, subhalos = catalog_chunk([(1, [1])])
    write_catalog(tmp_path, [(halos, {**subhalos, "SubhaloMass": np.float32([1])})], a=0.25)
    snap = simlab.open(tmp_path).snapshot()
    snap.units = "physical"
    sub = snap.subhalo(0)
    for masses in (snap.gas.Masses, snap.subhalos.SubhaloMass, sub.gas.Masses):
        assert float(masses[0]) == pytest.approx(1e10 / H)
    sub.units = "code"
    assert (float(sub.gas.Masses[0]), snap.units) == (1, "physical")
    with pytest.raises(simlab.SimlabError, match="physical"):
        snap.units = "cgs"


def test_assigned_units_hold_for_lengths_and_in_another_process(demo_run):
    sim = simlab.open(demo_run())
    snap = sim.snapshot(50)
    sub, untouched = snap.subhalo(0), snap.subhalo(1)
    view, stored = sub.centered(), sub.properties.SubhaloMass.item()
    snap.units = sub.units = view.units = "physical"
    assert sub.properties.SubhaloMass == pytest.approx(stored * 1e10 / H)
    assert untouched.properties.SubhaloMass.units == untouched.dm.Masses.units == "1e10 Msun/h"
    snap.units = "code"
    assert sub.sphere(30).radius == pytest.approx(30) and sub.sphere(30).units == "physical"
    snap.units = "physical"
    for each in (snap, sub, view):
        assert pickle.loads(pickle.dumps(each)).dm.Masses.units == "Msun"
    assert pickle.loads(pickle.dumps(untouched)).units == "code"
    early = sim.snapshot(33)
    sim.units = "physical"
    assert (early.units, sim.snapshot(33).units) == ("code", "physical")


def test_h_and_a_are_taken_out_once(tmp_path):
    gas = one_type(tmp_path, 0, {"Masses": np.float32([1]), "Coordinates": np.full((1, 3), 1000.0)}).gas
    assert (gas.Masses.attrs["units"], gas.Coordinates.attrs["units"]) == ("1e10 Msun/h", "ckpc/h")
    once = gas.simlab.to_physical()
    assert float(once.Masses[0]) == pytest.approx(1.47623e10, rel=1e-5)
    assert float(once.Coordinates[0, 0]) == pytest.approx(738.12, rel=1e-5)
    assert once.Coordinates.attrs | {"long_name": ""} == {
        "long_name": "",
        "units": "kpc",
        "a_exponent": 0,
        "h_exponent": 0,
    }
    assert once.simlab.to_physical().identical(once)
    assert once.Masses.simlab.to_physical().identical(once.Masses)
    assert gas.Coordinates.sel(axis="x").simlab.quantity[0].to_value(u.Mpc) == pytest.approx(
        0.73812, rel=1e-5
    )


def test_arithmetic_leaves_units_stale_and_is_refused(tmp_path):
    gas = one_type(tmp_path, 0, {"Masses": np.float32([2])}).gas
    for stale in (gas.Masses * gas.Masses, np.log10(gas.Masses), gas.assign(Squared=gas.Masses**2)):
        with pytest.raises(simlab.UnitError, match="Convert first"):
            stale.simlab.to_physical()


def test_a_large_float32_does_not_overflow(tmp_path):
    energy = one_type(tmp_path, 5, {"BH_CumEgyInjection_QM": np.float32([1e30])}, units="physical")
    assert float(energy.black_holes.BH_CumEgyInjection_QM[0]) == pytest.approx(1e40 / H, rel=1e-6)


def test_wind_is_not_stars(tmp_path):
    times = np.float32([0.5, -0.2, 0.0, 1.0])
    write_snapshot(tmp_path, [{4: {"GFM_StellarFormationTime": times, "Masses": np.ones(4)}}])
    halos, subhalos = catalog_chunk([(4, [4])], part_type=4)
    write_catalog(tmp_path, [(halos, {**subhalos, "SubhaloMassType": by_type([2], 0) + by_type([2], 4)})])
    sim = simlab.open(tmp_path)
    snap = sim.snapshot()
    for source in (snap, snap.subhalo(0)):
        assert source.stars.GFM_StellarFormationTime.values.tolist() == [0.5, 1.0]
        assert (source.wind.sizes["particle"], source.particles(4).sizes["particle"]) == (2, 4)
    since_z_1 = (sim.cosmology.age(0) - sim.cosmology.age(1)).to_value(u.Gyr)
    assert snap.stars.StellarAge.values == pytest.approx([since_z_1, 0], rel=1e-6)
    assert [float(snap.per_subhalo(kind, "Masses")[0]) for kind in ("stars", "wind", 4)] == [2, 2, 4]


def test_stars_that_cannot_be_told_from_wind_say_so(tmp_path):
    write_snapshot(tmp_path, [{4: {"Masses": np.ones(4)}}])
    write_catalog(tmp_path, [catalog_chunk([(4, [4])], part_type=4)])
    snap = simlab.open(tmp_path).snapshot()
    for result in (snap.stars, snap.per_subhalo("stars", "Masses")):
        assert "May include wind" in result.attrs["note"]


def test_temperature(tmp_path):
    fields = {
        "InternalEnergy": [100.0, 100.0],
        "ElectronAbundance": [0.0, 1.0],
        "StarFormationRate": [0, 0.1],
    }
    gas = one_type(tmp_path, 0, fields).gas
    assert gas.Temperature.values == pytest.approx([9849, 5112], abs=1)
    assert gas.Temperature.attrs["units"] == "K"
    assert gas.StarForming.values.tolist() == [False, True]
    assert "Volume" not in gas


@pytest.mark.parametrize("units", ["code", "physical"])
def test_derived_gas_fields_equal_astropy(tmp_path, units):
    fields = {"Density": [3e-5], "Masses": [2e-4], "InternalEnergy": [5e4], "ElectronAbundance": [1.15]}
    gas = one_type(tmp_path, 0, fields, a=0.5, units=units).gas
    density = 3e-5 * 1e10 * u.Msun / H / (0.5 * u.kpc / H) ** 3
    volume = 2e-4 * 1e10 * u.Msun / H / density
    pressure = 2 / 3 * density * 5e4 * (u.km / u.s) ** 2
    hydrogen = 0.76 * density / constants.m_p
    expected = {
        "HydrogenDensity": hydrogen,
        "ElectronDensity": 1.15 * hydrogen,
        "Volume": volume,
        "CellRadius": (3 * volume / (4 * np.pi)) ** (1 / 3),
        "Pressure": pressure / constants.k_B,
        "Entropy": pressure / density ** (5 / 3),
    }
    for name, value in expected.items():
        # Arepo's solar mass is 0.03% above astropy's.
        assert (gas[name].simlab.quantity[0] / value).to_value(u.one) == pytest.approx(1, rel=5e-4), name


def test_dark_matter_has_masses_and_tracers_have_none(tmp_path):
    write_snapshot(tmp_path, [{1: {"ParticleIDs": [1, 2]}, 3: {"ParentID": [1]}}], a=0.5)
    snap = simlab.open(tmp_path, units="physical").snapshot()
    assert snap.dm.Masses.values == pytest.approx([1e10 / H] * 2)
    assert "Masses" not in snap.tracers


def test_a_field_of_the_users_own(tmp_path, monkeypatch):
    monkeypatch.setitem(DERIVED, 0, dict(DERIVED[0]))

    @simlab.derived_field("gas", units="Msun km2/s2")
    def ThermalEnergy(Masses, InternalEnergy):
        return Masses * InternalEnergy

    gas = one_type(tmp_path, 0, {"Masses": [2.0], "InternalEnergy": [3.0]}).gas
    assert gas.ThermalEnergy.simlab.quantity[0].to_value("Msun km2/s2") == pytest.approx(6e10 / H)
    with pytest.raises(simlab.FieldError, match="lacks InternalEnergy"):
        one_type(tmp_path, 0, {"Masses": [2.0]}).particles("gas", "ThermalEnergy")


def test_a_users_field_replaces_a_built_in_one_even_before_any_run_is_opened(demo_run):
    program = """import sys, simlab
@simlab.derived_field("gas", "erg/s")
def XrayLuminosity(Masses):
    return 0 * Masses + 7
print(simlab.open(sys.argv[1]).snapshot().subhalo(0).gas.XrayLuminosity[0].item())"""
    assert float(subprocess.check_output([sys.executable, "-c", program, demo_run()])) == 7


def test_an_unknown_field_goes_by_its_attributes_or_is_marked_unknown(tmp_path):
    path = write_cutout(tmp_path / "cutout.hdf5", {0: {"Reach": [10.0], "Mystery": [10.0]}}, a=0.5)
    with h5py.File(path, "a") as file:
        file["PartType0/Reach"].attrs.update(a_scaling=1.0, h_scaling=-1.0, to_cgs=3.085678e21)
    gas = simlab.open_cutout(path, "physical").gas
    assert (float(gas.Reach[0]), gas.Reach.attrs["units"]) == (pytest.approx(5 / H), "kpc")
    assert (float(gas.Mystery[0]), gas.Mystery.attrs["units"]) == (10, "unknown")
    with pytest.raises(simlab.UnitError, match="unknown"):
        _ = gas.Mystery.simlab.quantity


def test_a_mini_snapshot_names_the_nearest_full_ones(tmp_path):
    for number in (84, 91, 92, 98, 99):
        chunk = numbered(0, 1)
        if number in (84, 91, 99):
            chunk[0].update(NeutralHydrogenAbundance=[0.5], MagneticField=np.ones((1, 3)))
        write_snapshot(tmp_path, [chunk], number, a=number / 99)
    sim = simlab.open(tmp_path)
    assert sim.snapshots.IsMini.values.tolist() == [False, False, True, True, False]
    with pytest.raises(simlab.FieldError, match=r"mini snapshot.* 91 and 99"):
        sim.snapshot(98).particles("gas", ["NeutralHydrogenAbundance"])


@pytest.fixture(scope="module")
def at_z_1(tmp_path_factory):
    run = tmp_path_factory.mktemp("run")
    write_snapshot(run, [numbered(0, 1)], a=0.5, box=75000)
    return run


@pytest.mark.parametrize(
    ("typed", "kpc"),
    [
        *[(text, 30) for text in ("30 kpc", "30kpc", " 30  pkpc ", "0.03 Mpc", "3e4 pc", "30\u00a0kpc")],
        *[(text, 15 / H) for text in ("30 ckpc/h", "30 ckpc / h", "30 h^-1 ckpc", "0.03 cMpc/h")],
        ("30 ckpc", 15),
        ("30 kpc/h", 30 / H),
        (30 * u.kpc, 30),
    ],
)
def test_a_length_as_people_type_it(at_z_1, typed, kpc):
    physical, code = (simlab.open(at_z_1, units).snapshot() for units in ("physical", "code"))
    assert physical.sphere([0, 0, 0], typed).radius == pytest.approx(kpc)
    assert code.sphere([0, 0, 0], typed).radius == pytest.approx(kpc * H / 0.5)


@pytest.mark.parametrize(
    "typed",
    ["1,5 kpc", "1 000 kpc", "30 Msun", "30 furlongs", "kpc", "", "9" * 500, None, -1, np.nan, [1, 2]],
)
def test_what_is_no_radius_is_refused(at_z_1, typed):
    with pytest.raises(simlab.ArgumentError, match="radius"):
        simlab.open(at_z_1).snapshot().sphere([0, 0, 0], typed)
