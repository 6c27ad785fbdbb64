"""Runs a user's function over many objects. The labelled table survives errors and killed processes."""

import functools
import inspect
import os
import textwrap
import traceback
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError
from simlab.formats.halos.finder import Level
from simlab.labels.arguments import integer
from simlab.labels.header import header_attrs
from simlab.queries.catalog import Catalog
from simlab.queries.results.checkpoint import Checkpoint, catalog_stamp, stamped
from simlab.queries.results.fingerprint import fingerprint
from simlab.queries.results.rows import Row, row_of
from simlab.queries.results.table import OWN, Measurements
from simlab.queries.results.workers import Failure, in_processes, on_cluster
from simlab.runtime.parallel import active_client
from simlab.runtime.progress import track
from simlab.runtime.threads import thread_count
from simlab.runtime.warning import warn

_LONGEST_ERROR = 1000


def _name_of(function: Any) -> str:
    name = getattr(getattr(function, "func", function), "__name__", "")
    return name if name.isidentifier() else "value"


def _measure_one(
    object_of: Callable[[int], Any],
    function: Callable[[Any], Any],
    level: Level,
    scale_factor: float,
    id: int,
) -> Row | Failure:
    try:
        return row_of(function(object_of(id)), _name_of(function), (*OWN, level), scale_factor)
    except (Exception, SystemExit) as error:
        text = f"{type(error).__name__.lstrip('_')}: {error}"[:_LONGEST_ERROR]
        for frame in traceback.extract_tb(error.__traceback__)[1:2]:  # the one after this function's own
            if Path(frame.filename).parent != Path(__file__).parent:
                text += f" (line {frame.lineno}, in {frame.name})"
        return Failure(text, out_of_memory=isinstance(error, MemoryError))


def _attrs(catalog: Catalog, function: Any) -> dict[str, Any]:
    output = catalog.output
    attrs = {**output.origin(), **catalog.zoom_attrs(), **header_attrs(output.header)}
    attrs["function"] = _name_of(function)
    inner = getattr(function, "func", function)
    if summary := (inspect.isfunction(inner) and inspect.getdoc(inner)):
        attrs["description"] = summary.splitlines()[0]
    with suppress(OSError, TypeError):  # Python keeps no source of what is typed at its prompt
        attrs["function_source"] = textwrap.dedent(inspect.getsource(inner))
    return attrs


def measure(
    catalog: Catalog,
    level: Level,
    object_of: Callable[[int], Any],
    function: Callable[[Any], Any],
    ids: np.ndarray,
    file: str | os.PathLike[str] | None,
    workers: Any,
) -> xr.Dataset:
    if workers is not None and (workers := integer(workers, "workers")) < 1:
        raise ArgumentError(f"workers must be at least 1, not {workers}.")
    output, attrs = catalog.output, _attrs(catalog, function)
    identity: dict[str, Any] = {"run": output.run.name, "snapshot": output.number, "of": level}
    identity |= {"catalog": catalog_stamp(output, level), "units": catalog.units}
    identity["function"] = {} if file is None else fingerprint(function)
    checkpoint = None if file is None else Checkpoint(file, output, identity)
    earlier = checkpoint.read() if checkpoint else None
    table = Measurements(
        catalog, level, np.union1d(ids, ids[:0] if earlier is None else earlier[level].values)
    )
    if earlier is not None:
        table.resume(earlier)
    todo = np.setdiff1d(ids, table.ids[table.succeeded]).tolist()
    task = functools.partial(_measure_one, object_of, function, level, output.header.scale_factor)

    def keep() -> None:
        if checkpoint:
            checkpoint.write(stamped(table.dataset(table.ids[table.tried], attrs), identity))

    def steps() -> Iterator[None]:
        client, is_behind = None if workers else active_client(), False
        work = (
            on_cluster(client, task, todo) if client else in_processes(task, todo, workers or thread_count())
        )
        with closing(work):  # type: ignore[type-var]
            for outcomes in work:
                for id, outcome in outcomes:
                    if isinstance(outcome, Failure):
                        table.fail(id, outcome.error)
                    else:
                        table.add(id, outcome)
                    is_behind = True
                    yield
                if is_behind and checkpoint and checkpoint.is_due:
                    keep()
                    is_behind = False

    if todo:
        keep()
        try:
            with closing(steps()) as each:  # type: ignore[type-var]
                for _ in track(each, len(todo), f"Measuring {len(todo):,} {level}s"):
                    pass
        finally:
            keep()
    result = stamped(table.dataset(ids, attrs), identity)
    if len(failed := np.flatnonzero(result["failed"].values)):
        warn(
            f"{len(failed):,} of {len(ids):,} {level}s failed: see `failed` and `error`. The first is "
            f"{ids[failed[0]]}, with {result['error'].values[failed[0]]}"
        )
    return result
