"""HBT-HERONS' files: a row for every track that there has been, alive or not, as written or as sorted by its script."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from simlab.errors import DataError
from simlab.formats.chunks import columns_in
from simlab.formats.halos.by_label import Lookup
from simlab.formats.swift.files import WholeFiles
from simlab.storage import hdf5
from simlab.storage.chunk_map import ChunkMap, whole_dataset
from simlab.storage.columns import Column
from simlab.storage.files import File
from simlab.storage.rows import Rows
from simlab.units.system import UnitSystem

_TABLE, _LISTS, _SORTED_IDS = "Subhalos", "SubhaloParticles", "Particles/ParticleIDs"
# HBT-HERONS stores as datasets what other codes store as attributes.
_FACTS = (
    *("NumberOfFiles", "NumberOfSubhalosInAllFiles", "SnapshotId", "Cosmology/ScaleFactor"),
    *("Units/LengthInMpch", "Units/MassInMsunh", "Units/VelInKmS"),
)
# Records that lie this close are read together.
_WINDOW = 2**13


def _learn(file: h5py.File) -> dict[str, Any]:
    table = file[_TABLE]
    if is_sorted := isinstance(table, h5py.Group):
        rows = len(table["TrackId"])
        columns = {name: (one.dtype.str, one.shape[1:]) for name, one in table.items()}
    else:
        rows = len(table)
        columns = {name: (table.dtype[name].base.str, table.dtype[name].shape) for name in table.dtype.names}
    facts = {name: file[name][...].item() for name in _FACTS if name in file}
    return {"rows": rows, "sorted": is_sorted, "columns": columns, "shared": facts}


def _contents(file: File) -> dict[str, Any]:
    return file.remember("hbt", _learn)


class HbtFiles(WholeFiles):
    chunk_count_names = shared_names = count_names = ()

    @cached_property
    def reference(self) -> File:
        return self.files[0]

    @property
    def facts(self) -> dict[str, Any]:
        return _contents(self.reference)["shared"]

    @cached_property
    def chunk_count(self) -> int:
        return max(self.facts.get("NumberOfFiles", 1), max(self.chunks) + 1)

    def rows_in(self, file: File, group: str) -> int:
        if _contents(file)["shared"] != self.facts:
            raise DataError(
                f"{file.path} is from another output than {self.reference.path}. Download it again."
            )
        return _contents(file)["rows"]

    def total_rows(self, group: str) -> int:
        return self.facts["NumberOfSubhalosInAllFiles"]

    @property
    def scale_factor(self) -> float:
        return self.facts["Cosmology/ScaleFactor"]

    def units(self, h: float) -> UnitSystem:
        """The files' units, with h taken out. They do not give h: their HubbleParam is H(z)."""
        names = ("Units/LengthInMpch", "Units/MassInMsunh", "Units/VelInKmS")
        if lacking := [name for name in names if not self.facts.get(name)]:
            raise DataError(
                f"{self.reference.path} has no {lacking[0]}, so its units are unknown. "
                "It is from an early HBT+: make the catalog again with HBT-HERONS, or run SOAP on it."
            )
        length, mass, velocity = (self.facts[name] for name in names)
        # They are float32, which would leave a unit meant as 1 Mpc a little off.
        length, mass = (float(f"{size / h:.6g}") for size in (1000 * length, mass))
        return UnitSystem(length, mass, velocity)

    @cached_property
    def columns(self) -> dict[str, Column]:
        chunk_map, contents = self.chunk_map(_TABLE), _contents(self.reference)
        if contents["sorted"]:
            return columns_in(chunk_map, _TABLE)
        return {name: _Member(chunk_map, name, *like) for name, like in contents["columns"].items()}

    @property
    def has_particle_ids(self) -> bool:
        return (
            self.reference.place(_SORTED_IDS if _contents(self.reference)["sorted"] else _LISTS) is not None
        )

    @cached_property
    def row_of_track(self) -> Lookup:
        tracks = self.columns["TrackId"].read_all()
        return Lookup(tracks, np.arange(len(tracks)))

    def particle_ids(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The IDs of the particles bound to these rows, one list after another, and how many each row has."""
        if ids := whole_dataset(self.files, 0, _SORTED_IDS):
            starts, counts = (
                self.columns[name].read(Rows.of(numbers)) for name in ("ParticleOffset", "Nbound")
            )
            return ids.read(Rows(starts, counts)), counts
        distinct, order = np.unique(numbers, return_inverse=True)
        chunk_map = self.chunk_map(_TABLE)
        found = [one for dataset, here in _by_file(chunk_map, _LISTS, distinct) for one in dataset[here]]
        lists = [found[place].astype(np.int64) for place in order]
        return np.concatenate([np.zeros(0, np.int64), *lists]), np.array(list(map(len, lists)), np.int64)


def _by_file(
    chunk_map: ChunkMap, name: str, numbers: np.ndarray
) -> Iterator[tuple[h5py.Dataset, np.ndarray]]:
    """The dataset of each file that has some of these rising rows, and their numbers in it."""
    edges = numbers.searchsorted(chunk_map.starts)
    for part in np.flatnonzero(np.diff(edges)).tolist():
        with hdf5.opened(chunk_map.files[int(chunk_map.numbers[part])].path) as file:
            yield file[name], numbers[edges[part] : edges[part + 1]] - chunk_map.starts[part]


class _Member(Column):
    """One member of the compound dataset."""

    __slots__ = ("chunk_map", "name")

    def __init__(self, chunk_map: ChunkMap, name: str, dtype: str, row_shape: list[int]) -> None:
        super().__init__(int(chunk_map.starts[-1]), np.dtype(dtype).newbyteorder("="), tuple(row_shape))
        self.chunk_map, self.name = chunk_map, name

    def read(self, rows: Rows) -> np.ndarray:
        numbers, order = rows.numbers(), None
        if not rows.rising:
            numbers, order = np.unique(numbers, return_inverse=True)
        values, done = self.allocate(len(numbers), self.name), 0
        for dataset, here in _by_file(self.chunk_map, _TABLE, numbers):
            for near in np.split(here, np.flatnonzero(np.diff(here // _WINDOW)) + 1):
                try:
                    slab = dataset.fields(self.name)[near[0] : near[-1] + 1]
                except OSError as error:
                    raise hdf5.file_error(dataset.file.filename, error) from error
                values[done : done + len(near)] = slab[near - near[0]]
                done += len(near)
        return values if order is None else values[order]
