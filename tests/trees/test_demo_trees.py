"""The demo runs' trees, held to illustris_python and to their own catalogs."""

import os
import shutil

import h5py
import illustris_python as il
import numpy as np
import pytest

import simlab


def base_path(sim):
    return str(sim.path / "output" if sim.suite == "tng" else sim.path)


def sample(sim, facts):
    planted = facts["planted"]
    ids = [facts["elliptical"], *facts["discs"], planted["skipped_snapshot"]["subhalo"]]
    ids += [
        planted["subhalo_with_large_tree_id"],
        planted["subhalo_in_no_tree"],
        planted["subhalo_without_stars"],
    ]
    subhalos = [sim.snapshot().subhalo(id) for id in sorted(set(ids))]
    random = np.random.default_rng(4)
    for number in random.choice(facts["snapshots"][3:], 4):
        snap = sim.snapshot(number)
        subhalos.append(snap.subhalo(random.integers(snap.subhalos.sizes["subhalo"])))
    return subhalos


def their_tree(sub, kind, **options):
    where = base_path(sub.simulation), sub.snapshot.number, sub.id
    if kind == "LHaloTree":
        return il.lhalotree.loadTree(*where, **options)
    return il.sublink.loadTree(*where, treeName=kind, **options)


@pytest.mark.parametrize(
    ("suite", "kind"),
    [
        ("tng", "SubLink"),
        ("tng", "SubLink_gal"),
        ("tng", "LHaloTree"),
        ("illustris", "SubLink"),
        ("illustris", "LHaloTree"),
    ],
)
def test_trees_and_branches_are_illustris_pythons_bit_for_bit(demo, suite, kind):
    compared = 0
    for sub in sample(*demo(suite)):
        for part, step in (("tree", 1), ("main_branch", -1)):
            theirs = their_tree(sub, kind, onlyMPB=part == "main_branch")
            if theirs is None:
                with pytest.raises(simlab.NotInTree):
                    getattr(sub, part)(kind=kind)
                continue
            del theirs["count"]
            ours = getattr(sub, part)(kind=kind)
            assert set(ours) == {*theirs, "SubfindID"}
            for name, values in theirs.items():
                if name == "SubhaloStellarPhotometrics":
                    values = np.where(values > 1e36, np.float32("nan"), values)
                np.testing.assert_array_equal(ours[name].values[::step], values, strict=True)
            compared += 1
    assert compared >= 8


@pytest.mark.parametrize("mass", ["stars", "dm", "gas"])
def test_merger_counts_are_illustris_pythons(demo, mass):
    sim, facts = demo()
    total = 0
    for id in (facts["elliptical"], *facts["discs"]):
        sub = sim.snapshot().subhalo(id)
        theirs = their_tree(sub, "SubLink")
        for least in (1e-10, 0.01, 0.1, 0.25):
            count = il.sublink.numMergers(theirs, least, mass)
            assert sub.mergers(least, mass, "separate_peaks").sizes["merger"] == count
            total += count
    assert total > 5


@pytest.mark.parametrize("suite", ["tng", "illustris", "eagle"])
def test_the_planted_cases_are_found_in_every_suite(demo, suite):
    sim, facts = demo(suite, "physical")
    snap, planted = sim.snapshot(), facts["planted"]
    for kind in set(sim.tree_kinds) - {"SubLink_gal"}:
        for merger in facts["major_mergers"]:
            found = snap.subhalo(merger["subhalo"]).mergers(kind=kind)
            events = zip(found.SnapNum.values, found.SecondarySubfindID.values, strict=True)
            assert (merger["merged_at"], merger["secondary_subhalo"]) in events
        skipping = snap.subhalo(planted["skipped_snapshot"]["subhalo"]).main_branch(
            [], kind, interpolate=True
        )
        assert (
            planted["skipped_snapshot"]["missing_at"]
            in skipping.snapshot.values[skipping.interpolated.values]
        )
        with pytest.raises(simlab.NotInTree):
            snap.subhalo(planted["subhalo_in_no_tree"]).tree(kind=kind)


@pytest.mark.parametrize(
    ("suite", "kind"), [("tng", "LHaloTree"), ("illustris", "SubLink"), ("eagle", "EAGLE")]
)
def test_fields_that_the_tree_lacks_come_from_each_snapshot(demo, suite, kind):
    sim, facts = demo(suite, "physical")
    fields = ["SubhaloVmaxRad", "SubhaloVmax", "Group_R_Crit200", "IsCentral"]
    branch = sim.snapshot().subhalo(facts["planted"]["skipped_snapshot"]["subhalo"]).main_branch(fields, kind)
    assert set(branch.IsCentral.values) == {True, False}
    for number, id in zip(branch.snapshot.values, branch.SubfindID.values, strict=True):
        expected = sim.snapshot(number).search().sel(subhalo=id)
        for name in (*fields, "ScaleFactor"):
            assert branch[name].sel(snapshot=number).item() == pytest.approx(expected[name].item())


def test_a_supplement_is_followed_along_a_branch(demo):
    sim, facts = demo(units="physical")
    name = "stellar_assembly/StellarMassInSitu"
    branch = sim.snapshot().subhalo(facts["elliptical"]).main_branch(name)
    known = branch.dropna("snapshot", subset=[name])
    assert set(facts["supplement_snapshots"]) <= set(known.snapshot.values)
    for number, id, value in zip(
        known.snapshot.values, known.SubfindID.values, known[name].values, strict=True
    ):
        supplement = sim.snapshot(number).supplement("stellar_assembly")
        assert value == pytest.approx(supplement.StellarMassInSitu.sel(subhalo=id).item())
    with pytest.raises(simlab.FieldError, match="StellarMassInSitu"):
        sim.snapshot().subhalo(0).main_branch("stellar_assembly/StellarMassInsitu")


def test_compressed_trees_give_the_same_values(demo, tmp_path):
    sim, facts = demo()
    for part in ("output/groups_099", "postprocessing/offsets"):
        shutil.copytree(sim.path / part, tmp_path / part, copy_function=os.symlink)
    fields = ["SubhaloID", "LastProgenitorID", "DescendantID", "SnapNum", "SubfindID", "SubhaloPos"]
    for path in (sim.path / "postprocessing/trees/SubLink").iterdir():
        copy = tmp_path / path.relative_to(sim.path)
        copy.parent.mkdir(parents=True, exist_ok=True)
        with h5py.File(path) as plain, h5py.File(copy, "w") as packed:
            for name in fields:
                packed.create_dataset(name, data=plain[name][()], compression="gzip")
    ours, theirs = (
        run.snapshot().subhalo(facts["discs"][0]).tree(fields) for run in (sim, simlab.open(tmp_path))
    )
    for name in (*fields, "DescendantNode"):
        np.testing.assert_array_equal(ours[name], theirs[name])


def test_a_dark_run_weighs_dark_matter(demo):
    sim, facts = demo(dark=True)
    mergers = sim.snapshot().subhalo(facts["elliptical"]).mergers(0.1)
    assert mergers.attrs["mass"] == "dm"
    assert mergers.sizes["merger"]


def test_one_catalog_and_the_trees_are_enough(demo, tmp_path):
    """No offsets, and redshifts as published."""
    sim, _ = demo(units="physical")
    for part in ("output/groups_099", "postprocessing/trees"):
        shutil.copytree(sim.path / part, tmp_path / part, copy_function=os.symlink)
    ids = np.arange(sim.snapshot().subhalos.sizes["subhalo"])
    for kind in sim.tree_kinds:
        whole = sim.snapshot().main_branches(ids, "SubhaloPos", kind)
        bare = simlab.open(tmp_path, "physical").snapshot().main_branches(ids, "SubhaloPos", kind)
        np.testing.assert_array_equal(bare.SubfindID, whole.SubfindID)
        np.testing.assert_allclose(bare.SubhaloPos, whole.SubhaloPos, rtol=1e-7)
