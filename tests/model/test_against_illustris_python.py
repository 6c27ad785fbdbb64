"""The reference reader takes the demo runs unchanged, and both readers give the same bits."""

import json
import shutil

import illustris_python as il
import numpy as np
import pytest

import simlab


@pytest.fixture(scope="module", params=["tng", "illustris", "tng-dark", "tng-no-offsets"])
def pair(request, demo_run, tmp_path_factory):
    suite, _, variant = request.param.partition("-")
    run = ours = demo_run(suite, dark=True) if variant == "dark" else demo_run(suite)
    if variant == "no-offsets":
        ours = tmp_path_factory.mktemp("bare") / "run"
        shutil.copytree(run / "output", ours / "output")
    base = run / "output" if (run / "output").exists() else run
    return simlab.open(ours).snapshot(), str(base), json.loads((run / "demo.json").read_text())


def assert_same_particles(ours, theirs):
    assert ours.sizes["particle"] == theirs.pop("count")
    for name, values in theirs.items():
        assert ours[name].dtype == values.dtype, name
        assert ours[name].values.tobytes() == values.tobytes(), name


def test_planted_cases_and_a_random_sample(pair):
    snap, base, manifest = pair
    planted, random = manifest["planted"], np.random.default_rng(1)
    halos = {
        planted["corner_halo"],
        *planted["halos_without_subhalos"][:1],
        *planted["halos_across_chunks"][:2],
    }
    subhalos = {planted["subhalo_in_no_tree"], planted["skipped_snapshot"]["subhalo"], manifest["discs"][0]}
    halos.update(random.integers(snap.halos.sizes["halo"], size=4).tolist())
    subhalos.update(random.integers(snap.subhalos.sizes["subhalo"], size=4).tolist())
    for part_type in (1,) if manifest["dark"] else (0, 1, 4, 5):
        for ids, ours, load in (
            (halos, snap.halo, il.snapshot.loadHalo),
            (subhalos, snap.subhalo, il.snapshot.loadSubhalo),
        ):
            for number in ids:
                theirs = load(base, snap.number, number, part_type)
                assert_same_particles(ours(number).particles(part_type), theirs)
        assert_same_particles(snap.particles(part_type), il.snapshot.loadSubset(base, snap.number, part_type))


def test_catalogs_differ_only_in_their_markers(pair):
    snap, base, _ = pair
    for ours, load in ((snap.halos, il.groupcat.loadHalos), (snap.subhalos, il.groupcat.loadSubhalos)):
        theirs = load(base, snap.number)
        assert theirs.pop("count") == len(ours[next(iter(theirs))])
        for name, values in theirs.items():
            if name == "SubhaloStellarPhotometrics":
                assert (values > 1e36).any()
                values = np.where(values > 1e36, np.nan, values)
            elif name == "GroupFirstSub":
                values = values.astype(np.int32)
            assert np.array_equal(ours[name], values, equal_nan=True), name


def test_a_halos_tracers_are_those_with_a_parent_in_it(demo_run):
    run = demo_run()
    halo, base = simlab.open(run).snapshot().halo(1), str(run / "output")
    tracers = il.snapshot.loadSubset(base, halo.snapshot.number, 3, ["ParentID", "TracerID"])
    parents = [il.snapshot.loadHalo(base, halo.snapshot.number, 1, kind, "ParticleIDs") for kind in (0, 4, 5)]
    expected = tracers["TracerID"][np.isin(tracers["ParentID"], np.concatenate(parents))]
    assert len(expected)
    assert np.array_equal(halo.tracers.TracerID, expected)
