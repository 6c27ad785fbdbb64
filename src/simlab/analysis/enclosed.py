"""What lies inside a radius, found a block of particles at a time."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# scan(function, combine) reduces function(radii, weights) over all blocks with `combine`.
Scan = Callable[[Callable[[Floats, Floats], Any], Callable[[Any, Any], Any]], Any]

# Radii are binned by the leading bits of their float32 form, which gives 128 shells to a factor of two.
_DROPPED_BITS = 16
_SHELLS = 2 ** (31 - _DROPPED_BITS)


def _shells(radii: Floats) -> NDArray[np.int32]:
    return radii.astype(np.float32).view(np.int32) >> _DROPPED_BITS


def _in_shells(radii: Floats, weights: Floats) -> Floats:
    return np.bincount(_shells(radii), weights, _SHELLS).astype(np.float64)


def _members(shell: int, radii: Floats, weights: Floats) -> list[tuple[Floats, Any]]:
    inside = _shells(radii) == shell
    distinct, which = np.unique(radii[inside], return_inverse=True)
    return [(distinct, np.bincount(which, weights[inside]))]


def enclosed_curve(scan: Scan) -> tuple[Floats, Floats]:
    """The outer radii of thin shells, and the weight inside each. Radii must be finite."""
    enclosed = np.cumsum(scan(_in_shells, operator.add))
    count = int(enclosed.searchsorted(enclosed[-1])) + 1
    edges = (np.arange(1, count + 1, dtype=np.int32) << _DROPPED_BITS).view(np.float32)
    return edges.astype(np.float64), enclosed[:count]


def halfway_radius(scan: Scan) -> float:
    """The radius of the particle at which the enclosed weight reaches half, or NaN if there is no weight.

    Exact, in two passes: one finds the thin shell that it lies in, and one sorts that shell.
    """
    _, enclosed = enclosed_curve(scan)
    if not enclosed[-1] > 0:
        return np.nan
    shell = int(enclosed.searchsorted(half := enclosed[-1] / 2))
    radii, weights = map(np.concatenate, zip(*scan(partial(_members, shell), operator.add), strict=True))
    order = radii.argsort()
    within = np.cumsum(weights[order]) + (enclosed[shell - 1] if shell else 0)
    return float(radii[order[min(within.searchsorted(half), len(order) - 1)]])
