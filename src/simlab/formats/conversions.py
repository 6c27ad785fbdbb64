"""What formats need to give their own fields under TNG's names."""

import math
from functools import partial

import numpy as np

from simlab.formats.header import Header
from simlab.formats.table import Field
from simlab.storage.columns import Column, Computed
from simlab.units.system import FieldInfo

# The elements of GFM_Metals, in order.
ELEMENTS = ("Hydrogen", "Helium", "Carbon", "Nitrogen", "Oxygen", "Neon", "Magnesium", "Silicon", "Iron")


def scaled(column: Column, factor: float, dtype: type | None = None) -> Column:
    multiply = partial(np.multiply, np.float64(factor))
    return Computed(multiply, [column], dtype or column.dtype, column.row_shape)


def converted(source: Field, wanted: FieldInfo, header: Header) -> Column | None:
    """The column in the unit `wanted`. None if it has another dimension, or its unit is unknown."""
    column, info = source
    if info.physical_units != wanted.physical_units:
        return None
    ratio = header.ratio(info, wanted)
    return column if math.isclose(ratio, 1, rel_tol=1e-9) else scaled(column, ratio)


def metals(metallicity: np.ndarray, *fractions: np.ndarray) -> np.ndarray:
    """GFM_Metals, from the mass fraction of each of ELEMENTS. Its last column is all other metals."""
    others = metallicity - np.sum(fractions[2:], axis=0, dtype=np.float64)
    return np.column_stack([*fractions, np.maximum(others, 0)])
