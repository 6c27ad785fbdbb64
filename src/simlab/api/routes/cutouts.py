"""The particles of a subhalo or halo, as a file in the release's layout."""

import h5py
import numpy as np
from fastapi import APIRouter, Response

from simlab.api.params.particle_query import DESCRIBED, chosen, names_in, request_text, wanted_in
from simlab.api.params.path_params import OBJECT, AtObject, ObjectPath, parameters
from simlab.api.reference import FILE, taking
from simlab.api.replies.built_file import BuiltFile
from simlab.api.replies.download import download
from simlab.errors import ArgumentError, DataError, NotFound
from simlab.formats.arepo.tracks import PARENTS, Tracks
from simlab.formats.chunked import particle_files
from simlab.formats.gadget.saved import AddColumn
from simlab.formats.gadget.web_cutout import CutoutRequest, write_web_cutout, write_web_header
from simlab.formats.particle_types import COARSE, WEB_TYPES
from simlab.formats.table import Table
from simlab.queries.particles.members import Members
from simlab.storage.columns import Selected
from simlab.storage.rows import Rows

router = APIRouter(tags=["Cutouts"])

_TRACKS = "tracer_tracks"
_TRACER_IDS = ("TracerIDs", "ParentIDs")


@router.get(
    f"{OBJECT}/cutout.hdf5",
    summary="The particles of a subhalo or halo",
    **FILE,
    **taking(**DESCRIBED, tracer_tracks="Return these tracks of the object's tracers instead of particles."),
)
def cutout(target: AtObject) -> Response:
    """If no type is named, the file has every field of every type. Stars include wind particles, as they are stored."""
    found, query = target.members, parameters(target.request)
    if any(key == _TRACKS for key, _ in query):
        return _tracks(target, query)
    # One chunk's stamp is enough. The output's version would look at every file.
    chunks = particle_files(found.source)
    version = chunks.reference.stamp if chunks else found.source.version()
    coarse = [ptype.number for ptype in found.source.types.stored if ptype.role == COARSE]
    wanted = wanted_in(query) or dict.fromkeys(sorted({*WEB_TYPES.values(), *coarse}))
    tables = {ptype: _table(found, ptype, names) for ptype, names in wanted.items()}
    tables = {ptype: table for ptype, table in tables.items() if table.length}

    request = _request(target, found, request_text(wanted))

    def build(file: h5py.File, add: AddColumn) -> None:
        write_web_cutout(file, request, tables, found.attrs(), add)

    return download(target.request, BuiltFile(build, version), f"cutout_{found.id}.hdf5")


def _request(target: ObjectPath, found: Members, text: str) -> CutoutRequest:
    return CutoutRequest(target.at.run.name, found.source, found.level, found.id, text)


def _table(found: Members, ptype: int, names: list[str] | None) -> Table:
    whole = found.source.particles(ptype)
    if not whole.length:
        return whole
    stored_type = found.source.types.stored[ptype]
    for name in names or ():
        if name not in whole.fields and name not in found.table(stored_type).fields:
            found.table(stored_type, [name])  # raises, and names the snapshots that have it
    names = chosen(names, whole.fields, f"the files of {found.source}, for type {ptype}")
    return whole.only(names).select(found.rows(stored_type))


def tracer_track_links(target: ObjectPath) -> dict[str, dict[str, str]]:
    try:
        names = (*_TRACER_IDS, *Tracks(target.at.output).quantities)
    except (NotFound, DataError):
        return {}
    url = target.url
    return {_TRACKS: {name: f"{url}cutout.hdf5?{_TRACKS}={name}" for name in names}}


def _tracks(target: ObjectPath, query: list[tuple[str, str]]) -> Response:
    """The tracks as stored: a row for each tracer, and time along the last axis. `snaps` has the snapshots."""
    if len(query) > 1:
        raise ArgumentError(f"Ask for {_TRACKS} only once, and without a particle type.")
    found, names = target.members, names_in(*query[0])
    tracks = Tracks(found.source)
    names = chosen(
        None if names == ["all"] else names, (*_TRACER_IDS, *tracks.quantities), "the tracer tracks"
    )
    starts, counts = np.array([tracks.extent(found.level, found.id, parent) for parent in PARENTS]).T

    def build(file: h5py.File, add: AddColumn) -> None:
        write_web_header(file, _request(target, found, f"{_TRACKS}={','.join(names)}"), {})
        group = file.create_group(_TRACKS)
        group.attrs.update(
            {f"num_{name}": count for name, count in zip(PARENTS.values(), counts, strict=True)}
        )
        for name in dict.fromkeys(names):
            column = tracks.column("meta" if name in _TRACER_IDS else name, name)
            add(group, name, Selected(column, Rows(starts, counts)))
        add(group, "snaps", tracks.column(tracks.quantities[0], "snaps"))

    return download(target.request, BuiltFile(build, starts.tolist()), f"cutout_{found.id}.hdf5")
