"""Lengths, masses and other quantities as people type them: "30 kpc", "1e10 Msun/h"."""

import functools
import re
from typing import Any

import numpy as np

from simlab.errors import UnitError

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)

LONGEST_TEXT = 100
_HUGE_POWER = re.compile(
    r"[*^(+\-\N{MINUS SIGN}]\s*\d{5}|[\xb9\xb2\xb3\N{SUPERSCRIPT ZERO}-\N{SUPERSCRIPT NINE}]{5}"
)

# In order: what people type, and what astropy is given in its place.
_SPELLINGS = (
    (r"\N{MINUS SIGN}", "-"),
    (r"(?i)M_?(sun|sol|\N{SUN}|\N{CIRCLED DOT OPERATOR})\b|M[\N{SUN}\N{CIRCLED DOT OPERATOR}]", "solMass"),
    (r"\bh\s*(\^-1|\*\*-1|-1|\N{SUPERSCRIPT MINUS}\N{SUPERSCRIPT ONE})", "littleh-1"),
    (r"\bh\b", "littleh"),
    (r"\bp([kMG]pc)\b", r"\1"),
    (r"\bKpc\b", "kpc"),
    (r"\bgauss\b", "G"),
)


def is_safe_unit(text: str) -> bool:
    """Whether astropy can parse it quickly. "10**99999999999 m" would block every thread for a very long time."""
    return len(text) <= 2 * LONGEST_TEXT and not _HUGE_POWER.search(text)


@functools.cache
def _cosmological_units() -> tuple[Any, ...]:
    from astropy import units as u

    h, a = u.def_unit("littleh"), u.def_unit("scalefactor")
    return h, a, *(u.def_unit(f"c{name}", u.Unit(name) * a) for name in ("pc", "kpc", "Mpc", "Gpc"))


@functools.lru_cache(maxsize=256)
def _unit(text: str) -> Any:
    from astropy import units as u

    if not is_safe_unit(text):
        raise ValueError
    for typed, meant in _SPELLINGS:
        text = re.sub(typed, meant, text)
    # astropy has "cpc" (a centiparsec) and may have its own little h. simlab's meanings replace them.
    ours = _cosmological_units()
    taken = {unit.name for unit in ours}
    usual = [unit for unit in u.get_current_unit_registry().all_units if not taken & set(unit.names)]
    with u.set_enabled_units([*usual, *ours]):
        return u.Unit(text, parse_strict="raise") if text.count("/") < 2 else _divided(text)


def _divided(text: str) -> Any:
    """Parses a unit with several slashes, such as Msun/h/yr, for which astropy would give a warning."""
    from astropy import units as u

    if "(" in text:
        return u.Unit(text)
    first, *others = map(u.Unit, text.split("/"))
    return functools.reduce(lambda top, bottom: top / bottom, others, first)


def physical_values(values: Any, unit: Any, target: str, a: float, h: float | None, what: str) -> np.ndarray:
    """Values in an astropy unit, which may hold a and h, in the physical unit `target`."""
    from astropy import units as u

    if not isinstance(unit, u.UnitBase):
        raise UnitError(f"{what} has the logarithmic unit {unit}. Give it in {target}.")
    decomposed = unit.decompose()
    factor = 1.0
    for base, power in zip(decomposed.bases, decomposed.powers, strict=True):
        if base.name in ("littleh", "scalefactor"):
            value = h if base.name == "littleh" else a
            if value is None:
                raise UnitError(f"{what} has h in its unit, but the files do not give the Hubble parameter.")
            factor, unit = factor * np.float64(value) ** float(power), unit / base**power
    try:
        return np.asarray(values, np.float64) * (factor * unit.to(target))
    except u.UnitsError:
        raise UnitError(f"{what} needs a unit that converts to {target}, and {unit} does not.") from None


def number_and_unit(text: str, what: str) -> tuple[float, Any]:
    """The unit is astropy's, or None for a bare number."""
    match = _NUMBER.fullmatch(text.replace("\N{MINUS SIGN}", "-")) if len(text) <= LONGEST_TEXT else None
    try:
        # "1,5 kpc" and "1 000 kpc" must not be read as 1 of something.
        if match is None or (re.match(r"[\d,.]", match[2]) and not re.match(r"1e\d+ \D|1\s*/", match[2])):
            raise ValueError
        return float(match[1]), _unit(match[2]) if match[2] else None
    except ValueError:
        raise UnitError(
            f'{what} is {str(text)[:LONGEST_TEXT]!r}, which is not a number and a unit like "30 kpc", '
            '"30 ckpc/h" or "1.5e10 Msun".'
        ) from None


def comoving_spelling(text: str) -> str | None:
    """Such as "1 cMpc/h" for "1 Mpc/h": people who write a length over h mostly mean it comoving. Else None."""
    meant, count = re.subn(r"(?<![A-Za-z])([kKM]pc)\b", lambda match: "c" + match[1].replace("K", "k"), text)
    return meant if count and re.search(r"(?<![A-Za-z])h\b", text) else None
