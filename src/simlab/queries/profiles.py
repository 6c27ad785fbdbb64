"""Radial profiles of many halos or subhalos, in one pass over the particles and in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from simlab.analysis.binning import Bins
from simlab.errors import ArgumentError, UnitError
from simlab.formats.halos.finder import Level
from simlab.formats.output import ZOOM_FIELD
from simlab.formats.particle_types import ParticleType
from simlab.formats.remote.operations import served
from simlab.formats.table import Table
from simlab.labels.arguments import Fields, field_names
from simlab.measure.amounts import known_amounts, per_length, quotient, weighted
from simlab.measure.inputs import COUNT, FieldInputs
from simlab.measure.profiles import GRAVITY
from simlab.queries.catalog import POSITION_FIELDS, Catalog
from simlab.queries.index.spatial import rows_near
from simlab.queries.particles.members import WholeSnapshot
from simlab.runtime.limits import ensure_fits
from simlab.runtime.progress import working
from simlab.runtime.threads import thread_count
from simlab.storage.columns import Column, Repeated
from simlab.storage.rows import Rows
from simlab.storage.scans import map_blocks
from simlab.units.system import FieldInfo

if TYPE_CHECKING:
    from simlab.analysis.shells import Shells

_ROWS = 2**18
# Up to this many spheres are looked up in the spatial index. For more, a scan is about as quick.
_MOST_LOOKED_UP = 100
_SCALED_RANGE = (0.01, 1.0)
_OWN_NAMES = {"density", "mass", "enclosed_mass", "n_particles", "circular_velocity"}
_OWN_NAMES |= {"radius", "inner", "outer", "scale"}


@dataclass(frozen=True)
class _BlockSums:
    """Its columns have only the rows that are to be read."""

    shells: "Shells"
    positions: Column
    masses: Column
    weights: Column | None
    means: dict[str, Column]
    is_wind: Column | None
    wants_wind: bool
    owners: Column | None

    def __call__(self, block: Rows) -> tuple[np.ndarray, np.ndarray]:
        terms = [known_amounts(self.masses.read(block), "Masses")]
        if self.means:
            weights = self.weights.read(block) if self.weights else np.ones(block.total)
            for name, column in self.means.items():
                terms += weighted(column.read(block), weights, name)
        positions = self.positions.read(block)
        if self.is_wind:
            # A particle with no position is in no shell.
            positions[self.is_wind.read(block) != self.wants_wind] = np.nan
        owners = self.owners.read(block) if self.owners else None
        return self.shells.sums(positions, np.array(terms, np.float64), owners)


@served("profiles", "files", heavy=True)
@working("Profiling")
def profiles(
    snapshot: WholeSnapshot,
    level: Level,
    ids: np.ndarray,
    kinds: Any,
    fields: Fields,
    bins: Any,
    span: Any,
    log: bool,
    weight: str | None,
    scale: Any,
    members: bool,
) -> xr.Dataset:
    catalog, output, header = snapshot.catalog, snapshot.source, snapshot.source.header
    names = field_names(fields) or []
    tables = _tables(snapshot, kinds, names, weight)
    objects = catalog.dataset(level, output.catalog(level).only([]), Rows.of(ids))
    inputs, shown = FieldInputs(objects, "profiles"), snapshot.conversion
    scaled = FieldInfo.fixed(f"Radius / {scale if isinstance(scale, str) else 'scale'}")
    unit = shown.length if scale is None else scaled
    shells = _shells(inputs, bins, span, log, unit, scale is not None)
    edges = shells.halved().edges
    shape = (len(ids), len(edges), 2 + 2 * len(names))
    # Each thread holds the sums of two blocks.
    ensure_fits(
        8 * int(np.prod(shape)) * (2 * thread_count() + 2),
        f"{len(shells):,} shells for each of {len(ids):,} {level}s",
        f"Ask for fewer bins, or take the {level}s in several parts.",
    )

    # Everything is added up in code units. These turn the unit of the bins into that of positions.
    scales = (
        np.full(len(ids), 1 / shown.length_factor) if scale is None else _scales(catalog, level, ids, scale)
    )
    centers = catalog.values(level, POSITION_FIELDS[level], Rows.of(ids)).astype(np.float64)
    usable = (scales > 0) & np.isfinite(scales) & np.isfinite(centers).all(axis=1)
    scales = np.where(usable, scales, np.nan)
    if output.period and (too_wide := scales * shells.edges[-1] > output.period / 2).any():
        reach = shown.lengths_text(scales[too_wide][0] * shells.edges[-1])
        raise ArgumentError(
            f"The shells of {level} {ids[too_wide][0]} reach {reach}, which is more than half of the box. "
            "Choose smaller radii" + ("." if scale is None else ": with scale=, they are multiples of it.")
        )

    sums = np.zeros(shape)
    for chosen in _by_zoom(catalog, level, ids, np.flatnonzero(usable)):
        from simlab.analysis.shells import Shells  # noqa: PLC0415 (numba is slow to import)

        grid = Shells.around(centers[chosen], scales[chosen], edges, header.box_size, bool(output.period))
        for ptype, table in tables.items():
            rows, owners = _rows(catalog, level, ids[chosen], ptype, grid, members)
            some = table.select(rows)
            job = _BlockSums(
                grid,
                some.fields["Coordinates"].column,
                some.fields["Masses"].column,
                some.fields[weight].column if weight and names else None,
                {name: some.fields[name].column for name in names},
                is_wind := output.types.wind_in(ptype, some),
                bool(ptype.wind),
                owners,
            )
            everything = Rows.span(0, rows.total if is_wind or not ptype.wind else 0)
            for met, part in map_blocks(job, everything, f"Profiling the {ptype}", _ROWS):
                sums[chosen[met]] += part
    sums[~usable, :, 1:] = np.nan

    def label(values: np.ndarray, info: FieldInfo, description: str | None = None) -> xr.Variable:
        dims = (level, "radius")[: values.ndim]
        return inputs.label(dims, values * shown.factor(info), shown.shown(info), description)

    first = next(iter(tables.values()))
    mass, length = first.fields["Masses"].info, header.length
    counts, masses, *terms = np.moveaxis(sums[:, 1::2] + sums[:, 2::2], 2, 0)
    enclosed = np.cumsum(sums[:, :, 1], axis=1)[:, 1::2]
    volumes = 4 / 3 * np.pi * np.diff(shells.edges**3) * scales[:, None] ** 3
    variables = {
        "density": label(masses / volumes, per_length(mass, length, 3, "Density")),
        "mass": label(masses, mass, "Mass in the shell"),
        "enclosed_mass": label(enclosed, mass, "Enclosed mass"),
        "n_particles": inputs.label(
            (level, "radius"), counts.astype(np.int64), COUNT, "Particles in the shell"
        ),
    }
    if mass.physical_units and length.physical_units:
        gravity = GRAVITY * header.ratio(mass, length)
        speed = np.sqrt(gravity * enclosed / (shells.centers * scales[:, None]))
        variables["circular_velocity"] = label(speed, FieldInfo.fixed("Circular velocity", "km/s"))
    for name, top, bottom in zip(names, terms[::2], terms[1::2], strict=True):
        variables[name] = label(quotient(top, bottom), first.fields[name].info)
    if scale is not None:
        variables["scale"] = label(scales, length, scale if isinstance(scale, str) else "Scale")
    coords = {
        "radius": inputs.label(["radius"], shells.centers, unit, "Radius" if scale is None else None),
        "inner": inputs.label(["radius"], shells.edges[:-1], unit, "Inner radius"),
        "outer": inputs.label(["radius"], shells.edges[1:], unit, "Outer radius"),
    }
    result = objects.assign_coords(coords).assign(variables)
    result.attrs["part_type"] = " + ".join(str(ptype.name) for ptype in tables)
    for ptype, table in tables.items():
        result.attrs.update(output.types.wind_note(ptype, table))
    return result


def _tables(
    snapshot: WholeSnapshot, kinds: Any, names: list[str], weight: str | None
) -> dict[ParticleType, Table]:
    """Every stored row of each type, with the fields that are needed."""
    types = snapshot.source.types
    ptypes = [types[kind] for kind in (kinds if isinstance(kinds, list | tuple) and kinds else [kinds])]
    if not all(ptype.is_matter for ptype in ptypes):
        raise ArgumentError("Tracers have no positions of their own. Profile their parents.")
    if any(
        one != other and one.number == other.number and None in (one.wind, other.wind)
        for one in ptypes
        for other in ptypes
    ):
        raise ArgumentError(f"{kinds} names some particles twice. Name each type once.")
    if taken := _OWN_NAMES & set(names):
        raise ArgumentError(f"A profile has its own {taken.pop()!r}. Leave it out of the fields.")
    snapshot.source.verify_particles()
    averaged = [*names, *(field_names(weight) or ())] if names else []
    tables = {}
    for ptype in ptypes:
        table = snapshot.completed(
            snapshot.whole(ptype), types.stored[ptype.number], ["Coordinates", "Masses", *averaged]
        )
        for name in averaged:
            column, info = table.fields[name]
            if info.is_magnitude:
                raise ArgumentError(
                    f"{name} is in magnitudes, which cannot be averaged directly. Use the luminosity."
                )
            if column.row_shape or info.epoch:
                raise ArgumentError(
                    f"{name} is not one number in one unit for each particle, so it has no mean in a shell. "
                    "Register the part that you need as a derived_field."
                )
        tables[ptype] = table
    for name in ("Masses", *averaged):
        if len(units := {table.fields[name].info.units for table in tables.values()}) > 1:
            raise UnitError(
                f"These types store {name} in {' and '.join(units)}. Compute a profile for each type."
            )
    return tables


def _scales(catalog: Catalog, level: Level, ids: np.ndarray, scale: Any) -> np.ndarray:
    """In the unit of positions."""
    header = catalog.output.header
    if isinstance(scale, str) and scale.strip()[:1].isalpha():
        table = catalog.output.catalog(level)
        table = catalog.hosts_added(table) if level == "subhalo" else table
        if scale not in table.fields:
            raise catalog.no_such_field(level, scale, table)
        column, info = table.fields[scale]
        if column.row_shape or info.physical_units != header.length.physical_units:
            raise ArgumentError(
                f'scale must be one length for each {level}, such as "Group_R_Crit200", and {scale} is not. '
                f'For one component, pass it as an array: snap.{level}s["{scale}"].sel(...).'
            )
        return column.read(Rows.of(ids)).astype(np.float64) * header.ratio(info, header.length)
    if isinstance(scale, xr.DataArray) and scale.ndim:
        if not np.allclose(scale.coords.get("ScaleFactor", header.scale_factor), header.scale_factor):
            raise ArgumentError(
                f"scale is from another snapshot than {catalog}, so its rows are other objects."
            )
        if level not in scale.indexes:
            if {"halo", "subhalo"} & set(scale.dims):
                raise ArgumentError(f"scale is over {scale.dims[0]}, and these are {level}s.")
        elif not np.array_equal(catalog.checked_ids(level, scale[level]), ids):
            if not scale.indexes[level].is_unique or not np.isin(ids, scale.indexes[level]).all():
                raise ArgumentError(f"scale must have each of these {level}s once.")
            scale = scale.sel({level: ids})
    scales = catalog.conversion.to_code(scale, header.length, "scale")
    if scales.shape not in ((), ids.shape) or (scales < 0).any():
        raise ArgumentError(
            f"scale must be a field's name, or a non-negative length for each of the {len(ids):,} {level}s."
        )
    return scales * np.ones(len(ids))


def _shells(inputs: FieldInputs, bins: Any, span: Any, log: bool, unit: FieldInfo, scaled: bool) -> Bins:
    try:
        shells = inputs.given_bins(bins, span, log, unit, "range")
    except UnitError:
        if not scaled:
            raise
        raise UnitError("With scale=, bins and range are multiples of it. Give them no unit.") from None
    if isinstance(shells, int):
        if not scaled:
            raise ArgumentError(
                'Give the radii: range=("10 kpc", "1 Mpc"), the edges as bins=, or scale="Group_R_Crit200".'
            )
        shells = Bins.spanning(_SCALED_RANGE[0] * bool(log), _SCALED_RANGE[1], shells, log)
    if shells.edges[0] < 0:
        raise ArgumentError(f"A radius cannot be negative, and the first is {shells.edges[0]:g}.")
    return shells


def _halos_of(catalog: Catalog, level: Level, ids: np.ndarray) -> np.ndarray:
    return ids if level == "halo" else catalog.values("subhalo", "SubhaloGrNr", Rows.of(ids))


def _by_zoom(catalog: Catalog, level: Level, ids: np.ndarray, chosen: np.ndarray) -> Iterator[np.ndarray]:
    """The objects that share their particles. Joined zooms overlap, so each takes a pass over its own rows."""
    if not len(chosen):
        return
    if not catalog.output.joins_zooms:
        yield chosen
        return
    zooms = catalog.values("halo", ZOOM_FIELD, Rows.of(_halos_of(catalog, level, ids[chosen])))
    yield from (chosen[zooms == zoom] for zoom in np.unique(zooms))


def _rows(
    catalog: Catalog, level: Level, ids: np.ndarray, ptype: ParticleType, shells: "Shells", members: bool
) -> tuple[Rows, Column | None]:
    """The rows to read and, if only members count, the place in `ids` of each one's owner."""
    output, table = catalog.output, catalog.output.particles(ptype.number)
    if not table.length or not output.types.is_stored(ptype):
        return Rows.span(0, 0), None
    if members:
        order = ids.argsort()
        rows, counts = output.members(level, ids[order], ptype.number)
        return rows, Repeated(order, counts)
    if output.joins_zooms:
        return output.rows_of_zoom(int(_halos_of(catalog, level, ids[:1])[0]), ptype.number), None
    if len(ids) > _MOST_LOOKED_UP:
        return table.readable(), None
    near = Rows.span(0, 0)
    for center, reach in zip(shells.centers, shells.scales * shells.edges[-1], strict=True):
        found = rows_near(output, ptype.number, center, np.full(3, reach))
        if found is None or (near := _either(near, found)).total > table.length / 2:
            return table.readable(), None
    return near, None


def _either(one: Rows, other: Rows) -> Rows:
    """The rows that either has, rising."""
    both = Rows.joined([one, other])
    starts, stops = np.sort(both.starts), np.sort(both.starts + both.counts)
    apart = starts[1:] > stops[:-1]
    starts, stops = np.append(starts[:1], starts[1:][apart]), np.append(stops[:-1][apart], stops[-1:])
    return Rows(starts, stops - starts)
