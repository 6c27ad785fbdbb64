"""What every kind of merger tree provides. A node is a row number of the forest's columns, and -1 is none."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from simlab.errors import DataError
from simlab.formats.field_table import FieldTable
from simlab.formats.output import Output
from simlab.formats.table import Field
from simlab.storage.columns import BLOCK, Column, InMemory
from simlab.storage.files import FileSet
from simlab.storage.rows import Rows
from simlab.storage.scans import scan

Positions = np.ndarray | slice

_LONG_CHAIN, _LONGEST_CHAIN, _MARGIN = 4, 2**18, 2**15

# From SubLink's spelling of a field, which works for every kind of tree, to LHaloTree's.
OTHER_SPELLING = {
    "SubfindID": "SubhaloNumber",
    "SubhaloVmax": "SubhaloVMax",
    "SubhaloIDMostbound": "SubhaloIDMostBound",
}


class TreeColumns:
    """The stored columns of a tree, and what they mean."""

    # The name of their table in the FieldTable.
    table: str
    columns: Mapping[str, Column]

    def __init__(self) -> None:
        self._fields: dict[str, Field | None] = {}

    def field(self, name: str, field_table: FieldTable) -> Field | None:
        if name not in self._fields:
            stored = name if name in self.columns else OTHER_SPELLING.get(name, name)
            column = self.columns.get(stored)
            self._fields[name] = field_table.field(self.table, stored, column, dict) if column else None
        return self._fields[name]


class Forest(TreeColumns, ABC):
    """All the trees of one kind in a run."""

    # Its entry in Simulation.tree_kinds.
    name: str
    path: Path
    # Added to the error "is in no tree", where a missing file could be the true cause.
    not_found_hint: ClassVar[str] = ""
    # Catalog fields that results have unless fields are chosen, for trees that store few of their own.
    usual_fields: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def locate(self, output: Output, ids: np.ndarray) -> np.ndarray:
        """The node of each of these subhalos."""

    @abstractmethod
    def descendant(self, nodes: Rows) -> np.ndarray: ...

    def file_sets(self) -> list[FileSet]:
        """The files whose layouts are worth learning ahead of time."""
        return []

    def summarize(self) -> None:
        """If the tree files are complete, store a summary of them in the index."""

    def numbered_files(self) -> dict[int, Path]:
        """Its files by chunk number, if it is stored in numbered chunks."""
        return {}

    def subhalos(self, nodes: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Each node's snapshot number and catalog ID."""
        ids = self.columns.get("SubfindID") or self.columns["SubhaloNumber"]
        return self.columns["SnapNum"].read(nodes), ids.read(nodes)

    def damaged(self, how: str) -> DataError:
        return DataError(f"The {self.name} trees in {self.path} are damaged: {how}. Download them again.")

    def _scanned_rows(self, files: FileSet, number: int) -> Column:
        """place_by_id for one snapshot, found by reading every node's snapshot."""

        def build() -> dict[str, np.ndarray]:
            numbers = self.columns["SnapNum"]
            nodes, ids = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
            for block in scan(Rows.span(0, numbers.length), f"Finding snapshot {number} in the trees"):
                here = np.flatnonzero(numbers.read(block) == number)
                nodes.append(here + block.starts[0])
                ids.append(self.columns["SubfindID"].read(block)[here])
            return {"nodes": place_by_id(np.concatenate(ids), np.concatenate(nodes))}

        return InMemory(files.index.cached(f"{files.key}/nodes_{number}", files.signature(), build)["nodes"])

    def _confirm(self, output: Output, ids: np.ndarray, nodes: np.ndarray) -> None:
        """Checks that the nodes are these subhalos. Offsets for other trees would give another galaxy's history."""
        found = nodes >= 0
        ids, (numbers, theirs) = ids[found], self.subhalos(Rows.of(nodes[found]))
        if np.count_nonzero(wrong := (numbers != output.number) | (theirs != ids)):
            raise DataError(
                f"The offsets of {output} do not fit the trees in {self.path}: where they put subhalo "
                f"{ids[wrong][0]} is subhalo {theirs[wrong][0]} of snapshot {numbers[wrong][0]}. One of "
                "them is from another run: download it again, or remove the offsets file."
            )


class OrderedForest(Forest):
    """Rows are depth first, so a main branch is one range of them, and so is a node with all its progenitors."""

    @abstractmethod
    def lengths(self, nodes: Rows, of: Literal["branch", "tree"]) -> np.ndarray:
        """How many rows, from each of these nodes on, are its main branch or its tree."""

    @abstractmethod
    def node_of(self, tree_id: int) -> int: ...


class LinkedForest(Forest):
    """Rows are in no order, but those of one tree are consecutive."""

    @abstractmethod
    def links(self, nodes: np.ndarray, names: tuple[str, ...]) -> Iterator[tuple[Positions, int, np.ndarray]]:
        """For each tree that has some of these nodes: which, its first node, and its links counted from that."""


class WalkedForest(Forest):
    """Rows are in no order, and links are followed for many nodes at once, one generation at a time."""

    @abstractmethod
    def progenitors(self, nodes: np.ndarray, main_only: bool) -> tuple[np.ndarray, np.ndarray]:
        """The progenitors of each node in turn, the main one first, and for each the position of its node."""

    def weights(self, nodes: np.ndarray) -> np.ndarray | None:
        """For files that name no main progenitor. The branch with the largest sum of weights is then the main one."""
        return None

    def chains(
        self, first: np.ndarray, following: Column, base: np.ndarray | int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows of linked lists, one list after another, and the list of each. Links count from `base`."""
        bases, lists = np.broadcast_to(base, first.shape), np.arange(len(first))
        links, found, owners = first, [first[:0].astype(np.int64)], [lists[:0]]
        start, window = 0, links[:0]
        while len(lists := lists[links >= 0]):
            rows = links[links >= 0] + bases[lists]
            low, high = int(rows.min()), int(rows.max())
            if high >= following.length or len(found) > min(following.length, _LONGEST_CHAIN):
                raise self.damaged("a list of progenitors leads out of the files, or forms a circle")
            found.append(rows)
            owners.append(lists)
            inside = start <= low and high < start + len(window)
            # A cluster has hundreds of progenitors, which would cost a read each.
            if not inside and len(found) > _LONG_CHAIN and high - low < BLOCK:
                start, inside = max(low - _MARGIN, 0), True
                window = following.read(Rows.span(start, min(high + _MARGIN, following.length)))
            links = window[rows - start] if inside else following.read(Rows.of(rows))
        order = (lists := np.concatenate(owners)).argsort(kind="stable")
        return np.concatenate(found)[order], lists[order]


def place_by_id(ids: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The node of each catalog ID from 0 to the largest, and then -1 for all larger ones."""
    by_id = np.full(ids.max(initial=-1) + 2, -1, np.int64)
    by_id[ids[ids >= 0]] = nodes[ids >= 0]
    return by_id
