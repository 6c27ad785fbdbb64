"""Writes docs/fields.md from the field tables: `python -m tools.field_reference`."""

import math
from pathlib import Path

from simlab.formats.eagle.headers import UNITS
from simlab.formats.eagle.tng_names import SAME
from simlab.formats.field_table import entries
from simlab.formats.swift import tng_names as swift
from simlab.formats.swift.headers import without_h
from simlab.queries.particles import derived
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

This page gives the meaning and the unit of every field of the public releases and of Gadget-4, under its name in the
files. It also lists the TNG names that you can use for the fields of EAGLE and SWIFT. For example, a halo's M200 and
R200 are `Group_M_Crit200` and `Group_R_Crit200`.

| Column | Meaning |
|---|---|
| Field | The name. A word in brackets after it is the field's second [dimension](#dimensions) |
| Stored | The unit with `units="code"`. The prefix `c` means comoving |
| Physical | The unit with `units="physical"` |
| a | The power of the scale factor that converts a stored value to a physical value |
| h | The power of the Hubble parameter in the same conversion |
| Where | The particle types, releases or snapshots that have the field |

The tables for Gadget-4 and SWIFT assume Mpc and 1e10 Msun, but each run chooses its own units.

If a field is not listed or is marked "from the file", simlab reads its unit from the attributes of its dataset. If the
attributes do not give a unit, the field's `units` are `unknown` and simlab never converts it.

[Layouts](layouts.md#what-has-been-tested) says which kinds of file have been tested with real data.
"""


def _table(headings, rows):
    lines = ["| " + " | ".join(row) + " |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(headings), *lines[1:]])


def _cells(name, line, exponents, units):
    info = units.describe(line.description, line.unit, *exponents)
    title = f"`{name}`" + (f" ({line.components})" if line.components else "")
    if not line.unit or math.isnan(sum(exponents)):
        return [title, line.description, "from the file", "", "", ""]
    if info.units == "1":
        return [title, line.description, "", "", "", ""]
    powers = [f"{power:.3g}" for power in exponents]
    return [title, line.description, f"`{info.units}`", f"`{info.physical_units}`", *powers]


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
    width = 7 if any(row[-1] for row in rows) else 6
    headings = ["Field", "Meaning", "Stored", "Physical", "a", "h", "Where"]
    return f"## {title}\n\n" + _table(headings[:width], [row[:width] for row in rows])


def _derived():
    rows = [
        [
            *_cells(name, line, _exponents(line), UnitSystem())[:4],
            PARTICLES[f"PartType{part_type}"],
            ", ".join(f"`{other}`" for other in line.fields),
        ]
        for part_type, lines in derived.DERIVED.items()
        for name, line in sorted(lines.items())
        if not derived.is_user_defined(line)
    ]
    return (
        "## Derived fields\n\nsimlab computes these fields for any run that has their inputs, unless the files "
        "have a field of the same name.\nDark matter particles also have `Masses`. In a run, particles have the "
        "`HaloID` and the `SubfindID` of the objects\nthat they belong to.\n\n"
    ) + _table(["Field", "Meaning", "Code", "Physical", "Where", "Inputs"], rows)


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
        "Both kinds of tree also have copies of the catalog fields, in the units of each row's own snapshot.",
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
