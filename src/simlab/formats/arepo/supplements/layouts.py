"""The published supplementary catalogs, each a line of tables/supplements.csv, and the units of their fields."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from simlab.formats.field_table import table_lines
from simlab.formats.halos.finder import Level
from simlab.units.system import COMPONENTS, FieldInfo, UnitSystem

# Each further axis of a field: its name, and its labels if it has any.
Dims = dict[str, tuple[str | int, ...]]
# For a column of IDs that has a usual spelling, in a group whose name is not published.
ANYWHERE = "*/"


@dataclass(frozen=True)
class Layout:
    """The defaults are for a catalog that is not in the table, such as a user's own."""

    name: str = ""
    # A regular expression for the name of its file (without a snapshot number), of its folder, or of folder/file.
    pattern: str = ""
    # Set if a run can have several, one for each band, say.
    named_by_file: str = ""
    # In place of a pattern, the catalog whose file holds this one too.
    part_of: str = ""
    level: Level | None = None
    # What the paths of its columns start with, if not Snapshot_N/. Any {} stands for the snapshot.
    prefix: str = ""
    # Only if it has none of the usual spellings, or ANYWHERE.
    id_column: str = ""
    galaxy_axis: str = "first"
    # Where this is 0, the other columns mean nothing.
    valid_column: str = ""
    # The one snapshot that it describes, if its file does not say.
    snapshot: str = ""
    # "entries" if each ID has its own snapshot: that in `snapshot_column`, or else its place along the second axis.
    # "groups" if the IDs are those at `snapshot`, and each Snapshot_N has their progenitors' values.
    history: str = ""
    snapshot_column: str = ""
    # What its rows are, if not halos or subhalos. `id_column` and any `halo_column` then name their hosts.
    rows: str = ""
    halo_column: str = ""
    # The first edge, the last edge and the number of its profiles' bins, if its file does not list them.
    log_bins: str = ""
    cite: str = ""
    description: str = ""

    @property
    def hosts(self) -> dict[Level, str]:
        """The columns that name the hosts of its `rows`."""
        columns: dict[Level, str] = {"subhalo": self.id_column, "halo": self.halo_column}
        return {level: name for level, name in columns.items() if name and self.rows}


@dataclass(frozen=True)
class Meaning:
    """A line of tables/supplement_fields.csv. Its unit and exponents are as in field_table.Entry."""

    patterns: tuple[str, ...]
    dims: Dims
    unit: str
    a_exponent: float
    h_exponent: float
    marker: float | None
    description: str

    def fits(self, shape: Sequence[int]) -> bool:
        return len(shape) == len(self.dims) and all(
            len(labels) in (0, size) for labels, size in zip(self.dims.values(), shape, strict=True)
        )

    def info(self, name: str, units: UnitSystem) -> FieldInfo:
        return units.describe(self.description or name, self.unit, self.a_exponent, self.h_exponent)


@functools.cache
def layouts() -> tuple[Layout, ...]:
    return tuple(Layout(**line) for line in table_lines("supplements"))


def _matches(layout: Layout, name: str) -> bool:
    return bool(layout.pattern and re.fullmatch(layout.pattern, name, re.IGNORECASE))


def is_named(layout: Layout, stem: str, folder: str) -> bool:
    return any(_matches(layout, name) for name in (stem, f"{folder}/{stem}"))


def layout_of(stem: str, folder: str) -> Layout:
    """A file's own name counts for more than its folder's."""
    by_folder = (layout for layout in layouts() if _matches(layout, folder))
    return next((layout for layout in layouts() if is_named(layout, stem, folder)), None) or next(
        by_folder, Layout()
    )


@functools.cache
def meanings(supplement: str) -> tuple[Meaning, ...]:
    return tuple(
        Meaning(
            tuple(line["fields"].split()),
            _dims(line["dims"]),
            line["unit"],
            float(line["a_exponent"] or 0),
            float(line["h_exponent"] or 0),
            float(line["marker"]) if line["marker"] else None,
            line["description"],
        )
        for line in table_lines("supplement_fields")
        if line["supplement"] == supplement
    )


def _dims(text: str) -> Dims:
    """From "axis view=top|side bin". In "band=", the labels are not the usual ones."""
    parts = (dim.partition("=") for dim in text.split())
    return {
        name: tuple(filter(None, labels.split("|"))) if own else COMPONENTS.get(name, ())
        for name, own, labels in parts
    }


def meaning_of(supplement: str, field: str, shape: Sequence[int]) -> Meaning | None:
    """The first line that names the field, preferring one whose axes have this shape."""
    named = [
        meaning
        for meaning in meanings(supplement)
        if any(fnmatchcase(field, pattern) for pattern in meaning.patterns)
    ]
    return min(named, key=lambda meaning: not meaning.fits(shape), default=None)
