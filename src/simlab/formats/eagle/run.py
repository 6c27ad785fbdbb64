"""Where an EAGLE run keeps its files."""

import re
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

from simlab.errors import DataError
from simlab.formats.chunks import ChunkFiles, chunk_names, listing
from simlab.formats.eagle.output import EagleOutput
from simlab.formats.eagle.trees import EagleTrees, exports_of
from simlab.formats.epochs import published_redshifts
from simlab.formats.forest import Forest
from simlab.formats.run import Run
from simlab.storage.index import Index

S = TypeVar("S", bound=ChunkFiles)

# The folder and the file of each product, before the tag: for snapshots, then for snipshots.
PRODUCTS = {
    "snapshot": (("snapshot", "snap"), ("snipshot", "snip")),
    "particledata": (
        ("particledata", "eagle_subfind_particles"),
        ("particledata_snip", "eagle_subfind_snip_particles"),
    ),
    "group_tab": (("groups", "group_tab"), ("groups_snip", "group_snip_tab")),
    "subfind_tab": (("groups", "eagle_subfind_tab"), ("groups_snip", "eagle_subfind_snip_tab")),
}

_NAMED = re.compile(r"([a-z_]+)_((\d+)_z\d+p\d+)((?:\.\d+)?\.hdf5)?")


def product_files(folder: Path, product: str, snip: bool, tag: str) -> tuple[Path, dict[int, str]]:
    """Where a product's chunks are, and their names: in a folder of their own, or as downloaded one by one."""
    subfolder, stem = PRODUCTS[product][snip]
    for place in (folder / f"{subfolder}_{tag}", folder):
        if names := chunk_names(listing(place), re.escape(f"{stem}_{tag}")):
            return place, names
    return folder / f"{subfolder}_{tag}", {}


def is_snipshot_part(path: Path) -> bool:
    match = _NAMED.fullmatch(path.name)
    return bool(match and "snip" in match[1])


def _tags(folder: Path, snip: bool) -> dict[int, dict[str, Path]]:
    """By output number: its tags (such as 028_z000p000; normally one), each with a path that has the tag."""
    tags: dict[int, dict[str, Path]] = {}
    for match in filter(None, map(_NAMED.fullmatch, sorted(listing(folder)))):
        if any(match[1] == names[snip][bool(match[4])] for names in PRODUCTS.values()):
            tags.setdefault(int(match[3]), {}).setdefault(match[2], folder / match[0])
    return tags


def _any_product(folder: Path, snip: bool, tags: dict[str, Path]) -> bool:
    try:
        return any(product_files(folder, product, snip, tag)[1] for tag in tags for product in PRODUCTS)
    except DataError:
        return True  # using the folder reports the error


def _first_output(folder: Path, snip: bool) -> Path | None:
    present = (tags for tags in _tags(folder, snip).values() if _any_product(folder, snip, tags))
    return next((path for tags in present for path in tags.values()), None)


class EagleRun(Run):
    """Snipshots are numbered apart from snapshots, so they are a run of their own in the same folder."""

    suite, title = "eagle", "EAGLE"
    possible_trees = ("EAGLE",)

    def __init__(self, folder: Path, location: Path, partial: bool, of_snipshots: bool) -> None:
        name = (folder.name == "data" and folder.parent.name) or folder.name
        super().__init__(folder, location, name if location == folder else f"{name}-Snipshots", partial)
        self.index = Index.of_run(folder, name)
        self.of_snipshots = of_snipshots
        self._tags = _tags(folder, of_snipshots)

    @classmethod
    def at(cls, folder: Path, partial: bool) -> Self | None:
        if is_snipshot_part(folder) and (first := _first_output(folder.parent, True)):
            beside_snapshots = _first_output(folder.parent, False)
            return cls(folder.parent, first if beside_snapshots else folder.parent, partial, True)
        for base in (folder, folder / "data"):
            for snip in (False, True):
                if _first_output(base, snip):
                    return cls(base, base, partial, snip)
        return None

    def evidence(self) -> str:
        first = next(path for tags in self._tags.values() for path in tags.values())
        return f"{first.name} is named with an output's number and redshift, as only EAGLE's are"

    @cached_property
    def numbers(self) -> list[int]:
        return sorted(number for number in self._tags if self.has(number))

    def _has_files(self, number: int) -> bool:
        return _any_product(self.folder, self.of_snipshots, self._tags.get(number, {}))

    def snipshots(self) -> Path | None:
        return self.location if self.of_snipshots else _first_output(self.folder, True)

    def model_names(self) -> tuple[str, str]:
        return "Planck2013", "EAGLE Model"

    def listed_redshifts(self) -> list[dict[int, float]]:
        return [published_redshifts(self.suite)]

    def _find_forest(self, name: str) -> Forest | None:
        exports = [] if self.of_snipshots else exports_of(self)
        return EagleTrees(self, exports) if exports else None

    def how_to_get_trees(self) -> str:
        return (
            "Export GalaxyID, LastProgID, TopLeafID, DescendantID, SnapNum, GroupNumber and SubGroupNumber from the "
            f"SubHalo table of the EAGLE database, and save that as a .csv file in {self.folder}."
        )

    def _open_output(self, number: int) -> EagleOutput:
        return EagleOutput(self, number)

    def series(self, files_class: type[S], product: str, number: int) -> S | None:
        places = (product_files(self.folder, product, self.of_snipshots, tag) for tag in self._tags[number])
        found = [(folder, names, folder / min(names.values())) for folder, names in places if names]
        if len(found) > 1:
            raise DataError(
                f"{found[0][2]} and {found[1][2]} have the same number, so they are from different runs. "
                "Give each run a folder of its own."
            )
        for folder, names, first in found:
            return files_class(
                folder, names, self.index, self.key_of(folder / first.name.partition(".")[0]), self.partial
            )
        return None
