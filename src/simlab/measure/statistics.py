"""Histograms, phase diagrams, mass functions and running medians."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis.binning import INSIDE, Bins, extent, running_percentiles, totals
from simlab.errors import ArgumentError, UnitError
from simlab.labels.arguments import BinsLike, Range, integer
from simlab.labels.header import box_in_kpc
from simlab.measure.amounts import known_amounts
from simlab.measure.blockwise import reduce_blocks
from simlab.measure.inputs import COUNT, FieldInputs, FieldLike, Measure, from_summable, summable
from simlab.runtime.limits import ensure_fits
from simlab.runtime.progress import working
from simlab.runtime.warning import warn
from simlab.units.system import FieldInfo

_MOST_CELLS = 2048**2


def histogram(
    table: xr.Dataset,
    field: FieldLike,
    *,
    weight: FieldLike | None = None,
    bins: BinsLike = 64,
    range: Range | None = None,
    log: bool = True,
) -> xr.DataArray:
    """Count the rows, or sum a weight, in bins of a field.

    Parameters
    ----------
    table
        Particles or rows of a catalog.
    field
        The name of a field, or a DataArray with one value for each row.
    weight
        The field to sum. The default counts the rows.
    bins
        The number of bins, or the bin edges.
    range
        The lowest and the highest bin edge. The default covers the data.
    log
        Whether the bins are logarithmic.

    Returns
    -------
    The totals over the bin centres, whose dimension has the name of the field. The attribute `left_out` is
    the total that is in no bin, such as zeros when the bins are logarithmic.
    """
    measured = FieldInputs(table, "histogram")
    along = measured.field(field)
    return _binned(measured, {along.name: (along, _bins(measured, along, bins, range, log, "range"))}, weight)


def phase_diagram(
    particles: xr.Dataset,
    x: FieldLike = "Density",
    y: FieldLike = "Temperature",
    *,
    weight: FieldLike | None = "Masses",
    bins: BinsLike | tuple[BinsLike, BinsLike] = 128,
    x_range: Range | None = None,
    y_range: Range | None = None,
    log: bool | tuple[bool, bool] = True,
) -> xr.DataArray:
    """Sum a weight in bins of two fields.

    Parameters
    ----------
    particles
        Particles of one type, such as `snap.gas`.
    x, y
        The fields for the horizontal and the vertical axis.
    weight
        The field to sum. None counts the particles.
    bins
        The number of bins, or a pair with the number or the edges for x and for y.
    x_range, y_range
        The lowest and the highest bin edge. The default covers the data.
    log
        Whether the bins are logarithmic. A pair sets this for x and for y.

    Returns
    -------
    The totals over two dimensions that have the names of the fields, with y first. Empty bins are NaN.
    """
    measured = FieldInputs(particles, "phase_diagram")
    across, up = measured.field(x), measured.field(y)
    (x_bins, y_bins), (x_log, y_log) = _pair(bins, "bins"), _pair(log, "log")
    x_dim, y_dim = (across.name, up.name) if across.name != up.name else (f"{across.name}_x", f"{up.name}_y")
    axes = {
        y_dim: (up, _bins(measured, up, y_bins, y_range, y_log, "y_range")),
        x_dim: (across, _bins(measured, across, x_bins, x_range, x_log, "x_range")),
    }
    diagram = _binned(measured, axes, weight)
    # Assigning to .values would drop the label.
    diagram.data = np.where(diagram.values == 0, np.nan, diagram.values)
    return diagram


def mass_function(
    table: xr.Dataset, field: FieldLike, *, bins: BinsLike = 20, range: Range | None = None
) -> xr.Dataset:
    """Compute the number density of halos or subhalos as a function of mass.

    The volume is always that of the whole box, in comoving Mpc^3 without h.

    Parameters
    ----------
    table
        Rows of a catalog, such as `snap.halos`.
    field
        The name of a mass, or a DataArray with one mass for each row.
    bins
        The number of bins, or the bin edges.
    range
        The lowest and the highest bin edge. The default covers the data.

    Returns
    -------
    The variables are over `mass`, the centre of each logarithmic bin.

    number_density, number_density_error
        The number of objects per Mpc^3 and per dex, and its Poisson error.
    density_above
        The number of objects per Mpc^3 with a higher mass.
    n_objects
        The number of objects in each bin.
    """
    measured = FieldInputs(table, "mass_function")
    masses = measured.field(field)
    if "BoxSize" not in table.attrs or measured.h is None:
        raise UnitError(
            "mass_function needs the box size and h. Pass snap.halos, snap.subhalos or rows of them."
        )
    if table.attrs.get("partial"):
        warn("The catalog is incomplete, so these densities are lower limits.")
    if "zoom" in table.attrs:
        warn(
            "This run is a zoom: it resolves only chosen regions, and these densities are per volume of the "
            "whole box. They are not a cosmic mass function."
        )
    volume = (box_in_kpc(table.attrs, 1, measured.h) / 1000) ** 3
    whole = _bins(measured, masses, bins, range, True, "range")
    if whole.edges[0] <= 0:
        raise ArgumentError("The edges of a mass function's bins must be above zero.")
    halves = reduce_blocks(partial(_sums, [whole.halved()]), [masses.variable], "Counting")
    counts = halves[INSIDE].reshape(-1, 2).sum(axis=1)
    above = np.cumsum(halves[-2::-1])[::-1][2::2]
    per_dex = 1 / (volume * np.diff(np.log10(whole.edges)))

    label, density = partial(measured.label, ["mass"]), FieldInfo.fixed("", "1/Mpc3")
    variables = {
        "number_density": label(counts * per_dex, density, "Comoving number density per dex"),
        "number_density_error": label(np.sqrt(counts) * per_dex, density, "Poisson error per dex"),
        "density_above": label(above / volume, density, "Comoving number density above"),
        "n_objects": label(counts.astype(np.int64), COUNT),
    }
    return measured.result(variables, {"mass": label(whole.centers, masses.info)})


@working("Finding the medians")
def running_median(
    table: xr.Dataset,
    x: FieldLike,
    y: FieldLike,
    *,
    bins: BinsLike = 20,
    range: Range | None = None,
    log: bool = True,
    percentiles: tuple[float, float] = (16, 84),
    min_count: int = 5,
) -> xr.Dataset:
    """Compute the median and two percentiles of one field in bins of another.

    Parameters
    ----------
    table
        Particles or rows of a catalog.
    x
        The field to bin by.
    y
        The field whose median is computed.
    bins
        The number of bins, or the bin edges.
    range
        The lowest and the highest bin edge. The default covers the data.
    log
        Whether the bins are logarithmic.
    percentiles
        The lower and the upper percentile, from 0 to 100.
    min_count
        A bin with fewer rows than this is NaN.

    Returns
    -------
    `middle` (the median), `lower` and `upper` in the units of y, and `n_objects`. They are over the bin
    centres, whose dimension has the name of x.
    """
    measured = FieldInputs(table, "running_median")
    along, values = measured.field(x), measured.field(y)
    low, high = measured.interval(percentiles, COUNT, "percentiles")
    if low < 0 or high > 100:
        raise ArgumentError(f"percentiles must be from 0 to 100, not {percentiles!r}.")
    count = along.variable.size
    ensure_fits(48 * count, f"A running median of {count:,} rows", "Select fewer rows first with .isel().")
    edges = _bins(measured, along, bins, range, log, "range")
    found, counts = running_percentiles(
        edges, along.variable.values, values.variable.values, (50, low, high), integer(min_count, "min_count")
    )
    label, of = partial(measured.label, [along.name]), values.info.description
    variables = {
        "middle": label(found[0], values.info),
        "lower": label(found[1], values.info, f"{of}: percentile {low:g}"),
        "upper": label(found[2], values.info, f"{of}: percentile {high:g}"),
        "n_objects": label(counts, COUNT),
    }
    return measured.result(variables, {along.name: label(edges.centers, along.info)})


def _pair(value: Any, what: str) -> tuple[Any, Any]:
    if not np.iterable(value) or isinstance(value, str):
        return value, value
    if len(pair := tuple(value)) != 2:
        raise ArgumentError(
            f"{what} must be one value or a pair, for x and y. Give edges as (x_edges, y_edges)."
        )
    return pair[0], pair[1]


def _bins(measured: FieldInputs, field: Measure, bins: Any, span: Any, log: bool, what: str) -> Bins:
    given = measured.given_bins(bins, span, log, field.info, what)
    if isinstance(given, Bins):
        return given
    low, high = reduce_blocks(partial(extent, positive=log), [field.variable], "Finding the range", _widest)
    if low > high:
        hint = measured.or_linear if log and field.variable.size else ""
        raise ArgumentError(f"{field.name} has no {'positive ' * log}values to bin. Pass {what}={hint}.")
    return Bins.spanning(low, high, given, log)


def _widest(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.array([min(one[0], other[0]), max(one[1], other[1])])


def _sums(bins: list[Bins], *block: np.ndarray) -> np.ndarray:
    """A block is a field for each set of bins, and then perhaps a weight."""
    weight = known_amounts(block[-1], "The weight") if len(block) > len(bins) else None
    return totals(bins, block[: len(bins)], [weight])[0]


def _binned(
    measured: FieldInputs, axes: dict[str, tuple[Measure, Bins]], weight: FieldLike | None
) -> xr.DataArray:
    fields, bins = (list(column) for column in zip(*axes.values(), strict=True))
    if (cells := np.prod([len(axis) for axis in bins])) > _MOST_CELLS:
        raise ArgumentError(f"{cells:,} bins are more than the {_MOST_CELLS:,} allowed. Ask for fewer.")
    weights = [] if weight is None else [measured.field(weight)]
    variables = [*(field.variable for field in fields), *map(summable, weights)]
    sums = reduce_blocks(partial(_sums, bins), variables, "Binning")
    inside = (INSIDE,) * len(bins)
    values = sums[inside].astype(np.float64 if weights else np.int64)
    sums[inside] = 0
    info = weights[0].info if weights else COUNT
    coords = {dim: measured.label([dim], axis.centers, field.info) for dim, (field, axis) in axes.items()}
    total = measured.label(axes, from_summable(values, info), info, f"{info.description} per bin")
    return measured.array("total", total, coords, left_out=float(from_summable(np.asarray(sums.sum()), info)))
