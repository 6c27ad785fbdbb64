"""Branches and trees of a forest that is walked a generation at a time, with no loop over nodes."""

from typing import NamedTuple

import numpy as np

from simlab.formats.forest import WalkedForest
from simlab.runtime.limits import ensure_fits
from simlab.storage.columns import Column, InMemory
from simlab.storage.rows import Rows, starts_of

# A generation is at least one snapshot, whose number has 16 bits.
_MOST_GENERATIONS = 2**15


class _Generation(NamedTuple):
    """Nodes that share a descendant are adjacent, with the main progenitor first."""

    nodes: np.ndarray
    # The position of each one's descendant in the generation after it in time.
    later: np.ndarray

    @property
    def is_main(self) -> np.ndarray:
        return np.diff(self.later, prepend=-1) != 0


def _generations(forest: WalkedForest, nodes: np.ndarray, main_only: bool) -> list[_Generation]:
    """These nodes, their progenitors, and so on back."""
    weighed = forest.weights(nodes[:0]) is not None
    found, count = [_Generation(nodes, np.arange(len(nodes)))], 0
    while len((generation := _Generation(*forest.progenitors(nodes, main_only and not weighed))).nodes):
        if (forest.descendant(Rows.of(generation.nodes)) != nodes[generation.later]).any():
            raise forest.damaged("their links to progenitors and to descendants disagree")
        if len(found) > _MOST_GENERATIONS:
            raise forest.damaged("their links go round in a circle")
        found.append(generation)
        nodes, count = generation.nodes, count + len(generation.nodes)
        ensure_fits(32 * count, f"Walking {count:,} nodes of the trees")
    return _heaviest_first(forest, found) if weighed else found


def _heaviest_first(forest: WalkedForest, found: list[_Generation]) -> list[_Generation]:
    """Moves the heaviest branch ahead of its siblings, which keep their order. In a tie the lowest node wins."""
    carried: np.ndarray | int = 0
    for depth in range(len(found) - 1, 0, -1):
        nodes, later = found[depth]
        weights = forest.weights(nodes)
        assert weights is not None
        sums = weights + carried
        main = np.lexsort((nodes, -sums, later))[found[depth].is_main]
        carried = np.zeros(len(found[depth - 1].nodes), sums.dtype)
        carried[later[main]] = sums[main]
        keys = 2 * later + 1
        keys[main] -= 1
        order = keys.argsort(kind="stable")
        found[depth] = _Generation(nodes[order], later)
        if depth + 1 < len(found):
            found[depth + 1] = found[depth + 1]._replace(later=order.argsort()[found[depth + 1].later])
    return found


def main_branches(forest: WalkedForest, nodes: np.ndarray) -> tuple[Rows, np.ndarray]:
    """One branch after another, each from its node back in time, and their lengths."""
    steps, lengths, branch = [], np.zeros(len(nodes), np.int64), np.arange(len(nodes))
    for generation in _generations(forest, nodes, main_only=True):
        branch = np.where(generation.is_main, branch[generation.later], -1)
        steps.append((branch[branch >= 0], generation.nodes[branch >= 0]))
        lengths[branch[branch >= 0]] += 1
    starts = starts_of(lengths)
    rows = np.empty(starts[-1], np.int64)
    for depth, (branches, theirs) in enumerate(steps):
        rows[starts[branches] + depth] = theirs
    return Rows.of(rows), lengths


def subtree(forest: WalkedForest, node: int) -> tuple[Rows, Column]:
    """The node and all its progenitors, depth first, and the position among them of each one's descendant."""
    found = _generations(forest, np.array([node]), main_only=False)
    sizes = [np.ones(len(generation.nodes), np.int64) for generation in found]
    for depth in range(len(found) - 1, 0, -1):
        np.add.at(sizes[depth - 1], found[depth].later, sizes[depth])
    rows, later = np.full(sizes[0][0], node), np.full(sizes[0][0], -1)
    places = np.zeros(1, np.int64)
    for generation, size in zip(found[1:], sizes[1:], strict=True):
        before, above = starts_of(size)[:-1], places[generation.later]
        # After its descendant and the whole trees of its elder siblings.
        places = above + 1 + before - np.maximum.accumulate(np.where(generation.is_main, before, 0))
        rows[places], later[places] = generation.nodes, above
    return Rows.of(rows), InMemory(later)
