"""Bins, sums in bins and percentiles in bins."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Bins:
    """Increasing edges. A bin includes its lower edge, and the last bin also its upper edge, as in NumPy."""

    edges: Floats
    log: bool

    @classmethod
    def spanning(cls, low: float, high: float, count: int, log: bool) -> "Bins":
        """Equal bins from low to high, or around the value if low and high are equal."""
        if high - low <= 1e-9 * abs(high):
            low, high = (
                (low / 2, high * 2) if log else (low - (abs(low) or 1) / 2, high + (abs(low) or 1) / 2)
            )
        return cls(np.geomspace(low, high, count + 1) if log else np.linspace(low, high, count + 1), log)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def centers(self) -> Floats:
        low, high = self.edges[:-1], self.edges[1:]
        if not self.log:
            return (low + high) / 2
        return np.where(low > 0, np.sqrt(np.abs(low)) * np.sqrt(np.abs(high)), (low + high) / 2)

    def halved(self) -> "Bins":
        """Each bin split at its centre, which gives running totals there exactly."""
        return Bins(np.sort(np.concatenate([self.edges, self.centers])), self.log)

    def slots(self, values: ArrayLike) -> NDArray[np.intp]:
        """0 below the edges, 1 + the bin's number inside, len + 1 above them, and len + 2 for NaN."""
        bounds = np.append(self.edges[:-1], [np.nextafter(self.edges[-1], np.inf), np.nan])
        return np.searchsorted(bounds, np.asarray(values, dtype=np.float64), side="right")


def totals(bins: Sequence[Bins], values: Sequence[ArrayLike], weights: Sequence[ArrayLike | None]) -> Floats:
    """The sum of each weight (None counts) over (weight, *slots). Those of blocks add up."""
    shape = [len(axis) + 3 for axis in bins]
    cells = np.ravel_multi_index([axis.slots(v) for axis, v in zip(bins, values, strict=True)], shape)
    sums = np.empty((len(weights), np.prod(shape)))
    for row, weight in zip(sums, weights, strict=True):
        row[:] = np.bincount(
            cells, None if weight is None else np.asarray(weight, np.float64), minlength=len(row)
        )
    return sums.reshape(-1, *shape)


# The slots of `totals` that are real bins.
INSIDE = slice(1, -2)


def extent(values: ArrayLike, positive: bool) -> Floats:
    """The least and greatest finite value, or inf and -inf if there is none."""
    values = np.asarray(values, dtype=np.float64)
    usable = np.isfinite(values) & (values > 0) if positive else np.isfinite(values)
    return np.array([values.min(where=usable, initial=np.inf), values.max(where=usable, initial=-np.inf)])


def running_percentiles(
    bins: Bins, x: ArrayLike, y: ArrayLike, percentiles: Sequence[float], fewest: int
) -> tuple[Floats, NDArray[np.int64]]:
    """Percentiles of y over (percentile, bin of x), NaN where a bin has too few, and each bin's count."""
    y = np.asarray(y, dtype=np.float64)
    known = np.isfinite(y)
    slots, y = bins.slots(x)[known], y[known]
    counts = np.bincount(slots, minlength=len(bins) + 3)
    members = np.split(y[np.argsort(slots, kind="stable")], np.cumsum(counts)[:-1])
    result = np.full((len(percentiles), len(bins)), np.nan)
    for number, values in enumerate(members[INSIDE]):
        if len(values) >= max(fewest, 1):
            result[:, number] = np.percentile(values, percentiles)
    return result, counts[INSIDE]
