"""Gas: cold star-forming discs, hot halos out to 2.5 R200, and the intergalactic medium.

A cell's density is that of the distribution it was drawn from, so mass over density is the volume it fills.
"""

import numpy as np

from simlab.demo.grouping import Groups, Table, join, positions_in_runs, ratio, take
from simlab.demo.universe import discs, geometry, tides
from simlab.demo.universe.cosmology import HYDROGEN_PER_CM3, SOLAR_METALLICITY
from simlab.demo.universe.epoch import BOUND_EDGE, HALO_EDGE, Epoch
from simlab.demo.universe.galaxies import metallicity_of_galaxy

_FIRST_DISC_ID, _FIRST_HALO_ID, _FIRST_DIFFUSE_ID = (10**11 + n * 10**10 for n in (0, 1, 2))
_IDS_PER_BRANCH = 10**5
STAR_FORMING_DENSITY = 0.13  # hydrogen atoms per cm^3
_DM_PER_DIFFUSE_CELL = 5

# The hot halo's density, and the mass inside each radius; both for unit R200 and unit mass inside it.
_X = np.linspace(0, 2.5, 1001)
_PROFILE = (1 + (_X / 0.06) ** 2) ** -0.8 / (1 + (_X / 1.3) ** 2)
_PROFILE /= np.sum((4 * np.pi * _X**2 * _PROFILE)[_X <= 1]) * _X[1]
_ENCLOSED = np.cumsum(4 * np.pi * _X**2 * _PROFILE) * _X[1]


def hydrogen_density(density: np.ndarray, h: float, a: float) -> np.ndarray:
    return density * HYDROGEN_PER_CM3 * h**2 / a**3


def virial_temperature(v200: np.ndarray) -> np.ndarray:
    return 35.9 * v200**2


def sample(epoch: Epoch, dark_matter: Table, mass_in_stars: float) -> Table:
    """`mass_in_stars` includes the black holes. The gas makes up the rest of the cosmic baryon fraction."""
    plan = epoch.plan
    rng = plan.random("gas", epoch.a)
    cells = [_discs(epoch, rng), _halos(epoch, rng)]
    baryons = plan.cosmology.baryon_fraction * plan.cosmology.mean_density * plan.size.box**3
    left = baryons - mass_in_stars - sum(table["mass"].sum() for table in cells)
    gas = join([*cells, _diffuse(epoch, rng, dark_matter, left)])
    outside = gas["branch"] < 0
    gas["position"][outside] = epoch.move_out_of_halos(gas["position"][outside], rng)
    for name in ("mass", "metallicity", "sfr"):
        gas[name] = gas[name].astype(np.float32)
    return gas


def _cell_counts(epoch: Epoch, usual: np.ndarray, disc_fraction: float) -> np.ndarray:
    forest, size = epoch.forest, epoch.plan.size
    grown = epoch.m200 / forest.m200(forest.size)
    counts = np.where(
        epoch.galaxies.is_planted_disc,
        disc_fraction * size.disc_particles * grown**1.8,
        usual * epoch.galaxies.sampling,
    )
    return np.ceil(counts).astype(int) * (epoch.alive & (forest.role != "unbound"))


def _discs(epoch: Epoch, rng: np.random.Generator) -> Table:
    galaxies, a, h = epoch.galaxies, epoch.a, epoch.plan.cosmology.h
    rate = galaxies.formation_rate(a)
    # The depletion time is about 3 Gyr in a large disc today. It is longer in dwarfs, and shorter at early times.
    mass = rate * 3.2 * a**0.9 * (epoch.stellar_mass / 3 + 1e-5) ** -0.25 * galaxies.gas_richness
    mass = np.minimum(mass, 0.07 * epoch.m200) * (rate > 2e-3 * epoch.stellar_mass)
    counts = _cell_counts(epoch, 900 * mass**0.85, 0.74) * (mass > 0)
    branch = np.repeat(np.arange(len(counts)), counts)
    count = len(branch)

    scale = (epoch.galaxy_radius * np.clip(0.9 + 0.3 * np.log10(mass + 1e-9), 0.35, 1) * 1.25)[branch]
    x = rng.gamma(2, size=count)
    x = np.where(x > 6.5, x - 4 * rng.random(count), x)
    height = 0.045 * scale * (1 + 0.25 * x) / a**0.5
    offset, motion, contrast = discs.sample(
        epoch,
        rng,
        branch,
        x * scale,
        height,
        np.full(count, 2.3),
        np.full(count, 0.05 / a**0.7).clip(0, 0.3),
    )
    density = mass[branch] * np.exp(-x) / (4 * np.pi * scale**2 * height) * contrast
    density *= rng.lognormal(0, 0.2, count)
    over_threshold = hydrogen_density(density, h, a) / STAR_FORMING_DENSITY

    cell_mass = mass[branch] / counts[branch] * rng.uniform(0.7, 1.3, count)
    share = cell_mass * np.sqrt(density) * (over_threshold > 1)
    share = ratio(share, Groups(branch, len(counts)).sum(share)[branch])
    metallicity = metallicity_of_galaxy(epoch.stellar_mass[branch], a) * rng.lognormal(0.25 - 0.2 * x, 0.12)
    metallicity *= galaxies.enrichment[branch]
    # Star-forming cells lie on an effective equation of state, as in the real models.
    temperature = 1e4 * np.where(
        over_threshold > 1, over_threshold**0.45, over_threshold**-0.07 * rng.lognormal(0, 0.08, count)
    )
    return tides.stretch(epoch, epoch.place(branch, offset, motion)) | {
        "id": (_FIRST_DISC_ID + branch * _IDS_PER_BRANCH + positions_in_runs(counts)).astype(np.uint64),
        "mass": cell_mass,
        "density": density,
        "temperature": temperature,
        "metallicity": metallicity,
        "sfr": share * rate[branch] * 10 / h,
    }


def _halos(epoch: Epoch, rng: np.random.Generator) -> Table:
    cosmology = epoch.plan.cosmology
    # Feedback empties small halos, and ram pressure strips satellites.
    inside_r200 = cosmology.baryon_fraction * epoch.m200 * (0.12 + 0.62 / (1 + (90 / epoch.m200) ** 0.7))
    kept = np.where(epoch.is_satellite, 0.5 * np.exp(-epoch.time_as_satellite / 1.2), _ENCLOSED[-1])
    kept[(kept < 0.05) | (epoch.forest.role == "clump")] = 0
    counts = _cell_counts(epoch, 5 * epoch.m200**0.95 * kept / _ENCLOSED[-1], 0.38) * (kept > 0)
    branch = np.repeat(np.arange(len(counts)), counts)
    count, nth = len(branch), positions_in_runs(counts)

    # Cells have less mass near the centre, so that few cells are enough to resolve it.
    step = (nth + rng.uniform(0.05, 0.95, count)) / counts[branch]
    x = np.interp(step**2 * kept[branch], _ENCLOSED, _X)
    mass = (inside_r200 * kept)[branch] * (2 * nth + 1) / counts[branch] ** 2
    r200, v200 = epoch.r200[branch], epoch.v200[branch]
    direction = geometry.directions(rng, count)
    spin = np.cross([0, 0, 1], direction) * (0.5 / (1 + 4 * x))[:, None]
    inflow = -0.3 * direction * np.minimum(x, 1.5)[:, None] ** 2 / 1.5
    motion = v200[:, None] * (0.25 * rng.normal(size=(count, 3)) + spin + inflow)

    ripple = rng.lognormal(0, 0.25, count)
    density = inside_r200[branch] / r200**3 * np.interp(x, _X, _PROFILE) * ripple
    hot = virial_temperature(v200) * 1.5 / (1 + 1.6 * x**1.3) / ripple**0.7 * rng.lognormal(0, 0.15, count)
    # Some cells have cooled into clouds, which the hot gas around them compresses.
    cooled = rng.random(count) < 0.3 * np.exp(-2 * x) / (1 + (epoch.m200[branch] / 150) ** 2)
    floor = 1.2e4 * rng.lognormal(0, 0.12, count)
    temperature = np.hypot(np.where(cooled, hot * rng.random(count) ** 6, hot), floor)
    density *= np.maximum(hot / temperature, 1) ** 0.6
    density = np.minimum(
        density, 0.9 * STAR_FORMING_DENSITY / hydrogen_density(np.ones(1), cosmology.h, epoch.a)
    )
    metallicity = metallicity_of_galaxy(epoch.stellar_mass[branch], epoch.a) * 0.45 / (1 + 4 * x)

    cells = epoch.place(branch, direction * (x * r200)[:, None], motion)
    return cells | {
        "branch": np.where(x < HALO_EDGE, branch, -1),
        "bound": x < BOUND_EDGE,
        "id": (_FIRST_HALO_ID + branch * _IDS_PER_BRANCH + nth).astype(np.uint64),
        "mass": mass,
        "density": density,
        "temperature": temperature,
        "metallicity": metallicity * rng.lognormal(0, 0.4, count),
        "sfr": np.zeros(count),
    }


def _diffuse(epoch: Epoch, rng: np.random.Generator, dark_matter: Table, total_mass: float) -> Table:
    plan, a = epoch.plan, epoch.a
    # The hash picks the same particles at every time, and shows no trace of the lattice.
    hashed = (dark_matter["id"] * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40)
    cells = take(dark_matter, ~dark_matter["accreted"] & (hashed % _DM_PER_DIFFUSE_CELL == 0))
    count = len(cells["id"])
    position = geometry.wrap(cells["position"] + rng.normal(0, 35, (count, 3)), plan.size.box)
    reach = geometry.periodic_tree(position, plan.size.box).query(position, [9])[0][:, 0]
    density = 8 * total_mass / count / (4 / 3 * np.pi * reach**3)
    overdensity = density / (plan.cosmology.mean_density * plan.cosmology.baryon_fraction)

    # Photoheated gas follows a power law in density; in filaments a growing share has been shocked.
    reionised = a > 0.13
    temperature = (9e3 * a**-0.3 if reionised else 0.021 / a**2) * overdensity**0.58
    temperature = np.minimum(temperature, 3e4) * rng.lognormal(0, 0.1, count)
    shocked = rng.random(count) < reionised * a * overdensity / (overdensity + 8)
    temperature += shocked * 4e4 * overdensity**0.45 * rng.lognormal(0, 0.8, count)
    metallicity = 0.004 * SOLAR_METALLICITY * a * overdensity**0.6 * rng.lognormal(0, 0.8, count)
    return cells | {
        "position": position,
        "id": cells["id"] + np.uint64(_FIRST_DIFFUSE_ID),
        "mass": np.full(count, total_mass / count),
        "density": density,
        "temperature": temperature,
        "metallicity": metallicity,
        "sfr": np.zeros(count),
    }
