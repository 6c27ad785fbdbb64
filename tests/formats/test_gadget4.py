"""Runs written by Gadget-4 itself, held to their files, to physics and to yt."""

import pickle
import shutil

import h5py
import numpy as np
import pytest
from astropy import units as u
from astropy.constants import G

import simlab

H = 0.678


@pytest.fixture(scope="module")
def run(real_runs):
    return real_runs / "Gadget4-L20N32-DM"


@pytest.fixture(scope="module")
def sim(run):
    return simlab.open(run, units="physical")


def copy_of(run, folder, *left_out):
    return shutil.copytree(
        run, folder / run.name, ignore=shutil.ignore_patterns(*left_out), copy_function=shutil.copyfile
    )


def test_the_run(run, sim):
    assert (sim.suite, sim.tree_kinds) == ("gadget4", ["Gadget4"])
    assert simlab.open(run / "output").path == simlab.open(run / "output/groups_007").path == sim.path
    halos = [sim.snapshot(number).halos.sizes["halo"] for number in range(16)]
    assert halos == [0, 0, 0, 1, 10, 29, 45, 59, 75, 82, 93, 90, 86, 89, 86, 94]
    assert sim.snapshots.Redshift.values[[0, 7, 15]] == pytest.approx([14.8, 1.954, 0], abs=0.05)
    assert not sim.snapshots.IsMini.any()
    assert (sim.cosmology.h, sim.cosmology.Om0) == pytest.approx((H, 0.308))
    assert sim.snapshot(0).subhalos.SubhaloMassType.sel(part_type="dm").size == 0


def test_the_last_catalog_in_code_units(run):
    snap = simlab.open(run).snapshot(15)
    halo, row = snap.halo(0), snap.halo(0).properties
    assert snap.subhalos.sizes["subhalo"] == 93
    assert (halo.dm.sizes["particle"], halo.subhalos.sizes["subhalo"]) == (2025, 4)
    stored = [float(row[name]) for name in ("GroupMass", "Group_M_Crit200", "Group_R_Crit200")]
    assert stored == pytest.approx([4225.1274, 2038.4937, 0.4442763], rel=1e-7)
    assert float(snap.dm.Masses[0]) == pytest.approx(2.08648274, rel=1e-8)
    assert halo.central.dm.sizes["particle"] == 1670
    assert halo.central.dm.ParticleIDs[0] == halo.central.properties.SubhaloIDMostbound == 21228
    assert np.flatnonzero(snap.halos.GroupFirstSub == -1).tolist() == [31, 49, 67, 69, 71]
    with pytest.raises(simlab.NotFound, match="no subhalos"):
        _ = snap.halo(31).central


def test_the_sphere_of_r200_holds_m200(sim):
    halo = sim.snapshot(15).halo(0)
    mass, radius = float(halo.properties.Group_M_Crit200), float(halo.properties.Group_R_Crit200)
    assert (mass, radius) == pytest.approx((3.00663e13, 655.275), rel=1e-5)
    assert float(halo.sphere(radius).dm.Masses.sum()) == pytest.approx(mass, rel=1e-6)


def test_every_convention_of_the_catalog_follows_from_the_particles(sim):
    snap = sim.snapshot(7)
    sub, hubble = snap.subhalo(0), sim.cosmology.H(snap.redshift)
    row, host = sub.properties, sub.halo.properties
    assert float(row.SubhaloHalfmassRad) == pytest.approx(98.34, abs=0.005)
    assert host.GroupVel.values == pytest.approx([-40.935, 110.219, 31.655], abs=1e-3)
    assert sub.halo.dm.Velocities.values.mean(0, np.float64) == pytest.approx(host.GroupVel.values, abs=1e-3)
    implied = 100 * hubble**2 * host.Group_R_Crit200.simlab.quantity**3 / G
    assert float(host.Group_M_Crit200) == pytest.approx(implied.to_value(u.Msun), rel=0.01)

    def about(center):
        return (
            sub.dm.Coordinates.values - center.values + snap.box_size / 2
        ) % snap.box_size - snap.box_size / 2

    radii, velocities = np.sort(np.linalg.norm(about(row.SubhaloPos), axis=1)), sub.dm.Velocities.values
    assert np.median(radii) == pytest.approx(float(row.SubhaloHalfmassRad), rel=0.01)
    assert row.SubhaloHalfmassRadType.sel(part_type="dm") == row.SubhaloHalfmassRad
    enclosed = np.cumsum(sub.dm.Masses.values)[6:] * u.Msun
    circular = np.sqrt(G * enclosed / (radii[6:] * u.kpc)).to_value("km/s")
    assert circular.max() == pytest.approx(float(row.SubhaloVmax), rel=1e-3)
    assert radii[6 + circular.argmax()] == pytest.approx(float(row.SubhaloVmaxRad), rel=1e-3)
    assert velocities.mean(0) == pytest.approx(row.SubhaloVel.values, abs=1e-2)
    own = velocities - row.SubhaloVel.values + hubble.to_value("km/(s kpc)") * about(row.SubhaloCM)
    assert np.cross(about(row.SubhaloCM), own).mean(0) == pytest.approx(row.SubhaloSpin.values, rel=2e-3)
    assert np.sqrt(np.mean(own**2)) == pytest.approx(float(row.SubhaloVelDisp), rel=1e-3)


@pytest.mark.parametrize("number", [7, 15])
def test_physical_values_equal_yts(run, sim, number, tmp_path):
    yt = pytest.importorskip("yt")
    # yt writes an index beside the files, and takes every Gadget-4 run to be in kpc/h unless it is told.
    folder = copy_of(run / f"output/snapdir_{number:03d}", tmp_path)
    units = {"UnitLength_in_cm": 3.085678e24}
    theirs = yt.load(folder / f"snapshot_{number:03d}.0.hdf5", unit_base=units).all_data()
    ours = sim.snapshot(number).dm
    order = np.argsort(theirs["PartType1", "ParticleIDs"].d)[ours.ParticleIDs.values.argsort().argsort()]
    # yt's solar mass is 0.03% below the code's.
    for name, field, unit in (
        ("Masses", "mass", "Msun"),
        ("Coordinates", "position", "kpc"),
        ("Velocities", "velocity", "km/s"),
    ):
        np.testing.assert_allclose(
            theirs["PartType1", f"particle_{field}"].to_value(unit)[order], ours[name], 5e-4
        )


def test_tngs_names_work_with_two_types(sim, tmp_path):
    snap = sim.snapshot(7)
    sub, table = snap.subhalo(1), snap.subhalos
    assert table.SubhaloGrNr.equals(table.SubhaloGroupNr) and table.SubhaloParent.equals(
        table.SubhaloParentRank
    )
    centrals = snap.search(IsCentral=True).subhalo.values
    assert centrals.tolist() == np.flatnonzero(table.SubhaloRankInGr == 0).tolist()
    assert snap.search(mass_stars__gt=0).sizes["subhalo"] == sub.gas.sizes["particle"] == 0
    assert "Msun" in repr(sub)
    assert abs(sub.centered().dm.Velocities.values.mean(0)).max() < 0.3 * float(sub.properties.SubhaloVelDisp)
    saved = simlab.open_cutout(sub.save(tmp_path / "saved.hdf5"), units="physical")
    assert saved.dm.Coordinates.identical(sub.dm.Coordinates) and saved.dm.Masses.identical(sub.dm.Masses)
    assert snap.per_subhalo("dm", "Masses").values == pytest.approx(table.SubhaloMass.values, rel=1e-6)


def test_the_hubble_constant_need_not_be_in_the_units(real_runs):
    sim = simlab.open(real_runs / "Gadget4-HubbleInParam", units="physical")
    assert sim.cosmology.age(0).value == pytest.approx(13.80, abs=0.01)
    assert sim.cosmology.H0.value == pytest.approx(67.8)
    for number in (0, 1):
        snap = sim.snapshot(number)
        assert snap.box_size / snap.scale_factor == pytest.approx(29500, rel=1e-3)
        matter = sim.cosmology.Om(snap.redshift) * sim.cosmology.critical_density(snap.redshift)
        expected = (matter * (snap.box_size * u.kpc) ** 3).to_value(u.Msun)
        assert float(snap.dm.Masses.sum()) == pytest.approx(expected, rel=1e-3)
    lone = simlab.open_cutout(real_runs / "Gadget4-HubbleInParam/output/snapshot_001.hdf5", units="physical")
    assert np.array_equal(lone.dm.Coordinates, snap.dm.Coordinates)
    assert simlab.open(sim.path).snapshot(1).dm.Coordinates.attrs["units"] == "cMpc"


def test_a_run_that_is_not_cosmological_is_refused(real_runs):
    with pytest.raises(simlab.DataError, match=r"ComovingIntegrationOn = 0.*cosmological runs only"):
        simlab.open(real_runs / "Gadget4-Isolated").snapshot(1).particles("gas")


def test_the_stem_is_the_users_and_other_files_are_passed_over(real_runs, tmp_path):
    folder = copy_of(real_runs / "Gadget4-HubbleInParam", tmp_path) / "output"
    expected = simlab.open(folder).snapshot(1).halo(0).dm.ParticleIDs.values
    for number in (0, 1):
        with h5py.File(
            (folder / f"snapshot_00{number}.hdf5").rename(folder / f"my_box_00{number}.hdf5"), "r+"
        ) as file:
            file["Parameters"].attrs["SnapshotFileBase"] = np.bytes_("my_box")
    for name in ("bak-my_box_001", "a_copy_001", "my_box-prevmostboundonly_002", "my_box_ics_003"):
        shutil.copyfile(folder / "my_box_000.hdf5", folder / f"{name}.hdf5")
    sim = simlab.open(folder.rename(tmp_path / "results"))
    assert sim.snapshots.snapshot.values.tolist() == [0, 1]
    assert np.array_equal(sim.snapshot(1).halo(0).dm.ParticleIDs, expected)


def test_integer_positions_and_half_precision(real_runs, tmp_path):
    run = copy_of(real_runs / "Gadget4-HubbleInParam", tmp_path)
    whole = simlab.open(real_runs / "Gadget4-HubbleInParam", units="physical").snapshot(0).halo(0).dm
    with h5py.File(run / "output/snapshot_000.hdf5", "r+") as file:
        group, box = file["PartType1"], file["Header"].attrs["BoxSize"]
        for old, new, values, factor in (
            (
                "Coordinates",
                "IntCoordinates",
                (group["Coordinates"][()].astype(float) / box * 2**32).astype("u4"),
                box / 2**32,
            ),
            ("Velocities", "Velocities", group["Velocities"][()].astype("f2"), 1),
        ):
            attributes = dict(group[old].attrs)
            del group[old]
            group[new] = values
            group[new].attrs.update(attributes, to_cgs=attributes["to_cgs"] * factor)
    ours = simlab.open(run, units="physical").snapshot(0).halo(0).dm
    np.testing.assert_allclose(ours.Coordinates, whole.Coordinates, rtol=1e-6)
    np.testing.assert_allclose(ours.Velocities, whole.Velocities, rtol=5e-4)
    assert np.isfinite((ours.Velocities**2).sum())


def test_gas_and_stars(real_runs, tmp_path):
    """The only run with baryons is not cosmological, so it is given an epoch and loses its datasets' powers of a."""
    run = copy_of(real_runs / "Gadget4-Isolated", tmp_path, "*_000.hdf5")
    for path in run.glob("output/*.hdf5"):
        with h5py.File(path, "r+") as file:
            file.visititems(lambda _, item: item.attrs.clear() if isinstance(item, h5py.Dataset) else None)
            file["Header"].attrs.update(Time=0.5, Redshift=1.0)
            file["Parameters"].attrs.update(ComovingIntegrationOn=1, Omega0=0.3, OmegaLambda=0.7)
    snap = simlab.open(run, units="physical").snapshot(1)
    gas, stars = snap.gas, snap.stars
    assert stars.sizes["particle"] == 94
    assert stars.GFM_StellarFormationTime.equals(stars.StellarFormationTime) and (stars.StellarAge > 0).all()
    assert gas.GFM_Metallicity.equals(gas.Metallicity)
    assert 1e3 < gas.Temperature.median() < 1e6
    assert gas.StarFormationRate.attrs["units"] == snap.subhalos.SubhaloSFR.attrs["units"] == "Msun/yr"
    rates = snap.per_subhalo("gas", "StarFormationRate")
    assert rates.sum() > 0 and rates.values == pytest.approx(snap.subhalos.SubhaloSFR.values, rel=1e-4)
    for table in (gas, stars, snap.particles(2), snap.halos, snap.subhalos):
        assert not [name for name in table if table[name].attrs["units"] == "unknown"]


@pytest.fixture(scope="module")
def stored_trees(run):
    parts = [h5py.File(run / f"output/treedata/trees.{k}.hdf5") for k in (0, 1)]
    columns = {
        name: np.concatenate([part["TreeHalos"][name] for part in parts]) for name in parts[0]["TreeHalos"]
    }
    for part in parts:
        part.close()
    return columns


@pytest.fixture(scope="module", params=["trees", "trees without subhalo_treelink", "links"])
def walked(request, run, tmp_path_factory):
    left_out = {"trees": (), "links": ("treedata", "*treelink*")}.get(request.param, ("*treelink*",))
    return simlab.open(copy_of(run, tmp_path_factory.mktemp("run"), "snapdir*", *left_out), units="physical")


def addresses(table):
    return list(zip(table.SnapNum.values.tolist(), table.SubfindID.values.tolist(), strict=True))


def test_known_branches(walked):
    sub = walked.snapshot(15).subhalo(0)
    branch = sub.main_branch()
    assert branch.snapshot.values.tolist() == list(range(5, 16))
    assert branch.SubfindID.values[::-1].tolist() == [0, 2, 0, 0, 2, 0, 5, 3, 10, 10, 11]
    assert sub.tree().sizes["node"] == 65
    assert [(each.snapshot.number, each.id) for each in walked.snapshot(13).subhalo(2).progenitors()][:2] == [
        (12, 5),
        (12, 4),
    ]
    assert addresses(walked.snapshot(5).subhalo(11).descendants()) == addresses(branch)
    for name in ("SubhaloHalfmassRad", "SubhaloPos", "SubhaloVel", "SubhaloMass"):
        assert branch[name].sel(snapshot=7).values == pytest.approx(
            walked.snapshot(7).subhalo(10).properties[name].values
        )
    assert pickle.loads(pickle.dumps(sub.tree())).identical(sub.tree())


def test_every_walk_equals_the_stored_pointers(walked, stored_trees):
    names = list(zip(stored_trees["SnapNum"].tolist(), stored_trees["SubhaloNr"].tolist(), strict=True))
    assert (len(names), len(set(stored_trees["TreeID"]))) == (844, 108)

    def target(link, row):
        index = stored_trees[f"Tree{link}"][row]
        return None if index < 0 else row - stored_trees["TreeIndex"][row] + index

    def chain(link, row):
        return [] if row is None else [row, *chain(link, target(link, row))]

    def tree(row):
        main = target("MainProgenitor", row)
        earlier = sorted(
            chain("NextProgenitor", target("FirstProgenitor", row)), key=lambda other: other != main
        )
        return [row, *(each for other in earlier for each in tree(other))]

    assert (stored_trees["TreeMainProgenitor"] != stored_trees["TreeFirstProgenitor"]).sum() == 3
    roots = [row for row in range(844) if target("Descendant", row) is None]
    assert sum(names[row][0] < 15 for row in roots) == 23
    for row in roots:
        sub = walked.snapshot(names[row][0]).subhalo(names[row][1])
        assert addresses(sub.tree([])) == [names[each] for each in tree(row)]
    for number in (9, 13, 15):
        rows = [row for row in range(844) if names[row][0] == number]
        many = walked.snapshot(number).main_branches([names[row][1] for row in rows], [])
        for row, ids in zip(rows, many.SubfindID.values, strict=True):
            assert ids[ids >= 0][::-1].tolist() == [names[each][1] for each in chain("MainProgenitor", row)]


def test_a_satellite_has_its_hosts_mass(walked):
    snap = walked.snapshot(15)
    assert snap.subhalo(1).main_branch().Group_M_Crit200[-1] == snap.halo(0).properties.Group_M_Crit200 > 0


def test_mergers(walked):
    sub = walked.snapshot(15).subhalo(0)
    found, tree = sub.mergers(0, scope="tree"), sub.tree()
    assert found.attrs["mass"] == "dm"
    assert found.sizes["merger"] == 65 - 1 - len(set(tree.DescendantNode.values[1:])) > 0
    first = found.isel(merger=0)
    peak = walked.snapshot(int(first.SecondarySnapNum)).subhalo(int(first.SecondarySubfindID)).main_branch()
    assert float(first.SecondaryMass) == pytest.approx(float(peak.SubhaloMass.max()))


def test_the_trees_say_when_absent_snapshots_are(run, sim, tmp_path):
    alone = simlab.open(copy_of(run, tmp_path, "snapdir*", "groups_00*"), units="physical")
    ours, theirs = (each.snapshot(15).subhalo(0).main_branch("SubhaloPos") for each in (alone, sim))
    np.testing.assert_allclose(ours.SubhaloPos, theirs.SubhaloPos, rtol=1e-6)


def test_trees_older_than_the_last_snapshot_give_way_to_the_links(run, tmp_path):
    copy = copy_of(run, tmp_path, "snapdir*")
    for path in copy.glob("output/treedata/*"):
        with h5py.File(path, "r+") as file:
            file["Header"].attrs["LastSnapShotNr"] = 12
    assert "TreeID" not in simlab.open(copy).snapshot(15).subhalo(0).main_branch()


def test_what_is_missing_or_foreign_is_named(run, tmp_path):
    def branch(*left_out):
        copy = copy_of(run, tmp_path / str(len(list(tmp_path.iterdir()))), "snapdir*", *left_out)
        return copy, lambda: simlab.open(copy).snapshot(15).subhalo(0).main_branch([])

    with pytest.raises(simlab.DataError, match=r"missing 1 of its 2 chunks.*trees\.1\.hdf5"):
        branch("trees.1.hdf5")[1]()
    with pytest.raises(simlab.NotFound, match="MERGERTREE"):
        branch("treedata", "subhalo_*")[1]()
    with pytest.warns(UserWarning, match=r"cut between snapshots 9 and 10.*subhalo_desc_009"):
        assert branch("treedata", "groups_00*")[1]().snapshot[0] == 10
    copy, walk = branch("treedata")
    for k in (0, 1):
        shutil.copyfile(
            copy / f"output/groups_013/subhalo_desc_013.{k}.hdf5",
            copy / f"output/groups_014/subhalo_desc_014.{k}.hdf5",
        )
    with pytest.raises(simlab.DataError, match=r"subhalo_desc_014.0.hdf5 links .* made again"):
        walk()
