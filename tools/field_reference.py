"""Writes docs/fields.md from the field tables: `python -m tools.field_reference`."""

import math
from pathlib import Path

from simlab.formats.eagle.headers import UNITS
from simlab.formats.eagle.tng_names import SAME
from simlab.formats.field_table import entries
from simlab.formats.swift import tng_names as swift
from simlab.formats.swift.headers import without_h
from simlab.queries.particles import derived, observables
from simlab.units.system import COMPONENTS, DIMENSIONS, UnitSystem

PAGE = Path(__file__).parents[1] / "docs" / "fields.md"

PARTICLES = {
    "PartType0": "gas",
    "PartType1": "dm",
    "PartType3": "tracers",
    "PartType4": "stars",
    "PartType5": "black_holes",
}
AREPO_TABLES = {
    "Group": "halos",
    "Subhalo": "subhalos",
    "SubLink": "SubLink trees",
    "LHaloTree": "LHaloTree trees",
}
EAGLE_TABLES = {
    "FOF": "halos, from `eagle_subfind_tab`",
    "FOF_group_tab": "halos, from `group_tab`",
    "Subhalo": "subhalos",
    "IDs": "lists of members, for `read_eagle` only",
}

ONLY_IN = {"tng": "TNG only", "illustris": "Illustris only", "extended": "Arepo's extended properties"}
IN_MPC = UnitSystem(1000)

INTRODUCTION = """\
# Fields

<!-- Generated from src/simlab/formats/tables by `python -m tools.field_reference`. -->

Every field of the public releases and of Gadget-4, by its name on disk, and TNG's names for SWIFT's.
Gadget-4 and SWIFT are shown in Mpc and 1e10 Msun, but each run chooses its own units.
**Stored** is its unit with `units="code"`, in which `c` means comoving, and **Physical** its unit with
`units="physical"`. To get from one to the other, simlab multiplies
by the powers of the scale factor and of the Hubble parameter under **a, h**. A name in brackets after a
field is its second dimension.

A field that is not listed takes its unit from its dataset's attributes, and so does one marked "from the file".
If those do not settle it, its `units` are `unknown` and it is never converted.

[Layouts](layouts.md#what-has-been-tested) says which kinds of file have been tried on real data.
"""


def _table(headings, rows):
    lines = ["| " + " | ".join(row) + " |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(headings), *lines[1:]])


def _cells(name, line, exponents, units):
    info = units.describe(line.description, line.unit, *exponents)
    title = f"`{name}`" + (f" ({line.components})" if line.components else "")
    if not line.unit or math.isnan(sum(exponents)):
        return [title, line.description, "from the file", "", ""]
    if info.units == "1":
        return [title, line.description, "", "", ""]
    powers = "{:.3g}, {:.3g}".format(*exponents)
    return [title, line.description, f"`{info.units}`", f"`{info.physical_units}`", powers]


def _exponents(derived):
    lengths = DIMENSIONS[derived.unit].length if derived.unit in DIMENSIONS else 0
    return [lengths * power for power in UnitSystem().length_exponents]


def _stored(title, dictionary, tables, units):
    rows = []
    for entry in entries(dictionary):
        if held := [table for table in entry.tables if table in tables]:
            notes = [PARTICLES[table] for table in held if table in PARTICLES]
            notes += [ONLY_IN.get(entry.only_in, f"with {entry.only_in}")] if entry.only_in else []
            notes += ["not in mini snapshots"] * (entry.in_mini == "no")
            rows.append(
                [*_cells(entry.field, entry, (entry.a_exponent, entry.h_exponent), units), ", ".join(notes)]
            )
    width = 6 if any(row[-1] for row in rows) else 5
    headings = ["Field", "Meaning", "Stored", "Physical", "a, h", "Where"]
    return f"## {title}\n\n" + _table(headings[:width], [row[:width] for row in rows])


def _derived():
    rows = [
        [
            *_cells(name, line, _exponents(line), UnitSystem())[:4],
            PARTICLES[f"PartType{part_type}"],
            ", ".join(f"`{other}`" for other in line.fields),
        ]
        for part_type, lines in derived.DERIVED.items()
        for name, line in lines.items()
        if line.function.__module__ in (derived.__name__, observables.__name__)
    ]
    return (
        "## Derived fields\n\nThese appear in every suite wherever their inputs exist, unless the files have "
        "a field of that name.\nDark matter also has `Masses`, and a run's particles have the `HaloID` and "
        "`SubfindID` of their owners.\n\n"
    ) + _table(["Field", "Meaning", "Code", "Physical", "Of", "From"], rows)


def _swift_names():
    sources = {
        "Particles": swift.PARTICLES,
        "Black holes": swift.BLACK_HOLES,
        "FoF": swift.FOF,
        "SOAP, of the halo's central": swift.SPHERES,
        "SOAP": swift.SOAP,
        "HBT-HERONS": swift.HBT,
    }
    rows = [
        [f"`{ours}`", " or ".join(f"`{name}`" for name in theirs), source]
        for source, names in sources.items()
        for ours, theirs in names.items()
    ]
    note = (
        "The fields of SWIFT and SOAP state their own units. [SWIFT](swift.md) says how these are converted."
    )
    return f"## SWIFT: TNG's names\n\n{note}\n\n" + _table(["TNG's name", "Made from", "In"], rows)


def page():
    components = [[f"`{name}`", ", ".join(labels)] for name, labels in COMPONENTS.items()]
    aliases = [[f"`{ours}`", f"`{theirs}`"] for names in SAME.values() for ours, theirs in names.items()]
    sections = [
        INTRODUCTION.rstrip(),
        "## Dimensions\n\n" + _table(["Dimension", "Labels"], components),
        _derived(),
        _stored("Illustris and TNG: particles", "arepo", PARTICLES, UnitSystem()),
        *(
            _stored(f"Illustris and TNG: {title}", "arepo", [table], UnitSystem())
            for table, title in AREPO_TABLES.items()
        ),
        "Trees also copy catalog fields, in the units of each row's own snapshot.",
        "## EAGLE: TNG's names\n\n[EAGLE](eagle.md) says how these are converted.\n\n"
        + _table(["TNG's name", "EAGLE's field"], aliases),
        _stored("EAGLE: particles", "eagle", PARTICLES, UNITS),
        *(_stored(f"EAGLE: {title}", "eagle", [table], UNITS) for table, title in EAGLE_TABLES.items()),
        _stored("Gadget-4: particles", "gadget4", ["PartType0", "PartType1", "PartType4"], IN_MPC),
        _stored("Gadget-4: halos", "gadget4", ["Group"], IN_MPC),
        _stored("Gadget-4: subhalos", "gadget4", ["Subhalo"], IN_MPC),
        _stored("Gadget-4: trees", "gadget4", ["TreeHalos"], IN_MPC),
        _swift_names(),
        _stored("SWIFT: halos", "swift", ["Group"], without_h(IN_MPC)),
        _stored("SWIFT: subhalos", "swift", ["Subhalo"], without_h(IN_MPC)),
        _stored("SWIFT: HBT-HERONS' own fields", "swift", ["HBT"], without_h(IN_MPC)),
    ]
    return "\n\n".join(sections) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
