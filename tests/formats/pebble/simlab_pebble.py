"""A reader for Pebble, an imaginary code. It uses only what docs/writing-a-format.md describes.

Pebble is unlike TNG on purpose: NumPy files and JSON, lengths in physical pc/h, velocities as dx/dt, members by lists
of IDs, and subhalos in no order.
"""

import json
import re
from functools import cached_property

import numpy as np

import simlab
from simlab.formats.chunks import listing
from simlab.formats.field_table import FieldTable
from simlab.formats.halos.by_id_list import ByIDList
from simlab.formats.halos.finder import HaloFinder
from simlab.formats.header import Header
from simlab.formats.output import Output
from simlab.formats.run import Run
from simlab.formats.stepped_forest import Step, SteppedForest
from simlab.formats.table import Field, Table
from simlab.storage.columns import Column
from simlab.units.cosmology import Cosmology
from simlab.units.system import FieldInfo, UnitSystem

UNITS = UnitSystem(1e-3, 1e5, 1.0, length_exponents=(0, -1), mass_exponents=(0, 0), velocity_exponents=(1, 0))
POSITION = UNITS.describe("Position", "length", 0, -1, "axis")
VELOCITY = UNITS.describe("Comoving velocity", "velocity", 1, 0, "axis")
MASS = UNITS.describe("Mass", "mass", 0, 0)
NUMBER = FieldInfo.fixed("A count or a number")
SPECIES = {0: "fluid", 1: "dark", 4: "suns"}


class NpyColumn(Column):
    def __init__(self, path):
        if not path.exists():
            raise simlab.DataError(f"{path} is missing. Copy it again.")
        array = np.load(path, mmap_mode="r")
        super().__init__(len(array), array.dtype, array.shape[1:])
        self.path = path

    def read(self, rows):
        return np.load(self.path, mmap_mode="r")[rows.numbers()]


def numbers_in(folder):
    matches = (re.fullmatch(r"step(\d+)\.pebble", name) for name in listing(folder))
    return sorted(int(match[1]) for match in matches if match)


class PebbleRun(Run):
    suite, title = "pebble", "Pebble"
    papers = ("The Pebble code: it is imaginary",)
    possible_trees = ("Heirs",)

    @classmethod
    def at(cls, folder, partial):
        return cls(folder, folder, folder.name, partial) if numbers_in(folder) else None

    def evidence(self):
        return (
            "about.json has writer = pebble"
            if self.output(self.numbers[-1]).about["writer"] == "pebble"
            else None
        )

    @cached_property
    def numbers(self):
        return numbers_in(self.folder)

    def _open_output(self, number):
        return PebbleOutput(self, number)

    def _find_forest(self, name):
        return Heirs(self, self.folder, self.numbers)


class PebbleOutput(Output):
    @property
    def step(self):
        return self.run.folder / f"step{self.number}.pebble"

    @cached_property
    def about(self):
        return json.loads((self.step / "about.json").read_text())

    @cached_property
    def header(self):
        about = self.about
        cosmology = Cosmology(about["h"], about["matter"], 1 - about["matter"])
        z = about["z"]
        return Header(
            1 / (1 + z), z, about["side"], cosmology, UNITS, (), about, units_source="Pebble's manual"
        )

    @cached_property
    def field_table(self):
        return FieldTable("arepo", "pebble", UNITS, self.types)

    def version(self):
        return str((self.step / "about.json").stat().st_mtime_ns)

    def array(self, name):
        return np.load(self.step / f"{name}.npy")

    def table(self, stem, described):
        fields = {
            name: Field(NpyColumn(self.step / f"{stem}.{own}.npy"), info)
            for name, (own, info) in described.items()
        }
        return Table(NpyColumn(self.step / f"{stem}.x.npy").length, fields)

    def _read_particles(self, part_type):
        if part_type not in SPECIES:
            return self.field_table.empty_table(f"PartType{part_type}")
        described = {
            "Coordinates": ("x", POSITION),
            "Velocities": ("v", VELOCITY),
            "Masses": ("m", MASS),
            "ParticleIDs": ("tag", NUMBER),
        }
        if part_type == 0:
            described["Density"] = ("rho", UNITS.describe("Density", "density", 0, 3))
        return self.table(SPECIES[part_type], described)

    def _open_finders(self):
        return [Heaps(self)]


class Heaps(HaloFinder):
    name, levels = "Pebble's heap finder", ("halo", "subhalo")

    def read_catalog(self, level):
        if level == "halo":
            described = {"GroupPos": ("x", POSITION), "GroupMass": ("m", MASS), "GroupLen": ("n", NUMBER)}
        else:
            described = {
                "SubhaloPos": ("x", POSITION),
                "SubhaloVel": ("v", VELOCITY),
                "SubhaloMass": ("m", MASS),
                "SubhaloHalfmassRad": ("r", UNITS.describe("Half-mass radius", "length", 0, -1)),
                "SubhaloLen": ("n", NUMBER),
                "SubhaloGrNr": ("host", NUMBER),
                "IsCentral": ("main", NUMBER),
            }
        table = self.output.table(level, described)
        by_type = self.output.field_table.by_type(NpyColumn(self.output.step / f"{level}.parts.npy"), MASS)
        return table.adding({"GroupMassType" if level == "halo" else "SubhaloMassType": by_type})

    def membership(self, level):
        return ByTags(self.output, level)


class ByTags(ByIDList):
    def listed(self, ids, part_type):
        if part_type not in SPECIES:
            return np.zeros(0, np.int64), np.zeros(len(ids), np.int64)
        stem = f"{self.level}.{SPECIES[part_type]}"
        counts = self.output.array(f"{stem}.counts")
        lists = np.split(self.output.array(f"{stem}.tags"), np.cumsum(counts)[:-1])
        return np.concatenate([np.zeros(0, np.int64), *(lists[i] for i in ids)]), counts[ids]


class Heirs(SteppedForest):
    name = table = "Heirs"

    def step(self, earlier, later):
        before, after = self.run.output(earlier), self.run.output(later)
        return Step.of(
            before.array("subhalo.heir"), before.array("subhalo.m"), after.catalog("subhalo").length
        )
