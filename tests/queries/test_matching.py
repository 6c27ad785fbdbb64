import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

import simlab
from simlab.model.unwrap import unwrap
from simlab.queries.history import shared_particles


@pytest.fixture(scope="module")
def twins(demo_run):
    return simlab.open(demo_run("tng")), simlab.open(demo_run("tng", dark=True))


def with_matches(sim, folder, datasets):
    (folder / "output").symlink_to(sim.path / "output")
    (folder / "postprocessing").mkdir()
    with h5py.File(folder / "postprocessing/subhalo_matching_to_dark.hdf5", "w") as file:
        file.update(datasets)
    return simlab.open(folder)


def test_a_match_shares_its_dark_matter_and_leads_back(twins):
    sim, dark = twins
    snap = sim.snapshot(50)
    table = snap.supplement("subhalo_matching_to_dark").SubhaloIndexDark_LHaloTree.values
    renumbered = np.flatnonzero((table >= 0) & (table != np.arange(len(table))))
    assert len(renumbered)
    for subhalo in map(snap.subhalo, [0, *renumbered[:2]]):
        twin = subhalo.match(dark)
        assert np.isin(subhalo.dm.ParticleIDs, twin.dm.ParticleIDs).mean() > 0.5
        assert twin.match(sim) == subhalo


def test_methods_and_subhalos_without_one_match(twins, tmp_path):
    sim, dark = twins
    one_way = np.full(sim.snapshot().subhalos.sizes["subhalo"], -1)
    one_way[[3, 4]] = 8
    both_ways = np.where(np.arange(len(one_way)) == 3, 8, -1)
    prefix = "Snapshot_99/SubhaloIndexDark"
    sim = with_matches(sim, tmp_path, {f"{prefix}_SubLink": one_way, f"{prefix}_LHaloTree": both_ways})
    subhalo = sim.snapshot().subhalo(4)
    twin = subhalo.match(dark, "SubLink")
    assert (twin.id, twin.match(sim).id) == (8, 3)
    with pytest.raises(simlab.NotFound, match="no counterpart"):
        subhalo.match(dark)
    with pytest.raises(simlab.NotFound, match="3, 4"):
        twin.match(sim, "SubLink")
    with pytest.raises(simlab.ArgumentError, match="'LHaloTree' or 'SubLink'"):
        subhalo.match(dark, "nearest")


def test_illustris_has_a_dataset_for_each_snapshot(twins, tmp_path):
    sim, dark = twins
    count = sim.snapshot().subhalos.sizes["subhalo"]
    sim = with_matches(
        sim, tmp_path, {"Snap_099_SubhaloIndexDark": np.full(count, 6), "Snap_050_SubhaloIndexDark": [1]}
    )
    assert sim.snapshot().subhalo(2).match(dark).id == 6


def test_a_run_that_is_no_twin_is_refused(twins, tmp_path):
    sim, dark = twins
    subhalo = sim.snapshot().subhalo(0)
    with pytest.raises(simlab.ArgumentError, match="one must have baryons"):
        subhalo.match(sim)
    with pytest.raises(simlab.ArgumentError, match=r"simlab\.open"):
        subhalo.match("Demo-TNG-Dark")
    shutil.copytree(dark.path / "output/groups_099", tmp_path / "groups_099")
    with h5py.File(tmp_path / "groups_099/fof_subhalo_tab_099.0.hdf5", "r+") as file:
        file["Subhalo/SubhaloLenType"][0, 1] //= 8
    with pytest.raises(simlab.ArgumentError, match="resolutions differ"):
        subhalo.match(simlab.open(tmp_path))


def test_a_whole_catalog_lines_up_with_its_twins(twins):
    sim, dark = twins
    snap = sim.snapshot(99)
    ids = snap.supplement("subhalo_matching_to_dark").SubhaloIndexDark_LHaloTree.values
    twin = snap.match(dark, ["SubhaloMass", "SubhaloLen", "Group_M_Crit200"])
    ratio, found = (snap.subhalos.SubhaloMass / twin.SubhaloMass).values, ids >= 0
    assert not found.all()
    np.testing.assert_array_equal(twin.TwinID, ids)
    np.testing.assert_array_equal(twin.matched, found)
    np.testing.assert_allclose([ratio[found].min(), ratio[found].max()], [0.843, 0.968], atol=1e-3)
    assert np.isnan(ratio[~found]).all() and np.isnan(twin.SubhaloLen.values[~found]).all()
    assert twin.Group_M_Crit200[4] == snap.subhalo(4).match(dark).halo.properties.Group_M_Crit200
    back = dark.snapshot(99).match(sim, "SubhaloSFR")
    np.testing.assert_array_equal(back.SubhaloSFR.values[ids[found]], snap.subhalos.SubhaloSFR.values[found])
    assert back.matched.sum() == found.sum()


def test_twins_come_in_our_units(twins):
    sim, dark = twins
    snap = sim.with_units("physical").snapshot(50)
    twin = snap.subhalo(0).match(dark.with_units("physical"))
    assert snap.match(dark).SubhaloHalfmassRad[0].item() == twin.properties.SubhaloHalfmassRad.item()


def test_a_catalog_that_is_ambiguous_or_foreign(twins, tmp_path):
    sim, dark = twins
    ids = np.full(sim.snapshot().subhalos.sizes["subhalo"], -1)
    ids[[3, 4, 5]] = 8, 8, 2
    prefix = "Snapshot_99/SubhaloIndexDark"
    sim = with_matches(sim, tmp_path, {f"{prefix}_SubLink": ids, f"{prefix}_LHaloTree": ids + 10**6})
    assert dark.snapshot().match(sim, [], method="SubLink").TwinID.values[[2, 8]].tolist() == [5, -1]
    with pytest.raises(simlab.DataError, match="another run"):
        sim.snapshot().match(dark)
    with pytest.raises(simlab.FieldError, match="SubhaloMass"):
        sim.snapshot().match(dark, "SubhaloMas", method="SubLink")


def test_particles_find_the_twins_that_the_universe_was_made_with(twins, monkeypatch):
    sim, dark = twins
    # So that it takes many passes.
    monkeypatch.setattr(shared_particles, "_BYTES_PER_PARTICLE", 2**14)
    monkeypatch.setattr(shared_particles, "free_memory", lambda: 0)
    snap = sim.snapshot(50)
    listed, found = snap.match(dark, []).TwinID.values, snap.match(dark, [], method="particles").TwinID.values
    np.testing.assert_array_equal(found[listed >= 0], listed[listed >= 0])
    assert dark.snapshot(50).subhalo(found[7]).match(sim, "particles").id == 7


def test_only_a_run_of_ones_own_is_matched_by_particles_unasked(twins, tmp_path):
    sim, dark = twins
    for name in ("groups_099", "snapdir_099"):
        shutil.copytree(sim.path / "output" / name, tmp_path / "output" / name)
    with pytest.raises(simlab.NotFound, match='method="particles"'):
        simlab.open(tmp_path).snapshot().match(dark)
    own = simlab.open(tmp_path).snapshot()
    output = unwrap(own).source
    output.header = replace(output.header, release="")
    assert own.subhalo(4).match(dark) == sim.snapshot().subhalo(4).match(dark)

    for path in tmp_path.glob("output/snapdir_099/*"):
        with h5py.File(path, "r+") as file:
            if "PartType1/ParticleIDs" in file:
                file["PartType1/ParticleIDs"][:] *= 2
    with pytest.raises(simlab.DataError, match="number their dark matter differently"):
        simlab.open(tmp_path).snapshot().match(dark, [], method="particles")


@pytest.mark.parametrize("name", ["Gadget4-L20N32-DM", "Swift-L25N32", "Arepo-L15N24-SF"])
def test_shared_particles_agree_with_the_real_codes_trees(real_runs, name):
    sim = simlab.open(real_runs / name)
    now = sim.snapshot()
    before = sim.snapshot(now.number - 1)
    found = shared_particles.best_partners(unwrap(now).source, unwrap(before).source)
    linked = now.main_branches(range(len(found)), []).SubfindID.sel(snapshot=before.number).values
    both = (found >= 0) & (linked >= 0)
    assert both.sum() > 0.9 * (linked >= 0).sum() and (found == linked)[both].mean() > 0.97
    with pytest.raises(simlab.DataError, match="other initial conditions"):
        other = simlab.open(real_runs / ("Swift-L25N32" if name[0] != "S" else "Arepo-L15N24-SF")).snapshot()
        shared_particles.best_partners(unwrap(now).source, unwrap(other).source)


def test_a_match_by_particles_that_would_never_end_is_refused(demo_run, monkeypatch):
    monkeypatch.setattr(shared_particles, "_BYTES_PER_PARTICLE", 2**40)
    snap, dark = simlab.open(demo_run()).snapshot(66), simlab.open(demo_run(dark=True))
    with pytest.raises(simlab.TooLarge, match="even in 100 passes"):
        snap.match(dark, "SubhaloMass", method="particles")
