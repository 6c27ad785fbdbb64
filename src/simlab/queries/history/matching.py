"""From a subhalo to its counterpart in the dark-matter-only twin of its run, and back."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, DataError, NotFound
from simlab.formats.output import Output
from simlab.formats.particle_types import DM
from simlab.formats.remote.operations import served
from simlab.formats.run import Run
from simlab.formats.table import Field
from simlab.labels.ids import mark_as_of
from simlab.queries.catalog import Catalog
from simlab.queries.extras.supplements import contents_of
from simlab.queries.history.shared_particles import best_partners
from simlab.queries.particles.members import Members
from simlab.runtime.limits import ensure_fits
from simlab.runtime.progress import working
from simlab.storage.columns import Column, Computed, InMemory, LookedUp
from simlab.storage.rows import Rows
from simlab.units.system import FieldInfo

_PARTICLES = "particles"
_CATALOG, _FIELD = "subhalo_matching_to_dark", "SubhaloIndexDark"
# A Dark run's particles also carry the baryons' mass, a fifth more. The next resolution differs eightfold.
_MASS_RATIOS = (1.0, 1.5)
_MATCHED = FieldInfo.fixed("Whether it has a twin")
_TWIN_ID = FieldInfo.fixed("ID of its twin in the other run, or -1")


@working("Matching")
def counterpart(subhalo: Members, other: Run, method: str | None) -> int:
    """Its ID in the same snapshot of the other run."""
    baryonic, dark = _twins(subhalo.catalog, other)
    matches = _matches(baryonic, dark, method)
    if dark is subhalo.catalog:
        ids = np.flatnonzero(matches.read_all() == subhalo.id)
    else:
        ids = matches.read(Rows.span(subhalo.id, subhalo.id + 1))
        ids = ids[ids >= 0]
    if not len(ids):
        raise NotFound(
            f"There is no counterpart of {subhalo} in {other}. snap.match shows which subhalos have one."
        )
    if len(ids) > 1:
        raise NotFound(
            f"Subhalos {', '.join(map(str, ids[:10]))} of {other} all match {subhalo}. Choose one, or use "
            'method="LHaloTree", whose matches are one to one.'
        )
    return int(ids[0])


@working("Matching")
def twin_fields(ours: Catalog, other: Run, names: list[str] | None, method: str | None) -> xr.Dataset:
    """The other run's catalog, with a row for each subhalo of this run."""
    baryonic, dark = _twins(ours, other)
    subhalos, theirs = ours.whole("subhalo"), baryonic if dark is ours else dark
    table, count = theirs.with_hosts(), dark.output.catalog("subhalo").length
    ensure_fits(32 * max(subhalos.length, table.length), f"Matching the subhalos of {ours}", "")
    ids = _matches(baryonic, dark, method).read_all().astype(np.int64)
    if ids.max(initial=-1) >= count or len(ids) != baryonic.output.catalog("subhalo").length:
        raise DataError(
            f'The supplement "{_CATALOG}" of {baryonic} does not fit its catalog and that of {dark}. '
            "One of them is from another run: download it again."
        )
    if dark is ours:
        # If several subhalos match the same one, none of them is its twin.
        sources = np.flatnonzero(ids >= 0)
        targets, ids = ids[sources], np.full(count, -1)
        ids[targets] = np.where(np.bincount(targets)[targets] == 1, sources, -1)
    ids = np.maximum(ids, -1)
    fields = {"matched": Field(InMemory(ids >= 0), _MATCHED), "TwinID": Field(InMemory(ids), _TWIN_ID)}
    for name in theirs.output.catalog("subhalo").fields if names is None else names:
        if name not in table.fields:
            raise theirs.no_such_field("subhalo", name, table)
        column, info = table.fields[name]
        if "Len" in name or "Nsubs" in name:
            # A missing count must be NaN, because -1 would look like a number.
            column = Computed(np.asarray, [column], np.float64, column.row_shape)
        fields[name] = Field(LookedUp(column, InMemory(ids), table.present), info)
    result = ours.dataset("subhalo", replace(subhalos, fields=fields))
    mark_as_of(result, {level: theirs.meaning(level) for level in theirs.output.levels})
    return result.assign_attrs(twin=other.name)


def _twins(ours: Catalog, other: Run) -> tuple[Catalog, Catalog]:
    """The catalog with baryons, and the one without."""
    theirs = Catalog(other.need_output(ours.output.number))
    baryonic, dark = (theirs, ours) if ours.is_dark() else (ours, theirs)
    _check_twins(baryonic, dark)
    return baryonic, dark


def _matches(baryonic: Catalog, dark: Catalog, method: str | None) -> Column:
    if method == _PARTICLES:
        return _by_particles(baryonic.output, dark.output)
    try:
        by_method = _listed_matches(baryonic.output)
    except NotFound as error:
        # A public release is too large to read without being asked.
        if method is None and not baryonic.output.header.release:
            return _matches(baryonic, dark, _PARTICLES)
        raise NotFound(
            f'{error} Without that catalog, method="{_PARTICLES}" matches by reading both snapshots.'
        ) from None
    # The first name is LHaloTree, whose matches hold in both directions.
    chosen = next(iter(by_method), None) if method is None else method
    if chosen not in by_method:
        named = " or ".join(repr(name) for name in by_method if name)
        hint = f"Leave it out, or give {named}." if named else "Leave it out."
        raise ArgumentError(f"The matching catalog of {baryonic} has no method {method!r}. {hint}")
    return by_method[chosen]


@served("matches_by_particles", "files", heavy=True)
def _by_particles(baryonic: Output, dark: Output) -> Column:
    return InMemory(best_partners(baryonic, dark))


@served("listed_matches", server_only=True)
def _listed_matches(output: Output) -> dict[str, Column]:
    fields = contents_of(output, _CATALOG).fields
    return {name.partition("_")[2]: fields[name].column for name in sorted(fields) if name.startswith(_FIELD)}


def _particle_mass(catalog: Catalog) -> float:
    first = catalog.one_id("subhalo", 0)
    mass, count = (catalog.value("subhalo", first, f"Subhalo{name}Type")[DM] for name in ("Mass", "Len"))
    return mass / count


def _check_twins(baryonic: Catalog, dark: Catalog) -> None:
    """The matching catalog holds only IDs, which would select some subhalo in any run."""
    ours, theirs = baryonic.output.header, dark.output.header
    masses = [_particle_mass(baryonic), _particle_mass(dark)]
    differences = {
        "one must have baryons and the other none": baryonic.is_dark() or not dark.is_dark(),
        "their boxes differ": not math.isclose(ours.box_size, theirs.box_size, rel_tol=1e-5),
        "their cosmologies differ": bool(
            ours.h and theirs.h and not math.isclose(ours.h, theirs.h, rel_tol=1e-5)
        ),
        f"their snapshots {dark.output.number} are at different times": not math.isclose(
            ours.scale_factor, theirs.scale_factor, rel_tol=1e-2
        ),
        "their resolutions differ": not _MASS_RATIOS[0] <= masses[1] / masses[0] <= _MASS_RATIOS[1],
    }
    if reasons := [reason for reason, holds in differences.items() if holds]:
        raise ArgumentError(
            f"{baryonic.output.run} and {dark.output.run} are not twins: {reasons[0]}. "
            "A run is matched to its own Dark run, as TNG100-1 is to TNG100-1-Dark."
        )
