"""Check every file of a set as a read would, and write its Summary."""

from collections.abc import Callable, Mapping

import numpy as np

from simlab.errors import DataError
from simlab.runtime.parallel import map_on_threads
from simlab.storage.chunk_map import ChunkMap, FileColumn
from simlab.storage.files import FileSet
from simlab.storage.rows import Rows
from simlab.storage.summary import FAILED_CHECK, Checked, Summary


def summarize(files: FileSet, groups: Mapping[str, ChunkMap], wants_bounds: Callable[[str], object]) -> None:
    """`groups` say which rows each file has. Every file must be surveyed, which a truncated one cannot be."""
    every = [files[number] for number in range(len(files))]
    if len(every) < 2 or not all(file.is_surveyed() for file in every):
        return
    stamps, folder_time = [file.stamp for file in every], files.folder_time()
    signature, datasets = files.signature(stamps), {}
    groups = {name: each for name, each in groups.items() if np.array_equal(each.numbers, range(len(files)))}
    for group, chunk_map in groups.items():
        filled = np.flatnonzero(np.diff(chunk_map.starts)).tolist()
        for name, place in every[filled[0]].datasets(group).items() if filled else ():
            if not place.shape:
                continue
            column = FileColumn(chunk_map, f"{group}/{name}" if group else name, place)
            offsets = [FAILED_CHECK] * len(files)
            for part in filled:
                offsets[part] = _offset(column, part)
            all_passed = all(offsets[part] != FAILED_CHECK for part in filled)
            if bounded := bool(all_passed and column.dtype.kind in "iuf" and wants_bounds(column.dataset)):
                files.index.store(f"{files.key}/bounds/{column.dataset}", signature, _bounds(column, filled))
            datasets[column.dataset] = Checked(group, column.dtype.str, place.shape[1:], bounded), offsets
    if datasets and files.signature() == signature:
        starts = {group: chunk_map.starts for group, chunk_map in groups.items()}
        files.store_summary(Summary.records(every[0].known, folder_time, stamps, starts, datasets))


def _offset(column: FileColumn, part: int) -> int:
    try:
        return column.checked_offset(part)
    except DataError:
        return FAILED_CHECK


def _bounds(column: FileColumn, filled: list[int]) -> dict[str, np.ndarray]:
    edges = column.chunk_map.edges

    def of_part(part: int) -> tuple[np.ndarray, np.ndarray]:
        # NumPy is ten times quicker along the last axis.
        values = np.ascontiguousarray(np.moveaxis(column.read(Rows.span(*edges[part : part + 2])), 0, -1))
        return np.fmin.reduce(values, -1), np.fmax.reduce(values, -1)

    lows, highs = zip(*map_on_threads(of_part, filled, len(filled), f"Reading {column.dataset}"), strict=True)
    return {"edges": np.unique(edges), "lows": np.array(lows), "highs": np.array(highs)}
