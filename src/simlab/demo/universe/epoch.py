"""The state of every branch at one time, and the smooth mass model from which its particles are drawn."""

from functools import cached_property
from typing import Any

import numpy as np

from simlab.demo.grouping import Groups, Table
from simlab.demo.universe import geometry
from simlab.demo.universe.cosmology import G
from simlab.demo.universe.forest import RESOLVED, Forest
from simlab.demo.universe.galaxies import Galaxies
from simlab.demo.universe.orbits import Orbits

# In units of R200: where the central subhalo ends, and where the friends-of-friends halo does.
BOUND_EDGE, HALO_EDGE = 1.12, 1.3


def nfw_mass(x: Any) -> Any:
    return np.log1p(x) - x / (1 + x)


class Epoch:
    """Arrays over branches. `survivor` is what a branch has merged into, and `central` whose halo it is in."""

    def __init__(self, forest: Forest, galaxies: Galaxies, orbits: Orbits, a: float) -> None:
        self.forest, self.galaxies, self.plan, self.a = forest, galaxies, forest.plan, a
        cosmology = self.plan.cosmology
        self.time = cosmology.age(a)
        patch = forest.patch_sizes(a)
        only_today = np.isin(forest.role, ("clump", "treeless"))
        self.resolved = (patch >= RESOLVED) & ~(only_today & (a < 0.99))
        self.alive = self.resolved & (forest.merger > a)
        self.is_satellite = forest.infall <= a
        self.survivor = forest.follow_hosts(forest.merger <= a)
        self.central = forest.follow_hosts(self.is_satellite)

        # A satellite keeps the inner structure that it had at infall.
        frozen = np.minimum(a, forest.infall)
        self.time_as_satellite = self.time - cosmology.age(frozen)
        self.m200 = forest.m200(np.maximum(patch, 1))
        self.r200 = cosmology.r200(self.m200, frozen) * frozen / a
        scatter = self.plan.random("concentration").lognormal(0, 0.15, forest.count)
        self.concentration = np.maximum(8.3 * (self.m200 / 100) ** -0.1 * frozen**0.6 * scatter, 3)
        self.v200 = np.sqrt(G * self.m200 / (a * self.r200))

        self.stellar_mass = 0.62 * Groups(self.survivor, forest.count).sum(galaxies.formed(a))
        # About 2% of R200 (Kravtsov 2013), with a floor like the one that softening sets in a simulation.
        self.galaxy_radius = np.hypot(0.019 * self.r200, 0.5 / a**0.5) * galaxies.size_factor
        self._orbits = orbits

    @cached_property
    def position(self) -> np.ndarray:
        return self._separated(self._orbits.state(self.a)[0])

    @cached_property
    def velocity(self) -> np.ndarray:
        return self._orbits.state(self.a)[1]

    @property
    def halos(self) -> np.ndarray:
        return np.flatnonzero(self.alive & ~self.is_satellite)

    def subhalo_branch(self) -> np.ndarray:
        """The branch whose subhalo gets each branch's particles, or -1. Imitates a halo finder's mistakes."""
        branch = np.arange(self.forest.count)
        if self.a == self.plan.outputs[-3].a:
            missed = self.forest.with_role("skipping")
            branch[missed] = self.central[missed]
        branch[self.forest.with_role("unbound")] = -1
        return branch

    def circular_speed(self, branch: np.ndarray, radius: np.ndarray) -> np.ndarray:
        radius = np.maximum(radius, 1e-3)
        c = self.concentration[branch]
        dark = self.m200[branch] * nfw_mass(c * radius / self.r200[branch]) / nfw_mass(c)
        stars = 1.3 * self.stellar_mass[branch] * (radius / (radius + 0.6 * self.galaxy_radius[branch])) ** 2
        return np.sqrt(G * (0.9 * dark + stars) / (self.a * radius))

    def dispersion(self, branch: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """The velocity dispersion along one axis. It is close to the isotropic Jeans solution for an NFW halo."""
        x = radius / self.r200[branch]
        return 0.66 * self.circular_speed(branch, radius + 0.02 * self.r200[branch]) / (1 + 0.35 * x) ** 0.75

    def place(self, branch: np.ndarray, offset: np.ndarray, motion: np.ndarray) -> Table:
        """The columns that all particles have, from their offset and motion in their galaxy's own frame."""
        radius = geometry.norm(offset)
        c, r200, m200 = self.concentration[branch], self.r200[branch], self.m200[branch]
        x = np.maximum(radius, 1e-3) * c / r200
        potential = -(self.v200[branch] ** 2) * c / nfw_mass(c) * np.log1p(x) / x
        potential -= (
            1.3 * G * self.stellar_mass[branch] / self.a / (radius + 0.6 * self.galaxy_radius[branch])
        )
        softened = np.hypot(x, 0.1)
        axes = self.galaxies.axes[branch]
        return {
            "position": self.position[branch] + geometry.rotate(axes, offset),
            "velocity": self.velocity[branch] + geometry.rotate(axes, motion),
            "branch": branch,
            "bound": np.ones(len(branch), bool),
            "potential": potential,
            "energy": potential + 0.5 * geometry.norm(motion) ** 2,
            "dm_density": m200 / (4 * np.pi * (r200 / c) ** 3 * nfw_mass(c) * softened * (1 + softened) ** 2),
            "dm_dispersion": np.sqrt(3) * self.dispersion(branch, radius),
        }

    def move_out_of_halos(self, position: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Moves particles that belong to no halo, but lie in one, to its outskirts."""
        box, halos = self.plan.size.box, self.halos
        position = geometry.wrap(position, box)
        centres, edge = geometry.wrap(self.position[halos], box), HALO_EDGE * self.r200[halos]
        candidates = np.arange(len(position))
        for _ in range(3 if len(halos) else 0):
            halo, inside = geometry.pairs_within(
                geometry.periodic_tree(position[candidates], box), centres, edge
            )
            candidates = candidates[inside]
            outward = geometry.unit(geometry.nearest_image(position[candidates] - centres[halo], box))
            distance = edge[halo] * 4.5 ** np.sqrt(rng.random(len(halo)))
            position[candidates] = geometry.wrap(centres[halo] + outward * distance[:, None], box)
        return position

    def _separated(self, position: np.ndarray) -> np.ndarray:
        """Pushes the smaller of two overlapping halos away, with its satellites."""
        box, halos = self.plan.size.box, self.halos
        radius = self.r200[halos]
        for _ in range(4 if len(halos) else 0):
            centres = geometry.wrap(position[halos], box)
            large, small = geometry.pairs_within(geometry.periodic_tree(centres, box), centres, 2.6 * radius)
            apart = geometry.nearest_image(centres[small] - centres[large], box)
            overlap = HALO_EDGE * (radius[large] + radius[small]) - geometry.norm(apart)
            pushed = (overlap > 0) & (radius[small] <= radius[large]) & (small != large)
            push = np.zeros_like(position)
            push[halos[small[pushed]]] = geometry.unit(apart[pushed]) * 1.05 * overlap[pushed, None]
            position += push[self.central]
        return position
