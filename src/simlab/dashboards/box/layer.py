"""The subhalos that a map needs in memory: those in one layer through the box."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from simlab.analysis.periodic import offsets_from
from simlab.formats.table import Field, Table
from simlab.model.snapshot import Snapshot
from simlab.model.unwrap import unwrap
from simlab.queries.web_names import component
from simlab.runtime.cache import Cache
from simlab.runtime.limits import ensure_fits
from simlab.storage.columns import Column, InMemory
from simlab.storage.rows import Rows
from simlab.storage.scans import map_blocks

ROWS = 2**19
# What a layer holds, and what a picture of all of it needs while it is made.
_BYTES_PER_SUBHALO = 36


def components_of(snap: Snapshot) -> list[str]:
    # The first rows are of the most massive halos, which contain every component that the run has.
    first = snap.subhalos["SubhaloMassType"][:1000].load()
    return [name for name in ("dm", "gas", "stars") if first.sel(part_type=name).any()] or ["dm"]


class Layer:
    """Its columns keep their stored type and unit, which needs half the memory of physical values."""

    def __init__(self, snap: Snapshot, axis: str, middle: float, depth: float, box: float) -> None:
        """Lengths are comoving Mpc."""
        self._catalog = unwrap(snap).catalog
        self._whole = self._catalog.whole("subhalo")
        self._positions = self._field("SubhaloPos")
        self._mpc = self._catalog.conversion.factor(self._positions.info) / (1e3 * snap.scale_factor)

        def inside(rows: Rows) -> np.ndarray:
            along = self._positions.column.read(rows)[:, "xyz".index(axis)] * np.float64(self._mpc)
            # The margin allows for rounding. Slab.visible makes the exact cut.
            return np.abs(offsets_from(along, middle, box)) <= depth / 2 + 1e-6 * box

        self._readable = self._whole.readable()
        masks = map_blocks(inside, self._readable, "Reading the catalog", ROWS, local=True)
        self._mask = np.concatenate([np.zeros(0, bool), *masks])
        self.count = int(np.count_nonzero(self._mask))
        ensure_fits(
            _BYTES_PER_SUBHALO * self.count, f"A map of {self.count:,} subhalos", "Choose a smaller depth."
        )
        self._stored = self._read(self._positions.column)
        self.masses = self._read(self._field("SubhaloMass").column)
        self._stars = self._read(self._component("SubhaloMassType", "stars").column)
        self.unflagged = self._read(self._field("SubhaloFlag").column) != 0 if "SubhaloFlag" in self else None
        # The rows that have black holes, and their masses in Msun.
        self.black_holes = self._black_holes() if "SubhaloBHMass" in self else (np.zeros(0, int), np.zeros(0))
        # HBT-HERONS has no half-mass radii, and SOAP only those that it was asked for.
        radii = ("SubhaloHalfmassRadType", "SubhaloHalfmassRad", "SubhaloVmaxRad")
        self.radius_field = next((name for name in radii if name in self), "SubhaloHalfmassRad")
        self._parts = Cache(1)

    def __contains__(self, name: str) -> bool:
        return name in self._whole.fields

    def _field(self, name: str) -> Field:
        if name not in self:
            raise self._catalog.no_such_field("subhalo", name, self._whole)
        return self._whole.fields[name]

    def _read(self, column: Column) -> np.ndarray:
        def read(block: Rows) -> np.ndarray:
            mask = self._mask[block.starts[0] : block.starts[0] + block.total]
            return column.read(self._readable.take(block)).compress(mask, axis=0)

        values, filled = column.allocate(self.count), 0
        for part in map_blocks(read, Rows.span(0, len(self._mask)), "Reading the catalog", ROWS, local=True):
            values[filled : (filled := filled + len(part))] = part
        return values

    def _component(self, key: str, name: str) -> Field:
        if not (field := self._field(key)).column.row_shape:
            return field
        column = component(field, field.info.component_labels.index(name)).column
        return Field(column, replace(field.info, components=None))

    def _factor(self, name: str) -> np.float64:
        return np.float64(self._catalog.conversion.factor(self._field(name).info))

    def _black_holes(self) -> tuple[np.ndarray, np.ndarray]:
        masses = self._read(self._field("SubhaloBHMass").column)
        rows = np.flatnonzero(masses > 0)
        return rows, masses[rows] * self._factor("SubhaloBHMass")

    def in_msun(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The total and the stellar masses."""
        total, stars = self._factor("SubhaloMass"), self._factor("SubhaloMassType")
        return self.masses[rows] * total, self._stars[rows] * stars

    def places(self, rows: np.ndarray | slice, axis: str) -> np.ndarray:
        return self._stored[rows, "xyz".index(axis)] * np.float64(self._mpc)

    def ids(self, rows: np.ndarray) -> np.ndarray:
        places, before = np.empty(len(rows), np.int64), 0
        for start in range(0, len(self._mask), ROWS):
            count = np.count_nonzero(block := self._mask[start : start + ROWS])
            if (here := (before <= rows) & (rows < before + count)).any():
                places[here] = start + np.flatnonzero(block)[rows[here] - before]
            before += int(count)
        return self._readable.take(Rows.of(places)).numbers()

    def row_of(self, id: int) -> int | None:
        if not self._readable.holds(np.array([id]))[0]:
            return None
        place = self._readable.count_before(np.array([id]))[0]
        return int(np.count_nonzero(self._mask[:place])) if self._mask[place] else None

    def part(self, name: str) -> xr.Dataset:
        """Coordinates, and the SubhaloMassType and Radius of one component."""

        def read() -> xr.Dataset:
            fields = {"Coordinates": Field(InMemory(self._stored), self._positions.info)}
            for key, source in {"SubhaloMassType": "SubhaloMassType", "Radius": self.radius_field}.items():
                column, info = self._component(source, name)
                fields[key] = Field(InMemory(self._read(column)), info)
            # Its rows are numbered from 0, since the IDs would take as much memory as the masses and sizes.
            return self._catalog.dataset("subhalo", Table(self.count, fields))

        return self._parts.get(name, read)
