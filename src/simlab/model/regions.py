"""Parts of a snapshot: the particles in a sphere or a box, and those with some IDs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from simlab.model.particles import ParticleSource, S
from simlab.queries.particles.regions import Region

if TYPE_CHECKING:
    from simlab.model.simulation import Simulation
    from simlab.model.snapshot import Snapshot


class SnapshotPart(ParticleSource[S]):
    """Some of the particles of a snapshot."""

    def __init__(self, snapshot: Snapshot, selection: S) -> None:
        super().__init__(selection)
        self._snapshot = snapshot

    @property
    def snapshot(self) -> Snapshot:
        """The snapshot that the particles belong to."""
        return self._snapshot

    @property
    def simulation(self) -> Simulation:
        """The run that the particles belong to."""
        return self._snapshot.simulation


class _Volume(SnapshotPart[Region]):
    @property
    def center(self) -> np.ndarray:
        """The centre of the region, in the units of `Coordinates`."""
        return self._inner.center * self._inner.conversion.length_factor

    def _summary(self) -> dict[str, object]:
        return {"center": self._inner.conversion.lengths_text(self._inner.center), "units": self.units}


class Sphere(_Volume):
    """All particles in a sphere. `snap.sphere`, `halo.sphere` and `sub.sphere` return it."""

    @property
    def radius(self) -> float:
        """The radius, in the units of `Coordinates`."""
        return float(self._inner.half_size[0] * self._inner.conversion.length_factor)


class Box(_Volume):
    """All particles in a rectangular region. `snap.box` returns it."""

    @property
    def size(self) -> np.ndarray:
        """The three side lengths, in the units of `Coordinates`."""
        return 2 * self._inner.half_size * self._inner.conversion.length_factor
