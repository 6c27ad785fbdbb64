"""A slab of the box: its image, and the subhalos in it. Lengths here are comoving Mpc."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from simlab.analysis.periodic import offsets_from
from simlab.dashboards.box.layer import ROWS, Layer
from simlab.dashboards.core.pictures import PIXELS, PLANES, subhalo_marks
from simlab.dashboards.core.scripts import call, literal
from simlab.errors import NotFound
from simlab.labels.lazy import mapped_data, variable_of
from simlab.measure.images import project
from simlab.measure.smoothing import has_sizes
from simlab.model.snapshot import Snapshot
from simlab.plotting.drawings import Mark
from simlab.plotting.text import amount

_MOST_HOLES = 30


@dataclass(frozen=True)
class Slab:
    snap: Snapshot
    axis: str
    # Horizontal, vertical, and along the line of sight.
    middle: tuple[float, float, float]
    width: float
    depth: float
    box: float

    def _xyz(self, values: tuple[float, float, float]) -> list[str]:
        by_axis = dict(zip(PLANES[self.axis][0] + self.axis, values, strict=True))
        return [f"{by_axis[axis]:.8g} cMpc" for axis in "xyz"]

    def _arguments(self) -> dict[str, Any]:
        lengths = {"width": f"{self.width:.8g} cMpc", "depth": f"{self.depth:.8g} cMpc"}
        return {"center": self._xyz(self.middle), **lengths, "axis": self.axis}

    @property
    def _pixel_in_kpc(self) -> float:
        return 1e3 * self.snap.scale_factor * self.width / PIXELS

    def from_catalog(self, layer: Layer, component: str) -> tuple[xr.DataArray, list[str]]:
        """Each subhalo's mass, spread over its own size. Returns the image and its code, like the other sources."""
        table, least = layer.part(component), float(f"{3.5 * self._pixel_in_kpc:.3g}")
        mass, stored = table["SubhaloMassType"].assign_coords(part_type=component), table["Radius"].variable
        lazy = mapped_data(lambda block: 4 * block.fillna(0) + least, "sizes", stored)
        sizes = xr.DataArray(variable_of(("subhalo",), lazy, {}, {}))
        radii = f'table.sel(part_type="{component}").{layer.radius_field}'
        code = [
            'table = snap.subhalos.rename(SubhaloPos="Coordinates")',
            f'mass = table.SubhaloMassType.sel(part_type="{component}")',
            f"radii = {radii}.fillna(0).values",
            f'sizes = xr.DataArray(4 * radii + {least:g}, dims="subhalo")',
            f"image = {call('simlab.project', 'table', 'mass', 'smoothing=sizes', **self._arguments())}",
        ]
        return project(table, mass, smoothing=sizes, **self._arguments()), code

    def from_particles(self, component: str) -> tuple[xr.DataArray, list[str]]:
        # With a margin, for particles that reach into the picture from outside.
        side = min(1.2 * self.width, self.box)
        region = {"center": self._xyz(self.middle), "size": self._xyz((side, side, self.depth))}
        particles = self.snap.box(**region).particles(component)
        options: dict[str, Any] = self._arguments() | {
            "smoothing": None if has_sizes(particles) else f"{2.5 * self._pixel_in_kpc:.3g} kpc"
        }
        code = [
            f"slab = {call('snap.box', **region)}",
            f"image = {call('simlab.project', f'slab.{component}', **options)}",
        ]
        return project(particles, **options), code

    def from_index(self, component: str) -> tuple[xr.DataArray, list[str]] | None:
        """The image of the whole width of the box, or None if the index does not have it."""
        options = {
            "center": f"{self.middle[2]:.8g} cMpc",
            "depth": f"{self.depth:.8g} cMpc",
            "axis": self.axis,
        }
        try:
            image = self.snap.slab_image(component, **options)
        except NotFound:
            return None
        return image, [f"image = {call('snap.slab_image', literal(component), **options)}"]

    def as_indexed(self, image: xr.DataArray) -> Slab:
        """The index rounds the middle and the depth to its own layers."""
        along, depth = (image.attrs[name] / self.snap.scale_factor / 1e3 for name in ("center", "depth"))
        return replace(self, middle=(*self.middle[:2], along), depth=depth)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        (x, y, _), half = self.middle, self.width / 2
        return x - half, x + half, y - half, y + half

    def cut_from(self, whole: np.ndarray) -> tuple[np.ndarray, tuple[float, float, float, float]]:
        """The visible pixels of an image of the whole box, wrapped and slightly blurred, and their extent."""
        pixel = self.box / len(whole)
        left, right, bottom, top = np.add(np.array(self.extent) // pixel, (-4, 5, -4, 5)).astype(int).tolist()
        values = whole.take(range(bottom, top), 0, mode="wrap").take(range(left, right), 1, mode="wrap")
        # The index does not smooth the particles, so the blur is wider where there are few.
        fine, broad = gaussian_filter(values, 0.7), gaussian_filter(values, 2)
        crowded = broad / (broad + 3 * np.min(whole, initial=np.inf, where=whole > 0))
        extent = (left * pixel, right * pixel, bottom * pixel, top * pixel)
        return crowded * fine + (1 - crowded) * broad, extent

    def offsets(self, layer: Layer, rows: np.ndarray | slice, index: int) -> np.ndarray:
        """From the middle: horizontally (0), vertically (1) or along the line of sight (2)."""
        axis = (PLANES[self.axis][0] + self.axis)[index]
        return offsets_from(layer.places(rows, axis), self.middle[index], self.box)

    def places(self, layer: Layer, rows: np.ndarray) -> np.ndarray:
        return np.column_stack([self.offsets(layer, rows, index) + self.middle[index] for index in range(3)])

    def visible(self, layer: Layer) -> np.ndarray:
        """A mask of the layer's rows that are in the picture."""
        mask = np.ones(layer.count, bool)
        for rows in _blocks(layer.count):
            for index, reach in enumerate((self.width, self.width, self.depth)):
                mask[rows] &= np.abs(self.offsets(layer, rows, index)) <= reach / 2
        return mask

    def nearest(self, layer: Layer, mask: np.ndarray, x: float, y: float) -> int | None:
        """The ID of the marked subhalo that is nearest to a point of the picture."""
        found = []
        for block in _blocks(layer.count):
            if len(rows := block.start + np.flatnonzero(mask[block])):
                distances = np.hypot(*(self.places(layer, rows)[:, :2] - (x, y)).T)
                closest = rows[distances == distances.min()]
                found.append(
                    (distances.min(), -layer.masses[closest].max(), closest[layer.masses[closest].argmax()])
                )
        return int(layer.ids(np.array([min(found)[2]]))[0]) if found else None


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + ROWS) for start in range(0, count, ROWS)]


def _heaviest(masses: np.ndarray, mask: np.ndarray, most: int) -> np.ndarray:
    """The rows of the `most` largest masses within the mask, largest first."""
    best = np.zeros(0, np.int64)
    for block in _blocks(len(masses) if most else 0):
        better = mask[block] & (masses[block] > masses[best[-1]]) if len(best) == most else mask[block]
        rows = np.append(best, block.start + np.flatnonzero(better))
        best = rows[np.argsort(-masses[rows], kind="stable")[:most]]
    return best


def slab_marks(slab: Slab, layer: Layer, mask: np.ndarray, most: int, selected: int | None) -> list[Mark]:
    """Low-mass subhalos come last, so that they can be clicked where they overlap a massive one."""
    rows = _heaviest(layer.masses, mask, most)
    if selected is not None and (row := layer.row_of(selected)) is not None and mask[row] and row not in rows:
        rows = np.append(rows, row)
    marks = subhalo_marks(layer.ids(rows), *layer.in_msun(rows), slab.places(layer, rows))
    return [replace(mark, role="selected", least=8) if mark.id == str(selected) else mark for mark in marks]


def black_hole_marks(slab: Slab, layer: Layer, mask: np.ndarray) -> list[Mark]:
    """The catalog has one mass for all of a subhalo's black holes, so they are drawn at its centre."""
    holders, masses = layer.black_holes
    heaviest = _heaviest(masses, mask[holders], _MOST_HOLES)
    rows = holders[heaviest]
    marks = []
    for id, mass, (x, y, _) in zip(layer.ids(rows), masses[heaviest], slab.places(layer, rows), strict=True):
        facts = (("Black hole mass", amount(mass, "Msun")),)
        marks.append(Mark("black-hole", x, y, least=3.5, id=str(id), title=f"Subhalo {id}", rows=facts))
    return marks
