"""A catalog's or a tree's fields as columns of single numbers, such as SubhaloMassType[stars]."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from simlab.dashboards.core.scripts import literal
from simlab.labels.arguments import no_such_field
from simlab.plotting.text import with_unit
from simlab.runtime.cache import Cache
from simlab.runtime.limits import ensure_fits, memory_limit
from simlab.runtime.parallel import map_on_threads

T = TypeVar("T")

STELLAR_MASS = "SubhaloMassType[stars]"
TOTAL_MASS = "SubhaloMass"
COMMON = {
    STELLAR_MASS: "Stellar mass",
    "SubhaloMassType[gas]": "Gas mass",
    "SubhaloMassType[dm]": "Dark matter mass",
    TOTAL_MASS: "Total mass",
    "SubhaloBHMass": "Black hole mass",
    "SubhaloSFR": "Star formation",
    "SubhaloHalfmassRadType[stars]": "Stellar half-mass radius",
    "SubhaloHalfmassRad": "Half-mass radius",
    "SubhaloVmax": "Vmax",
    "SubhaloVelDisp": "Velocity dispersion",
    "SubhaloStarMetallicity": "Stellar metallicity",
    "SubhaloGasMetallicity": "Gas metallicity",
    "Group_M_Crit200": "Host M200",
    "Group_R_Crit200": "Host R200",
}
_MOST_COMPONENTS = 12
_ALL = slice(None)
_KEPT_BYTES = min(2**28, memory_limit() // 16)
# Rows of a column that are worked on at a time.
ROWS = 2**19


class Component(NamedTuple):
    dim: str
    position: int
    # Its name, or its position if it has none.
    label: str | int


@dataclass(frozen=True, eq=False)
class ScalarField:
    name: str
    group: str
    field: str
    array: xr.Variable
    component: Component | None
    # Python for the table that it is in, if that is not the main one.
    table_code: str

    @property
    def label(self) -> str:
        return COMMON.get(self.name, self.name)

    @property
    def units(self) -> str:
        units = self.array.attrs.get("units", "")
        return "" if units in ("1", "unknown") else units

    @property
    def title(self) -> str:
        return with_unit(self.label, self.units)

    def read(self, rows: np.ndarray | slice = _ALL) -> np.ndarray:
        return (self.array[rows, self.component.position] if self.component else self.array[rows]).values

    def code(self, table: str) -> str:
        whole = f"{self.table_code or table}[{literal(self.field)}]"
        if self.component is None:
            return whole
        dim, _, label = self.component
        return f"{whole}.sel({dim}={literal(label)})" if dim.isidentifier() else f"{whole}[:, {label}]"


def _columns(table: xr.Dataset, dim: str, group: str, prefix: str, code: str) -> Iterator[ScalarField]:
    for name in map(str, table.data_vars):
        array = table.variables[name]
        if array.dims[:1] != (dim,) or array.dtype.kind not in "fiub":
            continue
        if array.ndim == 1:
            yield ScalarField(f"{prefix}{name}", group, name, array, None, code)
        elif array.ndim == 2 and array.shape[1] <= _MOST_COMPONENTS:
            inner = str(array.dims[1])
            labels = (
                table.variables[inner].values.tolist() if inner in table.variables else range(array.shape[1])
            )
            for position, label in enumerate(labels):
                if label not in ("unused", "tracers"):
                    component = Component(inner, position, label)
                    yield ScalarField(f"{prefix}{name}[{label}]", group, name, array, component, code)


class ScalarFields:
    """Each column is read when first used. The last few are kept, unless they are too long for several to fit."""

    def __init__(self, table: xr.Dataset, dim: str, where: str) -> None:
        self._dim, self._where = dim, where
        self._columns = {column.name: column for column in _columns(table, dim, "All fields", "", "")}
        self.length = table.sizes.get(dim, 0)
        self._values = Cache(24, _KEPT_BYTES) if 4 * 8 * self.length <= _KEPT_BYTES else None

    def add(self, table: xr.Dataset, name: str, code: str) -> None:
        """Another table over the same rows. Its columns are called NAME/FIELD."""
        self._columns |= {
            column.name: column for column in _columns(table, self._dim, name, f"{name}/", code)
        }

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> ScalarField:
        if name not in self._columns:
            raise no_such_field(name, self._columns, self._where)
        return self._columns[name]

    def components(self, field: str) -> list[str]:
        """The names of the columns for the components of a field."""
        return [name for name, column in self._columns.items() if column.field == field and column.component]

    def values(self, name: str, rows: np.ndarray | slice = _ALL) -> np.ndarray:
        if self._values is None:
            return self[name].read(rows)
        return self._values.get(name, self[name].read)[rows]

    def scan(self, function: Callable[[slice], T], what: str) -> Iterator[T]:
        """function(rows) for each block of the rows, in order."""
        blocks = [slice(start, start + ROWS) for start in range(0, self.length, ROWS)]
        return map_on_threads(function, blocks, len(blocks), what)

    def where(self, name: str, mask: np.ndarray, dtype: type | None = None) -> np.ndarray:
        """A new array of the values in the rows that a mask marks."""
        count, filled = int(np.count_nonzero(mask)), 0
        ensure_fits(8 * count, f"Reading {count:,} values of {name}", "Narrow the ranges first.")
        values = np.empty(count, dtype or self[name].array.dtype)

        def read(rows: slice) -> np.ndarray:
            return self.values(name, rows)[mask[rows]] if mask[rows].any() else values[:0]

        for part in self.scan(read, f"Reading {name}"):
            values[filled : (filled := filled + len(part))] = part
        return values

    def filled(self, *names: str) -> list[str]:
        """The names that exist and have a positive value. A Dark run's stellar masses, for example, have none."""

        def has_any(name: str) -> bool:
            starts = range(0, self.length, ROWS)
            return any((self.values(name, slice(start, start + ROWS)) > 0).any() for start in starts)

        return [name for name in names if name in self and has_any(name)]

    def options(self) -> list[tuple[str, str, str]]:
        common = [(name, label, "Common") for name, label in COMMON.items() if name in self]
        others = [column for name, column in self._columns.items() if name not in COMMON]
        others.sort(key=lambda column: (column.table_code, column.name.lower()))
        return common + [(column.name, column.name, column.group) for column in others]
