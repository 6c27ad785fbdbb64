"""A table of lazy, described columns: what every format hands to the model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from simlab.formats.units import FieldInfo
from simlab.storage.columns import Column, Selected
from simlab.storage.rows import Rows


class Field(NamedTuple):
    column: Column
    info: FieldInfo


@dataclass(frozen=True)
class Table:
    length: int
    fields: Mapping[str, Field]
    # The rows at which another file begins.
    breaks: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    # In an unfinished download, the rows that can be read; None if all can.
    present: Rows | None = None

    def readable(self) -> Rows:
        return Rows.span(0, self.length) if self.present is None else self.present

    def select(self, rows: Rows) -> Table:
        fields = {name: Field(Selected(column, rows), info) for name, (column, info) in self.fields.items()}
        return Table(rows.total, fields, rows.count_before(self.breaks) if rows.rising else self.breaks[:0])

    def only(self, names: Iterable[str]) -> Table:
        return replace(self, fields={name: self.fields[name] for name in names})

    def adding(self, fields: Mapping[str, Field]) -> Table:
        return replace(self, fields={**self.fields, **fields})

    def read(self, name: str, rows: Rows | None = None) -> np.ndarray:
        return self.fields[name].column.read(Rows.span(0, self.length) if rows is None else rows)
