"""Dark matter: NFW halos and stripped satellites, and the web for whatever they have not yet accreted."""

import numpy as np

from simlab.demo.grouping import Groups, Table, join
from simlab.demo.universe import geometry, web
from simlab.demo.universe.cosmology import KM_S_PER_KPC_GYR
from simlab.demo.universe.forest import PATCH_PER_M200, growth
from simlab.demo.universe.moment import BOUND_EDGE, HALO_EDGE, Moment, nfw_mass

_SHAPE = np.array([1.14, 1.0, 0.88])
_RADII = np.geomspace(1e-4, 1e3, 600)


def sample(moment: Moment) -> Table:
    forest, plan = moment.forest, moment.plan
    rng = plan.random("dark matter", moment.a)
    particle, branch, enclosed, innermost = _members(moment, rng)

    c = moment.concentration[branch]
    x = np.interp(enclosed * nfw_mass(c), nfw_mass(_RADII), _RADII) / c
    # The centre is a particle, as in a real catalog: the black hole where there is one.
    has_hole = (moment.galaxies.seeding <= moment.a) & (not plan.dark)
    x[innermost & ~has_hole[branch]] = 0
    radius = x * moment.r200[branch]
    offset = geometry.directions(rng, len(x)) * radius[:, None] * _SHAPE
    motion = rng.normal(size=offset.shape) * (moment.dispersion(branch, radius) * (x > 0))[:, None]
    motion += 0.08 * moment.v200[branch, None] * np.cross([0, 0, 1], geometry.unit(offset))
    halos = moment.place(branch, offset, motion)
    halos["bound"] = (x < BOUND_EDGE) | moment.is_satellite[branch]
    halos["branch"] = np.where((x < HALO_EDGE) | halos["bound"], branch, -1)

    is_free = np.ones(len(forest.branch_of), bool)
    is_free[particle] = False
    free = np.flatnonzero(is_free)
    table = join([halos, _in_the_web(moment, free)])
    outside = table["branch"] < 0
    table["position"][outside] = moment.leave_outside_halos(table["position"][outside], rng)
    table["id"] = np.concatenate([particle, free]).astype(np.uint64) + 1
    table["accreted"] = np.arange(len(is_free)) < len(particle)
    table["mass"] = np.full(len(is_free), plan.dm_mass)
    return table


def _members(moment: Moment, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Accreted particles, their branch, the share of M200 inside each, and whether it is the innermost."""
    forest = moment.forest
    grown = growth(moment.a, np.minimum(forest.infall, 1), forest.rate) * moment.resolved
    particle = np.flatnonzero((forest.branch_of >= 0) & (forest.accretion_order < grown[forest.branch_of]))
    origin = forest.branch_of[particle]
    branch = moment.survivor[origin]
    # What was accreted first lies deepest.
    depth = forest.accretion_order[particle] / grown[origin] * rng.lognormal(0, 0.3, len(particle))
    depth += 0.1 * (branch != origin)

    held = Groups(branch, forest.count)
    sizes, rank = held.sizes(), held.ranks(depth)
    kept = np.maximum(sizes * (0.1 + 0.55 * np.exp(-moment.time_as_satellite / 3.5)), 10)
    kept[forest.with_role("clump")] = 0
    stripped = moment.is_satellite[branch] & (rank >= kept[branch])
    depth[stripped] += 0.2
    branch = np.where(stripped, moment.central[branch], branch)

    held = Groups(branch, forest.count)
    sizes, rank = np.where(moment.is_satellite, sizes, held.sizes()), held.ranks(depth)
    enclosed = PATCH_PER_M200 * (rank + rng.uniform(0.1, 0.9, len(rank))) / sizes[branch]
    return particle, branch, enclosed, rank == 0


def _in_the_web(moment: Moment, particles: np.ndarray) -> Table:
    plan, a = moment.plan, moment.a
    cosmology, paths = plan.cosmology, moment.forest.web
    everywhere = web.at_time(paths, a).astype(float)
    position = everywhere[particles]
    moved = position - web.at_time(paths, 0.98 * a)[particles]
    speed = a / cosmology.h * KM_S_PER_KPC_GYR / (moment.time - cosmology.age(0.98 * a))
    overdensity = web.smoothed_overdensity(plan, everywhere, position)
    dispersion = 25 * a**0.5 * overdensity**0.35
    return {
        "position": position,
        "velocity": moved * speed,
        "branch": np.full(len(particles), -1),
        "bound": np.zeros(len(particles), bool),
        "potential": -(dispersion**2),
        "energy": np.zeros(len(particles)),
        "dm_density": overdensity * cosmology.mean_density,
        "dm_dispersion": dispersion,
    }
