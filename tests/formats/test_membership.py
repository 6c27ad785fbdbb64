"""Members are the right particles, or are refused: by offsets, and by a list of IDs."""

import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simlab
from simlab.formats.halos.by_label import Lookup
from simlab.formats.halos.order import is_among
from tests.formats.checking import problems
from tests.handmade import catalog_chunk, numbered, on_x_axis, write_catalog, write_snapshot


def linked(source, target, skip=lambda path: False):
    for path in source.rglob("*.hdf5"):
        if not skip(path):
            (target / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            (target / path.relative_to(source)).symlink_to(path)
    return target


def test_a_catalog_made_in_post_processing_uses_the_sorted_snapshot(real_runs):
    sim = simlab.open(real_runs / "Arepo-Postprocessed", units="physical")
    sub = sim.snapshot(12).subhalo(0)
    radii = np.linalg.norm(sub.centered().dm.Coordinates.values, axis=1)
    assert (len(radii), np.median(radii)) == (584, pytest.approx(257.8, abs=0.05))
    assert float(sub.gas.Masses.sum()) == pytest.approx(2.267e12, rel=3e-4)
    assert sim.snapshots.HasParticles.values.tolist() == [True, True, False]
    assert problems(sim.path) == []


@pytest.mark.parametrize("without", [None, "Subhalo/SubhaloIDMostbound"])
@pytest.mark.parametrize(
    "use",
    [
        lambda snap: snap.subhalo(0).dm,
        lambda snap: snap.subhalo(20).gas,
        lambda snap: snap.halo(3).dm,
        lambda snap: snap.cutouts([4, 2], "gas"),
        lambda snap: snap.per_halo("dm", "Masses"),
        lambda snap: snap.dm.SubfindID.values,
    ],
)
def test_an_unsorted_snapshot_is_refused(real_runs, tmp_path, use, without):
    source = real_runs / "Arepo-Postprocessed/output"
    linked(source / "snapdir_012", tmp_path / "snapdir_012", lambda path: "groupordered" in path.name)
    (tmp_path / "groups_012").mkdir()
    for path in (source / "groups_012").iterdir():
        with h5py.File(shutil.copyfile(path, tmp_path / "groups_012" / path.name), "a") as file:
            if without and without in file:
                del file[without]
    snap = simlab.open(tmp_path).snapshot(12)
    with pytest.raises(simlab.DataError, match=r"not in the order of its catalog.*groupordered"):
        use(snap)
    assert snap.halo(0).sphere(300).dm.sizes["particle"] > 300
    assert "not in the order" in problems(tmp_path)[0]


def test_a_most_bound_id_that_overflowed_its_signed_type():
    assert is_among(np.array([-5], np.int32), np.array([7, 2**32 - 5], np.uint32))
    assert not is_among(np.array([2**60 + 1], np.int64), np.array([2**60], np.uint64))


def test_a_catalog_that_counts_particles_of_a_type_that_the_snapshot_lacks(tmp_path):
    write_snapshot(tmp_path, [{1: {"ParticleIDs": np.arange(3)}}])
    write_catalog(tmp_path, [catalog_chunk([(2, [2])])])
    snap = simlab.open(tmp_path).snapshot()
    for one in (snap.subhalo(0), snap.halo(0)):
        with pytest.raises(simlab.DataError, match=r"needs 2 particles of type 0.*snapshot has 0"):
            _ = one.gas
    assert "2 particles of type 0" in problems(tmp_path)[0]


def with_list(run, chunks, lists):
    for path, ids in zip(write_catalog(run, chunks), lists, strict=True):
        with h5py.File(path, "a") as file:
            file["IDs/ID"] = np.array(ids, np.uint32)
    return simlab.open(run).snapshot()


def test_members_by_a_list_of_ids(tmp_path):
    write_snapshot(tmp_path, [numbered(10, 16)])
    snap = with_list(tmp_path, [catalog_chunk([(3, [2])])], [[14, 12, 15]])
    assert snap.subhalo(0).gas.ParticleIDs.values.tolist() == [12, 14]
    assert snap.halo(0).gas.ParticleIDs.values.tolist() == [12, 14, 15]
    assert snap.gas.SubfindID.values.tolist() == [-1, -1, 0, -1, 0, -1]
    assert problems(tmp_path) == []


@pytest.mark.parametrize(
    ("ids", "words"), [([14, 99, 15], "are in the snapshot"), ([14, 12], "lists only 2")]
)
def test_a_list_from_another_run_is_refused(tmp_path, ids, words):
    write_snapshot(tmp_path, [numbered(10, 16)])
    snap = with_list(tmp_path, [catalog_chunk([(3, [2])])], [ids])
    with pytest.raises(simlab.DataError, match=words):
        _ = snap.subhalo(0).gas
    with pytest.raises(simlab.DataError, match=words):
        snap.per_subhalo("gas", "Masses")
    assert words in problems(tmp_path)[0]


def run_with_shared_ids(run):
    """As in CAMELS' SIMBA. ID 7 is in both halos and also outside them, and a star has gas particle 8's ID."""
    gas = {"ParticleIDs": [7, 7, 8, 7, 9], "Coordinates": on_x_axis([50, 31, 2, 99.5, 30])}
    write_snapshot(run, [{0: gas, 4: {"ParticleIDs": [8], "Coordinates": on_x_axis([30])}}])
    halos, subhalos = catalog_chunk([(2, [1]), (2, [2])])
    halos["GroupLenType"][1, 4] = subhalos["SubhaloLenType"][1, 4] = 1
    halos["GroupPos"] = subhalos["SubhaloPos"] = on_x_axis([1, 30])
    return with_list(run, [(halos, subhalos)], [[7, 8, 9, 7, 8]])


def test_particles_that_share_an_id_go_to_the_nearest_object(tmp_path):
    snap = run_with_shared_ids(tmp_path)
    with pytest.warns(UserWarning, match="share an ID"):
        assert snap.subhalo(0).gas.Coordinates.values[:, 0].tolist() == [99.5]
    with pytest.warns(UserWarning, match="share an ID"):
        assert snap.gas.HaloID.values.tolist() == [-1, 1, 0, 0, 1]
    with pytest.warns(UserWarning, match="share an ID"):
        assert snap.subhalo(1).gas.Coordinates.values[:, 0].tolist() == [31, 30]
    assert snap.subhalo(1).particles(4).ParticleIDs.values.tolist() == [8]


@given(st.lists(st.integers(0, 2**63 - 1), unique=True), st.lists(st.integers(-1, 2**63 - 1)))
def test_a_lookup_is_a_dict(keys, others):
    asked = [*keys[::2], *others, *(key ^ 2**40 for key in keys)]
    found = Lookup(np.array(keys, np.uint64), np.arange(len(keys)))(np.array(asked, np.int64))
    assert found.tolist() == [keys.index(key) if key in keys else -1 for key in asked]
