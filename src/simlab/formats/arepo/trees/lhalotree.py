"""LHaloTree: an HDF5 group for each tree, whose links are row numbers in that group.

A run has millions of these groups, too many to note in the index, so they are read through the library.
A node's bits are its file's number, then its tree's, then its row's.
"""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from pathlib import Path

import h5py
import numpy as np

from simlab.errors import DataError
from simlab.formats.arepo.output import ArepoOutput
from simlab.formats.arepo.trees.sublink import check_tree_files
from simlab.formats.forest import LinkedForest, Positions, place_by_id
from simlab.formats.output import Output
from simlab.formats.run import Run
from simlab.runtime.progress import track
from simlab.storage import hdf5
from simlab.storage.columns import Column
from simlab.storage.files import FileSet
from simlab.storage.rows import Rows

_ROW_BITS, _TREE_BITS, _FILE_BITS = 28, 22, 13
# Rows further apart than this are read one by one, not with all that lies between them.
_SPARSE = 2000


def _nodes(files: np.ndarray, trees: np.ndarray, rows: np.ndarray, path: Path) -> np.ndarray:
    parts = [np.asarray(part, np.int64) for part in (files, trees, rows)]
    if any(
        (part >= 1 << bits).any()
        for part, bits in zip(parts, (_FILE_BITS, _TREE_BITS, _ROW_BITS), strict=True)
    ):
        raise DataError(f"The offsets or trees of {path} have impossibly large numbers. Download them again.")
    files, trees, rows = parts
    return np.where(
        (files < 0) | (trees < 0) | (rows < 0), -1, ((files << _TREE_BITS | trees) << _ROW_BITS) + rows
    )


def _by_tree(nodes: np.ndarray) -> list[tuple[int, Positions]]:
    """Each tree, with the positions of its nodes among these."""
    if len(nodes) and (tree := nodes.min() >> _ROW_BITS) == nodes.max() >> _ROW_BITS:
        return [(int(tree), slice(None))]
    keys = nodes >> _ROW_BITS
    order = keys.argsort(kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, starts[1:]), strict=False))


class _Trees:
    def __init__(self, folder: Path, names: dict[int, str]) -> None:
        self.folder, self.names = folder, names

    def holding(self, nodes: np.ndarray) -> Iterator[tuple[Positions, int, h5py.Group]]:
        """For each tree that has some of these nodes: which, its first node, and its open group."""
        for number, trees in groupby(_by_tree(nodes), lambda pair: pair[0] >> _TREE_BITS):
            if number not in self.names:
                raise DataError(f"{self.folder} is missing its tree file {number}. Finish the download.")
            with hdf5.opened(self.folder / self.names[number]) as file:
                for tree, which in trees:
                    yield which, tree << _ROW_BITS, _member(file, f"Tree{tree % (1 << _TREE_BITS)}")


def _member(group: h5py.Group, name: str) -> h5py.Group | h5py.Dataset:
    try:
        return group[name]
    except KeyError:
        raise DataError(
            f"{group.file.filename} has no {group.name.rstrip('/')}/{name}. It is incomplete, or the offsets are "
            "from another run: download it again."
        ) from None


class _TreeColumn(Column):
    __slots__ = ("name", "trees")

    def __init__(self, trees: _Trees, name: str, like: h5py.Dataset) -> None:
        super().__init__(2**63 - 1, like.dtype.newbyteorder("="), like.shape[1:])
        self.trees, self.name = trees, name

    def read(self, rows: Rows) -> np.ndarray:
        values, nodes = self.allocate(rows.total, self.name), rows.numbers()
        for which, first, tree in self.trees.holding(nodes):
            dataset, wanted = _member(tree, self.name), nodes[which] - first
            start, stop = wanted.min(), wanted.max() + 1
            if stop > len(dataset):
                raise DataError(
                    f"{tree.name} of {tree.file.filename} has no row {stop - 1}. It is damaged, or the offsets "
                    "are from another run: download it again."
                )
            if stop - start > _SPARSE * len(wanted):
                distinct, order = np.unique(wanted, return_inverse=True)
                values[which] = dataset[distinct][order]
            else:
                wanted -= start
                values[which] = dataset[start:stop].take(wanted, axis=0)
        return values


class LHaloTree(LinkedForest):
    name = table = "LHaloTree"
    not_found_hint = " If it should be, check that every trees_sf1 file was downloaded."

    def __init__(self, run: Run, folder: Path, names: dict[int, str]) -> None:
        super().__init__()
        self.run, self.path, self._trees = run, folder, _Trees(folder, names)
        self._places: dict[int, list[Column] | np.ndarray] = {}

    def numbered_files(self) -> dict[int, Path]:
        return {number: self.path / name for number, name in self._trees.names.items()}

    @cached_property
    def columns(self) -> dict[str, Column]:  # type: ignore[override]
        for name in self._trees.names.values():
            with hdf5.opened(self.path / name) as file:
                if "Tree0" in file:
                    tree = file["Tree0"]
                    for needed in ("SnapNum", "SubhaloNumber"):
                        _member(tree, needed)
                    return {name: _TreeColumn(self._trees, name, dataset) for name, dataset in tree.items()}
        raise self.damaged("no file holds a tree")

    def redshifts(self) -> dict[int, float]:
        """By snapshot number, as the header lists them. Empty if it does not, or cannot be read."""
        try:
            with hdf5.opened(self.path / next(iter(self._trees.names.values()))) as file:
                listed = np.ravel(file["Header/Redshifts"]) if "Header/Redshifts" in file else np.zeros(0)
        except DataError:
            return {}
        return dict(enumerate(listed.tolist())) if (listed[1:] < listed[:-1]).all() else {}

    def locate(self, output: Output, ids: np.ndarray) -> np.ndarray:
        if output.number not in self._places:
            self._places[output.number] = self._stored_places(output) or self._scanned_places(output.number)
        places = self._places[output.number]
        if isinstance(places, np.ndarray):
            return places[np.minimum(ids, len(places) - 1)]
        files, trees, rows = (column.read(Rows.of(ids)) for column in places)
        nodes = _nodes(files, trees, rows, self.path)
        self._confirm(output, ids, nodes)
        return nodes

    def _stored_places(self, output: Output) -> list[Column]:
        assert isinstance(output, ArepoOutput)
        columns = [
            output.offsets.stored("subhalo", f"Subhalo/LHaloTree/{part}", f"Offsets/Subhalo_LHaloTree{part}")
            for part in ("File", "Num", "Index")
        ]
        return [column for column in columns if column] if all(columns) else []

    def _scanned_places(self, number: int) -> np.ndarray:
        check_tree_files(self.run, self.path, self._trees.names)
        index, key = self.run.index, self.run.key_of(self.path / self.name)
        signature = FileSet(self.path, list(self._trees.names.values()), index, key).signature()
        return index.cached(f"{key}/nodes_{number}", signature, lambda: self._scan(number))["nodes"]

    def _scan(self, number: int) -> dict[str, np.ndarray]:
        names = self._trees.names
        nodes, ids = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for file_number in track(names, len(names), f"Finding snapshot {number} in the trees"):
            with hdf5.opened(self.path / names[file_number]) as file:
                for match in filter(None, map(re.compile(r"Tree(\d+)").fullmatch, file)):
                    tree = file[match[0]]
                    if len(rows := np.flatnonzero(_member(tree, "SnapNum")[()] == number)):
                        nodes.append(_nodes(np.array(file_number), np.array(int(match[1])), rows, self.path))
                        ids.append(_member(tree, "SubhaloNumber")[()][rows])
        return {"nodes": place_by_id(np.concatenate(ids), np.concatenate(nodes))}

    def descendant(self, nodes: Rows) -> np.ndarray:
        if "Descendant" not in self.columns:
            raise self.damaged("they have no Descendant")
        rows = self.columns["Descendant"].read(nodes)
        return np.where(rows < 0, -1, (nodes.numbers() >> _ROW_BITS << _ROW_BITS) + rows)

    def links(self, nodes: np.ndarray, names: tuple[str, ...]) -> Iterator[tuple[Positions, int, np.ndarray]]:
        for which, first, tree in self._trees.holding(nodes):
            links = np.array([_member(tree, name)[()] for name in names], np.int32)
            if links.max() >= links.shape[1]:
                raise self.damaged(f"a link leads out of {tree.name} of {Path(tree.file.filename).name}")
            yield which, first, links
