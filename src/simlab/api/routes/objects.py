"""One subhalo or halo."""

import json
from typing import Any

import numpy as np
from fastapi import APIRouter, Response

from simlab.api.data.metadata import stated_units
from simlab.api.data.subhalos import web_table
from simlab.api.data.trees import neighbours
from simlab.api.params.path_params import OBJECT, SNAPSHOT, SUBHALO, AtHalo, AtObject, AtSubhalo, ObjectPath
from simlab.api.replies.text import json_reply, plain
from simlab.api.routes.cutouts import tracer_track_links
from simlab.api.routes.mocks import mock_links
from simlab.api.routes.pictures import picture_links
from simlab.api.routes.search import PAGE, page_text
from simlab.api.routes.trees import tree_links
from simlab.queries.particles.members import Members
from simlab.storage.rows import Rows

router = APIRouter(tags=["Subhalos and halos"])


def _with_suffixes(stems: str, suffixes: str) -> list[str]:
    return [f"{stem}_{suffix}".rstrip("_") for stem in stems.split() for suffix in suffixes.split(",")]


# The fields of a subhalo in the public API.
_NAMES = [
    *_with_suffixes("cm pos spin vel", "x,y,z"),
    *_with_suffixes("halfmassrad len mass massinhalfrad massinmaxrad massinrad", ",gas,dm,stars,bhs"),
    *_with_suffixes("stellarphotometrics", "u,b,v,k,g,r,i,z"),
    *(f"gasmetallicity{where}" for where in ("", "halfrad", "maxrad", "sfr", "sfrweighted")),
    *(f"starmetallicity{where}" for where in ("", "halfrad", "maxrad")),
    *(f"sfr{where}" for where in ("", "inhalfrad", "inmaxrad", "inrad")),
    *("stellarphotometricsmassinrad", "stellarphotometricsrad", "bhmdot", "windmass"),
    *("veldisp", "vmax", "vmaxrad"),
    *("parent", "grnr", "primary_flag", "subhaloflag", "mass_log_msun"),
]
# The magnitude that the public API gives a subhalo without stars.
_NO_STARS = 1e37


@router.get(f"{SUBHALO}/", summary="A subhalo's properties, with links to its data")
def subhalo(target: AtSubhalo) -> Response:
    """A field that the run does not have is null."""
    found, run, at = target.members, target.at.run, target.at
    table, row = web_table(found.source), Rows.span(found.id, found.id + 1)
    values = {name: plain(table.read(name, row)[0]) if name in table.fields else None for name in _NAMES}
    for name in values:
        if name.startswith("stellarphotometrics_") and name in table.fields and values[name] is None:
            values[name] = _NO_STARS
    progenitor, descendant = neighbours(found)
    halo_url = None if values["grnr"] in (None, -1) else f"{at.url}halos/{values['grnr']}/"
    has_particles = found.source.has_particles

    def link(number: int | None, id: int | None) -> str | None:
        return None if id in (None, -1) else f"{run.url}snapshots/{number}/subhalos/{id}/"

    trees = tree_links(target)
    cutouts = {"subhalo": f"{target.url}cutout.hdf5", "parent_halo": halo_url and f"{halo_url}cutout.hdf5"}
    reply = {
        "snap": found.source.number,
        "id": found.id,
        **values,
        **dict(
            zip(("prog_snap", "prog_sfid", "desc_snap", "desc_sfid"), (*progenitor, *descendant), strict=True)
        ),
        **stated_units(found.source.header, {n: table.fields[n].info for n in _NAMES if n in table.fields}),
        "related": {
            "sublink_progenitor": link(*progenitor),
            "sublink_descendant": link(*descendant),
            "parent_halo": halo_url,
        },
        "cutouts": cutouts if has_particles else {},
        "trees": trees,
        "supplementary_data": {**mock_links(target), **tracer_track_links(target)},
        "vis": {
            **({"mergertree_sublink": f"{target.url}sublink/tree.png"} if "sublink" in trees else {}),
            **(picture_links(target) if has_particles else {}),
        },
        "meta": _meta(target),
    }
    return json_reply(target.request, reply)


@router.get(f"{SNAPSHOT}/halos/{{id}}/", summary="A friends-of-friends halo, and its subhalos")
def halo(target: AtHalo) -> Response:
    found = target.members
    children = page_text(
        target.at, found.catalog.subhalos_of(found.id).numbers(), [("grnr", str(found.id))], PAGE, 0
    )
    has_particles = found.source.has_particles
    reply = {
        "snap": found.source.number,
        "halo_id": found.id,
        "child_subhalos": json.loads("".join(children)),
        "cutouts": {"halo": f"{target.url}cutout.hdf5"} if has_particles else {},
        "supplementary_data": tracer_track_links(target),
        "vis": picture_links(target) if has_particles else {},
        "analysis": {name: f"{target.url}{name}.json" for name in ("profile", "nfw") if has_particles},
        "meta": _meta(target),
    }
    return json_reply(target.request, reply)


def _meta(target: ObjectPath) -> dict[str, str]:
    url = target.url
    return {"url": url, "snapshot": target.at.url, "simulation": target.at.run.url, "info": f"{url}info.json"}


@router.get(f"{OBJECT}/info.json", summary="The catalog row of a subhalo or halo")
def info(target: AtObject) -> Response:
    """The fields are at the top level, and again under Subhalo or Group, because scripts use both places."""
    found = target.members
    fields = _row(found)
    reply = {
        "InfoType": found.level,
        "InfoID": found.id,
        "SimulationName": target.at.run.name,
        "SnapshotNumber": found.source.number,
        **fields,
        "Subhalo" if found.level == "subhalo" else "Group": fields,
    }
    return json_reply(target.request, reply)


def _row(found: Members) -> dict[str, Any]:
    row = {name: found.value(name) for name in found.source.catalog(found.level).fields}
    if (magnitudes := row.get("SubhaloStellarPhotometrics")) is not None:
        row["SubhaloStellarPhotometrics"] = np.nan_to_num(magnitudes.astype(float), nan=_NO_STARS)
    return {name: plain(values) for name, values in row.items()}
