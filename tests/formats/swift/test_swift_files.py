"""The real run as people keep it: in part, in other folders, in pieces, re-saved, or mixed with another's files."""

import pickle

import h5py
import numpy as np
import pytest
from astropy.cosmology import w0waCDM

import simlab
from simlab.dashboards import BoxExplorer
from simlab.formats.discovery import open_run, runs_in
from tests.formats.checking import problems
from tests.watching import bytes_read

SNAP, FOF, SOAP = "snap_0004.hdf5", "fof_output_0004.hdf5", "SOAP/halo_properties_0004.hdf5"
MEMBERSHIP, HBT = "SOAP/membership_0004/membership_0004.hdf5", "HBT/004/*"


def move(source, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)


def by_track(snap):
    return snap.subhalos.sortby("TrackId")


def test_the_real_runs_are_sound(run, real_runs):
    assert problems(run) == problems(real_runs / "Swift-Distributed") == []


@pytest.mark.parametrize("inner", [SNAP, "SOAP", SOAP, MEMBERSHIP, "HBT/004", "HBT/004/SubSnap_004.1.hdf5"])
def test_any_part_opens_the_run(run, inner):
    assert simlab.open(run / inner).path == run


def test_stems_and_folders_are_the_users(part_of, sim):
    folder = part_of(SNAP, FOF, SOAP, MEMBERSHIP)
    move(folder / SNAP, folder / "snapshots/my_box.v2_0004/my_box.v2_0004.hdf5")
    move(folder / FOF, folder / "groups/haloes_0004.hdf5")
    move(folder / "SOAP", folder / "results")
    # Another run in a folder of this one.
    part_of("snap_0011.hdf5", "fof_output_0011.hdf5", to="Run/rerun")
    snap = simlab.open(folder / "snapshots").snapshot()
    assert snap.simulation.snapshots.snapshot.values.tolist() == [4]
    assert np.array_equal(
        snap.subhalo(28).halo.gas.ParticleIDs, sim.snapshot(4).subhalo(28).halo.gas.ParticleIDs
    )
    assert [found.name for found in runs_in(folder.parent)] == ["Run"]
    with pytest.raises(simlab.NotFound, match="holds these: Run"):
        simlab.open(folder.parent)


def test_two_catalogs_of_one_kind_are_named(part_of):
    folder = part_of(SOAP)
    move(folder / "SOAP", folder / "SOAP-HBT")
    with pytest.warns(UserWarning, match=r"Reading \S+SOAP-HBT/halo_properties_\*, and not \S+SOAP/"):
        simlab.open(part_of(SOAP)).snapshot()._repr_html_()


@pytest.fixture
def pieces(part_of, real_runs):
    return part_of("**/*.hdf5", source=real_runs / "Swift-Distributed")


def test_pieces_equal_the_virtual_file(pieces):
    snap = simlab.open(pieces).snapshot()
    with h5py.File(pieces / "snap_0000/snap_0000.hdf5") as file:
        assert np.array_equal(snap.dm.Coordinates, file["PartType1/Coordinates"])
        labels = file["PartType1/FOFGroupIDs"][()]
    assert snap.scale_factor == pytest.approx(0.502)
    for halo in (0, 1, 40):
        assert np.array_equal(snap.halo(halo).dm.ParticleIDs, snap.dm.ParticleIDs[labels == halo + 1])
    assert snap.halo(0).centered().dm.sizes == snap.halo(0).dm.sizes
    with pytest.raises(simlab.NotFound, match="no subhalos"):
        _ = snap.subhalos


def test_a_virtual_file_whose_pieces_are_elsewhere(pieces, tmp_path):
    (tmp_path / "Virtual").mkdir()
    with (
        h5py.File(pieces / "snap_0000/snap_0000.hdf5") as old,
        h5py.File(tmp_path / "Virtual/all_0000.hdf5", "w") as new,
    ):
        for group in ("Header", "Units", "Cosmology", "Cells"):
            old.copy(group, new)
        layout, done = h5py.VirtualLayout((33454, 3), "f8"), 0
        for piece, count in enumerate((22388, 11066)):
            source = f"../Run/snap_0000/snap_0000.{piece}.hdf5"
            layout[done : done + count] = h5py.VirtualSource(source, "PartType1/Coordinates", (count, 3))
            done += count
        new.create_virtual_dataset("PartType1/Coordinates", layout)
    region = simlab.open(tmp_path / "Virtual").snapshot().sphere([30, 30, 30], 8)
    assert np.array_equal(
        region.dm.Coordinates, simlab.open(pieces).snapshot().sphere([30, 30, 30], 8).dm.Coordinates
    )
    (pieces / "snap_0000/snap_0000.1.hdf5").unlink()
    with pytest.raises(simlab.DataError, match=r"snap_0000\.1\.hdf5 is missing"):
        region.dm.Coordinates.load()


@pytest.mark.parametrize("gone", ["1", "0", "[01]"])
def test_a_missing_piece_is_an_error_and_never_zeros(pieces, gone):
    for path in pieces.glob(f"snap_0000/*.{gone}.hdf5"):
        path.unlink()
    virtual, snap = pieces / "snap_0000/snap_0000.hdf5", simlab.open(pieces).snapshot()
    for read in (lambda: snap.dm, lambda: snap.halo(0).dm, lambda: simlab.open_cutout(virtual).dm):
        with pytest.raises(
            simlab.DataError, match=r"missing.*snap_0000\.[01]\.hdf5|snap_0000\.[01]\.hdf5 is missing"
        ):
            read().Masses.load()
    assert snap.halos.GroupMass[0] > 0
    assert problems(pieces)


def test_the_pieces_that_are_there_can_be_asked_for(pieces):
    whole = simlab.open(pieces).snapshot().dm.ParticleIDs.values
    (pieces / "snap_0000/snap_0000.0.hdf5").unlink()
    snap = simlab.open(pieces, partial=True).snapshot()
    assert np.array_equal(snap.dm.ParticleIDs, whole[-11066:])
    assert np.array_equal(snap.box([0, 0, 0], 40).dm.ParticleIDs, whole[-11066:])
    assert snap.dm.attrs["partial"]


def test_a_small_region_reads_only_its_cells(sim):
    snap = sim.snapshot(4)
    snap.sphere([15, 15, 15], 1).dm.Velocities.load()
    with bytes_read() as region:
        snap.sphere([3, 3, 3], 1).dm.Coordinates.load()
    with bytes_read() as whole:
        snap.dm.Coordinates.load()
    assert region.count < 0.7 * whole.count
    near = open_run(sim.path).output(4).rows_near(1, np.full(3, 3.0), np.ones(3))
    assert 0 < near.total < 32858 / 100


@pytest.mark.parametrize("removed", [["Cells/MinPositions", "Cells/MaxPositions"], ["Cells"]])
def test_older_files_without_bounds_or_cells(part_of, sim, removed):
    folder = part_of(SNAP, FOF)
    with h5py.File(folder / SNAP, "r+") as file:
        for name in removed:
            del file[name]
    snap, whole = simlab.open(folder).snapshot(), sim.snapshot(4)
    for center in ([0, 0, 0], [5.93, 11.85, 35.5]):
        assert np.array_equal(snap.box(center, 11.85).dm.ParticleIDs, whole.box(center, 11.85).dm.ParticleIDs)
    assert np.array_equal(snap.halo(3).gas.ParticleIDs, whole.halo(3).gas.ParticleIDs)


def test_check_notices_reordered_rows(part_of):
    folder = part_of(SNAP)
    with h5py.File(folder / SNAP, "r+") as file:
        file["PartType1/Coordinates"][...] = file["PartType1/Coordinates"][()][::-1]
    (problem,) = problems(folder)
    assert "not in the order of its Cells" in problem


def sorted_copy(folder):
    """As HBT-HERONS' SortCatalogues.py leaves them."""
    pieces = [h5py.File(path) for path in sorted(folder.glob(HBT))]
    rows, lists = (
        np.concatenate([file[name][()] for file in pieces]) for name in ("Subhalos", "SubhaloParticles")
    )
    order = rows["TrackId"].argsort()
    with h5py.File(folder / "HBT/OrderedSubSnap_004.hdf5", "w") as file:
        for name in ("Cosmology", "Header", "Units", "SnapshotId", "NumberOfSubhalosInAllFiles"):
            pieces[0].copy(name, file)
        file["NumberOfFiles"] = [1]
        for name in rows.dtype.names:
            file[f"Subhalos/{name}"] = rows[name][order]
        file["Subhalos/ParticleOffset"] = np.cumsum(rows["Nbound"][order]) - rows["Nbound"][order]
        file["Particles/ParticleIDs"] = np.concatenate(lists[order])
    for piece, path in zip(pieces, sorted(folder.glob(HBT)), strict=True):
        piece.close()
        path.unlink()


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize("others", [(), (SOAP,)])
def test_members_from_hbts_lists_are_those_of_soaps_labels(part_of, sim, others, is_sorted):
    folder = part_of(SNAP, FOF, HBT, *others)
    if is_sorted:
        sorted_copy(folder)
    snap, whole = (one.with_units("physical").snapshot(4) for one in (simlab.open(folder), sim))
    ours, theirs = by_track(snap), by_track(whole)
    for name in (
        "SubhaloPos",
        "SubhaloMass",
        "SubhaloMassType",
        "SubhaloLenType",
        "SubhaloGrNr",
        "IsCentral",
    ):
        assert ours[name].values == pytest.approx(theirs[name].values, rel=1e-5), name
    assert ours.SubhaloVel.values == pytest.approx(theirs.SubhaloVel.values, abs=1e-3)
    for one, other in zip(ours.subhalo.values[::8], theirs.subhalo.values[::8], strict=True):
        assert np.array_equal(snap.subhalo(one).gas.ParticleIDs, whole.subhalo(other).gas.ParticleIDs)
    assert np.array_equal(snap.dm.SubfindID >= 0, whole.dm.SubfindID >= 0)
    assert pickle.loads(pickle.dumps(snap.halos)).GroupPos.values == pytest.approx(
        whole.halos.GroupPos.values
    )


def test_soap_alone_gives_the_same_halos(part_of, sim):
    halos, whole = simlab.open(part_of("SOAP/*11.hdf5")).snapshot().halos, sim.snapshot(11).halos
    known = np.flatnonzero(whole.GroupNsubs.values)
    assert np.array_equal(np.flatnonzero(halos.GroupNsubs.values), known)
    for name in ("GroupPos", "GroupMass", "GroupLen", "Group_R_Crit200", "GroupFirstSub"):
        assert halos[name].values[known] == pytest.approx(whole[name].values[known]), name
    snap = simlab.open(part_of("snap_0011.hdf5")).snapshot()
    assert snap.halo(0).dm.sizes["particle"] == 8328
    with pytest.raises(simlab.DataError, match="has no subhalo, so SOAP says nothing"):
        _ = snap.halo(int(halos.GroupNsubs.argmin("halo"))).dm
    with pytest.raises(simlab.DataError, match="Add SOAP's membership files"):
        _ = snap.subhalo(49).dm


def test_trees_where_only_some_files_are_kept(part_of, sim):
    whole = sim.with_units("physical").snapshot(11).subhalo(49).tree(["TrackId", "SubhaloMass"])
    from_hbt = simlab.open(part_of("HBT/*/*", "SOAP/*11.hdf5", to="A"), units="physical")
    tree = from_hbt.snapshot(11).subhalo(49).tree(["TrackId", "SubhaloMass"])
    assert np.array_equal(tree.TrackId, whole.TrackId)
    for name in ("SubhaloMass", "Redshift"):
        assert tree[name].values == pytest.approx(whole[name].values, rel=1e-5, abs=1e-6)

    sparse = simlab.open(part_of("HBT/004/*", "HBT/011/*", "SOAP/*11.hdf5", to="B")).snapshot(11).subhalo(49)
    assert set(sparse.tree(["TrackId"]).TrackId.values[1:]) == set(whole.TrackId.values[whole.SnapNum == 4])

    from_soap = simlab.open(part_of("SOAP/*.hdf5", to="C")).snapshot(11).subhalo(49)
    assert from_soap.main_branch().SubfindID.values.tolist() == [0, 4, 16, 43, 62, 51, 51, 50, 54, 51, 49]
    with pytest.warns(UserWarning, match="Mergers are missing"):
        from_soap.mergers(mass="total")


def test_hbts_radius_of_half_the_particles_is_not_called_a_half_mass_radius(part_of, sim):
    alone = simlab.open(part_of(SNAP, FOF, HBT), units="physical").snapshot(4)
    ours, theirs = by_track(alone), by_track(sim.with_units("physical").snapshot(4))
    assert np.abs(ours.RHalfComoving.values / theirs.SubhaloHalfmassRad.values - 1).max() > 0.1
    assert "SubhaloHalfmassRad" not in ours
    # The map of the box needs some size for each subhalo.
    box = BoxExplorer(alone, source="catalog")
    box.wait()
    assert box.error == "" and box.image.sum() > 0


def test_hbt_numbered_by_its_list_of_snapshots(part_of):
    folder = part_of(SNAP, HBT)
    for piece in (0, 1):
        move(folder / f"HBT/004/SubSnap_004.{piece}.hdf5", folder / f"HBT/000/SubSnap_000.{piece}.hdf5")
    (folder / "HBT/004").rmdir()
    sim = simlab.open(folder)
    assert sim.snapshots.snapshot.values.tolist() == [4]
    assert sim.snapshot(4).subhalos.sizes["subhalo"] == 57


def test_a_missing_piece_of_hbt_is_named_and_spares_soap(part_of):
    folder = part_of(SNAP, "HBT/004/*.0.hdf5")
    with pytest.raises(simlab.DataError, match=r"missing 1 of its 2 chunks: 1 \(SubSnap_004.1.hdf5\)"):
        _ = simlab.open(folder).snapshot().subhalos
    assert simlab.open(part_of(SOAP, MEMBERSHIP)).snapshot().subhalo(28).dm.sizes["particle"] > 0
    assert any("SubSnap_004.1.hdf5" in problem for problem in problems(folder))


@pytest.mark.parametrize(("name", "use"), [(FOF, "halos"), (SOAP, "subhalos"), (MEMBERSHIP, "members")])
def test_a_file_of_another_epoch_is_refused(part_of, name, use):
    folder = part_of(SNAP, FOF, SOAP, MEMBERSHIP, name.replace("0004", "0005"))
    move(folder / name.replace("0004", "0005"), folder / name)
    snap = simlab.open(folder).snapshot(4)
    assert snap.gas.Masses.sum() > 0
    with pytest.raises(simlab.DataError, match=rf"{name} .*scale factor"):
        _ = snap.subhalo(28).dm if use == "members" else getattr(snap, use)
    assert any(name in problem for problem in problems(folder))


@pytest.mark.parametrize("finder", [SOAP, HBT])
def test_groups_that_were_numbered_anew_are_refused(part_of, finder):
    folder = part_of(SNAP, FOF, finder)
    with h5py.File(folder / FOF, "r+") as file:
        file["Groups/GroupIDs"][...] = file["Groups/GroupIDs"][()][::-1]
    with pytest.raises(simlab.DataError, match="were not found in the groups of"):
        simlab.open(folder).snapshot().halos.GroupPos.load()


def test_groups_in_any_order(part_of, sim):
    folder = part_of(SNAP, FOF, SOAP)
    with h5py.File(folder / FOF, "r+") as file:
        for dataset in file["Groups"].values():
            dataset[...] = dataset[()][::-1]
    halo, usual = (snap.subhalo(28).halo for snap in (simlab.open(folder).snapshot(), sim.snapshot(4)))
    assert halo.id == 53 - usual.id
    assert np.array_equal(halo.dm.ParticleIDs, usual.dm.ParticleIDs)


def test_a_run_that_is_not_cosmological_is_refused_as_that(part_of):
    folder = part_of("snap_0011.hdf5")
    with h5py.File(folder / "snap_0011.hdf5", "r+") as file:
        # Such a run still writes a = 1 and z = 0.
        file["Cosmology"].attrs["Cosmological run"] = [0]
    for read in (
        lambda: simlab.open(folder).snapshot().gas,
        lambda: simlab.open_cutout(folder / "snap_0011.hdf5"),
    ):
        with pytest.raises(simlab.DataError, match=r"Cosmological run = 0.*cosmological runs only"):
            read()


def test_dark_energy_and_neutrinos(part_of, tmp_path):
    folder = part_of(SNAP)
    expected = w0waCDM(
        70.3, 0.276, 0.7, w0=-0.9, wa=0.2, Tcmb0=2.7255, Neff=3.046, m_nu=[0.08, 0.08, 0], Ob0=0.0455
    )
    stated = {
        "w_0": -0.9,
        "w_a": 0.2,
        "T_CMB_0 [K]": 2.7255,
        "N_eff": 3.046,
        "N_nu": 1,
        "M_nu_eV": 0.08,
        "deg_nu": 2,
    }
    with h5py.File(folder / SNAP, "r+") as file:
        file["Cosmology"].attrs.update(
            {name: [value] for name, value in {**stated, "Omega_lambda": 0.7}.items()}
        )
    sim = simlab.open(folder)
    assert sim.cosmology.H([0, 2, 100]).value == pytest.approx(expected.H([0, 2, 100]).value)
    assert float(sim.snapshots.Age[0]) == pytest.approx(expected.age(2).value, rel=1e-4)


def add_field(group, name, values, like, powers=None):
    group[name] = values
    group[name].attrs.update({**like.attrs, **(powers or {})})


def test_the_fields_of_a_galaxy_formation_model(part_of, tmp_path):
    """The real run has no stars, so these datasets are synthetic, with the names and units in SWIFT's source."""
    folder, count = part_of(SNAP, FOF), 32678
    rate = {
        "U_t exponent": [-1.0],
        "Conversion factor to CGS (not including cosmological corrections)": [6.444e23],
    }
    elements = ["Hydrogen", "Helium", "Carbon", "Nitrogen", "Oxygen", "Neon", "Magnesium", "Silicon", "Iron"]
    with h5py.File(folder / SNAP, "r+") as file:
        gas, plain = file["PartType0"], file["PartType0/ParticleIDs"]
        add_field(gas, "StarFormationRates", np.resize(np.float32([97.78, -0.3]), count), gas["Masses"], rate)
        add_field(gas, "Temperatures", np.full(count, 1e4, "f4"), plain, {"U_T exponent": [1.0]})
        add_field(gas, "MetalMassFractions", np.full(count, 0.05, "f4"), plain)
        add_field(gas, "ElementMassFractions", np.tile([0.002, 0.7, 0.25, *[0.004] * 7], (count, 1)), plain)
        file["SubgridScheme/NamedColumns/ElementMassFractions"] = np.array(["Europium", *elements], "S32")
        del file["PartType4"]
        for number, masses in ((4, "Masses"), (5, "DynamicalMasses"), (6, "Masses")):
            group = file.create_group(f"PartType{number}")
            for name in ("Coordinates", "Velocities", "ParticleIDs"):
                add_field(group, name, gas[name][:2], gas[name])
            add_field(group, masses, np.float32([2, 2]), gas["Masses"])
            if number < 6:
                add_field(group, "FOFGroupIDs", [2**31 - 1] * 2, plain)
        add_field(file["PartType4"], "BirthScaleFactors", np.float32([0.2, 0.25]), plain)
        add_field(file["PartType5"], "SubgridMasses", np.float32([1e-3, 1e-2]), gas["Masses"])
        for name in ("NumPart_ThisFile", "NumPart_Total"):
            file["Header"].attrs[name] = [count, 32858, 0, 0, 2, 2, 2]
    snap = simlab.open(folder, units="physical").snapshot()
    assert snap.gas.StarFormationRate.values[:2] == pytest.approx([1, 0], rel=1e-3)
    assert snap.gas.Temperature.attrs["units"] == "K"
    assert snap.gas.GFM_Metals[0].sel(element=["H", "Fe", "other"]).values == pytest.approx(
        [0.7, 0.004, 0.022]
    )
    ages = snap.simulation.cosmology.age([2, 4, 3]).value
    assert snap.stars.StellarAge.values == pytest.approx(ages[0] - ages[1:], rel=1e-5)
    assert snap.black_holes.Masses.values == pytest.approx([2e10, 2e10])
    assert snap.black_holes.BH_Mass.values == pytest.approx([1e7, 1e8])
    assert snap.particles("neutrinos").sizes["particle"] == 2
    saved = simlab.open_cutout(snap.halo(0).save(tmp_path / "halo.hdf5"), units="physical")
    assert saved.gas.Temperature.identical(snap.halo(0).gas.Temperature)
    assert saved.particles("neutrinos").sizes["particle"] == 0


def test_lossy_filters(part_of, sim):
    """As SWIFT's DScale5 and FMantissa9: scale-offset, and a float of 18 bits packed by n-bit."""
    folder = part_of(SNAP, FOF)
    with h5py.File(folder / SNAP, "r+") as file:
        group = file["PartType1"]
        old = {name: (group[name][()], dict(group[name].attrs)) for name in ("Coordinates", "Masses")}
        del group["Coordinates"], group["Masses"]
        group.create_dataset("Coordinates", data=old["Coordinates"][0], chunks=(8192, 3), scaleoffset=5)
        short, settings = h5py.h5t.IEEE_F32LE.copy(), h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        short.set_fields(17, 9, 8, 0, 9)
        short.set_precision(18)
        settings.set_chunk((8192,))
        settings.set_filter(h5py.h5z.FILTER_NBIT)
        h5py.h5d.create(group.id, b"Masses", short, h5py.h5s.create_simple((32858,)), settings)
        group["Masses"][...] = old["Masses"][0]
        for name, (_, attributes) in old.items():
            group[name].attrs.update(attributes)
    ours, exact = simlab.open(folder).snapshot().halo(0).dm, sim.snapshot(4).halo(0).dm
    assert ours.Coordinates.values == pytest.approx(exact.Coordinates.values, abs=1e-5)
    assert ours.Masses.values == pytest.approx(exact.Masses.values, rel=2**-9)


def test_a_subfind_catalog_in_gadgets_units_beside_a_snapshot(part_of, sim):
    """As in CAMELS. The catalog is synthetic: the run's FoF groups, in ckpc/h and with lists of IDs."""
    folder, h, whole = part_of(SNAP), 0.703, sim.snapshot(4)
    move(folder / SNAP, folder / "snapshot_004.hdf5")
    members = [
        [whole.halo(id).particles(kind).ParticleIDs.values for kind in ("gas", "dm")] for id in range(3)
    ]
    with h5py.File(folder / "groups_004.hdf5", "w") as file:
        file.create_group("Header").attrs.update(
            {
                "Time": 1 / 3,
                "Redshift": 2.0,
                "BoxSize": whole.box_size * 1000 * h,
                "HubbleParam": h,
                "NumFiles": 1,
            }
            | {"Ngroups_Total": 3, "Ngroups_ThisFile": 3, "Nsubgroups_Total": 0, "Nsubgroups_ThisFile": 0}
            | {"UnitLength_in_cm": 3.085678e21, "UnitMass_in_g": 1.989e43, "UnitVelocity_in_cm_per_s": 1e5}
        )
        file["Group/GroupPos"] = whole.halos.GroupPos.values[:3] * 1000 * h
        file["Group/GroupMass"] = whole.halos.GroupMass.values[:3] * h
        file["Group/GroupLen"] = whole.halos.GroupLen.values[:3]
        file["Group/GroupLenType"] = [[len(gas), len(dm), 0, 0, 0, 0] for gas, dm in members]
        file["IDs/ID"] = np.concatenate([ids for halo in members for ids in halo])
    snap = simlab.open(folder).snapshot()
    assert snap.simulation.suite == "swift"
    for name in ("GroupPos", "GroupMass"):
        assert snap.halos[name].values == pytest.approx(whole.halos[name].values[:3])
        assert snap.halos[name].attrs["units"] == whole.halos[name].attrs["units"]
    assert np.array_equal(snap.halo(2).dm.ParticleIDs, members[2][1])


def test_one_file_opens_as_a_cutout(run, sim):
    cutout = simlab.open_cutout(run / SNAP, units="physical")
    assert np.array_equal(
        cutout.gas.InternalEnergy, sim.with_units("physical").snapshot(4).gas.InternalEnergy
    )
    with pytest.raises(simlab.DataError, match=r"opens with simlab\.open"):
        simlab.open_cutout(run / SOAP)
