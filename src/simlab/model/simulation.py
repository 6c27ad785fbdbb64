"""A run, and simlab.open."""

from __future__ import annotations

import os
from collections.abc import Iterable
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
from simlab.labels.variables import Units, checked_units
from simlab.model.objects import Subhalo
from simlab.model.snapshot import Snapshot
from simlab.model.summary import Summarised
from simlab.queries.extras import black_holes
from simlab.queries.extras.supplement_list import list_supplements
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
    """Open a simulation run.

    Parameters
    ----------
    run
        The name of a run in `$SIMLAB_DATA`, the path of a run's folder or of any file in it, or a URL such as
        `"https://hub.example.org/services/api/TNG100-1"`.
    units
        "code" for the values as they are stored, or "physical" for values without a and h.
    partial
        Whether to read the available files of an incomplete download. The results are marked as partial.
    format
        The name of the format, such as "arepo", for files that do not show which code wrote them.
    key
        The API key for a URL. The default is `$SIMLAB_API_KEY`.
    """
    return Simulation(open_anywhere(checked_run(run), partial, format, key), checked_units(units))


class Simulation(Summarised[Run]):
    """One simulation run. `simlab.open` returns it."""

    def __init__(self, run: Run, units: str) -> None:
        super().__init__(run)
        self._units = checked_units(units)
        self._snapshots: dict[int, Snapshot] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulation, (self._inner, self.units)

    def _summary(self) -> dict[str, object]:
        return {"path": self.path, "snapshots": spans_text(self._inner.numbers), "units": self.units}

    @property
    def units(self) -> Units:
        """The units of the results, "code" or "physical". Assigning to it affects later results only."""
        return self._units

    @units.setter
    def units(self, units: Units) -> None:
        if checked_units(units) != self._units:
            self._units, self._snapshots = units, {}

    @property
    def name(self) -> str:
        """The name of the run."""
        return self._inner.name

    @property
    def path(self) -> Path | str:
        """The folder of the run, or its URL if the run is on a server."""
        return self._inner.address or self._inner.location

    @property
    def suite(self) -> str:
        """The public release ("tng", "illustris" or "eagle"), or else the code ("arepo", "gadget4" or "swift")."""
        return self._inner.suite

    @property
    def partial(self) -> bool:
        """Whether the run was opened with `partial=True`."""
        return self._inner.partial

    def with_units(self, units: str) -> Simulation:
        """Get the same run in other units.

        Parameters
        ----------
        units
            "code" for the values as they are stored, or "physical" for values without a and h.
        """
        return self if units == self.units else Simulation(self._inner, units)

    @cached_property
    def cosmology(self) -> FLRW:
        """The cosmology of the run. It includes radiation and neutrinos only if the simulation does."""
        found = self._inner.header.cosmology
        if found is None:
            raise DataError(
                f"No file of {self.name} gives its cosmology. Add any chunk of one of its snapshots."
            )
        return found.as_astropy(self.name)

    @property
    def snapshots(self) -> xr.Dataset:
        """A table of the snapshots, over `snapshot`.

        Returns
        -------
        Redshift, ScaleFactor, Age
            The time of the snapshot. `Age` is the age of the universe in Gyr.
        HasParticles, HasCatalog
            Whether these files are available.
        IsMini
            Whether the particles have fewer fields than in a full snapshot.
        """
        return snapshot_table(self._inner)

    def snapshot(self, number: int | None = None, *, z: float | None = None) -> Snapshot:
        """Get a snapshot. With no argument, this is the last snapshot.

        Parameters
        ----------
        number
            The number of the snapshot.
        z
            A redshift, in place of `number`. The nearest snapshot is used, if it is within 0.1 in redshift.
        """
        number = snapshot_number(self._inner, number, z)
        if number not in self._snapshots:
            self._snapshots[number] = Snapshot(self, self._inner.need_output(number))
        return self._snapshots[number]

    def build_index(
        self,
        snapshots: int | Iterable[int] | str = "all",
        *,
        spatial: int | Iterable[int] | str = "last",
        into: str | os.PathLike[str] | None = None,
    ) -> Path:
        """Build the index, a cache that makes reading the run faster.

        Parameters
        ----------
        snapshots
            The snapshots whose file layouts, offsets and trees are indexed: numbers, "all", "last" or "none".
        spatial
            The snapshots that also get a spatial index and slab images, in the same forms. This reads the
            positions of all their particles.
        into
            A folder for an index that is shared through `$SIMLAB_SHARED_INDEX`. The default is your own
            cache.

        Returns
        -------
        The folder of the index.
        """
        return build_index(self._inner, snapshots, spatial, into)

    def subhalo_from_tree(self, tree_id: int, kind: str | None = None) -> Subhalo:
        """Find a subhalo by its ID in a merger tree.

        Parameters
        ----------
        tree_id
            A `SubhaloID` of the tree or, in EAGLE, a `GalaxyID`.
        kind
            The kind of merger tree. The default is the first of `sim.tree_kinds`.
        """
        check_kind(tree_id, "tree")
        number, id = by_tree_id(self._inner, integer(tree_id, "A tree's ID"), kind)
        return self.snapshot(number).subhalo(id)

    @property
    def tree_kinds(self) -> list[str]:
        """The kinds of merger tree that are available. The first is the default."""
        return self._inner.tree_kinds()

    def black_hole_mergers(self, id: int | None = None) -> xr.Dataset:
        """Read the published catalog of black hole mergers.

        Parameters
        ----------
        id
            The `ParticleIDs` value of a black hole, to read only its mergers.

        Returns
        -------
        A table over `merger`, with `time` (the scale factor), `id_in`, `id_out`, `mass_in`, `mass_out` and
        more. The remnant keeps `id_out`.
        """
        return black_holes.mergers(self._inner, self.units, id)

    def black_hole_details(self) -> xr.Dataset:
        """Open the published records of all black holes between the snapshots.

        Returns
        -------
        A table over `entry`, with `id`, `time` (the scale factor), `mass`, `mdot`, `rho` and `cs`. The fields
        are read when their values are used.
        """
        return black_holes.details(self._inner, self.units)

    def black_hole_history(self, id: int) -> xr.Dataset:
        """Read the records of one black hole between the snapshots.

        Parameters
        ----------
        id
            The `ParticleIDs` value of the black hole.

        Returns
        -------
        Its rows of `black_hole_details`, over `entry`, earliest first.
        """
        return black_holes.history(self._inner, self.units, id)

    def subbox(self, number: int) -> Simulation:
        """Open a subbox, which is a small region that was saved more often than the whole box.

        Parameters
        ----------
        number
            The number of the subbox, counted from 0.
        """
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
        """EAGLE's snipshots, as a separate run. They are more frequent than snapshots and have fewer fields."""
        if self._inner.address:
            raise NotFound(
                f"A server does not offer snipshots. Open those of {self.name} in a notebook on its hub."
            )
        if (path := self._inner.snipshots()) is None:
            raise NotFound(f"{self.name} has no snipshots here: no folder snipshot_NNN_zZZZpZZZ.")
        return open(path, self.units, partial=self.partial)

    @property
    def supplements(self) -> pd.DataFrame:
        """A table of the supplementary catalogs, including those that you and your groups have published."""
        problems: list[str] = []
        table = list_supplements(self._inner, problems)
        for problem in problems:
            warn(f"A file is skipped. {problem}")
        return table
