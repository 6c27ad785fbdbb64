"""What a file says of its own units, code and cosmology outranks what simlab would guess."""

import astropy.units as u
import h5py
import numpy as np
import pytest
from astropy.cosmology import Flatw0waCDM, LambdaCDM

import simlab
from simlab.formats.discovery import open_run
from simlab.formats.field_table import FieldTable
from simlab.formats.header import Header
from simlab.labels.header import cosmology_of, header_attrs
from simlab.queries import overview
from simlab.storage.columns import Constant
from simlab.units.attributes import from_attributes
from simlab.units.cosmology import Cosmology
from simlab.units.system import UnitSystem
from tests.formats.rewriting import KPC, MSUN
from tests.handmade import H, catalog_chunk, on_x_axis, write_catalog, write_cutout, write_snapshot

pytestmark = pytest.mark.filterwarnings("error:Some fields do not state")

IN_KPC = {"UnitLength_in_cm": KPC, "UnitMass_in_g": 1e10 * MSUN, "UnitVelocity_in_cm_per_s": 1e5}
IN_MPC = {**IN_KPC, "UnitLength_in_cm": 1000 * KPC}


def with_attributes(path, **items):
    with h5py.File(path, "a") as file:
        file["Header"].attrs.pop("RunLabel", None)
        for name, attrs in items.items():
            item = file[f"PartType0/{name}"] if f"PartType0/{name}" in file else file.require_group(name)
            item.attrs.update(attrs)
    return path


def one_cell(run, a=1.0, header=None, **items):
    (path,) = write_snapshot(
        run, [{0: {"Coordinates": on_x_axis([1.0]), "Masses": [1.0]}}], a=a, **(header or {})
    )
    return with_attributes(path, **items)


def info(run):
    """What `simlab info` shows."""
    opened = open_run(run)
    return " ".join([*overview.facts(opened).values(), *overview.citations(opened)])


def test_a_tng_file_with_a_run_label_is_not_eagles(real):
    cutout = simlab.open_cutout(real / "rewritten/tng100_with_run_label.hdf5", "physical")
    assert float(cutout.stars.Coordinates[0, 0]) == pytest.approx(12446.6, abs=0.05)
    assert 0 < cutout.stars.StellarAge.min() < cutout.stars.StellarAge.max() < 10.4


def test_an_eagle_file_whose_attributes_are_all_arrays(real):
    path = real / "rewritten/eagle_l100_025_array_attributes.hdf5"
    cutout = simlab.open_cutout(path, "physical")
    with h5py.File(path) as file:
        x = file["PartType4/Coordinates"][0, 0] * 1000 * 0.7868432969306779 / 0.6777
    assert float(cutout.stars.Coordinates[0, 0]) == pytest.approx(x)
    assert (cutout.gas.sizes["particle"], cutout.stars.attrs["snapshot"]) == (100, 25)
    assert "2,000" in repr(cutout)


@pytest.mark.parametrize("header", [{}, IN_KPC])
def test_datasets_that_say_that_they_are_physical(tmp_path, header):
    path = write_cutout(tmp_path / "a.hdf5", {0: {"Coordinates": on_x_axis([2.0]), "Masses": [1e6]}}, a=0.5)
    plain = {"a_scaling": 0, "h_scaling": 0}
    with_attributes(
        path, Header=header, Coordinates={**plain, "to_cgs": KPC}, Masses={**plain, "to_cgs": MSUN}
    )
    for file in (path, simlab.open_cutout(path).save(tmp_path / "b.hdf5")):
        gas = simlab.open_cutout(file, "physical").gas
        assert (gas.Coordinates.values[0, 0], gas.Masses.item()) == pytest.approx((2, 1e6))


@pytest.mark.parametrize(
    "items",
    [
        {"Units": IN_MPC},
        {"Parameters": IN_MPC},
        {
            "Header": {
                "UnitLength_In_CGS": 1000 * KPC,
                "UnitMass_In_CGS": 1.989e43,
                "UnitVelocity_In_CGS": 1e5,
            }
        },
        {"Coordinates": {"to_cgs": 1000 * KPC}, "Masses": {"to_cgs": 1.989e43}},
    ],
)
def test_megaparsecs_are_seen_wherever_they_are_stated(tmp_path, items):
    path = one_cell(tmp_path, **items)
    for source in (simlab.open(tmp_path, "physical").snapshot(), simlab.open_cutout(path, "physical")):
        assert source.gas.Coordinates.values[0, 0] == pytest.approx(1476.23, abs=0.01)
        assert source.box_size == pytest.approx(1e5 / H)


@pytest.mark.parametrize(
    ("items", "named"),
    [
        ({"Header": IN_KPC, "Units": IN_MPC}, "Header has UnitLength_in_cm.*Units has UnitLength_in_cm"),
        (
            {"Parameters": IN_KPC, "Coordinates": {"to_cgs": 1000 * KPC}},
            "Parameters has.*PartType0/Coordinates",
        ),
        ({"Header": IN_KPC, "Masses": {"to_cgs": MSUN}}, "Header has UnitMass_in_g.*PartType0/Masses"),
    ],
)
def test_sources_that_disagree_are_both_named(tmp_path, items, named):
    with pytest.raises(simlab.DataError, match=named):
        simlab.open_cutout(one_cell(tmp_path, **items))


def test_types_that_disagree_on_the_unit_of_positions_are_refused(tmp_path):
    path = write_cutout(tmp_path / "a.hdf5", {n: {"Coordinates": on_x_axis([1.0])} for n in (0, 1)})
    with h5py.File(with_attributes(path, Coordinates={"to_cgs": KPC}), "a") as file:
        file["PartType1/Coordinates"].attrs["to_cgs"] = 1000 * KPC
    with pytest.raises(simlab.DataError, match=r"PartType1/Coordinates.* 1000 kpc.* ckpc/h"):
        _ = simlab.open_cutout(path).dm


def test_a_catalog_has_the_units_and_the_cosmology_of_its_snapshots(tmp_path):
    one_cell(tmp_path, Header=IN_MPC)
    halos, subhalos = catalog_chunk([(1, [1])])
    for number, a in ((50, 0.5), (99, 1.0)):
        (path,) = write_catalog(tmp_path, [({**halos, "Group_R_Crit200": [1.0]}, subhalos)], number, a)
        with_attributes(path, Header={"HubbleParam": 0.5, "Omega0": 0.1})
        halos_then = simlab.open(tmp_path, "physical").snapshot(number).halos
        assert halos_then.Group_R_Crit200.item() == pytest.approx(1000 * a / H)
    with_attributes(path, Parameters=IN_KPC)
    with pytest.raises(simlab.DataError, match=r"fof_subhalo_tab_099.*UnitLength_in_cm.*snapshot 99"):
        _ = simlab.open(tmp_path).snapshot().halos


def test_units_that_nothing_states_are_said_to_be_assumed(tmp_path):
    one_cell(tmp_path)
    sim = simlab.open(tmp_path)
    with pytest.warns(UserWarning, match="taken to be made of ckpc/h, 1e10 Msun/h"):
        _ = sim.snapshot().gas
    assert sim.suite == "unknown"
    assert "ASSUMED" in info(tmp_path)


def test_a_field_is_what_its_attributes_say_and_not_what_its_name_means_in_tng(tmp_path):
    path = write_cutout(tmp_path / "a.hdf5", {0: {"Potential": [3.0], "StarFormationRate": [2.0]}}, a=0.5)
    energy = {"length_scaling": 0, "mass_scaling": 1, "velocity_scaling": 2, "to_cgs": 1.989e53}
    with_attributes(
        path,
        Header=IN_KPC,
        Potential={**energy, "a_scaling": 0, "h_scaling": -1},
        StarFormationRate={"to_cgs": 1.989e43 / (KPC / 1e5)},
    )
    gas = simlab.open_cutout(path).gas
    assert gas.Potential.simlab.quantity[0].to_value("Msun km2/s2") == pytest.approx(3e10 / H)
    assert gas.StarFormationRate.simlab.quantity[0].to_value("Msun/yr") == pytest.approx(20.454, rel=1e-4)


def test_tngs_wrong_attributes_are_overruled(tmp_path):
    path = write_cutout(
        tmp_path / "a.hdf5", {5: {"BH_Pressure": [1.0], "BH_CumEgyInjection_QM": [1.0]}}, a=0.5
    )
    with h5py.File(path, "a") as file:
        file["PartType5/BH_Pressure"].attrs.update(a_scaling=1, h_scaling=2, to_cgs=6.137413542e74)
        file["PartType5/BH_CumEgyInjection_QM"].attrs.update(a_scaling=2, h_scaling=-1, to_cgs=1.989e53)
    holes = simlab.open_cutout(path, "physical").black_holes
    assert (holes.BH_Pressure.item(), holes.BH_CumEgyInjection_QM.item()) == pytest.approx(
        (8e10 * H**2, 1e10 / H)
    )


def test_every_dataset_that_swift_wrote_has_the_physical_size_that_it_states(real_runs):
    units = UnitSystem(1000, 1e10, 1, (1, 0), (0, 0), (0, 0))
    with h5py.File(real_runs / "Swift-L25N32/snap_0004.hdf5") as file:
        datasets = {
            name: {k: v.tolist() for k, v in item.attrs.items()} for name, item in file["PartType0"].items()
        }
    assert len(datasets) > 15
    for name, attrs in datasets.items():
        found = from_attributes(name, attrs, units)
        (stated,) = attrs["Conversion factor to physical CGS (including cosmological corrections)"]
        ours = (found.factor * (1 / 3) ** found.a_exponent * u.Unit(found.physical_units)).cgs
        assert (ours.value, found.h_exponent) == (pytest.approx(stated, rel=1e-4, abs=0), 0), name
    assert from_attributes("", datasets["Coordinates"], units).units == "cMpc"


def test_a_format_brings_its_own_table(tmp_path):
    table = tmp_path / "mine.csv"
    table.write_text("field,tables,unit,a_exponent,h_exponent\nReach,Subhalo,length,0,-1\n")
    found = FieldTable(table, "mine", UnitSystem(1000)).field("Subhalo", "Reach", Constant(1, 1, float), dict)
    assert (found.info.units, found.info.factor) == ("Mpc/h", 1000)


def test_a_run_that_is_not_cosmological_is_refused_even_at_time_1(tmp_path):
    with pytest.raises(simlab.DataError, match=r"ComovingIntegrationOn = 0.*cosmological runs only"):
        simlab.open_cutout(one_cell(tmp_path, Parameters={"ComovingIntegrationOn": 0}))


def test_dark_energy_and_neutrinos_as_astropy_has_them():
    theirs = Flatw0waCDM(
        68.1, 0.3046, w0=-0.9, wa=0.2, Tcmb0=2.7255, Neff=3.046, m_nu=[0.06, 0, 0], Ob0=0.0486
    )
    ours = Cosmology(0.681, 0.3046, theirs.Ode0, None, -0.9, 0.2, 2.7255, 3.046, (0.06,))
    z = np.array([0, 1, 9, 100])
    np.testing.assert_allclose(ours.age(1 / (1 + z)), theirs.age(z).value, rtol=1e-5)
    assert ours.hubble_rate(0.25) == pytest.approx(theirs.H(3).to_value("km/(s kpc)"))
    assert cosmology_of(header_attrs(Header(1, 0, 1, ours, UnitSystem(), (), {}))) == ours
    curved = Cosmology(0.7, 0.3, 0.5).age([0.5, 0, np.nan])
    np.testing.assert_allclose(curved, [LambdaCDM(70, 0.3, 0.5).age(1).value, 0, np.nan], rtol=1e-7)


def test_a_plain_arepo_run_is_not_called_tng(real_runs):
    run = real_runs / "Arepo-L15N24-SF"
    sim, text = simlab.open(run), info(run)
    assert (sim.suite, sim.snapshots.IsMini.values.any()) == ("arepo", False)
    assert "TNG" not in text
    for wanted in (
        "Weinberger",
        "SUBFIND: Springel",
        "SubLink trees",
        "ckpc/h, 1e10 Msun/h, sqrt(a) km/s, from Header",
    ):
        assert wanted in text
    assert "note" not in sim.snapshot().stars.attrs


@pytest.mark.parametrize("run", ["TNG100-2", "TNG50-4-Subbox0"])
def test_real_tng_files_are(real, run):
    assert simlab.open(real / run, partial=True).suite == "tng"


@pytest.mark.parametrize(
    ("box", "dm_mass", "config", "is_tng"),
    [
        (75000, 1.0, {"GFM": ""}, True),
        (75000, 5.99968e-4, {"FOF": ""}, True),
        (75000, 1.0, {"USE_SFR": ""}, False),
        (25000, 1.0, {"GFM": ""}, False),
    ],
)
def test_tngs_cosmology_needs_its_box_and_a_third_sign(tmp_path, box, dm_mass, config, is_tng):
    one_cell(tmp_path, Header={**IN_KPC, "BoxSize": float(box), "MassTable": [0, dm_mass]}, Config=config)
    assert (simlab.open(tmp_path).suite == "tng") == is_tng


def test_arepos_extended_properties_equal_sums_over_the_particles(real_runs):
    sim = simlab.open(real_runs / "Arepo-L15N24-SF", "physical")
    snap = sim.snapshot(5)
    assert snap.redshift > 1
    for table in (snap.halos, snap.subhalos):
        assert [name for name in table if table[name].units == "unknown"] == []

    def sums(source, center, softening):
        view = source.centered(center, velocity=0, hubble_flow=True)
        parts = [view.particles(kind) for kind in (0, 1, 4)]
        m, x, v = (
            np.concatenate([part[n].values for part in parts])
            for n in ("Masses", "Coordinates", "Velocities")
        )
        v -= np.average(v, 0, m) - sim.cosmology.H(snap.redshift).value / 1000 * np.average(x, 0, m)
        distances = np.hypot(np.linalg.norm(x[:, None] - x, axis=2), softening)
        return {
            "Ekin": m @ (v**2).sum(1) / 2,
            "Ethr": float((view.gas.Masses * view.gas.InternalEnergy).sum()),
            "Epot": -4.30091e-6 * m @ (1 / distances) @ m / 2,
            "J": m @ np.cross(x, v),
        }

    halo, sub, softening = snap.halo(0), snap.subhalo(0), 40 * snap.scale_factor / H
    sphere = halo.sphere(halo.properties.Group_R_Crit200)
    for names, source, row in (
        ("SubhaloEkin SubhaloEthr SubhaloEpot Subhalo_J", sub, sub),
        ("GroupEkin GroupEthr GroupEpot Group_J", halo, halo),
        ("Group_Ekin_Crit200 Group_Ethr_Crit200 Group_Epot_Crit200 Group_J_Crit200", sphere, halo),
    ):
        expected = sums(source, sub.properties.SubhaloPos, softening)
        for name, value in zip(names.split(), expected.values(), strict=True):
            # The potential is softened otherwise, and Arepo's sphere goes by the cells' centres of mass. A wrong
            # power of a or h would be a factor of 1.4 or more.
            allowed = 0.2 if source is sphere else 0.03 if "Epot" in name else 1e-5
            assert np.linalg.norm(row.properties[name].values - value) < allowed * np.linalg.norm(value), name
