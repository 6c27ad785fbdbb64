"""The halo and subhalo catalogs of one output: their rows as Datasets, and the IDs that name them."""

import contextlib
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, DataError, FieldError, NotFound
from simlab.formats.halos.finder import Level
from simlab.formats.output import Output
from simlab.formats.table import Field, Table
from simlab.labels.arguments import integer, integers, no_such_field
from simlab.labels.conversion import Conversion
from simlab.labels.header import header_attrs
from simlab.labels.ids import Meaning, check_ids, labelled_ids
from simlab.labels.variables import Units, id_index, labelled
from simlab.queries.missing_fields import only_in_other_snapshots
from simlab.queries.particles.derived import DERIVED, with_derived
from simlab.storage.columns import Computed, LookedUp, RowNumbers
from simlab.storage.rows import Rows
from simlab.units.system import FieldInfo

POSITION_FIELDS: dict[Level, str] = {"halo": "GroupPos", "subhalo": "SubhaloPos"}

_IS_CENTRAL = FieldInfo.fixed("Whether it is the first subhalo of its halo")
# No catalog has this many rows, and every SubLink ID outside a run's first tree is larger.
_SMALLEST_TREE_ID = 10**8


def checked_level(of: Any) -> Level:
    if not isinstance(of, str) or of not in POSITION_FIELDS:
        raise ArgumentError(f'of must be "halo" or "subhalo", not {of!r:.100}.')
    return "halo" if of == "halo" else "subhalo"


class _HostFields(Mapping[str, Field]):
    """The Group* fields of each subhalo's halo, made as they are asked for."""

    def __init__(self, subhalos: Table, halos: Table) -> None:
        self._subhalos, self._halos = subhalos, halos

    def __getitem__(self, name: str) -> Field:
        if name not in self:
            raise KeyError(name)
        column, info = self._halos.fields[name]
        return Field(LookedUp(column, self._subhalos.fields["SubhaloGrNr"].column, self._halos.present), info)

    def __contains__(self, name: object) -> bool:
        return (
            str(name).startswith("Group") and name not in self._subhalos.fields and name in self._halos.fields
        )

    def __iter__(self) -> Iterator[str]:
        own = set(self._subhalos.fields)
        return (name for name in self._halos.fields if name.startswith("Group") and name not in own)

    def __len__(self) -> int:
        return sum(1 for _ in self)


class Catalog:
    """Tables and values are in code units, and Datasets in `units`."""

    def __init__(self, output: Output, units: Units = "code") -> None:
        self.output = output
        self.units = units

    def __str__(self) -> str:
        return str(self.output)

    @property
    def conversion(self) -> Conversion:
        return Conversion(self.output.header, self.units)

    def whole(self, level: Level) -> Table:
        """The table, after verifying every file. Reading a single object skips that check."""
        self.output.finder(level).verify()
        return self.table(level)

    def table(self, level: Level) -> Table:
        """With the user's derived fields. A subhalo's may use its host's fields."""
        stored = self.output.catalog(level)
        if not DERIVED.get(level):
            return stored
        inputs = self.hosts_added(stored) if level == "subhalo" else stored
        fields = with_derived(inputs, level, self.output.header).fields
        return stored.adding({n: fields[n] for n in DERIVED[level] if n in fields and n not in inputs.fields})

    def with_hosts(self) -> Table:
        """The subhalo catalog, with IsCentral and the Group* fields of each one's halo."""
        return self.hosts_added(self.whole("subhalo"))

    def hosts_added(self, subhalos: Table) -> Table:
        if "SubhaloGrNr" not in subhalos.fields or "halo" not in self.output.levels:
            return subhalos
        added = _HostFields(subhalos, self.table("halo"))
        if "GroupFirstSub" in added and "IsCentral" not in subhalos.fields:
            inputs = [added["GroupFirstSub"].column, RowNumbers(subhalos.length)]
            subhalos = subhalos.adding(
                {"IsCentral": Field(Computed(np.equal, inputs, np.bool_), _IS_CENTRAL)}
            )
        return subhalos.adding(added)

    def dataset(
        self, level: Level, table: Table, ids: Rows | None = None, extra: Mapping[str, Field] | None = None
    ) -> xr.Dataset:
        """Label these rows (or all) of a table that has one per object. `extra` fields have the chosen rows only."""
        ids, header = table.readable() if ids is None else ids, self.output.header
        return labelled(
            table.select(ids).adding(extra or {}),
            level,
            h=header.h,
            scale_factor=header.scale_factor,
            units=self.units,
            coords={level: id_index(ids, level)},
            attrs={**self.output.origin(), **self.zoom_attrs(), **header_attrs(header)},
            catalog_rows={level: table.length},
            why_missing=partial(self._why_missing, level, only_if_mini=True),
        )

    def zoom_attrs(self) -> dict[str, str]:
        """Attributes for Datasets that span the box, so that statistics can warn about zoom runs."""
        return {"zoom": self.output.zoom} if self.output.zoom else {}

    def values(self, level: Level, name: str, ids: Rows | None = None) -> np.ndarray:
        table = self.table(level)
        if name not in table.fields:
            raise self.no_such_field(level, name, table)
        return table.read(name, table.readable() if ids is None else ids)

    def value(self, level: Level, id: int, name: str) -> np.ndarray:
        return self.values(level, name, Rows.span(id, id + 1))[0]

    def subhalos_of(self, halo: int) -> Rows:
        """Their IDs, the central first."""
        return (
            self.output.finder("subhalo").subhalos_of(halo)
            if "subhalo" in self.output.levels
            else Rows.span(0, 0)
        )

    def centrals_of(self, halos: np.ndarray) -> np.ndarray:
        """Their IDs, or -1 for a halo with no subhalo."""
        return self.values("halo", "GroupFirstSub", Rows.of(halos)).astype(np.int64)

    def lacks(self, *kinds: str) -> bool:
        """Whether there are no particles of these types. Without particle files, the first subhalos decide."""
        numbers = [self.output.types[kind].number for kind in kinds]
        with contextlib.suppress(DataError):
            if self.output.has_particles:
                return not any(map(self.output.particle_count, numbers))
        table = self.output.catalog("subhalo")
        for name in ("SubhaloMassType", "SubhaloLenType"):
            if name in table.fields and (first := next(iter(table.readable().blocks(1000)), None)):
                labels = table.fields[name].info.component_labels
                return not table.read(name, first)[:, list(map(labels.index, kinds))].any()
        return False

    def is_dark(self) -> bool:
        return self.lacks("gas", "stars")

    def no_such_field(self, level: Level, name: str, table: Table) -> FieldError:
        return self._why_missing(level, name) or no_such_field(name, table.fields, f"the {level}s of {self}")

    def _why_missing(self, level: Level, name: str, only_if_mini: bool = False) -> FieldError | None:
        prefix, _, own = name.partition("/")
        # SOAP's own fields also have a slash in their names.
        if own and not any(field.startswith(f"{prefix}/") for field in self.table(level).fields):
            return FieldError(
                f"There is no field {name!r:.100} in the {level}s of {self}. If {prefix!r:.100} is a supplement "
                f"or a published table, use .supplement({prefix!r:.100})[{own!r:.100}] on the snapshot or the {level}."
            )
        if (derived := DERIVED.get(level, {}).get(name)) and name not in self.table(level).fields:
            inputs = (self.hosts_added(self.table(level)) if level == "subhalo" else self.table(level)).fields
            unusable = [n for n in derived.fields if n not in inputs or not inputs[n].info.physical_units]
            return FieldError(
                f"The derived field {name} needs {' and '.join(unusable or derived.inputs)}, which the {level}s of "
                f"{self} lack, or have in an unknown unit. Its arguments must have the names of the catalog's "
                "fields."
            )

        def has_it(other: Output) -> bool:
            return bool(
                level in other.levels and other.catalog(level).length and name in other.catalog(level).fields
            )

        if has_it(self.output):
            return None
        return only_in_other_snapshots(
            self.output, "Group" if level == "halo" else "Subhalo", name, has_it, only_if_mini
        )

    def meaning(self, level: Level) -> Meaning:
        return Meaning(level, self.output.run.name, self.output.number, self.output.catalog(level).length)

    def check_meaning(self, level: Level, ids: Any) -> None:
        """Reject IDs that are labelled as another kind, snapshot or run."""
        output = self.output
        for labelled_id, meaning in labelled_ids(ids):
            check_ids(labelled_id, meaning, self.meaning(level), output.header.scale_factor)
            if meaning.of_twin and not self.is_dark():
                raise ArgumentError(
                    f"These are {meaning}, and {output.run} has baryons. Use them in the Dark run."
                )

    def one_id(self, level: Level, id: Any, group_number: Any = None, subgroup_number: Any = None) -> int:
        if (id is None) == (group_number is None) or (id is not None and subgroup_number is not None):
            raise ArgumentError(f"Give a {level}'s ID, or else EAGLE's group_number, but not both.")
        if id is None:
            within = None if level == "halo" else integer(subgroup_number or 0, "subgroup_number")
            id = self.output.id_by_numbers(level, integer(group_number, "group_number"), within)
        self.check_meaning(level, id)
        id = integer(id, f"A {level}'s ID", floats=True)
        table = self.output.catalog(level)
        if not 0 <= id < table.length:
            raise self._no_such_id(level, id, table.length)
        if table.present is not None:
            self.checked_ids(level, id)
        return id

    def checked_ids(self, level: Level, ids: Any) -> np.ndarray:
        """IDs from a list, an array, or a selection from the catalog."""
        if isinstance(ids, xr.Dataset):
            if level not in ids.coords:
                other = next((other for other in POSITION_FIELDS if other in ids.coords), None)
                hint = f'For {other}s, pass of="{other}".' if other else "Give IDs, or a result of search."
                raise ArgumentError(f"That Dataset is not a selection of {level}s. {hint}")
            run, number = ids.attrs.get("simulation"), ids.attrs.get("snapshot")
            if (run, number) not in ((self.output.run.name, self.output.number), (None, None)):
                source = f"snapshot {number} of {run}" if run and number is not None else run or "elsewhere"
                raise ArgumentError(
                    f"Those {level}s are from {source}, not from {self}. IDs are not valid in another run "
                    "or at another snapshot."
                )
            ids = ids[level]
        self.check_meaning(level, ids)
        array = np.atleast_1d(integers(ids, f"{level.capitalize()} IDs", floats=True))
        table = self.output.catalog(level)
        if array.ndim != 1:
            raise ArgumentError(
                f"{level.capitalize()} IDs must be one list, not an array of shape {array.shape}."
            )
        if (outside := (array < 0) | (array >= table.length)).any():
            raise self._no_such_id(level, int(array[outside][0]), table.length)
        array = array.astype(np.int64)
        if table.present is not None and not (here := table.present.holds(array)).all():
            raise DataError(
                f"The catalog row of {level} {array[~here][0]} cannot be read: {self.output.finder(level).gap()}. "
                "Finish the download."
            )
        return array

    def _no_such_id(self, level: Level, id: int, count: int) -> NotFound:
        hint = f"Its IDs run from 0 to {count - 1}." if count else f"It has no {level}s."
        if id == -1:
            hint += " In a catalog or a tree, -1 means that there is no such object."
        elif id >= _SMALLEST_TREE_ID and level == "subhalo":
            hint += (
                " This looks like a merger tree's SubhaloID, and what is needed here is the catalog's SubfindID."
                f" sim.subhalo_from_tree({id}) converts it."
            )
        return NotFound(f"There is no {level} {id} in {self}. {hint}")
