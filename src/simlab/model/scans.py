"""Find rows by their values, a block at a time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from simlab.model.parallel import map_blocks
from simlab.storage.columns import Column
from simlab.storage.rows import Rows

Test = Callable[[np.ndarray], np.ndarray]


def _passing(column: Column, test: Test, block: Rows) -> Rows:
    return block.take(Rows.where(test(column.read(block))))


def rows_where(column: Column, test: Test, among: Rows, what: str) -> Rows:
    return Rows.joined(map_blocks(partial(_passing, column, test), among, what))


def _among(sorted_ids: np.ndarray, values: np.ndarray) -> np.ndarray:
    # One type on both sides: NumPy would search uint64 among int64 as floats.
    values = values.astype(np.uint64, copy=False)
    return sorted_ids[sorted_ids.searchsorted(values).clip(max=len(sorted_ids) - 1)] == values


def rows_with_ids(column: Column, ids: np.ndarray, among: Rows, what: str) -> Rows:
    if not len(ids):
        return Rows.span(0, 0)
    return rows_where(column, partial(_among, np.sort(ids.astype(np.uint64))), among, what)
