"""Membership where the catalog lists the ParticleIDs of each object."""

from abc import abstractmethod

import numpy as np

from simlab.errors import DataError
from simlab.formats.halos.by_label import ByLabel, Lookup
from simlab.formats.halos.finder import Level
from simlab.formats.output import Output
from simlab.runtime.cache import Cache
from simlab.runtime.limits import ensure_fits
from simlab.storage.columns import Column, Computed
from simlab.storage.rows import Rows


class ByIDList(ByLabel):
    """A particle's label is the object that lists its ID."""

    def __init__(self, output: Output, level: Level) -> None:
        super().__init__(output, level)
        self._lookups = Cache(2)

    @abstractmethod
    def listed(self, ids: np.ndarray, part_type: int) -> tuple[np.ndarray, np.ndarray]:
        """The ParticleIDs of these rising IDs, one object after another, and how many each has.

        Those of other types may be among them.
        """

    def lookup(self, ids: np.ndarray | None, part_type: int) -> Lookup:
        """From a ParticleID to whichever of these objects, or of all, lists it."""

        def make() -> Lookup:
            objects = self.output.catalog(self.level).readable() if ids is None else Rows.of(ids)
            if (lengths := self.catalog_values("Len", objects)) is not None:
                what = f"Listing the particles of {objects.total:,} {self.level}s"
                ensure_fits(48 * int(lengths.sum(dtype=np.int64)), what)
            particle_ids, counts = self.listed(objects.numbers(), part_type)
            return Lookup(particle_ids, np.repeat(objects.numbers(), counts))

        return self._lookups.get((part_type, None if ids is None else ids.tobytes()), make)

    def owners(self, part_type: int) -> Column | None:
        table = self.output.particles(part_type)
        return _Listed(self, part_type, table.length) if "ParticleIDs" in table.fields else None

    def labels(self, ids: np.ndarray, part_type: int) -> Column:
        particle_ids = self.output.particles(part_type).fields["ParticleIDs"].column
        return Computed(self.lookup(ids, part_type), [particle_ids], np.int64)

    def all_labels(self, part_type: int) -> Column:
        particle_ids = self.output.particles(part_type).fields["ParticleIDs"].column
        return Computed(self.lookup(None, part_type), [particle_ids], np.int64)

    def unknown(self) -> DataError:
        return DataError(
            f"The catalog of {self.output} lists its members by ID, and the snapshot has no ParticleIDs. Download "
            f"it again with them, or take every particle nearby with {self.level}.sphere(radius)."
        )


class _Listed(Column):
    """Reads the whole list, and only when it is itself read."""

    __slots__ = ("membership", "part_type")

    def __init__(self, membership: ByIDList, part_type: int, length: int) -> None:
        super().__init__(length, np.int64)
        self.membership, self.part_type = membership, part_type

    def read(self, rows: Rows) -> np.ndarray:
        return self.membership.all_labels(self.part_type).read(rows)
