"""Images of the whole box, slab by slab, which the index keeps so that a map opens without a scan.

An entry has a record for every slab along each axis: the mass in each pixel, as deflated float32.
"""

import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, NotFound
from simlab.formats.output import Output
from simlab.formats.particle_types import ParticleType
from simlab.formats.remote.operations import served
from simlab.labels.header import header_attrs
from simlab.measure.amounts import per_length
from simlab.measure.inputs import AXES, FieldInputs, axes_for
from simlab.queries.particles.members import WholeSnapshot
from simlab.runtime.parallel import map_ordered
from simlab.storage.columns import BLOCK, Column
from simlab.storage.rows import Rows

TYPES = ("dm", "gas", "stars")
SLABS = 16
_ROWS_PER_TASK = 4 * BLOCK


def _entry(output: Output, ptype: ParticleType) -> tuple[str, str]:
    return f"{output.index_key}/slabs_{ptype}", output.version()


def _pixels(output: Output) -> int:
    """The same for every type, and as fine as the number of particles allows."""
    most = max(output.particles(output.types[name].number).length for name in TYPES)
    return min(max(2 ** round(math.log2(max(most, 1)) / 2 - 1), 128), 1024)


@dataclass(frozen=True)
class _Binning:
    coordinates: Column
    masses: Column
    is_wind: Column | None
    box: float
    pixels: int

    def __call__(self, rows: Rows) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each line of sight: the cells of (slab, y, x) that have mass, and how much."""
        cells, masses = np.empty((3, rows.total), np.int16), np.empty(rows.total, np.float32)
        step = BLOCK // 16
        for start, block in zip(range(0, rows.total, step), rows.blocks(step), strict=True):
            here = slice(start, start + step)
            scaled = np.multiply(self.coordinates.read(block), self.pixels / self.box, dtype=np.float64)
            masses[here] = np.nan_to_num(self.masses.read(block), copy=False)
            if not np.isfinite(scaled.sum()):
                lost = ~np.isfinite(scaled).all(axis=1)
                scaled[lost], masses[here][lost] = 0, 0
            if self.is_wind:
                masses[here] *= ~self.is_wind.read(block)
            cells[:, here] = (np.floor(scaled, out=scaled).astype(np.int64) & (self.pixels - 1)).T
        found = []
        for across, up, along in AXES.values():
            keys = (cells[along] // (self.pixels // SLABS)).astype(np.int32)
            for axis in (up, across):
                keys *= self.pixels
                keys += cells[axis]
            sums = np.zeros(SLABS * self.pixels**2)
            for start in range(0, rows.total, step):
                np.add.at(sums, keys[start : start + step], masses[start : start + step].astype(np.float64))
            filled = np.flatnonzero(sums != 0).astype(np.int32)
            found.append((filled, sums[filled].astype(np.float32)))
        return found


def build_slabs(snapshot: WholeSnapshot, ptype: ParticleType) -> None:
    """Make the images of one type, unless they are there."""
    output = snapshot.source
    table, index = snapshot.whole(ptype), output.run.index
    if not table.length or table.present is not None or not {"Coordinates", "Masses"} <= table.fields.keys():
        return
    key, signature = _entry(output, ptype)
    if index.load_records(key, signature, range(3 * SLABS)) is not None:
        return
    pixels = _pixels(output)
    binning = _Binning(
        table.fields["Coordinates"].column,
        table.fields["Masses"].column,
        output.types.wind_in(ptype, table),
        output.header.box_size,
        pixels,
    )
    totals, tasks = np.zeros((3, SLABS * pixels**2), "<f4"), list(table.readable().blocks(_ROWS_PER_TASK))
    for parts in map_ordered(binning, tasks, len(tasks), f"Drawing the {ptype} of {output}"):
        for total, (cells, masses) in zip(totals, parts, strict=True):
            total[cells] += masses
    index.store_records(key, signature, [_packed(image) for image in totals.reshape(3 * SLABS, -1)])


def _packed(image: np.ndarray) -> bytes:
    # Only runs of empty pixels compress, and run-length encoding is twice as fast.
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    return deflater.compress(image.tobytes()) + deflater.flush()


def _chosen(snapshot: WholeSnapshot, center: Any, depth: Any, along: int) -> range:
    """The slabs that come nearest to what is asked for. Their numbers may run over the box's edge."""
    thickness = snapshot.source.header.box_size / SLABS
    count, middle = SLABS, SLABS / 2
    if depth is not None:
        if (wanted := float(snapshot.conversion.code_length(depth, "depth"))) <= 0:
            raise ArgumentError(f"depth must be a length above zero, not {depth!r}.")
        count = max(round(min(wanted / thickness, SLABS)), 1)
    if center is not None and count < SLABS:
        position = snapshot.conversion.code_length(center, "center", ((), (3,)))
        middle = float(position[along] if position.ndim else position) / thickness % SLABS
    first = math.floor(middle - count / 2 + 0.5)
    return range(first, first + count)


@served("slab_image", server_only=True)
def slab_image(
    snapshot: WholeSnapshot, ptype: ParticleType, center: Any, depth: Any, axis: str
) -> xr.DataArray:
    output = snapshot.source
    if ptype.name not in TYPES:
        raise ArgumentError(f"There are slab images of {', '.join(TYPES)}, and not of {ptype.name!r}.")
    across, up, along = axes_for(axis)
    slabs = _chosen(snapshot, center, depth, along)
    records = output.run.index.load_records(
        *_entry(output, ptype), [along * SLABS + n % SLABS for n in slabs]
    )
    if records is None:
        if not output.particles(ptype.number).length:
            raise NotFound(f"There is no {ptype} in {snapshot}.")
        raise NotFound(
            f"The index has no images of the {ptype} of {snapshot}. Build them with "
            f"sim.build_index({output.number}), or for all users with `simlab index --spatial {output.number}`."
        )
    masses = np.array([np.frombuffer(zlib.decompress(each), "<f4") for each in records]).sum(0, np.float64)
    header, pixels = output.header, math.isqrt(len(masses))
    mass, length = snapshot.whole(ptype).fields["Masses"].info, snapshot.conversion.length
    if snapshot.units == "physical":
        masses, mass = masses * header.physical_factor(mass), mass.as_physical()
    side = header.box_size * snapshot.conversion.length_factor
    pixel, thickness = side / pixels, side / SLABS
    labels = FieldInputs(xr.Dataset(attrs={**snapshot.attrs(), **header_attrs(header)}), "slab_image")
    density = masses.reshape(pixels, pixels) / pixel**2
    centers = (np.arange(pixels) + 0.5) * pixel
    return labels.array(
        "Masses",
        labels.label(("y", "x"), density, per_length(mass, length, 2, "Surface density")),
        {dim: labels.label([dim], centers, length, "xyz"[of]) for dim, of in (("x", across), ("y", up))},
        part_type=ptype.name,
        line_of_sight=axis,
        center=(slabs.start + slabs.stop) / 2 % SLABS * thickness,
        depth=len(slabs) * thickness,
    )
