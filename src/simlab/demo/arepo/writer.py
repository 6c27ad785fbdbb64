"""Puts a TNG or Illustris run's files in their places."""

from pathlib import Path
from typing import Any

import numpy as np

from simlab.demo.arepo import catalogs, fields, snapshots, trees
from simlab.demo.catalog import Catalog
from simlab.demo.grouping import Table, starts
from simlab.demo.links import Record, link
from simlab.demo.universe.frame import Universe


class ArepoWriter:
    def __init__(self, universe: Universe, folder: Path) -> None:
        self._universe, self._plan, self._folder = universe, universe.plan, folder
        self._is_tng = self._plan.suite == "tng"
        self._output = folder / "output" if self._is_tng else folder
        self._postprocessing = folder / "postprocessing"
        self._chunk_counts: dict[int, np.ndarray] = {}

    def write_snapshot(self, catalog: Catalog) -> None:
        output = catalog.frame.output
        tables = fields.datasets(catalog.frame)
        counts = self._chunk_counts[output.number] = snapshots.chunk_counts(catalog, tables)
        stem = self._output / f"snapdir_{output.number:03d}" / f"snap_{output.number:03d}"
        snapshots.write_chunks(stem, self._plan, output, tables, counts)

    def finish(self, records: list[Record], nodes: Table) -> dict[str, Any]:
        """Writes all that needs every snapshot, and returns this layout's part of demo.json."""
        plan = self._plan
        folder = (self._postprocessing if self._is_tng else self._folder) / "trees"
        linked = {"SubLink": nodes}
        if not plan.dark:
            linked["SubLink_gal"] = link(self._universe.forest, records, "galaxy")
        file_starts = {kind: trees.file_starts(each) for kind, each in linked.items()}
        places = {
            kind: trees.write_sublink(folder / kind, plan, records, each) for kind, each in linked.items()
        }
        linked["LHaloTree"] = nodes
        lhalo_folder = folder / ("LHaloTree" if self._is_tng else "treedata")
        places["LHaloTree"] = trees.write_lhalotree(lhalo_folder, plan, records, nodes)

        for record in records:
            number = record.output.number
            here = {kind: trees.places(record, linked[kind], places[kind]) for kind in linked}
            offsets = catalogs.Offsets(self._chunk_counts[number], here, file_starts)
            catalogs.write_catalog(self._output, plan, record, offsets)
            if self._is_tng:
                path = self._postprocessing / "offsets" / f"offsets_{number:03d}.hdf5"
                catalogs.write_offsets(path, plan, record, offsets)
        return {"planted": self._planted(records[-1], here["SubLink"]["SubhaloID"])}

    def _planted(self, last: Record, tree_ids: np.ndarray) -> dict[str, Any]:
        cuts = starts(self._chunk_counts[last.output.number])[:, None]

        def across_chunks(first: np.ndarray, lengths: np.ndarray) -> list[int]:
            return np.flatnonzero(((first < cuts) & (cuts < first + lengths)).any(axis=(0, 2))).tolist()

        return {
            "halos_across_chunks": across_chunks(last.halo_starts, last.halos["GroupLenType"]),
            "subhalos_across_chunks": across_chunks(last.subhalo_starts, last.subhalos["SubhaloLenType"]),
            "empty_snapshot_chunks": [snapshots.EMPTY_CHUNK],
            "empty_catalog_chunks": np.flatnonzero(
                catalogs.chunk_counts(self._plan, last)["Group"] == 0
            ).tolist(),
            "subhalo_with_large_tree_id": int(np.argmax(tree_ids > 2**53)),
        }
