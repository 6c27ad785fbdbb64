"""What indexing found in a complete set of files, so that a request opens only the files that it reads."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

# Replaces an offset where a file's dataset failed a check. Reading that dataset raises the error.
FAILED_CHECK = -2
RECORDS = range(3)


class Checked(NamedTuple):
    """A dataset that was checked in every file."""

    group: str
    dtype: str
    row_shape: list[int]
    # Whether the index has its least and greatest value in each file.
    has_bounds: bool


class Summary:
    """Its records are a head, the files' stamps and first rows, and the datasets' offsets."""

    def __init__(self, records: Sequence[bytes]) -> None:
        self._records = records
        head = json.loads(records[0])
        # All that is known of the first file, which is taken as typical of the others.
        self.first_stamp, self.first_known = head["first"]
        self.folder_time: int | None = head.get("folder")
        self._datasets: dict[str, list[Any]] = head["datasets"]
        self._by_file = np.frombuffer(records[1], "<i8").reshape(2 + len(head["groups"]), -1)
        # By group: each file's first row, and then the total.
        self.starts = dict(zip(head["groups"], self._by_file[2:], strict=True))

    @staticmethod
    def records(
        first_known: Mapping[str, Any],
        folder_time: int,
        stamps: Sequence[Sequence[int]],
        starts: Mapping[str, np.ndarray],
        datasets: Mapping[str, tuple[Checked, Sequence[int]]],
    ) -> list[bytes]:
        # Sorted by offset, the differences between datasets repeat from file to file, and so compress well.
        names = sorted(datasets, key=lambda name: datasets[name][1][0])
        head = {
            "first": [stamps[0], first_known],
            "folder": folder_time,
            "groups": list(starts),
            "datasets": {name: [row, *datasets[name][0]] for row, name in enumerate(names)},
        }
        by_file = np.array([*np.transpose([*stamps, (0, 0)]), *starts.values()], "<i8")
        steps = np.diff(np.array([datasets[name][1] for name in names], np.int64), axis=0, prepend=0)
        return [
            json.dumps(head, separators=(",", ":")).encode(),
            by_file.tobytes(),
            zlib.compress(steps.astype("<i8").tobytes()),
        ]

    @cached_property
    def stamps(self) -> list[list[int]]:
        return self._by_file[:2, :-1].T.tolist()

    def checked(self, dataset: str) -> Checked | None:
        return Checked(*self._datasets[dataset][1:]) if dataset in self._datasets else None

    def offsets(self, dataset: str) -> list[int]:
        """As in DatasetLayout, for each file, or FAILED_CHECK."""
        return self._steps[: self._datasets[dataset][0] + 1].sum(axis=0).tolist()

    @cached_property
    def _steps(self) -> np.ndarray:
        return np.frombuffer(zlib.decompress(self._records[2]), "<i8").reshape(len(self._datasets), -1)
