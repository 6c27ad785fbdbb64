"""Branches and trees as rows of a forest, whether it is stored depth first, linked or walked."""

import numpy as np

from simlab.formats.forest import Forest, LinkedForest, OrderedForest, WalkedForest
from simlab.formats.remote.operations import served
from simlab.storage.columns import Column, InMemory
from simlab.storage.rows import Rows
from simlab.trees import generations
from simlab.trees.depth_first import depth_first

_LINKS = ("FirstProgenitor", "NextProgenitor")
_LOOP = "their links go round in a circle"


def _one(node: int) -> Rows:
    return Rows.span(node, node + 1)


@served("branch_nodes", server_only=True)
def main_branches(forest: Forest, nodes: np.ndarray) -> tuple[Rows, np.ndarray]:
    """One branch after another, each from its node back in time, and their lengths."""
    if isinstance(forest, OrderedForest):
        lengths = forest.lengths(Rows.of(nodes), "branch")
        return Rows(nodes, lengths), lengths
    if isinstance(forest, WalkedForest):
        return generations.main_branches(forest, nodes)
    assert isinstance(forest, LinkedForest)
    branches = [nodes[:0]] * len(nodes)
    positions = np.arange(len(nodes))
    for which, first, links in forest.links(nodes, _LINKS[:1]):
        for position in positions[which]:
            branches[position] = first + _chain(forest, links[0], nodes[position] - first)
    return Rows.of(np.concatenate([nodes[:0], *branches])), np.array(list(map(len, branches)), np.int64)


def _chain(forest: Forest, links: np.ndarray, row: int) -> np.ndarray:
    rows = []
    while row >= 0:
        rows.append(row)
        row = links[row]
        if len(rows) > len(links):
            raise forest.damaged(_LOOP)
    return np.array(rows, np.int64)


def descendant(forest: Forest, node: int) -> int:
    return int(forest.descendant(_one(node))[0])


@served("later_nodes", server_only=True)
def descendants(forest: Forest, node: int) -> Rows:
    """The node and all that it becomes, latest first."""
    nodes: dict[int, None] = {}
    while node >= 0:
        if node in nodes:
            raise forest.damaged(_LOOP)
        nodes[node] = None
        node = descendant(forest, node)
    return Rows.of(list(reversed(nodes)))


@served("progenitor_nodes", server_only=True)
def progenitors(forest: Forest, node: int) -> Rows:
    """The nodes whose descendant this is, the main one first."""
    if isinstance(forest, LinkedForest):
        ((_, first, (main, following)),) = forest.links(np.array([node]), _LINKS)
        return Rows.of(first + _chain(forest, following, main[node - first]))
    rows, later = subtree(forest, node)
    return rows.take(Rows.where(later.read_all() == 0))


@served("tree_nodes", server_only=True)
def subtree(forest: Forest, node: int) -> tuple[Rows, Column]:
    """The node and all its progenitors, depth first, and the position among them of each one's descendant."""
    if isinstance(forest, OrderedForest):
        rows = Rows((node,), forest.lengths(_one(node), "tree"))
        return rows, _Descendants(forest, node, rows.total)
    if isinstance(forest, WalkedForest):
        return generations.subtree(forest, node)
    assert isinstance(forest, LinkedForest)
    ((_, first, (main, following)),) = forest.links(np.array([node]), _LINKS)
    if (found := depth_first(main, following, int(node - first))) is None:
        raise forest.damaged(_LOOP)
    order, later = found
    return Rows(order + first, np.ones(len(order), np.int64)), InMemory(later)


class _Descendants(Column):
    __slots__ = ("forest", "root")

    def __init__(self, forest: Forest, root: int, length: int) -> None:
        super().__init__(length, np.int64)
        self.forest, self.root = forest, root

    def read(self, rows: Rows) -> np.ndarray:
        positions = rows.numbers()
        later = self.forest.descendant(Rows(rows.starts + self.root, rows.counts)) - self.root
        later[positions == 0] = -1
        if ((later >= positions) | ((later < 0) & (positions > 0))).any():
            raise self.forest.damaged("their rows are not depth first")
        return later
