"""How the Gadget family's headers count the rows of snapshots and catalogs."""

from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

from simlab.formats.chunks import ChunkFiles, KnownStarts, first_of
from simlab.formats.field_table import FieldTable
from simlab.formats.table import Table
from simlab.storage.chunk_map import ChunkMap
from simlab.storage.files import File
from simlab.storage.index import Index
from simlab.storage.rows import Rows


def _stored_rows(file: File, group: str) -> int:
    """For a header that does not count them."""
    return next((place.shape[0] for place in file.datasets(group).values() if place.shape), 0)


class ParticleFiles(ChunkFiles):
    chunk_count_names: ClassVar[tuple[str, ...]] = ("NumFilesPerSnapshot",)
    shared_names: ClassVar[tuple[str, ...]] = ("Time", "BoxSize", "NumPart_Total", "NumPart_Total_HighWord")
    count_names = ("NumPart_ThisFile",)

    def rows_in(self, file: File, group: str) -> int:
        if (counts := file.facts().get("NumPart_ThisFile")) is None:
            return _stored_rows(file, group)
        count = _of_type(counts, group)
        # Stored as int32, which a very large chunk overflows.
        return count + 2**32 if count < 0 else count

    def total_rows(self, group: str) -> int | None:
        facts = self.reference.facts()
        if "NumPart_Total" not in facts:
            return None
        low = _of_type(facts["NumPart_Total"], group)
        if low >= 2**32:
            return low  # stored in 64 bits, so the high word is not needed
        return low % 2**32 + (_of_type(facts.get("NumPart_Total_HighWord", []), group) << 32)


def _of_type(counts: list[int] | int, group: str) -> int:
    counts = counts if isinstance(counts, list) else [counts]
    part_type = int(group.removeprefix("PartType"))
    return int(counts[part_type]) if part_type < len(counts) else 0


class LoneParticleFile(ParticleFiles):
    """A cutout. Its header may describe the snapshot that it was cut from, so only its datasets are believed."""

    chunk_count_names = ()

    def __init__(self, path: Path) -> None:
        super().__init__(path.parent, {0: path.name}, Index(), path.name, partial=False)

    def rows_in(self, file: File, group: str) -> int:
        return _stored_rows(file, group)

    def total_rows(self, group: str) -> None:
        return None


class CatalogFiles(ChunkFiles):
    # By group: the spellings of this chunk's count, and of the total.
    counters: ClassVar[dict[str, tuple[tuple[str, ...], tuple[str, ...]]]]

    def rows_in(self, file: File, group: str) -> int:
        if first_of(self.reference.facts(), self.counters[group][1]) == 0:
            return 0
        count = first_of(file.facts(), self.counters[group][0])
        return _stored_rows(file, group) if count is None else int(count)

    def total_rows(self, group: str) -> int:
        if (total := first_of(self.reference.facts(), self.counters[group][1])) is not None:
            return int(total)
        here = (number for chunk, number in self.chunks.items() if chunk not in self.missing)
        total = sum(self.rows_in(self.files[number], group) for number in here)
        if total and self.missing:
            raise self.absent(f"A catalog whose Header has no {self.counters[group][1][0]}")
        return total

    def _present(self, group: str, chunk_map: ChunkMap) -> Rows | None:
        """A row's number is its object's ID, so rows whose number is unknown are left out."""
        if not self.missing:
            return None
        present = chunk_map.present()
        placed = present.starts < self.total_rows(group)
        return Rows(present.starts[placed], present.counts[placed])

    def table(
        self, group: str, field_table: FieldTable, known: Callable[[], KnownStarts | None] | None = None
    ) -> Table:
        table = super().table(group, field_table, known)
        return Table(min(table.length, self.total_rows(group)), table.fields, table.breaks, table.present)
