"""An ordered selection of rows, held as ranges so that its size does not depend on how many it selects."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simlab.runtime.limits import ensure_fits


def starts_of(counts: np.ndarray) -> np.ndarray:
    """Where each of several consecutive runs starts, with the end of the last as a closing entry."""
    starts = np.zeros((len(counts) + 1, *counts.shape[1:]), np.int64)
    np.cumsum(counts, axis=0, dtype=np.int64, out=starts[1:])
    return starts


def expand(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Every number in the given ranges, in order."""
    before = starts_of(counts)
    if before[-1] == len(starts) and counts.all():
        return starts
    numbers = np.repeat(starts - before[:-1], counts)
    numbers += np.arange(before[-1])
    return numbers


def cut(
    starts: np.ndarray, counts: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split non-empty ranges at `edges`, which rise and enclose them: each piece's bin, start and count."""
    stops = starts + counts
    first = edges.searchsorted(starts, "right") - 1
    crossed = edges.searchsorted(stops, "left") - first
    if (crossed == 1).all():
        return first, starts, counts
    bins = expand(first, crossed)
    piece_starts = np.maximum(np.repeat(starts, crossed), edges[bins])
    piece_counts = np.minimum(np.repeat(stops, crossed), edges[bins + 1]) - piece_starts
    filled = piece_counts > 0
    return bins[filled], piece_starts[filled], piece_counts[filled]


class Rows:
    """Non-empty ranges `starts[i] : starts[i] + counts[i]`. They may repeat rows and come in any order."""

    def __init__(self, starts: ArrayLike, counts: ArrayLike) -> None:
        self.starts = np.asarray(starts, np.int64)
        self.counts = np.asarray(counts, np.int64)
        if len(self.counts) == 1 and self.counts[0]:
            self.total = int(self.counts[0])
            return
        if not self.counts.all():
            filled = self.counts > 0
            self.starts, self.counts = self.starts[filled], self.counts[filled]
        self.total = int(self.counts.sum())

    @classmethod
    def span(cls, start: int, stop: int) -> Rows:
        return cls((start,), (max(stop - start, 0),))

    @classmethod
    def of(cls, numbers: ArrayLike) -> Rows:
        """These row numbers, in this order."""
        numbers = np.asarray(numbers, np.int64)
        if len(numbers) < 2:
            return cls(numbers, np.ones_like(numbers))
        first = np.flatnonzero(np.concatenate([[True], numbers[1:] != numbers[:-1] + 1]))
        return cls(numbers[first], np.diff(first, append=len(numbers)))

    @classmethod
    def where(cls, mask: np.ndarray) -> Rows:
        flips = np.flatnonzero(np.diff(mask, prepend=False, append=False))
        return cls(flips[::2], flips[1::2] - flips[::2])

    @classmethod
    def joined(cls, parts: Iterable[Rows]) -> Rows:
        parts = [cls.span(0, 0), *parts]
        return cls(np.concatenate([p.starts for p in parts]), np.concatenate([p.counts for p in parts]))

    def __len__(self) -> int:
        return self.total

    def __repr__(self) -> str:
        return f"<{self.total} rows in {len(self.starts)} ranges>"

    @cached_property
    def positions(self) -> np.ndarray:
        """Where each range starts within the selection, with a closing entry."""
        return starts_of(self.counts)

    @cached_property
    def rising(self) -> bool:
        return len(self.starts) < 2 or bool((self.starts[1:] >= (self.starts + self.counts)[:-1]).all())

    def numbers(self) -> np.ndarray:
        ensure_fits(16 * self.total, f"Numbering {self.total:,} rows")
        return expand(self.starts, self.counts)

    def take(self, positions: Rows) -> Rows:
        """The rows at these positions of this selection."""
        if len(positions.starts) == 1 and positions.total == self.total and positions.starts[0] == 0:
            return self
        if len(self.starts) == 1:
            return Rows(positions.starts + self.starts[0], positions.counts)
        ranges, starts, counts = cut(positions.starts, positions.counts, self.positions)
        return Rows(starts - self.positions[ranges] + self.starts[ranges], counts)

    def blocks(self, size: int) -> Iterator[Rows]:
        for start in range(0, self.total, size):
            yield self.take(Rows.span(start, min(start + size, self.total)))

    # The methods below are for rising selections only.

    def count_before(self, numbers: np.ndarray) -> np.ndarray:
        """How many selected rows lie before each of these row numbers."""
        if not self.total:
            return np.zeros_like(numbers)
        if len(self.starts) == 1:
            return np.minimum(np.maximum(numbers - self.starts[0], 0), self.total)
        last = np.maximum(self.starts.searchsorted(numbers, "right") - 1, 0)
        return self.positions[last] + np.clip(numbers - self.starts[last], 0, self.counts[last])

    def holds(self, numbers: np.ndarray) -> np.ndarray:
        return self.count_before(numbers + 1) > self.count_before(numbers)

    def within(self, other: Rows) -> Rows:
        """The rows that are also in `other`."""
        first = self.count_before(other.starts)
        return self.take(Rows(first, self.count_before(other.starts + other.counts) - first))

    def complement(self, length: int) -> Rows:
        starts = np.concatenate([[0], self.starts + self.counts])
        return Rows(starts, np.concatenate([self.starts, [length]]) - starts)
