"""The TNG and Illustris runs, as illustris_python reads them."""

import json
from types import SimpleNamespace

import h5py
import illustris_python as il
import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import FlatLambdaCDM


@pytest.fixture(params=["tng", "illustris"])
def run(request, demo_run):
    folder = demo_run(request.param)
    info = json.loads((folder / "demo.json").read_text())
    base = str(folder / "output" if request.param == "tng" else folder)
    return SimpleNamespace(folder=folder, base=base, last=info["last_snapshot"], **info)


def header(run, number):
    with h5py.File(il.snapshot.snapPath(run.base, number)) as file:
        return dict(file["Header"].attrs)


def periodic_offset(position, centre, box):
    return (position.astype(float) - centre + box / 2) % box - box / 2


def test_subhalo_values_are_those_of_their_particles(run):
    number = run.full_snapshots[3] if run.suite == "illustris" else 50
    subhalos, head = il.groupcat.loadSubhalos(run.base, number), header(run, number)
    for sub in [0, 1, 2, *np.random.default_rng(0).integers(subhalos["count"], size=5)]:
        parts = {t: il.snapshot.loadSubhalo(run.base, number, sub, t) for t in (0, 1, 4, 5)}
        assert [p["count"] for p in parts.values()] == list(subhalos["SubhaloLenType"][sub, [0, 1, 4, 5]])
        parts[1]["Masses"] = np.full(parts[1]["count"], head["MassTable"][1])
        mass, velocity, position = (
            np.concatenate([p[name] for p in parts.values() if p["count"]]).astype(float)
            for name in ("Masses", "Velocities", "Coordinates")
        )
        assert mass.sum() == pytest.approx(subhalos["SubhaloMass"][sub], rel=1e-6)
        peculiar = np.average(velocity, 0, mass) * np.sqrt(head["Time"])
        assert peculiar == pytest.approx(subhalos["SubhaloVel"][sub], abs=1e-3)
        radius = np.linalg.norm(
            periodic_offset(position, subhalos["SubhaloPos"][sub], head["BoxSize"]), axis=1
        )
        half = subhalos["SubhaloHalfmassRad"][sub]
        assert (
            mass[radius < half - 0.01].sum() <= mass.sum() / 2 <= mass[radius < half + 0.01].sum() * 1.000001
        )
        if parts[4]["count"]:
            stars = parts[4]["Masses"][parts[4]["GFM_StellarFormationTime"] > 0]
            assert stars.sum() == pytest.approx(subhalos["SubhaloMassType"][sub, 4], rel=1e-5)
        if parts[0]["count"]:
            assert parts[0]["StarFormationRate"].sum() == pytest.approx(subhalos["SubhaloSFR"][sub], rel=1e-5)


def test_m200_is_the_mass_in_r200_at_200_times_the_critical_density(run):
    number = run.snapshots[3]
    halos, head = il.groupcat.loadHalos(run.base, number), header(run, number)
    h, a = head["HubbleParam"], head["Time"]
    position = np.concatenate(
        [il.snapshot.loadSubset(run.base, number, t, "Coordinates") for t in (0, 4, 5, 1)]
    )
    mass = [il.snapshot.loadSubset(run.base, number, t, "Masses") for t in (0, 4, 5)]
    mass = np.concatenate([*mass, np.full(head["NumPart_Total"][1], head["MassTable"][1])])
    cosmology = FlatLambdaCDM(100 * h, head["Omega0"])
    for halo in range(5):
        r200, m200 = halos["Group_R_Crit200"][halo], halos["Group_M_Crit200"][halo]
        radius = np.linalg.norm(periodic_offset(position, halos["GroupPos"][halo], head["BoxSize"]), axis=1)
        assert mass[radius < r200].sum() == pytest.approx(m200, rel=1e-3)
        expected = (
            100 * cosmology.H(head["Redshift"]) ** 2 * (float(r200) * a / h * units.kpc) ** 3 / constants.G
        )
        assert m200 / h == pytest.approx(expected.to_value("1e10 Msun"), rel=1e-3)
    volume = (head["BoxSize"] / h * units.kpc) ** 3
    assert mass.sum() / h == pytest.approx(
        (cosmology.Om0 * cosmology.critical_density0 * volume).to_value("1e10 Msun"), rel=1e-3
    )


def test_planted_halos(run):
    planted, halos = run.planted, il.groupcat.loadHalos(run.base, run.last)
    box = header(run, run.last)["BoxSize"]
    corner = il.snapshot.loadHalo(run.base, run.last, planted["corner_halo"], "dm", ["Coordinates"])
    assert len(np.unique(corner > box / 2, axis=0)) == 8
    assert corner.min() >= 0 and corner.max() < box
    for halo in planted["halos_without_subhalos"]:
        assert halos["GroupFirstSub"][halo] == (-1 if run.suite == "tng" else 2**32 - 1)
    assert planted["halos_without_subhalos"][-1] == halos["count"] - 1
    assert np.all(np.diff(halos["GroupLen"].astype(int)) <= 0)
    assert il.groupcat.loadHalos(run.base, planted["empty_catalog_snapshots"][0])["count"] == 0
    with h5py.File(il.snapshot.snapPath(run.base, run.last, planted["empty_snapshot_chunks"][0])) as file:
        assert not any(name.startswith("PartType") for name in file)
    assert 0 < header(run, run.last)["NumPart_ThisFile"][1] < len(corner)


def test_planted_trees(run):
    planted = run.planted
    assert il.sublink.loadTree(run.base, run.last, planted["subhalo_in_no_tree"], ["SnapNum"]) is None
    skipping = planted["skipped_snapshot"]
    seen = il.sublink.loadTree(run.base, run.last, skipping["subhalo"], ["SnapNum"], onlyMPB=True)
    assert set(run.snapshots[-5:]) - set(seen) == {skipping["missing_at"]}
    ids = il.sublink.loadTree(run.base, run.last, planted["subhalo_with_large_tree_id"], ["SubhaloID"])
    assert ids.min() > 2**53
    for merger in run.major_mergers[1:]:
        tree = il.sublink.loadTree(run.base, run.last, merger["subhalo"])
        assert il.sublink.numMergers(tree, minMassRatio=0.25) >= 1


def test_both_kinds_of_tree_repeat_the_catalog(run):
    fields = ["SnapNum", "SubhaloPos"]
    sublink = il.sublink.loadTree(run.base, run.last, run.discs[0], [*fields, "SubfindID"], onlyMPB=True)
    lhalo = il.lhalotree.loadTree(run.base, run.last, run.discs[0], [*fields, "SubhaloNumber"], onlyMPB=True)
    assert sublink["count"] > 8
    np.testing.assert_array_equal(sublink["SubfindID"], lhalo["SubhaloNumber"])
    np.testing.assert_array_equal(sublink["SubhaloPos"], lhalo["SubhaloPos"])
    for number, sub, position in zip(
        sublink["SnapNum"], sublink["SubfindID"], sublink["SubhaloPos"], strict=True
    ):
        np.testing.assert_array_equal(il.groupcat.loadSubhalos(run.base, number, "SubhaloPos")[sub], position)


def test_a_progenitor_hands_its_particles_on(run):
    merger = run.major_mergers[1]
    for kind in ("dm", "stars"):
        then = (merger["secondary_snapshot"], merger["secondary_subhalo"])
        before = il.snapshot.loadSubhalo(run.base, *then, kind, ["ParticleIDs"])
        now = il.snapshot.loadSubhalo(run.base, run.last, merger["subhalo"], kind, ["ParticleIDs"])
        assert np.isin(before, now).mean() > 0.8


def test_ids_are_unique_and_tracers_have_parents(run):
    ids = np.concatenate([il.snapshot.loadSubset(run.base, run.last, t, "ParticleIDs") for t in (0, 1, 4, 5)])
    assert len(np.unique(ids)) == len(ids)
    assert np.isin(il.snapshot.loadSubset(run.base, run.last, 3, "ParentID"), ids).all()


def test_no_value_is_infinite_or_nan(run):
    for kind in (0, 1, 4, 5):
        for name, values in il.snapshot.loadSubset(run.base, run.last, kind).items():
            assert np.isfinite(values).all(), name
