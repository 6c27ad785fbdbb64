"""A subhalo's mergers, as a table of events."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from simlab.analysis.periodic import offsets_from
from simlab.errors import ArgumentError, FieldError, NotFound
from simlab.formats.chunks import spans_text
from simlab.formats.remote.operations import served
from simlab.formats.table import Field
from simlab.labels.arguments import real
from simlab.labels.timeline import timeline, variables_of
from simlab.queries.history.finding import clock_of, located, tree_attrs
from simlab.queries.history.tree_fields import Nodes
from simlab.queries.particles.members import Members
from simlab.runtime.progress import working
from simlab.storage.columns import InMemory
from simlab.storage.rows import Rows
from simlab.trees import walking
from simlab.trees.merging import Mergers, mass_ratios
from simlab.units.system import FieldInfo

_OPTIONS = {
    "mass": ("stars", "gas", "dm", "total"),
    "ratio": ("secondary_peak", "separate_peaks"),
    "scope": ("main_branch", "tree"),
}
_THEN = "SeparationScaleFactor"


@served("mergers")
@working("Finding mergers")
def mergers(
    subhalo: Members, min_ratio: float, mass: str | None, ratio: str, scope: str, tree_kind: str | None
) -> xr.Dataset:
    if not 0 <= real(min_ratio) <= 1:
        raise ArgumentError(
            f"min_ratio is the lighter mass over the heavier, from 0 to 1 (0.25 for 1:4), not {min_ratio!r}."
        )
    mass = ("dm" if subhalo.catalog.lacks("stars") else "stars") if mass is None else mass
    for name, value in {"mass": mass, "ratio": ratio, "scope": scope}.items():
        if value not in (options := _OPTIONS[name]):
            raise ArgumentError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")

    forest, root = located(subhalo, tree_kind)
    rows, later = walking.subtree(forest, root)
    nodes = Nodes(subhalo.source, forest, rows)
    numbers, found = nodes.numbers, Mergers(later.read_all(), nodes.numbers, scope == "tree")
    masses, mass_info = _masses(nodes, found.involved(), mass)
    peaks = found.peaks(masses)
    secondary_at = peaks[found.secondary]
    primary_at = found.primary_beside(secondary_at) if ratio == "secondary_peak" else peaks[found.primary]
    ratios, enough = mass_ratios(masses[primary_at], masses[secondary_at], float(min_ratio))
    kept = np.flatnonzero(enough)
    kept = kept[np.lexsort((-ratios[kept], numbers[found.remnant[kept]]))]

    def fixed(values: np.ndarray, description: str) -> Field:
        return Field(InMemory(values[kept]), FieldInfo.fixed(description))

    fields, ids = {}, nodes.field("SubfindID").column
    for role, node in (("", found.remnant), ("Primary", found.primary), ("Secondary", found.secondary)):
        who = f"the {role.lower()} when last seen" if role else "the remnant"
        fields[f"{role}SnapNum"] = fixed(numbers[node], f"Snapshot of {who}")
        catalog_ids = InMemory(ids.read(Rows.of(node[kept])))
        fields[f"{role}SubfindID"] = Field(catalog_ids, FieldInfo.fixed(f"Catalog ID of {who}"))
    for role, node in (("Primary", primary_at), ("Secondary", secondary_at)):
        info = replace(mass_info, description=f"{role}'s mass ({mass})", components=None)
        fields[f"{role}Mass"] = Field(InMemory(masses[node[kept]]), info)
    primary, secondary = (node[kept] for node in found.last_seen_together())
    fields |= {
        "MassRatio": fixed(ratios, "The lighter mass over the heavier"),
        "PeakSnapNum": fixed(
            numbers[secondary_at], "Snapshot at which the secondary's mass peaks and is taken"
        ),
        "PrimaryMassSnapNum": fixed(numbers[primary_at], "Snapshot at which the primary's mass is taken"),
        "Separation": _separations(nodes, primary, secondary),
        "OnMainBranch": fixed(found.on_main_branch, "Whether the remnant is on the main branch"),
        "SecondaryNode": fixed(found.secondary, "The secondary's node in the tree"),
    }

    clock, h = clock_of(subhalo.source), subhalo.source.header.h
    times = clock.of_rows(fields["SnapNum"].column)
    then = clock.of_rows(InMemory(np.where(secondary < 0, -1, numbers[secondary])))["ScaleFactor"].column
    times[_THEN] = Field(then, FieldInfo.fixed("Scale factor when both were last seen"))
    coords = {"merger": pd.RangeIndex(len(kept), name="merger"), **variables_of(times, ("merger",), h)}
    definition = {"mass": mass, "ratio": ratio, "scope": scope, "min_ratio": float(min_ratio)}
    attrs = tree_attrs(subhalo.source, forest, subhalo_id=subhalo.id, **definition)
    return timeline(variables_of(fields, ("merger",), h), coords, attrs, subhalo.units).load()


def _masses(nodes: Nodes, needed: Rows, mass: str) -> tuple[np.ndarray, FieldInfo]:
    """For every node, though only those that are needed are read."""
    part_type = None if mass == "total" else nodes.output.types[mass].number
    column, info = nodes.field("SubhaloMass" if part_type is None else "SubhaloMassType")
    masses, values = np.zeros(nodes.rows.total, column.dtype), column.read(needed)
    masses[needed.numbers()] = values if part_type is None else values[:, part_type]
    if (unknown := np.isnan(masses)).any():
        raise NotFound(
            f"These trees hold no masses, and {nodes.output.run} has no catalog here for snapshots "
            f"{spans_text(np.unique(nodes.numbers[unknown]).tolist())}. Mass ratios need them: download them."
        )
    return masses, info


def _separations(nodes: Nodes, primary: np.ndarray, secondary: np.ndarray) -> Field:
    header, met = nodes.output.header, secondary >= 0
    distances = np.full(len(met), np.nan)
    try:
        positions = nodes.field("SubhaloPos").column
    except FieldError:
        pass  # the trees were downloaded without positions; the other columns are still valid
    else:
        ours, theirs = (positions.read(Rows.of(node[met])) for node in (primary, secondary))
        distances[met] = np.linalg.norm(offsets_from(ours, theirs, nodes.output.period), axis=1)
    info = replace(header.length, description="Distance when both were last seen", epoch=_THEN)
    return Field(InMemory(distances), info)
