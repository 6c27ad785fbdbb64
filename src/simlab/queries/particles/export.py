"""Choosing the fields of a cutout file, and writing it atomically."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py

from simlab.errors import ArgumentError
from simlab.formats.gadget.saved import write_cutout
from simlab.formats.output import Output
from simlab.formats.particle_types import ParticleType
from simlab.formats.table import Field, Table
from simlab.labels.arguments import checked_path, field_names
from simlab.queries.particles.selection import Selection
from simlab.runtime import batching
from simlab.runtime.progress import working
from simlab.storage.columns import InMemory
from simlab.storage.writing import check_file_name, written_atomically

# In bytes, for the fields of one type. Larger tables are downloaded block by block.
_FETCHED_AT_ONCE = 2**25


@working("Saving")
def save(selection: Selection, where: str | os.PathLike[str], fields: Any) -> Path:
    path = checked_path(where).absolute()
    check_destination(selection, path)
    tables = _tables(selection, fields)
    if isinstance(selection.source, Output) and selection.source.run.address:
        tables = {number: _fetched(table) for number, table in tables.items()}
    with written_atomically(path) as draft, h5py.File(draft, "w", locking=False) as file:
        write_cutout(file, selection.source, tables, selection.attrs())
    return path


def _fetched(table: Table) -> Table:
    """Downloads all fields in one request."""
    fields = dict(table.fields)
    columns = list(dict.fromkeys(field.column for field in fields.values()))
    if table.length * sum(each.row_bytes for each in columns) > _FETCHED_AT_ONCE:
        return table
    read = dict(
        zip(columns, map(InMemory, batching.run_batched([each.read_all for each in columns])), strict=True)
    )
    return replace(table, fields={name: Field(read[column], info) for name, (column, info) in fields.items()})


def check_destination(selection: Selection, path: Path) -> None:
    check_file_name(path, "cutout")
    if path.resolve().is_relative_to(selection.source.protected.resolve()):
        raise ArgumentError(
            f"{path} is part of the data being read, and simlab never writes there. Save it elsewhere."
        )


def _tables(selection: Selection, fields: Any) -> dict[int, Table]:
    types = selection.source.types
    if isinstance(fields, Mapping):
        wanted = {types[name]: field_names(names) for name, names in fields.items()}
        if len({ptype.number for ptype in wanted}) < len(wanted):
            raise ArgumentError("A particle type is named twice. Stars and wind together are type 4.")
        return {ptype.number: _chosen(selection, ptype, names) for ptype, names in wanted.items()}
    saved = [ptype for ptype in types.stored if ptype.is_matter or selection.is_whole]
    names = field_names(fields)
    if names is None:
        return {ptype.number: _chosen(selection, ptype, None) for ptype in saved}
    tables = {ptype: selection.table(ptype) for ptype in saved}
    for name in names:
        if not any(name in table.fields for table in tables.values()):
            longest = max(tables, key=lambda ptype: tables[ptype].length)
            raise selection.no_such_field(longest, name, tables[longest])
    return {
        ptype.number: table.only(name for name in names if name in table.fields)
        for ptype, table in tables.items()
    }


def _chosen(selection: Selection, ptype: ParticleType, names: list[str] | None) -> Table:
    if names is not None:
        return selection.table(ptype, names).only(names)
    stored = selection.stored(ptype)
    in_mass_table = "Masses" not in selection.source.particles(ptype.number).fields
    return stored.only(name for name in stored.fields if not (name == "Masses" and in_mass_table))
