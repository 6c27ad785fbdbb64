"""The tree that a TreeWalker shows: a subhalo's, or one from simlab.open_tree."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np
import xarray as xr

from simlab.dashboards.core.fields import TOTAL_MASS, ScalarFields
from simlab.dashboards.core.scripts import call, literal, open_run
from simlab.dashboards.core.selection import Choice
from simlab.errors import ArgumentError, UnitError
from simlab.labels.header import cosmology_of
from simlab.model.objects import Subhalo
from simlab.model.unwrap import unwrap
from simlab.plotting.drawings import Axis
from simlab.plotting.tree_layout import Branches
from simlab.queries.extras.supplement_list import published_fields
from simlab.runtime.cache import Cache

STEPS = ("progenitor", "descendant", "previous_sibling", "next_sibling")
MAJOR = 0.25
LEAST_RATIO = 0.01
_HOST_FIELDS = ("Group_M_Crit200", "Group_R_Crit200")


class Tree:
    """Nodes are rows, depth first. Fields other than the mass are read only for the rows that are drawn."""

    def __init__(
        self, table: xr.Dataset, root: Subhalo | None, tree_kind: str | None, today: float | None
    ) -> None:
        """`today` is the age of the universe at z = 0, if the cosmology is known."""
        self.table, self.root, self.tree_kind, self.today = table, root, tree_kind, today
        self.columns = ScalarFields(table, "node", "this tree")
        self.snapshot, self.id = table["SnapNum"].values, table["SubfindID"].values
        self.descendant = table["DescendantNode"].values
        self.mass = self.columns[TOTAL_MASS]
        self.branches = Branches(self.descendant, self.snapshot, self.mass.read())
        # [:] reads the ages without keeping them in the table.
        self.time = (
            self.snapshot.astype(float) if today is None else np.maximum(today - table["Age"][:].values, 0)
        )
        self.results = Cache(12)

    @classmethod
    def of(cls, root: Subhalo, tree_kind: str | None, fields: list[str]) -> Tree:
        table = root.tree(fields, tree_kind)
        return cls(table, root, tree_kind, _today(table))

    @classmethod
    def downloaded(cls, table: xr.Dataset) -> Tree:
        if not {"SnapNum", "SubfindID", TOTAL_MASS} <= set(table) or not (
            "DescendantNode" in table.coords or table["SnapNum"].dims == ("snapshot",)
        ):
            raise ArgumentError(
                "TreeWalker needs a subhalo, or a tree or branch from simlab.open_tree that includes SubhaloMass."
            )
        with suppress(UnitError):  # A download names no run, and then stays in code units.
            table = table.simlab.to_physical()
        if "node" not in table.dims:
            table = (
                table.sortby("snapshot", ascending=False).drop_vars("snapshot").rename_dims(snapshot="node")
            )
            table = table.assign_coords(DescendantNode=("node", np.arange(table.sizes["node"]) - 1))
        return cls(table, None, None, _today(table))

    @property
    def size(self) -> int:
        return len(self.id)

    @cached_property
    def axis(self) -> Axis:
        """Time runs to the right."""
        if self.today is None:
            return Axis.around("Snapshot", self.time, False, 0.02)
        late, early = Axis.around("", self.time, False, 0.02).range
        return Axis("Lookback time [Gyr]", (early, late))

    def choice(self, row: int) -> Choice:
        return Choice(int(self.snapshot[row]), int(self.id[row]))

    def row_of(self, choice: Choice | None) -> int | None:
        if choice is None:
            return None
        rows = np.flatnonzero((self.id == choice.id) & (self.snapshot == choice.snapshot))
        return int(rows[0]) if len(rows) else None

    def branch_of(self, row: int) -> range:
        """The rows of its branch, latest first."""
        branch = self.branches.of_node[row]
        start = int(self.branches.start[branch])
        return range(start, start + int(self.branches.length[branch]))

    @cached_property
    def successor(self) -> Choice | None:
        """The descendant of the root, if a tree can start there."""
        later = self.root.descendants([], self.tree_kind) if self.root else None
        if later is None or later.sizes["snapshot"] < 2:
            return None
        choice = Choice(int(later["SnapNum"][1]), int(later["SubfindID"][1]))
        return choice if self.can_start_at(choice) else None

    def can_start_at(self, choice: Choice) -> bool:
        """Whether its catalog is on disk. A tree also has nodes in snapshots that were not downloaded."""
        run = unwrap(self.root.simulation) if self.root else None
        return bool(run and run.has(choice.snapshot) and run.output(choice.snapshot).has_catalog)

    def steps(self, row: int) -> dict[str, Choice]:
        """The node that each of STEPS selects from a row. Steps that are not possible are left out."""
        steps = {}
        if row + 1 in self.branch_of(row):
            steps["progenitor"] = self.choice(row + 1)
        if later := self.choice(self.descendant[row]) if row else self.successor:
            steps["descendant"] = later
        siblings = np.flatnonzero(self.descendant == self.descendant[row]).tolist()
        if (place := siblings.index(row)) > 0:
            steps["previous_sibling"] = self.choice(siblings[place - 1])
        if place + 1 < len(siblings):
            steps["next_sibling"] = self.choice(siblings[place + 1])
        return steps

    @cached_property
    def mergers(self) -> xr.Dataset | None:
        """The mergers of every branch, or None for a downloaded file."""
        return self.root.mergers(LEAST_RATIO, scope="tree", kind=self.tree_kind).load() if self.root else None

    def code(self) -> list[str]:
        """The lines that open `sub`, or a download as `tree`."""
        if self.root:
            root = self.root
            return [
                open_run(root.simulation),
                f"sub = sim.snapshot({root.snapshot.number}).subhalo({root.id})",
            ]
        attrs, units = self.table.attrs, "physical" if self.mass.units == "Msun" else None
        opened = call("simlab.open_tree", literal(attrs["file"]), run=attrs.get("run"), units=units)
        return [f"tree = {opened}"]


def every_field(sub: Subhalo, tree_kind: str | None) -> list[str]:
    """The fields that the tree stores, and those that it can read from the catalogs and from published tables."""
    hosts = sub.snapshot.halos
    fields = [
        *sub.tree(kind=tree_kind),
        *sub.snapshot.subhalos,
        *(name for name in _HOST_FIELDS if name in hosts),
        *published_fields(unwrap(sub).source),
    ]
    return list(dict.fromkeys(map(str, fields)))


def _today(table: xr.Dataset) -> float | None:
    cosmology = cosmology_of(table.attrs)
    if "Age" not in table.coords or cosmology is None or np.isnan(table["Age"][:].values).any():
        return None
    return float(cosmology.age(1))
