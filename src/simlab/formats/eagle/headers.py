"""What an EAGLE file says about its run, and about its datasets."""

import re
from dataclasses import dataclass, replace

from simlab.formats.field_table import Entry, FieldTable
from simlab.formats.gadget.headers import gadget_header, statements
from simlab.formats.header import Header
from simlab.formats.table import Table
from simlab.storage.files import File
from simlab.units.system import UnitSystem

UNITS = UnitSystem(length=1000.0)


def is_eagle(file: File) -> bool:
    """Whether a lone file is EAGLE's. Its unit attributes alone prove nothing: tools copy them to other files."""
    said = statements(file)
    stored = said.get("Header", {})
    groups = [name for name in file.members() if name.startswith("PartType")]
    names = {name for group in groups for name in file.datasets(group)}
    if names & {"Masses", "Velocities"}:
        return False
    return bool(
        {"HashTable", "RuntimePars"} & set(file.members())
        or "eagle" in str(stored.get("RunLabel")).lower()
        or len({"ExpansionFactor", "E(z)", "H(z)", "RegionExtracted"} & stored.keys()) > 1
        or re.search(r"(sn[ai]p|particles)_\d{3}_z\d{3}p\d{3}", file.name)
        or (
            names & {"Mass", "Velocity", "SubGroupNumber"}
            and any("CGSConversionFactor" in each for each in said.values())
        )
    )


def header_of(file: File) -> Header:
    header = gadget_header(file, UNITS)
    units = UNITS if replace(header.units, assumed=()) == UNITS else header.units
    source = header.units_source or "the release's documentation"
    return replace(header, units=units, units_source=source, release="eagle")


@dataclass(frozen=True)
class EagleFieldTable(FieldTable):
    # Both catalogs have a group FOF, with different columns. This is the table's name for the one being read.
    fof: str = "FOF"

    def entry(self, table: str, field: str) -> Entry | None:
        table = self.fof if table == "FOF" else table
        found = super().entry(table, field)
        # Velocity and others have other exponents in each catalog table.
        return found if found and (table in found.tables or table.startswith("PartType")) else None

    def empty_table(self, table: str) -> Table:
        return super().empty_table(self.fof if table == "FOF" else table)


def field_table_for(header: Header, fof: str = "FOF") -> EagleFieldTable:
    return EagleFieldTable("eagle", "eagle", header.units, fof=fof)
