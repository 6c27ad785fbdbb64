"""Runs that join many zooms in one box. They overlap, so whatever is near a point must come from one of them."""

import numpy as np

from simlab.analysis.periodic import offsets_from
from simlab.errors import DataError
from simlab.formats.halos.finder import LEVELS, Level
from simlab.formats.output import ZOOM_FIELD
from simlab.formats.remote.operations import served
from simlab.queries.catalog import POSITION_FIELDS, Catalog
from simlab.runtime.warning import warn
from simlab.storage.columns import BLOCK

# As a fraction of the box's side. Catalogs store positions as float32.
_SAME_PLACE = 1e-6


def halo_of(catalog: Catalog, level: Level, id: int) -> int:
    return id if level == "halo" else int(catalog.value("subhalo", id, "SubhaloGrNr"))


@served("zoom_at", "files")
def halo_at(catalog: Catalog, point: np.ndarray) -> int:
    """The halo of the object nearest to a point. Warns unless the point is that object's centre."""
    found = []
    for level in LEVELS:
        table = catalog.output.catalog(level)
        for block in table.readable().blocks(BLOCK) if POSITION_FIELDS[level] in table.fields else ():
            offsets = offsets_from(table.read(POSITION_FIELDS[level], block), point, catalog.output.period)
            distances = np.linalg.norm(offsets, axis=1)
            found.append((distances.min(), level, int(block.numbers()[distances.argmin()])))
    if not found:
        raise DataError(
            f"{catalog} joins zooms that overlap, and has no halo that could identify one of them."
        )
    distance, level, id = min(found)
    halo = halo_of(catalog, level, id)
    if distance > _SAME_PLACE * catalog.output.header.box_size:
        warn(
            f"{catalog} joins zooms that overlap. Only the zoom of the nearest object, {level} {id}, is used "
            f"({ZOOM_FIELD} {catalog.value('halo', halo, ZOOM_FIELD)}). To choose one, start from an object's "
            "centre, as halo.sphere(radius) does."
        )
    return halo


def in_same_zoom(catalog: Catalog, halo: int) -> np.ndarray:
    """For each subhalo that can be read, whether it is in this halo's zoom."""
    table = catalog.with_hosts()
    return table.read(ZOOM_FIELD, table.readable()) == catalog.value("halo", halo, ZOOM_FIELD)
