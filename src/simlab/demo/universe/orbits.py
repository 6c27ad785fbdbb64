"""The position of each branch: it moves with the web until infall, then on a decaying orbit of its host."""

import numpy as np

from simlab.demo.universe import geometry, web
from simlab.demo.universe.forest import Forest


class Orbits:
    def __init__(self, forest: Forest) -> None:
        self._forest = forest
        plan, rng = forest.plan, forest.plan.random("orbits")
        self._box = plan.size.box
        self._children = children = np.flatnonzero(forest.host >= 0)
        infall = forest.infall[children]
        self._end = np.minimum(forest.infall, 1)

        apart = np.array(
            [
                web.at_time(forest.path[:, c] - forest.path[:, forest.host[c]], forest.infall[c] / 2)
                for c in children
            ]
        )
        self._plane = geometry.frames(rng, geometry.unit(geometry.nearest_image(apart, self._box)))
        host_mass = forest.m200(forest.size[children] / forest.mass_ratio[children])
        self._entry = 1.25 * plan.cosmology.r200(host_mass, infall) * infall  # physical
        self._entry[forest.role[children] == "clump"] *= 0.12
        self._pericentre = rng.uniform(0.2, 0.6, len(children))
        self._pericentre[forest.role[children] == "major"] = 0.7
        self._period = 5.0 / plan.cosmology.h / plan.cosmology.expansion_rate(infall)

        # Each path through the web gets a correction that grows with time, so that it ends at the branch's target.
        self._bend = np.zeros((forest.count, 3))
        entry = dict(zip(children, self._plane[:, 0] * (self._entry / infall)[:, None], strict=True))
        for branch, end in enumerate(self._end):
            target = forest.site[branch]
            if branch in entry:
                target = self._free_position(forest.host[branch], end) + entry[branch]
            miss = target - web.at_time(forest.path[:, branch], end)
            self._bend[branch] = geometry.nearest_image(miss, self._box)

    def state(self, a: float) -> tuple[np.ndarray, np.ndarray]:
        """Position and peculiar velocity of every branch."""
        fallen, earlier = self._forest.infall <= a, a * 0.999
        position = self._positions(a, fallen)
        moved = geometry.nearest_image(position - self._positions(earlier, fallen), self._box)
        return position, self._forest.plan.cosmology.peculiar_velocity(moved, earlier, a)

    def _free_position(self, branch: int | slice, a: float) -> np.ndarray:
        share = np.minimum(a / self._end[branch], 1)[..., None]
        return web.at_time(self._forest.path[:, branch], a) + self._bend[branch] * share**1.5

    def _positions(self, a: float, fallen: np.ndarray) -> np.ndarray:
        forest, children = self._forest, self._children
        age = forest.plan.cosmology.age
        since = age(a) - age(forest.infall[children])
        phase = np.pi * since / self._period
        radius = self._entry * np.sqrt(np.clip(1 - since / forest.sinking_time[children], 0.01, 1)) / a
        # An ellipse that turns a little on each pass.
        x, y = np.cos(phase * 1.3), self._pericentre * np.sin(phase * 1.3)
        turn = 0.3 * phase
        local = np.stack([x * np.cos(turn) - y * np.sin(turn), x * np.sin(turn) + y * np.cos(turn), 0 * x], 1)
        offset = np.zeros((forest.count, 3))
        offset[children] = geometry.rotate(self._plane, local * radius[:, None])

        position = self._free_position(slice(None), a)
        for branch in np.flatnonzero(fallen):
            position[branch] = position[forest.host[branch]] + offset[branch]
        return position
