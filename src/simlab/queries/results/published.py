"""A published table as lazy columns with a row for each object of the catalog."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simlab.errors import DataError
from simlab.formats.halos.finder import LEVELS, Level
from simlab.formats.output import Output
from simlab.formats.table import Field
from simlab.labels.arguments import Fields, field_names, no_such_field
from simlab.labels.header import header_attrs
from simlab.labels.ids import MEANING
from simlab.labels.lazy import lazy_data
from simlab.labels.saving.reader import SavedResult, described
from simlab.labels.variables import LABEL, dataset_of, id_index, labelled_variable, scalar_epoch
from simlab.queries.results.checkpoint import catalog_stamp
from simlab.queries.results.table import gap_for
from simlab.storage.columns import Column, Selected
from simlab.storage.rows import Rows
from simlab.storage.untrusted import opened_untrusted
from simlab.units.system import COMPONENTS, FieldInfo

# Attributes that snap.publish adds: the catalog's stamp, and the integers that are no IDs.
CATALOG, COUNTS = "simlab_catalog", "simlab_counts"


@dataclass(frozen=True)
class PublishedTable:
    """One file, checked against its snapshot."""

    name: str
    saved: SavedResult
    level: Level
    # The length of the catalog.
    length: int
    # The IDs in increasing order, and the file's row for each.
    ids: np.ndarray
    order: np.ndarray
    # A mask of the `ids` that did not fail.
    good: np.ndarray
    # Variables without a row for each object, such as the radii of profiles.
    shared: dict[str, xr.Variable]
    counts: frozenset[str]
    # The labels of the run's particle types.
    part_types: tuple[str, ...]

    @property
    def listed(self) -> str:
        return f"in_{self.name}"

    @property
    def names(self) -> list[str]:
        """The names of the numeric variables that have a row for each object."""
        return [
            name
            for name, variable in self.saved.variables.items()
            if variable.dims[:1] == (self.level,) and name != self.level and variable.dtype.kind in "biuf"
        ]

    def field(self, name: str) -> Field:
        if name == self.listed:
            return Field(
                _Aligned(self, None), FieldInfo.fixed(f"Whether {self.name} has a measurement of it")
            )
        if name not in self.names:
            raise no_such_field(name, [*self.names, self.listed], self.name)
        saved = self.saved.variables[name]
        info = saved.encoding[LABEL].info if LABEL in saved.encoding else FieldInfo(name)
        if info.epoch:  # its unit needs another column, which a search or a tree does not bring along
            info = FieldInfo(info.description)
        dim, labels = saved.dims[-1], self.shared.get(saved.dims[-1])
        if (
            len(saved.dims) == 2
            and labels is not None
            and labels.dims == (dim,)
            and labels.dtype.kind in "OU"
        ):
            words = tuple(map(str, labels.values))
            # A subset of the particle types must not share the catalog's `part_type` dimension.
            is_usual = words == (self.part_types if dim == "part_type" else COMPONENTS.get(dim))
            info = replace(info, components=dim if is_usual else f"{self.name}/{dim}", labels=words)
        else:
            info = replace(info, components=None, labels=None)
        return Field(_Aligned(self, name), info)


class _Aligned(Column):
    """NaN, -1 or false for objects that are not listed or failed. With no name, it is the mask of the other objects."""

    __slots__ = ("_values", "name", "table")

    def __init__(self, table: PublishedTable, name: str | None) -> None:
        saved = table.saved.variables[name] if name else None
        dtype: Any = np.float64 if name in table.counts else saved.dtype if saved else bool
        if np.dtype(dtype).kind == "u" and np.dtype(dtype).itemsize < 8:
            dtype = np.int64
        super().__init__(table.length, dtype, saved.shape[1:] if saved else ())
        self.table, self.name = table, name
        self._values: np.ndarray | None = None if name else table.good

    def _stored(self) -> np.ndarray:
        """Reads the whole variable, which verifies its checksum, and caches it."""
        if self._values is None:
            table = self.table
            with opened_untrusted(table.saved.path) as file:
                values = table.saved.variables[str(self.name)].values(file)[table.order].astype(self.dtype)
            if self.name != "failed":
                values[~table.good] = gap_for(self.dtype)
            self._values = values
        return self._values

    def read(self, rows: Rows) -> np.ndarray:
        values = self.allocate(rows.total, self.name or "a field")
        wanted, ids = rows.numbers(), self.table.ids
        values.fill(gap_for(self.dtype))
        if len(ids):
            places = ids.searchsorted(wanted).clip(max=len(ids) - 1)
            found = ids[places] == wanted
            values[found] = self._stored()[places[found]]
        return values


def level_of(saved: SavedResult) -> Level:
    for level in LEVELS:
        if (ids := saved.variables.get(level)) and ids.dims == (level,) and ids.dtype.kind in "iu":
            return level
    raise DataError(f"{saved.path} is not a table over subhalos or halos. Open it with simlab.load.")


def open_published(output: Output, name: str, path: Path) -> PublishedTable:
    with opened_untrusted(path) as file:
        saved = described(file, path)
        level, attrs, variables = level_of(saved), saved.attrs, saved.variables
        if (run := attrs.get("simulation", output.run.name)) != output.run.name or (
            attrs.get("snapshot", output.number) != output.number
        ):
            raise DataError(
                f"{path} is of snapshot {attrs.get('snapshot')} of {run}, and this is {output}. Its IDs are not "
                "valid here. Open it with simlab.load."
            )
        ids = variables[level].values(file).astype(np.int64)
        flag = variables.get("failed")
        has_flag = flag and flag.dims == (level,) and flag.dtype.kind == "b"
        failed = flag.values(file) if flag and has_flag else np.zeros(len(ids), bool)
        shared = saved.read(
            file, [n for n, v in variables.items() if level not in v.dims and n != "ScaleFactor"]
        )
        counts, stamp = frozenset(map(str, attrs.get(COUNTS, ()))), str(attrs.get(CATALOG, ""))
    length, order = output.catalog(level).length, ids.argsort()
    ids = ids[order]
    if (len(ids) and not 0 <= ids[0] <= ids[-1] < length) or not is_same_catalog(stamp, output, level):
        raise DataError(f"{path} is of another run that is also called {run}. Open it with simlab.load.")
    if not np.diff(ids).all():
        raise DataError(
            f"{path} lists a {level} twice, so it cannot be aligned with the catalog. Use simlab.load."
        )
    return PublishedTable(
        name, saved, level, length, ids, order, ~failed[order], shared, counts, output.types.labels
    )


def is_same_catalog(stamp: str, output: Output, level: Level) -> bool:
    """Compares only the parts that both stamps have, because an incomplete download may lack the first row."""
    return all(
        one == other for one, other in zip(stamp.split(), catalog_stamp(output, level).split(), strict=False)
    )


def published_dataset(
    output: Output, table: PublishedTable, fields: Fields, attrs: dict[str, Any]
) -> xr.Dataset:
    """In the units that it was published in."""
    header, level, saved = output.header, table.level, table.saved.variables
    rows = output.catalog(level).readable()
    every = dict(table.shared)
    for name in [*table.names, table.listed]:
        column, info = table.field(name)
        dims = (level,) if name == table.listed else saved[name].dims
        if info.components not in COMPONENTS:
            info = replace(info, components=None, labels=None)
        every[name] = labelled_variable(dims, lazy_data(Selected(column, rows), name), info, header.h)
        if name in saved and MEANING in saved[name].encoding:
            every[name].encoding[MEANING] = saved[name].encoding[MEANING]
    data = [name for name in every if name not in saved or saved[name].role == "data"]
    for name in (names := field_names(fields)) or ():
        if name not in data:
            raise no_such_field(name, data, table.name)
    variables = {name: every[name] for name in (data if names is None else names)}
    used = {dim for variable in variables.values() for dim in variable.dims}
    coords = {name: v for name, v in every.items() if name not in data and v.ndim and used >= {*v.dims}}
    own = {key: value for key, value in table.saved.attrs.items() if not str(key).startswith("simlab_c")}
    attrs = {**own, **output.origin(), **header_attrs(header), **attrs, "path": str(table.saved.path)}
    if left_out := [name for name in saved if name not in (*every, level, "ScaleFactor")]:
        attrs["note"] = f"Left out: {', '.join(left_out)}. simlab.load(attrs['path']) gives the whole table."
    epoch = {"ScaleFactor": scalar_epoch(header.scale_factor)}
    try:
        return dataset_of(
            variables, {level: id_index(rows, level), **coords, **epoch}, attrs, {level: table.length}
        )
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"{table.saved.path} cannot be aligned with the catalog ({error}). Use simlab.load."
        ) from error
