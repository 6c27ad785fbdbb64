"""All particles at one time, numbered into halos and subhalos and sorted as a halo finder leaves them."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from simlab.demo.grouping import Groups, Table, join, order_by, take
from simlab.demo.plan import Output, Plan
from simlab.demo.universe import dark_matter, gas, geometry, stars
from simlab.demo.universe.epoch import Epoch
from simlab.demo.universe.forest import Forest
from simlab.demo.universe.galaxies import Galaxies
from simlab.demo.universe.orbits import Orbits

GAS, DM, TRACERS, STARS, BLACK_HOLES = 0, 1, 3, 4, 5


class Universe:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.forest = Forest(plan)
        self.galaxies = Galaxies(self.forest)
        self.orbits = Orbits(self.forest)

    def epoch(self, a: float) -> Epoch:
        return Epoch(self.forest, self.galaxies, self.orbits, a)


class Numbering:
    """Catalog IDs: halos by falling particle count, and subhalos likewise within each halo.

    `halos` and `subhalos` give the branch of each ID; `halo_of` and `subhalo_of` the ID of each branch, or -1.
    """

    def __init__(self, epoch: Epoch, tables: Iterable[Table]) -> None:
        count = epoch.forest.count
        members = join([{name: table[name] for name in ("branch", "bound")} for table in tables])
        held = Groups(members["branch"], count)
        halo_sizes = Groups(epoch.central, count).sum(held.sizes())
        finder = epoch.subhalo_branch()
        subhalo_sizes = Groups(finder, count).sum(held.where(members["bound"]).sizes())

        self.halos = np.argsort(-halo_sizes, kind="stable")[: np.count_nonzero(halo_sizes)]
        self.halo_of = _inverse(self.halos, count)[epoch.central]
        found = np.flatnonzero(subhalo_sizes)
        self.subhalos = found[np.lexsort((-subhalo_sizes[found], self.halo_of[found]))]
        self.subhalo_of = _inverse(self.subhalos, count)
        self._subhalo_of_particles = np.append(self.subhalo_of, -1)[finder]

    def label(self, table: Table) -> Table:
        """Adds `halo` and `subhalo`, and sorts: by halo, by subhalo with the unbound last, by binding."""
        inside = table["branch"] >= 0
        halo = np.where(inside, self.halo_of[table["branch"]], -1)
        subhalo = np.where(inside & table["bound"], self._subhalo_of_particles[table["branch"]], -1)
        subhalos_so_far = np.cumsum(np.bincount(self.halo_of[self.subhalos], minlength=len(self.halos) + 1))
        slot = np.where(subhalo >= 0, subhalo, subhalos_so_far[halo]) + np.where(
            inside, halo, len(self.halos)
        )
        return take(table | {"halo": halo, "subhalo": subhalo}, order_by(slot, table["energy"]))


def _inverse(branches: np.ndarray, count: int) -> np.ndarray:
    ids = np.full(count, -1)
    ids[branches] = np.arange(len(branches))
    return ids


class Snapshot:
    def __init__(self, universe: Universe, output: Output) -> None:
        self.universe, self.plan, self.output, self.a = universe, universe.plan, output, output.a
        self.box = self.plan.size.box
        self.epoch = epoch = universe.epoch(output.a)
        tables = {DM: dark_matter.sample(epoch)}
        self.dark_numbering = Numbering(epoch, tables.values())
        if not self.plan.dark:
            tables |= {STARS: stars.sample(epoch), BLACK_HOLES: stars.black_holes(epoch)}
            mass_in_stars = float(tables[STARS]["mass"].sum() + tables[BLACK_HOLES]["mass"].sum())
            tables[GAS] = gas.sample(epoch, tables[DM], mass_in_stars)
        self.numbering = Numbering(epoch, tables.values())
        self.particles = {ptype: self.numbering.label(tables[ptype]) for ptype in sorted(tables)}
        for table in self.particles.values():
            table["position"] = geometry.wrap(table["position"], self.box)

    @cached_property
    def everything(self) -> Table:
        """The particles of all types in one table. `weighed_as` is `type`, except that wind counts as gas."""
        shared = ("position", "velocity", "mass", "id", "halo", "subhalo", "energy", "potential")
        tables = []
        for ptype, table in self.particles.items():
            zeros = np.zeros(len(table["id"]))
            is_wind = table.get("birth", zeros) < 0
            tables.append(
                {name: table[name] for name in shared}
                | {name: table.get(name, zeros) for name in ("metallicity", "sfr", "hole_mass", "growth")}
                | {"type": np.full(len(zeros), ptype), "weighed_as": np.where(is_wind, GAS, ptype)}
            )
        return join(tables)

    @cached_property
    def tree(self) -> cKDTree:
        """A k-d tree over the rows of `everything`."""
        return geometry.periodic_tree(self.everything["position"], self.box)

    @cached_property
    def star_smoothing(self) -> np.ndarray:
        """About the distance to the 32nd nearest star, scaled up from the cheaper 12th."""
        position = self.particles[STARS]["position"]
        reach = geometry.periodic_tree(position, self.box).query(position, [13], eps=0.7)[0][:, 0]
        return np.minimum(reach * (32 / 12) ** (1 / 3), 200.0)

    def of_host(self, values: np.ndarray, table: Table) -> np.ndarray:
        """Values over branches, for the central of each particle's halo; 0 outside halos."""
        return np.where(table["branch"] >= 0, values[self.epoch.central[table["branch"]]], 0)
