"""Black holes between the snapshots: their mergers, and their histories."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simlab.formats.arepo import black_holes
from simlab.formats.field_table import FieldTable
from simlab.formats.remote.operations import served
from simlab.formats.run import Run
from simlab.formats.table import Field, Table
from simlab.labels.arguments import integer
from simlab.labels.timeline import TIMES, ages, run_attrs, timeline, variables_of
from simlab.labels.variables import id_index
from simlab.runtime.progress import working
from simlab.storage.columns import Computed
from simlab.storage.rows import Rows


def _field_table(run: Run) -> FieldTable:
    return FieldTable("histories", run.suite, run.header.units)


@served("black_hole_mergers", server_only=True)
@working("Reading black hole mergers")
def mergers(run: Run, units: str, id: Any) -> xr.Dataset:
    table = black_holes.mergers(run, _field_table(run))
    rows = table.readable()
    if id is not None:
        id = integer(id, "A black hole's ID")
        rows = Rows.where((table.read("id_in") == id) | (table.read("id_out") == id))
    return _dataset(run, units, table.select(rows), "merger", {"merger": id_index(rows, "merger")}, id)


@served("black_hole_details", server_only=True)
def details(run: Run, units: str) -> xr.Dataset:
    return _dataset(run, units, black_holes.Details(run, _field_table(run)).table, "entry", {}, None)


@served("black_hole_history", server_only=True)
@working("Reading the black hole's history")
def history(run: Run, units: str, id: Any) -> xr.Dataset:
    id = integer(id, "A black hole's ID")
    found = black_holes.Details(run, _field_table(run))
    return _dataset(run, units, found.table.select(found.rows_of(id)), "entry", {}, id)


def _redshift(a: np.ndarray) -> np.ndarray:
    return 1 / a.astype(np.float64) - 1


def _dataset(
    run: Run, units: str, table: Table, dim: str, coords: dict[str, Any], id: int | None
) -> xr.Dataset:
    header, time = run.header, table.fields["time"].column
    functions: list[Callable[..., np.ndarray]] = [np.asarray, _redshift, partial(ages, header.cosmology)]
    times = {
        name: Field(Computed(function, [time], np.float64), info)
        for (name, info), function in zip(TIMES.items(), functions, strict=True)
    }
    coords = {**coords, **variables_of(times, (dim,), header.h)}
    variables = variables_of(table.fields, (dim,), header.h)
    for name, variable in variables.items():
        if name.startswith("details_") and variable.shape[1:] == (len(black_holes.MOMENTS),):
            variable.dims, coords["moment"] = (dim, "moment"), pd.Index(black_holes.MOMENTS, name="moment")
    if "details_time" in variables:
        coords["details_time"] = variables.pop("details_time")
    attrs = {
        "simulation": run.name,
        **({} if id is None else {"black_hole_id": id}),
        **run_attrs(header),
    }
    return timeline(variables, coords, attrs, units)
