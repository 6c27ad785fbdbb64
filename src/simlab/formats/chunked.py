"""Outputs and halo finders that are sets of HDF5 chunk files.

Above `formats`, only what is about files themselves looks in here: raw downloads, `check`, and noting layouts.
"""

import math
from collections.abc import Iterator
from typing import Any

from simlab.errors import DataError
from simlab.formats.chunks import ChunkFiles, first_filled
from simlab.formats.halos.finder import HaloFinder
from simlab.formats.output import Output
from simlab.storage.files import FileSet


class ChunkedFinder(HaloFinder):
    def __init__(self, output: Output, files: ChunkFiles) -> None:
        super().__init__(output)
        self.files = files

    def chunk_files(self) -> list[ChunkFiles]:
        """Every set of chunks that `simlab check` looks at."""
        return [self.files]

    def verify(self) -> None:
        self.files.verify()

    def gap(self) -> str:
        return self.files.gap()

    def version(self) -> str:
        return self.files.files.signature()

    def check_same_epoch(self) -> None:
        """For catalogs whose Header gives Time and BoxSize as their snapshot's does."""
        if (series := particle_files(self.output)) is None:
            return
        try:
            particles = series.reference
        except DataError:
            return  # it is raised when the particles are used
        catalog = self.files.reference
        for name in ("Time", "BoxSize"):
            ours, theirs = particles.facts().get(name), catalog.facts().get(name)
            if (
                isinstance(ours, float)
                and isinstance(theirs, float)
                and not math.isclose(ours, theirs, rel_tol=1e-5)
            ):
                raise DataError(
                    f"{catalog.path} has {name} = {theirs:g}, but {particles.path} has {ours:g}: the catalog is "
                    "from another epoch or run than the particles. Download the one that belongs to them."
                )


class ChunkedOutput(Output):
    """Its particles are in the groups PartTypeN of `snapshot_files`."""

    snapshot_files: ChunkFiles | None

    @property
    def has_particles(self) -> bool:
        return self.snapshot_files is not None

    def need_particles(self) -> ChunkFiles:
        if self.snapshot_files is None:
            raise self.no_particles()
        return self.snapshot_files

    def verify_particles(self) -> None:
        self.need_particles().verify()

    def particle_count(self, part_type: int) -> int:
        total = self.need_particles().total_rows(f"PartType{part_type}")
        return super().particle_count(part_type) if total is None else total

    def gap(self) -> str:
        return self.snapshot_files.gap() if self.snapshot_files else ""

    def version(self) -> str:
        return self.need_particles().files.signature()

    @property
    def index_key(self) -> str:
        return self.snapshot_files.files.key if self.snapshot_files else super().index_key

    def chunk_files(self) -> list[ChunkFiles]:
        """Every set of chunks that `simlab check` looks at."""
        finders = [finder for finder in self.finders if isinstance(finder, ChunkedFinder)]
        every = [self.snapshot_files, *(files for finder in finders for files in finder.chunk_files())]
        return list(dict.fromkeys(filter(None, every)))

    def extra_files(self) -> list[str]:
        """The kinds of file that it has, and could be opened without. `simlab check` notes where one is absent."""
        return []

    def file_sets(self) -> list[FileSet]:
        """The files whose layouts are worth learning ahead of time."""
        return [series.files for series in self.chunk_files()]

    def disagreements(self) -> Iterator[str]:
        yield from super().disagreements()
        for finder in self.finders:
            if isinstance(finder, ChunkedFinder):
                finder.check_same_epoch()

    def stored_attributes(self, part_type: int, name: str) -> dict[str, Any]:
        group = f"PartType{part_type}"
        first = first_filled(self.need_particles().chunk_map(group))
        stored = first.attributes_below(group).get(name, {}) if first else {}
        return {key: value for key, value in stored.items() if value is not None}


def particle_files(output: Output) -> ChunkFiles | None:
    return output.snapshot_files if isinstance(output, ChunkedOutput) else None


def catalog_files(output: Output) -> ChunkFiles | None:
    """Those of its first finder that has any."""
    return next((finder.files for finder in output.finders if isinstance(finder, ChunkedFinder)), None)
