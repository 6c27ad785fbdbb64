"""EAGLE's spatial index: particles are sorted by the place of their cell on a Peano-Hilbert curve."""

from functools import cached_property

import numpy as np

from simlab.errors import DataError
from simlab.formats.chunks import ChunkFiles, first_of
from simlab.storage.chunk_map import ABSENT, whole_dataset
from simlab.storage.files import File
from simlab.storage.rows import Rows, starts_of

# A larger region is covered with coarser cells, each of which is one stretch of the curve.
_MOST_CELLS = 2**15
# As a fraction of the box: a particle on a cell's edge may have been sorted into either cell.
_MARGIN = 1e-6

# By octant (4x + 2y + z): the key's next digit, and the axes of the next level, of which "~" are mirrored.
_STEPS = (
    (0, "x z y"),
    (7, "x ~z ~y"),
    (1, "z y x"),
    (6, "~z y ~x"),
    (3, "~x ~y z"),
    (4, "~x ~y z"),
    (2, "z y x"),
    (5, "~z y ~x"),
)
_DIGITS = np.array([digit for digit, _ in _STEPS])
_SOURCES = np.array([["xyz".index(axis[-1]) for axis in axes.split()] for _, axes in _STEPS])
_FLIPS = np.array([[-axis.count("~") for axis in axes.split()] for _, axes in _STEPS])


def keys_of(cells: np.ndarray, bits: int) -> np.ndarray:
    """The places on the curve of cells (n, 3) in a grid of 2**bits a side."""
    keys, each = np.zeros(len(cells), np.int64), np.arange(len(cells))[:, None]
    for bit in range(bits - 1, -1, -1):
        top = (cells >> bit) & 1
        octant = 4 * top[:, 0] + 2 * top[:, 1] + top[:, 2]
        keys = keys << 3 | _DIGITS[octant]
        cells = cells[each, _SOURCES[octant]] ^ _FLIPS[octant]
    return keys


def keys_in_box(low: np.ndarray, high: np.ndarray, bits: int) -> Rows:
    """Rising keys that cover a periodic box, whose corners are given as fractions of the whole."""
    for level in range(bits, -1, -1):
        side = 2**level
        first = np.floor((low % 1 - _MARGIN) * side)
        last = np.floor((low % 1 + (high - low) + _MARGIN) * side)
        counts = np.minimum(last - first + 1, side).astype(np.int64)
        if counts.prod() <= _MOST_CELLS:
            break
    axes = [(int(start) + np.arange(count)) % side for start, count in zip(first, counts, strict=True)]
    cells = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    coarse, shift = Rows.of(np.sort(keys_of(cells, level))), 3 * (bits - level)
    return Rows(coarse.starts << shift, coarse.counts << shift)


class HashTable:
    """Which rows of one particle type each cell has. A chunk's part is read when it is first needed."""

    def __init__(self, series: ChunkFiles, part_type: int, box_size: float) -> None:
        self._series = series
        self._group = f"HashTable/PartType{part_type}"
        self._chunk_map = series.chunk_map(f"PartType{part_type}")
        self._box_size = box_size
        self._filled = np.flatnonzero(
            (np.diff(self._chunk_map.starts) > 0) & (self._chunk_map.numbers != ABSENT)
        )
        self._cell_starts: dict[int, np.ndarray] = {}

    def _file(self, chunk: int) -> File:
        return self._series.files[int(self._chunk_map.numbers[chunk])]

    @cached_property
    def bits(self) -> int | None:
        """None if the files have no hash table, as those cut out with read_eagle do not."""
        if not len(self._filled):
            return None
        file = self._file(self._filled[0])
        bits = first_of(file.attributes("HashTable"), ["HashBits"])
        return int(bits) if bits and file.place(f"{self._group}/FirstKeyInFile") else None

    def _read(self, chunk: int, name: str, length: int) -> np.ndarray:
        column = whole_dataset(
            self._series.files, int(self._chunk_map.numbers[chunk]), f"{self._group}/{name}"
        )
        if column is None or column.length != length:
            raise self._damaged(chunk)
        return column.read_all().astype(np.int64)

    def _damaged(self, chunk: int) -> DataError:
        return DataError(
            f"The {self._group} of {self._file(chunk).path} does not describe its particles. Download it again."
        )

    @cached_property
    def _key_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Each chunk's first key, and the one after its last. Neighbouring chunks can share a cell."""
        first, last = (
            self._read(self._filled[0], name, len(self._chunk_map.numbers))
            for name in ("FirstKeyInFile", "LastKeyInFile")
        )
        return first, last + 1

    def _starts_in(self, chunk: int) -> np.ndarray:
        if chunk not in self._cell_starts:
            first, stop = self._key_limits
            starts = starts_of(self._read(chunk, "NumParticleInCell", stop[chunk] - first[chunk]))
            if starts[-1] != self._chunk_map.starts[chunk + 1] - self._chunk_map.starts[chunk]:
                raise self._damaged(chunk)
            self._cell_starts[chunk] = starts + self._chunk_map.starts[chunk]
        return self._cell_starts[chunk]

    def _rows_of(self, keys: Rows) -> Rows:
        first, stop = self._key_limits
        wanted = keys.count_before(stop[self._filled]) > keys.count_before(first[self._filled])
        parts = []
        for chunk in self._filled[wanted].tolist():
            starts = self._starts_in(chunk)
            low, high = (
                starts[np.clip(edge - first[chunk], 0, len(starts) - 1)]
                for edge in (keys.starts, keys.starts + keys.counts)
            )
            parts.append(Rows(low, high - low))
        return Rows.joined(parts)

    def rows_near(self, center: np.ndarray, half_size: np.ndarray) -> Rows | None:
        """Rising rows that include all those in a periodic box."""
        if self.bits is None:
            return None
        half_size = np.minimum(half_size, self._box_size)
        low, high = (center - half_size) / self._box_size, (center + half_size) / self._box_size
        return self._rows_of(keys_in_box(low, high, self.bits))

    def rows_beside(self, positions: np.ndarray) -> Rows | None:
        """The rising rows of the cells that these positions are in."""
        if self.bits is None:
            return None
        side = 2**self.bits
        cells = np.floor(positions * (side / self._box_size)).astype(np.int64) % side
        distinct = np.unique(np.ravel_multi_index(tuple(cells.T), (side,) * 3))
        keys = keys_of(np.column_stack(np.unravel_index(distinct, (side,) * 3)), self.bits)
        return self._rows_of(Rows.of(np.sort(keys)))

    def verify(self) -> None:
        for chunk in self._filled.tolist() if self.bits else ():
            self._starts_in(chunk)
