"""Where Gadget-4 keeps its files: in one folder, or with several chunks to an output in a folder for each."""

import re
from pathlib import Path
from typing import TypeVar

from simlab.formats.chunks import ChunkFiles, chunk_names, listing
from simlab.formats.run import Run

S = TypeVar("S", bound=ChunkFiles)

CATALOG_STEMS = ("fof_subhalo_tab", "fof_tab")
_FOLDER = re.compile(r"(?:snapdir|groups)_(\d+)")
_FILE = re.compile(r"([^.].*)_(\d{3,})(?:\.\d+)?\.hdf5")
# Links, snapshots that were replaced, initial conditions, the most bound particles alone, and light cones.
_NO_SNAPSHOT = re.compile(
    r"fof_.*|subhalo_.*|bak-.*|(.*_)?ics?|.*-prevmostboundonly.*|.*-treeorder|conedata|maps"
)


def _folders(base: Path, kind: str, number: int) -> tuple[Path, Path]:
    return base / f"{kind}_{number:03d}", base


def _outputs_in(folder: Path) -> list[tuple[str, int]]:
    """The stem and number of each snapshot or catalog. A snapshot's stem is the user's choice."""
    matches = filter(None, map(_FILE.fullmatch, listing(folder)))
    return [(m[1], int(m[2])) for m in matches if m[1] in CATALOG_STEMS or not _NO_SNAPSHOT.fullmatch(m[1])]


def possible_numbers(base: Path) -> list[int]:
    """Rising. Some of their folders may be empty."""
    folders = filter(None, map(_FOLDER.fullmatch, listing(base)))
    return sorted({*(int(match[1]) for match in folders), *(number for _, number in _outputs_in(base))})


def stems_of(base: Path, kind: str, number: int) -> set[str]:
    """`kind` is "snapdir" or "groups"."""
    found = (pair for folder in _folders(base, kind, number) for pair in _outputs_in(folder))
    return {stem for stem, its in found if its == number and (stem in CATALOG_STEMS) == (kind == "groups")}


def series(files_class: type[S], run: Run, base: Path, kind: str, stem: str, number: int) -> S | None:
    for folder in _folders(base, kind, number):
        if names := chunk_names(listing(folder), f"{re.escape(stem)}_0*{number}"):
            # The same key as in Arepo's format, which is tried first, so that both share the index entry.
            key = run.key_of(folder / re.sub(r"(\.\d+)?\.hdf5$", "", next(iter(names.values()))))
            return files_class(folder, names, run.index, key, run.partial)
    return None
