"""The cutout files that simlab writes: the web API's layout, with every field's unit and the particles' origin.

Format 1: the Header has SimlabFormat, and the group Simlab has the origin as attributes. Values are in code units.
Format 2, for runs whose conventions, particle types or cosmology are not of TNG's kind: the same, and the group Simlab
also has `conventions`, in JSON. HubbleParam is then the h that is in the units, and 1 if they have none.
"""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import h5py
import numpy as np

from simlab.errors import DataError
from simlab.formats.field_table import FieldTable
from simlab.formats.gadget.chunks import LoneParticleFile
from simlab.formats.gadget.output import LoneParticles
from simlab.formats.header import Header, cosmology_in, read_header
from simlab.formats.output import Particles
from simlab.formats.particle_types import USUAL_ROLES, ParticleTypes
from simlab.formats.table import Field, Table
from simlab.storage.columns import Column, Selected
from simlab.storage.rows import Rows
from simlab.storage.scans import scan
from simlab.units.attributes import exponent, number_in
from simlab.units.cosmology import Cosmology
from simlab.units.system import DIMENSIONS, FieldInfo, UnitSystem

FORMATS = (1, 2)
UNIT_NAMES = {"length": "UnitLength_in_cm", "mass": "UnitMass_in_g", "velocity": "UnitVelocity_in_cm_per_s"}
_FLAGS = [
    f"Flag_{name}" for name in ("Sfr", "Cooling", "Feedback", "Metals", "StellarAge", "DoublePrecision")
]
COPIED_TEXTS = ("Git_commit", "Git_date", "Synthetic")

AddColumn = Callable[[h5py.Group, str, Column], h5py.Dataset]


def _write_column(group: h5py.Group, name: str, column: Column) -> h5py.Dataset:
    dataset = group.create_dataset(name, (column.length, *column.row_shape), column.dtype)
    for block in scan(Rows.span(0, column.length), f"Saving {name}"):
        dataset[block.starts[0] : block.starts[0] + block.total] = column.read(block)
    return dataset


def write_cutout(
    file: h5py.File,
    source: Particles,
    tables: Mapping[int, Table],
    origin: Mapping[str, Any],
    add: AddColumn = _write_column,
) -> None:
    tables = {part_type: table for part_type, table in tables.items() if table.length and table.fields}
    conventions, field_table = _conventions(source), source.field_table
    file.create_group("Header").attrs.update(_header(source, tables, origin, 2 if conventions else 1))
    meaning = {
        # The table gives only the fields of the types that have no rows, so any will do for another code.
        "field_table": "eagle" if field_table.name == "eagle" else "arepo",
        "suite": field_table.suite,
        "release": source.header.release,
        "has_wind": int(source.types.has_wind),
        **({"conventions": json.dumps(conventions)} if conventions else {}),
    }
    file.create_group("Simlab").attrs.update({**origin, **meaning})
    # yt reads the Header's units only of a file that it takes for Arepo's, and then needs the gas's Density.
    if 0 not in tables or "Density" in tables[0].fields or source.header.units != UnitSystem():
        file.create_group("Config").attrs["VORONOI"] = np.bytes_("")
    for part_type, table in tables.items():
        _write_table(file.create_group(f"PartType{part_type}"), table, source.header.units, add)


def _conventions(source: Particles) -> dict[str, Any] | None:
    """What format 2 stores in addition. None if format 1 describes the source fully."""
    header, cosmology = source.header, source.header.cosmology
    if (
        header.units.has_conventions_of(UnitSystem())
        and source.types.roles == USUAL_ROLES
        and (cosmology is None or cosmology.is_lambda_cdm)
        and header.hydrogen_fraction == Header.hydrogen_fraction
    ):
        return None
    return {
        "units": asdict(replace(header.units, assumed=())),
        "cosmology": cosmology and asdict(cosmology),
        "h": header.h,
        "roles": source.types.roles,
        "hydrogen_fraction": header.hydrogen_fraction,
    }


def _header(
    source: Particles, tables: Mapping[int, Table], origin: Mapping[str, Any], version: int
) -> dict[str, Any]:
    header, numbers = source.header, range(len(source.types.stored))
    counts = np.array([tables[number].length if number in tables else 0 for number in numbers])
    scope = origin["scope"]
    attrs: dict[str, Any] = {
        "SimlabFormat": version,
        "Time": header.scale_factor,
        "Redshift": header.redshift,
        "BoxSize": header.box_size,
        "HubbleParam": header.h if header.length.h_exponent else header.units.fixed_h or 1.0,
        "MassTable": np.array([header.particle_mass(number) for number in numbers], np.float64),
        "NumFilesPerSnapshot": 1,
        "NumPart_ThisFile": counts.astype(np.int32) if counts.max() < 2**31 else counts,
        "NumPart_Total": (counts % 2**32).astype(np.uint32),
        "NumPart_Total_HighWord": (counts >> 32).astype(np.uint32),
        **{name: header.units.in_cgs(base) for base, name in UNIT_NAMES.items()},
        "CutoutType": scope,
        "CutoutID": origin.get(f"{scope}_id"),
        "CutoutRequest": "+".join(
            f"PartType{number}={','.join(table.fields)}" for number, table in tables.items()
        ),
        "SimulationName": origin.get("simulation"),
        "SnapshotNumber": origin.get("snapshot"),
        **{name: np.int32(number_in(header.stored, name) or 0) for name in _FLAGS},
        **{
            name: np.bytes_(str(header.stored[name]).encode())
            for name in COPIED_TEXTS
            if name in header.stored
        },
    }
    if cosmology := header.cosmology:
        attrs.update(Omega0=cosmology.omega_matter, OmegaLambda=cosmology.omega_lambda)
        attrs.update(OmegaBaryon=cosmology.omega_baryon)
    return {name: value for name, value in attrs.items() if value is not None}


def _write_table(group: h5py.Group, table: Table, units: UnitSystem, add: AddColumn) -> None:
    written: dict[tuple[int, FieldInfo], h5py.Dataset] = {}
    for name, (column, info) in table.fields.items():
        # A field that answers to two names is stored once.
        identity = (id(column.source if isinstance(column, Selected) else column), info)
        if identity in written:
            group[name] = written[identity]
            continue
        dataset = written[identity] = add(group, name, column)
        dataset.attrs.update(_attributes(info, units))


def _attributes(info: FieldInfo, units: UnitSystem) -> dict[str, Any]:
    attrs: dict[str, Any] = {"long_name": info.description, "units": info.units}
    attrs.update({name: value for name in ("components", "epoch") if (value := getattr(info, name))})
    if info.physical_units is None:
        return attrs
    attrs.update(physical_units=info.physical_units, physical_factor=info.factor)
    attrs.update(a_scaling=float(info.a_exponent), h_scaling=float(info.h_exponent))
    # The rest of Arepo's own attributes, for other readers.
    dimensions: dict[str, tuple[float, ...]] = {"1": (0.0, 0.0, 0.0, 0.0)}
    for name, dimension in DIMENSIONS.items():
        if units.describe("", name, 0, 0).factor == info.factor:
            dimensions[dimension.physical] = (*map(float, dimension[:3]), units.in_cgs(name))
    names = ("length_scaling", "mass_scaling", "velocity_scaling", "to_cgs")
    return {**attrs, **dict(zip(names, dimensions.get(info.physical_units, ()), strict=False))}


def _info(name: str, attrs: Mapping[str, Any]) -> FieldInfo:
    a_exponent, h_exponent = (exponent(attrs.get(key, math.nan)) for key in ("a_scaling", "h_scaling"))
    return FieldInfo(
        attrs.get("long_name", name),
        attrs.get("units", "unknown"),
        attrs.get("physical_units"),
        attrs.get("physical_factor", 1.0),
        a_exponent,
        h_exponent,
        attrs.get("components"),
        attrs.get("epoch"),
    )


@dataclass(frozen=True)
class _SavedFields(FieldTable):
    def field(
        self, table: str, name: str, column: Column, attributes: Callable[[], Mapping[str, Any]]
    ) -> Field:
        attrs = attributes()
        # A dataset that somebody added since is described as any other file's.
        if not {"units", "long_name"} <= attrs.keys():
            return super().field(table, name, column, attributes)
        return Field(column, _info(name, attrs))


def _with_tuples(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}


class SavedCutout(LoneParticles):
    def __init__(self, series: LoneParticleFile) -> None:
        file = series.files[0]
        stored = file.attributes("Header")
        if (version := stored["SimlabFormat"]) not in FORMATS:
            raise DataError(
                f"{file.path} is in format {version}, and this simlab reads up to {FORMATS[-1]}. Upgrade simlab."
            )
        self._origin = dict(file.attributes("Simlab"))
        sizes = (number_in(stored, name) or UnitSystem().in_cgs(base) for base, name in UNIT_NAMES.items())
        header = read_header(file.path, stored, cosmology_in(stored), UnitSystem.from_cgs(*sizes))
        roles = USUAL_ROLES
        if version == 2:
            try:
                said = json.loads(self._origin.pop("conventions"))
                roles = tuple(said["roles"])
                header = replace(
                    header,
                    units=UnitSystem(**_with_tuples(said["units"])),
                    cosmology=said["cosmology"] and Cosmology(**_with_tuples(said["cosmology"])),
                    stored={**stored, "HubbleParam": said["h"]},
                    hydrogen_fraction=said["hydrogen_fraction"],
                )
            except (KeyError, TypeError, ValueError):
                raise DataError(
                    f"{file.path} has lost the attribute Simlab/conventions, which gives its units. Save it again."
                ) from None
        table, suite = self._origin.pop("field_table", "arepo"), self._origin.pop("suite", "tng")
        # simlab 0.1.0 did not store it, and read only the releases.
        header = replace(header, release=self._origin.pop("release", suite))
        self.types = ParticleTypes(roles, has_wind=bool(self._origin.pop("has_wind", True)))
        super().__init__(series, header, _SavedFields(table, suite, header.units, self.types))

    def origin(self) -> dict[str, Any]:
        origin = {
            key: np.array(value) if isinstance(value, list) else value for key, value in self._origin.items()
        }
        return {**origin, "partial": True} if "partial" in origin else origin
