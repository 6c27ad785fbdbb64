"""A measurement's checkpoint: a saved result with the rows so far, replaced atomically every few seconds."""

import json
import os
import time
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, DataError, SimlabError
from simlab.formats.halos.finder import Level
from simlab.formats.output import Output
from simlab.labels.saving.reader import load
from simlab.labels.saving.save import destination
from simlab.labels.saving.writer import write_result
from simlab.queries.catalog import POSITION_FIELDS
from simlab.queries.results.fingerprint import changes
from simlab.runtime.warning import warn
from simlab.storage.rows import Rows
from simlab.storage.writing import drafts_of

# The attribute that identifies a measurement, as JSON.
STAMP = "simlab_measurement"

_SECONDS = 2.0
# The pause between two writes is at least this many times the duration of a write.
_PAUSE_FACTOR = 10
_ABANDONED_SECONDS = 600


def catalog_stamp(output: Output, level: Level) -> str:
    """Distinguishes runs that have the same name, and is equal for all copies of a run."""
    table = output.catalog(level)
    names = POSITION_FIELDS[level], "GroupMass" if level == "halo" else "SubhaloMass"
    has_first = table.length and table.readable().holds(np.zeros(1, np.int64)).all()
    if not has_first or not all(name in table.fields for name in names):
        return str(table.length)
    first = np.concatenate([table.read(name, Rows.span(0, 1)).ravel() for name in names])
    return " ".join([str(table.length), *(f"{value:.6g}" for value in first)])


def _checksum(table: xr.Dataset, names: list[str]) -> int:
    checksum = 0
    for name in names:
        variable = table.variables[name]
        values = variable.values
        text = ascii(
            (variable.dims, variable.attrs.get("units"), values.dtype.kind in "OU" and values.tolist())
        )
        checksum = zlib.crc32(text.encode(), checksum)
        checksum = zlib.crc32(b"" if values.dtype.kind in "OU" else values.tobytes(), checksum)
    return checksum


def stamped(table: xr.Dataset, identity: Mapping[str, Any]) -> xr.Dataset:
    """Identify the table, so that it still works as a checkpoint if the user saves it over that file."""
    names = list(map(str, table.variables))
    table.attrs[STAMP] = json.dumps({**identity, "columns": names, "crc32": _checksum(table, names)})
    return table


class Checkpoint:
    def __init__(self, file: str | os.PathLike[str], output: Output, identity: Mapping[str, Any]) -> None:
        self.path: Path = destination(file)
        if self.path.resolve().is_relative_to(output.protected.resolve()):
            raise ArgumentError(f"{self.path} is part of the data being read, and simlab never writes there.")
        if self.path.suffix.lower() not in (".hdf5", ".h5"):
            raise ArgumentError(f'A checkpoint is an HDF5 file. Call it "{self.path.stem}.hdf5".')
        self._identity, self._due, self._has_worked = identity, 0.0, False
        self._restart_advice = "To start again, delete that file or pass another file as checkpoint=."

    def read(self) -> xr.Dataset | None:
        for draft in drafts_of(self.path):
            with suppress(OSError):
                if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                    draft.unlink()
        if not self.path.exists():
            return None
        try:
            table = cast(xr.Dataset, load(self.path))
        except DataError as error:
            raise DataError(f"{str(error).partition('. ')[0]}. {self._restart_advice}") from error
        try:
            stamp = dict(json.loads(table.attrs[STAMP]))
            cause = self._difference(stamp)
            names = stamp["columns"]
            if not cause and (
                not {*names} <= {*table.variables} or _checksum(table, names) != stamp["crc32"]
            ):
                cause = "was changed after it was measured"
        except (AttributeError, KeyError, TypeError, ValueError):
            cause = "is not from snap.measure"
        if cause:
            raise ArgumentError(f"The checkpoint {self.path} {cause}. {self._restart_advice}")
        return table.drop_vars({*table.variables} - {*names})

    def _difference(self, stamp: Mapping[str, Any]) -> str:
        ours = self._identity
        if (stamp["run"], stamp["snapshot"]) != (ours["run"], ours["snapshot"]):
            return "is of snapshot {snapshot} of {run}".format_map(stamp) + (
                ", and this is snapshot {snapshot} of {run}".format_map(ours)
            )
        if stamp["of"] != ours["of"]:
            return f"is of {stamp['of']}s, not {ours['of']}s"
        if stamp["catalog"] != ours["catalog"]:
            return f"is of another run that is also called {ours['run']}"
        if stamp["units"] != ours["units"]:
            return f'was measured with the run open in units="{stamp["units"]}"'
        if changed := changes(stamp["function"], ours["function"]):
            return (
                f"is of another function: {' and '.join(changed)} {'have' if changed[1:] else 'has'} changed"
            )
        return ""

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def write(self, table: xr.Dataset) -> None:
        """If the first write fails, the measurement does not start. Later failures only warn, so no work is lost."""
        started = time.monotonic()
        try:
            write_result(table, self.path)
        except SimlabError as error:
            if not self._has_worked:
                raise
            warn(f"The measurement continues, but its checkpoint could not be updated. {error}")
        self._has_worked, now = True, time.monotonic()
        self._due = now + max(_SECONDS, _PAUSE_FACTOR * (now - started))
