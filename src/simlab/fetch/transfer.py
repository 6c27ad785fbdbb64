"""Downloads one file: resumes a partial download, verifies it, and gives it its final name."""

import hashlib
import json
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal

import httpx

from simlab.errors import DataError
from simlab.fetch.plan import Item, checksums_in
from simlab.formats.particle_types import WEB_TYPES
from simlab.runtime.http import FetchError, GaveUp, Server, TransientError, Unavailable
from simlab.storage import hdf5

Outcome = Literal["verified", "unverified", "present"]

_NOTE_FORMAT = 1
_DOWNLOADS = 3


class Transfer:
    def __init__(self, server: Server, item: Item, folder: Path) -> None:
        self.server, self.item = server, item
        self.target = folder / item.path
        # Hidden, and beside the target, so that it is on the same disk and no reader mistakes it for a chunk.
        self._part = self.target.with_name(f".{self.target.name}.part")
        self._note = self.target.with_name(f".{self.target.name}.part.json")

    def received(self) -> int:
        return self._part.stat().st_size if self._part.exists() else 0

    def still_needed(self, replace: bool) -> int:
        """The disk space still needed, in bytes, estimated from file sizes only."""
        item = self.item
        if self.target.exists() and not (replace and item.exact and self.target.stat().st_size != item.size):
            return 0
        return max(item.size - self.received(), 0)

    def run(self, replace: bool, show: Callable[[int], None]) -> Outcome:
        """`show` is called with the number of bytes received so far."""
        checksum = self._checksum()
        if self.target.exists():
            if not (problem := self._problem(self.target, checksum)):
                self._discard()
                return "present"
            if not replace:
                raise Unavailable(f"the existing file {problem}. It was kept; --replace downloads it again")
        self.target.parent.mkdir(parents=True, exist_ok=True)
        for _ in range(_DOWNLOADS):
            self.server.retry(lambda: self._receive(show), self.received)
            if not (problem := self._problem(self._part, checksum)):
                with self._part.open("rb+") as file:
                    os.fsync(file.fileno())
                self._part.replace(self.target)
                self._discard()
                return "verified" if checksum else "unverified"
            self._discard()
        raise Unavailable(
            f"it was fetched {_DOWNLOADS} times, and each time it {problem}. Tell the server's operator"
        )

    def _checksum(self) -> str | None:
        if self.item.checksum_url:
            try:
                return next(iter(checksums_in(self.server.text(self.item.checksum_url)).values()), None)
            except Unavailable:
                pass
            except GaveUp as error:
                if error.outage or not self.item.checksum_is_optional:
                    raise
        return self.item.sha256

    def _discard(self) -> None:
        self._part.unlink(missing_ok=True)
        self._note.unlink(missing_ok=True)

    def _version(self) -> str | None:
        """The ETag or date of the partial file, if it was downloaded from the same address."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            note = json.loads(self._note.read_text())
            if note["format_version"] == _NOTE_FORMAT and note["address"] == _address(self.item.url):
                return note["version"]
        return None

    def _receive(self, show: Callable[[int], None]) -> None:
        version = self._version()
        start = self.received() if version else 0
        resume = {"Range": f"bytes={start}-", "If-Range": version} if version and start else {}
        with self.server.opened(self.item.url, resume) as reply:
            span = reply.headers.get("content-range", "")
            if reply.status_code == 416 and span == f"bytes */{start}":
                return
            if reply.status_code == 200:
                start = 0
                # Emptied first, so that the note never describes the bytes of another version.
                self._part.write_bytes(b"")
                note = {"address": _address(self.item.url), "version": _version_in(reply)}
                self._note.write_text(json.dumps({"format_version": _NOTE_FORMAT, **note}))
            elif not span.startswith(f"bytes {start}-") or _version_in(reply) not in (version, None):
                self._discard()
                raise TransientError("the server could not resume the download")
            with self._part.open("ab") as file:
                for block in reply.iter_bytes():
                    start += file.write(block)
                    show(start)
                    if self.server.stopping.is_set():
                        raise FetchError("stopped")
                    if self.item.exact and start > self.item.size:
                        return
            if (whole := re.search(r"/(\d+)$", span)) and start < int(whole[1]):
                raise TransientError("the server sent only a part")

    def _problem(self, path: Path, checksum: str | None) -> str | None:
        """What is wrong with this copy, or None."""
        if self.item.exact and (size := path.stat().st_size) != self.item.size:
            return f"has {size:,} bytes, where the server's has {self.item.size:,}"
        if checksum:
            return None if self._sha256(path) == checksum else "has a different checksum from the server's"
        if self.target.suffix != ".hdf5":
            return None
        try:
            with hdf5.opened(path) as file:
                counts = file["Header"].attrs["NumPart_ThisFile"] if self.item.fields else ()
                for ptype, names in self.item.fields.items():
                    for name in names if counts[WEB_TYPES[ptype]] else ():
                        if f"PartType{WEB_TYPES[ptype]}/{'' if name == 'all' else name}" not in file:
                            return f"lacks {ptype}={name}"
        except DataError:
            return "is not a complete HDF5 file"
        return None

    def _sha256(self, path: Path) -> str:
        checksum = hashlib.sha256()
        with path.open("rb") as file:
            while block := file.read(2**20):
                checksum.update(block)
                if self.server.stopping.is_set():
                    raise FetchError("stopped")
        return checksum.hexdigest()


def _address(url: str) -> str:
    return httpx.URL(url).raw_path.decode()


def _version_in(reply: httpx.Response) -> str | None:
    tag = reply.headers.get("etag", "")
    return tag if tag.startswith('"') else reply.headers.get("last-modified")
