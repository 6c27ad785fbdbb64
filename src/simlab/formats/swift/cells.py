"""SWIFT's spatial index: particles are stored by top-level cell, and every file lists every cell."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from simlab.formats.chunks import ChunkFiles, KnownStarts
from simlab.formats.table import Table
from simlab.storage.chunk_map import ABSENT, ChunkMap, whole_dataset
from simlab.storage.rows import Rows, starts_of

# In cells. Lossy filters round the coordinates after the bounds were taken.
_ROUNDING = 0.01
# In cells. Particles drift out of their cell, and older files do not say how far.
_DRIFT = 1.0
_SAMPLE = 16


class Cells:
    """The cells of one particle type."""

    def __init__(self, files: ChunkFiles, part_type: int) -> None:
        self._files, self._group = files, f"PartType{part_type}"

    def _read(self, name: str) -> np.ndarray | None:
        column = whole_dataset(self._files.files, self._files.reference.number, f"Cells/{name}")
        return column.read_all() if column else None

    @cached_property
    def _places(self) -> np.ndarray | None:
        """Each cell's file, first row in it, and count. None if they are absent or describe other rows."""
        parts = [self._read(f"{name}/{self._group}") for name in ("Files", "OffsetsInFile", "Counts")]
        found = [part for part in parts if part is not None]
        if len(found) < len(parts) or len({part.shape for part in found}) > 1:
            return None
        files, offsets, counts = places = np.array(found, np.int64)
        # A tool that saves some of the particles may copy the cells of them all.
        if counts.sum() != self._files.total_rows(self._group) or places[:, counts > 0].min(initial=0) < 0:
            return None
        files[counts == 0] = offsets[counts == 0] = 0
        if files.max(initial=0) >= self._files.chunk_count:
            return None
        return None if (offsets + counts > self._rows_by_file(places)[files]).any() else places

    def _rows_by_file(self, places: np.ndarray) -> np.ndarray:
        return np.bincount(places[0], places[2], self._files.chunk_count).astype(np.int64)

    def file_starts(self) -> KnownStarts | None:
        """Each piece's first row, which saves opening them all."""
        if self._files.chunk_count == 1 or self._places is None:
            return None
        return starts_of(self._rows_by_file(self._places))[:-1], self._files.reference.path

    @property
    def _chunk_map(self) -> ChunkMap:
        return self._files.chunk_map(self._group, self.file_starts)

    @cached_property
    def boxes(self) -> tuple[Rows, np.ndarray, np.ndarray] | None:
        """A rising range of rows for each cell that has some, and the middle and half sides of a box round them."""
        size = self._files.reference.attributes("Cells/Meta-data").get("size")
        if self._places is None or size is None:
            return None
        files, offsets, counts = self._places
        filled = np.flatnonzero((counts > 0) & (self._chunk_map.numbers[files] != ABSENT))
        starts = self._chunk_map.starts[files] + offsets
        filled = filled[starts[filled].argsort()]
        low, high = (self._read(f"{edge}Positions/{self._group}") for edge in ("Min", "Max"))
        if low is not None and high is not None:
            low, high = low[filled], high[filled]
            middles, halves = (low + high) / 2, (high - low) / 2 + _ROUNDING * np.array(size)
        elif (centres := self._read("Centres")) is not None:
            middles = centres[filled]
            halves = np.broadcast_to((0.5 + _DRIFT) * np.array(size), middles.shape)
        else:
            return None
        return Rows(starts[filled], counts[filled]), middles, halves

    def rows_near(self, center: np.ndarray, half_size: np.ndarray, box: float) -> Rows | None:
        """Rising rows that include all those in a periodic box."""
        if self.boxes is None:
            return None
        rows, middles, halves = self.boxes
        near = np.arange(len(middles))
        for axis in range(3):
            apart = _apart(middles[near, axis], center[axis], box)
            near = near[apart <= halves[near, axis] + half_size[axis]]
        return _merged(rows.starts[near], rows.counts[near])

    def order_problems(self, table: Table, box: float) -> Iterator[str]:
        """A sentence if, in a sample of cells, particles lie outside the bounds."""
        if self.boxes is None or "Coordinates" not in table.fields:
            return
        rows, middles, halves = self.boxes
        cells = np.arange(0, len(middles), max(len(middles) // _SAMPLE, 1))
        positions = table.read("Coordinates", Rows.of(rows.starts[cells]))
        if (_apart(positions, middles[cells], box) > halves[cells]).any():
            yield (
                f"The rows of {self._group} in {self._files.files.folder / self._files.files.names[0]} are not in the "
                "order of its Cells, so regions would lack particles. If a tool reordered them, delete the group Cells."
            )


def _apart(one: np.ndarray, other: np.ndarray, box: float) -> np.ndarray:
    """The bounds are not wrapped, though the coordinates are."""
    return np.abs((one - other + box / 2) % box - box / 2)


def _merged(starts: np.ndarray, counts: np.ndarray) -> Rows:
    first = np.flatnonzero(starts != np.append(-1, (starts + counts)[:-1]))
    return Rows(starts[first], np.add.reduceat(counts, first) if len(first) else first)
