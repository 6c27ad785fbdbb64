"""A Gadget-4 run."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Self

from simlab.errors import DataError
from simlab.formats.forest import Forest
from simlab.formats.gadget.chunks import LoneParticleFile
from simlab.formats.gadget.output import header_file
from simlab.formats.gadget4.files import possible_numbers, stems_of
from simlab.formats.gadget4.output import Gadget4File, Gadget4Output, signs_of_gadget4
from simlab.formats.gadget4.trees import KIND, FinishedTrees, find_forest
from simlab.formats.output import Particles
from simlab.formats.run import Run


class Gadget4Run(Run):
    suite, title = "gadget4", "Gadget-4"
    possible_trees = (KIND,)

    def __init__(self, folder: Path, base: Path, partial: bool, possible: list[int]) -> None:
        """`base` is the code's output folder."""
        super().__init__(folder, folder, folder.name, partial)
        self._base, self._possible = base, possible

    @classmethod
    def at(cls, folder: Path, partial: bool) -> Self | None:
        root = folder.parent if folder.name == "output" else folder
        for base in (root / "output", root):
            if possible := possible_numbers(base):
                return cls(root, base, partial, possible)
        return None

    @classmethod
    def lone_file(cls, path: Path) -> Particles | None:
        file = LoneParticleFile(path)
        return Gadget4File(file) if signs_of_gadget4(file.files[0]) else None

    def evidence(self) -> str | None:
        for number in self.latest():
            try:
                signs = (
                    signs_of_gadget4(files.reference) for files in self._open_output(number).chunk_files()
                )
                return next(filter(None, signs), None)
            except DataError:
                continue
        return None

    @cached_property
    def numbers(self) -> list[int]:
        return list(filter(self.has, self._possible))

    def latest(self) -> Iterator[int]:
        return filter(self.has, reversed(self._possible))

    def _has_files(self, number: int) -> bool:
        return any(stems_of(self._base, kind, number) for kind in ("snapdir", "groups"))

    def _open_output(self, number: int) -> Gadget4Output:
        return Gadget4Output(self, number, self._base)

    def processes(self) -> dict[str, bool | None]:
        config = header_file(self.output(self.numbers[-1])).attributes("Config")
        names = {"cooling": "COOLING", "starformation": "STARFORMATION", "winds": "WINDS"}
        return {ours: its in config if config else None for ours, its in names.items()}

    def listed_redshifts(self) -> list[dict[int, float]]:
        trees = self.forest()
        return [trees.redshifts()] if isinstance(trees, FinishedTrees) else []

    def _find_forest(self, name: str) -> Forest | None:
        return find_forest(self, self._base)

    def how_to_get_trees(self) -> str:
        return (
            "Gadget-4 links subhalos between snapshots if it is built with MERGERTREE: as it runs, or afterwards "
            "with restart flag 7."
        )
