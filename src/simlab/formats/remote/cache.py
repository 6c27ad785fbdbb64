"""Answers that are kept on disk, within a limit. It is only a cache, so no fault in it is fatal."""

import os
import tempfile
import threading
import zlib
from contextlib import suppress
from pathlib import Path

from simlab.errors import ArgumentError
from simlab.runtime.sizes import parse_size
from simlab.storage.index import cache_root

_VARIABLE, _USUAL = "SIMLAB_REMOTE_CACHE", "2 GB"
# Each file counts as at least this, which also limits their number.
_SMALLEST = 2**15
# Room is made for 1 / _PARTS of the limit at a time. A larger answer is not cached.
_PARTS = 4


def _limit() -> int:
    text = os.environ.get(_VARIABLE, "").strip() or _USUAL
    if (limit := parse_size(text)) is None:
        raise ArgumentError(
            f'{_VARIABLE} is a size, such as "10 GB", or 0 for no cache. It is not {text!r:.100}.'
        )
    return limit


class DiskCache:
    """One file for each key, ending in a checksum. The least recently used files are removed first."""

    def __init__(self) -> None:
        self.folder, self._limit = cache_root() / "remote-v1", _limit()
        self._room = 0

    def get(self, key: str) -> bytearray | None:
        try:
            with (self.folder / key).open("rb") as file:
                data = bytearray(os.fstat(file.fileno()).st_size)
                file.readinto(data)
        except OSError:
            return None
        with suppress(OSError):
            os.utime(self.folder / key)
        checksum = data[-4:]
        del data[-4:]
        return data if self._limit and checksum == _checksum(key, data) else None

    def put(self, key: str, data: bytes | bytearray | memoryview) -> None:
        if (size := max(len(data) + 4, _SMALLEST)) > self._limit // _PARTS:
            return
        with suppress(OSError):
            # The runs may be private.
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            with _counting:
                if size > self._room:
                    self._make_room()
                self._room -= size
            descriptor, draft = tempfile.mkstemp(dir=self.folder)
            try:
                with os.fdopen(descriptor, "wb") as file:
                    file.write(data)
                    file.write(_checksum(key, data))
                Path(draft).replace(self.folder / key)
            finally:
                Path(draft).unlink(missing_ok=True)

    def drop(self, key: str) -> None:
        with suppress(OSError):
            (self.folder / key).unlink()

    def _make_room(self) -> None:
        files = []
        for path in self.folder.iterdir():
            with suppress(OSError):
                status = path.stat()
                files.append((status.st_mtime_ns, max(status.st_size, _SMALLEST), path))
        self._room = self._limit // _PARTS
        left = self._limit - self._room
        for _, size, path in sorted(files, reverse=True):
            if (left := left - size) < 0:
                path.unlink(missing_ok=True)


def _checksum(key: str, data: bytes | bytearray | memoryview) -> bytes:
    return zlib.crc32(data, zlib.crc32(key.encode())).to_bytes(4, "little")


_counting = threading.Lock()
os.register_at_fork(
    before=_counting.acquire, after_in_parent=_counting.release, after_in_child=_counting.release
)
