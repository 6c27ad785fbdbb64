"""Sums and weighted means that ignore missing values, and the units of amounts per area or volume."""

import numpy as np

from simlab.errors import ArgumentError
from simlab.units.system import DIMENSIONLESS, FieldInfo


def known_amounts(values: np.ndarray, name: str) -> np.ndarray:
    """Values to add up: NaN, which marks a missing one, adds nothing."""
    if values.dtype.kind != "f" or np.isfinite(values).all():
        return values
    if np.isinf(values).any():
        raise ArgumentError(
            f"{name} has infinite values. Leave those rows out with .isel(), or make them NaN."
        )
    return np.where(np.isnan(values), 0, values)


def weighted(values: np.ndarray, weights: np.ndarray, name: str) -> list[np.ndarray]:
    """The terms of a weighted mean's numerator and denominator. A missing value has no weight."""
    weights, known = known_amounts(weights, "The weight"), known_amounts(values, name)
    products = np.multiply(known, weights, dtype=np.float64)
    return [products, weights if known is values else np.where(np.isnan(values), 0, weights)]


def quotient(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom != 0)


def per_area(description: str) -> str:
    return (
        description.removesuffix(" times area") if " times area" in description else f"{description} per area"
    )


def per_length(info: FieldInfo, length: FieldInfo, power: int, description: str) -> FieldInfo:
    """The unit of a quantity per area or volume."""
    if info.physical_units is None or length.physical_units is None:
        return FieldInfo(description)

    def grouped(unit: str) -> str:
        return f"({unit})" if "/" in unit or " " in unit else unit

    # astropy reads erg/(s kpc2), and not (erg/s)/kpc2.
    top, _, bottom = info.physical_units.partition("/")
    bottom = bottom[1:-1] if bottom.startswith("(") else bottom
    physical = f"{top}/{grouped(f'{bottom} {length.physical_units}{power}'.strip())}"
    if info.physical_units == f"{length.physical_units}{power}":
        physical = DIMENSIONLESS
    ratio = FieldInfo(
        description,
        f"{grouped(info.units)}/{grouped(length.units)}^{power}",
        physical,
        info.factor / length.factor**power,
        info.a_exponent - power * length.a_exponent,
        info.h_exponent - power * length.h_exponent,
    )
    return ratio.as_physical() if ratio.is_physical else ratio
