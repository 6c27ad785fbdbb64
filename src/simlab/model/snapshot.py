"""One output of a run: its particles, its catalogs, and the ways to select from them."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from simlab.errors import SimlabError
from simlab.formats.output import Output
from simlab.labels.arguments import BinsLike, Fields, IDs, Length, Position, Range, field_names, integers
from simlab.labels.ids import check_kind
from simlab.model.objects import Halo, Subhalo, run_to_match
from simlab.model.particles import ParticleSource
from simlab.model.regions import Box, SnapshotPart, Sphere
from simlab.model.summary import particle_counts, redshift_text
from simlab.queries.catalog import Catalog, checked_level
from simlab.queries.extras.supplements import supplement_of
from simlab.queries.history.branches import main_branches
from simlab.queries.history.matching import twin_fields
from simlab.queries.index.slabs import slab_image
from simlab.queries.mapping import check_function, map_objects
from simlab.queries.particles.members import WholeSnapshot, cutouts
from simlab.queries.particles.regions import ByID, InBox, InSphere
from simlab.queries.profiles import profiles
from simlab.queries.reductions import reduce_members
from simlab.queries.results.measuring import measure
from simlab.queries.results.publishing import publish
from simlab.queries.search import by_distance, search

if TYPE_CHECKING:
    from simlab.model.simulation import Simulation


class Snapshot(ParticleSource[WholeSnapshot]):
    """One output time of a run, with its particles and catalogs. `sim.snapshot` returns it."""

    def __init__(self, simulation: Simulation, output: Output) -> None:
        super().__init__(WholeSnapshot(Catalog(output, simulation.units)))
        self._simulation = simulation

    def __reduce__(self) -> tuple[Any, ...]:
        return self.simulation.snapshot, (self.number,), (None, {"units": self.units})

    @property
    def _catalog(self) -> Catalog:
        return self._inner.catalog

    @property
    def simulation(self) -> Simulation:
        """The run that the snapshot belongs to."""
        return self._simulation

    @property
    def number(self) -> int:
        """The number of the snapshot."""
        return self._inner.source.number

    def _summary(self) -> dict[str, object]:
        summary: dict[str, object] = {}
        output = self._inner.source
        try:
            summary["redshift"] = redshift_text(output)
            for level in output.levels:
                summary[f"{level}s"] = f"{output.catalog(level).readable().total:,}"
            summary |= particle_counts(output) if output.has_particles else {}
            if output.is_mini:
                summary["fields"] = "fewer than in a full snapshot"
            if output.origin().get("partial"):
                summary["partial"] = "some chunks are missing"
        except SimlabError as error:
            summary["problem"] = error
        return {**summary, "units": self.units}

    @property
    def halos(self) -> xr.Dataset:
        """The catalog of friends-of-friends halos, over `halo`, which is their ID."""
        return self._catalog.dataset("halo", self._catalog.whole("halo"))

    @property
    def subhalos(self) -> xr.Dataset:
        """The catalog of subhalos, over `subhalo`, which is their ID."""
        return self._catalog.dataset("subhalo", self._catalog.whole("subhalo"))

    def halo(self, id: int | xr.DataArray | None = None, *, group_number: int | None = None) -> Halo:
        """Get one halo.

        Parameters
        ----------
        id
            The halo's row in the catalog, counted from 0.
        group_number
            In EAGLE, the halo's `GroupNumber`, in place of `id`.
        """
        return Halo(self, self._catalog.one_id("halo", id, group_number))

    def subhalo(
        self,
        id: int | xr.DataArray | None = None,
        *,
        group_number: int | None = None,
        subgroup_number: int | None = None,
    ) -> Subhalo:
        """Get one subhalo.

        Parameters
        ----------
        id
            The subhalo's row in the catalog, counted from 0.
        group_number, subgroup_number
            In EAGLE, the subhalo's `GroupNumber` and `SubGroupNumber`, in place of `id`.
        """
        return Subhalo(self, self._catalog.one_id("subhalo", id, group_number, subgroup_number))

    def search(self, *, of: str = "subhalo", **conditions: Any) -> xr.Dataset:
        """Find the subhalos or halos that meet all the conditions.

            snap.search(IsCentral=True, SubhaloMassType__stars__gt="1e10 Msun")
            snap.search(**{"stellar_circs/CircAbove07Frac__gt": 0.4})  # a field of a supplement

        Parameters
        ----------
        of
            The kind of object, "subhalo" or "halo".
        **conditions
            Each is `FIELD=value` or `FIELD__OP=value`, where OP is `gt`, `gte`, `lt`, `lte`, `ne`, `in` or
            `range`. The name of a component goes before OP. The web API's names, such as `mass_stars`, also
            work, and a plain number is then always in code units.

        Returns
        -------
        The matching rows of the catalog, over `subhalo` or `halo`. Subhalos also have `IsCentral` and the
        `Group*` fields of their halo.
        """
        return search(self._catalog, checked_level(of), conditions)

    def nearest_subhalos(self, center: Position, count: int = 1) -> xr.Dataset:
        """Find the subhalos that are nearest to a point in the periodic box.

        Parameters
        ----------
        center
            A position in the box.
        count
            The number of subhalos.

        Returns
        -------
        Their rows of the catalog with their `Distance`, over `subhalo`, nearest first.
        """
        return by_distance(self._catalog, center, count=count)

    def subhalos_within(self, center: Position, radius: Length) -> xr.Dataset:
        """Find the subhalos within a distance of a point in the periodic box.

        Parameters
        ----------
        center
            A position in the box.
        radius
            The largest distance.

        Returns
        -------
        Their rows of the catalog with their `Distance`, over `subhalo`, nearest first.
        """
        return by_distance(self._catalog, center, radius=radius)

    def sphere(self, center: Position, radius: Length) -> Sphere:
        """Select every particle in a sphere, which may cross the edges of the periodic box.

        Parameters
        ----------
        center
            A position in the box.
        radius
            The radius of the sphere.
        """
        return Sphere(self, InSphere(self._catalog, self._inner.conversion.code_point(center), radius))

    def box(self, center: Position, size: Length | Sequence[Length]) -> Box:
        """Select every particle in a rectangular region, which may cross the edges of the periodic box.

        Parameters
        ----------
        center
            A position in the box.
        size
            The full side length, or three side lengths.
        """
        return Box(self, InBox(self._catalog, self._inner.conversion.code_point(center), size))

    def find(self, particle_ids: int | Iterable[int] | np.ndarray | xr.DataArray) -> SnapshotPart[ByID]:
        """Select particles by their IDs, whatever type they have at this snapshot.

        Parameters
        ----------
        particle_ids
            Values of `ParticleIDs`. IDs that are not in the snapshot are ignored.

        Returns
        -------
        The particles, in the order of the IDs.
        """
        check_kind(particle_ids, "particle")
        return SnapshotPart(self, ByID(self._catalog, integers(particle_ids, "Particle IDs").ravel()))

    def cutouts(self, ids: IDs, kind: str | int, fields: Fields = None, *, of: str = "subhalo") -> xr.Dataset:
        """Get the particles of many subhalos or halos in one Dataset.

        Parameters
        ----------
        ids
            The IDs of the objects, or a result of `search`.
        kind
            The particle type, such as "gas", "dm" or "stars".
        fields
            The names of the fields to include. The default is all fields.
        of
            The kind of object, "subhalo" or "halo".

        Returns
        -------
        The fields over `particle`, in the order of the IDs. `SubfindID` or `HaloID` gives each particle's
        object.
        """
        chosen = self._catalog.checked_ids(level := checked_level(of), ids)
        return cutouts(self._catalog, level, chosen, self._inner.source.types[kind], field_names(fields))

    def per_subhalo(
        self,
        kind: str | int,
        field: str | None = None,
        how: str = "sum",
        *,
        weight: str | None = None,
        within: Length | np.ndarray | None = None,
    ) -> xr.DataArray:
        """Compute a sum, mean, minimum, maximum or count over the particles of every subhalo.

        This reads the snapshot once, block by block. NaN values are ignored, and magnitudes are combined as
        light.

        Parameters
        ----------
        kind
            The particle type, such as "gas", "dm" or "stars".
        field
            The name of the field. It is not needed for a count.
        how
            "sum", "mean", "min", "max" or "count".
        weight
            The name of the field that weights a mean.
        within
            Use only members within this distance of the centre. Give one radius, or one for each subhalo.

        Returns
        -------
        The values over `subhalo`, in the units of the field. Without particles, a sum is 0 and a mean is NaN.
        """
        return reduce_members(
            self._inner, "subhalo", self._inner.source.types[kind], field, how, weight, within
        )

    def per_halo(
        self,
        kind: str | int,
        field: str | None = None,
        how: str = "sum",
        *,
        weight: str | None = None,
        within: Length | np.ndarray | None = None,
    ) -> xr.DataArray:
        """Compute a sum, mean, minimum, maximum or count over the particles of every halo.

        This reads the snapshot once, block by block. NaN values are ignored, and magnitudes are combined as
        light.

        Parameters
        ----------
        kind
            The particle type, such as "gas", "dm" or "stars".
        field
            The name of the field. It is not needed for a count.
        how
            "sum", "mean", "min", "max" or "count".
        weight
            The name of the field that weights a mean.
        within
            Use only members within this distance of the centre. Give one radius, or one for each halo.

        Returns
        -------
        The values over `halo`, in the units of the field. Without particles, a sum is 0 and a mean is NaN.
        """
        return reduce_members(self._inner, "halo", self._inner.source.types[kind], field, how, weight, within)

    def profiles(
        self,
        ids: IDs,
        kind: str | int | Sequence[str | int],
        fields: Fields = None,
        *,
        of: str = "subhalo",
        bins: BinsLike = 30,
        range: Range | None = None,
        log: bool = True,
        scale: str | np.ndarray | xr.DataArray | None = None,
        weight: str | None = "Masses",
        members: bool = False,
    ) -> xr.Dataset:
        """Compute the spherical profiles of many subhalos or halos, reading the particles once.

        Parameters
        ----------
        ids
            The IDs of the objects, or a result of `search`.
        kind
            The particle type, such as "gas", "dm" or "stars". A list of types is added together.
        fields
            The names of the fields to average in each shell.
        of
            The kind of object, "subhalo" or "halo".
        bins
            The number of bins, or the bin edges.
        range
            The lowest and the highest radius. With `scale`, the default is 0.01 to 1. Without `scale`, give
            the range or the bin edges.
        log
            Whether the bins are logarithmic.
        scale
            The name of a length in the catalog, such as "Group_R_Crit200", or one length for each object.
            Radii are then multiples of this length.
        weight
            The field that weights each particle. With None, all particles have the same weight.
        members
            Whether to use only each object's own particles, instead of all particles near it.

        Returns
        -------
        `density`, `mass`, `n_particles`, `enclosed_mass`, `circular_velocity` (km/s) and the mean of each
        field, over (`subhalo`, `radius`) or (`halo`, `radius`).
        """
        chosen = self._catalog.checked_ids(level := checked_level(of), ids)
        return profiles(self._inner, level, chosen, kind, fields, bins, range, log, weight, scale, members)

    def match(self, other: Simulation, fields: Fields = None, *, method: str | None = None) -> xr.Dataset:
        """Match every subhalo to its twin in the dark-matter-only run, or in the run with baryons.

        Parameters
        ----------
        other
            The other run, such as `simlab.open("TNG100-1-Dark")`.
        fields
            The names of the twins' fields, or of their halos' `Group*` fields. The default is all subhalo
            fields.
        method
            A method of the run's matching catalog ("LHaloTree" or "SubLink"), or "particles" to compare the
            IDs of the dark matter. The default is the catalog's first method. In a private run with no such
            catalog, it is "particles".

        Returns
        -------
        The twins' fields, over this snapshot's `subhalo`. `TwinID` is the ID in the other run. For a subhalo
        without a twin, `matched` is false, numbers are NaN and IDs are -1.
        """
        return twin_fields(self._catalog, run_to_match(other), field_names(fields), method)

    def map(self, function: Callable[[Any], Any], ids: IDs, *, of: str = "subhalo") -> list[Any]:
        """Call a function for many subhalos or halos, and return the results as a list.

        It runs on the cluster if there is one, and stops at the first error. For a labelled table that
        continues after errors, use `measure`.

        Parameters
        ----------
        function
            It takes one `Subhalo` or `Halo`.
        ids
            The IDs of the objects, or a result of `search`.
        of
            The kind of object, "subhalo" or "halo".

        Returns
        -------
        The results, in the order of the IDs.
        """
        check_function(function, "map")
        chosen = self._catalog.checked_ids(level := checked_level(of), ids)
        return map_objects(self._inner.source, level, getattr(self, level), function, chosen)

    def measure(
        self,
        function: Callable[[Any], Any],
        ids: IDs,
        *,
        of: str = "subhalo",
        checkpoint: str | os.PathLike[str] | None = None,
        workers: int | None = None,
    ) -> xr.Dataset:
        """Call a function for many subhalos or halos, and collect the results in a table.

        If the function fails for an object, that row is marked and the measurement continues.

        Parameters
        ----------
        function
            It takes one `Subhalo` or `Halo`, and returns a dict, a Dataset or one value.
        ids
            The IDs of the objects, or a result of `search`.
        of
            The kind of object, "subhalo" or "halo".
        checkpoint
            An HDF5 file in which the progress is saved. The same call then continues where it stopped.
        workers
            The number of processes on this machine. The default is the cluster if there is one, or else one
            process for each core.

        Returns
        -------
        A variable for each returned item, over `subhalo` or `halo`, in the order of the IDs. `failed` marks
        the rows that failed, and `error` has their messages.
        """
        check_function(function, "measure")
        chosen = self._catalog.checked_ids(level := checked_level(of), ids)
        return measure(self._catalog, level, getattr(self, level), function, chosen, checkpoint, workers)

    def slab_image(
        self,
        kind: str | int = "dm",
        *,
        center: Length | Position | None = None,
        depth: Length | None = None,
        axis: str = "z",
    ) -> xr.DataArray:
        """Read an image of the whole box from the index, without reading any particles.

        This raises `NotFound` if `sim.build_index` has not made the images of this snapshot.

        Parameters
        ----------
        kind
            "dm", "gas" or "stars".
        center
            The middle of the slab along the line of sight. The default is the middle of the box.
        depth
            The thickness of the slab. The default is the whole box.
        axis
            The line of sight, "x", "y" or "z".

        Returns
        -------
        The surface density over (`y`, `x`). The slab is rounded to sixteenths of the box, and the attributes
        `center` and `depth` give the values that were used.
        """
        return slab_image(self._inner, self._inner.source.types[kind], center, depth, axis)

    def main_branches(
        self, ids: IDs, fields: Fields = None, kind: str | None = None, *, of: str = "subhalo"
    ) -> xr.Dataset:
        """Read the main branches of many subhalos or halos. A halo's branch is that of its central.

        Parameters
        ----------
        ids
            The IDs of the objects, or a result of `search`.
        fields
            The names of fields of the tree, of the subhalo catalog or of the host halo, or
            "supplement/field". The default is all fields of the tree.
        kind
            The kind of merger tree. The default is the first of `sim.tree_kinds`.
        of
            The kind of object, "subhalo" or "halo".

        Returns
        -------
        The fields over (`subhalo`, `snapshot`) or (`halo`, `snapshot`). Where a branch has no subhalo,
        `present` is false and the values are NaN or -1.
        """
        chosen = self._catalog.checked_ids(level := checked_level(of), ids)
        return main_branches(self._catalog, level, chosen, fields, kind)

    def supplement(
        self, name: str | os.PathLike[str], fields: Fields = None, *, version: int | None = None
    ) -> xr.Dataset:
        """Open a supplementary catalog for this snapshot.

        Parameters
        ----------
        name
            A name from `sim.supplements`, or the path of a file.
        fields
            The names of the fields to include. The default is all fields.
        version
            The version of a table from `publish`. The default is the newest.

        Returns
        -------
        The fields, usually over `subhalo` or `halo` with a row for every object of the catalog. Objects that
        the supplement does not list have NaN, -1 or false.
        """
        return supplement_of(self._catalog, name, fields, version)

    def publish(
        self,
        table: xr.Dataset | xr.DataArray,
        name: str,
        group: str | None = None,
        *,
        description: str | None = None,
    ) -> Path:
        """Make a table available as a supplementary catalog, for yourself or for a group.

        Publishing under the same name again adds a version and keeps the earlier versions.

        Parameters
        ----------
        table
            Values over `subhalo` or `halo`, such as a result of `measure`.
        name
            The name of the supplement.
        group
            The group to share it with. By default, only you can use it.
        description
            A description for `sim.supplements`.

        Returns
        -------
        The path of the published file.
        """
        return publish(self._catalog, table, name, group, description)
