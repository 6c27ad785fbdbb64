"""Particles chosen by where they are, or by their IDs."""

from functools import partial
from typing import Any

import numpy as np

from simlab.analysis.periodic import offsets_from
from simlab.errors import ArgumentError
from simlab.formats.particle_types import ParticleType
from simlab.labels.arguments import integers
from simlab.queries.catalog import Catalog
from simlab.queries.index.spatial import rows_near
from simlab.queries.particles.members import Members, RunSelection
from simlab.queries.particles.selection import Selection
from simlab.queries.serialization import register_selection
from simlab.queries.zooms import halo_at, halo_of
from simlab.storage.rows import Rows
from simlab.storage.scans import rows_where, rows_with_ids


def _inside(
    center: np.ndarray, half_size: np.ndarray, box: float | None, round_: bool, positions: np.ndarray
) -> np.ndarray:
    # Most rows fail on the first axis, so the other axes are tested only for the remaining rows.
    near = np.flatnonzero(np.abs(offsets_from(positions[:, :1], center[:1], box)[:, 0]) <= half_size[0])
    offsets = offsets_from(positions[near], center, box)
    inside = np.zeros(len(positions), bool)
    if round_:
        inside[near] = np.einsum("ij,ij->i", offsets, offsets) <= half_size[0] ** 2
    else:
        inside[near] = (np.abs(offsets) <= half_size).all(axis=1)
    return inside


class Region(RunSelection):
    """Every particle in a volume, in the order of the files. Lengths are in code units."""

    def __init__(
        self, catalog: Catalog, center: np.ndarray, half_size: np.ndarray, around: Members | None = None
    ) -> None:
        super().__init__(catalog)
        self.around = around
        # Where zooms overlap, the halo whose zoom this stays in.
        self._zoom_of: int | None = None
        if self.source.joins_zooms:
            self._zoom_of = halo_of(catalog, around.level, around.id) if around else halo_at(catalog, center)
        self._center = center
        self.half_size = half_size * np.ones(3)

    @property
    def center(self) -> np.ndarray:
        return self._center

    def _find_rows(self, ptype: ParticleType) -> Rows:
        table = self.source.particles(ptype.number)
        if not table.length:
            return Rows.span(0, 0)
        coordinates = self._needed(ptype, "Coordinates")
        candidates = rows_near(self.source, ptype.number, self.center, self.half_size)
        if self._zoom_of is not None:
            zoom = self.source.rows_of_zoom(self._zoom_of, ptype.number)
            candidates = zoom if candidates is None else candidates.within(zoom)
        test = partial(_inside, self.center, self.half_size, self.source.period, self.scope == "sphere")
        among = table.readable() if candidates is None else candidates
        return rows_where(coordinates, test, among, "Searching the region")


class InSphere(Region):
    scope = "sphere"

    def __init__(
        self, catalog: Catalog, center: np.ndarray, radius: Any, around: Members | None = None
    ) -> None:
        super().__init__(catalog, center, catalog.conversion.code_size(radius, "radius"), around)

    def __str__(self) -> str:
        return f"sphere of radius {self.conversion.lengths_text(self.half_size[0])} in {self.source}"

    def attrs(self) -> dict[str, Any]:
        return {**super().attrs(), "RegionCenter": self.center, "RegionRadius": float(self.half_size[0])}

    def galaxy(self) -> Selection:
        return self.around.galaxy() if self.around else self


class InBox(Region):
    scope = "box"

    def __init__(self, catalog: Catalog, center: np.ndarray, size: Any) -> None:
        super().__init__(catalog, center, catalog.conversion.code_size(size, "size", ((), (3,))) / 2)

    def __str__(self) -> str:
        return f"box of sides {self.conversion.lengths_text(2 * self.half_size)} in {self.source}"

    def attrs(self) -> dict[str, Any]:
        return {**super().attrs(), "RegionCenter": self.center, "RegionSize": 2 * self.half_size}


class ByID(RunSelection):
    """The particles that have some IDs, in the order given. An ID that is absent is left out."""

    scope = "ids"

    def __init__(self, catalog: Catalog, ids: np.ndarray) -> None:
        super().__init__(catalog)
        if (ids < 0).any():
            raise ArgumentError(f"A particle's ID cannot be negative, and one is {ids.min()}.")
        self._ids, self._first_given = np.unique(ids.astype(np.uint64), return_index=True)

    def given(self) -> np.ndarray:
        return self._ids[self._first_given.argsort()]

    def __str__(self) -> str:
        return f"particles with {len(self._ids):,} IDs in {self.source}"

    def _find_rows(self, ptype: ParticleType) -> Rows:
        table = self.source.particles(ptype.number)
        if not table.length:
            return Rows.span(0, 0)
        column = self._needed(ptype, "ParticleIDs")
        rows = rows_with_ids(column, self._ids, table.readable(), "Searching for IDs")
        given_at = self._first_given[self._ids.searchsorted(column.read(rows).astype(np.uint64))]
        return rows.take(Rows.of(given_at.argsort(kind="stable")))


def _sphere(catalog: Catalog, center: Any, radius: Any, around: Any) -> InSphere:
    if around is not None and not (isinstance(around, Members) and around.source is catalog.output):
        raise ArgumentError("A sphere can only be centred on an object of the same snapshot.")
    return InSphere(catalog, catalog.conversion.code_point(center), radius, around)


register_selection(
    InSphere, "sphere", lambda sphere: (sphere.center, sphere.half_size[0], sphere.around), _sphere
)
register_selection(
    InBox,
    "box",
    lambda box: (box.center, 2 * box.half_size),
    lambda catalog, center, size: InBox(catalog, catalog.conversion.code_point(center), size),
)
register_selection(
    ByID,
    "by_id",
    lambda found: (found.given(),),
    lambda catalog, ids: ByID(catalog, integers(ids, "Particle IDs").ravel()),
)
