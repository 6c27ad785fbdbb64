"""Merger trees from HBT-HERONS' tracks: a subhalo keeps its TrackId, and a dead track names the one that it joined."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from simlab.errors import DataError
from simlab.formats.halos.by_label import Lookup
from simlab.formats.run import Run
from simlab.formats.stepped_forest import Step, SteppedForest
from simlab.formats.swift.hbt import HbtFiles
from simlab.runtime.warning import warn
from simlab.storage.rows import Rows


def _joined(files: HbtFiles, tracks: np.ndarray) -> np.ndarray:
    """The track that each of these dead ones became part of, or -1."""
    rows, columns = files.row_of_track(tracks), files.columns
    if (rows < 0).any():
        raise DataError(
            f"{files.files.folder} has no TrackId {tracks[rows < 0][0]}, which an earlier snapshot has. "
            "They are from different runs of HBT-HERONS: keep those of one."
        )

    def values(*spellings: str) -> np.ndarray:
        column = next((columns[name] for name in spellings if name in columns), None)
        return column.read(Rows.of(rows)) if column else np.full(len(rows), -1)

    sink, descendant = values("SinkTrackId"), values("DescendantTrackId")
    sunk, died = (values(f"SnapshotOf{event}", f"SnapshotIndexOf{event}") for event in ("Sink", "Death"))
    # As HBT-HERONS advises: what is left of a disrupted subhalo may sink later, and into another.
    return np.where((sink >= 0) & (sunk == died), sink, descendant)


class TrackTrees(SteppedForest):
    name = table = "HBT"
    usual_fields = (*SteppedForest.usual_fields, "TrackId")

    def __init__(
        self, run: Run, path: Path, numbers: list[int], hbt_files: Callable[[int], HbtFiles | None]
    ) -> None:
        super().__init__(run, path, numbers)
        self._hbt_files = hbt_files

    def step(self, earlier: int, later: int) -> Step:
        before, after = (self.run.output(number).catalog("subhalo") for number in (earlier, later))
        tracks = before.read("TrackId").astype(np.int64)
        row_of = Lookup(after.read("TrackId"), np.arange(after.length))
        descendant = row_of(tracks)
        ended = np.flatnonzero(descendant < 0)
        priority = np.full(before.length, np.inf)
        priority[ended] = before.read("SubhaloLen", Rows.of(ended))
        if files := self._hbt_files(later):
            waiting, heirs = ended, tracks[ended]
            # The track that one joined may have ended too by now.
            for _ in range(64):
                heirs = _joined(files, heirs)
                descendant[waiting] = row_of(heirs)
                again = (heirs >= 0) & (descendant[waiting] < 0)
                if not again.any():
                    break
                waiting, heirs = waiting[again], heirs[again]
        return Step.of(descendant, priority, after.length)

    def progenitors(self, nodes: np.ndarray, main_only: bool) -> tuple[np.ndarray, np.ndarray]:
        if not main_only:
            self._warn_without_mergers(self.subhalos(Rows.of(nodes))[0])
        return super().progenitors(nodes, main_only)

    def descendant(self, nodes: Rows) -> np.ndarray:
        found = super().descendant(nodes)
        ended = self.subhalos(nodes)[0][found < 0]
        self._warn_without_mergers(
            np.array([self._after[n] for n in set(ended.tolist()) if n in self._after])
        )
        return found

    def _warn_without_mergers(self, numbers: np.ndarray) -> None:
        """What a track joined is only in HBT-HERONS' row for it once it is dead, and SOAP has no such rows."""
        if any(n in self._before and not self._hbt_files(n) for n in set(numbers.tolist())):
            warn(
                f"Mergers are missing from this result: some snapshots of {self.run} have SOAP's catalog without "
                "HBT-HERONS' SubSnap files, which alone say what a subhalo merged into. Main branches are whole."
            )
