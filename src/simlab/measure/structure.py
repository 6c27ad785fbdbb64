"""An object's size and shape."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simlab.analysis.cylinders import cylindrical_radius
from simlab.analysis.enclosed import Scan, halfway_radius
from simlab.analysis.orientation import norms
from simlab.analysis.periodic import offsets_from
from simlab.errors import ArgumentError
from simlab.labels.arguments import Length, Position
from simlab.measure.amounts import known_amounts
from simlab.measure.blockwise import reduce_blocks
from simlab.measure.inputs import COUNT, FieldLike, ParticleInputs, columns_of, types_of
from simlab.runtime.limits import free_memory
from simlab.runtime.progress import working
from simlab.units.system import FieldInfo

_MOST_ITERATIONS = 100
_TOLERANCE = 1e-4
# Fewer particles lie almost in one plane with the centre.
_FEWEST = 4
# Up to this many particles are read once for all iterations, if they take a quarter of the free memory at most.
_MOST_KEPT = 2**24
_BYTES_KEPT = 32
# A flat disc's ellipsoid still needs a thickness to hold it.
_THINNEST = 1e-6


def half_radius(
    particles: xr.Dataset | Sequence[xr.Dataset],
    weight: FieldLike | None = "Masses",
    projected: bool = False,
    *,
    within: Length | None = None,
    center: Position | None = None,
) -> xr.DataArray:
    """Find the radius that contains half of the mass or half of the light.

    With masses, this is SUBFIND's half-mass radius (Springel et al. 2001). With light and `projected=True`,
    it is the effective radius (de Vaucouleurs 1948).

    Parameters
    ----------
    particles
        Particles of one type, or a list of types that are added together.
    weight
        The field to sum, such as `stars.Luminosity.sel(band="r")`. Magnitudes are converted to light, and
        None counts the particles.
    projected
        Whether to use circles seen along the z axis instead of spheres.
    within
        Only particles within this distance of the centre are used. The default is all particles.
    center
        The centre, in the coordinates of the particles. It is needed unless they come from `centered()`.

    Returns
    -------
    The radius of the particle at which the sum reaches half, in the units of `Coordinates`. It is NaN if the
    total is zero.
    """
    types = types_of(particles, "half_radius")
    first = types[0]
    scan = radial_scan(types, first.center(center), weight, bool(projected), first.aperture(within))
    what = "number" if weight is None else {"Masses": "mass"}.get(name := first.field(weight).name, name)
    title = f"{'Projected radius' if projected else 'Radius'} that holds half of the {what}"
    return first.array("half_radius", first.label((), halfway_radius(scan), first.length, title), {})


def radial_scan(
    types: list[ParticleInputs],
    center: np.ndarray,
    weight: FieldLike | None,
    projected: bool = False,
    limit: float = math.inf,
) -> Scan:
    """A Scan over the radii and weights of several particle types."""
    columns = [columns_of(placed, types[0], [weight]) for placed in types]

    def scan(function: Callable[..., Any], combine: Callable[[Any, Any], Any]) -> Any:
        work = partial(_by_radius, function, center, projected, limit)
        parts = (
            reduce_blocks(partial(work, placed.box), variables, "Sizing the object", combine)
            for placed, variables in zip(types, columns, strict=True)
        )
        return reduce(combine, parts)

    return scan


def _by_radius(
    function: Callable[..., Any],
    center: np.ndarray,
    projected: bool,
    limit: float,
    box: float | None,
    positions: np.ndarray,
    weights: np.ndarray,
) -> Any:
    offsets, weights = inside_sphere(limit, offsets_from(positions, center, box), weights)
    return function(cylindrical_radius(offsets) if projected else norms(offsets), weights)


def inside_sphere(limit: float, offsets: np.ndarray, weights: np.ndarray, *others: np.ndarray) -> list[Any]:
    """The rows within a radius, with float64 weights. Rows without a finite position are dropped."""
    radii, weights = norms(offsets), known_amounts(weights, "The weight").astype(np.float64, copy=False)
    if (weights < 0).any():
        raise ArgumentError("Some weights are negative. Use a weight such as mass or luminosity.")
    inside = (radii <= limit) & np.isfinite(radii)
    return [values if inside.all() else values[inside] for values in (offsets, weights, *others)]


class _Ellipsoid(NamedTuple):
    # 1, b/a and c/a, and those axes as rows.
    ratios: np.ndarray
    axes: np.ndarray


def shape(
    particles: xr.Dataset,
    within: Length | None = None,
    *,
    weight: FieldLike | None = "Masses",
    reduced: bool = False,
    center: Position | None = None,
) -> xr.Dataset:
    """Measure the axis ratios of an object with the iterative inertia tensor.

    The method starts from a sphere, and deforms it until it has the shape of the particles inside it (Katz
    1991; method E1 of Zemp et al. 2011).

    Parameters
    ----------
    particles
        Particles of one type, such as `view.dm`.
    within
        The semi-major axis of the ellipsoid. The default uses all particles.
    weight
        The field that weights each particle. With None, all particles have the same weight.
    reduced
        Whether to divide each weight by the square of the ellipsoidal radius (Dubinski & Carlberg 1991).
    center
        The centre, in the coordinates of the particles. It is needed unless they come from `centered()`.

    Returns
    -------
    b_to_a, c_to_a
        The intermediate and the minor axis divided by the major axis. They are NaN for fewer than 4
        particles.
    triaxiality
        (a^2 - b^2) / (a^2 - c^2) (Franx et al. 1991).
    axes
        The unit vectors of the three axes, over (`principal`, `axis`).
    n_particles, converged
        The number of particles in the ellipsoid, and whether the iteration converged.
    """
    placed = ParticleInputs(particles, "shape")
    middle, limit = placed.center(center), placed.aperture(within)
    variables = columns_of(placed, placed, [weight])
    near = partial(_near, middle, placed.box, limit)
    found, counts = _Ellipsoid(np.ones(3), np.eye(3)), [len(placed.positions)]
    kept, converged, most = None, False, min(_MOST_KEPT, free_memory() // (4 * _BYTES_KEPT))
    with working("Measuring the shape"):
        for _ in range(_MOST_ITERATIONS):
            if kept is None and counts[-1] <= most and len(counts) <= 2:
                kept = reduce_blocks(near, variables, "Reading")
            tensor = partial(_tensor, found, limit, bool(reduced))
            if kept is None:
                sums = reduce_blocks(partial(_of_block, tensor, near), variables, "Measuring the shape")
            else:
                sums = np.sum([tensor(*block) for block in kept], axis=0)
            counts.append(int(sums[-1]))
            before, found = found, _ellipsoid_of(sums[:-1].reshape(3, 3), counts[-1])
            converged = np.allclose(found.ratios, before.ratios, _TOLERANCE, _THINNEST) or (
                limit == math.inf and not reduced and not np.isnan(found.ratios[0])
            )
            if converged or np.isnan(found.ratios[0]):
                break
    _, b, c = found.ratios
    plain = FieldInfo.fixed
    results = {
        "b_to_a": placed.label((), b, plain("Intermediate over major axis")),
        "c_to_a": placed.label((), c, plain("Minor over major axis")),
        "triaxiality": placed.label((), (1 - b**2) / (1 - c**2) if c < 1 else np.nan, plain("Triaxiality")),
        "axes": placed.label(("principal", "axis"), found.axes, plain("Direction of the axis")),
        "n_particles": placed.label((), counts[-1], COUNT, "Particles in the ellipsoid"),
        "converged": placed.label((), converged, plain("Whether the iteration converged")),
    }
    return placed.result(results, {"principal": ["major", "intermediate", "minor"]})


def _near(
    center: np.ndarray, box: float | None, limit: float, positions: np.ndarray, weights: np.ndarray
) -> list[list[np.ndarray]]:
    """Only the particles with a weight, because they may be kept in memory."""
    offsets, weights = inside_sphere(limit, offsets_from(positions, center, box), weights)
    return [[offsets, weights] if weights.all() else [offsets[weights > 0], weights[weights > 0]]]


def _of_block(tensor: Callable[..., np.ndarray], near: Callable[..., Any], *block: np.ndarray) -> np.ndarray:
    return tensor(*near(*block)[0])


def _tensor(
    ellipsoid: _Ellipsoid, limit: float, reduced: bool, offsets: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The nine terms of the tensor, and then the count of its particles."""
    stretch = ellipsoid.axes / np.maximum(ellipsoid.ratios, _THINNEST)[:, None]
    radii = norms(np.einsum("ij,kj->ik", offsets, stretch))
    weights = np.where(radii <= limit, weights, 0)
    count = np.count_nonzero(weights)
    if reduced:
        weights = weights / np.where(radii > 0, radii, 1) ** 2
    return np.append(np.einsum("ij,ik->jk", offsets * weights[:, None], offsets), count)


def _ellipsoid_of(tensor: np.ndarray, count: int) -> _Ellipsoid:
    if count < _FEWEST or not tensor.trace() > 0:
        return _Ellipsoid(np.full(3, np.nan), np.full((3, 3), np.nan))
    spreads, vectors = np.linalg.eigh(tensor)
    major, middle, _ = vectors.T[::-1]
    # An eigenvector's sign is arbitrary. These are the same on every machine, and make a rotation.
    major, middle = (axis * np.sign(axis[np.abs(axis).argmax()]) for axis in (major, middle))
    ratios = np.sqrt(np.maximum(spreads[::-1], 0) / spreads[-1])
    return _Ellipsoid(ratios, np.array([major, middle, np.cross(major, middle)]))
