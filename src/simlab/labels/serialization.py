"""Serializes Datasets and their labels for a remote run. Lazy variables stay lazy."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from simlab.formats.remote.values import CannotSend, register_type
from simlab.labels.frame import Frame
from simlab.labels.lazy import assembled, is_loaded, lazy_data, unit_held_by, variable_of
from simlab.labels.saving.metadata import packed_labels, unpacked_labels
from simlab.labels.variables import ORIGIN, Origin
from simlab.storage.columns import Column
from simlab.storage.rows import Rows

# A coordinate of up to this many values is sent with its Dataset, because it is needed immediately.
_SHORT = 2**12


class VariableColumn(Column):
    """A lazy variable, by the rows of its first dimension."""

    __slots__ = ("variable",)

    def __init__(self, variable: xr.Variable) -> None:
        super().__init__(len(variable), variable.dtype, variable.shape[1:])
        self.variable = variable

    def read(self, rows: Rows) -> np.ndarray:
        if len(rows.starts) == 1:
            return self.variable[int(rows.starts[0]) : int(rows.starts[0]) + rows.total].values
        return self.variable[rows.numbers()].values


def _data(dataset: xr.Dataset, name: Any, variable: xr.Variable) -> Any:
    if unit_held_by(variable) is not None:
        raise CannotSend("it is a quantity inside xarray")
    if isinstance(index := dataset.indexes.get(name), pd.RangeIndex):
        return range(index.start, index.stop, index.step)
    is_short = name in dataset.coords and variable.size <= _SHORT
    if is_short or not variable.ndim or variable.dtype.kind not in "biuf" or is_loaded(variable):
        return np.asarray(variable.values)
    return VariableColumn(variable)


def _dataset_parts(dataset: xr.Dataset) -> tuple[Any, ...]:
    variables = []
    for name, variable in dataset.variables.items():
        is_index = name in dataset.xindexes and variable.dims == (name,)
        role = "index" if is_index else "coordinate" if name in dataset.coords else "data"
        labels = packed_labels(variable.encoding)
        variables.append([name, role, variable.dims, _data(dataset, name, variable), variable.attrs, labels])
    return variables, dataset.attrs, ORIGIN in dataset.encoding


def _dataset(described: list[Any], attrs: dict[str, Any], has_origin: bool) -> xr.Dataset:
    variables: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    indexes = {}
    for name, role, dims, data, own, labels in described:
        if role == "index":
            indexes[name] = PandasIndex(pd.Index(data, name=name), name, getattr(data, "dtype", None))
            variable = indexes[name].create_variables()[name]
            variable.attrs, variable.encoding = own, unpacked_labels(labels)
        else:
            if np.ndim(data) != len(dims) and not isinstance(data, Column):
                raise ValueError(f"{name} does not have its dimensions")
            data = lazy_data(data, name, dims[0]) if isinstance(data, Column) else data
            variable = variable_of(dims, data, own, unpacked_labels(labels))
        (variables if role == "data" else coords)[name] = variable
    dataset = assembled(variables, coords, indexes, attrs)
    dataset.encoding = {ORIGIN: Origin()} if has_origin else {}
    return dataset


def _array_parts(array: xr.DataArray) -> tuple[Any, ...]:
    return array.to_dataset(name=""), array.name


def _array(dataset: xr.Dataset, name: Any) -> xr.DataArray:
    array = dataset[""]
    array.name = name
    return array


def _frame(center: Any, velocity: Any, rotation: Any, hubble_flow: Any, basis: Any) -> Frame:
    arrays = [np.asarray(each, np.float64) for each in (center, velocity, rotation)]
    if [each.shape for each in arrays] != [(3,), (3,), (3, 3)]:
        raise ValueError("a frame is two vectors and a matrix")
    return Frame(arrays[0], arrays[1], arrays[2], bool(hubble_flow), str(basis))


register_type(xr.Dataset, "dataset", _dataset_parts, _dataset)
register_type(xr.DataArray, "data_array", _array_parts, _array)
register_type(Frame, "frame", lambda f: (f.center, f.velocity, f.rotation, f.hubble_flow, f.basis), _frame)
