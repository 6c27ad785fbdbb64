"""Which supplementary catalogs a run has, and where in their files each snapshot is."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simlab.errors import DataError, NotFound
from simlab.formats.arepo.supplements.branches import entries
from simlab.formats.arepo.supplements.layouts import Layout, is_named, layout_of, layouts
from simlab.formats.chunks import listing, spans_text
from simlab.formats.run import Run
from simlab.storage.files import FileSet
from simlab.storage.index import Index

# These have readers of their own. Some hold a million images, which take long to list.
_OTHER = re.compile(
    r"\..*|trees|offsets|tracer_tracks|stellar_mocks|blackhole_.*|skirt_images_(hsc|jwst)|skirt_atlas|mangia"
)
MATCHES = "subhalo_matching_to_dark"
_DEEPEST = 4
_NUMBERED_FILE = re.compile(
    r"(?P<start>.+?)(?:(?<!subbox_subhalo_list)\.(?=\d)|_(?=\d\d)|_L\d+n\d+[A-Z_]+(?=\d{3}))"
    r"(?P<number>\d{1,3})(?P<end>(?<=_\d{3})_.+|)"
)
_NUMBERED_FOLDER = re.compile(r"(?:snap(?:num|shot)?_)?(\d{2,3})")
# A snapshot's group, or in Illustris's matching catalog the start of a dataset's name.
_SNAPSHOT_GROUP = re.compile(r"Snap(?:shot)?_(\d+)")
_SNAPSHOT_PREFIX = re.compile(r"Snap_(\d+)_")


class Part(NamedTuple):
    """One snapshot's columns: those of one file whose paths start with `prefix`."""

    files: FileSet
    prefix: str


@dataclass(frozen=True)
class Supplement:
    name: str
    layout: Layout
    # By the snapshot number in their names, or under None.
    paths: dict[int | None, Path]
    run: Run | None = None
    # Its file's name without the snapshot's number, which it answers to as well.
    stem: str = ""
    # For the matches to a Dark run, where each method has files of its own: those, by the method's name.
    methods: "dict[str, Supplement] | None" = None

    @property
    def location(self) -> Path:
        first = next(iter(self.paths.values()))
        return first if len(self.paths) == 1 else first.parent

    def _file(self, path: Path) -> FileSet:
        if self.run is None:
            return FileSet(path.parent, [path.name], Index(), path.name)
        return self.run.single_file(path)

    @cached_property
    def parts(self) -> dict[int | None, Part]:
        """By snapshot number, or under None if nothing says which snapshot it is."""
        layout = self.layout
        parts: dict[int | None, Part] = {}
        for number, path in sorted(self.paths.items(), key=lambda item: item[0] is not None):
            whole = Part(self._file(path), layout.prefix)
            unstated = int(layout.snapshot) if layout.snapshot else None
            if "{}" in layout.prefix:
                group = re.compile(layout.prefix.format(r"(\d+)"))
                matches = filter(None, (group.fullmatch(f"{name}/") for name in whole.files[0].members()))
                parts |= {int(match[1]): Part(whole.files, match[0]) for match in matches}
            elif layout.history == "entries":
                parts |= dict.fromkeys(_snapshots_of_entries(whole.files, layout), whole)
            elif number is not None or layout.history:
                parts[unstated if number is None else number] = whole
            elif within := snapshots_within(whole.files):
                parts.update(within.items())
            else:
                parts[unstated] = whole
        return parts

    @property
    def snapshots(self) -> list[int]:
        return sorted(number for number in self.parts if number is not None)

    def part(self, number: int | None) -> Part:
        """One snapshot's part. A file that was opened by path, and names no snapshot, fits any number."""
        if number in self.parts and number is not None:
            part = self.parts[number]
            if self.layout.id_column or self.layout.prefix:
                return part
            if self.layout.name and not part.prefix and "Subhalo" in part.files[0].members():
                return Part(part.files, "Subhalo/")
            return snapshots_within(part.files).get(number, part)
        if self.run is None and (None in self.parts or (number is None and len(self.parts) == 1)):
            return self.parts[None] if None in self.parts else self.part(self.snapshots[0])
        if None in self.parts:
            path = self.paths[None]
            raise NotFound(
                f"{path} does not say which snapshot it describes. If it is {number}, rename it "
                f"{path.stem}_{number:03d}{path.suffix}, or give its path in place of its name."
            )
        lacks = "has several snapshots, so choose one" if number is None else f"has no snapshot {number}"
        raise NotFound(f"{self.location} {lacks}. It has: {spans_text(self.snapshots)}.")


def _snapshots_of_entries(files: FileSet, layout: Layout) -> list[int]:
    if layout.part_of and not any(name.startswith(layout.prefix) for name in files[0].members()):
        return []

    def learn(file: Any) -> list[int]:
        ids, numbers = entries(file, layout)
        return np.unique(numbers[(ids >= 0) & (numbers >= 0)]).tolist()

    return files[0].remember(f"snapshots of {layout.name}", learn)


def snapshots_within(files: FileSet) -> dict[int, Part]:
    parts: dict[int, Part] = {}
    members = files[0].members()
    if len(members) == 1 and not files[0].place(members[0]) and not _SNAPSHOT_GROUP.fullmatch(members[0]):
        # Everything is wrapped in one group.
        members = files[0].remember(
            "wrapped", lambda file: [f"{members[0]}/{name}" for name in file[members[0]]]
        )
    for member in members:
        if match := _SNAPSHOT_GROUP.fullmatch(member.rpartition("/")[2]):
            parts[int(match[1])] = Part(files, f"{member}/")
        elif match := _SNAPSHOT_PREFIX.match(member):
            parts[int(match[1])] = Part(files, match[0])
    return parts


def _without_number(path: Path) -> tuple[Path, int | None]:
    """The path without its snapshot number, which all files of one catalog share, and that number."""
    if match := _NUMBERED_FILE.fullmatch(path.stem):
        return path.with_name(match["start"] + match["end"]), int(match["number"])
    if match := _NUMBERED_FOLDER.fullmatch(path.parent.name):
        return path.parent.with_name(path.stem), int(match[1])
    return path.with_suffix(""), None


def _files_below(folder: Path, depth: int) -> Iterator[Path]:
    for name in sorted(listing(folder)):
        if _OTHER.fullmatch(name):
            continue
        if name.endswith((".hdf5", ".h5")):
            yield folder / name
        elif depth > 1 and not name.endswith((".fits", ".png")):
            try:
                yield from _files_below(folder / name, depth - 1)
            except DataError:
                continue  # one unreadable folder must not hide the others


def _gathered(paths: Iterator[Path], top: Path, run: Run | None) -> dict[str, Supplement]:
    by_stem: dict[Path, dict[int | None, Path]] = {}
    for path in paths:
        stem, number = _without_number(path)
        by_stem.setdefault(stem, {}).setdefault(number, path)
    known = {stem: layout_of(stem.name, stem.parent.name) for stem in by_stem}
    # In a catalog's folder, the file that the table names is the catalog, and others are its companions.
    named = {known[stem].name for stem in by_stem if is_named(known[stem], stem.name, stem.parent.name)}
    companions = {
        stem
        for stem, layout in known.items()
        if layout.name in named and not is_named(layout, stem.name, stem.parent.name)
    }
    # Each has the shortest name that no other could have: the published one, its file's, or its whole path.
    names = {
        stem: (
            (not layout.named_by_file and stem not in companions and layout.name) or stem.name,
            stem.name,
            "_".join(stem.parts[len(top.parts) :]),
        )
        for stem, layout in known.items()
    }
    claims = Counter(name for choices in names.values() for name in set(choices))
    chosen = {
        stem: next((n for n in choices if claims[n] == 1), choices[2]) for stem, choices in names.items()
    }
    found = {
        name: Supplement(name, known[stem], by_stem[stem], run, stem.name) for stem, name in chosen.items()
    }
    methods = {each.stem: each for each in found.values() if each.layout.name.startswith(f"{MATCHES}_")}
    if methods and run and MATCHES not in found:
        every = {number: path for each in methods.values() for number, path in each.paths.items()}
        found[MATCHES] = Supplement(MATCHES, layout_of(MATCHES, ""), every, run, methods=methods)
    for layout in layouts() if run else ():
        if whole := found.get(layout.part_of):
            found.setdefault(layout.name, Supplement(layout.name, layout, whole.paths, run))
    return dict(sorted(found.items()))


def supplements_of(run: Run) -> dict[str, Supplement]:
    """By name. No file is opened. A run's subboxes and snipshots have other objects, and so none."""
    folder = run.folder / "postprocessing"
    return _gathered(_files_below(folder, _DEEPEST), folder, run) if run.location == run.folder else {}


def supplement_at(path: Path) -> Supplement:
    """A file, or a folder with a file for each snapshot."""
    found = _gathered(_files_below(path, 2) if path.is_dir() else iter([path]), path.parent, None)
    if len(found) != 1:
        held = f"several: {', '.join(found)}. Give the path of one file" if found else "no HDF5 file"
        raise NotFound(f"{path} is not one supplementary catalog. It holds {held}.")
    (supplement,) = found.values()
    return supplement
