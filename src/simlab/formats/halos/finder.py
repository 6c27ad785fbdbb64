"""What a halo finder must provide: catalogs, and a way to each object's particles."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from simlab.errors import DataError
from simlab.formats.table import Table
from simlab.storage.columns import Column
from simlab.storage.rows import Rows

if TYPE_CHECKING:
    from simlab.formats.output import Output

Level = Literal["halo", "subhalo"]

LEVELS: tuple[Level, ...] = ("halo", "subhalo")
# How TNG's names for the fields of each level begin.
PREFIX: dict[Level, str] = {"halo": "Group", "subhalo": "Subhalo"}


class HaloFinder(ABC):
    """One finder's results for one output. It reads particles only through the output, so it suits any code."""

    # For people, as "SUBFIND".
    name: str
    # The catalogs that it gives.
    levels: tuple[Level, ...] = LEVELS

    def __init__(self, output: Output) -> None:
        self.output = output

    def __str__(self) -> str:
        return f"the {self.name} catalog of {self.output}"

    @abstractmethod
    def read_catalog(self, level: Level) -> Table:
        """A row per object, whose number is its ID. Common fields also answer to their TNG names."""

    @abstractmethod
    def membership(self, level: Level) -> Membership: ...

    def count(self, level: Level) -> int:
        """How many objects there are, from as little reading as possible."""
        return self.output.catalog(level).length

    def subhalos_of(self, halo: int) -> Rows:
        """A halo's subhalo IDs: the central, then the others by falling mass. Call it on the subhalos' finder."""
        hosts, ids = self._subhalos_by_host
        return Rows.of(ids[slice(*hosts.searchsorted([halo, halo + 1]))])

    @cached_property
    def _subhalos_by_host(self) -> tuple[np.ndarray, np.ndarray]:
        table = self.output.catalog("subhalo")
        rows = table.readable()
        hosts = table.read("SubhaloGrNr", rows).astype(np.int64)
        ranks = [
            -table.read(name, rows).astype(np.float64)
            for name in ("SubhaloMass", "IsCentral")
            if name in table.fields
        ]
        order = np.lexsort([*ranks, hosts])
        return hosts[order], rows.numbers()[order]

    def verify(self) -> None:  # noqa: B027 (most finders have nothing to add)
        """Raise an error unless the whole catalog can be read. Reading one object skips this check."""

    def gap(self) -> str:
        """In an unfinished download that was opened as partial, what is missing. Otherwise empty."""
        return ""

    def version(self) -> str:
        """Changes when the catalog does. By default, nothing is remembered from one opening to the next."""
        return self.output.run.opening.hex()


class Membership(ABC):
    """Which particles the halos, or the subhalos, of one output have."""

    def __init__(self, output: Output, level: Level) -> None:
        self.output, self.level = output, level

    def __reduce__(self) -> tuple[Any, ...]:
        return self.output.membership, (self.level,)

    @abstractmethod
    def members(self, ids: np.ndarray, part_type: int) -> tuple[Rows, np.ndarray]:
        """The particle rows of these objects, one object after another, and how many each has. IDs are valid."""

    @abstractmethod
    def owners(self, part_type: int) -> Column | None:
        """For each particle row its object's ID as int64, or -1. None if nothing says."""

    def owner_runs(self, part_type: int, block: Rows) -> tuple[np.ndarray, np.ndarray]:
        """One range of rows as runs with one owner each: where in the range each starts, and that ID or -1."""
        owners = self.owners(part_type)
        if owners is None:
            raise self.unknown()
        ids = owners.read(block)
        starts = np.flatnonzero(np.diff(ids, prepend=-2))
        return starts, ids[starts]

    def unknown(self) -> DataError:
        return DataError(
            f"The particles of {self.output} do not say which {self.level} they are in. Take every particle "
            f"nearby with {self.level}.sphere(radius)."
        )

    def catalog_values(self, suffix: str, objects: Rows) -> np.ndarray | None:
        """The field that is GroupPos or SubhaloPos for "Pos", if the catalog has it."""
        catalog, name = self.output.catalog(self.level), PREFIX[self.level] + suffix
        return catalog.read(name, objects) if name in catalog.fields else None


def of_type(by_type: np.ndarray, part_type: int) -> np.ndarray:
    """One type's column of counts or offsets. A catalog need not have columns for types that are in no halo."""
    if part_type < by_type.shape[1]:
        return by_type[:, part_type].astype(np.int64)
    return np.zeros(len(by_type), np.int64)
