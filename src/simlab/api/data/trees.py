"""The merger trees under the web API's names for them, and a subhalo's node in each."""

import numpy as np

from simlab.errors import NotFound, NotInTree
from simlab.formats.forest import Forest
from simlab.formats.run import Run
from simlab.queries.history.finding import located
from simlab.queries.particles.members import Members
from simlab.storage.rows import Rows
from simlab.trees import walking

# A snapshot's number and a subhalo's ID: -1 if there is no such subhalo, None if the run has no trees to say.
Neighbour = tuple[int | None, int | None]

# The reader's name for each tree of the API.
TREES = {"sublink": "SubLink", "sublink_gal": "SubLink_gal", "lhalotree": "LHaloTree"}


def tree_kind(run: Run, tree: str) -> str:
    """In a format without SubLink, such as EAGLE, sublink means the default tree, so that the same scripts work."""
    if tree == "sublink" and TREES[tree] not in run.possible_trees and (default := run.forest()):
        return default.name
    return TREES[tree]


def locate(subhalo: Members, tree: str) -> tuple[Forest, int]:
    return located(subhalo, tree_kind(subhalo.source.run, tree))


def main_branch(forest: Forest, node: int) -> Rows:
    return walking.main_branches(forest, np.array([node]))[0]


def addresses(forest: Forest, rows: Rows) -> list[tuple[int, int]]:
    """The snapshot number and subhalo ID of each node."""
    numbers, ids = forest.subhalos(rows)
    return list(zip(numbers.tolist(), ids.tolist(), strict=True))


def neighbours(subhalo: Members) -> tuple[Neighbour, Neighbour]:
    """Its main progenitor and its descendant in SubLink."""
    none = (-1, -1)
    try:
        forest, node = locate(subhalo, "sublink")
    except NotInTree:
        return none, none
    except NotFound:
        return (None, None), (None, None)
    branch, later = main_branch(forest, node), walking.descendant(forest, node)
    return (
        addresses(forest, branch.take(Rows.span(1, 2)))[0] if branch.total > 1 else none,
        addresses(forest, Rows.span(later, later + 1))[0] if later >= 0 else none,
    )
