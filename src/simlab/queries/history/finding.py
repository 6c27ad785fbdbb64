"""Choosing a kind of tree, finding a subhalo in it, and finding the subhalos of its nodes."""

from typing import Any

import numpy as np

from simlab.errors import ArgumentError, NotFound, NotInTree
from simlab.formats.discovery import tree_kinds_of_all_formats
from simlab.formats.epochs import epochs_of
from simlab.formats.forest import Forest, OrderedForest
from simlab.formats.output import Output
from simlab.formats.remote.operations import served
from simlab.formats.run import Run
from simlab.labels.timeline import Clock, run_attrs
from simlab.queries.particles.members import Members
from simlab.runtime.progress import working
from simlab.runtime.warning import warn
from simlab.storage.rows import Rows
from simlab.trees import walking

# A subhalo's snapshot number and its ID there.
Address = tuple[int, int]


def need_forest(run: Run, tree_kind: str | None) -> Forest:
    name = None
    if tree_kind is not None:
        known = {name.lower(): name for name in run.possible_trees}
        if str(tree_kind).strip().lower() not in known:
            # Only now, because it imports every format.
            known = {name.lower(): name for name in tree_kinds_of_all_formats()}
        if (name := known.get(str(tree_kind).strip().lower())) is None:
            raise ArgumentError(f"kind must be one of {', '.join(known.values())}, not {tree_kind!r}.")
    if forest := run.forest(name):
        return forest
    if others := run.tree_kinds():
        raise NotFound(f"{run} has no {tree_kind} trees here. It has: {', '.join(others)}.")
    advice = (
        run.how_to_get_trees() if run.location == run.folder else "Only a run's main snapshots have them."
    )
    raise NotFound(f"{run} has no merger trees here. {advice}")


@working("Finding it in the trees")
def located(subhalo: Members, tree_kind: str | None) -> tuple[Forest, int]:
    forest = need_forest(subhalo.source.run, tree_kind)
    node = int(forest.locate(subhalo.source, np.array([subhalo.id]))[0])
    if node < 0:
        raise NotInTree(
            f"Subhalo {subhalo.id} in {subhalo.source} is in no {forest.name} tree. Trees leave out some small and "
            "short-lived subhalos, and those without the particles that they follow; snap.main_branches marks "
            f"them instead of raising an error.{forest.not_found_hint}"
        )
    return forest, node


def clock_of(output: Output) -> Clock:
    return Clock(epochs_of(output.run), output.header.cosmology)


def with_skipped(run: Run, numbers: np.ndarray) -> np.ndarray:
    """The increasing snapshot numbers of a branch, together with the snapshots that it skips."""
    between = [number for number in run.numbers if numbers[0] < number < numbers[-1]]
    # A gap of one number is a skipped snapshot, even if that snapshot has not been downloaded.
    return np.union1d(numbers, [*between, *numbers[:-1][np.diff(numbers) == 2] + 1]).astype(np.int64)


def tree_attrs(output: Output, forest: Forest, **others: Any) -> dict[str, Any]:
    origin = {"simulation": output.run.name, "tree": forest.name, "start_snapshot": output.number}
    partial = {"partial": True} if output.run.partial else {}
    return {**origin, **others, **partial, **run_attrs(output.header)}


def _addresses(run: Run, forest: Forest, rows: Rows) -> list[Address]:
    numbers, ids = forest.subhalos(rows)
    addresses = list(zip(numbers.tolist(), ids.tolist(), strict=True))
    for number, id in addresses:
        if id < 0 or not run.has(number):
            raise NotFound(
                f"The tree leads to snapshot {number} of {run}, whose catalog is not here. Download it; "
                "main_branch, descendants and tree work without it."
            )
    return addresses


@served("progenitors")
def progenitors(subhalo: Members, tree_kind: str | None) -> list[Address]:
    forest, node = located(subhalo, tree_kind)
    return _addresses(subhalo.source.run, forest, walking.progenitors(forest, node))


@served("descendant")
def descendant(subhalo: Members, tree_kind: str | None) -> Address | None:
    forest, node = located(subhalo, tree_kind)
    later = walking.descendant(forest, node)
    return None if later < 0 else _addresses(subhalo.source.run, forest, Rows.span(later, later + 1))[0]


@served("at_snapshot")
def at_snapshot(subhalo: Members, number: int, tree_kind: str | None) -> Address:
    """Its main progenitor at an earlier snapshot, or its descendant at a later one."""
    output = subhalo.source
    if number == output.number:
        return number, subhalo.id
    forest, node = located(subhalo, tree_kind)
    later = number > output.number
    rows = walking.descendants(forest, node) if later else walking.main_branches(forest, np.array([node]))[0]
    numbers = forest.subhalos(rows)[0]
    if number not in numbers:
        before, after = numbers[numbers < number], numbers[numbers > number]
        if len(before) and len(after):
            cause = f"the halo finder lost it there. It is at snapshots {before.max()} and {after.min()}"
        else:
            cause = f"it is {'last' if later else 'first'} seen at snapshot {numbers[0 if later else -1]}"
        raise NotFound(f"The branch of {subhalo} has nothing at snapshot {number}: {cause}.")
    found = rows.numbers()[numbers == number]
    if later and node not in (main := walking.main_branches(forest, found)[0].numbers()):
        merged = numbers[np.isin(rows.numbers(), main)].min()
        warn(f"The {subhalo} merges into another at snapshot {merged}. This is the remnant.")
    return _addresses(output.run, forest, Rows.of(found))[0]


@served("by_tree_id", server_only=True)
@working("Finding it in the trees")
def by_tree_id(run: Run, tree_id: int, tree_kind: str | None) -> Address:
    forest = need_forest(run, tree_kind)
    if not isinstance(forest, OrderedForest):
        raise ArgumentError(
            f"{forest.name} has no IDs of its own. Use sim.snapshot(SnapNum).subhalo(SubfindID) of the node."
        )
    if (node := forest.node_of(tree_id)) < 0:
        raise NotFound(
            f"No node of the {forest.name} trees of {run} has the ID {tree_id}. IDs lose digits when they are "
            "stored as floats or in a spreadsheet. For a catalog's SubfindID, use snap.subhalo instead."
        )
    return _addresses(run, forest, Rows.span(node, node + 1))[0]
