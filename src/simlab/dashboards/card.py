"""The card of the selected subhalo: the main values of its row in the catalog, and of its host's."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from simlab.dashboards.core.fields import COMMON, TOTAL_MASS, ScalarFields
from simlab.dashboards.cutout.scene import has_host
from simlab.errors import SimlabError
from simlab.model.objects import Subhalo
from simlab.plotting.text import amount, redshift_text, unit_text

# A run shows those that its catalog has.
_STRUCTURE = (
    "SubhaloSFR",
    "SubhaloHalfmassRadType[stars]",
    "SubhaloHalfmassRad",
    "SubhaloVmax",
    "SubhaloVelDisp",
    "SubhaloStarMetallicity",
    "SubhaloGasMetallicity",
)
_HOST = {
    "Group_M_Crit200": "M200",
    "Group_R_Crit200": "R200",
    "GroupMass": "Total mass",
    "GroupNsubs": "Subhalos",
}
_BY_TYPE = "SubhaloMassType"
_ALL = (TOTAL_MASS, _BY_TYPE, "SubhaloBHMass", "SubhaloLen", "SubhaloPos", "SubhaloFlag", *_STRUCTURE, *_HOST)


def card_of(sub: Subhalo) -> dict[str, Any]:
    own = _row(sub.snapshot.subhalos, "subhalo", sub.id)
    # The mass of black hole particles includes gas that they have not accreted yet.
    left_out = {f"{_BY_TYPE}[black_holes]"} if "SubhaloBHMass" in own else set()
    by_type = [name for name in own.filled(*own.components(_BY_TYPE)) if name not in left_out]
    masses = {TOTAL_MASS: "Total"} | {name: _mass_label(name) for name in by_type}
    masses |= dict.fromkeys(own.filled("SubhaloBHMass"), "Black holes")
    structure = {name: COMMON[name] for name in _STRUCTURE if name in own and _applies(own, name)}
    sections = [
        ("Mass", list(_lines(own, masses))),
        ("Properties", [*_lines(own, structure | {"SubhaloLen": "Particles"}), *_position(own)]),
    ]
    card: dict[str, Any] = {
        "title": f"Subhalo {sub.id}",
        "when": f"{redshift_text(sub.redshift)} · snapshot {sub.snapshot.number}",
        "flagged": "SubhaloFlag" in own and not own.values("SubhaloFlag")[0],
    }
    with suppress(SimlabError):  # The halos may be in files that are not here.
        if not has_host(sub):
            card["role"] = "In no halo"
        else:
            halo = sub.halo
            host = _row(sub.snapshot.halos, "halo", halo.id)
            sections.append((f"Host halo {halo.id}", list(_lines(host, _HOST))))
            central = {"snapshot": sub.snapshot.number, "id": str(halo.central.id)}
            card |= (
                {"role": "Central"}
                if halo.central.id == sub.id
                else {"role": "Satellite of", "central": central}
            )
    return card | {"sections": [{"title": title, "rows": rows} for title, rows in sections if rows]}


def _row(table: xr.Dataset, dim: str, id: int) -> ScalarFields:
    """Only the fields of the card, since reading a whole row takes as long as making a picture."""
    names = [name for name in dict.fromkeys(name.partition("[")[0] for name in _ALL) if name in table]
    return ScalarFields(table[names].sel({dim: [id]}).load(), dim, "the catalog")


def _mass_label(name: str) -> str:
    label = name.removeprefix(f"{_BY_TYPE}[").removesuffix("]")
    known = {"dm": "Dark matter", "black_holes": "Black hole particles"}
    return known.get(label) or (f"Type {label}" if label.isdigit() else label.replace("_", " ").capitalize())


def _applies(own: ScalarFields, name: str) -> bool:
    """A catalog writes 0 for the size or the metallicity of stars or gas that are not there."""
    return bool(
        own.filled(name) or (name == "SubhaloSFR" and own.filled(f"{_BY_TYPE}[gas]", f"{_BY_TYPE}[stars]"))
    )


def _lines(row: ScalarFields, labels: dict[str, str]) -> Iterator[dict[str, str]]:
    for name, label in labels.items():
        if name in row:
            value = row.values(name)[0]
            text = f"{value:,}" if isinstance(value, np.integer) else amount(value, row[name].units)
            unknown = row[name].array.attrs.get("units") == "unknown"
            yield {"label": label, "field": name, "value": text + " (unit unknown)" * unknown}


def _position(own: ScalarFields) -> Iterator[dict[str, str]]:
    if names := own.components("SubhaloPos"):
        place = ", ".join(f"{own.values(name)[0]:.6g}" for name in names)
        yield {
            "label": "Position",
            "field": "SubhaloPos",
            "value": f"{place} {unit_text(own[names[0]].units)}",
        }
