"""A file of numbered byte strings, any of which can be read and checked without the others.

It begins with where each record starts, and where the last ends, as little-endian uint64. A record is a CRC-32
and then its bytes. The CRC also covers the signature and the record's number, so a record of a stale file, or
one reached through a damaged table, fails it too.
"""

import os
import struct
import zlib
from collections.abc import Sequence
from itertools import accumulate
from typing import IO


def _checksum(signature: str, number: int, record: bytes) -> bytes:
    return zlib.crc32(record, zlib.crc32(f"{signature} {number}".encode())).to_bytes(4, "little")


def write_records(file: IO[bytes], signature: str, records: Sequence[bytes]) -> None:
    edges = list(accumulate((4 + len(record) for record in records), initial=8 * (len(records) + 1)))
    file.write(struct.pack(f"<{len(edges)}Q", *edges))
    for number, record in enumerate(records):
        file.write(_checksum(signature, number, record) + record)


def read_records(path: str, signature: str, numbers: Sequence[int]) -> list[bytes] | None:
    """None if the file is missing, stale or damaged."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except OSError:
        return None
    try:
        size, records = os.fstat(descriptor).st_size, []
        for number in numbers:
            start, stop = struct.unpack("<2Q", os.pread(descriptor, 16, 8 * number))
            stored = os.pread(descriptor, stop - start, start) if start < stop <= size else b""
            if stored[:4] != _checksum(signature, number, record := stored[4:]):
                return None
            records.append(record)
    except (OSError, struct.error):
        return None
    finally:
        os.close(descriptor)
    return records
