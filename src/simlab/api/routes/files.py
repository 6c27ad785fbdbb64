"""Raw files, parts of them, and their checksums."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlencode

import h5py
import numpy as np
from fastapi import APIRouter, Query, Response

from simlab.api.data.raw_files import (
    chunks_of,
    confined,
    find_file,
    find_file_set,
    need_raw_downloads,
    offered,
    snapshot_file_sets,
)
from simlab.api.data.runs import OpenRun
from simlab.api.params.particle_query import (
    DESCRIBED,
    TAKES_TYPES,
    Wanted,
    chosen,
    names_in,
    request_text,
    wanted_in,
)
from simlab.api.params.path_params import RUN, InRun, RunPath, parameters
from simlab.api.reference import FILE, returning, taking
from simlab.api.replies.built_file import BuiltFile
from simlab.api.replies.download import Content, StoredFile, download
from simlab.api.replies.text import json_reply, text_reply
from simlab.api.routes.simulations import file_links
from simlab.errors import ArgumentError
from simlab.formats.chunks import ChunkFiles
from simlab.formats.gadget.saved import AddColumn
from simlab.queries.catalog import Catalog
from simlab.storage import hdf5
from simlab.storage.chunk_map import ChunkMap, FileColumn

router = APIRouter(tags=["Raw files"])

_CATALOG_FIELDS = {
    name: f"For groupcat-N: {name} fields, to be sent as one file." for name in ("Subhalo", "Group")
}


@router.get(f"{RUN}/files/", summary="The kinds of file that do not belong to a snapshot")
def kinds(run: InRun) -> Response:
    need_raw_downloads(run.served)
    return json_reply(run.request, file_links(run))


@router.get(
    f"{RUN}/files/{{kind}}/", summary="The files of one kind", **taking(**DESCRIBED, **_CATALOG_FIELDS)
)
def listed(
    run: InRun,
    kind: str,
    details: Annotated[
        bool, Query(description="Add each file's size, checksum address and path in the run.")
    ] = False,
) -> Response:
    """The kind is snapshot-N, groupcat-N, sublink, sublink_gal, lhalotree, offsets, or a supplement's folder."""
    served, query = run.served, parameters(run.request, "details")
    files = find_file_set(served, kind)
    if kind.startswith("groupcat-") and query:
        return _catalog_fields(run, kind, query)
    wanted = _wanted(kind, query)
    suffix = f"?{urlencode(query)}" if query else ""
    reply: dict[str, Any] = {"files": [run.file_url(address) + suffix for address in files]}
    if details:
        reply["details"] = [
            {
                "url": run.file_url(address) + suffix,
                "checksum": run.file_url(address, "checksums") + suffix,
                "path": str(path.relative_to(served.run.location)),
                "size": _content(served, address, confined(served, path), wanted).size,
            }
            for address, path in files.items()
        ]
    return json_reply(run.request, reply)


@router.get(f"{RUN}/files/{{file:path}}", summary="One file", **FILE, **TAKES_TYPES)
def file(run: InRun, file: str) -> Response:
    """Examples are snapshot-99.0.hdf5, groupcat-99.0.hdf5, sublink.0.hdf5 and offsets.99.hdf5. The Range header
    is supported. If you name particle types, a snapshot's chunk holds only the fields that you list."""
    served = run.served
    if "." not in file and "/" not in file:
        return listed(run, file)
    path = find_file(served, file)
    return download(
        run.request, _content(served, file, path, _wanted(file, parameters(run.request))), path.name
    )


@router.get(f"{RUN}/checksums/", summary="The address of the checksums for each kind of file")
def checksum_kinds(run: InRun) -> Response:
    served = run.served
    need_raw_downloads(served)
    addresses = {name: f"{name}/" for name in snapshot_file_sets(served)} | offered(served)
    return json_reply(
        run.request, {name: run.file_url(address, "checksums") for name, address in addresses.items()}
    )


@router.get(
    f"{RUN}/checksums/{{file:path}}", summary="SHA-256 checksums", **returning("text/plain"), **TAKES_TYPES
)
def checksums(run: InRun, file: str) -> Response:
    """The checksums of one file, or of all files of a kind such as snapshot-99/. `sha256sum -c` reads the reply."""
    served = run.served
    whole_set = file.endswith("/") or not {".", "/"} & set(file)
    files = find_file_set(served, file.removesuffix("/")) if whole_set else {file: find_file(served, file)}
    wanted = _wanted(file, parameters(run.request))

    def lines() -> Iterator[str]:
        for address, path in files.items():
            content = _content(served, address, confined(served, path), wanted)
            name = address.partition("/")[2] if whole_set and "/" in address else path.name
            yield f"{_checksum(served, path, content)}  {name}\n"

    return text_reply(run.request, lines(), "text/plain")


def _checksum(served: OpenRun, path: Path, content: Content) -> str:
    if not isinstance(content, StoredFile):
        return content.sha256()
    run = served.run
    entry = run.index.cached(
        f"sha256/{run.key_of(path)}", content.version, lambda: {"hex": np.array(content.sha256())}
    )
    return str(entry["hex"])


def _wanted(address: str, query: list[tuple[str, str]]) -> Wanted:
    if query and not address.startswith("snapshot-"):
        raise ArgumentError(f"Only a snapshot's chunks take a parameter such as {query[0][0][:100]!r}.")
    return wanted_in(query)


def _content(served: OpenRun, address: str, path: Path, wanted: Wanted) -> Content:
    stored, set_name = StoredFile(path), address.partition(".")[0]
    if not wanted or not (chunks := chunks_of(served, set_name)):
        return stored
    number = chunks.files.names.index(path.name)
    columns = {}
    for ptype, names in wanted.items():
        group = f"PartType{ptype}"
        layouts, example = chunks.files[number].datasets(group), _fields_of(chunks, group)
        for name in chosen(names if example else [], layouts or example, f"{group} of {set_name}"):
            if layout := layouts.get(name):
                chunk_map = ChunkMap(chunks.files, np.array([number]), np.array([0, layout.shape[0]]))
                columns[f"{group}/{name}"] = FileColumn(chunk_map, f"{group}/{name}", layout)

    def build(file: h5py.File, add: AddColumn) -> None:
        with hdf5.opened(path) as source:
            for name in source:
                # SWIFT also links to its particles under names such as GasParticles.
                if not name.startswith("PartType") and not isinstance(
                    source.get(name, getlink=True), h5py.SoftLink
                ):
                    _copy(source[name], file, name)
            file["Header"].attrs["CutoutRequest"] = request_text(wanted)
            for name, column in columns.items():
                add(file, name, column).attrs.update(source[name].attrs)

    return BuiltFile(build, stored.version)


def _fields_of(chunks: ChunkFiles, group: str) -> list[str]:
    """The fields of the first chunk that has this type. A chunk without it has no datasets to check names by."""
    files = (chunks.files[number] for number in range(len(chunks.files) if chunks.total_rows(group) else 0))
    return next((list(file.datasets(group)) for file in files if chunks.rows_in(file, group)), [])


def _copy(item: h5py.Group | h5py.Dataset, parent: h5py.Group, name: str) -> None:
    """Copies without time stamps. h5py's copy writes them, so the bytes would differ between requests."""
    if isinstance(item, h5py.Dataset):
        made = parent.create_dataset(name, data=item[()], track_times=False)
    else:
        made = parent.create_group(name)
        for inner in item:
            _copy(item[inner], made, inner)
    made.attrs.update(item.attrs)


def _catalog_fields(run: RunPath, set_name: str, query: list[tuple[str, str]]) -> Response:
    output = run.served.run.need_output(int(set_name.partition("-")[2]))
    columns = {}
    for group, text in query:
        if group not in _CATALOG_FIELDS:
            raise ArgumentError(
                f"{group[:100]!r} is not a part of a catalog. Use Subhalo=FIELD or Group=FIELD."
            )
        table = Catalog(output).whole("subhalo" if group == "Subhalo" else "halo")
        for name in chosen(names_in(group, text), table.fields, f"{group} of {output}"):
            columns[f"{group}/{name}"] = table.fields[name].column

    def build(file: h5py.File, add: AddColumn) -> None:
        for name, column in columns.items():
            add(file, name, column)

    content = BuiltFile(build, [finder.version() for finder in output.finders])
    label = next(iter(columns)).replace("/", ".") if len(columns) == 1 else "fields"
    return download(run.request, content, f"fof_subhalo_tab_{output.number:03d}.{label}.hdf5")
