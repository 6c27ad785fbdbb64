"""A branch or a tree downloaded from the web API."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simlab.errors import DataError, NotFound, UnitError
from simlab.formats.arepo.published import published_run
from simlab.formats.arepo.trees.download import Download
from simlab.formats.chunks import spans_text
from simlab.formats.discovery import open_run
from simlab.formats.epochs import Epochs, epochs_of
from simlab.formats.header import Header
from simlab.formats.run import Run
from simlab.formats.table import Field
from simlab.labels.arguments import checked_path, checked_run
from simlab.labels.timeline import Clock, run_attrs, timeline, variables_of
from simlab.labels.variables import checked_units
from simlab.queries.history.branches import DESCENDANT_NODE
from simlab.storage.columns import InMemory, Selected
from simlab.storage.rows import Rows
from simlab.storage.untrusted import check_if_shared


def read_tree_file(
    file: str | os.PathLike[str], run: str | os.PathLike[str] | Run | None, units: str
) -> xr.Dataset:
    if checked_units(units) == "physical" and run is None:
        raise UnitError(
            "A tree download does not say which run it is from, and physical units need its h and its redshifts. "
            'Name it: simlab.open_tree(file, run="TNG100-1", units="physical").'
        )
    download = Download(check_if_shared(checked_path(file)))
    numbers, later = download.numbers.astype(np.int64), download.descendants()
    attrs: dict[str, Any] = {"tree": download.table, "file": str(download.path)}
    header = clock = None
    if run is not None:
        attrs["simulation"], header, epochs = _named(run)
        attrs |= {
            "run": str(run.address or run.location if isinstance(run, Run) else run),
            **run_attrs(header),
        }
        clock = Clock(epochs, header.cosmology)
        _check_run(download, attrs["simulation"], header, epochs)
    h = header.h if header else None
    fields = download.fields(header)

    along: dict[str, Field] = {}
    order = numbers.argsort()
    if (np.diff(numbers[order]) > 0).all() and (later is None or (later[order[:-1]] == order[1:]).all()):
        dim, index = "snapshot", pd.Index(numbers[order], name="snapshot")
        fields = {
            name: Field(Selected(column, Rows.of(order)), info) for name, (column, info) in fields.items()
        }
    else:
        dim, index = "node", pd.RangeIndex(len(numbers), name="node")
        along = {} if later is None else {"DescendantNode": Field(InMemory(later), DESCENDANT_NODE)}
    if clock:
        along |= clock.of_snapshots(numbers[order]) if dim == "snapshot" else clock.of_rows(InMemory(numbers))
    coords = {dim: index, **variables_of(along, (dim,), h)}
    return timeline(variables_of(fields, (dim,), h), coords, attrs, units)


def _named(run: str | os.PathLike[str] | Run) -> tuple[str, Header, Epochs]:
    try:
        found = run if isinstance(run, Run) else open_run(checked_run(run))
    except NotFound as error:
        if not isinstance(run, str) or (published := published_run(run)) is None:
            raise NotFound(
                f"{error} For a tree download, you can also give the name of any public run, such as TNG100-1 or "
                "Illustris-3."
            ) from None
        return run.strip(), *published
    return found.name, found.header, epochs_of(found)


def _check_run(download: Download, name: str, header: Header, epochs: Epochs) -> None:
    numbers = np.unique(download.numbers)
    if len(unknown := numbers[np.isnan(epochs.of(numbers)[0])]):
        raise DataError(
            f"{download.path} passes through snapshots {spans_text(unknown.tolist())}, and {name} has no such "
            "snapshots, or none here. Is the tree from another run?"
        )
    if foreign := download.foreign_field(header):
        raise DataError(
            f"{download.path} has {foreign}, which {name} does not. Is the tree from another run?"
        )
