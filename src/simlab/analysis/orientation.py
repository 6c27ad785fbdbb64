"""Finding an object's centre, bulk motion and spin axis, and the rotations that face it."""

import operator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simlab.analysis.periodic import offsets_from

Floats = NDArray[np.float64]

# Small steps and a minimum count keep the sphere from converging on a satellite or on noise.
_SHRINK = 0.9
_FEWEST = 50


def shrinking_sphere(positions: ArrayLike, masses: ArrayLike, box: float | None) -> Floats:
    """The densest centre of at least one particle, found as the centre of mass of ever smaller spheres."""
    positions = np.asarray(positions)
    weights = np.broadcast_to(np.asarray(masses, dtype=np.float64), len(positions))
    anchor = _rough_center(positions, weights, box)
    offsets = offsets_from(positions, anchor, box)
    fewest = min(_FEWEST, len(offsets) // 2 + 1)
    center, radius = weights @ offsets / weights.sum(), np.inf
    while True:
        distances = norms(offsets - center)
        radius = _SHRINK * min(radius, distances.max())
        inside = distances < radius
        if inside.sum() < fewest or not weights[inside].any():
            return anchor + center if box is None else (anchor + center) % box
        # A moving sphere may regain particles that it dropped, but never those that are this far out.
        near = distances < 2 * radius
        center = weights[inside] @ offsets[inside] / weights[inside].sum()
        if not near.all():
            offsets, weights = offsets[near], weights[near]


def _rough_center(positions: NDArray[np.floating], weights: Floats, box: float | None) -> Floats:
    """Somewhere inside the object, even if it lies across the box's edge."""
    if box is None:
        return positions[0].astype(np.float64)
    angles = positions * np.float64(2 * np.pi / box)
    return np.arctan2(weights @ np.sin(angles), weights @ np.cos(angles)) * box / (2 * np.pi)


def norms(vectors: NDArray[np.floating]) -> NDArray[np.floating]:
    """The length of each row."""
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def half_mass_radius(radii: NDArray[np.floating], masses: NDArray[np.floating]) -> float:
    """The radius of the particle at which the enclosed mass reaches half. Needs at least one particle."""
    order = np.argsort(radii)
    enclosed = np.cumsum(masses[order], dtype=np.float64)
    return float(radii[order[np.searchsorted(enclosed, enclosed[-1] / 2)]])


class Moments(NamedTuple):
    """Sums over particles, weighted by mass, from which their bulk motion and axes follow. They add up."""

    particles: int
    mass: float
    position: Floats
    spread: Floats
    momentum: Floats
    spin: Floats
    # What the size of the spin would be if all orbits were circular and in one plane.
    most_spin: float

    @classmethod
    def of(cls, offsets: Floats, masses: Floats, velocities: Floats | None = None) -> "Moments":
        velocities = np.zeros_like(offsets) if velocities is None else velocities
        weighted = offsets.T * masses
        mixed = weighted @ velocities
        return cls(
            len(masses),
            masses.sum(),
            weighted.sum(axis=1),
            weighted @ offsets,
            masses @ velocities,
            (mixed - mixed.T)[[1, 2, 0], [2, 0, 1]],
            float(masses @ (norms(offsets) * norms(velocities))),
        )

    def plus(self, other: "Moments") -> "Moments":
        return Moments(*map(operator.add, self, other))

    def bulk_velocity(self) -> Floats:
        return self.momentum / self.mass

    def spin_axis(self) -> Floats | None:
        """The direction of the angular momentum in the rest frame, or None if it is negligible."""
        spin = self.spin - np.cross(self.position, self.bulk_velocity())
        size = np.linalg.norm(spin)
        return spin / size if size > 1e-9 * self.most_spin else None

    def short_axis(self) -> Floats | None:
        """The direction in which the particles are flattest, or None if they lie on a line."""
        spreads, axes = np.linalg.eigh(self.spread)
        axis = axes[:, 0]
        # An eigenvector's sign is arbitrary; this one is the same on every machine.
        return axis * np.sign(axis[np.abs(axis).argmax()]) if spreads[1] > 1e-9 * spreads[2] else None


def face_on(axis: Floats) -> Floats:
    """The rotation matrix that takes a unit vector to +z, with the new x as near the old as it can be."""
    old = np.eye(3)[0 if abs(axis[0]) < 0.999 else 1]
    x = old - (old @ axis) * axis
    x /= np.linalg.norm(x)
    return np.array([x, np.cross(axis, x), axis])


def inclined(axis: Floats, degrees: float) -> Floats:
    """As face_on, and then tilted about x. At 90 degrees the vector is +y, and a disc seen along z is horizontal."""
    x, y, z = face_on(axis)
    # Exact at the right angles.
    cos, sin = np.sin(np.radians([90 - degrees, degrees])).round(15)
    return np.array([x, cos * y + sin * z, cos * z - sin * y])
