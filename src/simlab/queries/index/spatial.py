"""The spatial index: which rows may lie in a region, whatever order the particles are in.

A column of coordinates is cut into segments, each with a grid over the box and an index entry of its own. The
entry has a record for every pencil of cells along z, which lists the pairs of a cell and a group of consecutive
rows that has a particle in it. A pair is one number, and a record is their differences, deflated. That takes
under 3 bytes a particle when the order is random, and much less when neighbouring rows are neighbours in space.
"""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from simlab.formats.output import Output
from simlab.runtime.parallel import map_ordered
from simlab.storage.columns import BLOCK, Column
from simlab.storage.index import digest
from simlab.storage.rows import Rows

SEGMENT = 2**24
# Reading 16 rows costs no more than reading one.
_GROUP_BITS = 4
# A pair is a cell along z, which needs 7 bits, and then a group of its segment.
_CELL_SHIFT = 20
_ROWS_PER_CELL = 8
# With fewer rows, a scan is as fast as a look-up.
_FEWEST_ROWS = 4096
# For a region that covers more than this fraction of the pencils, a scan is as fast.
_LARGEST_SHARE = 1 / 8


@dataclass(frozen=True)
class _Segment:
    key: str
    signature: str
    start: int
    stop: int

    @property
    def side(self) -> int:
        """Cells along each side of the box."""
        return max(1, round(((self.stop - self.start) / _ROWS_PER_CELL) ** (1 / 3)))


def _segments(output: Output, part_type: int) -> Iterator[_Segment]:
    table = output.particles(part_type)
    if table.length < _FEWEST_ROWS or table.present is not None or "Coordinates" not in table.fields:
        return
    count, signature = -(-table.length // SEGMENT), output.version()
    for number, (start, stop) in enumerate(pairwise(table.length * n // count for n in range(count + 1))):
        yield _Segment(
            f"{output.index_key}/cells_{part_type}/{number}", digest(signature, start, stop), start, stop
        )


def build_cells(output: Output, part_type: int) -> None:
    """Index the segments that are not indexed yet."""
    index = output.run.index
    lacking = [
        segment
        for segment in _segments(output, part_type)
        if index.load_records(segment.key, segment.signature, range(segment.side**2)) is None
    ]
    if lacking:
        coordinates = output.particles(part_type).fields["Coordinates"].column
        encode = partial(_pencils, coordinates, output.header.box_size)
        built = map_ordered(encode, lacking, len(lacking), f"Placing type {part_type} of {output}")
        for segment, records in zip(lacking, built, strict=True):
            index.store_records(segment.key, segment.signature, records)


def _pencils(coordinates: Column, box: float, segment: _Segment) -> list[bytes]:
    side, rows = segment.side, Rows.span(segment.start, segment.stop)
    keys, filled = np.empty(rows.total, np.int64), 0
    for block in rows.blocks(BLOCK // 16):
        with np.errstate(invalid="ignore"):  # a NaN is in no region, so its cell does not matter
            cells = np.floor(np.multiply(coordinates.read(block), side / box, dtype=np.float64))
            cells = cells.astype(np.int64)
        if cells.min() < 0 or cells.max() >= side:
            cells %= side
        groups = (block.numbers() - segment.start) >> _GROUP_BITS
        found = (cells[:, 0] * side + cells[:, 1]) << 32 | cells[:, 2] << _CELL_SHIFT | groups
        found.sort()
        found = found[np.diff(found, prepend=-1) != 0]
        keys[filled : filled + len(found)] = found
        filled += len(found)
    keys = keys[:filled]
    keys.sort()
    edges = keys.searchsorted(np.arange(side**2 + 1) << 32).tolist()
    pairs = keys.astype("<u4")
    return [_packed(pairs[start:stop]) for start, stop in pairwise(edges)]


def _packed(pairs: np.ndarray) -> bytes:
    if not len(pairs):
        return b""
    steps = pairs.copy()
    steps[1:] -= pairs[:-1]
    # The first byte of every number, then the second, and so on, which puts the zeros together.
    deflater = zlib.compressobj(wbits=-9, memLevel=5, strategy=zlib.Z_RLE)
    return deflater.compress(steps.view(np.uint8).reshape(-1, 4).T.tobytes()) + deflater.flush()


def _unpacked(record: bytes) -> np.ndarray:
    planes = np.frombuffer(zlib.decompress(record, -9), np.uint8).reshape(4, -1)
    return planes.T.copy().view("<u4").cumsum(dtype=np.uint32)


def rows_near(output: Output, part_type: int, center: np.ndarray, half_size: np.ndarray) -> Rows | None:
    """Rising rows that include all those in a periodic box. None if all rows must be read."""
    if (found := output.rows_near(part_type, center, half_size)) is not None:  # the files' own index
        return found
    box = output.header.box_size
    if np.minimum(2 * half_size[:2] / box, 1).prod() > _LARGEST_SHARE:
        return None
    # A little more, so that rounding cannot lose a particle on the edge of a cell.
    reach = np.minimum(half_size, box) + 1e-9 * (box + np.abs(center))
    bounds = list(zip(((center - reach) / box).tolist(), ((center + reach) / box).tolist(), strict=True))
    parts = [_rows_in(output, segment, bounds) for segment in _segments(output, part_type)]
    return Rows.joined(parts) if parts else None


def _cells_between(low: float, high: float, side: int) -> list[int]:
    return [cell % side for cell in range(math.floor(low * side), math.floor(high * side) + 1)[:side]]


def _rows_in(output: Output, segment: _Segment, bounds: list[tuple[float, float]]) -> Rows:
    """A segment that is not indexed is included whole."""
    side = segment.side
    xs, ys, zs = (_cells_between(low, high, side) for low, high in bounds)
    pencils = [x * side + y for x in xs for y in ys]
    records = output.run.index.load_records(segment.key, segment.signature, pencils)
    if records is None:
        return Rows.span(segment.start, segment.stop)
    pairs = np.concatenate([np.zeros(0, np.uint32), *map(_unpacked, filter(None, records))])
    wanted = np.zeros(side, bool)
    wanted[zs] = True
    groups = np.sort(pairs[wanted[pairs >> _CELL_SHIFT]] & (2**_CELL_SHIFT - 1)).astype(np.int64)
    runs = Rows.of(groups[np.diff(groups, prepend=-1) != 0])
    starts = segment.start + (runs.starts << _GROUP_BITS)
    return Rows(starts, np.minimum(runs.counts << _GROUP_BITS, segment.stop - starts))
