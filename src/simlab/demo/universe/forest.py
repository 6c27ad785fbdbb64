"""Halos and their histories. A branch is one halo from its birth until it merges, or until today.

Each branch owns a patch of the web's particles and accretes them over time, so particle IDs can be followed
from one snapshot to the next. A host always comes before the branches that fall into it.

Some branches have a role, which plants a case that tutorials or tests need:

    group       halo 0, with the elliptical galaxy
    disc        a finely sampled spiral galaxy
    major       merges with the group or a disc, just after a snapshot
    companion   a disc's satellite that survives until today
    skipping    a satellite that the halo finder misses in one snapshot
    clump       a subhalo without dark matter
    unbound     a halo without a subhalo
    treeless    a subhalo that is in no merger tree
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simlab.demo.plan import Plan
from simlab.demo.universe import geometry, web

# A patch reaches to about 2.5 R200, and so holds this many times M200.
PATCH_PER_M200 = 1.55
RESOLVED = 16  # particles in the patch of the smallest halo that the catalogs list
_SMALLEST_PATCH = 18
NEVER = 9.0  # a scale factor
_DISC_MERGER_TIMES = (0.36, 0.30, 0.43, 0.27, 0.39)


def growth(a: Any, end: Any, rate: Any) -> Any:
    """The share of its final mass that a halo has at time a, if it stops growing at `end`."""
    return np.exp(-rate * np.maximum(1 / a - 1 / end, 0))


@dataclass
class _Branch:
    size: int  # particles, with those of the branches that fall into it
    host: int = -1
    infall: float = NEVER
    merger: float = NEVER
    sinking_time: float = 99.0
    mass_ratio: float = 0.0
    role: str = ""
    rate: float = 0.0
    particles: np.ndarray = field(default_factory=lambda: np.empty(0, int))


class Forest:
    """Arrays over branches, and over dark matter particles (`branch_of`, `accretion_order`)."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._rng = plan.random("forest")
        self.web = web.evolve(plan)
        self._branches: list[_Branch] = []
        sites = {}
        for site, patch, role in self._place_halos():
            sites[len(self._branches)] = site
            self._grow(_Branch(len(patch), role=role), patch)

        def column(name: str) -> np.ndarray:
            return np.array([getattr(branch, name) for branch in self._branches])

        self.size, self.host, self.role = column("size"), column("host"), column("role")
        self.infall, self.merger, self.rate = column("infall"), column("merger"), column("rate")
        self.sinking_time, self.mass_ratio = column("sinking_time"), column("mass_ratio")
        self.count = len(self.size)
        self.own_size = np.array([len(branch.particles) for branch in self._branches])
        self.branch_of = np.full(self.web.shape[1], -1)
        self.accretion_order = np.ones(self.web.shape[1])
        for index, branch in enumerate(self._branches):
            self.branch_of[branch.particles] = index
            self.accretion_order[branch.particles] = np.arange(self.own_size[index]) / self.own_size[index]

        cores = [branch.particles[: max(8, len(branch.particles) // 4)] for branch in self._branches]
        self.path = np.stack([self._centre_path(core) for core in cores], axis=1)
        self.site = np.zeros((self.count, 3))
        self.site[list(sites)] = list(sites.values())
        # Shift the universe so that the largest halo straddles the corner of the box.
        shift = self.site[0] - (21.0, -13.0, 8.0)
        self.site -= shift
        self.path -= shift
        self.web -= shift.astype(np.float32)

    def with_role(self, role: str) -> np.ndarray:
        return np.flatnonzero(self.role == role)

    def patch_sizes(self, a: float) -> np.ndarray:
        """The number of particles accreted by time a. A satellite keeps the number that it had at infall."""
        own = np.ceil(self.own_size * growth(a, np.minimum(self.infall, 1), self.rate) - 1e-6)
        fallen = self.infall <= a
        return own + np.bincount(self.host[fallen], self.size[fallen], self.count)

    def m200(self, patch_size: Any) -> Any:
        return patch_size * self.plan.matter_per_particle / PATCH_PER_M200

    def follow_hosts(self, moved_on: np.ndarray) -> np.ndarray:
        """For each branch, follows the chain of hosts, from the branch itself, while `moved_on` is true."""
        target = np.where(moved_on, self.host, np.arange(self.count))
        while moved_on[target].any():
            target = target[target]
        return target

    def _patch_size(self, m200: Any) -> Any:
        return np.rint(m200 / self.m200(1)).astype(int)

    def _centre_path(self, particles: np.ndarray) -> np.ndarray:
        paths = self.web[:, particles].astype(float)
        apart = paths[-1] - paths[-1, 0]
        return (paths - (apart - geometry.nearest_image(apart, self.plan.size.box))).mean(axis=1)

    def _halos_today(self) -> list[tuple[int, str]]:
        """Patch sizes and roles, largest first, with N(>M) proportional to 1 / M."""
        size = self.plan.size
        rank = np.arange(size.halos) + self._rng.uniform(0.8, 1.2, size.halos)
        sizes = np.maximum(np.rint(_SMALLEST_PATCH * size.halos / rank), _SMALLEST_PATCH).astype(int)
        roles = ["group", *[""] * (size.halos - 1)]
        sizes[0] = self._patch_size(size.largest_halo)
        discs = self._patch_size(np.array(size.discs))
        first = max(1, int(np.searchsorted(-sizes, -discs[0])))
        sizes[first : first + len(discs)] = discs
        roles[first : first + len(discs)] = ["disc"] * len(discs)
        roles[size.halos // 2] = roles[-1] = "unbound"
        roles[-2] = "treeless"
        sizes[-1] = RESOLVED
        return list(zip(sizes.tolist(), roles, strict=True))

    def _place_halos(self) -> list[tuple[np.ndarray, np.ndarray, str]]:
        """Puts large halos at the web's densest nodes, and small ones along its filaments."""
        box = self.plan.size.box
        today = geometry.wrap(self.web[-1].astype(float), box)
        tree = geometry.periodic_tree(today, box)
        density = np.log(web.smoothed_overdensity(self.plan, today, today))
        deepest = np.argmax(web.smoothed_overdensity(self.plan, today, today, width=5))
        densest = iter(np.append(deepest, np.argsort(-density)))
        scattered = iter(np.argsort(-0.45 * density - self._rng.gumbel(size=len(today))))
        free, crowded = np.ones(len(today), bool), np.zeros(len(today), bool)
        halos = []
        for size, role in self._halos_today():
            candidates = densest if size > 600 else scattered
            site = today[next(p for p in candidates if free[p] and not crowded[p])]
            wanted = min(5 * size, 2 * size + 300)
            near, reach = np.empty(0, int), wanted
            while len(near) < wanted and reach < len(today):
                reach = min(3 * reach, len(today))
                near = tree.query(site, reach)[1]
                near = near[free[near]][:wanted]
            # A large halo takes particles from all around it. A small one takes the sparse matter beside its
            # filament, so that the filament remains.
            ragged = np.arange(len(near)) * self._rng.lognormal(0, 1.2, len(near))
            patch = near[np.argsort(ragged if size > 600 else density[near])[:size]]
            free[patch] = False
            crowded[tree.query_ball_point(site, 3 * self.plan.cosmology.r200(self.m200(size), 1.0))] = True
            halos.append((site, patch, role))
        return halos

    def _grow(self, branch: _Branch, patch: np.ndarray) -> None:
        """Adds a branch, and divides its patch between it and its progenitors."""
        index = len(self._branches)
        self._branches.append(branch)
        scatter = 1.0 if branch.role else self._rng.lognormal(0, 0.22)
        branch.rate = (0.66 + 0.09 * np.log10(self.m200(branch.size) / 70)) * scatter
        start = self.web[0, patch].astype(float)
        start = geometry.nearest_image(start - start[0], self.plan.size.box)
        distance = geometry.norm(start - start.mean(axis=0))
        left = np.argsort(distance)
        for child in self._progenitors(branch, index):
            seed = start[left[self._rng.integers(len(left) // 2, len(left))]]
            nearest = np.argsort(geometry.norm(start[left] - seed))
            self._grow(child, patch[left[nearest[: child.size]]])
            left = left[np.sort(nearest[child.size :])]
        branch.particles = patch[left]

    def _planted_progenitors(self, branch: _Branch, index: int) -> list[_Branch]:
        if branch.role == "group":
            return [
                _Branch(int(0.17 * branch.size), index, 0.52, role="major"),
                _Branch(self._patch_size(9.0), index, 0.58, role="skipping"),
            ]
        if branch.role != "disc":
            return []
        nth = sum(other.role == "disc" for other in self._branches) - 1
        infall = _DISC_MERGER_TIMES[nth]
        planted = [
            _Branch(int(0.62 * branch.size * growth(infall, 1, branch.rate)), index, infall, role="major"),
            _Branch(int(0.05 * branch.size), index, 0.86, role="companion"),
        ]
        return planted + [_Branch(45, index, 0.97, role="clump")] * (nth == 0)

    def _progenitors(self, branch: _Branch, index: int) -> list[_Branch]:
        rng, end = self._rng, min(branch.infall, 1)
        children = self._planted_progenitors(branch, index)
        room = 0.55 * branch.size - sum(child.size for child in children)
        largest = 0.04 if branch.role == "disc" else 0.3
        if branch.role not in ("unbound", "treeless", "clump"):
            # The number of progenitors above a share x of the final mass goes as x^-0.8.
            smallest = _SMALLEST_PATCH / branch.size
            span = max(smallest**-0.8 - largest**-0.8, 0)
            for share in (largest**-0.8 + span * rng.random(rng.poisson(0.27 * span))) ** -1.25:
                size = round(share * branch.size)
                earliest = min(3.2 * share, 0.95)
                grown = rng.uniform(earliest, 1)
                if size <= room:
                    room -= size
                    children.append(_Branch(size, index, 1 / (1 / end - np.log(grown) / branch.rate)))

        own = branch.size - sum(child.size for child in children)
        kept, gathered = [], 0
        for child in sorted(children, key=lambda child: child.infall):
            host_size = own * growth(child.infall, end, branch.rate) + gathered
            if host_size > child.size or child.role:
                gathered += child.size
                self._schedule_merger(child, branch, min(child.size / host_size, 1))
                kept.append(child)
        return kept

    def _schedule_merger(self, child: _Branch, host: _Branch, mass_ratio: float) -> None:
        """Dynamical friction, after the fit of Boylan-Kolchin et al. (2008)."""
        cosmology = self.plan.cosmology
        child.mass_ratio = mass_ratio
        if child.role in ("skipping", "clump", "companion"):
            return
        crossing = 0.978 / cosmology.h / cosmology.expansion_rate(child.infall)
        circularity = 0.7 if child.role else self._rng.uniform(0.1, 0.9)
        orbits = 0.216 * mass_ratio**-1.3 / np.log1p(1 / mass_ratio) * np.exp(1.9 * circularity)
        fell = cosmology.age(child.infall)
        child.sinking_time = min(orbits * crossing, 60, cosmology.age(host.merger) - fell)
        if child.role == "major":
            # Timed so that a snapshot shows the pair just before it merges.
            waits = np.array([cosmology.age(output.a) for output in self.plan.outputs[:-1]]) - fell
            waits = waits[waits > 0.4 * child.sinking_time]
            child.sinking_time = 1.025 * waits[np.argmin(np.abs(waits - child.sinking_time))]
        child.merger = min(cosmology.scale_factor(fell + child.sinking_time), host.merger)
