"""SubLink and SubLink_gal: flat columns over a few files, depth first, with links that hold consecutive IDs."""

from bisect import bisect_left
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from simlab.errors import DataError
from simlab.formats.arepo.output import ArepoOutput
from simlab.formats.chunks import spans_text
from simlab.formats.forest import OrderedForest
from simlab.formats.output import Output
from simlab.formats.run import Run
from simlab.runtime.progress import track
from simlab.storage.chunk_map import BY_INDEX, ChunkMap, FileColumn, whole_dataset
from simlab.storage.columns import Column
from simlab.storage.files import FileSet
from simlab.storage.rows import Rows, starts_of
from simlab.storage.summarizing import summarize

_END = {"branch": "MainLeafProgenitorID", "tree": "LastProgenitorID"}


def check_tree_files(run: Run, folder: Path, names: dict[int, str]) -> bool:
    """Whether numbered tree files are missing, which only a partial opening allows."""
    missing = sorted(set(range(min(max(names), 2**20))) - names.keys())
    if missing and not run.partial:
        raise DataError(
            f"{folder} is missing its tree files {spans_text(missing)}. Finish the download, or read the trees "
            "that are there with simlab.open(..., partial=True)."
        )
    return bool(missing)


class SubLink(OrderedForest):
    table = "SubLink"
    not_found_hint = " If it should be, check that every tree_extended file was downloaded."

    def __init__(self, run: Run, name: str, folder: Path, names: dict[int, str]) -> None:
        super().__init__()
        self.run, self.name, self.path, self._names = run, name, folder, names
        self._files = FileSet(folder, list(names.values()), run.index, run.key_of(folder / name))
        self._places: dict[int, tuple[Column, bool]] = {}

    def numbered_files(self) -> dict[int, Path]:
        return {number: self.path / name for number, name in self._names.items()}

    @cached_property
    def _has_gaps(self) -> bool:
        return check_tree_files(self.run, self.path, self._names)

    @cached_property
    def columns(self) -> dict[str, Column]:  # type: ignore[override]
        chunk_map = self._chunk_map
        places = self._files[int(np.argmax(np.diff(chunk_map.starts) > 0))].datasets("")
        if lacking := [name for name in ("SubhaloID", "SnapNum", "SubfindID") if name not in places]:
            raise self._lacks(lacking[0])
        return {name: FileColumn(chunk_map, name, place) for name, place in places.items() if place.shape}

    @cached_property
    def _chunk_map(self) -> ChunkMap:
        files = self._files
        if files.summary:
            return ChunkMap(files, np.arange(len(files)), files.summary.starts[""], counted_by=BY_INDEX)
        counts = np.zeros(len(files), np.int64)
        for number in track(range(len(files)), len(files), "Counting the trees' rows"):
            file = files[number]
            place = file.place("SubhaloID")
            if place is None and file.members():
                raise DataError(
                    f"{file.path} has no SubhaloID, so it is not a SubLink file. Download it again."
                )
            counts[number] = place.shape[0] if place else 0
        return ChunkMap(files, np.arange(len(files)), starts_of(counts), counted_by="its SubhaloIDs")

    def summarize(self) -> None:
        if not self._files.summary and not self._has_gaps:
            summarize(self._files, {"": self._chunk_map}, lambda _: False)

    def file_sets(self) -> list[FileSet]:
        return [self._files]

    def _lacks(self, name: str) -> DataError:
        return DataError(f"The trees in {self.path} have no {name}. Download them again with that field.")

    def _read(self, name: str, nodes: Rows) -> np.ndarray:
        if name not in self.columns:
            raise self._lacks(name)
        return self.columns[name].read(nodes).astype(np.int64, copy=False)

    def locate(self, output: Output, ids: np.ndarray) -> np.ndarray:
        if output.number not in self._places:
            stored = None if self._has_gaps else self._stored_places(output)
            places = stored or self._scanned_rows(self._files, output.number)
            self._places[output.number] = places, stored is not None
        places, from_offsets = self._places[output.number]
        nodes = places.read(Rows.of(np.minimum(ids, places.length - 1))).astype(np.int64, copy=False)
        if from_offsets:
            if (last := nodes.max(initial=-1)) >= (length := self.columns["SubhaloID"].length):
                raise DataError(
                    f"The offsets of {output} name row {last:,} of the trees, but the files in {self.path} end "
                    f"at {length:,}. Download those that come after {self._files.names[-1]}."
                )
            self._confirm(output, ids, nodes)
        return nodes

    def _stored_places(self, output: Output) -> Column | None:
        assert isinstance(output, ArepoOutput)
        in_catalog = f"Offsets/Subhalo_{self.name.replace('Link', 'link')}RowNum"
        return output.offsets.stored(
            "subhalo", f"Subhalo/{self.name}/RowNum", in_catalog
        ) or self._own_places(output)

    def _own_places(self, output: Output) -> Column | None:
        """From the offsets that SubLink itself leaves beside its trees."""
        path = self.path / "offsets" / f"offsets_{output.number:03d}.hdf5"
        if not path.exists():
            return None
        column = whole_dataset(self.run.single_file(path), 0, "RowNum")
        return column if column and column.length == output.catalog("subhalo").length else None

    def descendant(self, nodes: Rows) -> np.ndarray:
        ids = self._read("DescendantID", nodes)
        return np.where(ids < 0, -1, nodes.numbers() + (ids - self._read("SubhaloID", nodes)))

    def lengths(self, nodes: Rows, of: Literal["branch", "tree"]) -> np.ndarray:
        lengths = self._read(_END[of], nodes) - self._read("SubhaloID", nodes) + 1
        if lengths.min(initial=1) < 1:
            raise self.damaged(f"a {_END[of]} comes before its own SubhaloID")
        return lengths

    def node_of(self, tree_id: int) -> int:
        def id_at(node: int) -> int:
            return int(self._read("SubhaloID", Rows.span(node, node + 1))[0])

        nodes = range(self.columns["SubhaloID"].length)
        node = bisect_left(nodes, tree_id, key=id_at)
        return node if node in nodes and id_at(node) == tree_id else -1
