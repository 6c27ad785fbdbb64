"""Tracer tracks: a file that orders by halo the tracers of one snapshot, and a file for each quantity over time."""

import re
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from simlab.errors import DataError, NotFound
from simlab.formats.chunks import listing, spans_text
from simlab.formats.halos.finder import Level
from simlab.formats.output import Output
from simlab.formats.particle_types import BLACK_HOLES, GAS, STARS
from simlab.formats.table import Field
from simlab.storage.chunk_map import whole_dataset
from simlab.storage.columns import Column, Computed
from simlab.storage.rows import Rows
from simlab.units.system import FieldInfo

PARENTS = {GAS: "gas", STARS: "stars", BLACK_HOLES: "bhs"}
_NAME = re.compile(r"tr_all_groups_(\d+)_(\w+)\.hdf5")
# The release says that these may be stored as logarithms, without saying where they are.
_MAYBE_LOGARITHMS = ("temp", "sfr", "entr")
_SAMPLED_ROWS = 2**14


def _by_time(order: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.moveaxis(values, -1, 1)[:, order]


class Tracks:
    def __init__(self, output: Output) -> None:
        self._output, run = output, output.run
        self._folder = run.folder / "postprocessing" / "tracer_tracks"
        matches = [match for match in map(_NAME.fullmatch, sorted(listing(self._folder))) if match]
        self._names = {match[2]: match[0] for match in matches if int(match[1]) == output.number}
        if run.location != run.folder or not matches:
            raise NotFound(
                f"{run.name} has no tracer tracks here. TNG100 publishes them: download the tr_all_groups files "
                f"into {self._folder}."
            )
        if not self._names:
            raise NotFound(
                f"The tracer tracks of {run.name} are those of the halos at snapshot "
                f"{spans_text({int(match[1]) for match in matches})}, not {output.number}. Use a halo of "
                "that snapshot. sub.descendants() shows which halo that is."
            )
        self.quantities = [name for name in self._names if name != "meta"]
        if "meta" not in self._names or not self.quantities:
            lacking = "meta" if self.quantities else "temp (or another quantity's)"
            raise DataError(
                f"{self._folder} has no tr_all_groups_{output.number}_{lacking} file. Download it."
            )

    def column(self, file: str, dataset: str) -> Column:
        """A dataset as it is stored. `file` is "meta" or a quantity."""
        path = self._folder / self._names[file]
        if (column := whole_dataset(self._output.run.single_file(path), 0, dataset)) is None:
            raise DataError(f"{path} has no {dataset}. Download it again.")
        return column

    def extent(self, level: Level, id: int, parent: int) -> tuple[int, int]:
        """The first row and the number of rows of an object's tracers with one type of parent."""
        start, count = (
            self.column("meta", f"{level.capitalize()}/Tracer{part}/{PARENTS[parent]}")
            for part in ("Offset", "Length")
        )
        if count.length != (total := self._output.catalog(level).length):
            raise DataError(
                f"The tracer tracks in {self._folder} are of {count.length:,} {level}s, but {self._output} has "
                f"{total:,}. They are from another run."
            )
        row = Rows.span(id, id + 1)
        return int(start.read(row)[0]), int(count.read(row)[0])

    @cached_property
    def snapshots(self) -> np.ndarray:
        """Rising."""
        return np.sort(self.column(self.quantities[0], "snaps").read_all()).astype(np.int64)

    def _described(self, name: str, column: Column) -> Field:
        return replace(self._output.field_table, name="histories").field("TracerTracks", name, column, dict)

    def ids(self) -> dict[str, Field]:
        return {name: self._described(name, self.column("meta", name)) for name in ("TracerIDs", "ParentIDs")}

    def quantity(self, name: str) -> Field:
        """With a row for each tracer, then the snapshots, rising, and then any components."""
        stored, numbers = self.column(name, name), self.column(name, "snaps").read_all()
        tracers = self.column("meta", "TracerIDs").length
        same_snapshots = stored.row_shape[-1:] == numbers.shape and sorted(numbers) == list(self.snapshots)
        if stored.length != tracers or not same_snapshots:
            raise DataError(
                f"{self._folder / self._names[name]} has other tracers or snapshots than the files beside it. "
                "Download it again."
            )
        shape = (len(numbers), *stored.row_shape[:-1])
        column, info = self._described(
            name, Computed(partial(_by_time, numbers.argsort()), [stored], stored.dtype, shape)
        )
        return Field(column, _checked_unit(name, stored, info) if name in _MAYBE_LOGARITHMS else info)


def _checked_unit(name: str, stored: Column, info: FieldInfo) -> FieldInfo:
    """Tell values from their logarithms by the first tracers, which are in the gas of the largest halo."""
    sample = stored.read(Rows.span(0, min(stored.length, _SAMPLED_ROWS)))
    sample = sample[~np.isnan(sample)]
    # Most gas forms no stars, which is 0 and has no logarithm. Hot gas is far above 100 K, or 100 K cm2.
    plain = (sample >= 0).all() and ((sample == 0) if name == "sfr" else (sample > 100)).any()
    if plain:
        return info
    if (sample < 0).any() if name == "sfr" else len(sample):
        return FieldInfo.fixed(f"log10 of: {info.description}", f"dex({info.units})")
    return FieldInfo(f"{info.description}, or its logarithm")
