"""The catalogs of black hole mergers, and of each black hole's state between snapshots."""

from dataclasses import replace
from functools import partial

import numpy as np

from simlab.errors import DataError, NotFound
from simlab.formats.field_table import FieldTable
from simlab.formats.run import Run
from simlab.formats.table import Field, Table
from simlab.storage.chunk_map import whole_dataset
from simlab.storage.columns import Column, Computed
from simlab.storage.files import FileSet
from simlab.storage.rows import Rows
from simlab.storage.scans import scan

# The columns of a merger's details.
MOMENTS = ("in_before", "out_before", "remnant")


def _files(run: Run, name: str, needed: tuple[str, ...]) -> FileSet:
    base = run.folder / "postprocessing"
    for folder in (base, base / "blackhole_mergers", base / "blackholes", run.folder):
        if (folder / name).exists():
            files = run.single_file(folder / name)
            if lacking := [dataset for dataset in needed if not files[0].place(dataset)]:
                raise DataError(
                    f"{folder / name} has no {lacking[0]}, so it is not that catalog. Download it again."
                )
            return files
    raise NotFound(
        f"{run.name} has no {name} here. Illustris and TNG publish one for each run with baryons: download it "
        f"into {base}."
    )


def _columns(files: FileSet, group: str = "") -> dict[str, Column]:
    """The datasets of one group. Each must have as many rows as `time`."""
    datasets = files[0].datasets("")
    length = datasets["time"].shape[0]
    names = {path: name for path in datasets for parent, _, name in [path.rpartition("/")] if parent == group}
    columns = {name: whole_dataset(files, 0, path) for path, name in names.items()}
    if short := [name for name, column in columns.items() if column and column.length != length]:
        raise DataError(f"In {files[0].path}, {short[0]} and time differ in length. Download it again.")
    return {name: column for name, column in columns.items() if column}


def _if_found(values: np.ndarray, time: np.ndarray) -> np.ndarray:
    return np.where(time > 0, values, np.nan)


def mergers(run: Run, field_table: FieldTable) -> Table:
    files = _files(run, "blackhole_mergers.hdf5", ("time", "id_in", "id_out"))
    describe = partial(replace(field_table, name="histories").field, attributes=dict)
    columns = _columns(files) | _columns(files, "tree")
    fields = {name: describe("BlackHoleMergers", name, column) for name, column in columns.items()}
    details = _columns(files, "details")
    for name, column in details.items() if "time" in details else ():
        info = describe("BlackHoleDetails", name, column).info
        # Details that were not found are stored as zeros.
        found = Computed(_if_found, [column, details["time"]], column.dtype, column.row_shape)
        fields[f"details_{name}"] = Field(found, replace(info, epoch="details_time"))
    return Table(columns["time"].length, fields)


class Details:
    def __init__(self, run: Run, field_table: FieldTable) -> None:
        self._files = _files(run, "blackhole_details.hdf5", ("time", "id"))
        describe = partial(replace(field_table, name="histories").field, "BlackHoleDetails", attributes=dict)
        fields = {name: describe(name, column) for name, column in _columns(self._files).items()}
        self.table = Table(fields["time"].column.length, fields)

    def rows_of(self, id: int) -> Rows:
        """One black hole's entries, earliest first."""
        rows = self._listed(id)
        # The releases warn that these files can be inconsistent, so their own list is only a shortcut.
        if rows is None or (self.table.read("id", rows) != id).any():
            blocks = scan(self.table.readable(), f"Finding black hole {id}")
            rows = Rows.joined(block.take(Rows.where(self.table.read("id", block) == id)) for block in blocks)
        if not rows.total:
            raise NotFound(
                f"{self._files[0].path} has no black hole {id}. Its ID is its ParticleIDs in a snapshot, or id_in "
                "or id_out in sim.black_hole_mergers()."
            )
        return rows.take(Rows.of(self.table.read("time", rows).argsort(kind="stable")))

    def _listed(self, id: int) -> Rows | None:
        ids, first, count = (
            whole_dataset(self._files, 0, f"unique/{n}") for n in ("id", "first_index", "num_entries")
        )
        if not (ids and first and count):
            return None
        entry = Rows.where(ids.read_all() == id)
        rows = Rows(first.read(entry), count.read(entry))
        inside = (rows.starts >= 0) & (rows.counts > 0) & (rows.starts + rows.counts <= self.table.length)
        return rows if inside.all() else None
