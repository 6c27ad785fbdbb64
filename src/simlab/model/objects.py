"""One halo or subhalo."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, NotFound, SimlabError
from simlab.formats.halos.finder import Level
from simlab.formats.run import Run
from simlab.labels.arguments import Fields, Length, checked_path, field_names
from simlab.model.regions import SnapshotPart, Sphere
from simlab.model.summary import redshift_text
from simlab.model.unwrap import Wrapper, unwrap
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
        self._properties: dict[str, xr.Dataset] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.snapshot, self.id), (None, {"units": self.units})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CatalogObject) and _identity(self) == _identity(other)

    def __hash__(self) -> int:
        return hash(_identity(self))

    if not TYPE_CHECKING:  # A type checker would accept every attribute.

        def __getattr__(self, name: str) -> Any:
            # Fields start with a capital.
            if name[:1].isupper() and name in self._inner.catalog.table(self._level).fields:
                raise AttributeError(f"{name} is a catalog field. Use {self._level}.properties.{name}.")
            return object.__getattribute__(self, name)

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

    @property
    def id(self) -> int:
        """The object's row in the catalog of its snapshot, counted from 0."""
        return self._inner.id

    @property
    def properties(self) -> xr.Dataset:
        """The object's values of all catalog fields."""
        if self.units not in self._properties:
            catalog, level = self._inner.catalog, self._level
            row = catalog.dataset(level, catalog.table(level), Rows.span(self.id, self.id + 1))
            self._properties[self.units] = row.load().isel({level: 0})
        return self._properties[self.units].copy(deep=True)

    def sphere(self, radius: Length) -> Sphere:
        """Select every particle within a distance of the object's centre, including non-members.

        Parameters
        ----------
        radius
            The radius of the sphere.
        """
        return Sphere(self.snapshot, InSphere(self._inner.catalog, self._inner.center, radius, self._inner))

    def tracer_tracks(
        self, fields: Fields = None, parents: str | int | Sequence[str | int] | None = None
    ) -> xr.Dataset:
        """Read the history of the object's tracers from the published tracer tracks.

        Parameters
        ----------
        fields
            The names of the fields to include. The default is all fields.
        parents
            Include only tracers that are now in these particle types: "gas", "stars" or "black_holes". The
            default is all three.

        Returns
        -------
        The fields over (`tracer`, `snapshot`), with `TracerIDs`, `ParentIDs` and `ParentType` over `tracer`.
        """
        return tracer_tracks(self._inner, field_names(fields), parents)

    def supplement(
        self, name: str | os.PathLike[str], fields: Fields = None, *, view: str | int | None = None
    ) -> xr.Dataset:
        """Read the part of a supplementary catalog that belongs to this object.

        Parameters
        ----------
        name
            A name from `sim.supplements`, or the path of a file.
        fields
            The names of the fields to include. The default is all fields.
        view
            For images, the viewing direction. The default is the first view that is available.

        Returns
        -------
        Depending on the supplement: the object's row, its globular clusters or clouds, or its images.
        """
        return supplement_for(self._inner, name, fields, view)


def _identity(one: CatalogObject) -> tuple[object, ...]:
    return type(one), one.simulation.path, one.snapshot.number, one.id


class Halo(CatalogObject):
    """A friends-of-friends halo. `snap.halo` returns it.

    Its particles are those of all its subhalos, and those that are bound to no subhalo.
    """

    _level = "halo"
    _headline = (
        ("M200", "Group_M_Crit200", None),
        ("R200", "Group_R_Crit200", None),
        ("mass", "GroupMass", None),
    )

    @property
    def central(self) -> Subhalo:
        """The halo's central subhalo. If the halo has no subhalos, this raises `NotFound`."""
        ids = self._inner.catalog.subhalos_of(self.id)
        if not ids.total:
            raise NotFound(f"There is no central in {self}: it has no subhalos. Check GroupNsubs > 0 first.")
        return self.snapshot.subhalo(int(ids.starts[0]))

    @property
    def subhalos(self) -> xr.Dataset:
        """The catalog rows of the halo's subhalos, over `subhalo`. The central is first."""
        ids = self._inner.catalog.subhalos_of(self.id)
        self._inner.catalog.checked_ids("subhalo", ids.numbers())
        return self._inner.catalog.dataset("subhalo", self._inner.catalog.table("subhalo"), ids)


class Subhalo(CatalogObject):
    """A subhalo. `snap.subhalo` returns it.

    Its particles are those that are bound to it, without the particles of its satellites. Results from merger
    trees have the variables `SnapNum` and `SubfindID`, and the coordinates `Redshift`, `ScaleFactor` and
    `Age` (of the universe, in Gyr). A subhalo that is in no tree raises `NotInTree`.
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
        """The halo that contains the subhalo. If there is none, this raises `NotFound`."""
        if (host := int(self._inner.value("SubhaloGrNr"))) < 0:
            raise NotFound(f"The {self._inner} is in no halo. Check SubhaloGrNr >= 0 first.")
        return self.snapshot.halo(host)

    def tree(self, fields: Fields = None, kind: str | None = None) -> xr.Dataset:
        """Read the merger tree of the subhalo, which includes all its progenitors.

        Parameters
        ----------
        fields
            The names of fields of the tree, of the subhalo catalog or of the host halo, or
            "supplement/field". The default is all fields of the tree.
        kind
            The kind of merger tree. The default is the first of `sim.tree_kinds`.

        Returns
        -------
        The fields over `node`, in depth-first order. `DescendantNode` gives the descendant of each node.
        """
        return branches.tree(self._inner, fields, kind)

    def main_branch(
        self, fields: Fields = None, kind: str | None = None, *, interpolate: bool = False
    ) -> xr.Dataset:
        """Read the history of the subhalo along its main progenitors.

        Parameters
        ----------
        fields
            The names of fields of the tree, of the subhalo catalog or of the host halo, or
            "supplement/field". The default is all fields of the tree.
        kind
            The kind of merger tree. The default is the first of `sim.tree_kinds`.
        interpolate
            Whether to add the snapshots that the branch skips, with interpolated values.

        Returns
        -------
        The fields over `snapshot`, earliest first.
        """
        return branches.main_branch(self._inner, fields, kind, interpolate)

    def descendants(
        self, fields: Fields = None, kind: str | None = None, *, interpolate: bool = False
    ) -> xr.Dataset:
        """Read the future of the subhalo along its descendants.

        Parameters
        ----------
        fields
            The names of fields of the tree, of the subhalo catalog or of the host halo, or
            "supplement/field". The default is all fields of the tree.
        kind
            The kind of merger tree. The default is the first of `sim.tree_kinds`.
        interpolate
            Whether to add the snapshots that the branch skips, with interpolated values.

        Returns
        -------
        The fields over `snapshot`, starting with this subhalo.
        """
        return branches.descendants(self._inner, fields, kind, interpolate)

    def progenitors(self, kind: str | None = None) -> list[Subhalo]:
        """Find the direct progenitors of the subhalo.

        Parameters
        ----------
        kind
            The kind of merger tree. The default is the first of `sim.tree_kinds`.

        Returns
        -------
        The main progenitor is first.
        """
        return [self._at(address) for address in finding.progenitors(self._inner, kind)]

    def descendant(self, kind: str | None = None) -> Subhalo | None:
        """Find the direct descendant of the subhalo.

        Parameters
        ----------
        kind
            The kind of merger tree. The default is the first of `sim.tree_kinds`.

        Returns
        -------
        None if the subhalo has no descendant.
        """
        address = finding.descendant(self._inner, kind)
        return self._at(address) if address else None

    def at(self, snapshot: int | None = None, *, z: float | None = None, kind: str | None = None) -> Subhalo:
        """Find the same galaxy at an earlier or a later time.

        Parameters
        ----------
        snapshot
            The number of the snapshot.
        z
            A redshift, in place of `snapshot`. The nearest snapshot is used.
        kind
            The kind of merger tree. The default is the first of `sim.tree_kinds`.

        Returns
        -------
        The main progenitor or the descendant. If the galaxy has merged into another by then, this is the
        remnant, and there is a warning.
        """
        if snapshot is None and z is None:
            raise ArgumentError("Give a time: at(z=1), or at(snapshot=50).")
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
        """Follow the orbit of the subhalo around a host, and find its infall and pericentres.

        Between snapshots, the orbit is interpolated from positions and velocities (Patton et al. 2024).

        Parameters
        ----------
        host
            The subhalo that is orbited. The default is the central of this subhalo's halo.
        infall
            What the subhalo falls into: "R200" for the host's `Group_R_Crit200`, or "halo" for the host's
            friends-of-friends halo.
        interpolate
            Whether to add the snapshots that either branch skips, with interpolated values.
        kind
            The kind of merger tree. The default is the first of `sim.tree_kinds`.

        Returns
        -------
        Distance, Offset, HostR200
            The distance and the vector from the host, and the host's radius, over `snapshot`.
        RadialVelocity, Velocity
            The velocity relative to the host in km/s, including the Hubble flow, over `snapshot`.
        InfallSnapshot, InfallRedshift, InfallAge
            The time of the first infall. They are -1 and NaN if there is none. Ages are those of the
            universe, in Gyr.
        PericenterDistance, PericenterSnapshot, PericenterRedshift, PericenterAge
            Each minimum of the physical distance, over `pericenter`.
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
        *,
        component: str | int | None = None,
        field: str | None = None,
        weight: str | None = None,
        width: Length | None = None,
        pixels: int = 512,
        orient: str | float | np.ndarray | None = None,
        scope: str | None = None,
        snapshots: Iterable[int] | None = None,
        fps: float = 8,
        cmap: str | None = None,
        vmin: float | None = None,
        vmax: float | None = None,
        kind: str | None = None,
    ) -> Path:
        """Write a movie of the galaxy along its main branch.

        All frames have the same orientation, width and colour scale.

        Parameters
        ----------
        path
            The file to write. Its name ends in .gif, or in .mp4, which needs ffmpeg.
        component
            The particle type. The default is the stars or, if there are few, the gas or the dark matter.
        field
            The name of the field to project, or "light" for the colours of the stars. The default is "light"
            for stars and "Masses" for other types.
        weight
            The name of a field. With a weight, the movie shows the weighted mean of `field`.
        width
            The width of a frame. A comoving width, such as "500 ckpc", expands with the universe. The default
            depends on the size of the galaxy.
        pixels
            The number of pixels along the horizontal axis.
        orient
            The orientation, as in `centered`. It is measured once, at this subhalo's snapshot.
        scope
            Whose particles are drawn, "halo" or "subhalo". The default is "halo" for a central.
        snapshots
            The numbers of the snapshots to show. The default is the whole branch.
        fps
            The number of frames per second.
        cmap
            The name of a Matplotlib colour map.
        vmin, vmax
            The ends of the colour scale, in physical units.
        kind
            The kind of merger tree. The default is the first of `sim.tree_kinds`.

        Returns
        -------
        The path of the movie.
        """
        from simlab.plotting import movie  # noqa: PLC0415 (start-up time)
        from simlab.queries.history.stills import branch_addresses, stills  # noqa: PLC0415 (as above)

        file = checked_path(path).absolute()
        movie.check_movie(file, fps, cmap, vmin, vmax)
        check_destination(self._inner, file)
        branch = branch_addresses(self._inner, snapshots, kind)
        pictures = stills(self._inner, branch, component, field, weight, width, pixels, orient, scope)
        title = f"{self.simulation.name}, subhalo {self.id} of snapshot {self.snapshot.number}"
        movie.write_stills(file, pictures, title, fps, cmap, vmin, vmax)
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
        """List the mergers in the subhalo's history.

        Parameters
        ----------
        min_ratio
            The smallest mass ratio to include, from 0 to 1. A ratio of 0.25 means 1:4.
        mass
            The mass to compare: "stars", "gas", "dm" or "total". The default is "stars", or "dm" in a
            snapshot without stars.
        ratio
            "secondary_peak" takes both masses at the time of the secondary's highest mass. "separate_peaks"
            takes the highest mass of each.
        scope
            "main_branch", or "tree" to include the mergers on side branches.
        kind
            The kind of merger tree. The default is the first of `sim.tree_kinds`.

        Returns
        -------
        A table over `merger`, earliest first. Its main variables are:

        SnapNum, SubfindID
            The remnant.
        PrimarySnapNum, PrimarySubfindID, SecondarySnapNum, SecondarySubfindID
            The two progenitors, when each was last seen.
        PrimaryMass, SecondaryMass, MassRatio
            Their masses, and the smaller mass divided by the larger.
        Separation
            Their distance at the last snapshot that has both.
        """
        return mergers(self._inner, min_ratio, mass, ratio, scope, kind)

    def stellar_mock(self, *, redshifted: bool = False) -> xr.Dataset:
        """Read the subhalo's published mock images and spectrum (Illustris only).

        Parameters
        ----------
        redshifted
            Whether to read the observed frame instead of the rest frame.

        Returns
        -------
        Image
            The surface brightness in W/(m m2 sr), over (`view`, `band`, `y`, `x`), if the file has images.
        Magnitude
            The AB magnitudes, over (`view`, `band`).
        SED
            The spectrum in W/m, over `wavelength` in micron.
        """
        return stellar_mock(self._inner, redshifted)

    def match(self, other: Simulation, method: str | None = None) -> Subhalo:
        """Find the same subhalo in the dark-matter-only twin of this run, or in the run with baryons.

        Parameters
        ----------
        other
            The other run, such as `simlab.open("TNG100-1-Dark")`.
        method
            A method of the run's matching catalog ("LHaloTree" or "SubLink"), or "particles" to compare the
            IDs of the dark matter. The default is the catalog's first method. In a private run with no such
            catalog, it is "particles".

        Returns
        -------
        The subhalo in the other run. If there is no match, this raises `NotFound`.
        """
        id = counterpart(self._inner, run_to_match(other), method)
        return other.snapshot(self.snapshot.number).subhalo(id)


def run_to_match(other: Simulation) -> Run:
    if not (isinstance(other, Wrapper) and isinstance(run := unwrap(other), Run)):
        raise ArgumentError(
            f'match needs the other run, such as simlab.open("TNG100-1-Dark"), not a {type(other).__name__}.'
        )
    return run
