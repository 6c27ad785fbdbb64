"""Compares files with the lists of sha256 sums that lie among them."""

import codecs
import hashlib
import os
import re
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from simlab.runtime.progress import track

_LIST_NAME = re.compile(
    r"(?!.*md5)([^.]*(sha256|checksum)[^.]*(\.txt)?|.*\.sha256(sum)?(\.txt)?)", re.IGNORECASE
)
_LARGEST_LIST = 2**27
# As sha256sum writes them, and as it does with --tag.
_LINES = (
    re.compile(r"(?P<sum>[0-9a-fA-F]{64})\s+\*?(?P<name>.+)"),
    re.compile(r"SHA256 ?\((?P<name>.+)\) ?= ?(?P<sum>[0-9a-fA-F]{64})"),
)
_THREADS = 4


class Checksums:
    """A listed file that is not `present` is ignored, because few users download a whole run."""

    def __init__(self, folder: Path, present: Collection[Path], wanted: Collection[Path]) -> None:
        self._folder = folder
        self._faults: list[str] = []
        self._by_name: dict[str, list[Path]] = {}
        for path in present:
            self._by_name.setdefault(path.name, []).append(path)
        # For each file, by list, the sums that it may have.
        self.expected: dict[Path, dict[Path, set[str]]] = {}
        wanted = set(wanted)
        for source in (path for path in present if _LIST_NAME.fullmatch(path.name)):
            for name, checksum in self._entries(source):
                for path in wanted.intersection(self._meant(source, name)):
                    self.expected.setdefault(path, {}).setdefault(source, set()).add(checksum)

    def _entries(self, source: Path) -> Iterator[tuple[str, str]]:
        try:
            with source.open("rb") as file:
                raw = file.read(_LARGEST_LIST + 1)
        except OSError as error:
            self._faults.append(f"{source} cannot be read ({error.strerror}).")
            return
        if len(raw) > _LARGEST_LIST:
            self._faults.append(f"{source} is too large for a list of checksums. Split it, or rename it.")
            return
        encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        lines = [line.strip() for line in raw.decode(encoding, "replace").splitlines()]
        unread = []
        for number, line in enumerate(lines, 1):
            if match := next(filter(None, (form.fullmatch(line) for form in _LINES)), None):
                yield match["name"].replace("\\", "/"), match["sum"].lower()
            elif line and not line.startswith("#"):
                unread.append(number)
        if unread:
            self._faults.append(
                f"Line {unread[0]} of {source} is not a sha256 sum and a file's name ({len(unread)} such lines). "
                "Download it again, or remove it."
            )

    def _meant(self, source: Path, name: str) -> list[Path]:
        """The file that a listed name means: relative to the list or the run, or else the only one with that ending."""
        same_name = self._by_name.get(name.rpartition("/")[2], [])
        for base in (source.parent, self._folder):
            if (path := Path(os.path.normpath(base / name))) in same_name:
                return [path]
        ending = f"/{os.path.normpath(name)}"
        fitting = [
            p for p in same_name if str(p).endswith(ending) or ending.endswith(f"/{p.parent.name}/{p.name}")
        ]
        near = [path for path in fitting if path.is_relative_to(source.parent)] or fitting
        return near if len(near) == 1 else []

    def problems(self) -> Iterator[str]:
        yield from self._faults
        pool = ThreadPoolExecutor(_THREADS)
        try:
            results = pool.map(self._compare, sorted(self.expected))
            yield from filter(None, track(results, len(self.expected), "Checking sha256 sums"))
        finally:
            pool.shutdown(cancel_futures=True)

    def _compare(self, path: Path) -> str | None:
        try:
            with path.open("rb") as file:
                actual = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            return f"{path} cannot be read ({error.strerror})."
        for source, sums in self.expected[path].items():
            if actual not in sums:
                return f"{path} does not have the sha256 sum that {source.name} gives. Download it again."
        return None
