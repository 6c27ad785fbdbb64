"""Merger trees made from the links between each snapshot and the next, where no file holds the trees whole."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

import numpy as np

from simlab.errors import NotFound
from simlab.formats.field_table import FieldTable
from simlab.formats.forest import WalkedForest
from simlab.formats.output import Output
from simlab.formats.run import Run
from simlab.formats.table import Field
from simlab.runtime.cache import Cache
from simlab.runtime.warning import warn
from simlab.storage.columns import Column, Computed, InMemory, RowNumbers
from simlab.storage.rows import Rows
from simlab.units.system import FieldInfo

# A node is its snapshot's number times this, plus its catalog ID.
_STRIDE = 2**40
_STEPS_KEPT, _BYTES_KEPT = 1024, 2**27
_DESCRIPTIONS = {"SnapNum": "Snapshot number", "SubfindID": "Subhalo ID in that snapshot's catalog"}


class Step(NamedTuple):
    """The links between two catalogs, as their IDs, with -1 for none."""

    # Both have a row for each earlier subhalo.
    descendant: Column
    next_progenitor: Column
    # A row for each later subhalo.
    first_progenitor: Column

    @classmethod
    def of(cls, descendant: np.ndarray, priority: np.ndarray, later_count: int) -> Self:
        """Made from each earlier subhalo's descendant. The progenitor with the highest priority is the main one."""
        dtype = np.int32 if max(len(descendant), later_count) < 2**31 else np.int64
        going = np.flatnonzero(descendant >= 0)
        order = going[np.lexsort((-priority[going].astype(np.float64), descendant[going]))]
        begins = np.diff(descendant[order], prepend=-1) != 0
        first, following = np.full(later_count, -1, dtype), np.full(len(descendant), -1, dtype)
        first[descendant[order[begins]]] = order[begins]
        following[order[:-1]] = np.where(begins[1:], -1, order[1:])
        return cls(InMemory(descendant.astype(dtype)), InMemory(following), InMemory(first))

    @property
    def nbytes(self) -> int:
        return sum(column.values.nbytes for column in self if isinstance(column, InMemory))


def _part_of(part: int, nodes: np.ndarray) -> np.ndarray:
    return np.divmod(nodes, _STRIDE)[part]


def _by_snapshot(nodes: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each snapshot's number, the positions of its nodes among these, and their catalog IDs."""
    numbers, ids = np.divmod(nodes, _STRIDE)
    for number in np.flatnonzero(np.bincount(numbers)).tolist():
        which = np.flatnonzero(numbers == number)
        yield number, which, ids[which]


class SteppedForest(WalkedForest):
    """`numbers` are the snapshots that the links join, rising. Only the steps that a walk passes are read."""

    usual_fields: ClassVar[tuple[str, ...]] = (
        *("SubhaloMass", "SubhaloMassType", "SubhaloLen", "SubhaloPos", "SubhaloVel"),
        *("SubhaloHalfmassRad", "SubhaloVmax", "SubhaloGrNr", "Group_M_Crit200"),
    )

    def __init__(self, run: Run, path: Path, numbers: Sequence[int]) -> None:
        super().__init__()
        self.run, self.path, self.numbers = run, path, list(numbers)
        self._after = dict(zip(self.numbers, self.numbers[1:], strict=False))
        self._before = {later: earlier for earlier, later in self._after.items()}
        self._steps = Cache(_STEPS_KEPT, _BYTES_KEPT, keep_oversized=True)
        nodes = [RowNumbers(2**63 - 1)]
        self.columns = {
            "SnapNum": Computed(partial(_part_of, 0), nodes, np.int16),
            "SubfindID": Computed(partial(_part_of, 1), nodes, np.int64),
        }

    @abstractmethod
    def step(self, earlier: int, later: int) -> Step:
        """The links between two neighbours in `numbers`. NotFound ends the branches there, with a warning."""

    def _step(self, earlier: int | None, later: int | None) -> Step | None:
        if earlier is None or later is None:
            return None
        try:
            return self._steps.get(earlier, partial(self.step, earlier, later))
        except NotFound as error:
            warn(f"The branches are cut between snapshots {earlier} and {later}. {error}")
            return None

    def _read(self, links: Column, ids: np.ndarray, number: int) -> np.ndarray:
        if (last := ids.max(initial=-1)) >= links.length:
            raise self.damaged(f"they have {links.length:,} subhalos at snapshot {number}, and no ID {last}")
        return links.read(Rows.of(ids)).astype(np.int64, copy=False)

    def field(self, name: str, field_table: FieldTable) -> Field | None:
        described = _DESCRIPTIONS.get(name)
        return Field(self.columns[name], FieldInfo.fixed(described)) if described else None

    def locate(self, output: Output, ids: np.ndarray) -> np.ndarray:
        if output.number not in self.numbers:
            return np.full(len(ids), -1, np.int64)
        return output.number * _STRIDE + ids.astype(np.int64)

    def descendant(self, nodes: Rows) -> np.ndarray:
        found = np.full(nodes.total, -1, np.int64)
        for number, which, ids in _by_snapshot(nodes.numbers()):
            if step := self._step(number, self._after.get(number)):
                later = self._read(step.descendant, ids, number)
                found[which] = np.where(later < 0, -1, self._after[number] * _STRIDE + later)
        return found

    def progenitors(self, nodes: np.ndarray, main_only: bool) -> tuple[np.ndarray, np.ndarray]:
        found, owners = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for number, which, ids in _by_snapshot(nodes):
            if step := self._step(self._before.get(number), number):
                first = self._read(step.first_progenitor, ids, number)
                if main_only:
                    earlier, lists = first[first >= 0], np.flatnonzero(first >= 0)
                else:
                    earlier, lists = self.chains(first, step.next_progenitor)
                found.append(self._before[number] * _STRIDE + earlier)
                owners.append(which[lists])
        order = (positions := np.concatenate(owners)).argsort(kind="stable")
        return np.concatenate(found)[order], positions[order]

    def values_of(self, nodes: np.ndarray, column_at: Callable[[int], Column]) -> np.ndarray:
        """Each node's row of an integer column that every snapshot has."""
        values = np.zeros(len(nodes), np.int64)
        for number, which, ids in _by_snapshot(nodes):
            values[which] = self._read(column_at(number), ids, number)
        return values
