"""Datasets that are compressed with gzip, as SWIFT's and EAGLE's are.

The library inflates one block at a time, with its lock held, and forgets it when the file closes. Here it only finds
the bytes. They are inflated on threads, and the last few blocks are kept: a region reads its coordinates twice.
"""

import math
import zlib
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
from h5py import h5z

from simlab.runtime.cache import Cache
from simlab.runtime.threads import thread_count
from simlab.storage.rows import cut, expand, starts_of

_PIPELINES = [
    [*shuffle, h5z.FILTER_DEFLATE, *checksum]
    for shuffle in ([], [h5z.FILTER_SHUFFLE])
    for checksum in ([], [h5z.FILTER_FLETCHER32])
]
# HDF5 reads smaller blocks faster than this code does, and larger blocks are too large to cache.
_BLOCK_BYTES = range(2**14, 2**25)
_BYTES_PER_THREAD = 2**19

_inflated = Cache(64, 2**25)


class _Unusual(Exception):
    """A block that is unwritten, skips a filter, or is damaged. HDF5 then reads it, or reports the error."""


def read_deflated(dataset: h5py.Dataset, key: Hashable, ranges: np.ndarray, out: np.ndarray) -> bool:
    """Fill `out` from rising ranges (first row, length, first row in `out`). False if HDF5 must read them.

    `key` tells this dataset, as it is now, from all others.
    """
    chunks, settings = dataset.chunks, dataset.id.get_create_plist()
    filters = [settings.get_filter(number)[0] for number in range(settings.get_nfilters())]
    if filters not in _PIPELINES or chunks[1:] != out.shape[1:] or not _is_plain(dataset, out.dtype):
        return False
    if (size := math.prod(chunks) * out.itemsize) not in _BLOCK_BYTES:
        return False

    first, last = ranges[0, 0] // chunks[0], (ranges[:, 0] + ranges[:, 1] - 1).max() // chunks[0]
    blocks, starts, counts = cut(ranges[:, 0], ranges[:, 1], np.arange(first, last + 2) * chunks[0])
    # Each piece belongs to a range, and comes after that range's earlier pieces.
    before, ends = starts_of(counts)[:-1], starts_of(ranges[:, 1])
    owners = ends.searchsorted(before, "right") - 1
    targets = ranges[owners, 2] + before - ends[owners]
    order = blocks.argsort(kind="stable")
    pieces = np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1)

    def inflate(row: int) -> np.ndarray:
        try:
            skipped, stored = dataset.id.read_direct_chunk((row, *[0] * (out.ndim - 1)))
            # Deflate has a checksum of its own, so the Fletcher checksum that follows it is ignored.
            plain = b"" if skipped else zlib.decompress(stored, bufsize=size)
        except (OSError, RuntimeError, ValueError, zlib.error) as error:
            raise _Unusual from error
        if len(plain) != size:
            raise _Unusual
        values = np.frombuffer(plain, np.uint8)
        if filters[0] == h5z.FILTER_SHUFFLE:
            planes, values = values.reshape(out.itemsize, -1), np.empty(size, np.uint8)
            for byte, plane in enumerate(planes):
                values[byte :: out.itemsize] = plane
        return values.view(out.dtype).reshape(chunks)

    def fill(some: list[np.ndarray]) -> None:
        for own in some:
            row = int(first + blocks[own[0]]) * chunks[0]
            values = _inflated.get((key, row), lambda: inflate(row))  # noqa: B023 (it is called at once)
            if len(own) > 1:
                rows = expand(starts[own] - row, counts[own])
                out[expand(targets[own], counts[own])] = values.take(rows, axis=0)
            else:
                start, count, target = starts[own[0]] - row, counts[own[0]], targets[own[0]]
                out[target : target + count] = values[start : start + count]

    threads = max(min(thread_count(), len(pieces), len(pieces) * size // _BYTES_PER_THREAD), 1)
    try:
        with ThreadPoolExecutor(threads) as pool:
            others = [pool.submit(fill, pieces[number::threads]) for number in range(1, threads)]
            fill(pieces[::threads])
            for other in others:
                other.result()
    except _Unusual:
        return False
    return True


def _is_plain(dataset: h5py.Dataset, dtype: np.dtype) -> bool:
    """Whether the stored bytes are those of this type. Some codes keep fewer bits of a number."""
    return dtype.kind in "iuf" and dataset.id.get_type().equal(h5py.h5t.py_create(dtype))
