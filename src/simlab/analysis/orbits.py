"""Interpolates an orbit and finds its pericentres and infall. Units are kpc, km/s and Gyr."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simlab.analysis.orientation import norms

Floats = NDArray[np.float64]

_KPC_PER_GYR = 1.0227121650537077  # in 1 km/s
# Events are looked for at this many times between two snapshots.
_STEPS = 1024


@dataclass(frozen=True)
class Path:
    """Offsets from a host, and their rates of change, at rising times."""

    times: Floats
    offsets: Floats
    velocities: Floats

    def at(self, times: Floats) -> "Path":
        """Along the cubic that has the right position and velocity at both ends of each step (Patton et al. 2024)."""
        if len(self.times) < 2:
            return self
        step = (self.times.searchsorted(times, "right") - 1).clip(0, len(self.times) - 2)
        span = np.diff(self.times)[step, None]
        s, start = (times - self.times[step])[:, None] / span, self.offsets[step]
        moved = self.offsets[step + 1] - start
        first, last = (self.velocities[end] * span * _KPC_PER_GYR for end in (step, step + 1))
        square, cube = 3 * moved - 2 * first - last, first + last - 2 * moved
        rates = (first + s * (2 * square + 3 * s * cube)) / (span * _KPC_PER_GYR)
        return Path(times, start + s * (first + s * (square + s * cube)), rates)

    @property
    def distances(self) -> NDArray[np.floating]:
        return norms(self.offsets)

    @property
    def radial_velocities(self) -> Floats:
        distances = self.distances
        return np.einsum("ij,ij->i", self.offsets, self.velocities) / np.where(distances > 0, distances, 1)

    def _during(self, step: int) -> "Path":
        return self.at(np.linspace(self.times[step], self.times[step + 1], _STEPS + 1))

    def pericenters(self, inside: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """The time and distance of each. `inside` says when the path is within the host.

        The snapshots decide whether there was one, because the cubic alone finds false minima on a circular orbit.
        """
        falling, farther = self.radial_velocities < 0, np.diff(self.distances) > 0
        # Far from the host the radial velocity is noisy, so the distances must have a minimum too.
        trusted = inside | (~np.append(False, farther) & np.append(farther, True))
        turned = falling[:-1] & ~falling[1:] & (trusted[:-1] | trusted[1:])
        # Falling at both ends and yet farther out, or the reverse: it passed an apocentre as well.
        turned_twice = (falling[:-1] == falling[1:]) & (falling[1:] == farther) & inside[:-1] & inside[1:]
        found = []
        for step in np.flatnonzero(turned | turned_twice).tolist():
            distances = (fine := self._during(step)).distances
            found.append((fine.times[distances.argmin()], distances.min()))
        times, distances = np.reshape(found, (-1, 2)).T
        return times, distances

    def crossing(self, step: int, radii: Floats) -> float:
        """The time of the first crossing of a linearly changing radius, in a step that ends inside that radius."""
        fine = self._during(step)
        return float(fine.times[(fine.distances <= np.interp(fine.times, self.times, radii)).argmax()])
