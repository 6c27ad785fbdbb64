"""A file of numbered byte strings, any of which can be read and checked without the others.

It begins with where each record starts, and where the last ends, as little-endian uint64. A record is a CRC-32
and then its bytes. The CRC also covers the signature and the record's number, so a record of a stale file, or
one reached through a damaged table, fails it too.
"""

import os
import struct
import zlib
from collections.abc import Sequence
from itertools import accumulate, groupby, pairwise
from typing import IO


def _checksum(signature: str, number: int, record: bytes) -> bytes:
    return zlib.crc32(record, zlib.crc32(f"{signature} {number}".encode())).to_bytes(4, "little")


def write_records(file: IO[bytes], signature: str, records: Sequence[bytes]) -> None:
    edges = list(accumulate((4 + len(record) for record in records), initial=8 * (len(records) + 1)))
    file.write(struct.pack(f"<{len(edges)}Q", *edges))
    for number, record in enumerate(records):
        file.write(_checksum(signature, number, record) + record)


def read_records(path: str, signature: str, numbers: Sequence[int]) -> list[bytes] | None:
    """None if the file is missing, stale or damaged. Consecutive records are read together."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except OSError:
        return None
    try:
        size, records = os.fstat(descriptor).st_size, []
        for _, pairs in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
            run = [number for _, number in pairs]
            edges = struct.unpack(f"<{len(run) + 1}Q", os.pread(descriptor, 8 * len(run) + 8, 8 * run[0]))
            if not edges[0] < edges[-1] <= size:
                return None
            block = os.pread(descriptor, edges[-1] - edges[0], edges[0])
            for number, (start, stop) in zip(run, pairwise(edges), strict=True):
                stored = block[start - edges[0] : stop - edges[0]]
                if stored[:4] != _checksum(signature, number, record := stored[4:]):
                    return None
                records.append(record)
    except (OSError, struct.error):
        return None
    finally:
        os.close(descriptor)
    return records
