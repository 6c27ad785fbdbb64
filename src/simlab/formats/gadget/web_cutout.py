"""The cutout files of the web API, laid out as the public Illustris and TNG server writes them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import h5py
import numpy as np

from simlab.formats.gadget.saved import COPIED_TEXTS, UNIT_NAMES, AddColumn, write_cutout
from simlab.formats.halos.finder import Level
from simlab.formats.output import Output
from simlab.formats.table import Table
from simlab.units.system import UnitSystem

_NUMBERS = ("BoxSize", "HubbleParam", "Omega0", "OmegaBaryon", "OmegaLambda", "Redshift", "Time", "MassTable")


class CutoutRequest(NamedTuple):
    # The name under which the run is served.
    run_name: str
    output: Output
    level: Level
    id: int
    # The types and fields that were asked for.
    text: str


def write_web_cutout(
    file: h5py.File,
    request: CutoutRequest,
    tables: Mapping[int, Table],
    origin: Mapping[str, Any],
    add: AddColumn,
) -> None:
    """`tables` are by type number, and none is empty."""
    output, header = request.output, request.output.header
    if header.release not in ("tng", "illustris") or not header.units.has_conventions_of(UnitSystem()):
        # The public layout implies the public runs' fields and units. Ours records them.
        return write_cutout(file, output, tables, origin, add)
    write_web_header(file, request, tables)
    for ptype, table in tables.items():
        group = file.create_group(f"PartType{ptype}")
        for name, field in table.fields.items():
            stored = output.stored_attributes(ptype, name)
            add(group, name, field.column).attrs.update(stored)


def write_web_header(file: h5py.File, request: CutoutRequest, tables: Mapping[int, Table]) -> None:
    output = request.output
    stored = output.header.stored
    counts = np.array([tables[n].length if n in tables else 0 for n in range(len(output.types.stored))])
    file.create_group("Header").attrs.update(
        {
            **{name: stored[name] for name in (*_NUMBERS, *UNIT_NAMES.values()) if name in stored},
            **{name: np.bytes_(stored[name].encode()) for name in COPIED_TEXTS if name in stored},
            "CutoutID": request.id,
            "CutoutRequest": request.text,
            "CutoutType": request.level,
            "NumFilesPerSnapshot": 1,
            "NumPart_ThisFile": counts.astype(np.int32) if counts.max() < 2**31 else counts,
            "SimulationName": request.run_name,
            "SnapshotNumber": output.number,
        }
    )
