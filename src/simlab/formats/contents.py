"""What one HDF5 file holds, whatever it is called, and so how to open it."""

import re
from pathlib import Path
from typing import Literal

from simlab.formats.chunks import first_of, listing
from simlab.storage import hdf5

Content = Literal["tree", "cutout", "catalog", "columns", "offsets", "supplement", "result"]
# What marks a file that .simlab.save wrote.
RESULT_GROUP = "_simlab"

_DATA = re.compile(r"[^.].*\.(hdf5?|h5)\b.*|snap\w*_\d+(\.\d+)?", re.IGNORECASE)
CATALOG_GROUPS = {"Group", "Subhalo", "FOF"}


def content_of(path: Path) -> Content:
    with hdf5.opened(path) as file:
        members, has_header = set(file), "BoxSize" in hdf5.attributes(file, "Header")
    if RESULT_GROUP in members:
        return "result"
    if "SnapNum" in members:
        return "tree"
    if "FileOffsets" in members:
        return "offsets"
    if members & CATALOG_GROUPS:
        return "catalog" if has_header else "columns"
    return "cutout" if has_header or any(name.startswith("PartType") for name in members) else "supplement"


def meant_as_data(folder: Path) -> list[Path]:
    """The files whose names suggest HDF5, or a snapshot in any format."""
    return [
        folder / name
        for name in sorted(listing(folder))
        if _DATA.fullmatch(name) and (folder / name).is_file()
    ]


def how_to_open(path: Path) -> str:
    """Advice for a file that is in no run. It must never suggest the call that has just failed."""
    content = content_of(path)
    if content == "catalog":
        name = name_to_use(path, "fof_subhalo_tab")
        return f"It is a halo catalog. Rename it {name}, and give simlab.open its folder."
    if content == "cutout":
        return (
            "It holds particles, and opens by itself with simlab.open_cutout. If it is a snapshot, rename it "
            f"{name_to_use(path, 'snap')} to open its folder as a run."
        )
    return {
        "result": "It is a saved result, and opens with simlab.load.",
        "tree": "It is a merger tree, and opens with simlab.open_tree.",
        "offsets": "It holds offsets, which belong in a run's postprocessing/offsets/ as offsets_NNN.hdf5.",
        "columns": "It holds columns of a catalog with no Header, so no epoch or units. simlab.open_supplement "
        "opens them as they are stored; `simlab fetch` downloads a catalog that opens as a run.",
        "supplement": "If it has a row for each halo or subhalo, it opens with simlab.open_supplement.",
    }[content]


def name_to_use(path: Path, stem: str, number: int | None = None) -> str:
    with hdf5.opened(path) as file:
        header = hdf5.attributes(file, "Header")
        is_eagle = any(name in file for name in ("FOF", "HashTable", "RuntimePars"))
    in_name = re.search(r"(?:snap\w*?|tab|group\w*?)[-_](\d{2,4})(?!\d)", path.name.lower())
    if number is None:
        number = first_of(header, ["SnapshotNumber"]) or (int(in_name[1]) if in_name else None)
    name = f"{stem}_{'NNN' if number is None else f'{int(number):03d}'}"
    meanings = ["NNN is its snapshot's number, or any number if that is not known"] * (number is None)
    if is_eagle:
        tag = f"{abs(first_of(header, ['Redshift']) or 0):07.3f}".replace(".", "p")
        name = f"{name.replace('fof_subhalo', 'eagle_subfind')}_z{tag}"
    if (count := first_of(header, ["NumFiles", "NTask", "NumFilesPerSnapshot"]) or 1) > 1:
        name += ".K"
        meanings.append(f"K is its place among the {count:g} chunks, from 0")
    return f"{name}.hdf5" + (f" ({'; '.join(meanings)})" if meanings else "")
