"""One halo or subhalo."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import xarray as xr

from simlab.errors import ArgumentError, NotFound, SimlabError
from simlab.formats.halos.finder import Level
from simlab.labels.arguments import Fields, checked_path, field_names
from simlab.model.regions import SnapshotPart, Sphere
from simlab.model.summary import redshift_text
from simlab.model.unwrap import unwrap
from simlab.queries.extras.mocks import stellar_mock
from simlab.queries.extras.supplements import supplement_for
from simlab.queries.extras.tracks import tracer_tracks
from simlab.queries.history import branches, finding
from simlab.queries.history.matching import counterpart
from simlab.queries.history.mergers import mergers
from simlab.queries.history.orbits import central_of, orbit
from simlab.queries.particles.export import check_destination
from simlab.queries.particles.members import Members
from simlab.queries.particles.regions import InSphere
from simlab.queries.runs import snapshot_number
from simlab.storage.rows import Rows

if TYPE_CHECKING:
    from simlab.model.simulation import Simulation
    from simlab.model.snapshot import Snapshot


class CatalogObject(SnapshotPart[Members]):
    _level: ClassVar[Level]
    # What the repr shows: a title, a field, and its particle type.
    _headline: ClassVar[tuple[tuple[str, str, str | None], ...]]

    def __init__(self, snapshot: Snapshot, id: int) -> None:
        super().__init__(snapshot, Members(unwrap(snapshot).catalog, self._level, id))
        self.id = id

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.snapshot, self.id)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CatalogObject) and _identity(self) == _identity(other)

    def __hash__(self) -> int:
        return hash(_identity(self))

    def _summary(self) -> dict[str, object]:
        summary: dict[str, object] = {"redshift": redshift_text(self._inner.source)}
        fields = self._inner.source.catalog(self._level).fields
        try:
            for title, name, component in self._headline:
                if name in fields and fields[name].info.physical_units:
                    value = self._inner.value(name)
                    value = value[self._inner.source.types[component].number] if component else value
                    factor = self._inner.source.header.physical_factor(fields[name].info)
                    summary[title] = f"{float(value) * factor:.3g} {fields[name].info.physical_units}"
        except SimlabError as error:
            summary["problem"] = error
        return {**summary, "units": self.units}

    @cached_property
    def _properties(self) -> xr.Dataset:
        table = self._inner.catalog.table(self._level)
        row = self._inner.catalog.dataset(self._level, table, Rows.span(self.id, self.id + 1))
        return row.load().isel({self._level: 0})

    @property
    def properties(self) -> xr.Dataset:
        """Its row of the catalog."""
        return self._properties.copy(deep=True)

    def sphere(self, radius: Any) -> Sphere:
        """Every particle within `radius` of its centre, whether it is a member or not."""
        return Sphere(self.snapshot, InSphere(self._inner.catalog, self._inner.center, radius, self._inner))

    def tracer_tracks(self, fields: Fields = None, parents: Any = None) -> xr.Dataset:
        """The past of its tracers, over (`tracer`, `snapshot`); with `parents`, only of those now in "gas", say."""
        return tracer_tracks(self._inner, field_names(fields), parents)

    def supplement(
        self, name: str | os.PathLike[str], fields: Fields = None, *, view: str | int | None = None
    ) -> xr.Dataset:
        """Its share of a supplement: its row, its globular clusters or clouds, or its images from one `view`."""
        return supplement_for(self._inner, name, fields, view)


def _identity(one: CatalogObject) -> tuple[object, ...]:
    return type(one), one.simulation.path, one.snapshot.number, one.id


class Halo(CatalogObject):
    """A friends-of-friends halo: the particles of all its subhalos, and those bound to none."""

    _level = "halo"
    _headline = (
        ("M200", "Group_M_Crit200", None),
        ("R200", "Group_R_Crit200", None),
        ("mass", "GroupMass", None),
    )

    @property
    def central(self) -> Subhalo:
        ids = self._inner.catalog.subhalos_of(self.id)
        if not ids.total:
            raise NotFound(f"There is no central in {self}: it has no subhalos. Check GroupNsubs > 0 first.")
        return self.snapshot.subhalo(int(ids.starts[0]))

    @property
    def subhalos(self) -> xr.Dataset:
        """Its rows of Snapshot.subhalos, the central first."""
        ids = self._inner.catalog.subhalos_of(self.id)
        self._inner.catalog.checked_ids("subhalo", ids.numbers())
        return self._inner.catalog.dataset("subhalo", self._inner.catalog.table("subhalo"), ids)


class Subhalo(CatalogObject):
    """A subhalo: the particles bound to it, without those of its satellites.

    Every tree call takes kind=, one of sim.tree_kinds, and by default the first. Its `fields` may be any of the tree,
    the subhalo catalog or the host halo, or "supplement/field".
    """

    _level = "subhalo"
    _headline = (
        ("mass", "SubhaloMass", None),
        ("stellar mass", "SubhaloMassType", "stars"),
        ("gas mass", "SubhaloMassType", "gas"),
        ("star formation", "SubhaloSFR", None),
    )

    @property
    def halo(self) -> Halo:
        if (host := int(self._inner.value("SubhaloGrNr"))) < 0:
            raise NotFound(f"The {self._inner} is in no halo. Check SubhaloGrNr >= 0 first.")
        return self.snapshot.halo(host)

    def tree(self, fields: Fields = None, kind: str | None = None) -> xr.Dataset:
        """It and all its progenitors, depth first, over `node`."""
        return branches.tree(self._inner, fields, kind)

    def main_branch(
        self, fields: Fields = None, kind: str | None = None, *, interpolate: bool = False
    ) -> xr.Dataset:
        """It and its main progenitors, over `snapshot`. Skipped snapshots are left out, or else interpolated."""
        return branches.main_branch(self._inner, fields, kind, interpolate)

    def descendants(
        self, fields: Fields = None, kind: str | None = None, *, interpolate: bool = False
    ) -> xr.Dataset:
        """It and what it becomes, over `snapshot`."""
        return branches.descendants(self._inner, fields, kind, interpolate)

    def progenitors(self, kind: str | None = None) -> list[Subhalo]:
        """The subhalos that became this one, the main progenitor first."""
        return [self._at(address) for address in finding.progenitors(self._inner, kind)]

    def descendant(self, kind: str | None = None) -> Subhalo | None:
        """The subhalo that this one becomes next, if any."""
        address = finding.descendant(self._inner, kind)
        return self._at(address) if address else None

    def at(self, snapshot: int | None = None, *, z: float | None = None, kind: str | None = None) -> Subhalo:
        """The same galaxy at another snapshot, or at the one nearest to `z`: its main progenitor or its descendant."""
        if snapshot is None and z is None:
            raise ArgumentError("Say when: at(z=1), or at(snapshot=50).")
        number = snapshot_number(unwrap(self.simulation), snapshot, z)
        return self._at(finding.at_snapshot(self._inner, number, kind))

    def orbit(
        self,
        host: Subhalo | None = None,
        *,
        infall: str = "R200",
        interpolate: bool = False,
        kind: str | None = None,
    ) -> xr.Dataset:
        """Its path round `host` (by default its central) over `snapshot`, with its first infall and its pericentres.

        It has Distance, RadialVelocity, Offset, Velocity and HostR200. Velocities include the Hubble flow. Infall is
        into the host's "R200" (critical), or into its friends-of-friends "halo". Between snapshots the path is the
        kinematic interpolation of Patton et al. (2024), with which interpolate=True also fills skipped snapshots.
        """
        if host is not None and not isinstance(host, Subhalo):
            raise ArgumentError(
                f"host must be a Subhalo, such as snap.subhalo(0) or halo.central, not {host!r}."
            )
        around = central_of(self._inner) if host is None else unwrap(host)
        return orbit(self._inner, around, infall, interpolate, kind)

    def movie(
        self,
        path: str | os.PathLike[str],
        component: str | int | None = None,
        field: str | None = None,
        *,
        weight: str | None = None,
        width: Any = None,
        pixels: int = 512,
        orient: Any = None,
        scope: str | None = None,
        snapshots: Any = None,
        fps: float = 8,
        cmap: str | None = None,
        vmin: float | None = None,
        vmax: float | None = None,
        kind: str | None = None,
    ) -> Path:
        """Write a film of its main branch, as .mp4 or .gif, with the same axes, width and colours in every frame.

        It shows starlight (field="light"), or else the density of the gas or the dark matter. `field` and `weight`
        are as in simlab.project, and `orient` as in `centered`, measured now. A `width` in comoving units, such
        as "500 ckpc", expands with the universe. `scope` is "halo" (the default for a central) or "subhalo".
        """
        from simlab.plotting import film  # noqa: PLC0415 (start-up time)
        from simlab.queries.history.stills import branch_addresses, stills  # noqa: PLC0415 (as above)

        file = checked_path(path).absolute()
        film.check_film(file, fps, cmap, vmin, vmax)
        check_destination(self._inner, file)
        branch = branch_addresses(self._inner, snapshots, kind)
        pictures = stills(self._inner, branch, component, field, weight, width, pixels, orient, scope)
        title = f"{self.simulation.name}, subhalo {self.id} of snapshot {self.snapshot.number}"
        film.write_stills(file, pictures, title, fps, cmap, vmin, vmax)
        return file

    def _at(self, address: finding.Address) -> Subhalo:
        return self.simulation.snapshot(address[0]).subhalo(address[1])

    def mergers(
        self,
        min_ratio: float = 0.25,
        mass: str | None = None,
        ratio: str = "secondary_peak",
        scope: str = "main_branch",
        kind: str | None = None,
    ) -> xr.Dataset:
        """Its mergers, over `merger`.

        `mass` is "stars" (by default; "dm" in a Dark run), "gas", "dm" or "total". ratio="secondary_peak" takes both
        masses when the secondary's peaks, and "separate_peaks" each at its own. scope="tree" counts side branches.
        """
        return mergers(self._inner, min_ratio, mass, ratio, scope, kind)

    def stellar_mock(self, *, redshifted: bool = False) -> xr.Dataset:
        """Its published mock images and magnitudes, over `view` and `band`, and its spectrum."""
        return stellar_mock(self._inner, redshifted)

    def match(self, other: Simulation, method: str | None = None) -> Subhalo:
        """The same subhalo in this run's dark-matter-only twin, or the other way round."""
        if not isinstance(other, type(self.simulation)):
            raise ArgumentError(
                f'match needs the other run, such as simlab.open("TNG100-1-Dark"), not a {type(other).__name__}.'
            )
        return other.snapshot(self.snapshot.number).subhalo(counterpart(self._inner, unwrap(other), method))
