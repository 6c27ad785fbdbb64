"""The TNG run behaves like a universe, measured from its files with illustris_python."""

import json
from types import SimpleNamespace

import h5py
import illustris_python as il
import numpy as np
import pytest
from astropy import constants
from scipy.optimize import curve_fit
from scipy.spatial import cKDTree

from simlab.demo import write_demo
from tests.demo.test_arepo_layouts import periodic_offset

G = 1e10 * constants.G.to_value("kpc km2 / (Msun s2)")


@pytest.fixture(scope="module", params=["tiny", pytest.param("full", marks=pytest.mark.full)])
def run(request, demo_run, tmp_path_factory):
    folder = demo_run("tng") if request.param == "tiny" else write_demo(tmp_path_factory.mktemp("full"))
    base = str(folder / "output")
    with h5py.File(il.snapshot.snapPath(base, 99)) as file:
        header = dict(file["Header"].attrs)
    return SimpleNamespace(
        **json.loads((folder / "demo.json").read_text()),
        folder=folder,
        base=base,
        box=header["BoxSize"],
        dm_mass=header["MassTable"][1],
        suns=1e10 / header["HubbleParam"],
        halos=il.groupcat.loadHalos(base, 99),
        subhalos=il.groupcat.loadSubhalos(base, 99),
    )


def centred(run, subhalo, kind):
    """Offsets, motions and masses of a subhalo's particles at z = 0."""
    found = il.snapshot.loadSubhalo(run.base, 99, subhalo, kind)
    offset = periodic_offset(found["Coordinates"], run.subhalos["SubhaloPos"][subhalo], run.box)
    motion = found["Velocities"] - run.subhalos["SubhaloVel"][subhalo]
    return offset, motion, found.get("Masses", np.full(found["count"], run.dm_mass))


def in_the_plane(offset, motion):
    """Radius, angle and rotation speed about the spin axis of the particles within 15 kpc/h."""
    near = np.linalg.norm(offset, axis=1) < 15
    offset, spin = offset[near], np.cross(offset, motion)[near]
    axis = spin.sum(axis=0) / np.linalg.norm(spin.sum(axis=0))
    first = np.cross(axis, (1, 0, 0)) / np.linalg.norm(np.cross(axis, (1, 0, 0)))
    x, y = offset @ first, offset @ np.cross(axis, first)
    return np.hypot(x, y), np.arctan2(y, x), spin @ axis / np.hypot(x, y)


def test_counts_and_size(run):
    halos, discs, particles, snapshots = {"tiny": (100, 2, 3900, 12), "full": (950, 5, 20000, 20)}[run.size]
    assert run.halos["count"] >= halos and len(run.discs) >= discs and len(run.snapshots) >= snapshots
    assert run.subhalos["SubhaloLenType"][run.discs][:, [0, 4]].min() >= particles
    assert sum(file.stat().st_size for file in run.folder.rglob("*")) < 600e6


def test_the_first_halo_is_the_heaviest_and_holds_the_elliptical(run):
    assert run.halos["Group_M_Crit200"].argmax() == run.planted["corner_halo"] == run.elliptical == 0
    assert run.halos["GroupNsubs"][0] > 10


def test_mass_function_is_near_that_of_lcdm(run):
    # Halos per (Mpc/h)^3 above each mass, in round numbers for the Planck cosmology.
    for mass, expected in ((1e10, 0.25), (1e11, 0.032)):
        density = np.sum(run.halos["Group_M_Crit200"] * 1e10 > mass) / (run.box / 1000) ** 3
        assert 1 / 1.6 < density / expected < 1.6


def test_halos_are_clustered(run):
    tree = cKDTree(run.halos["GroupPos"], boxsize=run.box)
    at_random = tree.n * (tree.n - 1) * 4 / 3 * np.pi * (700 / run.box) ** 3
    assert tree.count_neighbors(tree, 700) - tree.n > 1.3 * at_random


def test_the_largest_halo_is_nfw(run):
    def enclosed(x, c):
        return (np.log1p(c * x) - c * x / (1 + c * x)) / (np.log1p(c) - c / (1 + c))

    x = np.sort(np.linalg.norm(centred(run, 0, "dm")[0], axis=1)) / run.halos["Group_R_Crit200"][0]
    x = x[x < 1]
    share = np.linspace(0, 1, len(x))
    (concentration,), _ = curve_fit(enclosed, x, share, [5.0])
    assert 4 < concentration < 12
    assert np.abs(enclosed(x, concentration) - share).max() < 0.03


def test_discs_have_arms_and_turn_at_the_speed_that_their_mass_sets(run):
    for disc in run.discs:
        radius, angle, speed = in_the_plane(*centred(run, disc, "gas")[:2])
        ring = np.abs(radius - 6) < 0.7
        assert max(abs(np.exp(1j * arms * angle[ring]).mean()) for arms in (2, 3, 4)) > 0.3
        parts = [centred(run, disc, kind) for kind in ("gas", "dm", "stars")]
        inside = sum(mass[np.linalg.norm(offset, axis=1) < 6].sum() for offset, _, mass in parts)
        assert np.median(speed[ring]) == pytest.approx(np.sqrt(G * inside / 6), rel=0.1)


def test_the_elliptical_is_red_slow_and_in_hot_gas(run):
    light = run.subhalos["SubhaloStellarPhotometrics"]
    colour = light[:, 4] - light[:, 5]
    assert colour[run.elliptical] > 0.7 > colour[run.discs].max()
    offset, motion, _ = centred(run, run.elliptical, "stars")
    assert in_the_plane(offset, motion)[2].mean() < 0.5 * motion.std()
    energy = il.snapshot.loadSubhalo(run.base, 99, run.elliptical, "gas", ["InternalEnergy"])
    assert np.median(energy) * 47.5 > 1e6  # kelvin, for ionised gas


def test_discs_are_milky_way_analogues_that_grew_and_merged(run):
    for disc in run.discs:
        branch = il.sublink.loadTree(run.base, 99, disc, onlyMPB=True)
        stars = branch["SubhaloMassType"][:, 4] * run.suns
        assert 3e10 < stars[0] < 8e10 and 7e11 < branch["Group_M_Crit200"][0] * run.suns < 2e12
        assert 1 < branch["SubhaloSFR"][0] < 6 and 1e7 < branch["SubhaloBHMass"][0] * run.suns < 5e8
        assert branch["SubhaloWindMass"][0] > 0
        assert np.all(np.diff(stars) <= 0) and stars[branch["SnapNum"] == 33] < 0.25 * stars[0]
        assert il.sublink.numMergers(il.sublink.loadTree(run.base, 99, disc), minMassRatio=0.25) >= 1


def test_a_snapshot_catches_each_major_merger_as_a_close_pair(run):
    for merger in run.major_mergers:
        number = merger["secondary_snapshot"]
        branch = il.sublink.loadTree(run.base, 99, merger["subhalo"], onlyMPB=True)
        (row,) = np.flatnonzero(branch["SnapNum"] == number)
        other = il.groupcat.loadSingle(run.base, number, subhaloID=merger["secondary_subhalo"])
        apart = periodic_offset(other["SubhaloPos"], branch["SubhaloPos"][row], run.box)
        assert 0 < np.linalg.norm(apart) < 0.3 * branch["Group_R_Crit200"][row]
