"""The one subhalo that linked dashboards show."""

from __future__ import annotations

import weakref
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from simlab.errors import ArgumentError, NotFound, SimlabError
from simlab.formats.discovery import data_folder
from simlab.model.objects import Halo, Subhalo
from simlab.model.simulation import Simulation
from simlab.model.snapshot import Snapshot
from simlab.model.unwrap import unwrap
from simlab.plotting.text import redshift_text

# The subhalo that is shown first has fewer particles than this, if possible.
_QUICK_TO_OPEN = 2_000_000


class Choice(NamedTuple):
    snapshot: int
    id: int

    def __str__(self) -> str:
        return f"{self.snapshot}/{self.id}"

    @classmethod
    def parse(cls, text: str) -> Choice:
        return cls(*map(int, text.split("/")))


class Follower(Protocol):
    def follow(self, along_tree: bool) -> None:
        """Called after the selection changes. `along_tree` is true for a move within one merger tree."""

    def wait_if_visible(self) -> None:
        """Return when the selection has been drawn."""


def name_or_path(sim: Simulation) -> str:
    """The argument for simlab.open. It is the name if possible, since that also works on other machines."""
    folder = data_folder()
    path = sim.path
    named = (
        folder is not None and not isinstance(path, str) and (folder / sim.name).resolve() == path.resolve()
    )
    return sim.name if named else str(path)


class LinkedSelection:
    def __init__(
        self, given: Simulation | None = None, snapshot: int = -1, choice: Choice | None = None
    ) -> None:
        """`given` is None for a downloaded file, which belongs to no run on this machine."""
        # The user gets subhalos back in their own units, while dashboards work in physical ones.
        self.given = given
        self._physical = given and given.with_units("physical")
        # The snapshot that dashboards show while no subhalo is selected.
        self.snapshot = snapshot
        self.choice = choice
        self.followers: weakref.WeakSet[Follower] = weakref.WeakSet()

    @property
    def sim(self) -> Simulation:
        if self._physical is None:
            raise NotFound("This dashboard shows a single file, so it has no run to select a subhalo from.")
        return self._physical

    @cached_property
    def run_name(self) -> str:
        """The run in a link. A remote run is given by its name, which opens it on its own server."""
        return self.sim.name if unwrap(self.sim).address else name_or_path(self.sim)

    @cached_property
    def snapshot_options(self) -> list[tuple[int, str]]:
        """The number and label of each snapshot, latest first."""
        redshifts = self.sim.snapshots["Redshift"].to_series().dropna()
        return [(number, f"{number} · {redshift_text(z)}") for number, z in redshifts.items()][::-1]

    def choose(self, choice: Choice, *, along_tree: bool = False) -> None:
        if choice != self.choice:
            self.choice, self.snapshot = choice, choice.snapshot
            for follower in list(self.followers):
                follower.follow(along_tree)

    def subhalo(self, choice: Choice | None) -> Subhalo:
        if choice is None:
            # If there is no catalog, this raises the more useful error.
            self.sim.snapshot(self.snapshot).subhalos  # noqa: B018
            raise NotFound("No subhalo is selected. Click one in a linked dashboard.")
        return self.sim.snapshot(choice.snapshot).subhalo(choice.id)

    def choice_of(self, subhalo: Any) -> Choice:
        if not isinstance(subhalo, Subhalo):
            raise ArgumentError(f"Select a subhalo, such as snap.subhalo(7), not a {type(subhalo).__name__}.")
        if subhalo.simulation.path != self.sim.path:
            raise ArgumentError(
                f"That subhalo belongs to {subhalo.simulation}, but this dashboard shows {self.sim}. "
                "Open another dashboard for it."
            )
        return Choice(subhalo.snapshot.number, subhalo.id)


def default_subhalo(snap: Snapshot) -> Choice | None:
    """The subhalo to show first: star-forming and well resolved (or else massive), and quick to read."""
    try:
        table = snap.subhalos
        if not table.sizes["subhalo"]:
            return None
        score = table["SubhaloSFR"].values if "SubhaloSFR" in table else np.zeros(1)
        if "SubhaloLenType" in table:
            score = score * table["SubhaloLenType"].sel(part_type="stars").values
        score = score if score.any() else table["SubhaloMass"].values
        if "SubhaloLen" in table:
            score = score * (table["SubhaloLen"].values < _QUICK_TO_OPEN)
        if "SubhaloFlag" in table:
            score = score * table["SubhaloFlag"].values
    except SimlabError:
        return None  # Each dashboard gets the same error, and shows it.
    return Choice(snap.number, int(table["subhalo"][np.argmax(score)]))


def new_selection(target: Any, needs_subhalo: bool) -> LinkedSelection:
    if isinstance(target, Halo):
        target = target.central
    if isinstance(target, Subhalo):
        return LinkedSelection(
            target.simulation, target.snapshot.number, Choice(target.snapshot.number, target.id)
        )
    if isinstance(target, Simulation):
        target = target.snapshot()
    if isinstance(target, Snapshot):
        return LinkedSelection(
            target.simulation, target.number, default_subhalo(target) if needs_subhalo else None
        )
    raise ArgumentError(
        f"A dashboard cannot show a {type(target).__name__}. Give it a run from simlab.open, a snapshot, a halo, "
        "a subhalo or another dashboard. simlab.explore also takes a dashboard's link."
    )
