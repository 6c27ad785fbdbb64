"""A column over real chunk files, against the concatenated array."""

import itertools

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simlab.storage.chunk_map import ChunkMap, FileColumn
from simlab.storage.files import FileSet
from simlab.storage.index import Index
from simlab.storage.rows import Rows, starts_of

COUNTS = np.array([0, 700, 0, 0, 1, 30_000, 299, 0])
WHOLE = np.arange(COUNTS.sum() * 3, dtype=np.float64).reshape(-1, 3)
STORAGE = {
    "contiguous": {},
    "compressed": {"compression": "gzip", "shuffle": True},
    "big-endian": {"dtype": ">f8"},
    "user block": {},
}


@pytest.fixture(scope="module", params=STORAGE)
def column(request, tmp_path_factory):
    folder, starts = tmp_path_factory.mktemp("chunks"), starts_of(COUNTS)
    for number, (start, stop) in enumerate(itertools.pairwise(starts)):
        block = 512 if request.param == "user block" else None
        with h5py.File(folder / f"{number}.hdf5", "w", userblock_size=block) as file:
            if stop > start:
                file.create_dataset("Group/Values", data=WHOLE[start:stop], **STORAGE[request.param])
    files = FileSet(folder, [f"{number}.hdf5" for number in range(len(COUNTS))], Index(), "chunks")
    chunk_map = ChunkMap(files, np.arange(len(COUNTS)), starts)
    return FileColumn(chunk_map, "Group/Values", files[1].place("Group/Values"))


near_edges = st.sampled_from(starts_of(COUNTS).tolist()).flatmap(lambda edge: st.integers(edge - 3, edge + 3))
row = (near_edges | st.integers(0, len(WHOLE))).map(lambda number: min(max(number, 0), len(WHOLE)))


@given(st.lists(st.tuples(row, st.integers(0, 5) | st.integers(0, 20_000)), max_size=40))
def test_any_ranges_in_any_order(column, pairs):
    rows = Rows([start for start, _ in pairs], [min(count, len(WHOLE) - start) for start, count in pairs])
    values = column.read(rows)
    assert values.dtype == np.float64
    assert np.array_equal(values, WHOLE[rows.numbers()])


@pytest.mark.parametrize("step", [2, 7, -3])
def test_many_single_rows(column, step):
    assert np.array_equal(column.read(Rows.of(np.arange(len(WHOLE))[::step])), WHOLE[::step])


@pytest.mark.parametrize("threads", [2, 7])
def test_a_long_span_is_shared_among_threads(column, threads, monkeypatch):
    monkeypatch.setattr("simlab.storage.chunk_map._BYTES_PER_THREAD", 1000)
    monkeypatch.setattr("simlab.storage.chunk_map.thread_count", lambda: threads)
    assert np.array_equal(column.read(Rows.span(3, len(WHOLE) - 5)), WHOLE[3:-5])
