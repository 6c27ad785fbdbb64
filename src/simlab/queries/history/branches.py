"""Merger trees and their branches, as Datasets."""

import functools
from contextlib import closing

import numpy as np
import pandas as pd
import xarray as xr

from simlab.errors import NotFound
from simlab.formats.forest import Forest
from simlab.formats.halos.finder import Level
from simlab.formats.output import Output
from simlab.formats.remote.operations import served
from simlab.formats.table import Field
from simlab.labels.arguments import Fields, field_names
from simlab.labels.timeline import TIMES, timeline, variables_of
from simlab.labels.variables import Axis
from simlab.queries.catalog import Catalog
from simlab.queries.history.finding import clock_of, located, need_forest, tree_attrs, with_skipped
from simlab.queries.history.tree_fields import Nodes
from simlab.queries.particles.members import Members
from simlab.runtime.limits import ensure_fits
from simlab.runtime.progress import working
from simlab.storage.columns import Constant, InMemory
from simlab.storage.descriptors import KeepingOpen
from simlab.storage.rows import Rows
from simlab.trees import walking
from simlab.trees.columns import Gridded, Interpolated, Reversed
from simlab.units.system import FieldInfo

DESCENDANT_NODE = FieldInfo.fixed("Node of the descendant, or -1")
_PRESENT = FieldInfo.fixed("Whether the branch has a subhalo at this snapshot")
_INTERPOLATED = FieldInfo.fixed("Whether the branch skips this snapshot, so that its values are interpolated")
_POSITIONS = ("Pos", "CM", "CentreOfMass", "CentreOfPotential")


def _names(fields: Fields) -> list[str] | None:
    """The field names, without those that every result has as coordinates."""
    names = field_names(fields)
    return names and [name for name in names if name not in TIMES and name != "DescendantNode"]


@served("tree")
@working("Reading the tree")
def tree(subhalo: Members, fields: Fields, tree_kind: str | None) -> xr.Dataset:
    forest, node = located(subhalo, tree_kind)
    rows, later = walking.subtree(forest, node)
    output, h = subhalo.source, subhalo.source.header.h
    nodes = Nodes(output, forest, rows)
    columns = nodes.fields(_names(fields))
    along = {
        "DescendantNode": Field(later, DESCENDANT_NODE),
        **clock_of(output).of_rows(InMemory(nodes.numbers)),
    }
    coords = {"node": pd.RangeIndex(rows.total, name="node"), **variables_of(along, ("node",), h)}
    attrs = tree_attrs(output, forest, subhalo_id=subhalo.id)
    return timeline(variables_of(columns, ("node",), h), coords, attrs, subhalo.units)


@served("main_branch")
@working("Reading the branch")
def main_branch(subhalo: Members, fields: Fields, tree_kind: str | None, interpolate: bool) -> xr.Dataset:
    def read(subhalo: Members) -> xr.Dataset:
        forest, node = located(subhalo, tree_kind)
        return _branch(
            subhalo, forest, walking.main_branches(forest, np.array([node]))[0], fields, interpolate
        )

    with closing(KeepingOpen(read)) as keeping:
        return keeping(subhalo)


@served("descendants")
@working("Reading the branch")
def descendants(subhalo: Members, fields: Fields, tree_kind: str | None, interpolate: bool) -> xr.Dataset:
    forest, node = located(subhalo, tree_kind)
    return _branch(subhalo, forest, walking.descendants(forest, node), fields, interpolate)


def _branch(subhalo: Members, forest: Forest, rows: Rows, fields: Fields, interpolate: bool) -> xr.Dataset:
    """`rows` are latest first."""
    output, h = subhalo.source, subhalo.source.header.h
    nodes = Nodes(output, forest, rows, Reversed)
    columns, numbers = nodes.fields(_names(fields)), nodes.numbers.astype(np.int64)
    if np.count_nonzero(numbers[1:] <= numbers[:-1]):
        raise forest.damaged(f"the branch of subhalo {subhalo.id} does not run from one snapshot to the next")
    if fields is not None:
        # A few stored fields of a branch take less time to read than to make lazy.
        for name, (column, info) in columns.items():
            if isinstance(column, Reversed):
                columns[name] = Field(InMemory(column.read_all()), info)
    along = {}
    if interpolate:
        numbers, added, columns = _interpolated(output, numbers, columns)
        along = {"interpolated": Field(InMemory(added), _INTERPOLATED)}
    along |= clock_of(output).of_snapshots(numbers)
    coords = {
        "snapshot": _snapshot_axis(numbers.tobytes()),
        **variables_of(along, ("snapshot",), h),
    }
    attrs = tree_attrs(output, forest, subhalo_id=subhalo.id)
    return timeline(variables_of(columns, ("snapshot",), h), coords, attrs, subhalo.units)


@functools.lru_cache(maxsize=256)
def _snapshot_axis(numbers: bytes) -> Axis:
    """Branches mostly span the same snapshots, and an index cannot be changed."""
    return Axis("snapshot", np.frombuffer(numbers, np.int64))


def _interpolated(
    output: Output, seen: np.ndarray, columns: dict[str, Field]
) -> tuple[np.ndarray, np.ndarray, dict[str, Field]]:
    """The snapshots including the skipped ones, a mask of the skipped ones, and the fields at all of them."""
    run = output.run
    numbers = with_skipped(run, seen)
    added = ~np.isin(numbers, seen)
    ages = clock_of(output).times(numbers)[2]
    before, then = seen.searchsorted(numbers, "right") - 1, ages[~added]
    weight = np.zeros(len(numbers))
    weight[added] = (ages[added] - then[before[added]]) / np.diff(then)[before[added]]
    if np.isnan(weight).any():
        raise NotFound(
            f"The branch cannot be interpolated at snapshot {numbers[np.isnan(weight)][0]}: no file of {run.name} "
            "gives the time of that snapshot or of its neighbours. Download their catalogs."
        )
    box = output.period
    filled = {
        name: Field(Interpolated(column, before, weight, box if name.endswith(_POSITIONS) else None), info)
        for name, (column, info) in columns.items()
    }
    stored, info = columns["SnapNum"]
    return numbers, added, {**filled, "SnapNum": Field(InMemory(numbers.astype(stored.dtype)), info)}


@served("main_branches")
@working("Reading the branches")
def main_branches(
    catalog: Catalog, level: Level, ids: np.ndarray, fields: Fields, tree_kind: str | None
) -> xr.Dataset:
    """A halo's branch is its central's."""
    output = catalog.output
    forest, h = need_forest(output.run, tree_kind), output.header.h
    if level == "subhalo":
        starts = forest.locate(output, ids)
    else:
        centrals, starts = catalog.centrals_of(ids), np.full(len(ids), -1, np.int64)
        starts[centrals >= 0] = forest.locate(output, centrals[centrals >= 0])
    lengths = np.zeros(len(ids), np.int64)
    rows, lengths[starts >= 0] = walking.main_branches(forest, starts[starts >= 0])
    ensure_fits(24 * rows.total, f"Laying out {len(ids):,} branches")
    nodes = Nodes(output, forest, rows)
    seen = np.bincount(nodes.numbers, minlength=output.number + 1) > 0
    seen[output.number] = True
    numbers, places = np.flatnonzero(seen), (np.cumsum(seen, dtype=np.int32) - 1)[nodes.numbers]

    columns = {"present": Field(Constant(rows.total, True, bool), _PRESENT), **nodes.fields(_names(fields))}
    grids = {
        name: Field(Gridded(column, lengths, places, len(numbers)), info)
        for name, (column, info) in columns.items()
    }
    coords = {
        level: pd.Index(ids, name=level),
        "snapshot": pd.Index(numbers, name="snapshot"),
        **variables_of(clock_of(output).of_snapshots(numbers), ("snapshot",), h),
    }
    variables = variables_of(grids, (level, "snapshot"), h)
    return timeline(variables, coords, tree_attrs(output, forest), catalog.units)
