"""Rotating discs with trailing logarithmic spiral arms, for stars and gas alike."""

import numpy as np
from scipy.special import i0

from simlab.demo.universe.epoch import Epoch


def sample(
    epoch: Epoch,
    rng: np.random.Generator,
    branch: np.ndarray,
    radius: np.ndarray,
    height: np.ndarray,
    arm_strength: np.ndarray,
    dispersion: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Offsets, motions, and the density at each particle over the midplane's mean at its radius.

    `height` is the scale of a sech^2 layer, and `dispersion` is a fraction of the circular speed.
    """
    count, galaxies = len(branch), epoch.galaxies
    arms, scaled = galaxies.arms[branch], radius / epoch.galaxy_radius[branch]
    arm = rng.integers(0, arms)
    # Arms fade into the centre, and brighten and dim along their length.
    knots = np.sin(7 * np.log(scaled + 0.4) + 2.4 * arm + branch)
    strength = arm_strength * scaled**2 / (scaled**2 + 0.2) * (1 + 0.45 * knots)
    # Dwarfs, and the turbulent discs of early times, have only weak arms.
    strength *= epoch.a**0.5 * (0.2 + 0.9 / (1 + 0.4 / (epoch.stellar_mass[branch] + 1e-9)))
    from_arm = rng.vonmises(0, strength)
    winding = np.log(np.hypot(scaled, 0.45)) / np.tan(galaxies.pitch[branch])
    angle = (from_arm + 2 * np.pi * arm) / arms - winding + 0.06 * knots + 25 * epoch.time
    level = rng.uniform(-0.995, 0.995, count)
    cos, sin = np.cos(angle), np.sin(angle)
    offset = np.stack([radius * cos, radius * sin, height * np.arctanh(level)], axis=1)

    circular = epoch.circular_speed(branch, radius)
    rotation = circular * np.sqrt(1 - 2 * dispersion**2)
    motion = rng.normal(size=(count, 3)) * (dispersion * circular)[:, None] * (1, 1, 0.6)
    motion += rotation[:, None] * np.stack([-sin, cos, np.zeros(count)], axis=1)
    return offset, motion, np.exp(strength * np.cos(from_arm)) / i0(strength) * (1 - level**2)
