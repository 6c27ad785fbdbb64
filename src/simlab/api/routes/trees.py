"""A subhalo's merger tree and its branches."""

import json
from collections.abc import Iterator
from typing import Annotated, Literal

import h5py
import numpy as np
from fastapi import APIRouter, Query, Response

from simlab.api.data.trees import TREES, addresses, locate, main_branch, tree_kind
from simlab.api.params.particle_query import chosen, names_in
from simlab.api.params.path_params import SUBHALO, AtSubhalo, ObjectPath, only_parameters
from simlab.api.reference import FILE
from simlab.api.replies.built_file import BuiltFile
from simlab.api.replies.download import download
from simlab.api.replies.text import json_reply, plain, text_reply
from simlab.formats.forest import Forest
from simlab.formats.gadget.saved import AddColumn
from simlab.queries.history.tree_fields import Nodes
from simlab.storage.columns import Column, Selected
from simlab.storage.rows import Rows
from simlab.trees import walking

router = APIRouter(tags=["Merger trees"])

Tree = Literal["sublink", "sublink_gal", "lhalotree"]
Part = Literal["full", "mpb", "mdb"]
FieldList = Annotated[str | None, Query(description="The columns to return, separated by commas.")]

_NODES_AT_ONCE = 500
_LINKS = {"": "full.hdf5", "_mpb": "mpb.hdf5", "_mdb": "mdb.hdf5", "_simple": "simple.json"}


def tree_links(target: ObjectPath) -> dict[str, str]:
    run, url = target.at.run.served.run, target.url
    return {
        tree.replace("_", "") + suffix: f"{url}{tree}/{file}"
        for tree in TREES
        if run.forest(tree_kind(run, tree))
        for suffix, file in list(_LINKS.items())[: 2 if tree == "lhalotree" else None]
    }


def _rows(forest: Forest, node: int, part: Part) -> Rows:
    if part == "full":
        return walking.subtree(forest, node)[0]
    return main_branch(forest, node) if part == "mpb" else walking.descendants(forest, node)


def _columns(target: ObjectPath, forest: Forest, rows: Rows, fields: str | None) -> dict[str, Column]:
    only_parameters(target.request, "fields")
    nodes = Nodes(target.members.source, forest, rows)
    names = chosen(
        None if fields is None else names_in("fields", fields), nodes.usual_names(), f"{forest.name} trees"
    )
    return {
        name: Selected(forest.columns[name], rows) if name in forest.columns else nodes.field(name).column
        for name in names
    }


@router.get(f"{SUBHALO}/{{tree}}/{{part}}.hdf5", summary="A tree or a branch, as flat datasets", **FILE)
def tree_file(target: AtSubhalo, tree: Tree, part: Part, fields: FieldList = None) -> Response:
    """full is the subhalo and all its progenitors, depth first. mpb is its main progenitor branch and mdb its
    descendants, both latest first."""
    forest, node = locate(target.members, tree)
    columns = _columns(target, forest, _rows(forest, node, part), fields)

    def build(file: h5py.File, add: AddColumn) -> None:
        for name, column in columns.items():
            add(file, name, column)

    content = BuiltFile(build, (node, part, forest.path.stat().st_mtime_ns))
    return download(target.request, content, f"{tree}{'' if part == 'full' else f'_{part}'}_{target.id}.hdf5")


@router.get(f"{SUBHALO}/{{tree}}/simple.json", summary="The main branch and what merges into it")
def simple(target: AtSubhalo, tree: Tree) -> Response:
    """Main and Mergers are lists of [snapshot, ID], latest first. Main holds the descendants too, and Mergers each
    subhalo that joins the main progenitor branch, where it was last seen."""
    forest, node = locate(target.members, tree)
    branch = main_branch(forest, node)
    rows, later = walking.subtree(forest, node)
    # Depth first, the main branch comes first.
    joining = rows.take(
        Rows.where((later.read_all() < branch.total) & (np.arange(rows.total) >= branch.total))
    )
    main = addresses(forest, walking.descendants(forest, node))[:-1] + addresses(forest, branch)
    mergers = sorted(addresses(forest, joining), key=lambda pair: -pair[0])
    return json_reply(target.request, {"Main": main, "Mergers": mergers})


@router.get(f"{SUBHALO}/{{tree}}/{{part}}.json", summary="A tree or a branch, as JSON")
def tree_json(target: AtSubhalo, tree: Tree, part: Part, fields: FieldList = None) -> Response:
    """A branch is a list for each column. The full tree is nested: each node has its columns, and `children`, its
    progenitors, the main one first. IDs exceed 2^53, which JavaScript's numbers cannot hold."""
    forest, node = locate(target.members, tree)
    if part != "full":
        columns = _columns(target, forest, _rows(forest, node, part), fields)
        return json_reply(
            target.request, {name: plain(column.read_all()) for name, column in columns.items()}
        )
    rows, later = walking.subtree(forest, node)
    return text_reply(target.request, _nested(_columns(target, forest, rows, fields), later))


def _nested(columns: dict[str, Column], later: Column) -> Iterator[str]:
    path: list[int] = []
    for block in Rows.span(0, later.length).blocks(_NODES_AT_ONCE):
        values = zip(*(plain(column.read(block)) for column in columns.values()), strict=True)
        text = []
        for node, descendant, row in zip(
            block.numbers().tolist(), later.read(block).tolist(), values, strict=True
        ):
            finished = len(path) - 1 - path.index(descendant) if path else 0
            path[len(path) - finished :] = [node]
            opening = json.dumps(dict(zip(columns, row, strict=True)))[:-1]
            text.append(f'{"]}" * finished}{"," * bool(finished)}\n{opening}, "children": [')
        yield "".join(text)
    yield "]}" * len(path)
