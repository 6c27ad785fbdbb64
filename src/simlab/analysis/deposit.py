"""The inner loops of a projection. projection.py explains the method and owns the grids."""

# mypy: disable-error-code="call-arg, arg-type"

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from simlab.analysis.compiled import compiled

# A kernel goes on the finest grid where its half-width is below this many cells, so it spans at most 16.
WIDEST = 7.5
# Cells round every grid, so that a kernel over the image's edge needs no clipping.
MARGIN = 17
# Interpolating a coarse grid adds 5 to the square of a kernel's half-width, in that grid's cells, and also
# sharpens its peak. Taking off a little less than 5 beforehand leaves the smallest error in any pixel.
_BLUR = 4.4
_LANES = 8


# Numba leaves loops this short as scalar code, so the two hottest are written as vector operations.
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)


def _lanes_at(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())


def _in_every_lane(builder: Any, value: Any) -> Any:
    lanes = _VECTOR(ir.Undefined)
    for lane in range(_LANES):
        lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
    return lanes


@intrinsic
def _add_lanes(_context: Any, grid: Any, start: Any, shares: Any, first: Any, scale: Any) -> Any:
    """grid[start:][:8] += scale * shares[first:][:8]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = _lanes_at(context, builder, grid, *arguments[:2])
        source = _lanes_at(context, builder, shares, *arguments[2:4])
        product = builder.fmul(builder.load(source, align=8), _in_every_lane(builder, arguments[4]))
        builder.store(builder.fadd(builder.load(target, align=8), product), target, align=8)

    return numba.void(grid, numba.intp, shares, numba.intp, numba.float64), generate


@intrinsic
def _share_lanes(_context: Any, shares: Any, first: Any, edge: Any, step: Any) -> Any:
    """shares[first + i], for i < 8, is the rise of _share_below(t * step) from t = edge + i to 1 more."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def constant(value: float) -> Any:
            return _VECTOR([value] * _LANES)

        def at_least_zero(value: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", value, constant(0.0)), value, constant(0.0))

        def ramp(knot: float, distance: Any) -> Any:
            height = at_least_zero(builder.fsub(constant(knot), distance))
            square = builder.fmul(height, height)
            return builder.fmul(square, square)

        def below(shift: int) -> Any:
            lanes = _VECTOR([float(lane + shift) for lane in range(_LANES)])
            edges = builder.fadd(_in_every_lane(builder, arguments[2]), lanes)
            offset = builder.fmul(edges, _in_every_lane(builder, arguments[3]))
            left = builder.fcmp_ordered("<", offset, constant(0.0))
            distance = builder.select(left, builder.fneg(offset), offset)
            tail = builder.fsub(ramp(2.0, distance), builder.fmul(constant(4.0), ramp(1.0, distance)))
            tail = builder.fmul(tail, constant(1 / 24))
            return builder.select(left, tail, builder.fsub(constant(1.0), tail))

        target = _lanes_at(context, builder, shares, *arguments[:2])
        builder.store(at_least_zero(builder.fsub(below(1), below(0))), target, align=8)

    return numba.void(shares, numba.intp, numba.float64, numba.float64), generate


@numba.njit(inline="always")
def _share_below(offset: float) -> float:
    """The integral of the cubic B-spline up to an offset, in units of half its half-width."""
    outer = max(2.0 - abs(offset), 0.0)
    inner = max(1.0 - abs(offset), 0.0)
    outer *= outer
    inner *= inner
    return 0.5 + math.copysign(0.5 - (outer * outer - 4.0 * inner * inner) * (1 / 24), offset)


@numba.njit(inline="always")
def _rescaling(middle: float, reach: float, pixels: int, shares: Any, landing: Any) -> float:
    """What makes a coarse kernel put into the image exactly the share that the true kernel has there."""
    exact = _share_below((pixels - middle) * 2 / reach) - _share_below(-middle * 2 / reach)
    landed = 0.0
    for i in range(len(shares)):
        landed += shares[i] * landing[i]
    return exact / landed if landed > 0 else 0.0


@compiled
def deposit(
    xs: Any, ys: Any, reaches: Any, amounts: Any, grids: Any, levels: Any, landing: Any, nx: int, ny: int
) -> None:
    """Add amounts (quantity, particle) to grids. Positions and kernel half-widths are in pixels.

    A row of levels is: first cell, cells per row, cells per quantity, and where `landing` has x and y.
    """
    shares = np.empty(32)
    for particle in range(len(xs)):
        x, y, reach = xs[particle], ys[particle], abs(reaches[particle])
        # Written so that NaN fails too. Nothing checks bounds: this keeps every write inside the margin.
        if not (x + reach >= 0 and x - reach < nx and y + reach >= 0 and y - reach < ny):
            continue
        level, shrink, half = 0, 1.0, reach
        while half >= WIDEST:
            level += 1
            shrink *= 0.5
            half *= 0.5
            if level == len(levels):
                break
        if level == len(levels):
            continue  # Less than 1e-16 of so wide a kernel is in the image.
        if level:
            half = math.sqrt(half * half - _BLUR)
        elif half < 1e-6:
            half = 0.0  # Rounding would misplace the edges of so narrow a kernel.
        u, v = x * shrink + MARGIN, y * shrink + MARGIN
        column, row = int(u - half), int(v - half)
        columns, rows = int(u + half) - column + 1, int(v + half) - row + 1
        stride, plane = levels[level, 1], levels[level, 2]
        corner = levels[level, 0] + row * stride + column
        if columns == 1 and rows == 1:
            for quantity in range(len(amounts)):
                grids[corner + quantity * plane] += amounts[quantity, particle]
            continue

        step = 2.0 / half
        _share_lanes(shares, 0, column - u, step)
        _share_lanes(shares, 16, row - v, step)
        if columns > _LANES:
            _share_lanes(shares, _LANES, column - u + _LANES, step)
        if rows > _LANES:
            _share_lanes(shares, 16 + _LANES, row - v + _LANES, step)

        scale = 1.0
        if level:
            blurred = 2 * reach
            if x < blurred or x + blurred > nx:
                scale *= _rescaling(x, reach, nx, shares[:columns], landing[levels[level, 3] + column :])
            if y < blurred or y + blurred > ny:
                scale *= _rescaling(y, reach, ny, shares[16 : 16 + rows], landing[levels[level, 4] + row :])

        for quantity in range(len(amounts)):
            amount = amounts[quantity, particle] * scale
            start = corner + quantity * plane
            for j in range(rows):
                in_row = amount * shares[16 + j]
                _add_lanes(grids, start, shares, 0, in_row)
                if columns > _LANES:
                    _add_lanes(grids, start + _LANES, shares, _LANES, in_row)
                start += stride


@compiled
def add_interpolated_rows(target: Any, source: Any, first: Any, weights: Any) -> None:
    """Each row of target gains a weighted sum of four consecutive rows of source."""
    for row in range(len(target)):
        at, out = first[row], target[row]
        a, b, c, d = source[at], source[at + 1], source[at + 2], source[at + 3]
        wa, wb, wc, wd = weights[row]
        for i in range(len(out)):
            out[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
