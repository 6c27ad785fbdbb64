"""Radial profiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis.binning import INSIDE, Bins, totals
from simlab.analysis.orientation import norms
from simlab.analysis.periodic import offsets_from
from simlab.errors import ArgumentError
from simlab.formats.remote.operations import served
from simlab.labels.arguments import BinsLike, Length, Position, Range
from simlab.measure.amounts import known_amounts, per_area, per_length, quotient, weighted
from simlab.measure.blockwise import reduce_blocks
from simlab.measure.inputs import (
    COUNT,
    FieldLike,
    ParticleInputs,
    axes_for,
    columns_of,
    from_summable,
    types_of,
)
from simlab.measure.on_server import by_recipe
from simlab.units.system import KM_IN_CM, KPC_IN_CM, MSUN_IN_G, FieldInfo

# In kpc (km/s)^2 / Msun, from the simulation codes' own constants.
GRAVITY = 6.6738e-8 * MSUN_IN_G / KPC_IN_CM / KM_IN_CM**2

# By default, logarithmic shells start outside this many particles, and span this ratio of radii at most.
_INNERMOST = 10
_WIDEST_RATIO = 1000.0

Sums = tuple[np.ndarray, float]


@dataclass(frozen=True)
class _Geometry:
    """How far particles are from a centre, or from a line through it."""

    center: np.ndarray
    # For cylinders: the two axes across the line, and its own.
    axes: tuple[int, int, int] | None
    depth: float

    def radii(self, positions: np.ndarray, box: float | None) -> np.ndarray:
        """NaN for those outside the depth."""
        offsets = offsets_from(positions, self.center, box)
        if self.axes is None:
            return norms(offsets)
        radii = norms(offsets[:, self.axes[:2]])
        return np.where(np.abs(offsets[:, self.axes[2]]) <= self.depth / 2, radii, np.nan)


@served("profile", "files", heavy=True, prepare=by_recipe)
def profile(
    particles: xr.Dataset | Sequence[xr.Dataset],
    fields: FieldLike | Sequence[FieldLike] = (),
    *,
    bins: BinsLike = 30,
    range: Range | None = None,
    log: bool = True,
    weight: FieldLike | None = "Masses",
    center: Position | None = None,
    geometry: str = "spherical",
    axis: str = "z",
    depth: Length | None = None,
    dispersions: bool = False,
    densities: FieldLike | Sequence[FieldLike] = (),
) -> xr.Dataset:
    """Compute a radial profile in spherical shells or in cylindrical rings.

    Parameters
    ----------
    particles
        Particles of one type, or a list of types that are added together.
    fields
        The fields to average in each shell.
    bins
        The number of bins, or the bin edges.
    range
        The lowest and the highest bin edge. The default covers the data.
    log
        Whether the bins are logarithmic.
    weight
        The field that weights each particle. With None, all particles have the same weight.
    center
        The centre, in the coordinates of the particles. It is needed unless they come from `centered()`.
    geometry
        "spherical" for shells, or "cylindrical" for rings, which give a projected profile.
    axis
        The axis of the rings, "x", "y" or "z".
    depth
        The full thickness of the rings. The default includes every particle.
    dispersions
        Whether to add `NAME_dispersion`, the weighted standard deviation, for each of `fields`.
    densities
        Fields to sum, such as luminosity. Each gives `NAME_density`, its sum per volume or per area.

    Returns
    -------
    The variables are over `radius`, the middle of each shell, and in the units of the particles. The
    coordinates `inner` and `outer` are the edges. There is a mean for each of `fields`, and:

    density, surface_density
        The mass per volume of a shell, or the mass per area of a ring.
    mass, n_particles
        The mass and the number of particles in each shell.
    enclosed_mass, circular_velocity
        The mass inside `radius` and, for shells only, the circular velocity in km/s.
    outermost
        The radius of the farthest particle.
    """
    types = types_of(particles, "profile")
    first = types[0]
    averaged, summed = _listed(fields), _listed(densities)
    means, amounts = ([first.field(field) for field in each] for each in (averaged, summed))
    names = [mean.name for mean in means]
    if len(set(names)) < len(names):
        raise ArgumentError(f"The fields need different names, and have {names}. Use .rename() on them.")
    first.reject_magnitudes(*summed, *(averaged if dispersions else ()))
    used = ["Masses", *summed, *([weight, *averaged] if averaged else [])]
    columns = [columns_of(placed, first, used) for placed in types]
    where = _geometry(first, center, geometry, axis, depth)

    shells = first.given_bins(bins, range, log, first.length, "range")
    if isinstance(shells, int):
        shells = _shells_for(types, where, shells, log)
    if shells.edges[0] < 0:
        raise ArgumentError(f"A radius cannot be negative, and the first is {shells.edges[0]:g}.")
    amount_names = ["Masses", *(amount.name for amount in amounts)]
    work = partial(_shell_sums, where, shells.halved(), amount_names, names, bool(dispersions))
    parts = (
        reduce_blocks(partial(work, placed.box), variables, "Profiling", _added)
        for placed, variables in zip(types, columns, strict=True)
    )
    sums, outermost = reduce(_added, parts)
    terms = iter(sums[:, INSIDE].reshape(len(sums), -1, 2).sum(axis=2))
    counts, masses, enclosed = next(terms), next(terms), np.cumsum(sums[1])[1:-2:2]

    label, mass = partial(first.label, ["radius"]), first.field("Masses").info
    power, title, shell = (2, "Surface density", "ring") if where.axes else (3, "Density", "shell")
    sizes = (np.pi if where.axes else 4 / 3 * np.pi) * np.diff(shells.edges**power)
    variables = {
        title.lower().replace(" ", "_"): label(masses / sizes, per_length(mass, first.length, power, title)),
        "mass": label(masses, mass, f"Mass in the {shell}"),
        "enclosed_mass": label(enclosed, mass, "Enclosed mass"),
        "n_particles": label(counts.astype(np.int64), COUNT, f"Particles in the {shell}"),
        "outermost": first.label((), outermost, first.length, "Radius of the outermost particle"),
    }
    if mass.physical_units and first.length.physical_units and not where.axes:
        # Mass and length hold the same power of h, so it does not matter if it is unknown.
        to_msun, to_kpc = (
            i.factor_without_a(first.h or 1) * first.a**i.a_exponent for i in (mass, first.length)
        )
        speed = np.sqrt(GRAVITY * enclosed * to_msun / (shells.centers * to_kpc))
        variables["circular_velocity"] = label(speed, FieldInfo.fixed("Circular velocity", "km/s"))

    def add(name: str, values: np.ndarray, info: FieldInfo, description: str | None = None) -> None:
        if name in (*variables, "radius", "inner", "outer"):
            raise ArgumentError(f"A profile has its own {name!r}. Use .rename() on the field.")
        variables[name] = label(values, info, description)

    for name, _, info in amounts:
        title = per_area(info.description) if where.axes else f"{info.description} per volume"
        add(f"{name}_density", next(terms) / sizes, per_length(info, first.length, power, title))
    for name, _, info in means:
        top, bottom = next(terms), next(terms)
        add(name, from_summable(mean := quotient(top, bottom), info), info)
        if dispersions:
            # One particle has no scatter to measure.
            variance = np.where(counts > 1, np.maximum(quotient(next(terms), bottom) - mean**2, 0), np.nan)
            add(f"{name}_dispersion", np.sqrt(variance), info, f"{info.description}: dispersion")
    coords = {
        "radius": label(shells.centers, first.length, "Radius"),
        "inner": label(shells.edges[:-1], first.length, "Inner radius"),
        "outer": label(shells.edges[1:], first.length, "Outer radius"),
    }
    result = first.result(variables, coords)
    if len(types) > 1:
        result.attrs["part_type"] = " + ".join(str(placed.attrs.get("part_type", "?")) for placed in types)
    return result


def _listed(fields: Any) -> list[Any]:
    return (
        list(fields) if isinstance(fields, list | tuple | np.ndarray) else [] if fields is None else [fields]
    )


def _geometry(placed: ParticleInputs, center: Any, geometry: Any, axis: Any, depth: Any) -> _Geometry:
    if not isinstance(geometry, str) or geometry not in ("spherical", "cylindrical"):
        raise ArgumentError(
            f'geometry must be "spherical", or "cylindrical" for rings and projected profiles, not {geometry!r:.100}.'
        )
    axes = axes_for(axis)
    if geometry == "spherical" and (axis != "z" or depth is not None):
        raise ArgumentError('Spheres have no axis or depth. Pass geometry="cylindrical" too.')
    return _Geometry(
        placed.center(center), None if geometry == "spherical" else axes, placed.aperture(depth, "depth")
    )


def _shell_sums(
    where: _Geometry,
    bins: Bins,
    amounts: list[str],
    means: list[str],
    squares: bool,
    box: float | None,
    positions: np.ndarray,
    *block: np.ndarray,
) -> Sums:
    """A block is the amounts and then, if there are means to take, their weight and their fields."""
    radii, others = where.radii(positions, box), block[len(amounts) :]
    terms = [None, *map(known_amounts, block, amounts)]
    for name, values in zip(means, others[1:], strict=True):
        top, bottom = weighted(values, others[0], name)
        terms += [top, bottom, top * known_amounts(values, name)] if squares else [top, bottom]
    return totals([bins], [radii], terms), float(np.fmax.reduce(radii, initial=0))


def _added(one: Sums, other: Sums) -> Sums:
    return one[0] + other[0], max(one[1], other[1])


def _shells_for(types: list[ParticleInputs], where: _Geometry, count: int, log: bool) -> Bins:
    parts = (
        reduce_blocks(partial(_end_radii, where, placed.box), [placed.positions], "Sizing the profile", _ends)
        for placed in types
    )
    radii = reduce(_ends, parts)
    if not len(radii):
        raise ArgumentError('These particles span no radii to bin. Pass a range: range=("1 kpc", "100 kpc").')
    inner = radii[-2] if len(radii) > _INNERMOST else radii[0]
    return Bins.spanning(max(inner, radii[-1] / _WIDEST_RATIO) if log else 0, radii[-1], count, log)


def _end_radii(where: _Geometry, box: float | None, positions: np.ndarray) -> np.ndarray:
    radii = where.radii(positions, box)
    return _ends(radii[(radii > 0) & (radii < np.inf)])


def _ends(*parts: np.ndarray) -> np.ndarray:
    """The innermost few and the outermost, rising."""
    radii = np.concatenate(parts)
    if len(radii) > _INNERMOST:
        radii = np.append(np.partition(radii, _INNERMOST)[:_INNERMOST], radii.max())
    return np.sort(radii)
