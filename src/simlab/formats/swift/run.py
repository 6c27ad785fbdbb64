"""A SWIFT run: its snapshots, and what FoF, HBT-HERONS and SOAP made of them."""

import contextlib
import warnings
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

from simlab.errors import DataError
from simlab.formats.chunks import ChunkFiles
from simlab.formats.forest import Forest
from simlab.formats.output import Particles
from simlab.formats.run import Run
from simlab.formats.swift.hbt import HbtFiles
from simlab.formats.swift.layout import Product, Series, evidence_in, run_folder, series_of
from simlab.formats.swift.output import SwiftOutput
from simlab.formats.swift.particles import SwiftFile
from simlab.formats.swift.trees import TrackTrees
from simlab.storage import hdf5
from simlab.storage.files import File
from simlab.units.attributes import number_in

F = TypeVar("F", bound=ChunkFiles)

# The products that have SWIFT's header, and the code that the header names.
_WITH_HEADER: dict[Product, str] = {"snapshot": "SWIFT", "soap": "SOAP", "fof": "SWIFT"}
_OUTPUTS: tuple[Product, ...] = (*_WITH_HEADER, "hbt", "subfind")


class SwiftRun(Run):
    suite, title = "swift", "SWIFT"
    possible_trees = ("HBT",)

    def __init__(self, folder: Path, partial: bool, series: dict[Product, list[Series]]) -> None:
        super().__init__(folder, folder, folder.name, partial)
        self._series = series

    @classmethod
    def at(cls, folder: Path, partial: bool) -> Self | None:
        folder = run_folder(folder)
        series = series_of(folder)
        return cls(folder, partial, series) if series.keys() & _WITH_HEADER.keys() else None

    def evidence(self) -> str:
        product = next(product for product in _WITH_HEADER if product in self._series)
        return f"{self._series[product][0].stem}_* have Code = {_WITH_HEADER[product]} in their Header"

    @classmethod
    def lone_file(cls, path: Path) -> Particles | None:
        with hdf5.opened(path) as file:
            evidence = evidence_in(file)
        if evidence and evidence.product != "snapshot":
            raise DataError(
                f"{path} is a halo finder's file, not a cutout. It opens with simlab.open, in its run's folder."
            )
        return SwiftFile(path) if evidence else None

    def _place(self, product: Product, number: int) -> tuple[Path, dict[int, str]] | None:
        if product not in self._series:
            return None
        return self._series[product][0].files(
            self._hbt_numbers.get(number, -1) if product == "hbt" else number
        )

    def _open(self, files_class: type[F], folder: Path, names: dict[int, str], partial: bool) -> F:
        key = self.key_of(folder / min(names.values()).removesuffix(".hdf5"))
        return files_class(folder, names, self.index, key, partial)

    def _choice(self, product: Product) -> str:
        """Says which series is read, if the run has several of this product."""
        chosen, *others = self._series[product]
        if rivals := [str(other) for other in others if other.is_virtual == chosen.is_virtual]:
            return (
                f"Reading {chosen}, and not {' or '.join(rivals)}. To read another series, link it and the run's "
                "other files into a new folder."
            )
        return ""

    def caveats(self) -> list[str]:
        return list(filter(None, map(self._choice, self._series)))

    def files(self, files_class: type[F], product: Product, number: int) -> F | None:
        if (place := self._place(product, number)) is None:
            return None
        if choice := self._choice(product):
            warnings.warn(choice, stacklevel=1)
        return self._open(files_class, *place, self.partial and product in ("snapshot", "subfind"))

    @cached_property
    def _hbt_numbers(self) -> dict[int, int]:
        """By snapshot, the number in the name of its files: on a list of snapshots, HBT-HERONS may count those."""
        if "hbt" not in self._series:
            return {}
        series = self._series["hbt"][0]

        def snapshot_of(own: int) -> int:
            with contextlib.suppress(DataError):
                if place := series.files(own):
                    return self._open(HbtFiles, *place, False).facts.get("SnapshotId", own)
            return own

        same = snapshot_of(last := max(series.places)) == last
        return {own if same else snapshot_of(own): own for own in series.places}

    @cached_property
    def numbers(self) -> list[int]:
        named = {
            number
            for product in _OUTPUTS
            for one in self._series.get(product, ())[:1]
            for number in one.places
        }
        return sorted(filter(self.has, named | self._hbt_numbers.keys()))

    def _has_files(self, number: int) -> bool:
        return any(self._place(product, number) for product in _OUTPUTS)

    def _open_output(self, number: int) -> SwiftOutput:
        return SwiftOutput(self, number)

    def output(self, number: int) -> SwiftOutput:
        output = super().output(number)
        assert isinstance(output, SwiftOutput)
        return output

    @cached_property
    def header_file(self) -> File:
        """A file that gives the box, the units and the cosmology, for outputs whose own files do not."""
        for number in reversed(self.numbers):
            if any(self._place(product, number) for product in _WITH_HEADER):
                with contextlib.suppress(DataError):
                    return self.output(number).header_file
        raise DataError(f"No snapshot or catalog in {self.folder} can be read. `simlab check` says why.")

    def processes(self) -> dict[str, bool | None]:
        policy = self.header_file.attributes("Policy")
        names = {"cooling": "cooling", "starformation": "star formation", "winds": "feedback"}
        return {ours: bool(number_in(policy, its)) if its in policy else None for ours, its in names.items()}

    def _find_forest(self, name: str) -> Forest | None:
        numbers = [n for n in self.numbers if self._place("hbt", n) or self._place("soap", n)]
        if not any(self.output(number).has_hosts for number in numbers[-1:]):
            return None
        folder = self._series.get("hbt", self._series.get("soap", []))[0].folder
        return TrackTrees(self, folder, numbers, self._hbt_files)

    def _hbt_files(self, number: int) -> HbtFiles | None:
        return self.output(number).hbt_files

    def how_to_get_trees(self) -> str:
        return f"Run HBT-HERONS on its snapshots, and put that folder, or SOAP's of it, in {self.folder}."
