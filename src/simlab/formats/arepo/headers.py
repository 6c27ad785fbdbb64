"""What an Arepo file says about its run, and whether that run is a public one."""

import math
import re
from dataclasses import replace

from simlab.formats.chunks import ChunkFiles
from simlab.formats.field_table import FieldTable
from simlab.formats.gadget.headers import gadget_header, roles_in, statements
from simlab.formats.header import Header
from simlab.formats.particle_types import DM, ParticleTypes
from simlab.storage.files import File
from simlab.units.cosmology import Cosmology
from simlab.units.system import UnitSystem

# Illustris catalogs state no cosmology, and its snapshots no baryon density.
COSMOLOGIES = {
    "illustris": Cosmology(0.704, 0.2726, 0.7274, 0.0456),
    "tng": Cosmology(0.6774, 0.3089, 0.6911, 0.0486),
}
# By their public and their internal names: the release, and the box in ckpc/h.
_PUBLISHED = {
    r"illustris-?[123](-dark)?|l75n(1820|910|455)(fp|dm)": ("illustris", 75000.0),
    r"tng-?50(-[1-4])?(-dark)?|l35n(2160|1080|540|270)tng(_dm)?": ("tng", 35000.0),
    r"tng-?100(-[1-3])?(-dark)?|l75n(1820|910|455)tng(_dm)?": ("tng", 75000.0),
    r"tng-?300(-[1-3])?(-dark)?|l205n(2500|1250|625)tng(_dm)?": ("tng", 205000.0),
    r"tng-?cluster|l680n8192tng": ("tng", 680000.0),
}
_TNG_COMMIT = "d203ec8b07c7e2bdda5f608aa0babea46d603699"
_PARTICLES_PER_SIDE = (2500, 2160, 1820, 1250, 1080, 910, 625, 540, 455, 270)
# In 1e10 Msun/h per (ckpc/h)^3.
_CRITICAL_DENSITY = 2.77537e-8


def published_box(name: str) -> tuple[str, float] | None:
    """The release and the box of the public run of this name."""
    spelt = re.sub(r"[\N{EN DASH}\s]", "-", name.strip().lower())
    return next((run for pattern, run in _PUBLISHED.items() if re.fullmatch(pattern, spelt)), None)


def _has_cosmology(header: Header, published: Cosmology) -> bool:
    matter = (header.cosmology or published).omega_matter
    same_h = math.isclose(header.h or 0, published.h, rel_tol=1e-6)
    return same_h and math.isclose(matter, published.omega_matter, rel_tol=1e-6)


def _has_published_resolution(header: Header, published: Cosmology) -> bool:
    """Evidence for a run without baryons, whose settings do not identify the release."""
    total = published.omega_matter * _CRITICAL_DENSITY * header.box_size**3
    return any(
        math.isclose(header.particle_mass(DM), total / n**3, rel_tol=1e-3) for n in _PARTICLES_PER_SIDE
    )


def _evidence(file: File, header: Header, release: str) -> str:
    """What shows that a file is from this release. Many private runs share a release's cosmology or code."""
    stored, said = header.stored, statements(file)
    if not header.h:
        is_original = release == "illustris" and any(name.startswith("FileOffsets_") for name in stored)
        return "the offsets in its catalogs' headers" if is_original else ""
    if not _has_cosmology(header, COSMOLOGIES[release]):
        return ""
    if "Synthetic" in stored:
        return "its cosmology, and the mark of `simlab demo`"
    for key in ("SimulationName", "RunLabel"):
        name = str(stored.get(key, ""))
        if name.lower() in ("illustris", "illustristng") or published_box(name):
            return f"its cosmology, and {key} = {name}"
    if (release, header.box_size) not in _PUBLISHED.values():
        return ""
    signs = {
        "commit of the code": stored.get("Git_commit") == _TNG_COMMIT,
        "list of outputs": "TNG_OutputList" in str(said.get("Parameters", {}).get("OutputListFilename")),
        "galaxy formation model": "GFM" in said.get("Config", {}),
        "resolution": _has_published_resolution(header, COSMOLOGIES[release]),
    }
    if sign := next((sign for sign, holds in signs.items() if holds), None):
        return f"its cosmology, box and {sign}"
    # A run that users make has its Config. Illustris's files have none, nor have cutouts.
    return "" if "Config" in said else "its cosmology and box"


def header_of(file: File, like: Header | None = None) -> Header:
    """`like` is the header of a snapshot of the same run, for a catalog: see gadget_header."""
    header = gadget_header(file, UnitSystem(), like)
    found = (
        [(like.release, like.evidence)] if like else [(r, _evidence(file, header, r)) for r in COSMOLOGIES]
    )
    release, evidence = next((pair for pair in found if pair[1]), ("", ""))
    if not release:
        return header
    cosmology, published, units = header.cosmology, COSMOLOGIES[release], header.units
    # Complete the cosmology from the release's. A run's name alone is not enough: private files may keep it.
    if (cosmology and cosmology.omega_baryon is None) or (
        not cosmology and (not header.h or (release, header.box_size) in _PUBLISHED.values())
    ):
        cosmology = published
    if replace(units, assumed=()) == UnitSystem():
        units = UnitSystem()
    source = header.units_source or "the release's documentation"
    return replace(
        header, cosmology=cosmology, units=units, units_source=source, release=release, evidence=evidence
    )


def types_in(files: ChunkFiles | None) -> ParticleTypes:
    if files is None:
        return ParticleTypes(has_wind=True)
    config = statements(files.reference).get("Config", {})
    # The public code forms stars, but has none of the galaxy formation model.
    return ParticleTypes(
        roles_in(files), has_wind=config.keys() & {"USE_SFR", "GFM", "GFM_WINDS"} != {"USE_SFR"}
    )


def field_table_for(header: Header, types: ParticleTypes | None = None) -> FieldTable:
    suite = "illustris" if header.release == "illustris" else "tng"
    return FieldTable("arepo", suite, header.units, types or ParticleTypes())
