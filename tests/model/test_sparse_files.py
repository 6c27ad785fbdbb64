"""Files with less in their headers than the releases have, as scripts and other tools write them."""

import h5py
import numpy as np
import pytest

import simlab
from tests.handmade import H, catalog_chunk, numbered, on_x_axis, write_catalog, write_cutout, write_snapshot


def without(paths, *names):
    for path in paths:
        with h5py.File(path, "a") as file:
            for name in names:
                del file["Header"].attrs[name]


def write_run(run):
    snapshot = write_snapshot(run, [numbered(0, 4), {}, numbered(4, 9)], a=0.5)
    chunks = [catalog_chunk([(5, [2, 1])]), ({}, {}), catalog_chunk([(4, [3])], 0, 1, 2)]
    return snapshot, write_catalog(run, chunks, a=0.5)


@pytest.mark.parametrize(
    "names",
    [
        ["Ngroups_Total", "Nsubgroups_Total"],
        ["Ngroups_ThisFile", "Nsubgroups_ThisFile"],
        ["Ngroups_Total", "Nsubgroups_Total", "Ngroups_ThisFile", "Nsubgroups_ThisFile"],
    ],
)
def test_rows_that_no_header_counts_are_counted_in_the_datasets(tmp_path, names):
    snapshot, catalog = write_run(tmp_path / "run")
    without(snapshot, "NumPart_ThisFile")
    without(catalog, *names)
    snap = simlab.open(tmp_path / "run").snapshot()
    assert (snap.halos.sizes["halo"], snap.subhalos.sizes["subhalo"]) == (2, 3)
    assert snap.subhalo(2).gas.ParticleIDs.values.tolist() == [5, 6, 7]


def test_an_unfinished_catalog_without_totals_is_not_taken_for_a_short_one(tmp_path):
    _, catalog = write_run(tmp_path / "run")
    without(catalog, "Ngroups_Total", "Nsubgroups_Total")
    catalog[2].unlink()
    with pytest.raises(simlab.DataError, match=r"fof_subhalo_tab_099\.2\.hdf5"):
        _ = simlab.open(tmp_path / "run", partial=True).snapshot().subhalos


def test_h_alone_is_enough_for_physical_units(tmp_path):
    gas = {"Masses": [1.0], "Density": [8.0], "InternalEnergy": [100.0], "ElectronAbundance": [1.0]}
    path = write_cutout(tmp_path / "a.hdf5", {0: gas, 4: {"GFM_StellarFormationTime": [0.1]}}, a=0.5)
    without([path], "Omega0", "OmegaLambda")
    for file in (path, simlab.open_cutout(path).save(tmp_path / "b.hdf5")):
        cutout = simlab.open_cutout(file, units="physical")
        assert cutout.gas.Masses.item() == pytest.approx(1e10 / H)
        assert cutout.gas.Volume.item() == pytest.approx((0.5 / H) ** 3 / 8)
        with pytest.raises(simlab.FieldError, match="cosmology"):
            cutout.particles("stars", "StellarAge")
    without([path], "HubbleParam")
    gas = simlab.open_cutout(path).gas.load()
    assert gas.Temperature.item() == pytest.approx(5112, abs=1)
    assert "Volume" not in gas


@pytest.mark.parametrize(
    ("name", "marked", "kpc"),
    [("cutout.hdf5", True, 1000), ("snap_012_z001p000.0.hdf5", False, 1000), ("sub_7_z1p0.hdf5", False, 1)],
)
def test_an_eagle_file_without_its_units_group_is_still_in_mpc(tmp_path, name, marked, kpc):
    path = write_cutout(tmp_path / name, {1: {"Coordinates": on_x_axis([1.0])}}, a=0.5)
    if marked:
        with h5py.File(path, "a") as file:
            file["PartType1/Coordinates"].attrs["CGSConversionFactor"] = 3.085678e24
    position = simlab.open_cutout(path, units="physical").dm.Coordinates
    assert position.values[0, 0] == pytest.approx(kpc * 0.5 / H)


def test_an_eagle_catalog_of_few_fields(tmp_path):
    folder = tmp_path / "run" / "groups_012_z001p000"
    folder.mkdir(parents=True)
    with h5py.File(folder / "eagle_subfind_tab_012_z001p000.0.hdf5", "w") as file:
        file.create_group("Header").attrs.update(Time=0.5, BoxSize=10.0, HubbleParam=0.6777)
        file["FOF/GroupMass"], file["Subhalo/Vmax"] = [1.0], [200.0]
    snap = simlab.open(tmp_path / "run").snapshot()
    assert (snap.subhalos.Vmax.item(), snap.subhalos.Vmax.units) == (200, "unknown")
    with pytest.raises(simlab.FieldError, match="GroupFirstSub"):
        snap.subhalo(group_number=1)


def test_a_subbox_is_known_by_its_folders_too(tmp_path):
    (path,) = write_snapshot(tmp_path / "mine", [{1: {"Coordinates": on_x_axis([1.0, 99.0])}}])
    path.parent.rename(path.parent.with_name("snapdir_subbox0_099"))
    region = simlab.open(tmp_path / "mine").snapshot().sphere([99, 0, 0], 5)
    assert region.dm.Coordinates.values[:, 0].tolist() == [99]


def test_lhalotree_says_when_the_snapshots_that_are_not_here_were(tmp_path):
    write_catalog(tmp_path / "run", [catalog_chunk([(1, [1])])], number=2, a=0.5)
    folder = tmp_path / "run" / "postprocessing" / "trees" / "LHaloTree"
    folder.mkdir(parents=True)
    links = {"Descendant": [-1, 0], "FirstProgenitor": [1, -1], "NextProgenitor": [-1, -1]}
    tree = {"SnapNum": [2, 1], "SubhaloNumber": [0, 0], "SubhaloPos": on_x_axis([8.0, 8.0]), **links}
    with h5py.File(folder / "trees_sf1_002.0.hdf5", "w") as file:
        file["Header/Redshifts"] = np.array([7, 3, 1], np.float32)
        file.create_group("Tree0").update(tree)
    branch = simlab.open(tmp_path / "run", units="physical").snapshot().subhalo(0).main_branch()
    assert branch.Redshift.values.tolist() == [3, 1]
    assert branch.SubhaloPos.values[:, 0] == pytest.approx([2 / H, 4 / H])
