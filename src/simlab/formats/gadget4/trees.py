"""Gadget-4's merger trees: the files in treedata/, or the links that they are made from.

The run writes the links as it goes. The trees are a separate step afterwards, which many users never take.
Both give the same branches.
"""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import ClassVar

import h5py
import numpy as np

from simlab.errors import DataError, NotFound
from simlab.formats.chunks import chunk_names, columns_in, listing
from simlab.formats.forest import WalkedForest
from simlab.formats.gadget.chunks import CatalogFiles
from simlab.formats.gadget4.files import series
from simlab.formats.output import Output
from simlab.formats.run import Run
from simlab.formats.stepped_forest import Step, SteppedForest
from simlab.storage.columns import Column, Computed, Constant, RowNumbers
from simlab.storage.files import FileSet
from simlab.storage.rows import Rows

KIND = "Gadget4"
_TNG_NAMES = {"SubfindID": "SubhaloNr", "SubhaloGrNr": "GroupNr"}


class LinkFiles(CatalogFiles):
    """subhalo_desc, subhalo_prog or subhalo_treelink: a row for each subhalo of one snapshot."""

    counters: ClassVar = {"Subhalo": (("Nsubhalos_ThisFile",), ("Nsubhalos_Total",))}
    chunk_count_names = ("NumFiles",)
    shared_names = ("Nsubhalos_Total",)
    count_names = ("Nsubhalos_ThisFile",)


class TreeFiles(CatalogFiles):
    counters: ClassVar = {
        "TreeHalos": (("Nhalos_ThisFile",), ("Nhalos_Total",)),
        "TreeTable": (("Ntrees_ThisFile",), ("Ntrees_Total",)),
    }
    chunk_count_names = ("NumFiles",)
    shared_names = ("Nhalos_Total", "Ntrees_Total", "LastSnapShotNr")
    count_names = ("Nhalos_ThisFile", "Ntrees_ThisFile")


def link_files(run: Run, base: Path, stem: str, number: int) -> LinkFiles | None:
    return series(LinkFiles, run, base, "groups", stem, number)


def find_forest(run: Run, base: Path) -> FinishedTrees | LinkedSnapshots | None:
    """`base` is Gadget-4's output folder. Trees that were made before the run went on give way to the links."""
    linked = next((n for n in reversed(run.numbers) if link_files(run, base, "subhalo_prog", n)), None)
    for folder in (base / "treedata", base):
        if names := chunk_names(listing(folder), "trees"):
            files = TreeFiles(folder, names, run.index, run.key_of(folder / "trees"), run.partial)
            if linked is None or files.reference.facts().get("LastSnapShotNr", linked) >= linked:
                return FinishedTrees(run, base, files)
    return None if linked is None else LinkedSnapshots(run, base, linked)


def _needed(files: CatalogFiles, group: str, *names: str) -> list[Column]:
    if not files.total_rows(group):
        return [Constant(0, -1, np.int64) for _ in names]
    columns = columns_in(files.chunk_map(group), group)
    if lacking := [name for name in names if name not in columns]:
        raise DataError(f"{files.reference.path} has no {group}/{lacking[0]}. Copy the whole file again.")
    return [columns[name] for name in names]


def _check_count(files: LinkFiles, output: Output) -> None:
    if (ours := files.total_rows("Subhalo")) != (theirs := output.catalog("subhalo").length):
        raise DataError(
            f"{files.reference.path} links {ours:,} subhalos, but {output} has {theirs:,}. The catalog was made "
            "again after it: make the links and the trees again too, with Gadget-4's restart flags 7 and 8."
        )


class _AtCentral(Column):
    """A halo's value for all its subhalos, as in SubLink. The files have 0 on satellites."""

    __slots__ = ("centrals", "source")

    def __init__(self, source: Column, centrals: Column) -> None:
        super().__init__(source.length, source.dtype)
        self.source, self.centrals = source, centrals

    def read(self, rows: Rows) -> np.ndarray:
        return self.source.read(Rows.of(self.centrals.read(rows)))


def _as_nodes(links: np.ndarray, own: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return np.where(links < 0, -1, nodes - own + links)


class FinishedTrees(WalkedForest):
    """A node is a row of TreeHalos. Links count from the first row of their tree, which can straddle two files."""

    name, table = KIND, "TreeHalos"

    def __init__(self, run: Run, base: Path, files: TreeFiles) -> None:
        super().__init__()
        self.run, self.path, self._base, self._files = run, files.files.folder, base, files
        self._places: dict[int, list[Column]] = {}

    def file_sets(self) -> list[FileSet]:
        return [self._files.files]

    def numbered_files(self) -> dict[int, Path]:
        return {chunk: self.path / self._files.files.names[n] for chunk, n in self._files.chunks.items()}

    def damaged(self, how: str) -> DataError:
        return DataError(
            f"The trees in {self.path} are damaged: {how}. Make them again with Gadget-4's restart flag 8, or "
            "remove them: simlab can follow the subhalo_prog and subhalo_desc files instead."
        )

    def redshifts(self) -> dict[int, float]:
        def listed(file: h5py.File) -> list[float]:
            return file["TreeTimes/Redshift"][()].tolist() if "TreeTimes/Redshift" in file else []

        return dict(enumerate(self._files.reference.remember("redshifts", listed)))

    @cached_property
    def columns(self) -> dict[str, Column]:  # type: ignore[override]
        links = ("TreeIndex", "TreeDescendant", "TreeFirstProgenitor", "TreeNextProgenitor")
        names = ("SnapNum", "SubhaloNr", *links, "TreeMainProgenitor")
        columns = columns_in(self._files.chunk_map(self.table), self.table)
        columns |= zip(names, _needed(self._files, self.table, *names), strict=True)
        if {"Group_M_Crit200", "TreeFirstHaloInFOFgroup"} <= columns.keys():
            centrals = self._link(columns, "TreeFirstHaloInFOFgroup")
            columns["Group_M_Crit200"] = _AtCentral(columns["Group_M_Crit200"], centrals)
        return columns | {ours: columns[theirs] for ours, theirs in _TNG_NAMES.items() if theirs in columns}

    @staticmethod
    def _link(columns: dict[str, Column], name: str) -> Column:
        own = columns["TreeIndex"]
        return Computed(_as_nodes, [columns[name], own, RowNumbers(own.length)], np.int64)

    @cached_property
    def _tree_starts(self) -> Column:
        return _needed(self._files, "TreeTable", "StartOffset")[0]

    def locate(self, output: Output, ids: np.ndarray) -> np.ndarray:
        if output.number not in self._places:
            if files := link_files(self.run, self._base, "subhalo_treelink", output.number):
                _check_count(files, output)
                self._places[output.number] = _needed(files, "Subhalo", "TreeID", "TreeIndex")
            else:
                self._places[output.number] = [self._scanned_rows(self._files.files, output.number)]
        places = self._places[output.number]
        if len(places) == 1:
            return places[0].read(Rows.of(np.minimum(ids, places[0].length - 1)))
        trees, within = (column.read(Rows.of(ids)) for column in places)
        nodes = self._tree_starts.read(Rows.of(trees)) + within
        numbers, theirs = self.subhalos(Rows.of(nodes))
        if ((numbers != output.number) | (theirs != ids)).any():
            raise self.damaged(f"they do not fit the subhalo_treelink files of {output}")
        return nodes

    def descendant(self, nodes: Rows) -> np.ndarray:
        return self._link(self.columns, "TreeDescendant").read(nodes)

    def progenitors(self, nodes: np.ndarray, main_only: bool) -> tuple[np.ndarray, np.ndarray]:
        rows = Rows.of(nodes)
        base = nodes - self.columns["TreeIndex"].read(rows)
        first, main = (self.columns[f"Tree{which}Progenitor"].read(rows) for which in ("First", "Main"))
        if not main_only:
            found, owners = self.chains(first, self.columns["TreeNextProgenitor"], base)
            order = (2 * owners + (found != (base + main)[owners])).argsort(kind="stable")
            return found[order], owners
        owners = np.flatnonzero(first >= 0)
        found = (base + np.where(main < 0, first, main))[owners]
        # The code can be built to name a main progenitor that becomes something else.
        if len(other := np.flatnonzero(found != (base + first)[owners])):
            astray = other[self.descendant(Rows.of(found[other])) != nodes[owners[other]]]
            found[astray] = (base + first)[owners[astray]]
        return found, owners


class LinkedSnapshots(SteppedForest):
    name = table = KIND
    not_found_hint = " This snapshot has no subhalo_prog file: Gadget-4's restart flag 7 makes one."

    def __init__(self, run: Run, base: Path, last: int) -> None:
        super().__init__(run, base, range(last + 1))

    def damaged(self, how: str) -> DataError:
        return DataError(
            f"The subhalo_prog and subhalo_desc files in {self.path} are damaged: {how}. Make them again with "
            "Gadget-4's restart flag 7."
        )

    def step(self, earlier: int, later: int) -> Step:
        forward = self._links("subhalo_desc", earlier, "DescSubhaloNr", "NextProgSubhaloNr")
        return Step(*forward, *self._links("subhalo_prog", later, "FirstProgSubhaloNr"))

    def _links(self, stem: str, number: int, *names: str) -> list[Column]:
        files = link_files(self.run, self.path, stem, number)
        if files is None:
            raise NotFound(f"{self.path} has no {stem}_{number:03d}; Gadget-4's restart flag 7 makes it.")
        _check_count(files, self.run.need_output(number))
        return _needed(files, "Subhalo", *names)

    def weights(self, nodes: np.ndarray) -> np.ndarray:
        """Particles, as Gadget-4 itself counts them when it makes the trees."""
        return self.values_of(nodes, self._lengths)

    def _lengths(self, number: int) -> Column:
        fields = self.run.output(number).catalog("subhalo").fields
        if "SubhaloLen" not in fields:
            raise DataError(
                f"The catalog of {self.run.output(number)} has no SubhaloLen, which decides the main "
                "progenitor. Copy it again with that field."
            )
        return fields["SubhaloLen"].column
