"""Columns of a forest, rearranged as branches."""

import numpy as np

from simlab.analysis.periodic import offsets_from
from simlab.storage.columns import Column, gap_value, with_gaps
from simlab.storage.rows import Rows, expand, starts_of


class Reversed(Column):
    """Some rows of `source`, last first. A branch is short, so it is always read whole."""

    __slots__ = ("rows", "source")

    def __init__(self, source: Column, rows: Rows) -> None:
        self.length, self.dtype, self.row_shape = rows.total, source.dtype, source.row_shape
        self.source, self.rows = source, rows

    def read(self, rows: Rows) -> np.ndarray:
        values = self.source.read(self.rows)[::-1]
        if len(rows.starts) == 1:
            return values[rows.starts[0] : rows.starts[0] + rows.total].copy()
        return values[rows.numbers()]


class Gridded(Column):
    """A row for each branch, with a place for each snapshot. `source` has the branches one after another."""

    __slots__ = ("lengths", "places", "source", "starts")

    def __init__(self, source: Column, lengths: np.ndarray, places: np.ndarray, width: int) -> None:
        super().__init__(len(lengths), with_gaps(source.dtype), (width, *source.row_shape))
        self.source, self.lengths, self.places = source, lengths, places
        self.starts = starts_of(lengths)[:-1]

    def read(self, rows: Rows) -> np.ndarray:
        values = self.allocate(rows.total, "branches")
        values.fill(gap_value(self.dtype))
        branches = rows.numbers()
        starts, lengths = self.starts[branches], self.lengths[branches]
        owners = np.repeat(np.arange(rows.total), lengths)
        values[owners, self.places[expand(starts, lengths)]] = self.source.read(Rows(starts, lengths))
        return values


class Interpolated(Column):
    """A branch with more rows than `source`. Row i lies `weight[i]` of the way from row `before[i]` to the next.

    Only floats are interpolated: across the box's edge, if they are positions and `box` is given.
    """

    __slots__ = ("before", "box", "source", "weight")

    def __init__(self, source: Column, before: np.ndarray, weight: np.ndarray, box: float | None) -> None:
        super().__init__(len(before), with_gaps(source.dtype), source.row_shape)
        self.source, self.before, self.weight, self.box = source, before, weight, box

    def read(self, rows: Rows) -> np.ndarray:
        stored, added = self.source.read_all(), self.weight > 0
        values = stored[self.before].astype(self.dtype)
        if self.dtype.kind == "f":
            start, end = stored[self.before[added]], stored[self.before[added] + 1]
            weight = self.weight[added].reshape(-1, *[1] * len(self.row_shape))
            between = start + weight * offsets_from(end, start, self.box)
            values[added] = between if self.box is None else between % self.box
        else:
            values[added] = gap_value(self.dtype)
        return values[rows.numbers()]
