"""The datasets of one snapshot of a supplementary catalog, however its file arranges the snapshots."""

import math
import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from simlab.errors import DataError
from simlab.formats.arepo.supplements.branches import differs, entries
from simlab.formats.arepo.supplements.finding import Part, Supplement, snapshots_within
from simlab.formats.arepo.supplements.layouts import ANYWHERE, Dims, Layout, Meaning
from simlab.formats.field_table import unmarked
from simlab.formats.halos.finder import Level
from simlab.formats.table import Field
from simlab.storage import hdf5
from simlab.storage.chunk_map import whole_dataset
from simlab.storage.columns import BLOCK, Column, Computed, Constant, InMemory, LookedUp, gap_value, with_gaps
from simlab.storage.hdf5 import DatasetLayout
from simlab.storage.rows import Rows
from simlab.units.attributes import from_attributes
from simlab.units.system import UnitSystem

# In lower case, without underscores or a plural's s. A catalog of subhalos may name their halos too.
_ID_SPELLINGS: dict[Level, tuple[str, ...]] = {
    "subhalo": ("subfindid", "subhaloid", "idsubhalo", "galid"),
    "halo": ("groupid", "haloid", "idgroup"),
}
_CAMERA_IDS = re.compile(r"SubfindID(_cam\d)")


class LastAxis(Column):
    """A dataset whose rows lie along its last axis."""

    __slots__ = ("dataset", "path")

    def __init__(self, path: str, dataset: str, place: DatasetLayout) -> None:
        super().__init__(place.shape[-1], np.dtype(place.dtype).newbyteorder("="), tuple(place.shape[:-1]))
        self.path = path
        self.dataset = dataset

    def read(self, rows: Rows) -> np.ndarray:
        values, numbers = self.allocate(rows.total, self.dataset), rows.numbers()
        windows = numbers // max(1, 8 * BLOCK // max(math.prod(self.row_shape), 1))
        with hdf5.opened(self.path) as file:
            for window in np.unique(windows):
                here = windows == window
                wanted = numbers[here]
                slab = file[self.dataset][..., wanted.min() : wanted.max() + 1]
                values[here] = np.moveaxis(slab[..., wanted - wanted.min()], -1, 0)
        return values


class Datasets:
    def __init__(self, part: Part, layout: Layout) -> None:
        self.part, self.layout, self.file = part, layout, part.files[0]
        group, _, start = part.prefix.rpartition("/")
        self.places = {
            name.removeprefix(start): place
            for name, place in self.file.datasets(group).items()
            if name.startswith(start) and place.shape
        }
        # An axis that every field has after its first.
        self.along: Dims = {}

    def path_of(self, name: str) -> str:
        return self.part.prefix + name

    def column(self, name: str) -> Column:
        column = whole_dataset(self.part.files, 0, self.path_of(name))
        assert column is not None
        return column

    def by_object(self, name: str, count: int) -> Column | None:
        place = self.places[name]
        first, last = place.shape[0] == count, len(place.shape) > 1 and place.shape[-1] == count
        if np.dtype(place.dtype).kind not in "biuf" or not (first or last):
            return None
        if last and (self.layout.galaxy_axis == "last" or not first):
            return LastAxis(self.file.path, self.path_of(name), place)
        return self.column(name)

    def described(self, name: str, column: Column, meaning: Meaning | None, units: UnitSystem) -> Field:
        if meaning is None:
            return Field(column, from_attributes(name, self.file.attributes(self.path_of(name)), units))
        return Field(unmarked(column, meaning.marker), meaning.info(name, units))

    def id_columns(self) -> tuple[Level, dict[str, str]]:
        """The level, and the ID columns by the suffix of their fields. Illustris's morphologies have several."""
        layout = self.layout
        if layout.id_column in self.places:
            return layout.level or "subhalo", {"": layout.id_column}
        spelt = {name: name.lower().replace("_", "").removesuffix("s") for name in self.places}
        if layout.id_column == ANYWHERE:
            spelt = {name: spelling.rpartition("/")[2] for name, spelling in spelt.items()}
        for level, spellings in _ID_SPELLINGS.items():
            found = [name for each in spellings for name in spelt if spelt[name] == each]
            if found and layout.level in (None, level):
                if found[1:] and layout.id_column == ANYWHERE:
                    raise differs(self.file.path, layout, f"has IDs in both {found[0]} and {found[1]}")
                return level, {"": found[0]}
        cameras = filter(None, map(_CAMERA_IDS.fullmatch, self.places))
        return "subhalo", {match[1]: match[0] for match in cameras}

    def ids(self, name: str) -> np.ndarray:
        """Some catalogs store them as floats, and mark a row that has no object with -1."""
        if name not in self.places:
            raise differs(self.file.path, self.layout, f"has no dataset {name}")
        stored = self.column(name).read_all()
        if stored.ndim != 1 or stored.dtype.kind not in "iuf" or not np.array_equal(stored, np.floor(stored)):
            raise DataError(
                f"{name} in {self.file.path} is not one whole ID for each row. Read it with h5py."
            )
        return np.maximum(stored.astype(np.int64), -1)

    def distinct_ids(self, name: str) -> np.ndarray:
        ids = self.ids(name)
        distinct, counts = np.unique(ids[ids >= 0], return_counts=True)
        if (counts > 1).any():
            raise DataError(
                f"{name} in {self.file.path} has {distinct[counts > 1][0]} more than once, so its rows cannot be "
                "put beside the catalog's. Read it with h5py."
            )
        return ids

    def dense(self, count_of: Callable[[Level], int] | None) -> tuple[Level, int]:
        """The level and length of a catalog without IDs. Only its length shows whether it lists halos or subhalos."""
        layout = self.layout
        end = -1 if layout.galaxy_axis == "last" else 0
        lengths = Counter(place.shape[end] for place in self.places.values())
        usual = max(lengths, key=lengths.__getitem__, default=0)
        if count_of is None:
            return layout.level or "subhalo", usual
        kinds: tuple[Level, ...] = (layout.level,) if layout.level else ("subhalo", "halo")
        for level in kinds:
            if any(self.by_object(name, count_of(level)) for name in self.places):
                return level, count_of(level)
        if not usual and layout.level:
            return layout.level, count_of(layout.level)
        raise DataError(
            f"{self.file.path} has {usual:,} rows and no column of IDs, but the catalog has "
            f"{' and '.join(f'{count_of(level):,} {level}s' for level in kinds)}. It is from another run or "
            "snapshot; if it lists only some subhalos, add their IDs as a dataset named SubfindID."
        )


def _in_columns(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return values[np.arange(len(values)), columns]


class _Entries(Datasets):
    """One snapshot's entries of a file in which each entry has its own snapshot. A branch's values repeat."""

    def __init__(self, part: Part, layout: Layout, number: int) -> None:
        super().__init__(part, layout)
        with hdf5.opened(self.file.path) as file:
            ids, numbers = entries(file, layout)
        self._where = np.nonzero((numbers == number) & (ids >= 0))
        self._stored = {
            name: place
            for name, place in self.places.items()
            if tuple(place.shape) in (ids.shape, ids.shape[:1])
        }
        if misshapen := [name for name in self.places.keys() - self._stored if self.places[name].shape[1:]]:
            shape = tuple(self.places[min(misshapen)].shape)
            raise differs(
                self.file.path, layout, f"has {ids.shape} IDs and {shape} values of {min(misshapen)}"
            )
        self.places |= {
            name: place._replace(shape=[len(self._where[0])]) for name, place in self._stored.items()
        }
        self.places.pop(layout.snapshot_column, None)

    def by_object(self, name: str, count: int) -> Column | None:
        return super().by_object(name, count) if name in self._stored else None

    def column(self, name: str) -> Column:
        if name not in self._stored:
            return super().column(name)
        rows = LookedUp(super().column(name), InMemory(self._where[0]))
        return Computed(_in_columns, [rows, InMemory(self._where[1])], rows.dtype) if rows.row_shape else rows


def _side_by_side(*values: np.ndarray) -> np.ndarray:
    return np.stack(values, axis=1)


class _Histories(Datasets):
    """Galaxies that have IDs at one snapshot, and a group of their progenitors' values for each earlier one."""

    def __init__(self, part: Part, layout: Layout) -> None:
        super().__init__(part, layout)
        count = len(self.ids(layout.id_column))
        within = snapshots_within(part.files)
        self._groups = [Datasets(within[number], layout) for number in sorted(within)]
        if not self._groups:
            raise differs(self.file.path, layout, "has no group Snapshot_N")
        self.along = {"snapshot": tuple(sorted(within))}
        self.places = {layout.id_column: self.places[layout.id_column]}
        for group in self._groups:
            for name, place in group.places.items():
                if place.shape != [count]:
                    how = f"has {count:,} galaxies and {tuple(place.shape)} values of {group.path_of(name)}"
                    raise differs(self.file.path, layout, how)
                self.places.setdefault(name, place)

    def path_of(self, name: str) -> str:
        if name == self.layout.id_column:
            return super().path_of(name)
        return next(group.path_of(name) for group in self._groups if name in group.places)

    def column(self, name: str) -> Column:
        if name == self.layout.id_column:
            return super().column(name)
        count = self.places[name].shape[0]
        stored = [group.column(name) if name in group.places else None for group in self._groups]
        dtype = np.result_type(*(with_gaps(column.dtype) for column in stored if column))
        columns = [column or Constant(count, gap_value(dtype), dtype) for column in stored]
        return Computed(_side_by_side, columns, dtype, (len(columns),))


def datasets_of(supplement: Supplement, number: int | None) -> Datasets:
    part, layout = supplement.part(number), supplement.layout
    if layout.history == "entries":
        return _Entries(part, layout, supplement.snapshots[0] if number is None else number)
    return _Histories(part, layout) if layout.history == "groups" else Datasets(part, layout)
