"""SOAP writes 0 for what it did not compute. Those values become NaN, or -1 in a column of integers."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from simlab.storage.columns import Column, Computed, Constant, gap_value, with_gaps
from simlab.storage.rows import Rows

MASK_ATTRIBUTES = ("Masked", "Mask Datasets", "Mask Threshold")

# SOAP gives up on these for few particles, and none of them can be 0.
_NEVER_ZERO = ("Concentration", "SpinParameter")


class _WithGaps(Column):
    """Only rows that are 0 can be gaps, so only for those are the tests read."""

    __slots__ = ("source", "tests")

    def __init__(self, source: Column, tests: Sequence[Column]) -> None:
        super().__init__(source.length, with_gaps(source.dtype), source.row_shape)
        self.source, self.tests = source, tests

    def read(self, rows: Rows) -> np.ndarray:
        values = self.source.read(rows).astype(self.dtype, copy=False)
        doubtful = np.flatnonzero(~values.any(axis=tuple(range(1, values.ndim))))
        for test in self.tests:
            if len(doubtful):
                skipped = test.read(rows.take(Rows.of(doubtful)))
                values[doubtful[skipped]] = gap_value(self.dtype)
                doubtful = doubtful[~skipped]
        return values


def _too_few(threshold: float, *counts: np.ndarray) -> np.ndarray:
    return np.less(np.sum(counts, axis=0, dtype=np.float64), threshold)


def _test(function: Callable[..., np.ndarray], *inputs: Column) -> Column:
    return Computed(function, inputs, np.bool_)


def with_gaps_marked(
    name: str, columns: Mapping[str, Column], attributes: Mapping[str, Mapping[str, Any]]
) -> Column:
    """One of the catalog's columns. `attributes` are those of its datasets and groups, by their paths."""
    group, _, last = name.rpartition("/")
    tests = []
    # A sphere that was measured holds at least the particle at its centre.
    whole = "InputHalos/FOF/Masses" if group == "InputHalos/FOF" else f"{group}/TotalMass"
    if whole in columns:
        tests.append(_test(np.logical_not, columns[whole]))
    if group.startswith(("SO/", "InputHalos/FOF")) and "InputHalos/IsCentral" in columns:
        tests.append(_test(np.logical_not, columns["InputHalos/IsCentral"]))
    if any(word in last for word in _NEVER_ZERO) and not columns[name].row_shape:
        tests.append(_test(np.logical_not, columns[name]))
    for mask in (attributes.get(group, {}), attributes.get(name, {})):
        if mask.get("Masked"):
            # A list of one name is read as a string. SOAP takes a count that the run lacks (baryons) as 0.
            counts = [columns[other] for other in np.atleast_1d(mask["Mask Datasets"]) if other in columns]
            threshold = np.asarray(mask["Mask Threshold"]).item()
            always = Constant(columns[name].length, True, np.bool_)
            tests.append(_test(partial(_too_few, threshold), *counts) if counts else always)
    return _WithGaps(columns[name], tests) if tests and columns[name].dtype.kind in "fiu" else columns[name]
