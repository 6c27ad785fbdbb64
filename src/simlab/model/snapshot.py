"""One output of a run: its particles, its catalogs, and the ways to select from them."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from simlab.errors import ArgumentError, SimlabError
from simlab.formats.output import Output
from simlab.labels.arguments import Fields, field_names, integers
from simlab.labels.ids import check_kind
from simlab.model.objects import Halo, Subhalo
from simlab.model.particles import ParticleSource
from simlab.model.regions import Box, SnapshotPart, Sphere
from simlab.model.summary import particle_counts, redshift_text
from simlab.model.unwrap import unwrap
from simlab.queries.catalog import Catalog, checked_level
from simlab.queries.extras.supplements import supplement_of
from simlab.queries.history.branches import main_branches
from simlab.queries.history.matching import twin_fields
from simlab.queries.index.slabs import slab_image
from simlab.queries.mapping import map_objects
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
    """Get it from Simulation.snapshot."""

    def __init__(self, simulation: Simulation, output: Output) -> None:
        self._catalog = Catalog(output, simulation.units)
        super().__init__(WholeSnapshot(self._catalog))
        self.simulation = simulation

    def __reduce__(self) -> tuple[Any, ...]:
        return self.simulation.snapshot, (self.number,)

    @property
    def number(self) -> int:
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
        """The friends-of-friends halos, as a lazy Dataset over `halo`, which is their ID."""
        return self._catalog.dataset("halo", self._catalog.whole("halo"))

    @property
    def subhalos(self) -> xr.Dataset:
        """The subhalos, as a lazy Dataset over `subhalo`, which is their ID."""
        return self._catalog.dataset("subhalo", self._catalog.whole("subhalo"))

    def halo(self, id: int | None = None, *, group_number: int | None = None) -> Halo:
        """A halo by its ID (its catalog row, from 0), or in EAGLE by its GroupNumber."""
        return Halo(self, self._catalog.one_id("halo", id, group_number))

    def subhalo(
        self, id: int | None = None, *, group_number: int | None = None, subgroup_number: int | None = None
    ) -> Subhalo:
        """A subhalo by its ID (its catalog row, from 0), or in EAGLE by its GroupNumber and SubGroupNumber."""
        return Subhalo(self, self._catalog.one_id("subhalo", id, group_number, subgroup_number))

    def search(self, *, of: str = "subhalo", **conditions: Any) -> xr.Dataset:
        """The subhalos that meet every condition, with IsCentral and their hosts' Group* fields.

        A condition is FIELD=value, or FIELD__OP=value with OP one of gt, gte, lt, lte, ne, in and range.
        A component goes between them: SubhaloMassType__stars__gt="1e10 Msun". The web API's names, such as
        mass_stars, work too, and a bare number is then in code units. A supplement's field is
        **{"supplement/field__gt": 1}. With of="halo" it searches the halos.
        """
        return search(self._catalog, checked_level(of), conditions)

    def nearest_subhalos(self, center: Any, count: int = 1) -> xr.Dataset:
        """The subhalos nearest to a point, across the box's edges, nearest first and with their Distance."""
        return by_distance(self._catalog, center, count=count)

    def subhalos_within(self, center: Any, radius: Any) -> xr.Dataset:
        """The subhalos within `radius` of a point, across the box's edges, nearest first and with their Distance."""
        return by_distance(self._catalog, center, radius=radius)

    def sphere(self, center: Any, radius: Any) -> Sphere:
        """Every particle within `radius` of a point, in a halo or not, across the box's edges."""
        return Sphere(self, InSphere(self._catalog, self._inner.conversion.code_point(center), radius))

    def box(self, center: Any, size: Any) -> Box:
        """Every particle in a box round a point, across the box's edges. `size` is the whole side, or three."""
        return Box(self, InBox(self._catalog, self._inner.conversion.code_point(center), size))

    def find(self, particle_ids: Any) -> SnapshotPart[ByID]:
        """The particles with these IDs, in the order given, whatever type they are at this snapshot."""
        check_kind(particle_ids, "particle")
        return SnapshotPart(self, ByID(self._catalog, integers(particle_ids, "Particle IDs").ravel()))

    def cutouts(self, ids: Any, kind: str | int, fields: Fields = None, *, of: str = "subhalo") -> xr.Dataset:
        """The particles of many subhalos in one Dataset, in the order given, with a SubfindID for each.

        With of="halo" they are those of halos, with a HaloID.
        """
        return cutouts(
            self._catalog,
            level := checked_level(of),
            self._catalog.checked_ids(level, ids),
            self._inner.source.types[kind],
            field_names(fields),
        )

    def per_subhalo(
        self,
        kind: str | int,
        field: str | None = None,
        how: str = "sum",
        *,
        weight: str | None = None,
        within: Any = None,
    ) -> xr.DataArray:
        """A "sum", "mean", "min", "max" or "count" over each subhalo's particles, in one pass.

        `weight` names a field to weight by. `within` is an aperture: one radius, or one for each subhalo.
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
        within: Any = None,
    ) -> xr.DataArray:
        """As per_subhalo, over each halo's friends-of-friends members."""
        return reduce_members(self._inner, "halo", self._inner.source.types[kind], field, how, weight, within)

    def profiles(
        self,
        ids: Any,
        kind: str | int | Sequence[str | int],
        fields: Fields = None,
        *,
        of: str = "subhalo",
        bins: Any = 30,
        range: Any = None,
        log: bool = True,
        scale: Any = None,
        weight: str | None = "Masses",
        members: bool = False,
    ) -> xr.Dataset:
        """As simlab.profile for many objects, in one pass, over (`subhalo`, `radius`); or with of="halo" over `halo`.

        Every particle near an object counts, or with members=True only its own. `kind` may be a list of types.
        `scale` is a catalog's length, such as "Group_R_Crit200", or one length for each object. `bins` and `range`
        are then multiples of it, by default from 0.01 to 1.
        """
        chosen = self._catalog.checked_ids(level := checked_level(of), ids)
        return profiles(self._inner, level, chosen, kind, fields, bins, range, log, weight, scale, members)

    def match(self, other: Simulation, fields: Fields = None, method: str | None = None) -> xr.Dataset:
        """The fields of each subhalo's twin in the dark-matter-only run, or the other way round, on our `subhalo`.

        `fields` may be the twins' own or their hosts' Group* fields. Where there is no twin, `matched` is false,
        numbers are NaN and IDs -1. TwinID is the twin's ID in the other run.
        """
        if not isinstance(other, type(self.simulation)):
            raise ArgumentError(
                f'match needs the other run, such as simlab.open("TNG100-1-Dark"), not a {type(other).__name__}.'
            )
        return twin_fields(self._catalog, unwrap(other), field_names(fields), method)

    def map(self, function: Callable[[Any], Any], ids: Any, *, of: str = "subhalo") -> list[Any]:
        """function(subhalo) for each ID, in the order given, or with of="halo" function(halo).

        It runs in file order, on any cluster.
        """
        chosen = self._catalog.checked_ids(level := checked_level(of), ids)
        return map_objects(self._inner.source, level, getattr(self, level), function, chosen)

    def measure(
        self,
        function: Callable[[Any], Any],
        ids: Any,
        *,
        of: str = "subhalo",
        checkpoint: str | os.PathLike[str] | None = None,
        workers: int | None = None,
    ) -> xr.Dataset:
        """A table over `subhalo` of the dicts or Datasets that function(subhalo) gives; or with of="halo" over `halo`.

        An object for which it fails has `failed` and `error`, and the rest go on. With a `checkpoint` file, the same
        call goes on where it stopped. It runs on any cluster, or in `workers` processes: by default one for each core.
        """
        if not callable(function):
            raise ArgumentError(
                f"measure takes a function and then the IDs, not a {type(function).__name__} first."
            )
        chosen = self._catalog.checked_ids(level := checked_level(of), ids)
        return measure(self._catalog, level, getattr(self, level), function, chosen, checkpoint, workers)

    def slab_image(
        self, kind: str | int = "dm", *, center: Any = None, depth: Any = None, axis: str = "z"
    ) -> xr.DataArray:
        """The surface density of "dm", "gas" or "stars" over the whole box, from the index: see build_index.

        `center` and `depth` choose a slab along `axis`, to the nearest sixteenth of the box; the result's attrs
        have them as used. It reads no particles, and raises NotFound where no images have been built.
        """
        return slab_image(self._inner, self._inner.source.types[kind], center, depth, axis)

    def main_branches(
        self, ids: Any, fields: Fields = None, kind: str | None = None, *, of: str = "subhalo"
    ) -> xr.Dataset:
        """Many main branches, over (`subhalo`, `snapshot`). Gaps are NaN or -1, and `present` marks the rest.

        With of="halo" they are the branches of the halos' centrals, over `halo`.
        """
        chosen = self._catalog.checked_ids(level := checked_level(of), ids)
        return main_branches(self._catalog, level, chosen, fields, kind)

    def supplement(
        self, name: str | os.PathLike[str], fields: Fields = None, *, version: int | None = None
    ) -> xr.Dataset:
        """A supplementary catalog, by name or path, aligned on `subhalo` so that it merges with `subhalos`.

        Of a published table it gives the newest version, unless `version` names another.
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
        """Make a table over `subhalo` or `halo` a supplement, for yourself or for a group, and give its file.

        Publishing again adds a version, and keeps the earlier ones.
        """
        return publish(self._catalog, table, name, group, description)
