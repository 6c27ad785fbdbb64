"""When each snapshot is. Trees and tracks pass through snapshots that need not be on this machine."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from simlab.formats.field_table import table_lines
from simlab.formats.run import Run
from simlab.runtime.progress import track
from simlab.storage.index import digest

# A tree's SnapNum is a 16-bit number.
_PLACES = 2**16


@functools.cache
def published_redshifts(suite: str) -> dict[int, float]:
    lines = [line for line in table_lines("snapshots") if line["suite"] == suite]
    return {int(line["snapshot"]): float(line["redshift"]) for line in lines}


class Epochs:
    """Scale factors and redshifts by snapshot number: from a run's headers, else from a list of its redshifts."""

    def __init__(self, run: Run | None, suite: str = "") -> None:
        self._run, self._suite = run, suite
        self._table, self._known = np.empty((2, _PLACES)), np.zeros(_PLACES, bool)

    def __reduce__(self) -> tuple[Any, ...]:
        return Epochs, (self._run, self._suite)

    def at_hand(self, numbers: np.ndarray) -> bool:
        """Whether no file need be opened to look these up."""
        return self._run is None or bool(self._known.take(numbers, mode="wrap").all())

    def of(self, numbers: np.ndarray) -> np.ndarray:
        """The scale factors, and in a second row the redshifts. NaN where nothing says, as for snapshot -1."""
        unknown = set(numbers[~self._known.take(numbers, mode="wrap")].tolist())
        for number in track(unknown, len(unknown), "Reading the snapshots' times") if unknown else ():
            if (epoch := self._stored(number)) is None:
                redshift = self._listed.get(number, math.nan)
                epoch = 1 / (1 + redshift), redshift
            self._table[:, number % _PLACES], self._known[number % _PLACES] = epoch, True
        return self._table.take(numbers, axis=1, mode="wrap")

    def _stored(self, number: int) -> tuple[float, float] | None:
        return self._run.epoch(number) if self._run else None

    @functools.cached_property
    def _listed(self) -> dict[int, float]:
        """The first list of redshifts that agrees with the headers. A private run can have its own times."""
        if self._run is None:
            return published_redshifts(self._suite)
        stored = {number: epoch[0] for number in self._run.candidates if (epoch := self._stored(number))}
        for redshifts in filter(None, self._run.listed_redshifts()):
            ratios = (a * (1 + redshifts.get(number, math.nan)) for number, a in stored.items())
            if all(math.isclose(ratio, 1, rel_tol=1e-3) for ratio in ratios):
                return redshifts
        return {}


def _redshifts(run: Run) -> dict[int, float]:
    epochs = {n: run.epoch(n) for n in track(run.candidates, len(run.candidates), "Reading headers")}
    return {number: epoch[1] for number, epoch in epochs.items() if epoch}


def _entry(run: Run) -> tuple[str, str]:
    return f"epochs/{run.name}/redshifts", digest(run.candidates)


def index_redshifts(run: Run) -> None:
    if len(known := _redshifts(run)) == len(run.candidates):
        run.index.store(*_entry(run), {"redshifts": np.array(list(known.values()))})


def redshifts_near(run: Run, redshift: float) -> list[tuple[int, float]]:
    """The snapshots whose times can be read, with their redshifts, the nearest first."""

    def ordered(known: Iterable[tuple[int, float]]) -> list[tuple[int, float]]:
        return sorted(known, key=lambda pair: abs(pair[1] - redshift))

    if listed := run.index.load(*_entry(run)):
        near = ordered(zip(run.candidates, listed["redshifts"].tolist(), strict=True))
        if (epoch := run.epoch(near[0][0])) and epoch[1] == near[0][1]:
            return near
    return ordered(_redshifts(run).items())


@functools.lru_cache(maxsize=16)
def epochs_of(run: Run) -> Epochs:
    return Epochs(run)
