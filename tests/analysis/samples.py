"""Particles drawn from distributions whose answers are known."""

import numpy as np


def directions(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1)[:, None]


def nfw_radii(rng, count, concentration):
    """In units of the outer radius."""
    x = np.geomspace(1e-4, concentration, 4000)
    mass = np.log1p(x) - x / (1 + x)
    return np.interp(rng.random(count) * mass[-1], mass, x) / concentration


def disc(rng, count):
    """Positions and velocities of a warm exponential disc of scale length 3 that spins about +z."""
    radius, angle = rng.gamma(2, 3, count), rng.uniform(0, 2 * np.pi, count)
    positions = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), rng.normal(0, 0.3, count)])
    velocities = 200 * np.column_stack([-np.sin(angle), np.cos(angle), np.zeros(count)])
    return positions, velocities + rng.normal(0, 20, (count, 3))
