"""Membership where each object is one range of rows.

Within a type, rows run halo by halo. In a halo come its subhalos, then its unbound particles.
"""

from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np

from simlab.errors import DataError
from simlab.formats.halos.finder import PREFIX, Level, Membership, of_type
from simlab.formats.halos.order import confirm_order
from simlab.formats.output import Output
from simlab.storage.columns import Column, InMemory, Repeated
from simlab.storage.rows import Rows, starts_of

_REMEMBERED_STARTS = 1024


class ByOffsets(Membership):
    """`stored` gives each object's first row by type, or None if those are to be worked out from the counts."""

    def __init__(
        self, output: Output, level: Level, stored: Callable[[], Column | None] | None = None
    ) -> None:
        super().__init__(output, level)
        self._stored = stored
        self._derived: dict[int, Column] = {}
        self._confirmed = False
        # The searches for one block after another mostly try the same objects.
        self._start_of = lru_cache(_REMEMBERED_STARTS)(self._read_start)

    @cached_property
    def stored(self) -> Column | None:
        return self._stored() if self._stored else None

    def starts(self, part_type: int) -> Column:
        """Each object's first row: a column of all types if stored, of this type if worked out."""
        if self.stored:
            return self.stored
        if part_type not in self._derived:
            output = self.output
            entry = output.run.index.cached(
                f"{output.index_key}/{self.level}_starts_{part_type}",
                output.finder(self.level).version(),
                lambda: {"starts": derived_starts(output, self.level, part_type)},
            )
            self._derived[part_type] = InMemory(entry["starts"])
        return self._derived[part_type]

    def first_rows(self, objects: Rows, part_type: int) -> np.ndarray:
        column = self.starts(part_type)
        if objects.total and (objects.starts + objects.counts).max() > column.length:
            raise self._unplaced()
        starts = column.read(objects)
        return of_type(starts, part_type) if starts.ndim == 2 else starts

    def _read_start(self, part_type: int, id: int) -> int:
        return int(self.first_rows(Rows.span(id, id + 1), part_type)[0])

    def extents(self, objects: Rows, part_type: int) -> tuple[np.ndarray, np.ndarray]:
        """The first row and the number of rows of each object, as the catalog has them."""
        counts = lengths(self.output, self.level, objects, part_type)
        return self.first_rows(objects, part_type), counts

    def _unplaced(self) -> DataError:
        gap = self.output.finder(self.level).gap()
        why = f"{gap}. Finish the download." if gap else "the catalog's counts disagree."
        return DataError(f"It is not known which particles belong to this {self.level}, because {why}")

    def _checked_extents(self, objects: Rows, part_type: int) -> tuple[np.ndarray, np.ndarray]:
        starts, counts = self.extents(objects, part_type)
        if not counts.any():
            return starts, counts
        ends, held = np.where(counts, starts + counts, 0), self.output.particles(part_type).length
        if ends.max() > held:
            raise DataError(
                f"The catalog of {self.output} needs {ends.max():,} particles of type {part_type} for "
                f"{self.level} {objects.numbers()[ends.argmax()]}, but the snapshot has {held:,}. The catalog or "
                "its offsets are from another output, or that type was left out of the snapshot: run `simlab check`."
            )
        if not self._confirmed:
            witness = int(objects.numbers()[(counts > 0).argmax()])
            self._confirmed = confirm_order(self, witness, part_type)
        return starts, counts

    def members(self, ids: np.ndarray, part_type: int) -> tuple[Rows, np.ndarray]:
        starts, counts = self._checked_extents(Rows.of(ids), part_type)
        return Rows(starts, counts), counts

    def owners(self, part_type: int) -> Column:
        return _Owners(self, part_type)

    def owner_runs(self, part_type: int, block: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Reads only the catalog rows of the objects in the block."""
        output, start = self.output, int(block.starts[0])
        stop = start + block.total
        if (gap := output.gap()) and stop > output.particle_count(part_type):
            raise DataError(
                f"It is not known which {self.level} these particles are in, because {gap}. Finish the download."
            )

        start_of = partial(self._start_of, part_type)
        known = range(min(_leading(output, self.level), self.starts(part_type).length))
        first = max(bisect_right(known, start, key=start_of) - 1, 0)
        last = bisect_right(known, stop - 1, first, key=start_of)
        starts, counts = self._checked_extents(Rows.span(first, last), part_type)
        if last == len(known) < output.catalog(self.level).length and stop > (starts + counts).max(initial=0):
            raise self._unplaced()
        # Before each object comes a gap that nobody owns, and after the last another; many of them are empty.
        edges = np.concatenate([[start], np.column_stack([starts, starts + counts]).ravel(), [stop]])
        edges = edges.clip(start, stop)
        owners = np.full(len(edges) - 1, -1)
        owners[1::2] = np.arange(first, last)
        filled = np.diff(edges) > 0
        return edges[:-1][filled] - start, owners[filled]


def needed(output: Output, level: Level, name: str, objects: Rows) -> np.ndarray:
    catalog = output.catalog(level)
    if name not in catalog.fields:
        raise DataError(
            f"The catalog of {output} has no {name}, which says what particles each {level} has. "
            "Download it again with that field."
        )
    return catalog.read(name, objects)


def lengths(output: Output, level: Level, objects: Rows, part_type: int | None) -> np.ndarray:
    """The objects' numbers of particles of one type, or with None of all types."""
    if part_type is None and f"{PREFIX[level]}Len" in output.catalog(level).fields:
        return needed(output, level, f"{PREFIX[level]}Len", objects).astype(np.int64)
    by_type = needed(output, level, f"{PREFIX[level]}LenType", objects)
    return by_type.sum(1, np.int64) if part_type is None else of_type(by_type, part_type)


def _leading(output: Output, level: Level) -> int:
    """How many objects come before the first gap in the catalog."""
    catalog = output.catalog(level)
    gaps = catalog.readable().complement(catalog.length)
    return int(gaps.starts[0]) if gaps.total else catalog.length


def derived_starts(output: Output, level: Level, part_type: int | None) -> np.ndarray:
    """Each object's first row among one type's, or with None its first place in a list of all types."""
    halos = Rows.span(0, _leading(output, "halo"))
    halo_starts = starts_of(lengths(output, "halo", halos, part_type))[:-1]
    if level == "halo":
        return halo_starts
    sizes = needed(output, "halo", "GroupNsubs", halos).astype(np.int64)
    hosts = np.repeat(np.arange(halos.total), sizes)[: _leading(output, "subhalo")]
    before = starts_of(lengths(output, "subhalo", Rows.span(0, len(hosts)), part_type))[:-1]
    return halo_starts[hosts] + before - before[starts_of(sizes)[hosts]]


class _Owners(Column):
    __slots__ = ("membership", "part_type")

    def __init__(self, membership: ByOffsets, part_type: int) -> None:
        super().__init__(membership.output.particles(part_type).length, np.int64)
        self.membership, self.part_type = membership, part_type

    def read(self, rows: Rows) -> np.ndarray:
        if not rows.total:
            return self.allocate(0)
        start, stop = int(rows.starts.min()), int((rows.starts + rows.counts).max())
        firsts, owners = self.membership.owner_runs(self.part_type, Rows.span(start, stop))
        runs = Repeated(owners, np.diff(firsts, append=stop - start))
        return runs.read(Rows(rows.starts - start, rows.counts))
