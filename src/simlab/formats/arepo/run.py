"""Where an Arepo run keeps its files."""

import contextlib
import re
from bisect import bisect_left
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

from simlab.errors import DataError
from simlab.formats.arepo.headers import header_of
from simlab.formats.arepo.output import ArepoOutput
from simlab.formats.arepo.strays import Stray, strays_in
from simlab.formats.arepo.trees.lhalotree import LHaloTree
from simlab.formats.arepo.trees.sublink import SubLink
from simlab.formats.chunked import catalog_files, particle_files
from simlab.formats.chunks import ChunkFiles, chunk_names, listing
from simlab.formats.epochs import published_redshifts
from simlab.formats.forest import Forest
from simlab.formats.gadget.chunks import ParticleFiles
from simlab.formats.gadget.headers import statements
from simlab.formats.gadget.output import header_file
from simlab.formats.gadget.subfind import SubfindFiles
from simlab.formats.header import epoch_in
from simlab.formats.run import Run
from simlab.storage import hdf5
from simlab.storage.files import File, FileSet

S = TypeVar("S", bound=ChunkFiles)

_SUBBOX = r"(?:subbox\d+_)?"
_FOLDER = re.compile(rf"(?:snapdir|groups)_{_SUBBOX}(\d+)")
# In order of preference. A catalog that is made in post-processing comes with a sorted copy of the snapshot, beside
# the unsorted one. The last of each is the web API's address, which some tools take for the file's name.
_SNAPSHOT_STEMS = ("snap(?:shot)?-groupordered_", f"snap_{_SUBBOX}", f"snapshot_{_SUBBOX}", "snapshot-")
_CATALOG_STEMS = ("groups_", "fof_subhalo_tab_", "fof_tab_", "groupcat-")
_FILE = re.compile(rf"(?:{'|'.join(_SNAPSHOT_STEMS + _CATALOG_STEMS)})(\d+)(?:\.\d+)?\.hdf5")
_ANY_STEM = re.compile(r"([^.].*?)(?:-groupordered)?_(\d{3,})(?:\.\d+)?\.hdf5")
# A group, and attributes that only Arepo writes to it together.
_SIGNS = (
    ("Header", "Composition_vector_length", "Flag_DoublePrecision"),
    ("Header", "Nsubgroups_Total", "FlagDoubleprecision"),
    ("Header", "Nsubgroups_Total", "FileOffsets_Snap"),
    ("Parameters", "SofteningTypeOfPartType1", "SofteningComovingType0"),
)
_TREE_FOLDERS = ("postprocessing/trees", "trees", "output/trees", "output/postprocessing/trees", "output", "")
# By kind: the name of its own folder and the stem of its files, in lower case.
_TREE_NAMES = {
    "SubLink": ("sublink", "tree_extended"),
    "SubLink_gal": ("sublink_gal", "tree_extended"),
    "LHaloTree": ("lhalotree|treedata", r"trees_sf1_\d+"),
}
_TITLES = {"tng": "IllustrisTNG", "illustris": "Illustris", "arepo": "Arepo", "unknown": "an unknown code"}
_MODEL_NAMES = {
    "tng": ("Planck2015", "Fiducial TNG Model"),
    "illustris": ("WMAP-9", "Fiducial Illustris Model"),
}


def _signs_of_arepo(file: File) -> str | None:
    for group, *names in _SIGNS:
        stated = statements(file).get(group, {}) if group == "Header" else file.attributes(group)
        if stated.keys() >= set(names):
            return f"{file.name} has {' and '.join(names)} in its {group}"
    return None


def _stated_stem(path: Path) -> str | None:
    try:
        with hdf5.opened(path) as file:
            return hdf5.attributes(file, "Parameters", ["SnapshotFileBase"]).get("SnapshotFileBase")
    except DataError:
        return None


def _holds_a_file(folder: Path) -> bool:
    number = match[1] if (match := re.fullmatch(r"snapdir_(\d+)", folder.name)) else None

    def is_ours(name: str) -> bool:
        return bool(
            _FILE.fullmatch(name) or (number and (own := _ANY_STEM.fullmatch(name)) and own[2] == number)
        )

    try:
        return any(map(is_ours, listing(folder)))
    except DataError:
        return True  # using the folder reports the error


class _Places:
    """The folders that may hold each snapshot number's files. A Path for each would take as long as a small read."""

    def __init__(self, bases: list[Path]) -> None:
        # A base, and the name of a folder in it or else nothing.
        self.names: dict[int, list[tuple[Path, str]]] = {}
        for base in bases:
            for name in sorted(listing(base)):
                if match := _FOLDER.fullmatch(name):
                    self.names.setdefault(int(match[1]), []).insert(0, (base, name))
                elif (match := _FILE.fullmatch(name)) and (base, "") not in self.names.get(int(match[1]), ()):
                    self.names.setdefault(int(match[1]), []).append((base, ""))
        self.numbers = sorted(self.names)

    def of(self, number: int) -> list[Path]:
        return [base / name for base, name in self.names.get(number, ())]

    def have_files(self, number: int) -> bool:
        return any(map(_holds_a_file, self.of(number)))


def _name_pattern(files: ChunkFiles | None, usual: str) -> str:
    """The first chunk's name, to be formatted with another snapshot's number."""
    name = re.sub(r"[{}]", r"\g<0>\g<0>", files.files.names[0] if files else usual)
    return re.sub(r"\d+(?=(\.\d+)?\.hdf5$)", lambda digits: f"{{:0{len(digits[0])}d}}", name, count=1)


class ArepoRun(Run):
    possible_trees = ("SubLink", "SubLink_gal", "LHaloTree")
    reads_unknown_codes = True

    def __init__(
        self,
        folder: Path,
        location: Path,
        name: str,
        partial: bool,
        places: _Places,
        bases: list[Path],
    ) -> None:
        super().__init__(folder, location, name, partial)
        self._places, self._bases = places, bases
        # A subbox's header is its parent's, so only names tell.
        self.periodic = "subbox" not in name.lower() and not all(
            folders[0][1].startswith("snapdir_subbox") for folders in places.names.values()
        )

    @classmethod
    def at(cls, folder: Path, partial: bool) -> Self | None:
        if re.fullmatch(r"subbox\d+", folder.name):
            root = folder.parent.parent if folder.parent.name == "output" else folder.parent
            location, bases, name = folder, [folder], f"{root.name}-{folder.name.capitalize()}"
        else:
            root = location = folder.parent if folder.name == "output" else folder
            bases, name = [root / "output", root], root.name
        places = _Places(bases)
        if not any(map(places.have_files, reversed(places.numbers))):
            return None
        return cls(root, location, name, partial, places, bases)

    def evidence(self) -> str | None:
        for number in reversed(self.candidates):
            try:
                return _signs_of_arepo(header_file(self.output(number)))
            except DataError:
                continue
        return None

    @cached_property
    def numbers(self) -> list[int]:
        return list(filter(self.has, self.candidates))

    @property
    def candidates(self) -> list[int]:
        return self._places.numbers

    def _has_files(self, number: int) -> bool:
        # An open output has listed its folder already.
        output = self._outputs.get(number)
        return bool(output and vars(output).get("snapshot_files")) or self._places.have_files(number)

    def epoch(self, number: int) -> tuple[float, float] | None:
        if number in self._places.names and number not in self._outputs:
            with contextlib.suppress(DataError):
                file = self._first_chunks[bisect_left(self.candidates, number)]
                if epoch := epoch_in(file.path, file.facts()):
                    return epoch
        return super().epoch(number)

    @cached_property
    def _first_chunks(self) -> FileSet:
        """The first chunk of each candidate, guessed from the last output's names. Listing folders is slower."""
        last = self.output(next(self.latest(), self.candidates[-1]))
        particles = _name_pattern(particle_files(last), "snap_000.0.hdf5")
        catalog = _name_pattern(catalog_files(last), "fof_subhalo_tab_000.0.hdf5")
        names, skip = [], len(str(self.folder / "_")) - 1
        for number in self.candidates:
            base, folder = min(self._places.names[number], key=lambda place: place[1].startswith("groups_"))
            name = (catalog if folder.startswith("groups_") else particles).format(number)
            names.append("/".join(filter(None, (str(base), folder, name)))[skip:])
        return FileSet(self.folder, names, self.index, f"epochs/{self.name}", ("Time", "Redshift"))

    def _open_output(self, number: int) -> ArepoOutput:
        return ArepoOutput(self, number)

    def snapshot_files(self, number: int) -> ParticleFiles | None:
        found = self._series(ParticleFiles, _SNAPSHOT_STEMS, number, "groups_")
        return found or self._series(ParticleFiles, self._own_stems(number), number, "groups_")

    def _own_stems(self, number: int) -> tuple[str, ...]:
        """File name stems that the user chose. Outside a snapdir, the file's Parameters must confirm the stem."""
        for folder in self._places.of(number):
            for match in filter(None, map(_ANY_STEM.fullmatch, sorted(listing(folder)))):
                if int(match[2]) != number or _FILE.fullmatch(match[0]):
                    continue
                if folder.name.startswith("snapdir_") or _stated_stem(folder / match[0]) == match[1]:
                    return tuple(f"{re.escape(match[1])}{end}" for end in ("-groupordered_", "_"))
        return ()

    @cached_property
    def strays(self) -> list[Stray]:
        def is_read(path: Path) -> bool:
            folder = path.parent.name
            in_place = path.parent in self._bases or bool(_FOLDER.fullmatch(folder))
            is_swapped = folder.startswith("snapdir_" if path.name.startswith(_CATALOG_STEMS) else "groups_")
            return path.name == "simulation.hdf5" or (
                in_place and not is_swapped and bool(_FILE.fullmatch(path.name))
            )

        return list(strays_in(self._bases, is_read))

    def catalog_files(self, number: int) -> SubfindFiles | None:
        return self._series(SubfindFiles, _CATALOG_STEMS, number, "snapdir_")

    def _series(self, files_class: type[S], stems: tuple[str, ...], number: int, not_in: str) -> S | None:
        for folder in self._places.of(number):
            if folder.name.startswith(not_in):
                continue
            present = listing(folder)
            for stem in stems:
                if names := chunk_names(present, f"{stem}0*{number}"):
                    key = self.key_of(folder / next(iter(names.values())).partition(".")[0])
                    return files_class(folder, names, self.index, key, self.partial)
        return None

    @cached_property
    def any_snapshot(self) -> ChunkFiles | None:
        """The last snapshot whose header gives the cosmology. Outputs that have only a catalog use its header."""
        for number in reversed(self.candidates):
            try:
                if (files := particle_files(self.output(number))) and header_of(files.reference).cosmology:
                    return files
            except DataError:
                continue
        return None

    @cached_property
    def suite(self) -> str:  # type: ignore[override]
        try:
            release = self.header.release
        except DataError:
            release = ""
        return release or ("arepo" if self.evidence() else "unknown")

    @property
    def title(self) -> str:
        return _TITLES[self.suite]

    def model_names(self) -> tuple[str, str] | None:
        return _MODEL_NAMES.get(self.suite)

    def listed_redshifts(self) -> list[dict[int, float]]:
        trees = self.forest("LHaloTree")
        return [trees.redshifts() if isinstance(trees, LHaloTree) else {}, published_redshifts(self.suite)]

    def _find_forest(self, name: str) -> Forest | None:
        inner, stem = _TREE_NAMES[name]
        for base in (self.folder / each for each in _TREE_FOLDERS):
            folders = [base / each for each in sorted(listing(base)) if re.fullmatch(inner, each.lower())]
            # The web API's addresses, such as sublink.0.hdf5, say the kind wherever they lie.
            for folder, stems in (
                *((each, (stem, name.lower())) for each in folders),
                (base, (name.lower(),)),
            ):
                present = listing(folder)
                if names := next(filter(None, (chunk_names(present, each) for each in stems)), None):
                    return (
                        LHaloTree(self, folder, names)
                        if name == "LHaloTree"
                        else SubLink(self, name, folder, names)
                    )
        return None

    def how_to_get_trees(self) -> str:
        return f"Download SubLink's tree_extended files into {self.folder / _TREE_FOLDERS[0] / 'SubLink'}."

    def subboxes(self) -> dict[int, Path]:
        bases = (self.folder / "output", self.folder) if self.location == self.folder else ()
        matches = [(re.fullmatch(r"subbox(\d+)", name), base) for base in bases for name in listing(base)]
        return dict(sorted((int(match[1]), base / match[0]) for match, base in matches if match))
