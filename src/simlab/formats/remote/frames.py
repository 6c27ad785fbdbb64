"""A reply is a series of frames: a letter, a length, a checksum, and that many bytes."""

import json
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

MEDIA_TYPE = "application/vnd.simlab.frames"
# These hold JSON. START: how many bytes are left out because the client has them, and how many there are in all.
# PROGRESS: what is being done, and the fraction. ERROR: its class and message. END: the SHA-256 of all the bytes.
START, PROGRESS, WARNING, ERROR, END = b"S", b"P", b"W", b"E", b"F"
# The answer's next bytes, as they are or deflated.
DATA, DEFLATED = b"D", b"Z"

# The most bytes of an answer in one frame. A dropped connection loses no more than this.
FRAME_BYTES = 2**16
# The most bytes in one request (and in all of a user's open requests), and in a request's JSON.
LARGEST_REQUEST, LARGEST_JSON = 2**26, 2**21
# The most bytes of arrays that one request may read.
LARGEST_READ = 2**28
_HEAD = struct.Struct("<cII")


class Damaged(Exception):
    """The bytes are not those that the server sent."""


def frame(kind: bytes, body: bytes | memoryview) -> bytes:
    return _HEAD.pack(kind, len(body), zlib.crc32(body, zlib.crc32(kind))) + body


def note(kind: bytes, *values: Any) -> bytes:
    return frame(kind, json.dumps([v[:5000] if isinstance(v, str) else v for v in values]).encode())


def data_frames(data: memoryview, deflate: bool) -> bytes:
    frames = []
    for start in range(0, len(data), FRAME_BYTES):
        part = data[start : start + FRAME_BYTES]
        packed = zlib.compress(part, 1) if deflate else part
        frames.append(frame(DEFLATED, packed) if len(packed) < len(part) else frame(DATA, part))
    return b"".join(frames)


def read_frames(blocks: Iterable[bytes]) -> Iterator[tuple[bytes, Any]]:
    """DATA with its bytes, and the other kinds with their values. A frame that is cut short is not given."""
    waiting = bytearray()
    for block in blocks:
        waiting += block
        while len(waiting) >= _HEAD.size:
            kind, length, checksum = _HEAD.unpack_from(waiting)
            if length > FRAME_BYTES:
                raise Damaged("a frame is too long")
            if len(waiting) < (end := _HEAD.size + length):
                break
            body = waiting[_HEAD.size : end]
            del waiting[:end]
            if zlib.crc32(body, zlib.crc32(kind)) != checksum:
                raise Damaged("a frame does not match its checksum")
            try:
                if kind == DEFLATED:
                    kind, body = DATA, bytearray(zlib.decompressobj().decompress(body, FRAME_BYTES))
                value = body if kind == DATA else json.loads(body)
            except (zlib.error, ValueError):
                raise Damaged("a frame cannot be read") from None
            yield kind, value
