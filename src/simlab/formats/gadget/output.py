"""What the outputs and lone files of the Gadget family share."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import DataError
from simlab.formats.chunked import catalog_files, particle_files
from simlab.formats.chunks import first_of
from simlab.formats.field_table import FieldTable
from simlab.formats.gadget.chunks import LoneParticleFile
from simlab.formats.header import Header
from simlab.formats.output import Output, Particles
from simlab.formats.particle_types import BLACK_HOLES, DM, GAS, STARS
from simlab.formats.table import Table
from simlab.storage.columns import BLOCK
from simlab.storage.files import File

IN_HALOS = (GAS, DM, STARS, BLACK_HOLES)


def count_disagreements(output: Output) -> Iterator[str]:
    """Where the halos count more subhalos or particles than there are."""
    if (files := catalog_files(output)) is None:
        return
    halos, folder = output.catalog("halo"), files.files.folder

    def total(name: str) -> np.ndarray:
        return np.sum(
            [halos.read(name, block).sum(0, np.int64) for block in halos.readable().blocks(BLOCK)], 0
        )

    if (
        halos.length
        and "GroupNsubs" in halos.fields
        and total("GroupNsubs") != output.catalog("subhalo").length
    ):
        yield (
            f"The halos in {folder} count {total('GroupNsubs'):,} subhalos, but it lists "
            f"{output.catalog('subhalo').length:,}. Download it again."
        )
    if halos.length and "GroupLenType" in halos.fields and output.has_particles:
        in_halos = total("GroupLenType")
        for part_type in np.flatnonzero(in_halos).tolist():
            if (count := output.particles(part_type).length) < in_halos[part_type]:
                yield (
                    f"The halos in {folder} have {in_halos[part_type]:,} particles of type {part_type}, but "
                    f"{output} has only {count:,}. Download the catalog that belongs to it."
                )


def header_file(output: Output) -> File:
    """The chunk that gives an output's header: a particle chunk, or else a catalog chunk."""
    particles = particle_files(output)
    try:
        if particles:
            return particles.reference
    except DataError:
        if catalog_files(output) is None:
            raise
    if (catalog := catalog_files(output)) is None:
        raise DataError(f"The files of {output} are no longer there.")
    return catalog.reference


class LoneParticles(Particles):
    """The particles of one file that belongs to no run."""

    snapshot_files: LoneParticleFile

    def __init__(self, file: LoneParticleFile, header: Header, field_table: FieldTable) -> None:
        super().__init__()
        self.snapshot_files, self.header, self.field_table = file, header, field_table

    @property
    def protected(self) -> Path:
        return Path(self.snapshot_files.files[0].path)

    def origin(self) -> dict[str, Any]:
        stored = self.header.stored
        chunks = int(first_of(stored, ["NumFilesPerSnapshot"]) or 1)
        # A cutout's header may be its snapshot's, but then it does not count its own rows as a part of a total.
        if chunks < 2 or "NumPart_Total" not in stored or stored.keys() & {"CutoutID", "RegionExtracted"}:
            return {}
        if stored["NumPart_Total"] == stored.get("NumPart_ThisFile"):
            return {}
        return {
            "partial": True,
            "note": f"One of a snapshot's {chunks} chunks, so sums are too small. simlab.open reads them all.",
        }

    def _read_particles(self, part_type: int) -> Table:
        return self.snapshot_files.table(f"PartType{part_type}", self.field_table)
