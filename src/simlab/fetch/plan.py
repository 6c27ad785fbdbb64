"""Turns the user's choice into a list of files to download, each with its path in the run."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import quote, unquote, urlencode, urlsplit

from simlab.errors import ArgumentError, NotFound
from simlab.formats.chunks import spans_text
from simlab.formats.particle_types import WEB_TYPES
from simlab.runtime.http import FetchError, Missing, Server, Unavailable, is_public

TREES = ("sublink", "sublink_gal", "lhalotree")
# For a server that does not say where its files go: the folder and the stem in IllustrisTNG's layout.
_DEFAULT_LAYOUT = {
    "snapshot": ("output/snapdir_{:03d}", "snap_{:03d}"),
    "groupcat": ("output/groups_{:03d}", "fof_subhalo_tab_{:03d}"),
    "sublink": ("postprocessing/trees/SubLink", "tree_extended"),
    "sublink_gal": ("postprocessing/trees/SubLink_gal", "tree_extended"),
    "lhalotree": ("postprocessing/trees/LHaloTree", "trees_sf1_{:03d}"),
}


@dataclass(frozen=True)
class Choice:
    snapshots: Sequence[str] = ()
    catalogs: Sequence[str] = ()
    # Trees and supplements, by the server's names.
    file_sets: Sequence[str] = ()
    fields: dict[str, list[str]] = field(default_factory=dict)
    everything: bool = False


@dataclass(frozen=True)
class Item:
    part: str
    url: str
    path: PurePosixPath
    size: int
    # Whether `size` is this file's own, and not an estimate from the other chunks.
    exact: bool = True
    sha256: str | None = None
    checksum_url: str | None = None
    fields: dict[str, list[str]] = field(default_factory=dict)
    # Whether `checksum_url` is our guess, and not an address that the server gave.
    checksum_is_optional: bool = False

    def __post_init__(self) -> None:
        parts = self.path.parts
        if not parts or self.path.is_absolute() or any(p[0] == "." or not p.isprintable() for p in parts):
            raise FetchError(
                f"the server names a file outside the run, {str(self.path)!r}: nothing was fetched"
            )


def parse_fields(texts: Sequence[str]) -> dict[str, list[str]]:
    fields: dict[str, list[str]] = {}
    for text in texts:
        ptype, _, names = (part.strip() for part in text.partition("="))
        listed = names.replace(",", " ").split()
        if ptype.lower() not in WEB_TYPES or not listed:
            raise ArgumentError(
                f"--fields takes one of {', '.join(WEB_TYPES)} and its fields, "
                f"as in stars=Coordinates,Masses or gas=all; not {text!r}"
            )
        fields.setdefault(ptype.lower(), []).extend(listed)
    return fields


def checksums_in(text: str) -> dict[str, str]:
    """The checksum of each file name, from the lines that sha256sum writes."""
    return {
        name: checksum
        for checksum, name in re.findall(r"^([0-9a-f]{64}) [ *]?(\S.*?)\s*$", text, re.MULTILINE)
    }


class RemoteRun:
    def __init__(self, server: Server, name: str) -> None:
        self.server, self.name = server, name
        self._url = f"{quote(name, safe='')}/"
        # The chosen parts that the server does not have.
        self.absent: list[str] = []
        # Only simlab's servers list each file's size and path.
        self._has_details = not is_public(server.address.host)
        self._facts = server.json(self._url)
        self.numbers = sorted(int(entry["number"]) for entry in server.json(f"{self._url}snapshots/"))
        self.file_sets: dict[str, str] = {
            file_set.lower(): url for file_set, url in self._facts["files"].items()
        }

    def plan(self, choice: Choice) -> list[Item]:
        every = self.numbers if choice.everything else []
        snapshots, catalogs = every or self._numbers(choice.snapshots), self._numbers(choice.catalogs)
        file_sets = [file_set.lower() for file_set in choice.file_sets]
        for file_set in set(file_sets) - self.file_sets.keys():
            raise NotFound(
                f"{self.name} has no {file_set!r} to download. It has: {', '.join(self.file_sets) or 'nothing'}"
            )
        items: list[Item] = []
        catalogs_only = []
        for number in sorted({*snapshots, *catalogs}):
            found = list(self._of_snapshot(number, number in snapshots, choice.fields))
            if number in snapshots and not any(item.part == "particles" for item in found):
                catalogs_only.append(number)
            if number in catalogs and not any(item.part == "catalogs" for item in found):
                self.absent.append(f"the catalog of snapshot {number}")
            items += found
        if catalogs_only:
            self.absent.append(f"the particles of snapshot {spans_text(catalogs_only)}")
        for file_set in self.file_sets if choice.everything else file_sets:
            url, total = self.file_sets[file_set], self._facts.get(f"filesize_{file_set}")
            found = (
                self._listed(file_set, file_set, url, total, {})
                if url.endswith("/")
                else [self._single(file_set, url)]
            )
            self.absent += [file_set] * (not found)
            items += found
        if not items:
            raise NotFound(
                f"the server offers no such files of {self.name}: raw downloads may be off for this run"
            )
        takes_what_exists = (
            choice.everything or "all" in "".join([*choice.snapshots, *choice.catalogs]).lower()
        )
        if self.absent and not takes_what_exists:
            raise NotFound(
                f"the server does not have {', '.join(self.absent)}. Leave that out, or choose `all` to get what it has"
            )
        return list({item.path: item for item in items}.values())

    def _numbers(self, texts: Sequence[str]) -> list[int]:
        numbers: list[int] = []
        for text in ",".join(texts).lower().replace(" ", "").split(",") if texts else ():
            if text in ("all", "last"):
                found = self.numbers[-1:] if text == "last" else self.numbers
            elif re.fullmatch(r"z=\d+\.?\d*", text):
                found = [int(self.server.json(f"{self._url}snapshots/{text}/")["number"])]
            elif match := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text):
                found = [
                    number for number in self.numbers if int(match[1]) <= number <= int(match[2] or match[1])
                ]
            else:
                raise ArgumentError(f"a snapshot is given as 99, 90-99, z=2, last or all, not as {text!r}")
            if not found:
                raise NotFound(f"{self.name} has no snapshot {text}. It has: {spans_text(self.numbers)}")
            numbers += found
        return numbers

    def _of_snapshot(self, number: int, particles: bool, fields: dict[str, list[str]]) -> Iterator[Item]:
        facts = self.server.json(f"{self._url}snapshots/{number}/")
        for file_set, part in (("groupcat", "catalogs"), ("snapshot", "particles"))[: 1 + particles]:
            if url := facts["files"].get(file_set):
                wanted = fields if file_set == "snapshot" else {}
                yield from self._listed(
                    part, file_set, url, facts.get(f"filesize_{file_set}"), wanted, number
                )
        if "offsets" in self.file_sets:
            # A run may have them for only some snapshots, and the reader does not need them.
            with suppress(Missing):
                yield self._single("offsets", f"{self._url}files/offsets.{number}.hdf5")

    def _size_of(self, url: str) -> int | None:
        try:
            return self.server.size_of(url)
        except Missing:
            raise
        except Unavailable:
            return None  # The download will fail too, and be reported with the others.

    def _listing(self, url: str, query: str) -> dict[str, Any]:
        if self._has_details:
            with suppress(Unavailable):
                listing = self.server.json(f"{url}?details=true{'&' if query else ''}{query}")
                self._has_details = "details" in listing
                return listing
        listing = self.server.json(f"{url}?{query}" if query else url)
        self._has_details = False
        return listing

    def _single(self, part: str, url: str) -> Item:
        size = self._size_of(url)
        checksum_url, path = _checksum_url(url), _default_path(url)
        return Item(
            part, url, path, size or 0, size is not None, checksum_url=checksum_url, checksum_is_optional=True
        )

    def _listed(
        self,
        part: str,
        file_set: str,
        url: str,
        total: Any,
        fields: dict[str, list[str]],
        number: int | None = None,
    ) -> list[Item]:
        query = urlencode({name: ",".join(names) for name, names in fields.items()})
        listing = self._listing(url, query)
        if "details" in listing:
            return [
                Item(
                    part,
                    each["url"],
                    PurePosixPath(each["path"]),
                    int(each["size"]),
                    checksum_url=each["checksum"],
                )
                for each in listing["details"]
            ]
        urls = [each.partition("?")[0] + (f"?{query}" if query else "") for each in listing["files"]]
        if not urls:
            return []
        size = int(total) // len(urls) if total and not query else self.server.size_of(urls[0]) or 0
        try:
            checksums = checksums_in(self.server.text(_checksum_url(url)))
        except Unavailable:
            checksums = {}
        number = self.numbers[-1] if number is None else number
        paths = [
            _chunk_path(file_set, number, each, checksums)
            if file_set in _DEFAULT_LAYOUT
            else _default_path(each, url)
            for each in urls
        ]
        return [
            # The checksums are those of whole chunks.
            Item(part, each, path, size, False, None if query else checksums.get(path.name), fields=fields)
            for each, path in zip(urls, paths, strict=True)
        ]


def _checksum_url(url: str) -> str:
    return "/checksums/".join(url.rsplit("/files/", 1))


def _name_in(url: str) -> str:
    return unquote(PurePosixPath(urlsplit(url).path).name)


def _default_path(url: str, listed_in: str = "") -> PurePosixPath:
    name = _name_in(url)
    if match := re.fullmatch(r"offsets\.(\d+)\.hdf5", name):
        return PurePosixPath(f"postprocessing/offsets/offsets_{int(match[1]):03d}.hdf5")
    return PurePosixPath("" if name == "simulation.hdf5" else "postprocessing", _name_in(listed_in), name)


def _chunk_path(file_set: str, number: int, url: str, checksums: dict[str, str]) -> PurePosixPath:
    """A chunk's file name differs between the releases, so it is taken from the list of checksums."""
    folder, stem = (pattern.format(number) for pattern in _DEFAULT_LAYOUT[file_set])
    ending = "." + _name_in(url).partition(".")[2]
    named = next((name for name in checksums if name.endswith(ending)), stem + ending)
    return PurePosixPath(folder, named)
