"""The galaxy of each branch through time: its star formation, its stars, its black hole and its shape."""

from typing import Any

import numpy as np
from scipy import ndimage

from simlab.demo.grouping import Groups, Table, positions_in_runs
from simlab.demo.universe import geometry
from simlab.demo.universe.cosmology import SOLAR_METALLICITY
from simlab.demo.universe.forest import NEVER, Forest, growth

SEED_MASS = 8e-5
_SEEDING_HALO_MASS = 5.0
_MASS_LEFT = 0.6  # of the initial mass of an old stellar population
MAJOR_RATIO = 0.3


def _stellar_mass(m200: np.ndarray, a: np.ndarray, h: float) -> np.ndarray:
    """The stellar-to-halo mass relation of Moster et al. (2013)."""
    x = m200 * 1e10 / h / 10 ** (11.59 + 1.195 * (1 - a))
    peak = 2 * (0.0351 - 0.0247 * (1 - a))
    return m200 * peak / (x ** -(1.376 - 0.826 * (1 - a)) + x ** (0.608 + 0.329 * (1 - a)))


def metallicity_of_galaxy(stellar_mass: np.ndarray, a: Any) -> np.ndarray:
    """The metallicity of star-forming gas. It rises with mass up to a limit, and is lower at early times."""
    return 2.3 * SOLAR_METALLICITY * a**0.35 / (1 + (0.5 / (stellar_mass + 1e-6)) ** 0.45)


class Galaxies:
    def __init__(self, forest: Forest) -> None:
        self._forest = forest
        plan, count = forest.plan, forest.count
        rng = plan.random("galaxies")
        self._times = np.linspace(0.25, plan.cosmology.age(1.0), 137)
        self._a = plan.cosmology.scale_factor(self._times)
        self.is_planted_disc = forest.role == "disc"
        # The group is sampled finely enough to have the most particles, and so to be halo 0.
        self.sampling = plan.size.sampling * np.where(np.isin(forest.role, ("group", "major")), 2.2, 1)

        self.axes = geometry.frames(rng, geometry.directions(rng, count))
        self.size_factor = np.where(
            self.is_planted_disc, rng.uniform(1.1, 1.4, count), rng.lognormal(0, 0.2, count)
        )
        self.arms = rng.choice([2, 2, 2, 3, 4], count)
        self.arms[self.is_planted_disc] = (2, 3, 2, 4, 2)[: self.is_planted_disc.sum()]
        self.pitch = np.radians(rng.uniform(13, 19, count) + 2.5 * self.arms)
        self.enrichment = rng.lognormal(0, 0.18, count)
        self.gas_richness = np.where(self.is_planted_disc, 1.5, rng.lognormal(0, 0.3, count))

        m200 = forest.m200(forest.size)[:, None]
        m200 = m200 * growth(self._a, np.minimum(forest.infall, 1.1)[:, None], forest.rate[:, None])
        too_hot = (m200 > 130 * rng.lognormal(0, 0.25, (count, 1))) & ~self.is_planted_disc[:, None]
        self.quenching = np.where(too_hot.any(axis=1), self._a[too_hot.argmax(axis=1)], NEVER)
        self._rate = self._star_formation(rng, m200)
        self._formed = np.cumsum(self._rate, axis=1) * (self._times[1] - self._times[0])
        self.stars = self._sample_stars(rng)

        heavy = np.array([forest.m200(forest.patch_sizes(a)) > _SEEDING_HALO_MASS for a in self._a]).T
        self.seeding = np.where(heavy.any(axis=1), self._a[heavy.argmax(axis=1)] * 0.999, NEVER)
        self.seeding[self.seeding >= forest.merger] = NEVER
        self._hole_share = 0.0011 * rng.lognormal(0, 0.4, count) * (0.3 + self._formed[:, -1]) ** 0.3

    def formed(self, a: float) -> np.ndarray:
        """Mass of stars born in each branch so far."""
        return self._at(self._formed, a)

    def formation_rate(self, a: float) -> np.ndarray:
        """In code mass per Gyr."""
        return self._at(self._rate, a)

    def black_holes(self, a: float) -> Table:
        """Mass, growth per Gyr and number of seeds of each branch's black hole, with those that merged into it."""
        seeded = (self.seeding <= a) * 1.0
        merged = Groups(self._forest.follow_hosts(self._forest.merger <= a), self._forest.count)
        own = SEED_MASS + self._hole_share * self.formed(a)
        return {
            "mass": merged.sum(own * seeded) * seeded,
            "growth": self._hole_share * (self.formation_rate(a) + 1e-3 * self.formed(a)) * seeded,
            "seeds": merged.sum(seeded),
        }

    def _at(self, history: np.ndarray, a: float) -> np.ndarray:
        place = np.interp(a, self._a, np.arange(len(self._a)))
        step = min(int(place), len(self._a) - 2)
        return history[:, step] * (step + 1 - place) + history[:, step + 1] * (place - step)

    def _star_formation(self, rng: np.random.Generator, m200: np.ndarray) -> np.ndarray:
        forest, times = self._forest, self._times
        cosmology = forest.plan.cosmology
        planted = forest.role != ""
        scatter = np.where(planted, 1.0, rng.lognormal(0, 0.3, forest.count))
        target = _stellar_mass(m200, np.minimum(self._a, forest.infall[:, None]), cosmology.h)
        target *= scatter[:, None] / _MASS_LEFT
        rate = np.maximum(np.gradient(target, times, axis=1), 0.02 * target)
        # Weighted towards early times, which gives the cosmic rate its peak near z = 2 and discs their colours.
        rate *= np.where(self.is_planted_disc[:, None], 1.2, 1.4 / (1 + (times / 9) ** 3))

        # A satellite forms stars for a while at the rate that it had at infall.
        fell = cosmology.age(forest.infall)[:, None]
        last_free = np.clip(np.searchsorted(times, fell) - 2, 0, len(times) - 1)
        rate = np.where(times > fell - 0.1, np.take_along_axis(rate, last_free, axis=1), rate)
        fading = np.minimum(fell + rng.uniform(1, 3, fell.shape), cosmology.age(self.quenching)[:, None] + 1)
        rate *= np.exp(-np.maximum(times - fading, 0) / 0.7)

        bursts = ndimage.gaussian_filter1d(rng.normal(size=rate.shape), 4, axis=1)
        rate *= np.exp(np.where(planted, 0.3, 1.6)[:, None] * bursts - 0.05)
        for child in np.flatnonzero((forest.mass_ratio > MAJOR_RATIO) & (forest.merger < 1)):
            from_merger = times - cosmology.age(forest.merger[child])
            rate[forest.host[child]] *= 1 + 1.5 * np.exp(-0.5 * (from_merger / 0.25) ** 2)

        # Reionisation leaves many of the smallest halos without stars.
        starless = (m200[:, -1] < rng.lognormal(0, 0.4, forest.count)) & (forest.role != "clump")
        rate[starless | (forest.role == "unbound")] = 0
        rate[self._a > forest.merger[:, None]] = 0
        rate[:, 0] = 0
        return rate

    def _sample_stars(self, rng: np.random.Generator) -> Table:
        """Every star that will ever form, with the random numbers that fix its place in its galaxy."""
        forest, size = self._forest, self._forest.plan.size
        total = self._formed[:, -1]
        counts = self.sampling * 11 * (total / 0.01) ** 0.83
        counts[forest.role == "clump"] = 30
        counts[self.is_planted_disc] = size.disc_particles
        counts = np.ceil(counts).astype(int)

        branch = np.repeat(np.arange(forest.count), counts)
        number = len(branch)
        earlier = (
            total[branch] * (positions_in_runs(counts) + rng.uniform(0.05, 0.95, number)) / counts[branch]
        )
        shares = np.split(earlier, np.cumsum(counts)[:-1])
        birth = np.concatenate([np.interp(s, f, self._a) for s, f in zip(shares, self._formed, strict=True)])
        radius = rng.gamma(2, size=number)
        metallicity = metallicity_of_galaxy(earlier * _MASS_LEFT, birth) * self.enrichment[branch]
        return {
            "branch": branch,
            "birth": birth,
            "initial_mass": (total[branch] / counts[branch] * rng.uniform(0.8, 1.2, number)).astype(
                np.float32
            ),
            "metallicity": (metallicity * rng.lognormal(0.3 - 0.15 * radius, 0.25)).astype(np.float32),
            "disc_radius": radius,
            "quantile": rng.random(number),
            "in_bulge": rng.random(number) < 0.4 * (1 - birth) ** 1.5,
        }
