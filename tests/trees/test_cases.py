"""Small trees that other readers get wrong."""

import pickle
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr

import simlab
from tests.trees.forests import H, Node, catalog_path, chain, scale_factor


@pytest.mark.parametrize("offsets", [True, False])
def test_a_subhalo_in_no_tree_is_refused_alone_and_marked_in_a_batch(run_of, kind, offsets):
    snap = run_of(Node(99), treeless=[Node(99)], offsets=offsets).snapshot()
    for call in ("tree", "main_branch", "descendants", "progenitors", "descendant", "mergers"):
        with pytest.raises(simlab.NotInTree, match="Subhalo 1"):
            getattr(snap.subhalo(1), call)(kind=kind)
    both = snap.main_branches([1, 0], "SubhaloMass", kind)
    assert both.present.values.tolist() == [[False], [True]]
    assert both.SubfindID.values.tolist() == [[-1], [0]]
    np.testing.assert_array_equal(both.SubhaloMass, [[np.nan], [11]])


def test_descendants_of_a_side_branch_are_not_a_range_of_rows(run_of, kind):
    side = Node(98, 7)
    sim = run_of(Node(99, 9, [chain([1, 2], 98), side]))
    future = sim.snapshot(98).subhalo(side.id).descendants(None, kind)
    assert future.snapshot.values.tolist() == [98, 99]
    assert future.SubhaloMass.values.tolist() == [77, 99]


def test_a_skipped_snapshot_is_missing_unless_interpolation_is_asked_for(run_of, kind):
    sim = run_of(Node(99, 9, [Node(98, 4, [Node(96, 2, x=97)], x=1)]), snapshots=[97])
    sub = sim.snapshot().subhalo(0)
    branch = sub.main_branch(kind=kind)
    assert branch.snapshot.values.tolist() == [96, 98, 99]
    with pytest.raises(KeyError):
        branch.sel(snapshot=97)
    assert sim.snapshot(98).subhalo(0).progenitors(kind) == [sim.snapshot(96).subhalo(0)]
    assert sim.snapshot(96).subhalo(0).descendant(kind) == sim.snapshot(98).subhalo(0)

    filled = sub.main_branch(kind=kind, interpolate=True)
    assert filled.interpolated.values.tolist() == [False, True, False, False]
    assert filled.SubfindID.values.tolist() == [0, -1, 0, 0]
    ages = sim.cosmology.age(1 / scale_factor(np.arange(96, 99)) - 1).value
    share = (ages[1] - ages[0]) / (ages[2] - ages[0])
    assert filled.SubhaloMass.values == pytest.approx([22, 22 + 22 * share, 44, 99])
    assert filled.SubhaloPos.sel(snapshot=97, axis="x") == pytest.approx(97 + 4 * share)


def test_mergers_on_side_branches_count_on_request(run_of, kind):
    root = Node(99, 1, [Node(98), Node(98, 1, [Node(97), Node(97, 1, [Node(96), Node(96)])])])
    sub = run_of(root).snapshot().subhalo(0)
    assert sub.mergers(kind=kind).sizes["merger"] == 1
    everywhere = sub.mergers(scope="tree", kind=kind)
    assert everywhere.SnapNum.values.tolist() == [97, 98, 99]
    assert everywhere.OnMainBranch.values.tolist() == [False, False, True]


@pytest.mark.parametrize(("ratio", "expected"), [("secondary_peak", 0.5), ("separate_peaks", 0.1)])
def test_the_mass_ratio_is_named_and_recorded(run_of, kind, ratio, expected):
    sub = run_of(Node(99, 21, [chain([20, 4], 98), chain([1, 2], 98)])).snapshot().subhalo(0)
    mergers = sub.mergers(0.05, ratio=ratio, kind=kind)
    assert mergers.MassRatio.values.tolist() == [expected]
    assert (mergers.attrs["ratio"], mergers.attrs["mass"]) == (ratio, "stars")
    assert sub.mergers(0.25, ratio=ratio, kind=kind).sizes["merger"] == (expected > 0.25)


def test_a_merger_is_a_row_with_a_periodic_separation(run_of, kind):
    sim = run_of(Node(49, 5, [Node(48, 4, x=1), Node(48, 1, x=99)]))
    row = sim.snapshot().subhalo(0).mergers(kind=kind).isel(merger=0)
    expected = {"SnapNum": 49, "SubfindID": 0, "PrimarySubfindID": 0, "SecondarySubfindID": 1}
    expected |= {"PrimaryMass": 4, "SecondaryMass": 1, "MassRatio": 0.25, "Separation": 2, "ScaleFactor": 0.5}
    assert {name: row[name].item() for name in expected} == expected
    # The two were last seen a snapshot before the remnant.
    physical = sim.with_units("physical").snapshot().subhalo(0).mergers(kind=kind)
    assert physical.Separation.item() == pytest.approx(2 * 0.49 / H)
    assert row.Separation.simlab.to_physical().item() == pytest.approx(2 * 0.49 / H)
    assert physical.PrimaryMass.item() == pytest.approx(4e10 / H)


def test_tree_ids_stay_exact_and_are_not_taken_for_catalog_ids(run_of):
    tree_id = 50000000000673577
    sim = run_of(Node(99), chain([1, 1]), first_id=tree_id - 10**16)
    with pytest.raises(simlab.NotFound, match=r"SubhaloID.*SubfindID.*subhalo_from_tree"):
        sim.snapshot().subhalo(tree_id)
    assert sim.subhalo_from_tree(tree_id) == sim.snapshot().subhalo(1)
    assert sim.subhalo_from_tree(tree_id + 1) == sim.snapshot(98).subhalo(0)
    for wrong in (tree_id + 2, int(float(tree_id)), -1, 10**30):
        with pytest.raises(simlab.NotFound, match="lose digits"):
            sim.subhalo_from_tree(wrong)
    ids = sim.snapshot().main_branches([0, 1], "SubhaloID").simlab.to_physical().SubhaloID
    assert ids.values.tolist() == [[-1, tree_id - 10**16], [tree_id + 1, tree_id]]


def test_a_field_that_a_mini_snapshot_lacks_is_a_gap_along_a_branch(run_of, kind):
    sim = run_of(Node(99, 1, [Node(98, 1, [Node(91)])]))
    for number in (91, 99):
        with h5py.File(catalog_path(sim.path, number), "a") as file:
            file["Subhalo/SubhaloBfldDisk"] = np.float32([number])
    np.testing.assert_array_equal(
        sim.snapshot().subhalo(0).main_branch("SubhaloBfldDisk", kind).SubhaloBfldDisk, [91, np.nan, 99]
    )
    from_mini = sim.snapshot(98).subhalo(0)
    np.testing.assert_array_equal(
        from_mini.main_branch("SubhaloBfldDisk", kind).SubhaloBfldDisk, [91, np.nan]
    )
    with pytest.raises(simlab.FieldError, match="field of particles"):
        from_mini.main_branch("NeutralHydrogenAbundance", kind)
    with pytest.raises(simlab.FieldError, match="Did you mean SubhaloMass"):
        from_mini.main_branch("subhalomas", kind)


def test_empty_and_lone_selections(run_of, kind):
    snap = run_of(Node(99), units="physical").snapshot()
    sub = snap.subhalo(0)
    assert sub.tree(None, kind).load().DescendantNode.values.tolist() == [-1]
    for branch in (sub.main_branch, sub.descendants):
        assert branch("SubhaloPos", kind, interpolate=True).SubhaloPos.values.shape == (1, 3)
    assert (sub.progenitors(kind), sub.descendant(kind)) == ([], None)
    mergers = sub.mergers(0, scope="tree", kind=kind)
    assert (mergers.sizes["merger"], mergers.Separation.units, mergers.PrimaryMass.units) == (
        0,
        "kpc",
        "Msun",
    )
    none = snap.main_branches([], ["SubhaloPos", "SubhaloSFR"], kind).load()
    assert none.SubhaloPos.shape == (0, 1, 3)
    assert sub.tree("SubhaloSFR", kind).isel(node=[]).load().sizes["node"] == 0


def test_every_row_has_its_own_scale_factor(run_of, kind):
    sim = run_of(Node(99, 1, [Node(49, 1, [Node(24)])]), units="physical")
    expected = 50 * np.array([0.25, 0.5, 1]) / H
    sub = sim.snapshot().subhalo(0)
    assert sub.main_branch(None, kind).SubhaloPos.sel(axis="x").values == pytest.approx(expected)
    assert sub.tree(None, kind).SubhaloPos.sel(axis="x").values == pytest.approx(expected[::-1])
    many = sim.with_units("code").snapshot().main_branches([0, 0], None, kind).simlab.to_physical()
    assert many.SubhaloPos.sel(axis="x").values[1] == pytest.approx(expected)


def test_a_snapshot_that_is_not_here_leaves_gaps_and_no_guesses(run_of, kind):
    folder = run_of(chain([6, 4, 2])).path
    shutil.rmtree(catalog_path(folder, 98).parent)
    sub = simlab.open(folder).snapshot().subhalo(0)
    branch = sub.main_branch(["SubhaloMass", "SubhaloSFR"], kind)
    assert branch.SubhaloMass.values.tolist() == [22, 44, 66]
    np.testing.assert_array_equal(branch.SubhaloSFR, [1, np.nan, 3])
    # It has TNG's cosmology but other output times, so TNG's published redshifts are not its own.
    np.testing.assert_array_equal(branch.ScaleFactor, [0.98, np.nan, 1])
    with pytest.raises(simlab.NotFound, match="snapshot 98"):
        sub.progenitors(kind)


def test_results_pickle_unread(run_of, kind):
    snap = run_of(Node(99, 1, [chain([1, 2], 98), Node(98)]), units="physical").snapshot()
    fields = ["SubhaloPos", "SubhaloSFR"]
    for lazy in (snap.subhalo(0).tree(fields, kind), snap.main_branches([0], fields, kind)):
        assert not lazy.SubhaloPos.variable._in_memory
        xr.testing.assert_identical(pickle.loads(pickle.dumps(lazy)).load(), lazy.load())


@pytest.mark.parametrize(
    "options",
    [
        {"min_ratio": 4},
        {"min_ratio": "1:4"},
        {"min_ratio": np.nan},
        {"mass": "stellar"},
        {"scope": "all"},
        {"kind": 3},
    ],
)
def test_bad_merger_options_are_named(run_of, options):
    with pytest.raises(simlab.ArgumentError, match=next(iter(options))):
        run_of(Node(99)).snapshot().subhalo(0).mergers(**options)
