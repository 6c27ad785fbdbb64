"""The units, cosmology and particle types that a file of the Gadget family states, wherever it states them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import h5py

from simlab.errors import DataError
from simlab.formats.chunks import ChunkFiles
from simlab.formats.header import Header, cosmology_in, not_cosmological, read_header
from simlab.formats.particle_types import COARSE, TRACERS, USUAL_ROLES
from simlab.storage import hdf5
from simlab.storage.files import File
from simlab.units.attributes import number_in, stated_unit
from simlab.units.system import UnitSystem, close, from_cgs

# Gadget's, GIZMO's and SWIFT's.
_SPELLINGS = {
    "length": ("UnitLength_in_cm", "UnitLength_In_CGS", "Unit length in cgs (U_L)"),
    "mass": ("UnitMass_in_g", "UnitMass_In_CGS", "Unit mass in cgs (U_M)"),
    "velocity": ("UnitVelocity_in_cm_per_s", "UnitVelocity_In_CGS"),
}
_TIME_UNIT = "Unit time in cgs (U_t)"
_DATASETS = {"length": ("Coordinates",), "mass": ("Masses", "Mass"), "velocity": ("Velocities", "Velocity")}
_UNITS = (*(name for names in _SPELLINGS.values() for name in names), _TIME_UNIT)
_COSMOLOGY = ("HubbleParam", "Omega0", "OmegaLambda", "OmegaBaryon", "Hubble", "ComovingIntegrationOn")
_OF_TRACERS = {"ParentID", "TracerID", "FluidQuantities"}
# Parameters and Config have hundreds of attributes, and the headers of a whole run are read at once.
_WANTED = {
    "Header": None,
    "Units": _UNITS,
    "Parameters": (*_UNITS, *_COSMOLOGY, "OutputListFilename"),
    "Config": ("GFM", "GFM_WINDS", "USE_SFR", "TRACER_MC"),
}


def _learn(file: h5py.File) -> dict[str, dict[str, Any]]:
    members = list(file)
    found = {
        group: hdf5.attributes(file, group, names) for group, names in _WANTED.items() if group in members
    }
    groups = [name for name in members if name.startswith("PartType")]
    for names in _DATASETS.values():
        for path in (f"{group}/{name}" for group in groups for name in names):
            if attributes := hdf5.attributes(file, path):
                found[path] = attributes
                break
    return found


def statements(file: File) -> dict[str, dict[str, Any]]:
    """By group or dataset, the attributes that bear on the file's conventions. Absent groups are left out."""
    return file.remember("statements", _learn)


class _Size(NamedTuple):
    cgs: float
    # The group or dataset, and the attribute.
    place: str
    name: str

    def __str__(self) -> str:
        return f"{self.place} has {self.name} = {self.cgs:.7g}"


def _sizes(said: Mapping[str, Mapping[str, Any]], base: str, path: str) -> list[_Size]:
    sizes = []
    for group in ("Header", "Units", "Parameters"):
        attributes = said.get(group, {})
        for name in _SPELLINGS[base]:
            if (cgs := number_in(attributes, name)) is not None:
                sizes.append(_Size(cgs, group, name))
        length, time = number_in(attributes, *_SPELLINGS["length"]), number_in(attributes, _TIME_UNIT)
        if base == "velocity" and length and time:
            sizes.append(_Size(length / time, group, "a unit of length over time"))
    possible = [size for size in sizes if 0 < size.cgs < math.inf]
    if sizes and not possible:
        raise DataError(f"{path} gives impossible units: {sizes[0]}. Download it again.")
    return possible


def _units(said: Mapping[str, Mapping[str, Any]], usual: UnitSystem, path: str) -> tuple[UnitSystem, str]:
    """The file's units, and the places that state them. `usual` fills in what the file does not state."""
    values: dict[str, Any] = {}
    places: dict[str, None] = {}
    for base in _SPELLINGS:
        sizes, convention = _sizes(said, base, path), getattr(usual, f"{base}_exponents")
        dataset = next((item for item in said if item.partition("/")[2] in _DATASETS[base]), "")
        stated = stated_unit(said.get(dataset, {}))
        exponents = (
            convention[0] if stated.a_exponent is None else stated.a_exponent,
            convention[1] if stated.h_exponent is None else stated.h_exponent,
        )
        if stated.to_cgs:
            own = _Size(stated.to_cgs, dataset, "a factor to cgs")
            if sizes and base != "length" and exponents != convention and not close(own.cgs, sizes[0].cgs):
                # A tool converted this dataset and labelled it. The header still applies to the other datasets.
                exponents = convention
            else:
                sizes.append(own)
        if odd := next((size for size in sizes if not close(size.cgs, sizes[0].cgs)), None):
            raise DataError(
                f"{path} gives two units of {base}: {sizes[0]}, but {odd}. Correct or delete the wrong one."
            )
        if sizes:
            values[base] = from_cgs(base, sizes[0].cgs)
            places.update(
                dict.fromkeys("the datasets" if "/" in size.place else size.place for size in sizes)
            )
        if base == "mass" and not dataset and values["length_exponents"] != usual.length_exponents:
            exponents = (0, values["length_exponents"][1])
        values[f"{base}_exponents"] = exponents
    units = replace(usual, **values, assumed=tuple(base for base in usual.assumed if base not in values))
    if not units.has_conventions_of(usual):
        # Whatever rewrote these datasets may or may not have rewritten those that say nothing.
        units = replace(units, assumed=tuple(_SPELLINGS))
    return units, ", ".join(places)


def gadget_header(file: File, usual: UnitSystem, like: Header | None = None) -> Header:
    """`usual` are the code's usual units, which are `assumed` if the file does not state its own.

    `like` is the header of a snapshot of the same run. It outranks this file on the cosmology, which some
    published catalogs have wrong, and gives the units if this file does not.
    """
    said = statements(file)
    stored = said.get("Header", {})
    settings = {**said.get("Parameters", {}), **stored}
    if number_in(settings, "ComovingIntegrationOn") == 0:
        raise not_cosmological(file.path, "ComovingIntegrationOn = 0")
    unstated = like.units if like else replace(usual, assumed=tuple(_SPELLINGS))
    units, source = _units(said, unstated, file.path)
    cosmology = cosmology_in(settings)
    if cosmology and (hubble := number_in(settings, "Hubble")):
        # Gadget-4's Hubble constant is this times HubbleParam, in code units; the units have HubbleParam alone.
        h = cosmology.h * hubble * units.velocity / units.length * 10
        if not close(h, cosmology.h):
            units, cosmology = replace(units, fixed_h=cosmology.h), replace(cosmology, h=float(f"{h:.12g}"))
    header = read_header(file.path, stored, (like and like.cosmology) or cosmology, units)
    return replace(header, units_source=source or (like.units_source if like else ""))


def check_same_units(header: Header, snapshot: str, catalog: File) -> None:
    """Raises if a catalog states other units than its snapshot, because it is read in the snapshot's units."""
    for base in _SPELLINGS:
        for size in _sizes(statements(catalog), base, catalog.path):
            if not close(size.cgs, ours := header.units.in_cgs(base)):
                raise DataError(
                    f"In {catalog.path}, {size}, but the unit of {base} of {snapshot} is {ours:.7g}. "
                    "They are from different runs, or one has the wrong attribute: correct it."
                )


def _readable(files: ChunkFiles) -> Iterator[File]:
    """A broken chunk is reported when its rows are read."""
    for number in range(len(files.files)):
        try:
            files.files[number].facts()
        except DataError:
            continue
        yield files.files[number]


def roles_in(files: ChunkFiles) -> tuple[str, ...]:
    """What each stored type holds. Beside the usual four and tracers, one with rows is a zoom's coarse matter."""
    facts = files.reference.facts()
    counts = facts.get("NumPart_Total") or facts.get("NumPart_ThisFile")
    roles = [*USUAL_ROLES, *[""] * (len(counts) - len(USUAL_ROLES) if isinstance(counts, list) else 0)]
    for number, role in enumerate(roles):
        group = f"PartType{number}"
        if role not in ("", TRACERS) or files.total_rows(group) == 0:
            continue
        if role == TRACERS and "TRACER_MC" in statements(files.reference).get("Config", {}):
            continue
        first = next((file for file in _readable(files) if files.rows_in(file, group)), None)
        if first and (role != TRACERS or not _OF_TRACERS & first.datasets(group).keys()):
            roles[number] = COARSE
    return tuple(roles)
