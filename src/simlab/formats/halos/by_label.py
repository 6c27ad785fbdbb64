"""Membership where an object's particles are not stored together, and each says which object it is in."""

from abc import abstractmethod
from collections import Counter
from functools import cached_property

import numpy as np

from simlab.errors import DataError
from simlab.formats.halos.finder import Level, Membership, of_type
from simlab.formats.halos.order import spread_out_radius
from simlab.formats.output import Output
from simlab.runtime.limits import ensure_fits, free_memory
from simlab.storage.columns import Column
from simlab.storage.rows import Rows, expand, starts_of
from simlab.storage.scans import scan

# One pass over the snapshot is cheaper than a search round each of more objects than this.
_MOST_SEARCHES = 64
# After this many passes the user is probably looping over objects, so the next pass keeps all their rows.
_PASSES_BEFORE_KEEPING = 2


class ByLabel(Membership):
    """Members come in the snapshot's order. Their number is checked against the catalog's LenType or Len."""

    def __init__(self, output: Output, level: Level) -> None:
        super().__init__(output, level)
        self._passes: Counter[int] = Counter()
        self._kept: dict[int, tuple[Rows, np.ndarray]] = {}
        self._confirmed = False

    @abstractmethod
    def owners(self, part_type: int) -> Column | None:
        """For each particle row its object's ID as int64, or -1. None if this type has no labels."""

    def reach(self, id: int) -> float | None:
        """A distance from the object's centre, in code units, that probably encloses it."""
        return None

    def labels(self, ids: np.ndarray, part_type: int) -> Column | None:
        """As `owners`, but need only be right for these rising IDs."""
        return self.owners(part_type)

    def carrying(self, id: int, part_type: int, among: Rows) -> Rows:
        """The rows among these that belong to the object."""
        ids = np.array([id])
        labels = self.labels(ids, part_type)
        return _gather(labels, ids, among)[0] if labels else Rows.span(0, 0)

    def members(self, ids: np.ndarray, part_type: int) -> tuple[Rows, np.ndarray]:
        distinct, order = np.unique(ids, return_inverse=True)
        by_type = self.catalog_values("LenType", Rows.of(distinct))
        expected = None if by_type is None else of_type(by_type, part_type)
        if not (len(ids) if expected is None else expected.any()):
            return Rows.span(0, 0), np.zeros(len(ids), np.int64)
        if not self.output.particles(part_type).length:
            rows, counts = Rows.span(0, 0), np.zeros(len(distinct), np.int64)
        elif self.owners(part_type) is None:
            raise self.unknown()
        elif len(distinct) <= _MOST_SEARCHES and self._can_search(part_type):
            parts = [
                self._search(id, part_type, None if expected is None else int(expected[place]))
                for place, id in enumerate(distinct.tolist())
            ]
            rows, counts = Rows.joined(parts), np.array([part.total for part in parts], np.int64)
        else:
            if expected is None:
                self._confirm(int(distinct[0]), part_type)
            else:
                ensure_fits(40 * int(expected.sum()), f"Listing the particles of {len(ids):,} {self.level}s")
            rows, counts = self._in_one_pass(distinct, part_type)
        if expected is not None and (wrong := counts != expected).any():
            place = wrong.argmax()
            raise self.miscounted(distinct[place], counts[place], expected[place])
        return rows.take(Rows(starts_of(counts)[order], counts[order])), counts[order]

    def owner_runs(self, part_type: int, block: Rows) -> tuple[np.ndarray, np.ndarray]:
        starts, ids = super().owner_runs(part_type, block)
        if (ids >= 0).any():
            self._confirm(int(ids[(ids >= 0).argmax()]), part_type)
        return starts, ids

    def _confirm(self, id: int, part_type: int) -> None:
        """For requests that have no count to check against: check one object against the catalog, once."""
        if not self._confirmed and self._is_counted and not self.output.gap():
            by_type = self.catalog_values("LenType", Rows.span(id, id + 1))
            self._search(id, part_type, None if by_type is None else int(of_type(by_type, part_type)[0]))

    @cached_property
    def _is_counted(self) -> bool:
        return self.level in self.output.levels and all(
            self.catalog_values(suffix, Rows.span(0, 0)) is not None for suffix in ("Pos", "Len")
        )

    def _can_search(self, part_type: int) -> bool:
        return self._is_counted and self.output.rows_near(part_type, np.zeros(3), np.zeros(3)) is not None

    def _in_one_pass(self, ids: np.ndarray, part_type: int) -> tuple[Rows, np.ndarray]:
        table, count = self.output.particles(part_type), self.output.catalog(self.level).length
        self._passes[part_type] += 1
        if part_type not in self._kept:
            if self._passes[part_type] <= _PASSES_BEFORE_KEEPING or 160 * table.length > free_memory():
                labels = self.labels(ids, part_type)
                assert labels is not None
                return _gather(labels, ids, table.readable())
            owners = self.owners(part_type)
            assert owners is not None
            rows, counts = _gather(owners, np.arange(count), table.readable())
            self._kept[part_type] = rows, starts_of(counts)
        rows, starts = self._kept[part_type]
        counts = starts[ids + 1] - starts[ids]
        return rows.take(Rows(starts[ids], counts)), counts

    def _search(self, id: int, part_type: int, expected: int | None) -> Rows:
        """Look ever further from the object's centre until all that the catalog counts are found."""
        if expected == 0:
            return Rows.span(0, 0)
        output, row = self.output, Rows.span(id, id + 1)
        centers, lengths = self.catalog_values("Pos", row), self.catalog_values("Len", row)
        assert centers is not None and lengths is not None
        center, length = centers[0].astype(np.float64), int(lengths[0])
        # Without counts by type, only the sum over all types says when to stop.
        types, wanted = (self._labelled_types, length) if expected is None else ([part_type], expected)
        reach = self.reach(id) or spread_out_radius(output, length) / 3
        while True:
            found, everywhere = {}, True
            for each in types:
                near = output.rows_near(each, center, np.full(3, reach))
                everywhere &= near is None or reach >= output.header.box_size / 2
                found[each] = self.carrying(
                    id, each, output.particles(each).readable() if near is None else near
                )
            count = sum(rows.total for rows in found.values())
            if count == wanted:
                self._confirmed = True
                return found.get(part_type, Rows.span(0, 0))
            if count > wanted or everywhere:
                raise self.miscounted(id, count, wanted)
            reach *= 2

    @cached_property
    def _labelled_types(self) -> list[int]:
        output = self.output
        numbers = [ptype.number for ptype in output.types.stored if ptype.is_matter]
        return [each for each in numbers if output.particle_count(each) and self.owners(each)]

    def miscounted(self, id: int, found: int, expected: int) -> DataError:
        if (gap := self.output.gap()) and found < expected:
            return DataError(
                f"The particles of {self.level} {id} cannot be read: {gap}. Finish the download."
            )
        return DataError(
            f"The catalog of {self.output} counts {expected:,} particles for {self.level} {id}, but {found:,} "
            "are in the snapshot. The catalog is from another run, or the particle files are an extract: "
            "use those that belong together."
        )


def _gather(labels: Column, ids: np.ndarray, among: Rows) -> tuple[Rows, np.ndarray]:
    """The members of each of these rising IDs, in one pass."""
    numbers, places = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for block in scan(among, "Finding members"):
        owner = labels.read(block)
        owned = np.flatnonzero((owner >= ids[0]) & (owner <= ids[-1]))
        place = ids.searchsorted(owner[owned])
        ours = ids[place] == owner[owned]
        numbers.append(expand(block.starts, block.counts)[owned[ours]])
        places.append(place[ours])
    place = np.concatenate(places)
    rows = Rows.of(np.concatenate(numbers)[place.argsort(kind="stable")])
    return rows, np.bincount(place, minlength=len(ids))


class RowsOfKeys(Column):
    """For labels that are not IDs: the row of `keys` that holds each label, or -1 if none does."""

    def __init__(self, labels: Column, keys: Column) -> None:
        super().__init__(labels.length, np.int64)
        self.labels, self.keys = labels, keys

    def __reduce__(self) -> tuple[type, tuple[Column, Column]]:
        return RowsOfKeys, (self.labels, self.keys)

    @cached_property
    def _lookup(self) -> "Lookup":
        return Lookup(self.keys.read_all(), np.arange(self.keys.length))

    def read(self, rows: Rows) -> np.ndarray:
        return self._lookup(self.labels.read(rows))


class Lookup:
    """A function from integer keys to their int64 values, and from any other integer to -1."""

    def __init__(self, keys: np.ndarray, values: np.ndarray) -> None:
        # One type on both sides: NumPy would search uint64 among int64 as floats.
        keys = keys.astype(np.uint64, copy=False)
        order = keys.argsort()
        self._keys, self._values = keys[order], values[order]
        # A table of the keys' low bits rejects most other integers much faster than a search.
        self._mask = np.uint64(2 ** min(max(len(keys).bit_length() + 4, 16), 26) - 1)
        self._possible = np.zeros(int(self._mask) + 1, bool)
        self._possible[keys & self._mask] = True

    def __call__(self, keys: np.ndarray) -> np.ndarray:
        keys, values = keys.astype(np.uint64, copy=False), np.full(len(keys), -1, np.int64)
        maybe = np.flatnonzero(self._possible[(keys & self._mask).view(np.int64)])
        places = self._keys.searchsorted(keys[maybe]).clip(max=len(self._keys) - 1)
        same = self._keys[places] == keys[maybe]
        values[maybe[same]] = self._values[places[same]]
        return values
