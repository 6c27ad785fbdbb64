"""Files of the public releases."""

import astropy.units as u
import h5py
import numpy as np
import pytest
import xarray as xr
from astropy.constants import G

import simlab

H = 0.6774
KINDS = ("gas", "dm", "stars", "wind", "black_holes", "tracers")


def chunks(folder, dataset, numbers):
    parts = []
    for number in numbers:
        with h5py.File(next(folder.glob(f"output/*/*.{number}.hdf5"))) as file:
            if dataset in file:
                parts.append(file[dataset][()])
    return np.concatenate(parts)


def test_every_cutout_agrees_with_its_own_unit_attributes(real):
    checked = 0
    for path in (real / "cutouts").glob("*.hdf5"):
        cutout = simlab.open_cutout(path)
        with h5py.File(path) as file:
            a, h = (file["Header"].attrs[name] for name in ("Time", "HubbleParam"))
            for part_type in range(6):
                table, group = cutout.particles(part_type), file.get(f"PartType{part_type}", {})
                assert table.sizes.get("particle", 0) == file["Header"].attrs["NumPart_ThisFile"][part_type]
                for name, dataset in group.items():
                    assert np.array_equal(table[name], dataset)
                    assert table[name].attrs["units"] != "unknown"
                    if dataset.attrs.get("to_cgs"):
                        scale = a ** dataset.attrs["a_scaling"] * h ** dataset.attrs["h_scaling"]
                        expected = dataset[()].astype(float) * scale * dataset.attrs["to_cgs"]
                        assert np.allclose(table[name].simlab.quantity.cgs.value, expected, 1e-3, 0), name
                        checked += 1
    assert checked >= 4


def test_the_illustris_cutout_has_no_unit_attributes_and_is_at_z_1(real):
    path = real / "cutouts/illustris3_085_sub185_gas.hdf5"
    gas = simlab.open_cutout(path, "physical").gas
    assert {key: gas.attrs[key] for key in ("simulation", "snapshot", "scope", "subhalo_id")} == {
        "simulation": "L75n455FP",
        "snapshot": 85,
        "scope": "subhalo",
        "subhalo_id": 185,
    }
    with h5py.File(path) as file:
        assert np.allclose(gas.Coordinates, file["PartType0/Coordinates"][()] / 1.9973 / 0.704, 1e-4)
        assert np.allclose(gas.Masses, file["PartType0/Masses"][()] * 1e10 / 0.704, 1e-6)


def test_the_tng100_cutout_has_the_stars_that_its_tree_counts(real):
    path = real / "cutouts/tng100-1_099_sub565261_stars.hdf5"
    with h5py.File(real / "trees/tng100-1_099_sublink_mpb_565261.hdf5") as tree:
        count, mass = tree["SubhaloLenType"][0, 4], tree["SubhaloMassType"][0, 4]
    for stars in (simlab.open_cutout(path).stars, xr.open_dataset(path, engine="simlab")):
        assert stars.sizes["particle"] == count == 517
        assert float(stars.Masses.sum()) == pytest.approx(mass, rel=1e-6)


def test_a_cutout_with_only_a_header(real):
    cutout = simlab.open_cutout(real / "cutouts/tng50-1_000_sub0_bh_empty.hdf5", "physical")
    assert cutout.black_holes.Coordinates.values.shape == (0, 3)
    assert cutout.redshift == pytest.approx(20.0465, abs=1e-4)


@pytest.mark.parametrize(
    ("run", "table", "missing"), [("TNG100-2", "halos", "17-55"), ("TNG50-4-Subbox0", "gas", "7")]
)
def test_an_unfinished_download_is_refused_by_default(real, run, table, missing):
    with pytest.raises(simlab.DataError, match=rf"chunks: {missing} .*partial=True"):
        getattr(simlab.open(real / run).snapshot(), table)
    assert getattr(simlab.open(real / run, partial=True).snapshot(), table).attrs["partial"]


def test_the_unfinished_tng100_catalog(real):
    snap = simlab.open(real / "TNG100-2", "physical", partial=True).snapshot()
    halos, subhalos = snap.halos, snap.subhalos
    assert (halos.sizes["halo"], subhalos.sizes["subhalo"]) == (160, 54123)
    assert int((~subhalos.SubhaloFlag).sum()) == 664
    masses = chunks(real / "TNG100-2", "Subhalo/SubhaloMassType", range(17))
    assert np.allclose(subhalos.SubhaloMassType, masses * 1e10 / H, 1e-6)
    magnitudes = subhalos.SubhaloStellarPhotometrics.sel(band="r")
    assert magnitudes.max() < 0
    assert np.array_equal(magnitudes.isnull(), masses[:, 4] == 0)
    implied = 100 * snap.simulation.cosmology.H0**2 * halos.Group_R_Crit200.simlab.quantity**3 / G
    assert np.allclose(halos.Group_M_Crit200, implied.to_value(u.Msun), 2e-3)
    clusters = snap.search(IsCentral=True, Group_M_Crit200__gt="1e14 Msun")
    assert (
        clusters.subhalo.values.tolist() == halos.GroupFirstSub.values[halos.Group_M_Crit200 > 1e14].tolist()
    )
    assert [name for table in (halos, subhalos) for name in table if table[name].units == "unknown"] == []
    with pytest.raises(simlab.DataError, match="17-55"):
        snap.subhalo(54123)


def test_the_unfinished_subbox(real):
    folder = real / "TNG50-4-Subbox0"
    snap = simlab.open(folder, "physical", partial=True).snapshot(2332)
    present = [*range(7), 8, 9, 10]
    assert np.array_equal(snap.particles(4).ParticleIDs, chunks(folder, "PartType4/ParticleIDs", present))
    assert np.allclose(snap.gas.Density, chunks(folder, "PartType0/Density", present) * 1e10 * H**2, 1e-6)
    assert snap.gas.attrs["periodic"] == 0
    assert 1e3 < snap.gas.Temperature.median() < 1e7
    holes = snap.black_holes
    pressure = 2 / 3 * holes.BH_Density.simlab.quantity * holes.BH_U.simlab.quantity
    assert np.allclose((holes.BH_Pressure.simlab.quantity / pressure).to_value(u.one), 1, 1e-3)
    for table in map(snap.particles, KINDS):
        assert all(variable.values.shape == variable.shape for variable in table.values())
