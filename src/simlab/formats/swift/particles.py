"""The particles of a SWIFT snapshot, or of one file of it."""

from functools import partial
from pathlib import Path

import h5py
import numpy as np

from simlab.formats.conversions import ELEMENTS, converted, metals, scaled
from simlab.formats.gadget.chunks import LoneParticleFile
from simlab.formats.gadget.output import LoneParticles
from simlab.formats.header import Header
from simlab.formats.particle_types import BLACK_HOLES, GAS
from simlab.formats.swift import tng_names
from simlab.formats.swift.headers import TYPES, field_table_for, header_of, setting
from simlab.formats.table import Table
from simlab.storage.columns import Column, Computed
from simlab.storage.files import File


def _elements(file: h5py.File) -> list[str]:
    names = file.get("SubgridScheme/NamedColumns/ElementMassFractions")
    return [] if names is None else names.asstr()[...].tolist()


def _by_element(columns: list[int], fractions: np.ndarray, metallicity: np.ndarray) -> np.ndarray:
    return metals(metallicity, *fractions[:, columns].T)


def with_tng_names(table: Table, part_type: int, header: Header, file: File) -> Table:
    group, stored = f"PartType{part_type}", table.fields
    names = {**tng_names.PARTICLES, **(tng_names.BLACK_HOLES if part_type == BLACK_HOLES else {})}
    added = tng_names.tng_names(stored, names, group, header)

    def add(name: str, column: Column) -> None:
        added[name] = tng_names.named(header, group, name, column)

    if "StarFormationRate" in added:
        # A negative value is the scale factor at which the particle last formed stars.
        rates = added["StarFormationRate"].column
        add("StarFormationRate", Computed(partial(np.maximum, 0), [rates], rates.dtype))
    if part_type == GAS and "SmoothingLengths" in stored:
        lengths = converted(stored["SmoothingLengths"], header.length, header)
        if lengths and (gamma := setting(file, "Kernel gamma")):
            add("SmoothingLength", scaled(lengths, gamma))
    if "ElementMassFractions" in stored and "GFM_Metallicity" in added:
        elements = file.remember("elements", _elements)
        if set(ELEMENTS) <= set(elements):
            inputs = [stored["ElementMassFractions"].column, added["GFM_Metallicity"].column]
            by_element = partial(_by_element, [elements.index(name) for name in ELEMENTS])
            add("GFM_Metals", Computed(by_element, inputs, np.float32, (10,)))
    return table.adding(added)


class SwiftFile(LoneParticles):
    """A whole snapshot, a piece of one, or a region that swiftsimio saved."""

    types = TYPES

    def __init__(self, path: Path) -> None:
        file = LoneParticleFile(path)
        header = header_of(file.files[0])
        super().__init__(file, header, field_table_for(header.units))

    def _read_particles(self, part_type: int) -> Table:
        table = super()._read_particles(part_type)
        return with_tng_names(table, part_type, self.header, self.snapshot_files.files[0])
