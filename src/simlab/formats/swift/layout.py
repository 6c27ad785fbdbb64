"""Where a SWIFT run keeps its files. Users choose the names, so one file of each series is inspected."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

import h5py

from simlab.errors import DataError
from simlab.formats.chunks import chunk_names, first_of, listing
from simlab.storage import hdf5

Product = Literal["snapshot", "fof", "soap", "membership", "hbt", "subfind"]

# A file, a piece of one, or the folder of the pieces.
_NUMBERED = re.compile(r"(?P<stem>[^.].*)_(?P<number>\d{3,})(?P<file>(?:\.\d+)?\.hdf5)?")
_HBT_FOLDER = re.compile(r"\d{3,}")
# Folders that are by custom parts of a run. Under any other name, snapshots are a run of their own.
_SNAPSHOT_FOLDER = re.compile(r"snap(shot)?s?|outputs?", re.IGNORECASE)
_CATALOG_FOLDER = re.compile(r"(soap|hbt|fof|membership).*", re.IGNORECASE)
_BY_OUTPUT_TYPE: dict[str, Product] = {"FOF": "fof", "SOAP": "soap", "Membership": "membership"}


@dataclass(frozen=True)
class Evidence:
    product: Product
    # Whether the file only refers to others.
    virtual: bool = False
    # The folder that SWIFT was told to write snapshots in.
    subdir: str = ""


def evidence_in(file: h5py.File) -> Evidence | None:
    if "NumberOfSubhalosInAllFiles" in file and "Subhalos" in file:
        return Evidence("hbt")
    header = hdf5.attributes(file, "Header", ("Code", "OutputType", "Virtual", "Ngroups_Total"))
    if "Ngroups_Total" in header:
        return Evidence("subfind")
    if header.get("Code") in ("SWIFT", "SOAP") and header.get("OutputType") in _BY_OUTPUT_TYPE:
        return Evidence(_BY_OUTPUT_TYPE[header["OutputType"]])
    groups = [name for name in file if name.startswith("PartType")]
    # Lines of sight are SWIFT's too, and have no such groups.
    if header.get("Code") == "SWIFT" and groups:
        subdir = hdf5.attributes(file, "Parameters", ["Snapshots:subdir"]).get("Snapshots:subdir", "")
        return Evidence("snapshot", bool(first_of(header, ["Virtual"])), Path(subdir).name)
    # SOAP's earlier membership files have no header.
    if not header and any(f"{group}/GroupNr_bound" in file for group in groups):
        return Evidence("membership")
    return None


@dataclass
class Series:
    """The files in one folder that differ only in their numbers."""

    folder: Path
    stem: str
    # By output number: the folders that may hold its files, and their name without the ending.
    places: dict[int, list[tuple[Path, str]]] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.folder / self.stem}_*"

    def files(self, number: int) -> tuple[Path, dict[int, str]] | None:
        """An output's folder and files. Pieces come before the virtual file that joins them."""
        found = [
            (folder, names)
            for folder, name in self.places.get(number, ())
            if (names := chunk_names(listing(folder), re.escape(name)))
        ]
        return max(found, key=lambda place: place[1][min(place[1])].count("."), default=None)

    @property
    def is_virtual(self) -> bool:
        return bool(self.evidence and self.evidence.virtual)

    @cached_property
    def evidence(self) -> Evidence | None:
        """The evidence in the first file that can be read."""
        for folder, names in filter(None, map(self.files, sorted(self.places))):
            for name in names.values():
                try:
                    with hdf5.opened(folder / name) as file:
                        return evidence_in(file)
                except DataError:
                    continue
        return None


def _series_in(folder: Path) -> list[Series]:
    """The series in a folder that SWIFT, HBT-HERONS or SOAP wrote."""
    found: dict[str, Series] = {}
    for name in sorted(listing(folder)):
        # Gadget's folders. Ruling them out by their files would take a listing of each.
        if name.startswith(("snapdir_", "groups_")) and "." not in name:
            continue
        if match := _NUMBERED.fullmatch(name):
            stem, digits, holder = match["stem"], match["number"], folder if match["file"] else folder / name
        elif _HBT_FOLDER.fullmatch(name):
            stem, digits, holder = "SubSnap", name, folder / name
        else:
            continue
        places = found.setdefault(stem, Series(folder, stem)).places.setdefault(int(digits), [])
        if (place := (holder, f"{stem}_{digits}")) not in places:
            places.append(place)
    return [series for series in found.values() if series.evidence]


def _snapshots(found: list[Series]) -> list[Evidence]:
    return [one.evidence for one in found if one.evidence and one.evidence.product == "snapshot"]


def _is_part(folder: Path, found: list[Series], by_name: bool) -> bool:
    """Whether these series belong to the run in the folder above."""
    snapshots = _snapshots(found)
    if _SNAPSHOT_FOLDER.fullmatch(folder.name) or any(one.subdir == folder.name for one in snapshots):
        return True
    # SOAP leaves virtual snapshots beside its catalogs.
    only_catalogs = all(one.virtual for one in snapshots)
    return only_catalogs and (not by_name or bool(_CATALOG_FOLDER.fullmatch(folder.name)))


def _subfolders(folder: Path) -> Iterator[Path]:
    for name in sorted(listing(folder)):
        if not (name.startswith(".") or name.endswith(".hdf5") or _NUMBERED.fullmatch(name)):
            yield folder / name


def _parts(folder: Path, customary: bool) -> Iterator[Series]:
    for below in _subfolders(folder):
        if customary == bool(_SNAPSHOT_FOLDER.fullmatch(below.name) or _CATALOG_FOLDER.fullmatch(below.name)):
            try:
                found = _series_in(below)
            except DataError:
                if customary:
                    raise
                continue  # an unreadable folder of notes must not stop the run from opening
            if found and _is_part(below, found, by_name=False):
                yield from found


def _product(series: Series) -> Product:
    assert series.evidence is not None
    return series.evidence.product


def run_folder(folder: Path) -> Path:
    """The run that a folder is part of, or else the folder itself."""
    if _HBT_FOLDER.fullmatch(folder.name):
        is_of_pieces = any(name.startswith("SubSnap_") for name in listing(folder))
    else:
        is_of_pieces = bool(
            _NUMBERED.fullmatch(folder.name) and chunk_names(listing(folder), re.escape(folder.name))
        )
    folder = folder.parent if is_of_pieces else folder
    found = _series_in(folder)
    return folder.parent if found and _is_part(folder, found, by_name=True) else folder


def series_of(folder: Path) -> dict[Product, list[Series]]:
    """Each product's series, the one to read first. Nothing if the folder holds no SWIFT run."""
    found = [*_series_in(folder), *_parts(folder, customary=True)]
    # These two also run on other codes' snapshots.
    if all(_product(series) in ("hbt", "subfind") for series in found):
        return {}
    by_product: dict[Product, list[Series]] = {}
    for series in sorted([*found, *_parts(folder, customary=False)], key=_preference):
        by_product.setdefault(_product(series), []).append(series)
    return by_product


def _preference(series: Series) -> tuple[bool, bool, int]:
    return series.is_virtual, "hbt" not in series.folder.name.lower(), -len(series.places)
