"""Stars in discs, bulges and stellar halos; wind particles; black holes."""

import numpy as np

from simlab.demo.grouping import Table, join, positions_in_runs, take
from simlab.demo.universe import discs, geometry, tides
from simlab.demo.universe.epoch import Epoch
from simlab.demo.universe.galaxies import MAJOR_RATIO, metallicity_of_galaxy

_FIRST_STAR_ID, _FIRST_WIND_ID, _FIRST_HOLE_ID = (n * 10**11 for n in (2, 3, 4))
_SPHEROID_SHAPE = np.array([1.2, 1.0, 0.75])


def black_hole_id(branch: np.ndarray) -> np.ndarray:
    return (_FIRST_HOLE_ID + branch).astype(np.uint64)


def sample(epoch: Epoch) -> Table:
    """Stars, then wind particles, which have a negative `birth`."""
    rng = epoch.plan.random("stars", epoch.a)
    return join([_stars(epoch, rng), _wind(epoch, rng)])


def black_holes(epoch: Epoch) -> Table:
    holes = epoch.galaxies.black_holes(epoch.a)
    branch = np.flatnonzero(epoch.alive & (holes["mass"] > 0))
    at_rest = np.zeros((len(branch), 3))
    table = epoch.place(branch, at_rest, at_rest) | take(holes, branch)
    table["hole_mass"] = table["mass"].astype(np.float32)
    # The particle also carries a reservoir of gas.
    table["mass"] = (table["mass"] * 1.02 + 5e-5).astype(np.float32)
    table["id"] = black_hole_id(branch)
    table["birth"] = epoch.galaxies.seeding[branch]
    return table


def _spheroid_time(epoch: Epoch) -> np.ndarray:
    """Stars born in each branch before this time now belong to its spheroid."""
    forest, quenching = epoch.forest, epoch.galaxies.quenching
    major = (forest.mass_ratio > MAJOR_RATIO) & (forest.merger <= epoch.a)
    last = np.where(quenching * 1.15 < epoch.a, epoch.a, 0.0)
    np.maximum.at(last, forest.host[major], forest.merger[major])
    return last


def _stars(epoch: Epoch, rng: np.random.Generator) -> Table:
    all_stars = epoch.galaxies.stars
    rows = np.flatnonzero((all_stars["birth"] <= epoch.a) & epoch.alive[epoch.survivor[all_stars["branch"]]])
    stars = take(all_stars, rows)
    branch = epoch.survivor[stars["branch"]]
    age = epoch.time - epoch.plan.cosmology.age(stars["birth"])
    size = epoch.galaxy_radius[branch]

    # Discs grow from the inside out, and thicken and lose their arms with age.
    youth = stars["birth"] / epoch.a
    radius = stars["disc_radius"] * size * (0.3 + 0.55 * youth)
    height = size * (0.035 + 0.012 * age) * (1 + 0.08 * stars["disc_radius"])
    arm_strength = 0.55 + 4.5 * np.exp(-age / 1.2)
    offset, motion, _ = discs.sample(epoch, rng, branch, radius, height, arm_strength, 0.07 + 0.05 * age**0.5)

    # Spheroids follow Hernquist (1990). Accreted stars lie further out, especially those of small galaxies.
    accreted = branch != stars["branch"]
    spheroid_time = _spheroid_time(epoch)[branch]
    hot = accreted | stars["in_bulge"] | (stars["birth"] <= spheroid_time)
    scale = np.where(accreted, 0.15 / np.maximum(epoch.forest.mass_ratio[stars["branch"]], 0.02) ** 0.5, 0)
    scale = (size * (scale + 0.12 + 0.2 * spheroid_time / epoch.a))[hot]
    edge = 0.45 * epoch.r200[branch[hot]]
    root = np.sqrt(stars["quantile"][hot]) * edge / (edge + scale)
    radius = scale * root / (1 - root)
    offset[hot] = geometry.directions(rng, len(radius)) * radius[:, None] * _SPHEROID_SHAPE
    speed = epoch.circular_speed(branch[hot], radius + 0.2 * scale)[:, None]
    spin = np.cross([0, 0, 1], geometry.unit(offset[hot]))
    motion[hot] = speed * (0.56 * rng.normal(size=spin.shape) + 0.15 * spin)

    return tides.stretch(epoch, epoch.place(branch, offset, motion)) | {
        "id": (_FIRST_STAR_ID + rows).astype(np.uint64),
        "mass": (stars["initial_mass"] * (1 - 0.05 * np.log1p(age / 0.003))).astype(np.float32),
        "initial_mass": stars["initial_mass"],
        "birth": stars["birth"],
        "metallicity": stars["metallicity"],
        "birth_branch": stars["branch"],
    }


def _wind(epoch: Epoch, rng: np.random.Generator) -> Table:
    """Cones above and below star-forming discs. EAGLE has no wind particles."""
    plan, galaxies = epoch.plan, epoch.galaxies
    launched = 0.02 * galaxies.formation_rate(epoch.a) * epoch.alive * (plan.suite != "eagle")
    counts = np.where(galaxies.is_planted_disc & (launched > 0), 40, 150 * launched**0.5).astype(int)
    branch = np.repeat(np.arange(len(counts)), counts)
    direction = geometry.unit(rng.normal(size=(len(branch), 3)) * (0.3, 0.3, 1))
    offset = direction * (epoch.galaxy_radius[branch] * rng.uniform(0.2, 2.5, len(branch)))[:, None]
    mass = (launched[branch] / counts[branch]).astype(np.float32)
    metallicity = 0.4 * metallicity_of_galaxy(epoch.stellar_mass[branch], epoch.a)
    return epoch.place(branch, offset, direction * 2.2 * epoch.v200[branch, None]) | {
        "id": (_FIRST_WIND_ID + branch * 10**4 + positions_in_runs(counts)).astype(np.uint64),
        "mass": mass,
        "initial_mass": mass,
        "birth": -rng.uniform(1e-4, 2e-2, len(branch)),
        "metallicity": metallicity.astype(np.float32),
        "birth_branch": branch,
    }
