"""A number for every halo or subhalo from its particles, in one pass and in bounded memory."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis.grouping import NEUTRAL, UFUNCS, reduce_runs
from simlab.analysis.periodic import wrap
from simlab.analysis.starlight import light_of, magnitudes_of
from simlab.errors import ArgumentError
from simlab.formats.halos.finder import Level
from simlab.formats.output import Output
from simlab.formats.particle_types import ParticleType
from simlab.formats.remote.operations import served
from simlab.formats.table import Field, Table
from simlab.labels.arguments import field_names
from simlab.queries.catalog import POSITION_FIELDS
from simlab.queries.particles.members import WholeSnapshot
from simlab.runtime.limits import ensure_fits
from simlab.runtime.progress import working
from simlab.runtime.warning import warn
from simlab.storage.columns import BLOCK, Column, Computed, InMemory
from simlab.storage.rows import Rows
from simlab.storage.scans import map_blocks
from simlab.units.system import FieldInfo

_HOWS = ("sum", "mean", "min", "max", "count")


@dataclass(frozen=True)
class _Aperture:
    coordinates: Column
    centers: Column
    # In code units: one for all objects, or one for each.
    radii: np.ndarray
    box: float | None

    def holds(self, block: Rows, owners: np.ndarray, counts: np.ndarray) -> np.ndarray:
        # Runs of rows without an owner are dropped later, so their centre does not matter.
        distinct, order = np.unique(np.where(owners < 0, owners.max(), owners), return_inverse=True)
        centers = self.centers.read(Rows.of(distinct)).astype(np.float64)[order]
        offsets = wrap(self.coordinates.read(block) - np.repeat(centers, counts, axis=0), self.box)
        radii = np.repeat(self.radii[owners], counts) if self.radii.ndim else self.radii
        return np.einsum("ij,ij->i", offsets, offsets) <= radii**2


@dataclass(frozen=True)
class _BlockReduction:
    output: Output
    level: Level
    part_type: int
    how: str
    values: Column | None
    weights: Column | None
    is_wind: Column | None
    wants_wind: bool
    aperture: _Aperture | None

    def __call__(self, block: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """For each run of one owner: that ID, the reduced value, and the count or weight behind it."""
        starts, owners = self.output.membership(self.level).owner_runs(self.part_type, block)
        owned = owners >= 0
        if not owned.any():
            return None
        keep = None
        if self.is_wind:
            keep = self.is_wind.read(block) == self.wants_wind
        if self.aperture:
            inside = self.aperture.holds(block, owners, np.diff(starts, append=block.total))
            keep = inside if keep is None else keep & inside
        values, weights = (column.read(block) if column else None for column in (self.values, self.weights))
        reduced, behind = reduce_runs(self.how, starts, block.total, values, weights, keep)
        return owners[owned], reduced[owned], behind[owned]


@served("reduce", "files", heavy=True)
@working("Reducing")
def reduce_members(
    snapshot: WholeSnapshot,
    level: Level,
    ptype: ParticleType,
    field: str | None,
    how: str,
    weight: str | None,
    within: Any,
) -> xr.DataArray:
    part_type, output = ptype.number, snapshot.source
    _check_request(ptype, field, how, weight)
    catalog = snapshot.catalog.whole(level)
    output.verify_particles()
    names = field_names([name for name in (field, weight, None if within is None else "Coordinates") if name])
    table = snapshot.completed(snapshot.whole(ptype), output.types.stored[part_type], names)
    if weight and table.fields[weight].column.row_shape:
        raise ArgumentError(f"A weight is one number per particle, and {weight} has several.")
    info = _info(table, ptype, field, how, weight)
    values = table.fields[field].column if field and how != "count" else None
    if field and how in ("sum", "mean"):
        values = _summable(table.fields[field])
    is_wind = output.types.wind_in(ptype, table)
    job = _BlockReduction(
        output,
        level,
        part_type,
        "sum" if how in ("mean", "count") else how,
        values,
        _summable(table.fields[weight]) if weight else None,
        is_wind,
        bool(ptype.wind),
        None if within is None else _aperture(snapshot, level, catalog, table, within),
    )
    shape = (catalog.length, *(values.row_shape if values else ()))
    exact = how == "count" or (how != "mean" and values is not None and values.dtype.kind != "f")
    dtype = np.dtype(np.int64 if exact else np.float64)
    counts_too = how in ("mean", "min", "max")
    ensure_fits(
        math.prod(shape) * (17 if counts_too else 8),
        f"The {how} of {field or 'the particles'} for {catalog.length:,} {level}s",
        "Register one component as a derived_field, or go through the objects that you need with snap.map.",
    )
    result = np.full(shape, NEUTRAL[job.how, dtype.kind], dtype)
    behind = np.zeros(shape if counts_too else 0)
    rows = Rows.span(0, table.length if is_wind or not ptype.wind else 0)
    if catalog.present is not None and rows.total:
        # The owners of the particles after the last available object are unknown.
        members = output.members(level, catalog.present.numbers(), part_type)[0]
        rows = Rows.span(0, int((members.starts + members.counts).max(initial=0)))
    for part in filter(None, map_blocks(job, rows, f"Reducing over {level}s")):
        UFUNCS[job.how].at(result, part[0], part[1])
        if counts_too:
            np.add.at(behind, part[0], part[2])
    if how == "mean":
        np.divide(result, behind, out=result, where=behind != 0)
    if counts_too:
        result[behind == 0] = -1 if exact else np.nan
    if job.aperture and (unknown := np.isnan(job.aperture.radii)).any():
        # Such as the R200 that SOAP did not compute.
        result[unknown] = -1 if exact else np.nan
    del behind
    if info.is_magnitude and how in ("sum", "mean"):
        for start in range(0, catalog.length, BLOCK):
            result[start : start + BLOCK] = magnitudes_of(result[start : start + BLOCK])
    name = field if field and how != "count" else "count"
    labelled = replace(catalog, fields={name: Field(InMemory(result), info)})
    array = snapshot.catalog.dataset(level, labelled)[name]
    if array.shape == shape and array.dtype == dtype:
        # Converted to the user's units in place: a second copy may not fit.
        for start in range(0, catalog.length, BLOCK):
            result[start : start + BLOCK] = array.variable[start : start + BLOCK].values
        array = array.copy(deep=False, data=result)
    array.load()
    array.attrs.update(output.types.wind_note(ptype, table))
    return array


def _summable(field: Field) -> Column:
    """Magnitudes combine as light."""
    column, info = field
    return Computed(light_of, [column], np.float64, column.row_shape) if info.is_magnitude else column


def _check_request(ptype: ParticleType, field: str | None, how: str, weight: str | None) -> None:
    if how not in _HOWS:
        raise ArgumentError(f"{how!r} is not a known reduction. Use one of {', '.join(_HOWS)}.")
    if not ptype.is_matter:
        raise ArgumentError(
            "Tracers are not stored by halo. Use halo.tracers, which looks for their parents."
        )
    if field is None and how != "count":
        raise ArgumentError(f'Give the field for the {how}, or pass how="count".')
    if weight and how != "mean":
        raise ArgumentError(
            f'weight= can only be used with "mean". For the {how} of a product, register a derived_field.'
        )


def _info(table: Table, ptype: ParticleType, field: str | None, how: str, weight: str | None) -> FieldInfo:
    if how == "count" or field is None:
        return FieldInfo.fixed(f"Number of {ptype} particles")
    info = table.fields[field].info
    if info.epoch:
        raise ArgumentError(f"{field} has a different unit in each row, so its {how} cannot be computed.")
    if info.components == "axis" and info.physical_units == "kpc":
        raise ArgumentError(
            f"The {how} of {field} would be wrong for objects that cross the box's edge. The catalog has the "
            "centres, and centered() gives positions relative to a centre."
        )
    if how == "sum" and info.is_intensive:
        warn(
            f'This is the sum of {field} over particles. For a typical value, pass how="mean", weight="Masses".'
        )
    weighted = f"{weight}-weighted " if weight else ""
    return replace(info, description=f"{weighted}{how} of {field} ({ptype})")


def _aperture(snapshot: WholeSnapshot, level: Level, catalog: Table, table: Table, within: Any) -> _Aperture:
    if isinstance(within, xr.DataArray) and within.ndim == 1:
        snapshot.catalog.check_meaning(level, within[within.dims[0]])
    if isinstance(within, xr.DataArray) and level in within.indexes:
        within = within.sortby(level)
    radii = snapshot.conversion.to_code(within, snapshot.source.header.length, "within")
    if (
        radii.shape not in ((), (catalog.length,))
        or (radii < 0).any()
        or (not radii.ndim and np.isnan(radii))
    ):
        raise ArgumentError(
            f"within must be one radius, or one for each of the {catalog.length} {level}s, and cannot be negative."
        )
    if POSITION_FIELDS[level] not in catalog.fields:
        raise snapshot.catalog.no_such_field(level, POSITION_FIELDS[level], catalog)
    centers = catalog.fields[POSITION_FIELDS[level]].column
    box = snapshot.source.period
    return _Aperture(table.fields["Coordinates"].column, centers, radii, box)
