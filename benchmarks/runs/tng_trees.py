"""The synthetic TNG run's merger trees: one of 250,000 nodes, and thousands of a few hundred."""

from pathlib import Path

import numpy as np

from benchmarks.runs.sparse_files import datasets_like, write_rows
from simlab.demo.hdf5 import create, write_attributes, write_table

LAST = 99
LARGEST = 250_000
_SUBLINK_FILES = 20
_LHALO_FILES = 4
# LHaloTree has a group for every tree, which is slow to write.
_LHALO_TREES = 200

Table = dict[str, np.ndarray]


def _shape(size: int, random: np.random.Generator) -> Table:
    """A tree of `size` nodes, depth first. Links are node numbers."""
    snapshots: list[int] = []
    descendants: list[int] = []

    def grow(descendant: int, snapshot: int, budget: int) -> None:
        reach = snapshot - 1 if descendant < 0 else int(random.integers(1, max(snapshot, 2)))
        first, length = len(snapshots), min(budget, max(reach, 2))
        snapshots.extend(range(snapshot, snapshot - length, -1))
        descendants.extend([descendant, *range(first, first + length - 1)])
        if left := budget - length:
            hosts = np.flatnonzero(np.array(snapshots[first:-1]) > 3) + first
            if not len(hosts):
                return
            shares = random.pareto(1.0, max(1, min(left // 25, 400))) + 0.1
            sizes = random.multinomial(left, shares / shares.sum())
            for host, part in sorted(zip(random.choice(hosts, len(sizes)), sizes, strict=True), reverse=True):
                if part:
                    grow(int(host), snapshots[host] - 1, int(part))

    grow(-1, LAST, size)
    # Early branches have no room for their share, so the root takes what is left.
    while len(snapshots) < size:
        grow(0, LAST - 1, size - len(snapshots))
    down, nodes = np.array(descendants), np.arange(size)
    continues = np.append(down[1:] == nodes[:-1], False)
    siblings, following = down.argsort(kind="stable"), np.full(size, -1)
    same = down[siblings[1:]] == down[siblings[:-1]]
    following[siblings[:-1][same]] = siblings[1:][same]
    last = nodes.tolist()
    for node in range(size - 1, 0, -1):
        last[descendants[node]] = max(last[descendants[node]], last[node])
    leaves = np.flatnonzero(~continues)
    return {
        "SnapNum": np.array(snapshots),
        "Descendant": down,
        "FirstProgenitor": np.where(continues, nodes + 1, -1),
        "NextProgenitor": following,
        "LastProgenitor": np.array(last),
        "MainLeafProgenitor": leaves[leaves.searchsorted(nodes)],
    }


def write_trees(run: Path, template: Path, roots: np.ndarray, subhalos: int) -> Table:
    """Write trees for the subhalos `roots`, the large tree for the first. Return their part of the offsets file."""
    random = np.random.default_rng(2)
    usual = [_shape(size, random) for size in range(150, 600, 25)]
    shapes = [_shape(LARGEST, random), *(usual[n % len(usual)] for n in range(len(roots) - 1))]
    trees, taken = [], np.zeros(LAST + 1, np.int64)
    for root, shape in zip(roots, shapes, strict=True):
        snapshots, size = shape["SnapNum"], len(shape["SnapNum"])
        order, counts = snapshots.argsort(kind="stable"), np.bincount(snapshots, minlength=LAST + 1)
        ids = np.empty(size, np.int64)
        ids[order] = np.arange(size) + np.repeat(taken - (counts.cumsum() - counts), counts)
        ids[0], taken = root, taken + counts
        fields = {
            "SubhaloMass": random.lognormal(0, 2, size),
            "SubhaloPos": random.uniform(0, 5e4, (size, 3)),
        }
        trees.append({**shape, **fields, "SubfindID": ids})
    folder, source = run / "postprocessing/trees", template / "postprocessing/trees"
    return {
        **_sublink(folder / "SubLink", source / "SubLink", trees, subhalos),
        **_lhalotree(folder / "LHaloTree", source / "LHaloTree", trees[:_LHALO_TREES], subhalos, random),
    }


def _sublink(folder: Path, template: Path, trees: list[Table], subhalos: int) -> Table:
    likes = datasets_like(template / "tree_extended.0.hdf5", "/")
    places, starts, row = np.full((3, subhalos), -1), [], 0
    for number, chosen in enumerate(np.array_split(np.arange(len(trees)), _SUBLINK_FILES)):
        starts.append(row)
        parts = []
        for within, tree in enumerate(trees[n] for n in chosen):
            base, size = number * 10**16 + within * 10**8, len(tree["SnapNum"])
            links = [name for name in tree if name.endswith(("Progenitor", "Descendant"))]
            parts.append(
                {
                    **tree,
                    **{f"{name}ID": np.where(tree[name] < 0, -1, base + tree[name]) for name in links},
                    **dict.fromkeys(("SubhaloID", "FirstSubhaloInFOFGroupID"), base + np.arange(size)),
                    **dict.fromkeys(("TreeID", "RootDescendantID"), np.full(size, base)),
                    "NextSubhaloInFOFGroupID": np.full(size, -1),
                    "SubhaloIDRaw": tree["SnapNum"] * 10**12 + tree["SubfindID"],
                }
            )
            places[:, tree["SubfindID"][0]] = row, base, base + size - 1
            row += size
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        with create(folder / f"tree_extended.{number}.hdf5") as file:
            write_rows(file, likes, row - starts[-1], columns)
    names = (f"Subhalo/SubLink/{name}" for name in ("RowNum", "SubhaloID", "LastProgenitorID"))
    return {**dict(zip(names, places, strict=True)), "FileOffsets/SubLink": np.array(starts)}


def _lhalotree(
    folder: Path, template: Path, trees: list[Table], subhalos: int, random: np.random.Generator
) -> Table:
    likes = datasets_like(template / f"trees_sf1_{LAST:03d}.0.hdf5", "Tree0")
    places = np.full((3, subhalos), -1, np.int32)
    for number, chosen in enumerate(np.array_split(np.arange(len(trees)), _LHALO_FILES)):
        sizes = np.array([len(trees[n]["SnapNum"]) for n in chosen], np.int32)
        with create(folder / f"trees_sf1_{LAST:03d}.{number}.hdf5") as file:
            counts = {"NtreesPerFile": len(sizes), "NhalosPerFile": int(sizes.sum())}
            write_attributes(file, "Header", {"FirstSnapshotNr": 0, "LastSnapshotNr": LAST, **counts})
            write_table(file, {"Header/TreeNHalos": sizes, "Header/Redshifts": 1 / scale_factors() - 1})
            for within, (tree, size) in enumerate(zip((trees[n] for n in chosen), sizes, strict=True)):
                # The format promises no order, so within a snapshot there is none.
                order = np.lexsort((random.random(size), -tree["SnapNum"]))
                rows = np.append(order.argsort(), -1)
                columns = {name: values[order] for name, values in tree.items()}
                columns |= {
                    name: rows[columns[name]] for name in ("Descendant", "FirstProgenitor", "NextProgenitor")
                }
                columns |= {"FirstHaloInFOFGroup": np.arange(size), "NextHaloInFOFGroup": np.full(size, -1)}
                columns["SubhaloNumber"] = columns["SubfindID"]
                write_rows(file.create_group(f"Tree{within}"), likes, size, columns)
                places[:, tree["SubfindID"][0]] = number, within, 0
    return dict(zip((f"Subhalo/LHaloTree/{name}" for name in ("File", "Num", "Index")), places, strict=True))


def scale_factors() -> np.ndarray:
    return np.geomspace(1 / 21, 1, LAST + 1)
