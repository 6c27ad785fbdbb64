"""Dark matter: NFW halos and stripped satellites. Particles that no halo has accreted yet stay in the web."""

import numpy as np

from simlab.demo.grouping import Groups, Table, join
from simlab.demo.universe import geometry, web
from simlab.demo.universe.epoch import BOUND_EDGE, HALO_EDGE, Epoch, nfw_mass
from simlab.demo.universe.forest import PATCH_PER_M200, growth

_SHAPE = np.array([1.14, 1.0, 0.88])
_RADII = np.geomspace(1e-4, 1e3, 600)


def sample(epoch: Epoch) -> Table:
    forest, plan = epoch.forest, epoch.plan
    rng = plan.random("dark matter", epoch.a)
    particle, branch, enclosed, innermost = _members(epoch, rng)

    c = epoch.concentration[branch]
    x = np.interp(enclosed * nfw_mass(c), nfw_mass(_RADII), _RADII) / c
    # The centre is a particle, as in a real catalog: the black hole where there is one.
    has_hole = (epoch.galaxies.seeding <= epoch.a) & (not plan.dark)
    x[innermost & ~has_hole[branch]] = 0
    radius = x * epoch.r200[branch]
    offset = geometry.directions(rng, len(x)) * radius[:, None] * _SHAPE
    motion = rng.normal(size=offset.shape) * (epoch.dispersion(branch, radius) * (x > 0))[:, None]
    motion += 0.08 * epoch.v200[branch, None] * np.cross([0, 0, 1], geometry.unit(offset))
    halos = epoch.place(branch, offset, motion)
    halos["bound"] = (x < BOUND_EDGE) | epoch.is_satellite[branch]
    halos["branch"] = np.where((x < HALO_EDGE) | halos["bound"], branch, -1)

    is_free = np.ones(len(forest.branch_of), bool)
    is_free[particle] = False
    free = np.flatnonzero(is_free)
    table = join([halos, _in_the_web(epoch, free)])
    outside = table["branch"] < 0
    table["position"][outside] = epoch.move_out_of_halos(table["position"][outside], rng)
    table["id"] = np.concatenate([particle, free]).astype(np.uint64) + 1
    table["accreted"] = np.arange(len(is_free)) < len(particle)
    table["mass"] = np.full(len(is_free), plan.dm_mass)
    return table


def _members(epoch: Epoch, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Accreted particles, their branch, the share of M200 inside each, and whether it is the innermost."""
    forest = epoch.forest
    grown = growth(epoch.a, np.minimum(forest.infall, 1), forest.rate) * epoch.resolved
    particle = np.flatnonzero((forest.branch_of >= 0) & (forest.accretion_order < grown[forest.branch_of]))
    origin = forest.branch_of[particle]
    branch = epoch.survivor[origin]
    # The particles that were accreted first are nearest to the centre.
    depth = forest.accretion_order[particle] / grown[origin] * rng.lognormal(0, 0.3, len(particle))
    depth += 0.1 * (branch != origin)

    held = Groups(branch, forest.count)
    sizes, rank = held.sizes(), held.ranks(depth)
    kept = np.maximum(sizes * (0.1 + 0.55 * np.exp(-epoch.time_as_satellite / 3.5)), 10)
    kept[forest.with_role("clump")] = 0
    stripped = epoch.is_satellite[branch] & (rank >= kept[branch])
    depth[stripped] += 0.2
    branch = np.where(stripped, epoch.central[branch], branch)

    held = Groups(branch, forest.count)
    sizes, rank = np.where(epoch.is_satellite, sizes, held.sizes()), held.ranks(depth)
    enclosed = PATCH_PER_M200 * (rank + rng.uniform(0.1, 0.9, len(rank))) / sizes[branch]
    return particle, branch, enclosed, rank == 0


def _in_the_web(epoch: Epoch, particles: np.ndarray) -> Table:
    plan, a = epoch.plan, epoch.a
    cosmology, paths = plan.cosmology, epoch.forest.web
    everywhere = web.at_time(paths, a).astype(float)
    position = everywhere[particles]
    moved = position - web.at_time(paths, 0.98 * a)[particles]
    overdensity = web.smoothed_overdensity(plan, everywhere, position)
    dispersion = 25 * a**0.5 * overdensity**0.35
    return {
        "position": position,
        "velocity": cosmology.peculiar_velocity(moved, 0.98 * a, a),
        "branch": np.full(len(particles), -1),
        "bound": np.zeros(len(particles), bool),
        "potential": -(dispersion**2),
        "energy": np.zeros(len(particles)),
        "dm_density": overdensity * cosmology.mean_density,
        "dm_dispersion": dispersion,
    }
