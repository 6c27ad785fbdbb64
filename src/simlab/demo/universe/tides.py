"""The tidal bridges and tails of two galaxies before a major merger."""

import numpy as np

from simlab.demo.grouping import Table
from simlab.demo.universe import geometry
from simlab.demo.universe.epoch import Epoch
from simlab.demo.universe.galaxies import MAJOR_RATIO


def stretch(epoch: Epoch, particles: Table) -> Table:
    """Pulls each galaxy's outskirts along the line to its partner, and lets them trail behind the orbit."""
    forest = epoch.forest
    falling = np.flatnonzero(
        epoch.alive & epoch.is_satellite & (forest.mass_ratio > MAJOR_RATIO) & epoch.alive[forest.host]
    )
    partner = np.full(forest.count, -1)
    partner[forest.host[falling]] = falling
    partner[falling] = forest.host[falling]
    rows = np.flatnonzero(partner[particles["branch"]] >= 0)
    branch = particles["branch"][rows]

    apart = geometry.nearest_image(
        epoch.position[partner[branch]] - epoch.position[branch], epoch.plan.size.box
    )
    towards, distance = geometry.unit(apart), geometry.norm(apart)
    passing = epoch.velocity[partner[branch]] - epoch.velocity[branch]
    behind = geometry.unit(np.cross(towards, np.cross(towards, passing)))
    offset = particles["position"][rows] - epoch.position[branch]

    # Grows with the square of the radius, so the core keeps its shape, and levels off inside the halo.
    pull = 9 * (offset * towards).sum(axis=1) * geometry.norm(offset) / distance
    pull /= 1 + (distance / (12 * epoch.galaxy_radius[branch])) ** 4
    reach = 0.25 * epoch.r200[branch]
    share = np.tanh(pull / reach)[:, None]
    position = particles["position"].copy()
    position[rows] += reach[:, None] * share * (0.6 * towards + np.abs(share) * behind)
    return particles | {"position": position}
