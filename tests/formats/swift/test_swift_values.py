"""A run written by SWIFT, HBT-HERONS and SOAP, against values measured on it with h5py, and against swiftsimio."""

import h5py
import numpy as np
import pytest
import swiftsimio
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import simlab


def hbt_rows(run, number):
    parts = []
    for piece in (0, 1):
        with h5py.File(run / f"HBT/{number:03d}/SubSnap_{number:03d}.{piece}.hdf5") as file:
            parts.append(file["Subhalos"][()])
    return np.concatenate(parts)


def test_the_run(sim):
    assert sim.suite == "swift"
    assert sim.snapshots.Redshift.values[[0, 4, 11]] == pytest.approx([9, 2, 0], abs=1e-6)
    cosmology = sim.cosmology
    assert (cosmology.h, cosmology.Om0, cosmology.Ob0) == pytest.approx((0.703, 0.276, 0.0455))
    snaps = [sim.snapshot(number) for number in range(12)]
    assert [snap.halos.sizes["halo"] for snap in snaps] == [0, 1, 7, 28, 54, 80, 79, 73, 80, 91, 83, 84]
    counts = [0, 1, 7, 28, 57, 85, 100, 105, 108, 107, 104, 107]
    assert [snap.subhalos.sizes["subhalo"] for snap in snaps] == counts
    assert sim.with_units("physical").snapshot(4).box_size == pytest.approx(35561.88 / 3)


def test_the_last_snapshot(sim):
    snap = sim.snapshot(11)
    gas, dm = snap.gas.Masses.values, snap.dm.Masses.values
    assert (len(gas), len(dm), (dm < 1).sum(), snap.stars.sizes["particle"]) == (29296, 36240, 3472, 0)
    assert gas.sum(dtype=float) + dm.sum(dtype=float) == pytest.approx(170214.994)
    halo = snap.halo(0)
    assert (halo.properties.GroupIDs, halo.gas.sizes["particle"], halo.dm.sizes["particle"]) == (
        1,
        2889,
        8328,
    )
    assert float(halo.properties.GroupMass) == pytest.approx(30308.7558)
    assert snap.subhalos.IsCentral.sum() == 89
    sub = snap.subhalo(int(snap.subhalos.SubhaloMass.argmax("subhalo")))
    row = sub.properties
    assert (sub.id, row["InputHalos/HaloCatalogueIndex"], row.TrackId) == (49, 0, 0)
    assert (sub.gas.sizes["particle"], sub.dm.sizes["particle"]) == (2304, 5646)
    assert float(row.SubhaloMass) == pytest.approx(21268.105)
    assert sub.halo == halo
    assert halo.central == sub
    assert float(halo.properties.Group_M_Crit200) == pytest.approx(16152.195)
    assert float(halo.properties.Group_R_Crit200) == pytest.approx(1.120196)


def test_the_heaviest_at_redshift_2_in_physical_units(sim):
    snap = sim.with_units("physical").snapshot(z=2)
    (row,) = snap.search(IsCentral=True, SubhaloMass__gt="1.96e13 Msun").groupby("subhalo")
    number, row = row[0], row[1].squeeze("subhalo")
    assert (number, row["InputHalos/HaloCatalogueIndex"], row.TrackId) == (28, 36, 4)
    assert float(row.SubhaloMass) == pytest.approx(1962.1659e10)
    assert float(row.Group_M_Crit200) == pytest.approx(2358.6167e10)
    assert float(row.Group_R_Crit200) == pytest.approx(878.43627 / 3)
    assert row.SubhaloVel.values == pytest.approx([-133.445, 237.500, 35.771], abs=1e-3)
    density = float(row.Group_M_Crit200 / (4 / 3 * np.pi * row.Group_R_Crit200.astype(float) ** 3))
    assert density == pytest.approx(200 * sim.cosmology.critical_density(2).to_value("Msun/kpc3"), rel=1e-4)
    sub = snap.subhalo(28)
    inner = sub.sphere("100 kpc")
    assert float(inner.gas.Masses.sum() + inner.dm.Masses.sum()) == pytest.approx(
        float(row["InclusiveSphere/100kpc/TotalMass"])
    )
    bound = sum(float(snap.per_subhalo(kind, "Masses", within="100 kpc")[28]) for kind in ("gas", "dm"))
    assert bound == pytest.approx(float(row["ExclusiveSphere/100kpc/TotalMass"]))
    assert float(row["InclusiveSphere/100kpc/TotalMass"]) == pytest.approx(703.833e10)


@pytest.mark.parametrize("number", [4, 11])
def test_members_add_up_to_both_catalogs(sim, number):
    snap = sim.snapshot(number)
    for reduce, masses in (
        (snap.per_halo, snap.halos.GroupMass),
        (snap.per_subhalo, snap.subhalos.SubhaloMass),
    ):
        assert (reduce("gas", "Masses") + reduce("dm", "Masses")).values == pytest.approx(
            masses.values, rel=1e-6
        )
    owners = snap.dm.SubfindID.values, snap.dm.HaloID.values
    ids = snap.dm.ParticleIDs.values
    for one, owner in zip((snap.subhalo, snap.halo), owners, strict=True):
        for id in range(0, owner.max() + 1, 9):
            assert np.array_equal(one(id).dm.ParticleIDs, ids[owner == id])
    by_type = snap.subhalos.SubhaloMassType
    assert by_type.sum("part_type", skipna=False).values == pytest.approx(
        snap.subhalos.SubhaloMass.values, rel=1e-6
    )


def test_bound_particles_can_lie_outside_the_hosts_group(sim):
    snap = sim.snapshot(11)
    assert sum(((table.SubfindID >= 0) & (table.HaloID < 0)).sum() for table in (snap.gas, snap.dm)) == 622


def test_what_soap_did_not_compute_is_nan(sim, run):
    snap = sim.snapshot(11)
    table = snap.subhalos
    central, hosted = table.IsCentral.values, table.SubhaloGrNr.values >= 0
    assert np.array_equal(np.isnan(table["SO/200_crit/TotalMass"]), ~central)
    assert np.array_equal(np.isnan(table["SO/200_crit/CentreOfMass"]).all("axis"), ~central)
    assert np.array_equal(table["SO/200_crit/NumberOfGasParticles"] == -1, ~central)
    assert np.array_equal(np.isnan(table["InputHalos/FOF/Masses"]), ~(central & hosted))
    assert np.isnan(table["SO/500_crit/TotalMass"].values[central]).sum() == 64
    assert np.array_equal(np.isnan(table["SO/500_crit/GasMass"]), ~central | (table.SubhaloLen < 100))
    # A true 0 stays.
    assert (table["SO/200_crit/GasMass"] == 0).sum() == 1
    assert (table["SO/200_crit/MassFractionExternal"] == 0).sum() == 88
    with h5py.File(run / "SOAP/halo_properties_0011.hdf5") as file:
        assert np.array_equal(table["SO/500_crit/SORadius"].fillna(0), file["SO/500_crit/SORadius"])
    halos = snap.halos
    assert np.array_equal(np.isnan(halos.Group_M_Crit200), halos.GroupNsubs == 0)
    assert np.isfinite(halos.GroupPos).all()


def test_hosts(sim):
    snap = sim.snapshot(11)
    table = snap.subhalos
    hostless = np.flatnonzero(table.SubhaloGrNr.values < 0)
    assert len(hostless) == 8
    assert table.IsCentral[hostless].all()
    with pytest.raises(simlab.NotFound, match="in no halo"):
        _ = snap.subhalo(hostless[0]).halo
    firsts = np.append(snap.halos.GroupFirstSub, -1)
    assert np.array_equal(firsts[table.SubhaloGrNr], table["SOAP/HostHaloIndex"])
    ids = snap.halo(0).subhalos.subhalo.values
    assert ids[0] == 49
    assert sorted(ids) == np.flatnonzero(table["InputHalos/HBTplus/HostFOFId"].values == 1).tolist()
    assert len(ids) == snap.halo(0).properties.GroupNsubs > 1


def test_a_main_branch_is_a_track(sim):
    branch = sim.snapshot(11).subhalo(49).main_branch(["TrackId", "SubhaloMass"])
    assert branch.snapshot.values.tolist() == list(range(1, 12))
    assert branch.SubfindID.values.tolist() == [0, 4, 16, 43, 62, 51, 51, 50, 54, 51, 49]
    snap = sim.snapshot(11)
    many = snap.main_branches(snap.subhalos, ["TrackId"])
    assert ((many.TrackId == snap.subhalos.TrackId) | ~many.present).all()
    assert np.array_equal(
        many.present.sum("snapshot"), 12 - snap.subhalos["InputHalos/HBTplus/SnapshotOfBirth"]
    )


def test_trees_hold_the_tracks_that_joined(sim, run):
    last = hbt_rows(run, 11)
    assert (len(last), (last["Nbound"] == 0).sum()) == (165, 58)
    joined = dict(zip(last["TrackId"].tolist(), last["DescendantTrackId"].tolist(), strict=True))

    def fate(track):
        return track if joined[track] < 0 else fate(joined[track])

    snap = sim.snapshot(11)
    for id, track in enumerate(snap.subhalos.TrackId.values):
        tree = snap.subhalo(id).tree(["TrackId"])
        assert set(tree.TrackId.values) == {other for other in joined if fate(other) == track}
    mergers = snap.subhalo(49).mergers(min_ratio=0, mass="total")
    assert sorted(mergers.SnapNum.values) == sorted(last["SnapshotOfDeath"][last["DescendantTrackId"] == 0])


@settings(max_examples=25)
@given(
    st.tuples(*[st.sampled_from([0.0, 0.001, 0.999, 1 / 6]) | st.floats(0, 1)] * 3),
    st.floats(0.005, 0.6),
    st.sampled_from(
        [("Swift-L25N32", 0), ("Swift-L25N32", 4), ("Swift-L25N32", 11), ("Swift-Distributed", 0)]
    ),
)
def test_regions_hold_every_particle_inside(real_runs, where, reach, which):
    snap = simlab.open(real_runs / which[0]).snapshot(which[1])
    box = snap.box_size
    apart = np.abs(snap.dm.Coordinates.values - np.array(where) * box)
    inside = (np.minimum(apart, box - apart) <= reach * box).all(axis=1)
    assert np.array_equal(
        snap.box(np.array(where) * box, 2 * reach * box).dm.ParticleIDs, snap.dm.ParticleIDs[inside]
    )


@pytest.mark.parametrize(
    "name", ["Swift-L25N32/snap_0004.hdf5", "Swift-Distributed/snap_0000/snap_0000.hdf5"]
)
def test_particles_equal_swiftsimios(real_runs, name):
    theirs = swiftsimio.load(real_runs / name)
    snap = simlab.open(real_runs / name, units="physical").snapshot(z=float(theirs.metadata.z))
    assert snap.simulation.cosmology.age(snap.redshift).value == pytest.approx(
        theirs.metadata.time.to_value("Gyr"), 1e-4
    )
    compared = 0
    for table, group, metadata in (
        (snap.gas, theirs.gas, theirs.metadata.gas_properties),
        (snap.dm, theirs.dark_matter, theirs.metadata.dark_matter_properties),
    ):
        for path, attribute in zip(metadata.field_paths, metadata.field_names, strict=True):
            ours, values = (
                table[path.partition("/")[2]].simlab.quantity,
                getattr(group, attribute).to_physical(),
            )
            in_si = values.view(np.ndarray) * np.float64((1.0 * values.units).in_mks().value)
            # astropy's solar mass and unyt's differ in the sixth digit.
            assert_allclose(ours.astype(float).si.value, in_si, rtol=2e-5, err_msg=path)
            compared += 1
    assert compared == 27
    for tng, native in (
        ("InternalEnergy", "InternalEnergies"),
        ("Density", "Densities"),
        ("Potential", "Potentials"),
    ):
        assert np.array_equal(snap.gas[tng], snap.gas[native])


def test_soap_equals_swiftsimios(sim, run):
    theirs, table = (
        swiftsimio.load(run / "SOAP/halo_properties_0004.hdf5"),
        sim.with_units("physical").snapshot(4).subhalos,
    )
    for name, values, unit in (
        ("SubhaloPos", theirs.input_halos.halo_centre, "kpc"),
        ("SubhaloMass", theirs.bound_subhalo.total_mass, "Msun"),
        ("SubhaloVel", theirs.bound_subhalo.centre_of_mass_velocity, "km/s"),
        ("SubhaloVmax", theirs.bound_subhalo.maximum_circular_velocity_unsoftened, "km/s"),
        ("SubhaloHalfmassRad", theirs.bound_subhalo.half_mass_radius_total, "kpc"),
        ("SO/200_mean/SORadius", theirs.spherical_overdensity_200_mean.soradius, "kpc"),
        ("ExclusiveSphere/100kpc/GasMass", theirs.exclusive_sphere_100kpc.gas_mass, "Msun"),
    ):
        assert table[name].attrs["units"] == unit
        assert table[name].fillna(0).values == pytest.approx(values.to_physical_value(unit), rel=2e-5), name


def test_derived_fields(sim):
    gas = sim.with_units("physical").snapshot(4).gas
    # SWIFT's own pressure and entropy differ by a few per cent from those of its stored energy and density.
    stored = gas.Pressures.simlab.quantity.astype(float).cgs.value / 1.380649e-16
    assert np.median(gas.Pressure.values / stored) == pytest.approx(1, abs=0.03)
    assert np.median(gas.Entropy / gas.Entropies) == pytest.approx(1, abs=0.03)
    density = gas.Densities.simlab.quantity.astype(float).cgs.value
    assert_allclose(gas.HydrogenDensity, 0.752 * density / 1.67262192e-24, rtol=1e-3)
    assert_allclose(gas.SmoothingLength, 1.825742 * gas.SmoothingLengths, rtol=1e-6)
    with pytest.raises(simlab.FieldError, match="lacks ElectronAbundance"):
        sim.snapshot(4).particles("gas", ["Temperature"])


def test_an_aperture_that_was_not_computed_gives_nan(sim):
    snap = sim.snapshot(4)
    radii = snap.halos.Group_R_Crit200
    masses = snap.per_halo("dm", "Masses", within=radii)
    assert np.array_equal(np.isnan(masses), np.isnan(radii)) and np.isnan(radii).sum() == 1
    assert np.array_equal(snap.per_halo("dm", how="count", within=radii) == -1, np.isnan(radii))


@pytest.mark.parametrize("kept", [["SOAP/halo_properties_0004.hdf5"], ["fof_output_0004.hdf5"]])
def test_catalogs_alone_say_whether_the_run_is_a_zoom(part_of, kept):
    folder = part_of(*kept)
    assert "zoom" not in simlab.open(folder).snapshot(4).halos.attrs
    with h5py.File(folder / kept[0], "r+") as file:
        file.get("SWIFT", file)["Header"].attrs["InitialMassTable"] = [0.9, 4.3, 35, 0, 0, 0, 0]
    with pytest.warns(UserWarning, match="is a zoom"):
        simlab.mass_function(simlab.open(folder).snapshot(4).halos, "GroupMass")


def test_mergers_from_catalogs_alone_go_by_dark_matter_too(part_of, sim):
    alone = simlab.open(part_of("SOAP/halo*", "HBT/*/*")).snapshot(11).subhalo(49).mergers(0)
    assert alone.sizes["merger"] and alone.equals(sim.snapshot(11).subhalo(49).mergers(0, mass="dm"))


def test_the_traps_that_the_reader_avoids_are_in_these_files(sim):
    for number, linked, wrong in ((4, 27, 25), (6, 76, 71), (7, 89, 0)):
        table, earlier = sim.snapshot(number).subhalos, sim.snapshot(number - 1).subhalos.TrackId.values
        rows = table["SOAP/ProgenitorIndex"].values
        assert ((rows >= 0).sum(), ((rows >= 0) & (earlier[rows] != table.TrackId)).sum()) == (linked, wrong)
    snap = sim.snapshot(11)
    assert (np.diff(np.flatnonzero(snap.dm.HaloID == 0)) > 1).sum() + 1 == 303
    assert not (snap.subhalos["InputHalos/HaloCatalogueIndex"] == snap.subhalos.subhalo).any()


@pytest.mark.parametrize(("number", "kind", "zoom"), [(2, "type2", "single"), (6, "neutrinos", None)])
def test_coarse_matter_and_neutrinos_are_found_and_saved(part_of, tmp_path, number, kind, zoom):
    folder = part_of("snap_0004.hdf5")
    with h5py.File(folder / "snap_0004.hdf5", "r+") as file:
        file.copy("PartType1", f"PartType{number}")
        for name in ("NumPart_ThisFile", "NumPart_Total"):
            counts = file["Header"].attrs[name]
            counts[number] = counts[1]
            file["Header"].attrs[name] = counts
    snap = simlab.open(folder, units="physical").snapshot(4)
    assert snap.dm.attrs.get("zoom") == zoom
    sphere = snap.sphere([0, 0, 0], "2 Mpc")
    saved = simlab.open_cutout(sphere.save(tmp_path / "sphere.hdf5"), units="physical")
    assert sphere.dm.sizes["particle"] > 100
    for name in ("Coordinates", "Velocities", "Masses"):
        assert np.array_equal(saved.particles(kind)[name], sphere.dm[name])


def test_a_soap_filter_that_counts_one_particle_type_keeps_true_zeros(part_of):
    """The real catalog has only the filter on all types, so this one is added as SOAP's source writes it."""
    folder, name = part_of("SOAP/halo_properties_0011.hdf5"), "BoundSubhalo/GasMass"
    counted = "BoundSubhalo/NumberOfDarkMatterParticles"
    with h5py.File(folder / "SOAP/halo_properties_0011.hdf5", "r+") as file:
        skipped = file[counted][()] < 100
        file[name][...] = 0
        file[name].attrs.update({"Masked": True, "Mask Datasets": [counted], "Mask Threshold": 100})
    assert 0 < skipped.sum() < len(skipped)
    values = simlab.open(folder).snapshot().subhalos[name]
    np.testing.assert_array_equal(values, np.where(skipped, np.nan, 0))
