"""The subhalo catalog under the web API's field names, and searches in it."""

import re
from typing import Any

import numpy as np

from simlab.api.data.cache import CachedColumn, arrays, cached
from simlab.errors import ArgumentError
from simlab.formats.output import Output
from simlab.formats.table import Field, Table
from simlab.queries.catalog import Catalog
from simlab.queries.search import matching_rows
from simlab.queries.web_names import web_fields
from simlab.runtime.limits import ensure_fits
from simlab.storage.columns import BLOCK, Constant
from simlab.storage.rows import Rows
from simlab.units.system import FieldInfo

# Pairs such as ("mass__gt", "1e10 Msun"), as the query has them.
Conditions = tuple[tuple[str, str], ...]

# A search of more subhalos than this takes enough memory to have to wait its turn.
_LIGHT_SEARCH = 1_000_000


@cached
def web_table(output: Output) -> Table:
    """The subhalos under the API's names and the catalog's own, with their hosts' fields."""
    table = Catalog(output).with_hosts()
    # Where the catalog has no SubhaloFlag, the public API gives 1 for every subhalo.
    unflagged = Field(
        Constant(table.length, 1, np.int8), FieldInfo.fixed("Whether it is of cosmological origin")
    )
    table = table.adding({"subhaloflag": unflagged, **web_fields(table, output.header)})
    return table.adding(
        {name: Field(CachedColumn(column), info) for name, (column, info) in table.fields.items()}
    )


def is_heavy(output: Output, conditions: Conditions, order: tuple[str, ...]) -> bool:
    return (output, conditions, order) not in arrays and web_table(output).length > _LIGHT_SEARCH


def search_subhalos(output: Output, conditions: Conditions, order: tuple[str, ...]) -> np.ndarray:
    """The IDs that meet every condition, in order. They are cached, so that paging does not repeat the search."""
    return arrays.get((output, conditions, order), lambda: _search(output, conditions, order))


def _search(output: Output, conditions: Conditions, order: tuple[str, ...]) -> np.ndarray:
    catalog, table = Catalog(output), web_table(output)
    rows = matching_rows(catalog, table, [_condition(table, key, text) for key, text in conditions])
    ensure_fits(24 * rows.total, f"Listing {rows.total:,} subhalos", "Add a condition, such as mass__gt=1.")
    ids = np.empty(rows.total, np.int32 if table.length < 2**31 else np.int64)
    for start, block in zip(range(0, rows.total, BLOCK), rows.blocks(BLOCK), strict=True):
        ids[start : start + BLOCK] = block.numbers()
    # One key at a time, the least important first, so that memory does not grow with their number.
    places = None
    for name in reversed(order):
        if places is None:
            places = _sort_key(catalog, table, name, rows).argsort(kind="stable").astype(ids.dtype)
        else:
            places = places[_sort_key(catalog, table, name, rows)[places].argsort(kind="stable")]
    return ids if places is None else ids[places]


def _condition(table: Table, key: str, text: str) -> tuple[str, Any]:
    # The release paper writes len__gas for len_gas.
    if key.partition("__")[0].islower() and "_".join(key.split("__")[:2]) in table.fields:
        key = key.replace("__", "_", 1)
    if key.endswith(("__in", "__range")):
        return key, [_value(part) for part in text.split(",")]
    return key, _value(text)


def _value(text: str) -> int | str:
    """Integers are parsed here, so that they stay exact. The reader parses other values and their units."""
    text = {"true": "1", "false": "0"}.get(text.lower(), text)
    # An unescaped + in 1e+10 arrives as a space.
    text = re.sub(r"^([-+]?[0-9.]+[eE]) ([0-9])", r"\1+\2", text.strip())
    return int(text) if re.fullmatch(r"[-+]?[0-9]{1,20}", text) else text


def _sort_key(catalog: Catalog, table: Table, key: str, rows: Rows) -> np.ndarray:
    name = key.removeprefix("-")
    if name not in table.fields:
        raise catalog.no_such_field("subhalo", name, table)
    if table.fields[name].column.row_shape:
        raise ArgumentError(f"order_by: {name} has components. Name one, as in mass_stars or pos_x.")
    column = table.fields[name].column
    values = column.allocate(rows.total, name)
    for start, block in zip(range(0, rows.total, BLOCK), rows.blocks(BLOCK), strict=True):
        values[start : start + BLOCK] = column.read(block)
    # The values are negated, and the order is not reversed, so that ties stay in ID order and NaN stays last.
    if key.startswith("-"):
        (np.negative if values.dtype.kind == "f" else np.invert)(values, out=values)
    return values
