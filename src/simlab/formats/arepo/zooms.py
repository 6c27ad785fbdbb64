"""TNG-Cluster's way of joining zooms that each fill the box.

Within a type, the rows are the halos of one zoom after another, and then the rest of one zoom after another. Each
zoom has one chunk of the catalog, and one chunk of the snapshot for each of its two parts.
"""

import numpy as np

from simlab.errors import DataError
from simlab.formats.arepo.offsets import Offsets
from simlab.formats.chunked import catalog_files, particle_files
from simlab.formats.output import ZOOM_FIELD, Output
from simlab.storage.chunk_map import whole_dataset
from simlab.storage.rows import Rows

_PARTS = ("Groups", "OuterFuzz")


def joins_zooms(output: Output) -> bool:
    if (files := catalog_files(output)) is None:
        return False
    try:
        if files.rows_in(files.reference, "Group"):
            return files.reference.place(f"Group/{ZOOM_FIELD}") is not None
        return output.catalog("halo").length > 0 and ZOOM_FIELD in output.catalog("halo").fields
    except DataError:
        return False  # the particles stay readable, and using the catalog reports the error


def rows_of_zoom(offsets: Offsets, halo: int, part_type: int) -> Rows:
    extents = _listed(offsets, halo, part_type) or _from_chunks(offsets.output, halo, part_type)
    return Rows(*extents)


def _listed(offsets: Offsets, halo: int, part_type: int) -> tuple[list[int], list[int]] | None:
    names = ["HaloIDs", *(f"{part}{what}ByType" for what in ("SnapOffset", "TotalLength") for part in _PARTS)]
    if not (file := offsets.file):
        return None
    columns = [column for name in names if (column := whole_dataset(file, 0, f"OriginalZooms/{name}"))]
    if len(columns) < len(names):
        return None
    zoom = offsets.output.catalog("halo").read(ZOOM_FIELD, Rows.span(halo, halo + 1))[0]
    if len(row := np.flatnonzero(columns[0].read_all() == zoom)) != 1:
        raise DataError(
            f"{file[0].path} does not list the zoom {zoom} of halo {halo}, so it is from another run. Download "
            "it again."
        )
    numbers = [int(column.read(Rows.of(row))[0, part_type]) for column in columns[1:]]
    return numbers[:2], numbers[2:]


def _from_chunks(output: Output, halo: int, part_type: int) -> tuple[list[int], list[int]]:
    catalog, particles = catalog_files(output), particle_files(output)
    assert catalog is not None and particles is not None
    if particles.chunk_count != 2 * catalog.chunk_count or particles.missing:
        raise DataError(
            f"{output} joins zooms that overlap, and nothing here says which particles are in which. Download "
            f"postprocessing/offsets/offsets_{output.number:03d}.hdf5, whose group OriginalZooms says so."
        )
    zoom = int(catalog.chunk_map("Group").starts.searchsorted(halo, "right")) - 1
    starts, chunks = particles.chunk_map(f"PartType{part_type}").starts, [zoom, zoom + catalog.chunk_count]
    return starts[chunks].tolist(), np.diff(starts)[chunks].tolist()
