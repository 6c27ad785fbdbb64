"""Formats numbers and units as plain Unicode, which both the browser and Matplotlib can show."""

import math
import re
from typing import Any

import numpy as np

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number_text(value: Any, digits: int = 3) -> str:
    """Whole numbers keep every digit: they may be IDs."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return str(value)
    if not math.isfinite(value):
        return "\N{EN DASH}"
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0 or 0.01 <= abs(rounded) < 1e4:
        return f"{rounded:.{max(digits, 6)}g}".replace("-", "\N{MINUS SIGN}")
    mantissa, power = f"{value:.{digits - 1}e}".split("e")
    factor = f"{mantissa}\N{MULTIPLICATION SIGN}".replace("-", "\N{MINUS SIGN}")
    return f"{factor}10{str(int(power)).translate(_RAISED)}"


def tick_text(value: float, digits: int = 3) -> str:
    """Without trailing zeros or a factor of 1."""
    text = re.sub(r"\.?0+(?=\N{MULTIPLICATION SIGN})", "", number_text(value, digits))
    return text.removeprefix("1\N{MULTIPLICATION SIGN}")


def typed_text(value: float, digits: int = 3) -> str:
    """A number in the form that a user would type, such as 2.5e10."""
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0 or 1e-3 <= abs(rounded) < 1e5:
        return f"{rounded:.{max(digits, 5)}g}"
    mantissa, power = f"{value:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.{digits}g}e{int(power)}"


def unit_text(units: str) -> str:
    if units in ("1", ""):
        return ""
    raised = re.sub(r"(?<=[a-zA-Z)])(?<!\de)(?:\^|\*\*)?(-?\d+)", lambda m: m[1].translate(_RAISED), units)
    return raised.replace("Msun", "M\N{SUN}").replace("Lsun", "L\N{SUN}")


def with_unit(label: str, units: str) -> str:
    return f"{label} [{unit_text(units)}]" if unit_text(units) else label


def amount(value: Any, units: str) -> str:
    return f"{number_text(value)} {unit_text(units)}".strip()


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def redshift_text(redshift: float) -> str:
    return f"z = {max(redshift, 0):.2f}"
