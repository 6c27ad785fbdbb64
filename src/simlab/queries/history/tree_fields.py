"""A field for some nodes of a tree: stored in it, or looked up in each node's own snapshot."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, DataError, FieldError, NotFound
from simlab.formats.chunks import spans_text
from simlab.formats.forest import Forest
from simlab.formats.output import Output
from simlab.formats.run import Run
from simlab.formats.table import Field
from simlab.labels.arguments import no_such_field
from simlab.labels.variables import label_of
from simlab.queries.catalog import Catalog
from simlab.queries.extras.supplement_lookup import is_supplement
from simlab.queries.extras.supplements import supplement_of
from simlab.queries.missing_fields import only_in_other_snapshots
from simlab.runtime.progress import track
from simlab.runtime.warning import warn
from simlab.storage.columns import Column, InMemory, LookedUp, RowNumbers, Selected, gap_value, with_gaps
from simlab.storage.rows import Rows
from simlab.units.system import FieldInfo

ALWAYS = ("SnapNum", "SubfindID")


class Nodes:
    """Some nodes of a forest. `arrange` selects their rows from a column of the forest."""

    def __init__(
        self,
        output: Output,
        forest: Forest,
        rows: Rows,
        arrange: Callable[[Column, Rows], Column] = Selected,
    ) -> None:
        self.output, self.forest, self.rows, self._arrange = output, forest, rows, arrange

    @cached_property
    def numbers(self) -> np.ndarray:
        return self._arrange(self.forest.columns["SnapNum"], self.rows).read_all()

    def fields(self, names: list[str] | None) -> dict[str, Field]:
        wanted = dict.fromkeys([*ALWAYS, *(self.usual_names() if names is None else names)])
        return {name: self.field(name) for name in wanted}

    def usual_names(self) -> list[str]:
        run, number = self.output.run, self.output.number
        looked_up = (name for name in self.forest.usual_fields if _in_snapshot(run, number, name))
        return [*self.forest.columns, *looked_up]

    def field(self, name: str) -> Field:
        if stored := self.forest.field(name, self.output.field_table):
            # Every result is labelled by its snapshots, so they are read at once.
            column = (
                InMemory(self.numbers.copy())
                if name == "SnapNum"
                else self._arrange(stored.column, self.rows)
            )
            return Field(column, stored.info)
        run = self.output.run
        # The field may be missing from this snapshot, such as a mini one, and be in others.
        like = _in_snapshot(run, self.output.number, name)
        for number in () if like else np.unique(self.numbers)[::-1].tolist():
            if like := _in_snapshot(run, number, name):
                break
        if like is None:
            raise self._no_field(name)
        numbers, ids = (self.field(key).column for key in ALWAYS)
        return Field(_AcrossSnapshots(run, name, numbers, ids, like), like.info)

    def _no_field(self, name: str) -> FieldError:
        output = self.output
        if "/" in name and is_supplement(output.run, name.partition("/")[0]):
            supplement, _, field = name.partition("/")
            try:
                supplement_of(Catalog(output), supplement, [field])
            except (FieldError, NotFound) as error:
                return FieldError(f"No snapshot of this tree has {name}. {error}")
        if output.field_table.entry("PartType0", name):
            return FieldError(
                f"{name} is a field of particles, and a tree has those of subhalos. Read it at each step of the "
                "branch, from sim.snapshot(number).subhalo(SubfindID); a mini snapshot that lacks it will say so."
            )
        known = {*ALWAYS, *self.forest.columns, *Catalog(output).with_hosts().fields}
        where = f"the {self.forest.name} trees or the catalogs of {output.run}"
        elsewhere = only_in_other_snapshots(
            output,
            "Subhalo",
            name,
            lambda other: bool(_in_snapshot(output.run, other.number, name)),
        )
        return elsewhere or no_such_field(name, known, where)


def _in_snapshot(run: Run, number: int, name: str) -> Field | None:
    """A field in code units with a row for each subhalo, if that snapshot is here and has it."""
    if number not in run.candidates or "subhalo" not in run.output(number).levels:
        return None
    table = Catalog(run.output(number)).table("subhalo")
    if not table.length:
        return None
    if name not in table.fields and (name.startswith("Group") or name == "IsCentral"):
        table = Catalog(run.output(number)).hosts_added(table)
    if name in table.fields:
        column, info = table.fields[name]
        present = table.present
        return Field(column if present is None else LookedUp(column, RowNumbers(table.length), present), info)
    supplement, _, field = name.partition("/")
    if not field:
        return None
    try:
        values = supplement_of(Catalog(run.output(number)), supplement, [field])[field]
    except (NotFound, FieldError):
        return None
    if "snapshot" in values.dims or not {"halo", "subhalo"} & {*values.dims}:
        raise ArgumentError(
            f'{name} is not one row for each subhalo at each snapshot. Use sub.supplement("{supplement}").'
        )
    label = label_of(values)
    info = label.info if label else FieldInfo(field)
    if "halo" in values.dims:
        hosts = table.fields["SubhaloGrNr"].column
        return Field(
            LookedUp(_Supplied(values, "halo", run.output(number).catalog("halo").length), hosts), info
        )
    return Field(_Supplied(values, "subhalo", table.length), info)


class _Supplied(Column):
    __slots__ = ("values",)

    def __init__(self, values: xr.DataArray, level: str, length: int) -> None:
        self.values = values if values.dims[0] == level else values.transpose(level, ...)
        super().__init__(length, values.dtype, self.values.shape[1:])

    def read(self, rows: Rows) -> np.ndarray:
        return self.values.sel({self.values.dims[0]: rows.numbers()}).values


class _AcrossSnapshots(Column):
    __slots__ = ("ids", "info", "name", "numbers", "run")

    def __init__(self, run: Run, name: str, numbers: Column, ids: Column, like: Field) -> None:
        super().__init__(numbers.length, with_gaps(like.column.dtype), like.column.row_shape)
        self.run, self.name, self.numbers, self.ids, self.info = run, name, numbers, ids, like.info

    def _factor(self, number: int, field: Field) -> float:
        """A supplement's snapshots may have been published by different people, in different units."""
        column, info = field
        fits = column.row_shape == self.row_shape and np.can_cast(column.dtype, self.dtype, "same_kind")
        if "/" not in self.name or (fits and info.units == self.info.units):
            return 1
        if not fits or info.physical_units != self.info.physical_units or self.dtype.kind != "f":
            raise DataError(
                f"{self.name} is {column.dtype}{list(column.row_shape) or ''} in {info.units} at snapshot "
                f"{number}, and {self.dtype}{list(self.row_shape) or ''} in {self.info.units} at another. Publish "
                "them with the same type and units."
            )
        header = self.run.output(number).header
        return header.physical_factor(info) / header.physical_factor(self.info)

    def read(self, rows: Rows) -> np.ndarray:
        values = self.allocate(rows.total, self.name)
        values.fill(gap_value(self.dtype))
        numbers, ids = self.numbers.read(rows), self.ids.read(rows).astype(np.int64)
        order = np.lexsort((ids, numbers))
        distinct, starts = np.unique(numbers[order], return_index=True)
        steps, lacking = zip(distinct.tolist(), np.split(order, starts[1:]), strict=False), []
        for number, here in track(steps, len(distinct), f"Looking up {self.name}"):
            field, here = _in_snapshot(self.run, number, self.name), here[ids[here] >= 0]
            if field is None:
                lacking.append(number)
            elif ids[here].max(initial=-1) >= field.column.length:
                raise DataError(
                    f"The trees of {self.run} have a subhalo {ids[here].max()} at snapshot {number}, whose "
                    f"catalog has {field.column.length:,}. One of them is from another run: download it again."
                )
            else:
                factor, found = self._factor(number, field), field.column.read(Rows.of(ids[here]))
                values[here] = found if factor == 1 else found * factor
        if lacking and self.dtype.kind == "b":
            message = f"{self.name} is not known at snapshots {spans_text(lacking)}, and is False there."
            warn(message)
        return values
