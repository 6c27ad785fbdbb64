"""Tracer particles, and the tracks through time of those that end up in halos."""

from pathlib import Path

import numpy as np

from simlab.demo import hdf5
from simlab.demo.arepo.headers import DM_PER_TRACER
from simlab.demo.grouping import Groups, Table, starts, take
from simlab.demo.plan import Output
from simlab.demo.universe import geometry
from simlab.demo.universe.snapshot import BLACK_HOLES, DM, GAS, STARS, Snapshot

_FIRST_ID = 5 * 10**11
_TRACKED = ("temp", "sfr", "pos", "vel", "subhalo_id", "parent_indextype")


def locate(snapshot: Snapshot) -> Table:
    """Every tracer, in the same order at all times, with the state of its parent.

    Each tracer follows one dark matter particle, and its parent is the nearest baryon. So it moves with the flow.
    """
    dm, everything = snapshot.particles[DM], snapshot.everything
    count = len(dm["id"])
    followed = np.sort(snapshot.plan.random("tracers").choice(count, count // DM_PER_TRACER, replace=False))
    baryons = np.flatnonzero(everything["type"] != DM)
    tree = geometry.periodic_tree(everything["position"][baryons], snapshot.box)
    row = baryons[tree.query(dm["position"][np.argsort(dm["id"])[followed]])[1]]
    parent = take(everything, row)
    index = row - np.searchsorted(everything["type"], parent["type"])
    in_gas = parent["type"] == GAS

    def of_gas(name: str) -> np.ndarray:
        return np.where(in_gas, snapshot.particles[GAS][name][index * in_gas], np.nan).astype(np.float32)

    return {
        "id": (_FIRST_ID + followed).astype(np.uint64),
        "parent_id": parent["id"],
        "type": parent["type"],
        "index": index,
        "halo": parent["halo"],
        "density": of_gas("density"),
        "temp": of_gas("temperature"),
        "sfr": of_gas("sfr"),
        "pos": parent["position"].astype(np.float32),
        "vel": (parent["velocity"] / np.sqrt(snapshot.a)).astype(np.float32),
        "subhalo_id": parent["subhalo"].astype(np.int32),
        "parent_indextype": parent["type"] * 10**11 + index,
    }


def write_tracks(folder: Path, history: dict[Output, Table], halo_of_subhalo: np.ndarray, halos: int) -> None:
    outputs = sorted(history, key=lambda output: -output.number)
    now = history[outputs[0]]
    # Within a halo come the tracers in gas, in stars, then in black holes, each in their parents' order.
    rows = np.lexsort((now["index"], now["type"], now["halo"]))
    rows = rows[now["halo"][rows] >= 0]
    now = take(now, rows)

    meta = {"TracerIDs": now["id"], "ParentIDs": now["parent_id"]}
    place = now["halo"] * 6 + now["type"]
    for name, ptype in (("gas", GAS), ("stars", STARS), ("bhs", BLACK_HOLES)):
        halo_start = np.searchsorted(place, np.arange(halos) * 6 + ptype)
        in_subhalo = Groups(now["subhalo_id"], len(halo_of_subhalo)).where(now["type"] == ptype).sizes()
        running = starts(in_subhalo)
        earlier_in_halo = running - running[np.searchsorted(halo_of_subhalo, halo_of_subhalo)]
        in_halo = Groups(now["halo"], halos).where(now["type"] == ptype).sizes()
        meta |= {
            f"Halo/TracerLength/{name}": in_halo.astype(np.int32),
            f"Halo/TracerOffset/{name}": halo_start,
            f"Subhalo/TracerLength/{name}": in_subhalo.astype(np.int32),
            f"Subhalo/TracerOffset/{name}": halo_start[halo_of_subhalo] + earlier_in_halo,
        }
    stem = f"tr_all_groups_{outputs[0].number}"
    hdf5.add_to_file(folder / f"{stem}_meta.hdf5", meta)
    times = {
        "snaps": np.array([output.number for output in outputs], np.int32),
        "redshifts": np.array([output.redshift for output in outputs], np.float32),
    }
    for name in _TRACKED:
        track = np.stack([history[output][name][rows] for output in outputs], axis=-1)
        hdf5.add_to_file(folder / f"{stem}_{name}.hdf5", times | {name: track})
