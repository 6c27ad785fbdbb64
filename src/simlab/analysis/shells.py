"""Sums in shells around many centres. The spheres are sorted into a grid, so the particles can be in any order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simlab.analysis.compiled import compiled

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# A finer grid no longer fits in the processor's cache.
_MOST_CELLS = 128
_MOST_ENTRIES = 2**24


@dataclass(frozen=True)
class Shells:
    centers: Floats
    # One for each centre. Its shells' edges are these times `edges`.
    scales: Floats
    edges: Floats
    box: float
    periodic: bool
    # The spheres that reach into each cell of the grid are members[starts[cell] : starts[cell + 1]].
    side: int
    starts: NDArray[np.int32]
    members: NDArray[np.int32]

    @classmethod
    def around(cls, centers: Floats, scales: Floats, edges: Floats, box: float, periodic: bool) -> "Shells":
        # A little more, so that rounding cannot lose a particle on the edge of a cell.
        reach = (scales * edges[-1] / box + 1e-9)[:, None]
        side = int(np.clip(2 / np.median(reach), 1, _MOST_CELLS))
        while True:
            low, high = (np.floor((centers / box + step) * side).astype(np.int64) for step in (-reach, reach))
            widths = np.minimum(high - low + 1, side)
            if side == 1 or widths.prod(axis=1).sum() <= _MOST_ENTRIES:
                return cls(centers, scales, edges, box, periodic, side, *_listed(low, widths, side))
            side = side * 3 // 4

    def sums(self, positions: Floats, terms: Floats, owners: Integers | None) -> tuple[Integers, Floats]:
        """The centres that have any of these particles, and their sums over (centre, slot, 1 + term).

        Slot 0 is inside the first edge, and the first sum counts. With `owners`, a particle has that centre only.
        """
        # Centres get rows in the order in which they are found, and memory that is never written costs nothing.
        sums = np.zeros((len(self.centers), len(self.edges), 1 + len(terms)))
        met = _add(
            np.ascontiguousarray(positions, np.float64),
            terms,
            np.zeros(0, np.int64) if owners is None else owners,
            np.column_stack([self.centers, self.scales**-2.0]),
            self.edges**2,
            self.box,
            self.periodic,
            self.side,
            self.starts,
            self.members,
            sums,
        )
        return met, sums[: len(met)]


def warm_up() -> None:
    point = np.zeros((1, 3))
    Shells.around(point, np.ones(1), np.arange(2.0), 4.0, True).sums(point, np.ones((1, 1)), None)


@compiled
def _listed(low: Integers, widths: Integers, side: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    starts, members = np.zeros(side**3 + 1, np.int32), np.empty(0, np.int32)
    # First count each cell's spheres, then fill its list from the end, which leaves `starts` at its start.
    for filling in (False, True):
        for sphere in range(len(low)):
            for x in range(low[sphere, 0], low[sphere, 0] + widths[sphere, 0]):
                for y in range(low[sphere, 1], low[sphere, 1] + widths[sphere, 1]):
                    for z in range(low[sphere, 2], low[sphere, 2] + widths[sphere, 2]):
                        cell = (x % side * side + y % side) * side + z % side
                        starts[cell] += -1 if filling else 1
                        if filling:
                            members[starts[cell]] = sphere
        if not filling:
            for cell in range(side**3):
                starts[cell + 1] += starts[cell]
            members = np.empty(starts[-1], np.int32)
    return starts, members


@compiled
def _add(
    positions: Floats,
    terms: Floats,
    owners: Integers,
    spheres: Floats,
    squares: Floats,
    box: float,
    periodic: bool,
    side: int,
    starts: NDArray[np.int32],
    members: NDArray[np.int32],
    sums: Floats,
) -> Integers:
    places, met, count = np.full(len(spheres), -1), np.empty(len(spheres), np.int64), 0
    per_length = 1 / box
    for row in range(len(positions)):
        if not np.isfinite(positions[row, 0] + positions[row, 1] + positions[row, 2]):
            continue
        first, stop = 0, 1
        if not len(owners):
            cell = 0
            for axis in range(3):
                turns = positions[row, axis] * per_length
                cell = cell * side + min(int((turns - np.floor(turns)) * side), side - 1)
            first, stop = starts[cell], starts[cell + 1]
        for entry in range(first, stop):
            sphere, square = owners[row] if len(owners) else members[entry], 0.0
            for axis in range(3):
                offset = positions[row, axis] - spheres[sphere, axis]
                if periodic and abs(offset) > box / 2:
                    offset -= box * np.rint(offset * per_length)
                square += offset * offset
            square *= spheres[sphere, 3]
            if square > squares[-1]:
                continue
            # A shell holds its inner edge, and the last one its outer edge too.
            slot = np.searchsorted(squares[:-1], square, "right")
            if places[sphere] < 0:
                places[sphere], met[count] = count, sphere
                count += 1
            sums[places[sphere], slot, 0] += 1
            for term in range(len(terms)):
                sums[places[sphere], slot, 1 + term] += terms[term, row]
    return met[:count]
