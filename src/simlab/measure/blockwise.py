"""Reductions over a Dataset's rows, block by block: on Dask if it is Dask-backed, and else on threads."""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from simlab.runtime.batching import run_batched
from simlab.storage.rows import Rows
from simlab.storage.scans import map_blocks

T = TypeVar("T")

# Fixed, so that a result does not depend on the number of threads, down to the last bit.
ROWS = 2**17
_FAN_IN = 8


def reduce_blocks(
    function: Callable[..., T],
    variables: Sequence[xr.Variable],
    what: str,
    combine: Callable[[T, T], T] = operator.add,
    rows: int = ROWS,
) -> T:
    """Combine `function(*arrays)` over blocks of the first dimension. No rows make one empty block.

    The function must pickle, and must leave its arguments as they are.
    """
    if any(variable.chunks is not None for variable in variables):
        return _on_dask(partial(_in_pieces, function, combine, rows), variables, combine)
    distinct = {id(variable): variable for variable in variables}

    def work(block: Rows) -> T:
        start = int(block.starts[0])
        reads = [partial(_values, variable, slice(start, start + rows)) for variable in distinct.values()]
        arrays = dict(zip(distinct, run_batched(reads), strict=True))
        return function(*(arrays[id(variable)] for variable in variables))

    every = Rows.span(0, max(len(variables[0]), 1))
    return reduce(combine, map_blocks(work, every, what, rows, local=True))


def _values(variable: xr.Variable, rows: slice) -> np.ndarray:
    return variable[rows].values


def by_row(rule: Callable[..., Any], dim: Any, *inputs: xr.Variable) -> xr.Variable:
    """One number for each row of the inputs, for `mapped_data`."""
    within_rows = [[other for other in variable.dims if other != dim] for variable in inputs]
    return xr.apply_ufunc(
        rule, *inputs, input_core_dims=within_rows, dask="parallelized", output_dtypes=[float]
    )


def _in_pieces(function: Callable[..., T], combine: Callable[[T, T], T], rows: int, *arrays: np.ndarray) -> T:
    """A Dask block can have millions of rows, and the function's temporaries would be as long."""
    starts = range(0, max(len(arrays[0]), 1), rows)
    return reduce(combine, (function(*(array[start : start + rows] for array in arrays)) for start in starts))


def _on_dask(function: Callable[..., T], variables: Sequence[xr.Variable], combine: Callable[[T, T], T]) -> T:
    import dask

    sizes = next(variable.chunks[0] for variable in variables if variable.chunks is not None)
    columns = [
        variable.chunk({dim: -1 if at else sizes for at, dim in enumerate(variable.dims)}).data.to_delayed()
        for variable in variables
    ]
    task = dask.delayed(function)
    parts: list[Any] = [task(*blocks) for blocks in zip(*(column.ravel() for column in columns), strict=True)]
    while len(parts) > 1:
        groups = (parts[start : start + _FAN_IN] for start in range(0, len(parts), _FAN_IN))
        parts = [dask.delayed(reduce)(combine, group) for group in groups]
    return parts[0].compute()
