"""Smoothed, mass-conserving images of particles.

The kernel is a Gaussian, less its value at the smoothing length, so that it ends there on a circle. Only a
Gaussian is both round and a product of a function of x and one of y, which makes its integral over each pixel
cheap whatever the particle's size. The shares are scaled to add up exactly. A kernel wider than 16 pixels goes
on a grid coarser by a power of two, which bounds a particle's cost at any zoom. The coarse grids are
interpolated at the end, in a way that is linear, round, never negative, and keeps the image's total exact.

Being linear, the work splits into blocks: `canvas.image(sum(canvas.paint(block) for block in blocks))`.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simlab.analysis.deposit import INTERPOLATION_VARIANCE, MARGIN, SIGMA, add_interpolated_rows, deposit

Floats = NDArray[np.float64]

_LEVELS = 32
# The coarse cells that a pixel draws on, from the one below it.
_TAPS = np.arange(-2, 4)
_TABLE_CELLS = 256
# Particles converted at a time: few enough that the temporaries stay in the processor's cache.
_BATCH = 16384


@dataclass(frozen=True)
class Canvas:
    """An image of square pixels centred on the origin.

    With a period, a kernel that leaves one side of the box comes back on the other.
    """

    nx: int
    ny: int
    pixel: float
    period: float | None = None

    def paint(self, x: ArrayLike, y: ArrayLike, lengths: ArrayLike, amounts: Sequence[ArrayLike]) -> Floats:
        """Grids holding each of `amounts`, spread over the smoothing lengths. They add up between blocks."""
        given = [np.asarray(values) for values in (x, y, lengths, *amounts)]
        shape = np.broadcast_shapes(*(values.shape for values in given))
        x, y, lengths, *amounts = (
            each if each.shape == shape else np.broadcast_to(each, shape) for each in given
        )
        levels, landing = _levels(self.nx, self.ny, len(amounts)), _landing(self.nx, self.ny)
        grids = np.zeros(levels[-1, 0] + len(amounts) * levels[-1, 2])
        target = grids, levels, landing, _running_integral(), self.nx, self.ny
        repeats, scale = self._repeats(lengths), 1 / self.pixel
        for start in range(0, len(x), _BATCH):
            rows = slice(start, start + _BATCH)
            # One array type, so that the loop is compiled once. Arrays of that type are not copied.
            places = [np.require(values[rows], np.float64, ["C", "W"]) for values in (x, y, lengths)]
            values = np.array([amount[rows] for amount in amounts], np.float64)
            deposit(*places, values, scale, self.nx / 2, self.ny / 2, *target)
            if repeats:
                near = self._wrapping_around(*places)
                places, values = [each[near] for each in places], values.take(near, axis=1)
                for dx, dy in repeats:
                    deposit(*places, values, scale, self.nx / 2 + dx, self.ny / 2 + dy, *target)
        return grids

    def image(self, grids: Floats) -> Floats:
        """The amount in each pixel, over (quantity, y, x)."""
        quantities = len(grids) // int(_levels(self.nx, self.ny, 1)[:, 2].sum())
        images = np.zeros((quantities, self.ny, self.nx))
        for level, (start, stride, plane, _, _) in enumerate(_levels(self.nx, self.ny, quantities)):
            planes = grids[start : start + quantities * plane].reshape(quantities, -1, stride)
            if level == 0:
                images += planes[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
            elif planes.any():
                for image, coarse in zip(images, planes, strict=True):
                    wide = np.zeros((self.nx, len(coarse)))
                    add_interpolated_rows(wide, coarse.T.copy(), *_interpolation(self.nx, level))
                    add_interpolated_rows(image, wide.T.copy(), *_interpolation(self.ny, level))
        return images

    def _wrapping_around(self, xs: Floats, ys: Floats, reaches: Floats) -> NDArray[np.intp]:
        """Which particles have a periodic copy that could touch the image. In a whole box, few do."""
        assert self.period is not None
        farthest = np.maximum(np.abs(xs) + self.nx * self.pixel / 2, np.abs(ys) + self.ny * self.pixel / 2)
        return np.flatnonzero(np.abs(reaches) >= self.period - farthest - 1e-6 * self.pixel)

    def _repeats(self, lengths: NDArray[Any]) -> list[tuple[float, float]]:
        """Shifts to the periodic copies of these particles that could touch the image."""
        if self.period is None:
            return []
        period = self.period / self.pixel
        # An image wider than the box shows the box once, with its kernels whole.
        if max(self.nx, self.ny) > period * (1 + 1e-6):
            return []
        # fmax skips NaN, and is ten times slower.
        if np.isnan(widest := lengths.max(initial=0)):
            widest = np.fmax.reduce(lengths, initial=0)
        widest = min(float(widest) / self.pixel, 4 * period)
        turns = []
        for pixels in (self.nx, self.ny):
            most = math.floor(0.5 + (pixels / 2 + widest) / period + 1e-9)
            turns.append(range(-most, most + 1))
        return [(i * period, j * period) for i, j in itertools.product(*turns) if i or j]


@lru_cache(maxsize=32)
def _levels(nx: int, ny: int, quantities: int) -> NDArray[np.int64]:
    """Where each grid is stored, as `deposit` wants it."""
    columns, rows = (np.array([_cells(n, level) for level in range(_LEVELS)]) for n in (nx, ny))
    plane = columns * rows
    return np.column_stack(
        [_starts(plane * quantities), columns, plane, _starts(columns), columns.sum() + _starts(rows)]
    )


@lru_cache(maxsize=32)
def _landing(nx: int, ny: int) -> Floats:
    """For each column, then each row, of each grid: the share of it that interpolates into the image."""
    shares: list[Any] = []
    for pixels, level in itertools.product((nx, ny), range(_LEVELS)):
        if level:
            first, weights = _interpolation(pixels, level)
            cells = first[:, None] + np.arange(len(_TAPS))
            shares.append(np.bincount(cells.ravel(), weights.ravel(), _cells(pixels, level)))
        else:
            # Not interpolated: what falls in its margin is simply outside the image.
            shares.append(np.ones(_cells(pixels, level)))
    return np.concatenate(shares)


@cache
def _running_integral() -> Floats:
    """The kernel's share below and to the left of each point of a square grid that just holds it."""
    middles = (np.arange(_TABLE_CELLS) + 0.5) * 2 / _TABLE_CELLS - 1
    gaussian = np.exp(-0.5 * (middles / SIGMA) ** 2)
    kernel = np.maximum(np.outer(gaussian, gaussian) - math.exp(-0.5 / SIGMA**2), 0)
    table = np.pad(kernel, (1, 0)).cumsum(axis=0).cumsum(axis=1)
    return table / table[-1, -1]


def _cells(pixels: int, level: int) -> int:
    return math.ceil(pixels / 2**level) + 2 * MARGIN


def _starts(sizes: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.cumsum(sizes) - sizes


def _interpolation(pixels: int, level: int) -> tuple[NDArray[np.int64], Floats]:
    """For each pixel, the first of the coarse cells that it draws on, and its share of each."""
    position = (np.arange(pixels) + 0.5) / 2**level + MARGIN - 0.5
    below = np.floor(position)
    weights = np.exp(-0.5 * ((position - below)[:, None] - _TAPS) ** 2 / INTERPOLATION_VARIANCE)
    return below.astype(np.int64) + _TAPS[0], weights / weights.sum(axis=1, keepdims=True) / 2**level
