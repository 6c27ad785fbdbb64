"""Snapshots and catalogs that lie in a run's folder under names, or in places, where they are not looked for."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from simlab.errors import DataError
from simlab.formats.chunks import listing
from simlab.formats.contents import meant_as_data
from simlab.storage import hdf5
from simlab.units.attributes import number_in

# This search only improves an error message, so it must be quick.
_MOST_FILES = 32
_MOST_FOLDERS = 8


class Stray(NamedTuple):
    path: Path
    holds: Literal["particles", "catalog"]
    scale_factor: float


def strays_in(bases: list[Path], is_read: Callable[[Path], bool]) -> Iterator[Stray]:
    """Searches these folders and their last few subfolders."""
    inner = [base / name for base in bases for name in sorted(listing(base)) if name[0] != "."]
    folders = [*bases, *[each for each in inner if each not in bases and each.is_dir()][-_MOST_FOLDERS:]]
    paths = (path for folder in folders for path in _files_in(folder) if not is_read(path))
    for path in itertools.islice(paths, _MOST_FILES):
        with contextlib.suppress(DataError), hdf5.opened(path) as file:
            header = hdf5.attributes(file, "Header")
            if (time := number_in(header, "Time")) is None or header.keys() & {"CutoutID", "SimlabFormat"}:
                continue
            if "Ngroups_Total" in header:
                yield Stray(path, "catalog", time)
            elif "NumPart_Total" in header:
                yield Stray(path, "particles", time)


def _files_in(folder: Path) -> list[Path]:
    try:
        return meant_as_data(folder)
    except (DataError, OSError):
        return []
