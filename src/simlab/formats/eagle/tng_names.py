"""EAGLE's fields under TNG's names, with TNG's powers of a and h, where the two mean the same thing."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from simlab.formats.conversions import ELEMENTS, converted, metals
from simlab.formats.field_table import FieldTable
from simlab.formats.header import Header
from simlab.formats.table import Field, Table
from simlab.storage.columns import Computed, RowNumbers
from simlab.units.system import FieldInfo

# By TNG's table: its name, then EAGLE's.
SAME = {
    "PartType": {
        "Masses": "Mass",
        "Velocities": "Velocity",
        "GFM_Metallicity": "Metallicity",
        "GFM_InitialMass": "InitialMass",
        "GFM_StellarFormationTime": "StellarFormationTime",
        "BH_Hsml": "BH_AccretionLength",
    },
    "Group": {
        "GroupPos": "GroupCentreOfPotential",
        "GroupCM": "CentreOfMass",
        "GroupVel": "Velocity",
        "GroupMass": "Mass",
        "GroupLen": "GroupLength",
        "GroupLenType": "GroupLengthType",
        "GroupNsubs": "NumOfSubhalos",
        "GroupSFR": "StarFormationRate",
        "GroupBHMass": "BlackHoleMass",
        "GroupBHMdot": "BH_Mdot",
        "GroupStarMetallicity": "Stars/Metallicity",
    },
    "Subhalo": {
        "SubhaloPos": "CentreOfPotential",
        "SubhaloCM": "CentreOfMass",
        "SubhaloVel": "Velocity",
        "SubhaloMass": "Mass",
        "SubhaloMassType": "MassType",
        "SubhaloLen": "SubLength",
        "SubhaloLenType": "SubLengthType",
        "SubhaloHalfmassRadType": "HalfMassRad",
        "SubhaloSFR": "StarFormationRate",
        "SubhaloVmax": "Vmax",
        "SubhaloVmaxRad": "VmaxRadius",
        "SubhaloBHMass": "BlackHoleMass",
        "SubhaloBHMdot": "BlackHoleMassAccretionRate",
        "SubhaloIDMostbound": "IDMostBound",
        "SubhaloGasMetallicitySfr": "SF/Metallicity",
        "SubhaloGasMetallicitySfrWeighted": "SF/SFWeightedMetallicity",
    },
}


def _first_subhalo(first: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.where(count > 0, first.astype(np.int64), -1)


def _from_zero(numbers: np.ndarray) -> np.ndarray:
    return numbers - 1


# By TNG's table and name: a function, its inputs, and the dtype and row shape of its result.
WORKED_OUT: dict[str, dict[str, tuple[Any, ...]]] = {
    "PartType": {
        "GFM_Metals": (
            metals,
            ("Metallicity", *(f"ElementAbundance/{name}" for name in ELEMENTS)),
            np.float32,
            (10,),
        )
    },
    "Group": {"GroupFirstSub": (_first_subhalo, ("FirstSubhaloID", "NumOfSubhalos"), np.int32, ())},
    "Subhalo": {"SubhaloGrNr": (_from_zero, ("GroupNumber",), np.int32, ())},
}

GROUP_NUMBER = FieldInfo.fixed("Halo number, from 1")


def with_tng_names(table: Table, tng_table: str, header: Header) -> Table:
    tng, stored = FieldTable("arepo", "tng", header.units), table.fields
    added = {}
    for name, theirs in SAME[tng_table].items():
        if theirs in stored and name not in stored:
            info = tng.field(tng_table, name, stored[theirs].column, dict).info
            if theirs in ("BH_Mdot", "BlackHoleMassAccretionRate", "StellarFormationTime"):
                # EAGLE's descriptions say whether 1/h is applied to the rates, and do not mention wind.
                info = replace(info, description=stored[theirs].info.description)
            # An empty table has no dataset to state the exponents that EAGLE's field table lacks.
            source = stored[theirs]
            if column := converted(source, info, header) if source.column.length else source.column:
                added[name] = Field(column, info)
    for name, (function, inputs, dtype, row_shape) in WORKED_OUT[tng_table].items():
        if all(other in stored for other in inputs):
            column = Computed(function, [stored[other].column for other in inputs], dtype, row_shape)
            added[name] = tng.field(tng_table, name, column, dict)
    if tng_table == "Group":
        added["GroupNumber"] = Field(
            Computed(partial(np.add, 1), [RowNumbers(table.length)], np.int32), GROUP_NUMBER
        )
    return table.adding(added)
