"""EAGLE's trees, from exports of its database. In order of GalaxyID, their rows are depth first."""

from functools import cached_property
from typing import Any, Literal

import numpy as np

from simlab.errors import DataError, NotFound
from simlab.formats.chunks import listing
from simlab.formats.eagle import export
from simlab.formats.field_table import FieldTable
from simlab.formats.forest import OrderedForest, place_by_id
from simlab.formats.output import Output
from simlab.formats.run import Run
from simlab.formats.table import Field
from simlab.runtime.warning import warn
from simlab.storage.columns import Column, Computed, InMemory
from simlab.storage.index import digest
from simlab.storage.rows import Rows
from simlab.units.system import FieldInfo

_DESCRIPTIONS = {
    "GalaxyID": "Tree ID, unique in the run",
    "LastProgID": "Tree ID of the last progenitor, depth first",
    "TopLeafID": "Tree ID at the start of the main branch",
    "DescendantID": "Tree ID of the descendant, or -1",
    "SnapNum": "Snapshot number",
    "GroupNumber": "Halo number, from 1",
    "SubGroupNumber": "Rank in the halo, from 0",
    "SubfindID": "Subhalo ID in that snapshot's catalog, or -1 if the catalog is not here",
}


def exports_of(run: Run) -> list[export.Export]:
    folders = [run.folder, run.folder / "postprocessing", run.folder / "trees"]
    folders += [run.folder.parent] if run.folder.name == "data" else []
    paths = [folder / name for folder in folders for name in sorted(listing(folder)) if name[0] not in ".~"]
    tables = [path for path in paths if path.name.lower().endswith(export.SUFFIXES) and path.is_file()]
    found: list[export.Export] = []
    failures = []
    for path in tables:
        try:
            found += filter(None, [export.recognise(path)])
        except DataError as error:
            failures.append(error)
    # A file that cannot be read may be the export, or only somebody's notes.
    if failures and not found:
        raise failures[0]
    return found


class EagleTrees(OrderedForest):
    name = table = "EAGLE"
    not_found_hint = " If it should be, check that the export's query did not leave it out."

    def __init__(self, run: Run, exports: list[export.Export]) -> None:
        super().__init__()
        self.run, self._exports, self.path = run, exports, exports[0].path
        self._places: dict[int, np.ndarray] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return EagleTrees, (self.run, self._exports)

    @cached_property
    def _table(self) -> dict[str, np.ndarray]:
        try:
            stamps = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path, *_ in self._exports]
        except OSError as error:
            raise DataError(
                f"{error.filename} cannot be read ({error.strerror}). Open the run again."
            ) from error
        return self.run.index.cached("trees", digest(stamps), self._parse)

    def _parse(self) -> dict[str, np.ndarray]:
        table = np.concatenate([export.read(each) for each in self._exports], axis=1)
        table[3, (table[3] == table[0]) | (table[3] < 0)] = -1
        table = table[:, table[0].argsort()]
        # A query with a join, or exports that overlap, repeat rows.
        table = table[:, np.append(True, (table[:, 1:] != table[:, :-1]).any(axis=0))]
        ids, last, leaf, descendant, number, *_ = table
        for wrong, fault in (
            (np.append(ids[1:] == ids[:-1], False), "is in two rows that differ"),
            ((leaf < ids) | (last < leaf) | (descendant > ids), "has links that are not depth first"),
            ((number < 0) | (number >= 2**15), "has an impossible SnapNum"),
            ((np.abs(table[5:]) >= 2**31).any(axis=0), "has an impossible GroupNumber or SubGroupNumber"),
        ):
            if wrong.any():
                raise self.damaged(f"GalaxyID {ids[wrong][0]} {fault}")
        types = (*[np.int64] * 4, np.int16, np.int32, np.int32)
        return {
            name: row.astype(dtype) for name, row, dtype in zip(export.COLUMNS, table, types, strict=True)
        }

    def damaged(self, how: str) -> DataError:
        return DataError(
            f"The trees in {', '.join(str(each.path) for each in self._exports)} cannot be used: {how}. Keep only "
            "exports of this run there, as the database sent them."
        )

    @cached_property
    def columns(self) -> dict[str, Column]:  # type: ignore[override]
        columns: dict[str, Column] = {name: InMemory(values) for name, values in self._table.items()}
        numbers = [columns[name] for name in ("SnapNum", "GroupNumber", "SubGroupNumber")]
        return {**columns, "SubfindID": Computed(self._catalog_ids, numbers, np.int32)}

    def field(self, name: str, field_table: FieldTable) -> Field | None:
        return (
            Field(self.columns[name], FieldInfo.fixed(_DESCRIPTIONS[name])) if name in _DESCRIPTIONS else None
        )

    def _catalog_ids(self, numbers: np.ndarray, groups: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        ids = np.full(len(numbers), -1, np.int32)
        for number in np.unique(numbers).tolist():
            if self.run.has(number) and self.run.output(number).has_catalog:
                here = numbers == number
                ids[here] = self._ids_in(self.run.output(number), groups[here], ranks[here])
        return ids

    def _ids_in(self, output: Output, groups: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        halos, ids = output.catalog("halo"), np.full(len(groups), -1)
        if halos.length and "GroupFirstSub" not in halos.fields:
            return ids
        wrong = (groups < 1) | (groups > halos.length) | (ranks < 0)
        here = ~wrong & halos.readable().holds(groups - 1)
        if here.any():
            first, count = (
                halos.read(name, Rows.of(groups[here] - 1)) for name in ("GroupFirstSub", "GroupNsubs")
            )
            ids[here], wrong[here] = first + ranks[here], ranks[here] >= count
        if wrong.any():
            raise self.damaged(
                f"they have GroupNumber {groups[wrong][0]}, SubGroupNumber {ranks[wrong][0]}, and {output} does not"
            )
        return ids

    def locate(self, output: Output, ids: np.ndarray) -> np.ndarray:
        if output.number not in self._places:
            nodes = np.flatnonzero(self._table["SnapNum"] == output.number)
            theirs = self.columns["SubfindID"].read(Rows.of(nodes))
            if np.bincount(theirs[theirs >= 0]).max(initial=0) > 1:
                raise self.damaged(f"two GalaxyIDs stand for one subhalo of {output}")
            self._places[output.number] = place_by_id(theirs, nodes)
        places = self._places[output.number]
        return places[np.minimum(ids, len(places) - 1)]

    def _nodes(self, ids: np.ndarray) -> np.ndarray:
        known = self._table["GalaxyID"]
        nodes = np.minimum(known.searchsorted(ids), len(known) - 1)
        return np.where(known[nodes] == ids, nodes, -1)

    def _followed(self, link: str, nodes: Rows) -> np.ndarray:
        ids = self.columns[link].read(nodes)
        targets = self._nodes(ids)
        if len(absent := ids[(targets < 0) & (ids >= 0)]):
            raise NotFound(
                f"{self.path} has no row for GalaxyID {absent[0]}, which is in this tree. Its query left rows out: "
                "export all from each galaxy's GalaxyID to its LastProgID, with no cut in mass or snapshot."
            )
        return targets

    def descendant(self, nodes: Rows) -> np.ndarray:
        return self._followed("DescendantID", nodes)

    def lengths(self, nodes: Rows, of: Literal["branch", "tree"]) -> np.ndarray:
        starts = nodes.numbers()
        lengths = self._followed("TopLeafID" if of == "branch" else "LastProgID", nodes) - starts + 1
        # A row that the query left out is some other row's link.
        self.descendant(Rows(starts + 1, lengths - 1))
        if of == "tree":
            for link in ("TopLeafID", "LastProgID"):
                self._followed(link, Rows(starts, lengths))
            spanned = self._table["LastProgID"][starts] - self._table["GalaxyID"][starts] + 1
            if absent := int((spanned - lengths).sum()):
                warn(
                    f"{self.path} lacks {absent:,} of the {spanned.sum():,} GalaxyIDs that this tree spans. If its "
                    "query left rows out, side branches and their mergers are missing."
                )
        return lengths

    def node_of(self, tree_id: int) -> int:
        return int(self._nodes(np.array([tree_id]))[0]) if abs(tree_id) < 2**63 else -1
