"""What a format must provide for one snapshot: its header, particles and halo catalogs."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from simlab.errors import DataError, NotFound
from simlab.formats.field_table import FieldTable
from simlab.formats.halos.finder import LEVELS, HaloFinder, Level, Membership
from simlab.formats.header import Header
from simlab.formats.particle_types import COARSE, DM, ParticleTypes
from simlab.formats.table import Table
from simlab.storage.columns import Column
from simlab.storage.hdf5 import reusing_open_files
from simlab.storage.rows import Rows

if TYPE_CHECKING:
    from simlab.formats.run import Run

# Where a run joins many zooms, the field of halos that says which one each is from.
ZOOM_FIELD = "GroupOrigHaloID"


class Particles(ABC):
    """Particles at one epoch, in code units: a snapshot's, or those of a lone file."""

    types = ParticleTypes()
    header: Header
    field_table: FieldTable

    def __init__(self) -> None:
        self._particles: dict[int, Table] = {}

    def particles(self, part_type: int) -> Table:
        """Every row of one type. Common fields also answer to their TNG names."""
        if part_type not in self._particles:
            self._particles[part_type] = self._read_particles(part_type)
        return self._particles[part_type]

    @abstractmethod
    def _read_particles(self, part_type: int) -> Table: ...

    @property
    def has_particles(self) -> bool:
        """False for an output that has only a catalog."""
        return True

    @property
    @abstractmethod
    def protected(self) -> Path:
        """The file or folder that these come from, which is never written to."""

    def origin(self) -> dict[str, Any]:
        """What the files say of where the particles came from, as Dataset attributes."""
        return {}

    def rows_near(self, part_type: int, center: np.ndarray, half_size: np.ndarray) -> Rows | None:
        """Rising rows that include all those in a periodic box, if the files say where particles are."""
        return None


class Output(Particles):
    """One snapshot number of a run: its particles, its catalog, or both. It shows no files, and need have none."""

    def __init__(self, run: Run, number: int) -> None:
        super().__init__()
        self.run = run
        self.number = number
        self._catalogs: dict[Level, Table] = {}
        self._memberships: dict[Level, Membership] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return self.run.output, (self.number,)

    def __str__(self) -> str:
        return f"snapshot {self.number} of {self.run.name}"

    @property
    def protected(self) -> Path:
        return self.run.folder

    @property
    def period(self) -> float | None:
        """The box's side in code units, or None where positions do not wrap."""
        return self.header.box_size if self.run.periodic else None

    def origin(self) -> dict[str, Any]:
        origin = {"simulation": self.run.name, "snapshot": self.number, "periodic": int(self.run.periodic)}
        if self.run.partial and (self.gap() or any(finder.gap() for finder in self.finders)):
            origin["partial"] = True
        return origin

    @property
    def is_mini(self) -> bool:
        """Whether it was written with fewer fields than the run's full snapshots."""
        return False

    @property
    def joins_zooms(self) -> bool:
        """Whether it is many zooms that each fill the box, and so overlap. Its halos then have ZOOM_FIELD."""
        return False

    def rows_of_zoom(self, halo: int, part_type: int) -> Rows:
        """The rising rows of the zoom that a halo is in."""
        return self.particles(part_type).readable()

    @functools.cached_property
    def zoom(self) -> Literal["", "single", "joined"]:
        """Empty for a run that resolves its whole box."""
        if self.joins_zooms:
            return "joined"
        mass = self.header.particle_mass
        for number in (ptype.number for ptype in self.types.stored if ptype.role == COARSE):
            # A further type that is no heavier is a second fluid, such as neutrinos.
            if not 0 < mass(number) <= mass(DM) and (not self.has_particles or self.particle_count(number)):
                return "single"
        return ""

    def misnamed(self, lacking: Literal["particles", "catalog"]) -> str:
        """Advice, if the missing particles or catalog seem to be here under another name. Otherwise empty."""
        return ""

    def no_particles(self) -> NotFound:
        return NotFound(
            f"There are no particle files for {self}, only a catalog. "
            + (self.misnamed("particles") or "sim.snapshots shows which have them.")
        )

    def verify_particles(self) -> None:
        """Raise an error unless all particles can be read. Reading one object skips this check."""
        if not self.has_particles:
            raise self.no_particles()

    def particle_count(self, part_type: int) -> int:
        """How many rows of a type the whole snapshot has, from as little reading as possible."""
        return self.particles(part_type).length

    def stored_attributes(self, part_type: int, name: str) -> dict[str, Any]:
        """The HDF5 attributes of a particle field, for copying into cutouts."""
        return {}

    def gap(self) -> str:
        """In an unfinished download that was opened as partial, which particles are missing. Otherwise empty."""
        return ""

    def version(self) -> str:
        """Changes when the particles do. By default, nothing is remembered from one opening to the next."""
        return self.run.opening.hex()

    @property
    def index_key(self) -> str:
        """The folder of the run's index for what is worked out about this output."""
        run = self.run
        return f"outputs/{self.number}" if run.location == run.folder else f"outputs/{run.name}/{self.number}"

    @functools.cached_property
    def finders(self) -> list[HaloFinder]:
        return self._open_finders()

    def _open_finders(self) -> list[HaloFinder]:
        """The finders whose files exist, without reading them. Each level comes from the first that has it."""
        return []

    @property
    def has_catalog(self) -> bool:
        return bool(self.finders)

    @functools.cached_property
    def levels(self) -> list[Level]:
        """The levels that have a catalog."""
        return [level for level in LEVELS if any(level in finder.levels for finder in self.finders)]

    def finder(self, level: Level) -> HaloFinder:
        for finder in self.finders:
            if level in finder.levels:
                return finder
        if self.finders:
            raise NotFound(
                f"There are no {level}s for {self}: its {self.finders[0].name} catalog has only "
                f"{self.levels[0]}s. Use snap.{self.levels[0]}s."
            )
        raise NotFound(
            f"There is no halo catalog for {self}. "
            + (
                self.misnamed("catalog")
                or "sim.snapshots shows which have one; snap.sphere and snap.box select particles without it."
            )
        )

    def catalog(self, level: Level) -> Table:
        """A row per object, whose number is its ID. Common fields also answer to their TNG names."""
        if level not in self._catalogs:
            with reusing_open_files():
                self._catalogs[level] = self.finder(level).read_catalog(level)
        return self._catalogs[level]

    def membership(self, level: Level) -> Membership:
        if level not in self._memberships:
            self._memberships[level] = self.finder(level).membership(level)
        return self._memberships[level]

    def members(self, level: Level, ids: np.ndarray, part_type: int) -> tuple[Rows, np.ndarray]:
        """The particle rows of these objects, one object after another, and how many each has. IDs are valid."""
        if not self.has_particles:
            raise self.no_particles()
        return self.membership(level).members(ids, part_type)

    def owners(self, level: Level, part_type: int) -> Column | None:
        """For each particle row its object's ID as int64, or -1. None if nothing says."""
        try:
            return self.membership(level).owners(part_type) if level in self.levels else None
        except DataError:
            return None  # the particles stay readable, and using the catalog reports the error

    def id_by_numbers(self, level: Level, group_number: int, subgroup_number: int | None) -> int:
        """The ID of the object that the suite's own numbers name."""
        raise NotFound(
            f"{self.run.name} has no group numbers: choose its objects by ID, which is the catalog row from 0."
        )

    def disagreements(self) -> Iterator[str]:
        """Describes valid files that do not belong together. Faults that reading would notice are raised."""
        self.header  # noqa: B018 (reading it is the test)
        yield from ()
