import shutil

import h5py
import pytest

import simlab
from tests.trees.forests import Node, catalog_path, chain


def tree_file(sim, kind, number):
    return next((sim.path / "postprocessing" / "trees" / kind).glob(f"*.{number}.hdf5"))


def test_absent_trees_say_what_there_is_and_are_found_once_added(run_of, tmp_path):
    sim = run_of(Node(99))
    sub, trees = sim.snapshot().subhalo(0), sim.path / "postprocessing" / "trees"
    trees.rename(tmp_path / "aside")
    assert sim.tree_kinds == []
    with pytest.raises(simlab.NotFound, match=r"no merger trees.*postprocessing/trees/SubLink"):
        sub.tree()
    (tmp_path / "aside").rename(trees)
    with pytest.raises(simlab.NotFound, match="It has: SubLink, LHaloTree"):
        sub.tree(kind="SubLink_gal")
    assert sub.tree(kind="lhalotree").attrs["tree"] == "LHaloTree"


def test_offsets_of_other_trees_are_refused(run_of, kind):
    sim = run_of(Node(99), Node(99))
    with h5py.File(sim.path / "postprocessing/offsets/offsets_099.hdf5", "a") as file:
        file["Subhalo/SubLink/RowNum"][:] = file["Subhalo/LHaloTree/File"][:] = [1, 0]
    with pytest.raises(simlab.DataError, match="do not fit"):
        sim.snapshot().subhalo(0).tree(kind=kind)


@pytest.mark.parametrize("offsets", [True, False])
def test_a_missing_tree_file_is_named_and_the_others_open_as_partial(run_of, kind, offsets):
    sim = run_of(Node(99, 1), chain([2, 2]), Node(99, 3), offsets=offsets)
    tree_file(sim, kind, 1).unlink()
    with pytest.raises(simlab.DataError, match=r"missing its tree files? 1"):
        sim.snapshot().subhalo(1).tree(kind=kind)
    tree = simlab.open(sim.path, partial=True).snapshot().subhalo(2).tree(kind=kind)
    assert (tree.SubhaloMass.values.tolist(), tree.attrs["partial"]) == ([33], True)


def test_a_missing_last_file_is_told_from_the_offsets(run_of, kind):
    sim = run_of(Node(99), Node(99))
    tree_file(sim, kind, 1).unlink()
    with pytest.raises(simlab.DataError, match=r"Download those that come after|missing its tree file 1"):
        sim.snapshot().subhalo(1).tree(kind=kind)


def test_a_truncated_file_is_named(run_of, kind):
    sim = run_of(Node(99))
    path = tree_file(sim, kind, 0)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(simlab.DataError, match=f"{path.name} is truncated"):
        sim.snapshot().subhalo(0).tree(kind=kind)


@pytest.mark.parametrize("call", ["tree", "main_branch", "descendants"])
@pytest.mark.parametrize("target", [0, 7])
def test_links_that_loop_or_lead_nowhere_are_refused(run_of, call, target):
    sim = run_of(chain([1, 1, 1]))
    with h5py.File(tree_file(sim, "LHaloTree", 0), "a") as file:
        file["Tree0/FirstProgenitor"][:] = file["Tree0/Descendant"][:] = target
    with pytest.raises(simlab.DataError, match="damaged"):
        getattr(sim.snapshot().subhalo(0), call)(kind="LHaloTree")


def test_a_catalog_of_another_run_is_not_read_along_a_branch(run_of):
    sim = run_of(Node(99, 1, [Node(98), Node(98, 1, [Node(97)])]))
    shutil.copy(catalog_path(sim.path, 97), catalog_path(sim.path, 98))
    with pytest.raises(simlab.DataError, match="another run"):
        sim.snapshot().subhalo(0).tree("SubhaloSFR").load()
