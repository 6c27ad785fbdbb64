"""Writes the files of a TNG or Illustris run in the release's folder layout."""

from pathlib import Path
from typing import Any

import numpy as np

from simlab.demo.arepo import (
    black_holes,
    catalogs,
    fields,
    mocks,
    snapshots,
    supplements,
    tracers,
    trees,
    virtual,
)
from simlab.demo.catalog import Catalog
from simlab.demo.grouping import Table, length, starts
from simlab.demo.links import Record, link
from simlab.demo.plan import Output
from simlab.demo.universe.snapshot import Universe

# The subbox's own output number at each redshift that has supplementary data.
_SUBBOX_NUMBERS = {2.0: 500, 1.0: 1200, 0.0: 2332}


class ArepoWriter:
    def __init__(self, universe: Universe, folder: Path) -> None:
        self._universe, self._plan, self._folder = universe, universe.plan, folder
        self._is_tng = self._plan.suite == "tng"
        self._output = folder / "output" if self._is_tng else folder
        self._postprocessing = folder / "postprocessing"
        self._chunk_counts: dict[int, np.ndarray] = {}
        self._tracers: dict[Output, Table] = {}
        self._mocked: list[int] = []
        self._subbox_numbers = {
            output.number: _SUBBOX_NUMBERS[round(output.redshift, 1)]
            for output in self._plan.outputs
            if round(output.redshift, 1) in _SUBBOX_NUMBERS and not self._plan.dark
        }
        disc = universe.forest.site[universe.forest.with_role("disc")[0]] % self._plan.size.box
        self._subbox_centre = disc.round().clip(
            snapshots.SUBBOX_SIZE / 2, self._plan.size.box - snapshots.SUBBOX_SIZE / 2
        )

    def write_snapshot(self, catalog: Catalog) -> None:
        snapshot, output = catalog.snapshot, catalog.snapshot.output
        if not self._plan.dark:
            supplements.write_matching(self._postprocessing, snapshot)
            if output.full:
                self._tracers[output] = tracers.locate(snapshot)
        tables = fields.datasets(snapshot, self._tracers.get(output))
        counts = self._chunk_counts[output.number] = snapshots.chunk_counts(catalog, tables)
        stem = self._output / f"snapdir_{output.number:03d}" / f"snap_{output.number:03d}"
        snapshots.write_chunks(stem, self._plan, output, tables, counts)
        if output.number in self._subbox_numbers:
            self._write_supplements(catalog)
            name = f"subbox0_{self._subbox_numbers[output.number]:03d}"
            stem = self._output / "subbox0" / f"snapdir_{name}" / f"snap_{name}"
            snapshots.write_subbox(stem, snapshot, tables, self._subbox_centre)

    def finish(self, records: list[Record], nodes: Table) -> dict[str, Any]:
        """Writes the files that need every snapshot, and returns this layout's part of demo.json."""
        plan = self._plan
        folder = (self._postprocessing if self._is_tng else self._folder) / "trees"
        linked = {"SubLink": nodes}
        if not plan.dark:
            linked["SubLink_gal"] = link(self._universe.forest, records, "galaxy")
        file_starts = {name: trees.file_starts(each) for name, each in linked.items()}
        places = {name: trees.write_sublink(folder / name, plan, records, linked[name]) for name in linked}
        linked["LHaloTree"] = nodes
        lhalo_folder = folder / ("LHaloTree" if self._is_tng else "treedata")
        places["LHaloTree"] = trees.write_lhalotree(lhalo_folder, plan, records, nodes)

        for record in records:
            number = record.output.number
            here = {name: trees.places(record, linked[name], places[name]) for name in linked}
            offsets = catalogs.Offsets(self._chunk_counts[number], here, file_starts)
            catalogs.write_catalog(self._output, plan, record, offsets)
            if self._is_tng:
                path = self._postprocessing / "offsets" / f"offsets_{number:03d}.hdf5"
                catalogs.write_offsets(path, plan, record, offsets)
        last_ids = trees.places(records[-1], nodes, places["SubLink"])["SubhaloID"]
        layout = {"planted": self._planted(records[-1], last_ids)}
        if self._is_tng:
            virtual.write(self._folder, plan)
        return layout if plan.dark else self._finish_baryons(records[-1]) | layout

    def _write_supplements(self, catalog: Catalog) -> None:
        snapshot, galaxies = catalog.snapshot, supplements.BoundStars(catalog)
        supplements.write_catalogs(self._postprocessing, catalog, galaxies)
        if snapshot.output == self._plan.outputs[-1]:
            shown = np.isin(self._universe.forest.role, ("group", "disc"))
            self._mocked = snapshot.numbering.subhalo_of[shown][:3].tolist()
            folder = self._postprocessing / "stellar_mocks" / f"{snapshot.output.number:03d}"
            for subhalo in self._mocked:
                mocks.write_mock(folder / f"broadband_{subhalo}.fits", galaxies, subhalo)

    def _finish_baryons(self, last: Record) -> dict[str, Any]:
        black_holes.write_catalogs(self._postprocessing, self._universe)
        if self._is_tng:
            folder = self._postprocessing / "tracer_tracks"
            tracers.write_tracks(folder, self._tracers, last.subhalos["SubhaloGrNr"], length(last.halos))
        return {
            "supplement_snapshots": list(self._subbox_numbers),
            "stellar_mocks": self._mocked,
            "subbox": {
                "snapshots": list(self._subbox_numbers.values()),
                "centre": self._subbox_centre.tolist(),
                "size": snapshots.SUBBOX_SIZE,
            },
        }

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
