"""An ID knows its kind, its snapshot and its run."""

import numpy as np
import pytest
import xarray as xr

import simlab

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def dark(demo_run):
    return simlab.open(demo_run(dark=True), units="physical")


CALLS = {
    "subhalo": lambda snap, ids: snap.subhalo(ids[0]),
    "cutouts": lambda snap, ids: snap.cutouts(ids, "dm"),
    "a list": lambda snap, ids: snap.cutouts(list(ids), "dm"),
    "map": lambda snap, ids: snap.map(repr, ids),
    "main_branches": lambda snap, ids: snap.main_branches(ids),
    "profiles": lambda snap, ids: snap.profiles(ids, "dm", range=(1, 10)),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_ids_of_another_kind_snapshot_or_run_are_refused(z0, z1, dark, call):
    branch = z0.subhalo(0).main_branch()
    wrong = {
        "halo IDs": [z0.halos.halo[[1]], z0.subhalos.SubhaloGrNr[:2], z0.subhalo(0).dm.HaloID[:1]],
        "another snapshot": [
            z1.search(IsCentral=True).subhalo[3:4],
            z1.halos.GroupFirstSub[:2],
            z1.subhalos.subhalo.where(z1.subhalos.subhalo < 2, drop=True),
            z1.subhalos.SubhaloMass.idxmax().expand_dims("one"),
            z1.subhalos.simlab.quantify().subhalo[:2],
            branch.SubfindID.sel(snapshot=[50]),
            z0.subhalo(0).tree().SubfindID[1:2],
            z0.main_branches([0, 1]).SubfindID.sel(snapshot=50),
        ],
        "another run": [dark.snapshot(99).subhalos.subhalo[:2], z0.match(dark).TwinID[:2]],
        "Dark run": [z0.supplement("subhalo_matching_to_dark").SubhaloIndexDark_SubLink[:2]],
        "tree's own": [branch.SubhaloID[-1:]],
        "particle IDs": [z0.subhalos.SubhaloIDMostbound[:1]],
        "ranks": [z0.subhalos.SubhaloParent[:1]],
    }
    for message, cases in wrong.items():
        for ids in cases:
            with pytest.raises(simlab.ArgumentError, match=message):
                call(z0, ids)


def test_ids_that_mean_the_right_thing_work(sim, z0, z1, dark):
    sub = z0.subhalo(z0.halos.GroupFirstSub[1])
    assert z0.halo(sub.properties.SubhaloGrNr).id == z0.halo(sub.dm.HaloID[0]).id == 1
    assert z0.subhalo(sub.dm.SubfindID.max()) == z0.subhalo(sub.properties.subhalo) == sub
    assert sim.with_units("code").snapshot(99).subhalo(z0.subhalos.subhalo[sub.id]) == sub
    then, tree = sub.at(snapshot=50), sub.tree()
    branches = z0.main_branches([sub.id]).sel(snapshot=50)
    assert (
        z1.subhalo(sub.main_branch().SubfindID.sel(snapshot=50)) == z1.subhalo(branches.SubfindID[0]) == then
    )
    assert z0.subhalo(branches.subhalo[0]) == sub
    assert then in z1.map(lambda each: each, tree.SubfindID[tree.SnapNum == 50])
    assert sim.subhalo_from_tree(tree.SubhaloID[0]) == sub
    matches = z0.supplement("subhalo_matching_to_dark").SubhaloIndexDark_LHaloTree
    for twins in (matches, z0.match(dark).TwinID):
        assert dark.snapshot(99).subhalo(twins[sub.id]) == sub.match(dark)
    assert z0.subhalo(z1.subhalos.subhalo[3].values).id == 3
    assert z1.find(sub.dm.ParticleIDs[:3]).dm.sizes["particle"] == 3


def test_a_mergers_ids_hold_at_their_own_snapshots(sim, z0):
    merger = z0.subhalo(0).mergers(0.01).isel(merger=0)
    for role in ("", "Primary", "Secondary"):
        id = merger[f"{role}SubfindID"]
        assert sim.snapshot(merger[f"{role}SnapNum"]).subhalo(id).id == id
    with pytest.raises(simlab.ArgumentError, match="another snapshot"):
        sim.snapshot(merger.SnapNum).subhalo(merger.SecondarySubfindID)


def test_other_calls_check_their_ids(sim, z0, z1):
    for call in (
        lambda: z0.halo(z0.subhalos.subhalo[0]),
        lambda: z0.find(z0.subhalos.subhalo),
        lambda: sim.subhalo_from_tree(z0.subhalos.subhalo[0]),
        lambda: z0.search(SubhaloGrNr=z1.halos.halo[0]),
        lambda: z0.per_halo("dm", "Masses", within=z1.halos.Group_R_Crit200),
        lambda: z0.cutouts(z0.subhalos.subhalo[:2], "dm", of="halo"),
    ):
        with pytest.raises(simlab.ArgumentError, match="are needed"):
            call()
    with pytest.raises(simlab.ArgumentError, match='of="halo"'):
        z0.cutouts(z0.halos, "dm")
    with pytest.raises(simlab.ArgumentError, match="of must be"):
        z0.map(repr, [0], of="halos")


def test_aligning_two_catalogs_by_id_warns(z0, z1, dark):
    ours, theirs = z0.subhalos.SubhaloMass, dark.snapshot(99).subhalos.SubhaloMass
    matches = z0.supplement("subhalo_matching_to_dark").SubhaloIndexDark_LHaloTree
    matches = matches[matches >= 0]
    twins = theirs.sel(subhalo=matches.values)
    for pair in (
        lambda: ours / twins,
        lambda: ours / z1.subhalos.SubhaloMass,
        lambda: z0.halos.GroupMass.simlab.quantify() - z1.halos.GroupMass.simlab.quantify(),
        lambda: np.log10(ours).where(z1.subhalos.SubhaloMass > 0),
        lambda: z0.subhalos.assign(Then=z1.subhalos.SubhaloMass),
    ):
        with pytest.warns(UserWarning, match="pairs these rows by ID") as caught:
            pair()
        assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="name other objects"):
        ours.sel(subhalo=z1.subhalos.subhalo[:3])
    relabelled = twins.assign_coords(subhalo=matches.subhalo)
    for ratio in (ours / relabelled, ours / z0.match(dark, "SubhaloMass", method="LHaloTree").SubhaloMass):
        assert (float(ratio.min()), float(ratio.max())) == pytest.approx((0.843, 0.968), abs=1e-3)


def test_one_catalog_aligns_quietly(z0, z1):
    some = z0.search(IsCentral=True).SubhaloMass
    plain = xr.DataArray([1.0, 2.0], {"subhalo": [0, 10**6]})
    assert (some / z0.subhalos.SubhaloMass == 1).all()
    assert (some * plain).sizes == {"subhalo": 1}
    assert (z0.main_branches([0]).SubhaloMass.sel(snapshot=99) / some).item() == 1
    joined = xr.concat([z0.subhalos.SubhaloMass, z1.subhalos.SubhaloMass], "subhalo", coords="all")
    assert z1.subhalo(joined.subhalo[-1]).id == z1.subhalos.sizes["subhalo"] - 1


def test_halos_go_wherever_many_subhalos_can(z1):
    halos = z1.search(of="halo", GroupMass__gt="3e11 Msun")
    ids = np.flatnonzero(z1.halos.GroupMass > 3e11).tolist()
    assert halos.halo.values.tolist() == ids != []
    assert z1.map(lambda halo: halo, halos, of="halo") == [z1.halo(id) for id in ids]
    stars = z1.cutouts(ids[::-1], "stars", "ParticleIDs", of="halo")
    for id in ids:
        assert stars.ParticleIDs[stars.HaloID == id].equals(z1.halo(id).stars.ParticleIDs)
    branches = z1.main_branches(halos, "Group_M_Crit200", of="halo")
    assert branches.Group_M_Crit200.sel(snapshot=50).values.tolist() == halos.Group_M_Crit200.values.tolist()


def test_a_halo_with_no_subhalo_has_no_branch(real_runs):
    snap = simlab.open(real_runs / "Arepo-L15N24-SF").snapshot(12)
    branches = snap.main_branches([45, 0], "SubhaloMass", of="halo")
    assert branches.present.any("snapshot").values.tolist() == [False, True]


def test_search_on_a_supplements_field(z0):
    name, field = "subhalo_matching_to_dark", "SubhaloIndexDark_SubLink"
    values = z0.supplement(name)[field]
    found = z0.search(IsCentral=True, **{f"{name}/{field}__gt": 3})
    expected = values[(values > 3) & z0.search().IsCentral]
    assert found.subhalo.values.tolist() == expected.subhalo.values.tolist() != []
    assert found[f"{name}/{field}"].values.tolist() == expected.values.tolist()
    with pytest.raises(simlab.FieldError, match=f"Did you mean {field}"):
        z0.search(**{f"{name}/{field}x": 1})
    with pytest.raises(simlab.NotFound, match="no supplementary catalog 'nothing'"):
        z0.search(**{"nothing/x": 1})


def test_search_on_a_halos_supplement_and_on_several_components(z0):
    masses = z0.supplement("halo_structure").M200c
    heavy = masses.halo[masses > masses.median()]
    condition = {"halo_structure/M200c__gt": masses.median()}
    assert z0.search(of="halo", **condition).halo.equals(heavy)
    assert z0.search(**condition).subhalo.equals(z0.search(SubhaloGrNr__in=heavy).subhalo)
    sizes = z0.supplement("stellar_sizes").Rhalf
    sizes = sizes.sel(dict(zip(sizes.dims[1:], ("mass", "face-on"), strict=True)))
    found = z0.search(**{"stellar_sizes/Rhalf__mass__face-on__gt": sizes.median()})
    assert found.subhalo.values.tolist() == np.flatnonzero(sizes > sizes.median()).tolist() != []
    listed = found["stellar_sizes/Rhalf"]
    assert (listed.sel({listed.dims[1]: "mass__face-on"}) > sizes.median()).all()
