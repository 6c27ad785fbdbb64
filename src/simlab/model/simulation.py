"""A run, and the way in: simlab.open."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from simlab.errors import DataError, NotFound
from simlab.formats.chunks import spans_text
from simlab.formats.discovery import open_anywhere
from simlab.formats.remote.operations import Remote
from simlab.formats.run import Run
from simlab.labels.arguments import checked_run, integer
from simlab.labels.ids import check_kind
from simlab.labels.variables import checked_units
from simlab.model.objects import Subhalo
from simlab.model.snapshot import Snapshot
from simlab.model.summary import Summarised
from simlab.queries.extras import black_holes
from simlab.queries.extras.supplements import list_supplements
from simlab.queries.history.finding import by_tree_id
from simlab.queries.index.building import build_index
from simlab.queries.runs import snapshot_number, snapshot_table
from simlab.runtime.warning import warn

if TYPE_CHECKING:
    from astropy.cosmology import FLRW


def open(
    run: str | os.PathLike[str],
    units: str = "code",
    *,
    partial: bool = False,
    format: str | None = None,
    key: str | None = None,
) -> Simulation:
    """Open a run by its name under $SIMLAB_DATA, by the path of its folder or of anything in it, or by its address.

    units="code" gives the values in the files, and "physical" gives them without a and h.
    partial=True reads what there is of an unfinished download, and marks the results as partial.
    `format`, such as "arepo", says whose files they are where they do not show it themselves.
    An address is as "https://hub.example.org/services/api/TNG100-1". Its `key` is by default $SIMLAB_API_KEY.
    """
    return Simulation(open_anywhere(checked_run(run), partial, format, key), checked_units(units))


class Simulation(Summarised[Run]):
    """One run. Get it from simlab.open."""

    def __init__(self, run: Run, units: str) -> None:
        super().__init__(run)
        self.units = checked_units(units)
        self._snapshots: dict[int, Snapshot] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulation, (self._inner, self.units)

    def _summary(self) -> dict[str, object]:
        return {"path": self.path, "snapshots": spans_text(self._inner.numbers), "units": self.units}

    @property
    def name(self) -> str:
        return self._inner.name

    @property
    def path(self) -> Any:
        """Its folder, as a Path. For a run on a server, its address, as text."""
        return self._inner.address or self._inner.location

    @property
    def suite(self) -> str:
        """The release, "tng", "illustris" or "eagle", or else the code: "arepo", "gadget4" or "swift"."""
        return self._inner.suite

    @property
    def partial(self) -> bool:
        return self._inner.partial

    def with_units(self, units: str) -> Simulation:
        """The same run in "code" or "physical" units."""
        return self if units == self.units else Simulation(self._inner, units)

    @cached_property
    def cosmology(self) -> FLRW:
        """As astropy's. It has radiation and neutrinos only if the simulation has."""
        found = self._inner.header.cosmology
        if found is None:
            raise DataError(
                f"No file of {self.name} gives its cosmology. Add any chunk of one of its snapshots."
            )
        return found.as_astropy(self.name)

    @property
    def snapshots(self) -> xr.Dataset:
        """When each snapshot is, and what of it is here."""
        return snapshot_table(self._inner)

    def snapshot(self, number: int | None = None, *, z: float | None = None) -> Snapshot:
        """A snapshot by its number, or the one nearest to redshift `z` (within 0.1), or else the last."""
        number = snapshot_number(self._inner, number, z)
        if number not in self._snapshots:
            self._snapshots[number] = Snapshot(self, self._inner.need_output(number))
        return self._snapshots[number]

    def build_index(
        self, snapshots: Any = "all", *, spatial: Any = "last", into: str | os.PathLike[str] | None = None
    ) -> Path:
        """Index the layouts, offsets and trees of some snapshots, and give the index's folder.

        `spatial` says which also get the spatial index and slab images, which take a scan of their particles.
        Both are numbers, "all", "last" or "none". `into` is a folder to share as $SIMLAB_SHARED_INDEX.
        """
        return build_index(self._inner, snapshots, spatial, into)

    def subhalo_from_tree(self, tree_id: int, kind: str | None = None) -> Subhalo:
        """The subhalo that a merger tree's SubhaloID (in EAGLE, a GalaxyID) stands for."""
        check_kind(tree_id, "tree")
        number, id = by_tree_id(self._inner, integer(tree_id, "A tree's ID"), kind)
        return self.snapshot(number).subhalo(id)

    @property
    def tree_kinds(self) -> list[str]:
        """The kinds of merger tree that are here, the default first."""
        return self._inner.tree_kinds()

    def black_hole_mergers(self, id: int | None = None) -> xr.Dataset:
        """Every merger of two black holes, or those of the one with this ID, over `merger`."""
        return black_holes.mergers(self._inner, self.units, id)

    def black_hole_details(self) -> xr.Dataset:
        """The state of every black hole between the snapshots, lazily, over `entry`."""
        return black_holes.details(self._inner, self.units)

    def black_hole_history(self, id: int) -> xr.Dataset:
        """One black hole's entries of black_hole_details, earliest first. `id` is its ParticleIDs."""
        return black_holes.history(self._inner, self.units, id)

    def subbox(self, number: int) -> Simulation:
        """One of the small regions that were saved far more often than the whole box."""
        subboxes = self._inner.subboxes()
        if number not in subboxes:
            raise NotFound(
                f"{self.name} has no subbox {number} here. It has: {spans_text(subboxes) or 'none'}."
            )
        if isinstance(self._inner, Remote):
            return Simulation(self._inner.subbox(number), self.units)
        return open(subboxes[number], self.units, partial=self.partial)

    @property
    def snipshots(self) -> Simulation:
        """EAGLE's more frequent outputs with fewer fields. They are numbered apart, as a run of their own."""
        if self._inner.address:
            raise NotFound(
                f"A server does not offer snipshots. Open those of {self.name} in a notebook on its hub."
            )
        if (path := self._inner.snipshots()) is None:
            raise NotFound(f"{self.name} has no snipshots here: no folder snipshot_NNN_zZZZpZZZ.")
        return open(path, self.units, partial=self.partial)

    @property
    def supplements(self) -> pd.DataFrame:
        """The supplementary catalogs under postprocessing/, and what you and your groups have published."""
        problems: list[str] = []
        table = list_supplements(self._inner, problems)
        for problem in problems:
            warn(f"A file is skipped. {problem}")
        return table
