"""The order of a search's matches. A page of it is found without sorting them all."""

from dataclasses import dataclass

import numpy as np

from simlab.dashboards.search.query import SearchTable
from simlab.runtime.limits import ensure_fits


@dataclass(frozen=True, eq=False)
class Order:
    """Equal values are ordered by ID, and missing values come last."""

    catalog: SearchTable
    matches: np.ndarray
    by: str
    descending: bool

    def __len__(self) -> int:
        return int(np.count_nonzero(self.matches))

    def _keys(self) -> np.ndarray:
        """A key for each match. The order is that of increasing keys."""
        # IDs increase with the rows.
        keys = np.arange(len(self)) if self.by == "ID" else self.catalog.columns.where(self.by, self.matches)
        if self.descending:
            (np.negative if keys.dtype.kind == "f" else np.invert)(keys, out=keys)
        return np.nan_to_num(keys, copy=False, nan=np.inf)

    def rows(self) -> np.ndarray:
        ensure_fits(24 * len(self), f"Sorting {len(self):,} subhalos", "Narrow the ranges first.")
        places = self._keys().argsort(kind="stable")
        return np.flatnonzero(self.matches)[places]

    def part(self, start: int, count: int) -> np.ndarray:
        """The same as rows()[start : start + count]."""
        if (count := min(count, len(self) - start)) <= 0:
            return np.zeros(0, np.int64)
        places = _places(self._keys(), start, count)
        return np.flatnonzero(self.matches)[places]

    def place_of(self, row: int) -> int:
        keys, own = self._keys(), np.count_nonzero(self.matches[:row])
        return int(np.count_nonzero(keys < keys[own]) + np.count_nonzero(keys[:own] == keys[own]))


def _places(keys: np.ndarray, start: int, count: int) -> np.ndarray:
    ends = [start, start + count - 1]
    low, high = np.partition(keys, ends)[ends]
    # Millions may be equal to either end.
    skipped = start - np.count_nonzero(keys < low)
    first = np.flatnonzero(keys == low)[skipped : skipped + count].copy()
    between = np.flatnonzero((low < keys) & (keys < high))
    last = np.flatnonzero(keys == high)[:count] if high > low else first[:0]
    return np.concatenate([first, between[keys[between].argsort(kind="stable")], last])[:count]
