"""Labels for data whose rows are at different times."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from simlab.formats.epochs import Epochs
from simlab.formats.header import Header
from simlab.formats.table import Field
from simlab.labels.header import header_attrs
from simlab.labels.lazy import lazy_data
from simlab.labels.variables import (
    AGE,
    REDSHIFT,
    SCALE_FACTOR,
    dataset_of,
    dims_of,
    labelled_variable,
    physical_variable,
)
from simlab.storage.columns import Column, InMemory
from simlab.storage.rows import Rows
from simlab.units.cosmology import Cosmology

TIMES = {"ScaleFactor": SCALE_FACTOR, "Redshift": REDSHIFT, "Age": AGE}
_FEW = 4096


def run_attrs(header: Header) -> dict[str, Any]:
    """What a header says that is true at every time."""
    return {name: value for name, value in header_attrs(header).items() if name not in ("Time", "Redshift")}


def ages(cosmology: Cosmology | None, a: np.ndarray) -> np.ndarray:
    return cosmology.age(a) if cosmology else a * np.nan


@dataclass(frozen=True)
class Clock:
    epochs: Epochs
    cosmology: Cosmology | None

    def times(self, numbers: np.ndarray) -> list[np.ndarray]:
        """The scale factor, redshift and age of the universe at each of these snapshots."""
        a, z = self.epochs.of(numbers)
        return [a, z, ages(self.cosmology, a)]

    def of_snapshots(self, numbers: np.ndarray) -> dict[str, Field]:
        """TIMES for a short list of snapshots. Where that takes reading their headers, it is done when needed."""
        if not self.epochs.at_hand(numbers):
            return self.of_rows(InMemory(numbers))
        times = zip(TIMES.items(), self.times(numbers), strict=True)
        return {name: Field(InMemory(values), info) for (name, info), values in times}

    def of_rows(self, numbers: Column) -> dict[str, Field]:
        return {
            name: Field(_Times(self, numbers, which), info)
            for which, (name, info) in enumerate(TIMES.items())
        }


class _Times(Column):
    __slots__ = ("clock", "numbers", "which")

    def __init__(self, clock: Clock, numbers: Column, which: int) -> None:
        super().__init__(numbers.length, np.float64)
        self.clock, self.numbers, self.which = clock, numbers, which

    def read(self, rows: Rows) -> np.ndarray:
        # Shifted by 1, so that -1 (no snapshot) is a valid index too.
        places = np.maximum(self.numbers.read(rows), -1).astype(np.intp) + 1
        used = np.flatnonzero(np.bincount(places))
        table = np.empty(used.max(initial=0) + 1)
        table[used] = self.clock.times(used - 1)[self.which]
        return table[places]


def variables_of(
    fields: Mapping[str, Field], dims: tuple[str, ...], h: float | None
) -> dict[str, xr.Variable]:
    """Lazy, unless they are short and in memory already. `dims` are those that come before a field's components."""
    variables = {}
    for name, (column, info) in fields.items():
        own = dims_of(name, dims[-1], column.row_shape[len(dims) - 1 :], info)
        # At the first plain array that it meets, xarray's `load` imports Dask, which takes longer than a tree does.
        data = (
            column.values
            if isinstance(column, InMemory) and column.length < _FEW
            else lazy_data(column, name)
        )
        variables[name] = labelled_variable((*dims[:-1], *own), data, info, h)
    return variables


def timeline(
    variables: Mapping[str, xr.Variable], coords: Mapping[str, Any], attrs: Mapping[str, Any], units: str
) -> xr.Dataset:
    """A Dataset in these units. `coords` has the scale factor of each row."""
    if units == "physical":
        variables = {name: physical_variable(name, variable, coords) for name, variable in variables.items()}
    return dataset_of(variables, coords, attrs)
