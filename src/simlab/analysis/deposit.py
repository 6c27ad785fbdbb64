"""The inner loops of a projection. projection.py explains the method and owns the grids."""

# mypy: disable-error-code="call-arg, arg-type"

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from simlab.analysis.compiled import compiled

# A kernel goes on the finest grid where its radius is below this many cells, so it spans at most 16.
WIDEST = 7.5
# Padding cells around every grid, so that a kernel that crosses the image's edge needs no clipping.
MARGIN = 17
# The Gaussian's standard deviation over the kernel's radius. It gives the spread of a Wendland C2 kernel.
SIGMA = 0.266
# The variance, in a coarse grid's cells, of the Gaussian that interpolates it. Half that of the narrowest
# kernel there leaves the least trace of the grid.
INTERPOLATION_VARIANCE = 0.5
_AT_RADIUS = math.exp(-0.5 / SIGMA**2)
# A kernel of under 3 pixels needs no round outline, and must not lose its smaller shares.
_HIGHEST_FLOOR = 2e-4
# The Gaussian's tail beyond t sigma is P(t)^16 / 2. These are P's terms, from a least-squares fit to its slope.
_TAIL = (1.0, -0.04904889, -0.02104261, 0.0004349477, 0.000200758)
_LANES = 8
# `shares` has those of this many columns, and then those of as many rows.
_SPAN = 16
# Kernels with the same number of rows are drawn this many at a time, step by step. The processor can then
# predict where each loop ends, and work on the next kernel while one waits for a result.
_GROUP = 16
_KERNEL = np.dtype(
    [
        *((name, np.intp) for name in ("particle", "corner", "stride", "plane", "columns", "across", "up")),
        *((name, np.float64) for name in ("left", "bottom", "step", "end", "floor", "share")),
    ]
)


# Numba leaves loops this short as scalar code, so the hottest are written as vector operations.
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)


def _lanes_at(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())


def _order(lanes: Sequence[int]) -> Any:
    return ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))


def _in_every_lane(builder: Any, value: Any, count: int = _LANES) -> Any:
    lanes = builder.insert_element(ir.VectorType(value.type, count)(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(lanes, lanes, _order([0] * count))


def _constant(value: float) -> Any:
    return _VECTOR([value] * _LANES)


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _times_plus(builder: Any, one: Any, other: Any, term: Any) -> Any:
    return builder.fadd(builder.fmul(one, other, flags=["contract"]), term, flags=["contract"])


def _above_floor(builder: Any, shares: Any, scale: Any, floor: Any) -> Any:
    lowered = _in_every_lane(builder, builder.fneg(floor))
    return _larger(
        builder, _times_plus(builder, shares, _in_every_lane(builder, scale), lowered), _constant(0.0)
    )


@intrinsic
def _add_lanes(
    _context: Any, grid: Any, start: Any, shares: Any, first: Any, in_row: Any, floor: Any, amount: Any
) -> Any:
    """grid[start:][:8] += amount * max(in_row * shares[first:][:8] - floor, 0)"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = _lanes_at(context, builder, grid, *arguments[:2])
        source = builder.load(_lanes_at(context, builder, shares, *arguments[2:4]), align=8)
        kernel, scale = _above_floor(builder, source, *arguments[4:6]), _in_every_lane(builder, arguments[6])
        builder.store(_times_plus(builder, kernel, scale, builder.load(target, align=8)), target, align=8)

    return numba.void(grid, numba.intp, shares, numba.intp, *[numba.float64] * 3), generate


@intrinsic
def _landed(
    _context: Any, shares: Any, first: Any, landing: Any, column: Any, row: Any, rows: Any, floor: Any
) -> Any:
    """The sum of a kernel's cells, whose shares are from `first` on, by `landing` from `column` and `row` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        share_array, first_share, landing_array, first_column, first_row, count, lowered = arguments

        def item(array_type: Any, array: Any, *terms: Any) -> Any:
            data = context.make_array(array_type)(context, builder, array).data
            return builder.load(builder.gep(data, [builder.add(*terms)]))

        def lanes(array_type: Any, array: Any, start: Any) -> Any:
            return builder.load(_lanes_at(context, builder, array_type, array, start), align=8)

        starts = [count.type(start) for start in range(0, _SPAN, _LANES)]
        across = [lanes(shares, share_array, builder.add(first_share, start)) for start in starts]
        sums = [cgutils.alloca_once_value(builder, _constant(0.0)) for _ in starts]
        with cgutils.for_range(builder, count) as loop:
            in_row = item(shares, share_array, loop.index, builder.add(first_share, count.type(_SPAN)))
            weight = _in_every_lane(builder, item(landing, landing_array, loop.index, first_row))
            for half, summed in zip(across, sums, strict=True):
                kernel = _above_floor(builder, half, in_row, lowered)
                builder.store(_times_plus(builder, kernel, weight, builder.load(summed)), summed)
        total = _constant(0.0)
        for start, summed in zip(starts, sums, strict=True):
            weights = lanes(landing, landing_array, builder.add(first_column, start))
            total = _times_plus(builder, builder.load(summed), weights, total)
        for shift in (4, 2, 1):
            swapped = builder.shuffle_vector(total, total, _order([lane ^ shift for lane in range(_LANES)]))
            total = builder.fadd(total, swapped)
        return builder.extract_element(total, ir.IntType(32)(0))

    return numba.float64(shares, numba.intp, landing, *[numba.intp] * 3, numba.float64), generate


@intrinsic
def _share_lanes(_context: Any, shares: Any, first: Any, edge: Any, step: Any, end: Any) -> Any:
    """shares[first + i], for i < 16, is a unit Gaussian in the cell from (edge + i) * step, cut at `end`.

    In float32, which takes all 16 at once. That loses no mass, since the shares are then scaled to their sum.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        singles = ir.VectorType(ir.FloatType(), _SPAN)

        def constant(value: float) -> Any:
            return singles([value] * _SPAN)

        start, width, limit = (
            _in_every_lane(builder, builder.fptrunc(argument, ir.FloatType()), _SPAN)
            for argument in arguments[2:]
        )
        offset = builder.fmul(builder.fadd(start, singles([float(i) for i in range(_SPAN)])), width)
        distance = _larger(builder, offset, builder.fneg(offset))
        distance = builder.select(builder.fcmp_ordered("<", distance, limit), distance, limit)
        tail = constant(_TAIL[-1])
        for term in _TAIL[-2::-1]:
            tail = _times_plus(builder, tail, distance, constant(term))
        for _ in range(4):
            tail = builder.fmul(tail, tail)
        tail = builder.fmul(tail, constant(0.5))
        left = builder.fcmp_ordered("<", offset, constant(0.0))
        mirrored = builder.fsub(constant(1.0), tail)
        below = builder.select(left, tail, mirrored)
        # The first edge is before the kernel and the 17th after it, so one is the mirror of the other.
        after = builder.shuffle_vector(below, mirrored, _order(range(1, _SPAN + 1)))
        doubles = ir.VectorType(ir.DoubleType(), _SPAN)
        target = builder.bitcast(_lanes_at(context, builder, shares, *arguments[:2]), doubles.as_pointer())
        builder.store(builder.fpext(builder.fsub(after, below), doubles), target, align=8)

    return numba.void(shares, numba.intp, *[numba.float64] * 3), generate


@numba.njit(inline="always")
def _share_below(table: Any, x: float, y: float) -> float:
    """The kernel's share left of x and below y, which are in units of its radius."""
    last = len(table) - 1
    u, v = (min(max(x, -1.0), 1.0) + 1) * (last / 2), (min(max(y, -1.0), 1.0) + 1) * (last / 2)
    i, j = min(int(u), last - 1), min(int(v), last - 1)
    lower = table[j, i] + (u - i) * (table[j, i + 1] - table[j, i])
    upper = table[j + 1, i] + (u - i) * (table[j + 1, i + 1] - table[j + 1, i])
    return lower + (v - j) * (upper - lower)


@numba.njit(inline="always")
def _share_inside(table: Any, x: float, y: float, reach: float, nx: int, ny: int) -> float:
    """The kernel's share in the image. Those of images that tile the plane add up to exactly 1."""
    if reach <= x <= nx - reach and reach <= y <= ny - reach:
        return 1.0
    left, right, bottom, top = -x / reach, (nx - x) / reach, -y / reach, (ny - y) / reach
    share = _share_below(table, right, top) - _share_below(table, left, top)
    return max(share - (_share_below(table, right, bottom) - _share_below(table, left, bottom)), 0.0)


@compiled
def deposit(
    xs: Any,
    ys: Any,
    reaches: Any,
    amounts: Any,
    scale: float,
    x0: float,
    y0: float,
    grids: Any,
    levels: Any,
    landing: Any,
    table: Any,
    nx: int,
    ny: int,
) -> None:
    """Add amounts (quantity, particle) to grids. In pixels, a particle is at xs * scale + x0, and so on.

    A row of levels is: first cell, cells per row, cells per quantity, and where `landing` has x and y.
    `table` is the kernel's running integral in x and y.
    """
    shares, waiting = np.empty(2 * _SPAN * _GROUP), np.empty((_SPAN + 1, _GROUP), _KERNEL)
    counts, particle = np.zeros(_SPAN + 1, np.intp), -1
    while True:
        rows = 0
        while counts[rows] < _GROUP and particle + 1 < len(xs):
            particle += 1
            x, y = xs[particle] * scale + x0, ys[particle] * scale + y0
            reach = abs(reaches[particle]) * scale
            # Written so that NaN fails too. Nothing checks bounds: this keeps every write inside the margin.
            if not (x + reach >= 0 and x - reach < nx and y + reach >= 0 and y - reach < ny):
                continue
            level, shrink, half = 0, 1.0, reach
            while half >= WIDEST and level < len(levels):
                level += 1
                shrink *= 0.5
                half *= 0.5
            if level == len(levels):
                continue  # Less than 1e-16 of so wide a kernel is in the image.
            if half < 1e-6:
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

            share, step, at_radius = 1.0, (1 / SIGMA) / half, _AT_RADIUS
            if level:
                share = _share_inside(table, x, y, reach, nx, ny)
                # Narrowed by what interpolation adds, and by the variance of a cell over that of a pixel.
                step = 1 / math.sqrt((SIGMA * half) ** 2 - INTERPOLATION_VARIANCE - (1 - shrink**2) / 12)
                at_radius = math.exp(-0.5 * (half * step) ** 2)
            kernel = waiting[rows, counts[rows]]
            kernel.particle, kernel.corner, kernel.stride, kernel.plane = particle, corner, stride, plane
            kernel.columns, kernel.left, kernel.bottom = columns, column - u, row - v
            kernel.across, kernel.up = levels[level, 3] + column, levels[level, 4] + row
            kernel.step, kernel.end, kernel.share = step, half * step, share
            kernel.floor = min(at_radius * step * step * (0.5 / math.pi), _HIGHEST_FLOOR)
            counts[rows] += 1

        if counts[rows] < _GROUP:  # The particles have run out.
            rows = int(counts.argmax())
        count, counts[rows] = counts[rows], 0
        if not count:
            return

        for slot in range(count):
            kernel, first = waiting[rows, slot], 2 * _SPAN * slot
            _share_lanes(shares, first, kernel.left, kernel.step, kernel.end)
            _share_lanes(shares, first + _SPAN, kernel.bottom, kernel.step, kernel.end)
        for slot in range(count):
            kernel, first = waiting[rows, slot], 2 * _SPAN * slot
            landed: float = _landed(shares, first, landing, kernel.across, kernel.up, rows, kernel.floor)
            kernel.share = kernel.share / landed if landed > 0 else 0.0
        for quantity in range(len(amounts)):
            for slot in range(count):
                kernel, first = waiting[rows, slot], 2 * _SPAN * slot
                amount = amounts[quantity, kernel.particle] * kernel.share
                start, stride, floor = kernel.corner + quantity * kernel.plane, kernel.stride, kernel.floor
                is_wide = kernel.columns > _LANES
                for j in range(rows):
                    in_row = shares[np.uint64(first + _SPAN + j)]
                    _add_lanes(grids, start, shares, first, in_row, floor, amount)
                    if is_wide:
                        _add_lanes(grids, start + _LANES, shares, first + _LANES, in_row, floor, amount)
                    start += stride


@compiled
def add_interpolated_rows(target: Any, source: Any, first: Any, weights: Any) -> None:
    """Each row of target gains a weighted sum of six consecutive rows of source."""
    for row in range(len(target)):
        at, out = first[row], target[row]
        a, b, c = source[at], source[at + 1], source[at + 2]
        d, e, f = source[at + 3], source[at + 4], source[at + 5]
        wa, wb, wc, wd, we, wf = weights[row]
        for i in range(len(out)):
            out[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i] + we * e[i] + wf * f[i]
