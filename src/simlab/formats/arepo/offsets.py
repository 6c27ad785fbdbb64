"""The offsets that the Illustris and TNG releases store: in a file of their own, or in the catalog."""

from functools import cached_property
from pathlib import Path

import numpy as np

from simlab.errors import DataError
from simlab.formats.chunked import catalog_files
from simlab.formats.chunks import KnownStarts, first_filled
from simlab.formats.halos.finder import PREFIX, Level
from simlab.formats.output import Output
from simlab.storage.chunk_map import FileColumn, whole_dataset
from simlab.storage.columns import Column
from simlab.storage.files import FileSet

_WAY_OUT = "Download it again, or remove it: simlab can work without it."


class Offsets:
    def __init__(self, output: Output) -> None:
        self.output = output

    @cached_property
    def file(self) -> FileSet | None:
        run = self.output.run
        folder, number = run.folder / "postprocessing" / "offsets", self.output.number
        # Some download tools name the file after its address in the web API.
        paths = (
            folder / f"offsets_{number:03d}.hdf5",
            *(each / f"offsets.{number}.hdf5" for each in (folder, run.folder)),
        )
        if run.location != run.folder or (path := next(filter(Path.exists, paths), None)) is None:
            return None
        return run.single_file(path)

    def stored(self, level: Level, in_file: str, in_catalog: str) -> Column | None:
        """A column with a row per object, from the offsets file or else the catalog's Offsets group."""
        total = self.output.catalog(level).length
        catalog = catalog_files(self.output)
        assert catalog is not None
        if self.file and (column := whole_dataset(self.file, 0, in_file)):
            if column.length != catalog.total_rows(PREFIX[level]):
                raise DataError(
                    f"{self.file[0].path} has {column.length:,} rows of {in_file}, but the catalog has {total:,} "
                    f"{level}s, so it is from another snapshot or run. {_WAY_OUT}"
                )
            return column
        chunk_map = catalog.chunk_map(PREFIX[level])
        first = first_filled(chunk_map)
        place = first.place(in_catalog) if first else None
        return FileColumn(chunk_map, in_catalog, place) if place else None

    def object_starts(self, level: Level) -> Column | None:
        return self.stored(level, f"{PREFIX[level]}/SnapByType", f"Offsets/{PREFIX[level]}_SnapByType")

    def _chunk_starts(self, in_file: str, in_header: str) -> KnownStarts | None:
        if self.file and (column := whole_dataset(self.file, 0, f"FileOffsets/{in_file}")):
            return column.read_all(), self.file[0].path
        try:
            catalog = (files := catalog_files(self.output)) and files.reference
        except DataError:
            return None  # the particles can be counted without it
        if catalog and (starts := catalog.attributes("Header").get(f"FileOffsets_{in_header}")) is not None:
            return np.atleast_1d(starts).T, catalog.path
        return None

    def catalog_chunk_starts(self, level: Level) -> KnownStarts | None:
        return self._chunk_starts(PREFIX[level], PREFIX[level])

    def snapshot_chunk_starts(self, part_type: int) -> KnownStarts | None:
        found = self._chunk_starts("SnapByType", "Snap")
        if found is None or found[0].shape[1:] != (6,) or part_type >= 6:
            return None
        return found[0][:, part_type], found[1]
