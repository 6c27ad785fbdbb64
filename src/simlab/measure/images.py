"""Projections, and stellar light in colour."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis import starlight
from simlab.analysis.periodic import offsets_from
from simlab.analysis.projection import Canvas
from simlab.errors import ArgumentError, FieldError
from simlab.formats.remote.operations import served
from simlab.labels.arguments import Length, Position, integer
from simlab.measure.amounts import known_amounts, per_area, per_length, quotient, weighted
from simlab.measure.blockwise import ROWS, reduce_blocks
from simlab.measure.inputs import FieldLike, ParticleInputs, axes_for, from_summable, summable
from simlab.measure.on_server import by_recipe
from simlab.measure.smoothing import sizes_for
from simlab.runtime.limits import ensure_fits
from simlab.runtime.threads import thread_count
from simlab.runtime.warning import warn
from simlab.units.system import COMPONENTS, FieldInfo

Amounts = Callable[..., Sequence[np.ndarray]]


@served("project", "files", heavy=True, prepare=by_recipe)
def project(
    particles: xr.Dataset,
    field: FieldLike = "Masses",
    *,
    width: Length | tuple[Length, Length] | None = None,
    pixels: int = 512,
    weight: FieldLike | None = None,
    center: Position | None = None,
    axis: str = "z",
    depth: Length | None = None,
    smoothing: Length | None = None,
) -> xr.DataArray:
    """Make an image of the surface density of a field, or of its mean along the line of sight.

    Parameters
    ----------
    particles
        Particles of one type, such as `view.gas`.
    field
        The name of a field, or a DataArray with one value for each row.
    width
        The width of the image, or its width and height. The default includes every particle.
    pixels
        The number of pixels along the horizontal axis.
    weight
        A field. With a weight, the image shows the weighted mean of `field`.
    center
        The centre, in the coordinates of the particles. It is needed unless they come from `centered()`.
    axis
        The line of sight, "x", "y" or "z". The image shows (y, z), (x, z) or (x, y), respectively.
    depth
        The thickness of a slab around the centre. The default includes every particle.
    smoothing
        The radius over which a particle is spread: one length, a field of lengths, or 0 for points. The
        default is given by `smoothing_lengths`.

    Returns
    -------
    The image over (`y`, `x`), in the field's unit per area. A mean is in the field's unit, and is NaN in
    empty pixels. Magnitudes are combined as light, and give the magnitude of one physical square kpc.
    """
    placed = ParticleInputs(particles, "project")
    name, _, info = found = placed.field(field)
    variable = summable(found)
    weights = None if weight is None else placed.field(weight)
    view = _View(placed, 2 if weights else 1, width, pixels, center, axis, depth, smoothing)
    if weights:
        means = quotient(*view.draw(partial(weighted, name=name), [variable, summable(weights)]))
        values, weighting = from_summable(means, info), {"weight": weights.name}
    elif info.is_magnitude:
        area = (view.canvas.pixel * placed.factor(placed.length, "Coordinates")) ** 2
        values = from_summable(view.draw(partial(_summed, name), [variable])[0] / area, info)
        info, weighting = FieldInfo.fixed(f"{info.description} of the light in 1 kpc2", "mag"), {}
    else:
        if info.is_intensive:
            warn(
                f'This image is the sum of {name} per area. For its mean, pass weight="Masses"; '
                'for a column density, project "Masses".'
            )
        (values,) = view.draw(partial(_summed, name), [variable]) / view.canvas.pixel**2
        title = "Surface density" if name == "Masses" else per_area(info.description)
        info, weighting = per_length(info, placed.length, 2, title), {}
    return placed.array(
        name, placed.label(("y", "x"), values, info), view.coords(), **view.attrs, **weighting
    )


@served("color_image", "files", heavy=True, prepare=by_recipe)
def color_image(
    stars: xr.Dataset,
    *,
    bands: Sequence[str] = ("i", "r", "g"),
    from_ages: bool = False,
    width: Length | tuple[Length, Length] | None = None,
    pixels: int = 512,
    center: Position | None = None,
    axis: str = "z",
    depth: Length | None = None,
    smoothing: Length | None = None,
) -> xr.DataArray:
    """Make a colour image of starlight, without dust.

    If the stars have no stored photometry, their light is estimated from age and mass. The attribute
    `long_name` then says so.

    Parameters
    ----------
    stars
        Star particles, such as `view.stars`.
    bands
        The bands for red, green and blue, chosen from U, B, V, K, g, r, i and z.
    from_ages
        Whether to always estimate the light, so that full and mini snapshots have the same colours.
    width
        The width of the image, or its width and height. The default includes every particle.
    pixels
        The number of pixels along the horizontal axis.
    center
        The centre, in the coordinates of the particles. It is needed unless they come from `centered()`.
    axis
        The line of sight, "x", "y" or "z".
    depth
        The thickness of a slab around the centre. The default includes every particle.
    smoothing
        The radius over which a particle is spread: one length, a field of lengths, or 0 for points. The
        default is given by `smoothing_lengths`.

    Returns
    -------
    Values from 0 to 1 over (`y`, `x`, `rgb`). Show them with `.plot.imshow()`. If the stars fill only a few
    pixels, each of these pixels is drawn as a small disc, so that it is visible.
    """
    placed = ParticleInputs(stars, "color_image")
    known = COMPONENTS["band"]
    if not np.iterable(bands) or len(bands := list(bands)) != 3 or any(band not in known for band in bands):
        raise ArgumentError(f"bands must be three of {', '.join(known)}, reddest first, not {bands!r}.")
    title = f"Starlight in {', '.join(bands)}"
    if "GFM_StellarPhotometrics" in stars and not from_ages:
        magnitudes = stars["GFM_StellarPhotometrics"]
        stored = list(magnitudes.indexes.get("band", known))
        if magnitudes.shape != (len(placed.positions), len(stored)) or not {*bands} <= {*stored}:
            raise ArgumentError(
                f"color_image needs GFM_StellarPhotometrics over (particle, band), with the bands {', '.join(bands)}. "
                "Pass the stars without selecting bands."
            )
        inputs = [magnitudes.variable]
        light = partial(starlight.from_magnitudes, [stored.index(band) for band in bands])
    elif "StellarAge" in stars and "Masses" in stars:
        inputs = [placed.field(name).variable for name in ("Masses", "StellarAge")]
        light, title = partial(starlight.from_ages, bands), f"{title}, estimated from ages"
    else:
        raise FieldError(
            "color_image needs stars with StellarAge and Masses or, without from_ages, GFM_StellarPhotometrics. "
            'For their mass alone, use simlab.project(stars, "Masses").'
        )
    view = _View(placed, 3, width, pixels, center, axis, depth, smoothing)
    colors = placed.label(
        ("y", "x", "rgb"), starlight.to_rgb(view.draw(light, inputs), bands), FieldInfo.fixed(title)
    )
    return placed.array("starlight", colors, {**view.coords(), "rgb": ["red", "green", "blue"]}, **view.attrs)


def _summed(name: str, values: np.ndarray) -> list[np.ndarray]:
    return [known_amounts(values, name)]


@dataclass(frozen=True)
class _Camera:
    """What a worker needs to place a block of particles. A block is positions, size inputs, then the rest."""

    center: np.ndarray
    axes: tuple[int, int, int]
    box: float | None
    depth: float | None
    size_rule: Callable[..., Any]
    size_inputs: int

    def _see(self, positions: np.ndarray, *inputs: np.ndarray) -> list[np.ndarray]:
        def offsets(axis: int) -> np.ndarray:
            return offsets_from(positions[:, axis], self.center[axis], self.box)

        if self.depth is not None:
            inside = np.flatnonzero(np.abs(offsets(self.axes[2])) <= self.depth / 2)
            positions, inputs = positions[inside], tuple(values[inside] for values in inputs)
        lengths = np.asarray(self.size_rule(*inputs[: self.size_inputs]))
        if lengths.size and not 0 <= lengths.min() <= lengths.max() < np.inf:
            if (lengths < 0).any():
                raise ArgumentError("Some smoothing lengths are negative. Pass another field as smoothing=.")
            # A particle of unknown size still has its mass.
            lengths = np.where(np.isfinite(lengths), lengths, 0)
        return [offsets(self.axes[0]), offsets(self.axes[1]), lengths, *inputs[self.size_inputs :]]

    def reach(self, *block: np.ndarray) -> float:
        x, y, lengths = self._see(*block)
        return float(np.fmax.reduce(np.maximum(np.abs(x), np.abs(y)) + lengths, initial=0))

    def paint(self, canvas: Canvas, amounts: Amounts, *block: np.ndarray) -> np.ndarray:
        x, y, lengths, *inputs = self._see(*block)
        return canvas.paint(x, y, lengths, amounts(*inputs))


class _View:
    """The checked arguments that every kind of image shares."""

    def __init__(
        self,
        placed: ParticleInputs,
        layers: int,
        width: Any,
        pixels: Any,
        center: Any,
        axis: str,
        depth: Any,
        smoothing: Any,
    ) -> None:
        self.placed = placed
        axes = axes_for(axis)
        if (nx := integer(pixels, "pixels")) < 1:
            raise ArgumentError(f"pixels must be at least 1, not {nx}.")
        middle = placed.center(center)
        thickness = None if depth is None else float(self._positive(depth, "depth", [()]))
        sides = None if width is None else self._positive(width, "width", [(), (2,)]) * np.ones(2)
        ny = nx if sides is None else max(1, round(nx * sides[1] / sides[0]))
        # Each thread holds the grids of two blocks. The coarse grids add a third to each.
        needed = nx * ny * layers * 11 * (2 * thread_count() + 3)
        ensure_fits(needed, f"An image of {nx:,} by {ny:,} pixels", "Ask for fewer.")

        sizes, box = sizes_for(placed, smoothing), placed.box
        self.camera = _Camera(middle, axes, box, thickness, sizes.rule, len(sizes.inputs))
        self.variables = [placed.positions, *sizes.inputs]
        self.canvas = Canvas(nx, ny, (self._holding_all() if sides is None else sides[0]) / nx, box)
        self.attrs = {"line_of_sight": axis, "smoothing": sizes.source}

    def _positive(self, value: Any, what: str, shapes: Any) -> np.ndarray:
        wanted = "one length above zero" + (", or two" if len(shapes) > 1 else "")
        lengths = self.placed.numbers(value, self.placed.length, what, shapes, wanted)
        if (lengths <= 0).any():
            raise ArgumentError(f"{what} must be {wanted}, not {value!r}.")
        return lengths

    def _holding_all(self) -> float:
        if not self.variables[0].size:
            raise ArgumentError(
                'There are no particles. For an empty image, pass its width: width="100 kpc".'
            )
        reach = reduce_blocks(self.camera.reach, self.variables, "Sizing the image", max)
        if not 0 < reach < np.inf:
            raise ArgumentError(
                'The image\'s width cannot be found from these particles. Pass it: width="100 kpc".'
            )
        return min(2 * reach * (1 + 1e-6), self.camera.box or np.inf)

    def draw(self, amounts: Amounts, inputs: list[xr.Variable]) -> np.ndarray:
        paint = partial(self.camera.paint, self.canvas, amounts)
        # Clearing and adding a block's grids should not cost more than filling them.
        rows = min(max(ROWS, self.canvas.nx * self.canvas.ny), 32 * ROWS)
        return self.canvas.image(reduce_blocks(paint, [*self.variables, *inputs], "Projecting", rows=rows))

    def coords(self) -> dict[str, xr.Variable]:
        coords = {}
        for dim, count, axis in zip("xy", (self.canvas.nx, self.canvas.ny), self.camera.axes, strict=False):
            centers = self.camera.center[axis] + (np.arange(count) + (1 - count) / 2) * self.canvas.pixel
            coords[dim] = self.placed.label([dim], centers, self.placed.length, "xyz"[axis])
        return coords
