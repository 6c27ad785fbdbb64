"""A snapshot's subhalos as columns, and the rows of them that meet some conditions."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simlab.dashboards.core.fields import ScalarField, ScalarFields
from simlab.dashboards.core.scripts import literal, open_run
from simlab.dashboards.core.settings import physical_value
from simlab.errors import ArgumentError, SimlabError
from simlab.model.snapshot import Snapshot
from simlab.model.unwrap import unwrap
from simlab.plotting.text import typed_text
from simlab.queries.extras.supplement_list import list_supplements
from simlab.runtime.cache import Cache
from simlab.runtime.progress import track

Ranges = dict[str, tuple[str | None, str | None]]
_CSV_BLOCK = 100_000


def checked_ranges(name: str, value: Any) -> Ranges:
    """Bounds are kept as text: their unit is the field's, which only the catalog knows."""

    def text(bound: Any) -> str | None:
        if bound is None:
            return None
        return str(bound.simlab.quantity if hasattr(bound, "simlab") else bound).strip()

    if not isinstance(value, dict) or not all(
        isinstance(field, str) and isinstance(bounds, list | tuple) and len(bounds) == 2
        for field, bounds in value.items()
    ):
        raise ArgumentError(
            f'{name} must give two bounds for each field, as in {{"SubhaloMass": ("1e12 Msun", None)}}.'
        )
    return {field: (text(low), text(high)) for field, (low, high) in value.items()}


class SearchTable:
    def __init__(self, snap: Snapshot) -> None:
        self.snap, self.table = snap, snap.search()
        # An index, which takes no memory while the IDs are consecutive.
        self.ids = self.table.indexes["subhalo"]
        self.columns = ScalarFields(self.table, "subhalo", f"the subhalos of {snap}")
        self.results = Cache(12)
        # A mask has a byte for each subhalo.
        self.masks = Cache(2)
        for name in list_supplements(unwrap(snap.simulation)).index:
            try:
                supplement = snap.supplement(name)
            except SimlabError:
                continue  # The supplement is for other snapshots, or not for subhalos.
            if supplement.sizes.get("subhalo") == len(self.ids):
                self.columns.add(
                    supplement, name, f"snap.supplement({literal(name)}).sel(subhalo=found.subhalo)"
                )

    @cached_property
    def options(self) -> list[tuple[str, str, str]]:
        return self.columns.options()

    def ids_of(self, rows: np.ndarray) -> np.ndarray:
        return self.ids.take(rows).to_numpy()

    def cells(self, rows: np.ndarray, names: list[str]) -> list[np.ndarray]:
        """The IDs of these rows, and their values in each column."""
        return [self.ids_of(rows), *(self.columns.values(name, rows) for name in names)]

    def extremes(self, name: str) -> tuple[float, float] | None:
        def ends(rows: slice) -> list[float]:
            known = (values := self.columns.values(name, rows))[np.isfinite(values)]
            return [float(known.min()), float(known.max())] if known.size else []

        found = [end for pair in self.columns.scan(ends, f"Reading {name}") for end in pair]
        return (min(found), max(found)) if found else None

    def bound(self, column: ScalarField, text: str | None) -> float | None:
        if text is None:
            return None
        if text.isdecimal() and column.array.dtype.kind in "iub":
            return int(text)  # Exact, even above 2**53.
        h = self.table.attrs.get("HubbleParam")
        return physical_value(text, column.units, f"The bound on {column.label}", self.snap.scale_factor, h)

    def query(self, ranges: Ranges, role: str, show_flagged: bool) -> Query:
        limits = []
        for name, (low, high) in ranges.items():
            column = self.columns[name]
            lower, upper = self.bound(column, low), self.bound(column, high)
            if lower is not None and upper is not None and lower > upper:
                raise ArgumentError(
                    f"The lower bound of {column.label} ({low}) is above its upper bound ({high}). Swap them."
                )
            limits += [
                (name, how, bound) for how, bound in (("gte", lower), ("lte", upper)) if bound is not None
            ]
        return Query(self, tuple(limits), role, not show_flagged and "SubhaloFlag" in self.columns)


@dataclass(frozen=True)
class Query:
    catalog: SearchTable
    limits: tuple[tuple[str, str, float], ...]
    role: str
    hides_flagged: bool

    def run(self) -> tuple[np.ndarray, int]:
        """A mask of the rows that match, and the number of matches that are hidden because they are flagged."""
        values, matches = self.catalog.columns.values, np.ones(len(self.catalog.ids), bool)

        def narrow(rows: slice) -> int:
            keep = matches[rows]
            for name, how, bound in self.limits:
                if keep.any():
                    with np.errstate(over="ignore"):
                        keep &= values(name, rows) >= bound if how == "gte" else values(name, rows) <= bound
            if self.role != "all" and keep.any():
                keep &= values("IsCentral", rows) == (self.role == "centrals")
            count = np.count_nonzero(keep)
            if self.hides_flagged and count:
                keep &= values("SubhaloFlag", rows).astype(bool)
            return int(count - np.count_nonzero(keep))

        return matches, sum(self.catalog.columns.scan(narrow, "Searching"))

    def code(self) -> list[str]:
        snap, conditions, filters = self.catalog.snap, [], []
        for name, how, bound in self.limits:
            column = self.catalog.columns[name]
            number = str(bound) if isinstance(bound, int) else _shortest(bound)
            key = "__".join(map(str, [column.field, *(column.component or ())[2:], how]))
            if column.table_code or not key.isidentifier():
                mask = f"{column.code('found')}.values {'>=' if how == 'gte' else '<='} {number}"
                filters.append(f"found = found.isel(subhalo={mask})")
            else:
                conditions.append(f"{key}={literal(f'{number} {column.units}') if column.units else number}")
        conditions += [f"IsCentral={self.role == 'centrals'}"] * (self.role != "all")
        conditions += ["SubhaloFlag=True"] * self.hides_flagged
        search = ["found = snap.search(", *(f"    {condition}," for condition in conditions), ")"]
        opening = [open_run(snap.simulation), f"snap = sim.snapshot({snap.number})"]
        return [*opening, *(search if conditions else ["found = snap.search()"]), *filters]


def _shortest(value: float) -> str:
    return next(text for digits in range(1, 18) if float(text := typed_text(value, digits)) == value)


def write_csv(path: Path, catalog: SearchTable, rows: np.ndarray, names: list[str]) -> None:
    columns = [catalog.columns[name] for name in names]
    headings = [f"{column.name} ({column.units})" if column.units else column.name for column in columns]
    # A supplement's file may be named anything, and a spreadsheet would run a heading that starts like a formula.
    headings = [f"'{heading}" if heading[0] in "=+-@\t\r" else heading for heading in headings]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["SubfindID", *headings])
        starts = range(0, len(rows), _CSV_BLOCK)
        for start in track(starts, len(starts), f"Writing {path.name}"):
            block = [array.tolist() for array in catalog.cells(rows[start : start + _CSV_BLOCK], names)]
            writer.writerows(
                [["" if value != value else value for value in row] for row in zip(*block, strict=True)]
            )
