"""Merger trees in no particular format: every subhalo of every snapshot, linked and ordered depth first."""

from dataclasses import dataclass

import numpy as np

from simlab.demo.catalog import Catalog
from simlab.demo.grouping import Table, join, take
from simlab.demo.plan import Output
from simlab.demo.universe.forest import Forest
from simlab.demo.universe.snapshot import DM, GAS, STARS, Numbering

TREE_FILES = 3


@dataclass
class Record:
    """What is kept of a snapshot once its particles are written."""

    output: Output
    numbering: Numbering
    halos: Table
    subhalos: Table
    halo_starts: np.ndarray
    subhalo_starts: np.ndarray
    tracked: dict[str, tuple[np.ndarray, np.ndarray]]  # number and mass of the particles that a tree follows

    @classmethod
    def of(cls, catalog: Catalog) -> "Record":
        snapshot, members = catalog.snapshot, catalog.in_subhalos
        ptype = members.table["type"]
        galaxy = (members.table["weighed_as"] == STARS) | ((ptype == GAS) & (members.table["sfr"] > 0))
        followed = {"dm": members.all.where(ptype == DM), "galaxy": members.all.where(galaxy)}
        tracked = {name: (each.sizes(), each.sum(members.mass)) for name, each in followed.items()}
        first = catalog.first_particles()
        return cls(snapshot.output, snapshot.numbering, catalog.halos, catalog.subhalos, *first, tracked)


def catalog_rows(records: list[Record], nodes: Table) -> Table:
    """Each node's subhalo columns, with those of its halo."""
    tables = [record.subhalos | take(record.halos, record.subhalos["SubhaloGrNr"]) for record in records]
    return take(join(tables), nodes["catalog_row"])


def link(forest: Forest, records: list[Record], follow: str) -> Table:
    """Nodes in file order. Links are rows of the result, or -1. `follow` is "dm" or "galaxy"."""
    nodes = join([_nodes_of(step, record, follow) for step, record in enumerate(records)])
    nodes["catalog_row"] = np.arange(len(nodes["step"]))
    nodes = take(nodes, (nodes["particles"] > 0) & (forest.role[nodes["branch"]] != "treeless"))
    descendant = _descendants(forest, nodes, [record.output.a for record in records])

    # Nodes are in order of time, so progenitors have their history before their descendant needs it.
    history = nodes["mass"].copy()
    progenitors: list[list[int]] = [[] for _ in descendant]
    for node, later in enumerate(descendant):
        progenitors[node].sort(key=lambda earlier: -history[earlier])
        if progenitors[node]:
            history[node] += history[progenitors[node][0]]
        if later >= 0:
            progenitors[later].append(node)
    nodes["mass_history"] = history

    # Subhalos that ever shared a halo form one tree. The trees are dealt out to the files, the largest first.
    family = forest.follow_hosts(forest.host >= 0)[nodes["branch"]]
    nth = np.unique(family, return_inverse=True)[1]
    nodes["file"], nodes["tree"] = nth % TREE_FILES, nth // TREE_FILES
    roots = np.flatnonzero(descendant < 0)
    roots = roots[np.lexsort((-history[roots], -nodes["step"][roots], nth[roots], nodes["file"][roots]))]
    order, waiting = [], roots[::-1].tolist()
    while waiting:
        order.append(waiting.pop())
        waiting += progenitors[order[-1]][::-1]

    row_of = np.append(np.argsort(order), -1)
    nodes = take(nodes, np.array(order))
    nodes["descendant"] = row_of[descendant[order]]
    return nodes | _progenitor_links(nodes["descendant"]) | _halo_links(nodes)


def _nodes_of(step: int, record: Record, follow: str) -> Table:
    count = len(record.numbering.subhalos)
    return {
        "step": np.full(count, step),
        "snapshot": np.full(count, record.output.number),
        "subhalo": np.arange(count),
        "halo": record.subhalos["SubhaloGrNr"],
        "branch": record.numbering.subhalos,
        "particles": record.tracked[follow][0],
        "mass": record.tracked[follow][1],
    }


def _descendants(forest: Forest, nodes: Table, times: list[float]) -> np.ndarray:
    node_at = np.full((len(times), forest.count), -1)
    node_at[nodes["step"], nodes["branch"]] = np.arange(len(nodes["step"]))
    descendant = np.full(len(nodes["step"]), -1)
    for step, a in enumerate(times):
        survivor = forest.follow_hosts(forest.merger <= a)
        # A link may skip one snapshot.
        looking = (descendant < 0) & np.isin(step - nodes["step"], (1, 2))
        descendant[looking] = node_at[step, survivor[nodes["branch"][looking]]]
    return descendant


def _progenitor_links(descendant: np.ndarray) -> Table:
    rows = np.arange(len(descendant))
    first, following = np.full(len(rows), -1), np.full(len(rows), -1)
    last, leaf = rows.copy(), rows.copy()
    for row, later in zip(rows[::-1], descendant[::-1], strict=True):
        if later >= 0:
            following[row], first[later] = first[later], row
            last[later], leaf[later] = max(last[later], last[row]), leaf[row]
    return {
        "first_progenitor": first,
        "next_progenitor": following,
        "last_progenitor": last,
        "main_leaf": leaf,
        "root": np.maximum.accumulate(np.where(descendant < 0, rows, 0)),
    }


def _halo_links(nodes: Table) -> Table:
    order = np.lexsort((-nodes["mass_history"], nodes["halo"], nodes["step"]))
    is_first = (np.diff(nodes["halo"][order], prepend=-1) != 0) | (
        np.diff(nodes["step"][order], prepend=-1) != 0
    )
    first, following = np.empty_like(order), np.empty_like(order)
    first[order] = order[is_first][np.cumsum(is_first) - 1]
    following[order] = np.where(np.roll(is_first, -1), -1, np.roll(order, -1))
    return {"first_in_halo": first, "next_in_halo": following}
