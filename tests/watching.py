"""What a piece of code costs the file system, as the kernel counts it, whichever library does the reading."""

import ctypes
import os
import struct
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

_IN_OPEN = 0x20


def _bytes_so_far():
    try:
        return int(Path("/proc/self/io").read_text().split()[1])
    except OSError:
        pytest.skip("this system does not count the bytes that a process reads")


@contextmanager
def bytes_read():
    """Its `count` is set when the block ends."""
    result, before = SimpleNamespace(), _bytes_so_far()
    yield result
    result.count = _bytes_so_far() - before


@contextmanager
def files_opened(folder):
    """A set that has the names of the files opened in `folder` when the block ends."""
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "inotify_init1"):
        pytest.skip("watching files needs Linux")
    names, watch = set(), libc.inotify_init1(os.O_NONBLOCK)
    try:
        assert libc.inotify_add_watch(watch, bytes(folder), _IN_OPEN) >= 0
        yield names
        try:
            events = os.read(watch, 2**22)
        except BlockingIOError:
            events = b""
        while events:
            (length,) = struct.unpack_from("I", events, 12)
            names.add(events[16 : 16 + length].rstrip(b"\0").decode())
            events = events[16 + length :]
        names.discard("")
    finally:
        os.close(watch)


def open_descriptors():
    return len(list(Path("/dev/fd").iterdir()))
