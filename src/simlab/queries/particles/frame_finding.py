"""The default centre of a selection, and the particles that define its rest frame and axis. All in code units."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np

from simlab.analysis.enclosed import halfway_radius
from simlab.analysis.orientation import Moments, half_mass_radius, norms, shrinking_sphere
from simlab.analysis.periodic import offsets_from
from simlab.errors import ArgumentError, DataError
from simlab.formats.table import Table
from simlab.labels.frame import frame_in
from simlab.queries.particles.members import WholeSnapshot
from simlab.queries.particles.selection import Selection
from simlab.runtime.limits import ensure_fits
from simlab.runtime.progress import working
from simlab.storage.rows import Rows
from simlab.storage.scans import map_blocks

T = TypeVar("T")

# In order of preference.
_TYPES = ("stars", "gas", "dm")
# If a type has fewer particles than this in its inner part, the next type is used.
_ENOUGH = 10
_CENTERING_BYTES_PER_PARTICLE = 120
# More particles than this are processed in blocks of this size.
_ROWS = 2**18


class Inner(NamedTuple):
    """The particles of one type within `radius`, which is usually two of its half-mass radii."""

    name: str
    moments: Moments
    has_velocities: bool
    radius: float

    def axis(self) -> np.ndarray | None:
        """The spin axis or, in a file without velocities, the shortest axis."""
        return self.moments.spin_axis() if self.has_velocities else self.moments.short_axis()


@working("Finding the centre")
def default_center(selection: Selection) -> np.ndarray:
    if frame_in(selection.attrs()):
        return np.zeros(3)
    if selection.center is not None:
        return np.array(selection.center, np.float64)
    if isinstance(selection, WholeSnapshot):
        raise ArgumentError(
            "A whole snapshot has no centre. Pass center=, or centre a halo, subhalo or region."
        )
    tables = [table for name in (*_TYPES, "black_holes") if (table := _placed(selection, name))]
    # Counts and masses cannot be added together.
    tables = [table for table in tables if "Masses" in table.fields] or tables
    if not tables:
        raise ArgumentError(
            f"There are no particles with Coordinates in {selection} to centre on. Pass center=."
        )
    count = sum(table.length for table in tables)
    ensure_fits(
        _CENTERING_BYTES_PER_PARTICLE * count, f"Finding the centre of {count:,} particles", "Pass center=."
    )
    positions = np.concatenate([_finite(table, "Coordinates") for table in tables])
    masses = np.concatenate([_masses(table) for table in tables])
    return shrinking_sphere(positions, _weights(masses), selection.period)


@working("Finding the rest frame")
def inner_particles(selection: Selection, center: np.ndarray, own_center: bool) -> Inner | None:
    """The stars, else the gas, else the dark matter; those with velocities first."""
    if selection.attrs()["scope"] == "snapshot":
        return None
    selection = selection.galaxy() if own_center else selection
    found = []
    for name in _TYPES:
        if table := _placed(selection, name):
            found.append(inner := _inner_part(name, table, center, selection))
            if inner.has_velocities and inner.moments.particles >= _ENOUGH:
                break
    return min(
        found, key=lambda inner: (not inner.has_velocities, inner.moments.particles < _ENOUGH), default=None
    )


@working("Finding the axis")
def named_particles(
    name: str, selection: Selection, center: np.ndarray, own_center: bool, inner: Inner | None
) -> Inner | None:
    """The particles of one type in the sphere of `inner`, or in their own sphere if that has too few.

    Most of a galaxy's gas is in its halo, which need not rotate with the disc.
    """
    if inner is None or inner.name == name:
        return inner
    selection = selection.galaxy() if own_center else selection
    if not (table := _placed(selection, name)):
        return None
    near = _inner_part(name, table, center, selection, inner.radius)
    return near if near.moments.particles >= _ENOUGH else _inner_part(name, table, center, selection)


def _placed(selection: Selection, name: str) -> Table | None:
    table = selection.stored(selection.source.types[name])
    return table if table.length and "Coordinates" in table.fields else None


def _masses(table: Table, rows: Rows | None = None) -> np.ndarray:
    if "Masses" in table.fields:
        return _finite(table, "Masses", rows)
    return np.ones(table.length if rows is None else rows.total)


def _weights(masses: np.ndarray) -> np.ndarray:
    return masses if masses.any() else np.ones(len(masses))


def _finite(table: Table, name: str, rows: Rows | None = None) -> np.ndarray:
    """One bad value would spread through the frame to every particle."""
    values = table.read(name, rows).astype(np.float64, copy=False)
    if not np.isfinite(values).all():
        raise DataError(
            f"Some {name} are NaN or infinite, so no frame can be measured from them. "
            "Pass center= and velocity=, and for orient= a matrix."
        )
    return values


@dataclass
class _Around:
    """Reads particles around a centre, block by block."""

    table: Table
    center: np.ndarray
    box: float | None
    # Where all masses are zero, each particle counts once.
    by_mass: bool = True

    def read(self, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        offsets = offsets_from(_finite(self.table, "Coordinates", rows), self.center, self.box)
        return offsets, norms(offsets), _masses(self.table, rows) if self.by_mass else np.ones(rows.total)

    def each(self, function: Callable[[Rows], T], what: str) -> Iterator[T]:
        return map_blocks(function, Rows.span(0, self.table.length), what, _ROWS, local=True)


def _half_mass_radius(around: _Around) -> float:
    def scan(function: Callable[..., T], combine: Callable[[T, T], T]) -> T:
        return reduce(
            combine, around.each(lambda rows: function(*around.read(rows)[1:]), "Sizing the object")
        )

    if math.isnan(radius := halfway_radius(scan)):
        around.by_mass = False
        return halfway_radius(scan)
    return radius


def _inner_part(
    name: str, table: Table, center: np.ndarray, selection: Selection, radius: float | None = None
) -> Inner:
    around, header = _Around(table, center, selection.period), selection.source.header
    stored = table.fields.get("Velocities")
    if radius is None and table.length > _ROWS:
        radius = 2 * _half_mass_radius(around)

    def moments(rows: Rows) -> Moments:
        nonlocal radius
        offsets, radii, masses = around.read(rows)
        if radius is None:  # One block is read only once.
            radius = 2 * half_mass_radius(radii, masses := _weights(masses))
        inner = np.flatnonzero(radii <= radius)
        velocities = None
        if stored:
            velocities = _finite(table, "Velocities", rows)[inner] * header.ratio(
                stored.info, header.velocity
            )
        return Moments.of(offsets[inner], masses[inner], velocities)

    summed = reduce(Moments.plus, around.each(moments, "Finding the rest frame"))
    assert radius is not None
    return Inner(name, summed, stored is not None, radius)
