"""The faults that one snapshot's or catalog's chunks show among themselves."""

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from simlab.errors import DataError
from simlab.formats.chunks import ChunkFiles, first_of, spans_text, transposed
from simlab.formats.gadget.chunks import CatalogFiles
from simlab.formats.header import numbers_in
from simlab.storage import hdf5
from simlab.storage.chunk_map import whole_dataset
from simlab.storage.files import File
from simlab.storage.rows import Rows

_AGAIN = "Download it again."
# No two chunks begin with the same value of one of these.
_DISTINCTIVE = ("ParticleIDs", "GroupPos", "SubhaloPos", "CentreOfPotential", "GroupCentreOfPotential")


def chunk_problems(series: ChunkFiles) -> list[str]:
    problems, files = [], {}
    for chunk, number in series.chunks.items():
        try:
            file = series.files[number]
            hdf5.check_whole(file.path)
            if not file.facts():
                raise DataError(f"{file.path} has no Header, so it is not a simulation chunk. {_AGAIN}")
            files[chunk] = file
        except DataError as error:
            problems.append(str(error))
    if not files:
        return problems
    # The majority decides, since the first chunk may itself be from another output.
    usual = _commonest([_shared(series, file) for file in files.values()])
    count = int(first_of(usual, series.chunk_count_names) or max(series.chunks) + 1)
    for chunk, file in list(files.items()):
        own = _shared(series, file)
        if name := next((name for name in usual if own[name] != usual[name]), None):
            problems.append(
                f"{file.path} is from another output: its {name} is {own[name]}, and that of the other "
                f"chunks is {usual[name]}. {_AGAIN}"
            )
            del files[chunk]
        elif chunk >= count:
            problems.append(f"{file.path} is past the last of the {count} chunks. Move it away.")
            del files[chunk]
    if missing := [chunk for chunk in range(min(count, 2**20)) if chunk not in series.chunks]:
        stem = series.files.folder / series.chunk_name(0).removesuffix(".0.hdf5")
        problems.append(missing_text(stem, missing))
    if not problems or series.reference in files.values():
        problems += _table_problems(series, files, whole=not problems)
    return problems


def missing_text(stem: Path, chunks: Collection[int]) -> str:
    if len(chunks) == 1:
        return f"{stem}.{min(chunks)}.hdf5 is missing. Copy or download it."
    return (
        f"{len(chunks):,} files are missing: {stem}.K.hdf5, where K = {spans_text(chunks)}. "
        "Copy or download them."
    )


def _shared(series: ChunkFiles, file: File) -> dict[str, Any]:
    facts = file.facts()
    return {name: facts.get(name) for name in (*series.chunk_count_names, *series.shared_names)}


def _commonest(values: list[Any]) -> Any:
    texts = [repr(value) for value in values]
    return values[texts.index(Counter(texts).most_common(1)[0][0])]


def _groups(series: ChunkFiles) -> list[str]:
    if isinstance(series, CatalogFiles):
        facts = series.reference.facts()
        return [group for group, (_, total) in series.counters.items() if first_of(facts, total) is not None]
    counts = numbers_in(series.reference.facts().get("NumPart_ThisFile"))
    return [f"PartType{part_type}" for part_type in range(max(len(counts), 6))]


def _table_problems(series: ChunkFiles, files: dict[int, File], whole: bool) -> Iterator[str]:
    for group in _groups(series):
        try:
            counts = {chunk: series.rows_in(file, group) for chunk, file in files.items()}
            filled = {chunk: file for chunk, file in files.items() if counts[chunk]}
            problems = list(_dataset_problems(group, filled, counts)) or list(_copies(series, group, filled))
        except DataError as error:
            yield str(error)
            continue
        yield from problems
        total, held = series.total_rows(group), sum(counts.values())
        if whole and not problems and total not in (None, held) and (total or len(files) > 1):
            yield (
                f"The chunks in {series.files.folder} hold {held:,} rows of {group}, but their headers promise "
                f"{total:,}. One is from another output: download them again."
            )


def _dataset_problems(group: str, files: dict[int, File], counts: dict[int, int]) -> Iterator[str]:
    # EAGLE keeps a list of particles among its halos' columns.
    shapes = {
        chunk: {
            name: place.shape
            for name, place in file.datasets(group).items()
            if place.shape and (group, name) != ("FOF", "ParticleIDs")
        }
        for chunk, file in files.items()
    }
    every = set().union(*shapes.values())
    for chunk, own in shapes.items():
        path = files[chunk].path
        if lacking := sorted(every - own.keys()):
            names = ", ".join(lacking[:3]) + (f" and {len(lacking) - 3} more" if lacking[3:] else "")
            yield f"{path} lacks {group}/{names}, which other chunks have. {_AGAIN}"
        elif name := next((name for name, shape in own.items() if shape[0] != counts[chunk]), None):
            if own[name][1:] == [counts[chunk]]:
                yield str(transposed(path, f"{group}/{name}", own[name]))
                continue
            yield f"{path} has {own[name][0]:,} rows of {group}/{name}, but its header says {counts[chunk]:,}. {_AGAIN}"


def _copies(series: ChunkFiles, group: str, files: dict[int, File]) -> Iterator[str]:
    first_seen: dict[bytes, File] = {}
    for chunk, file in files.items():
        for name in [name for name in _DISTINCTIVE if name in file.datasets(group)][:1]:
            column = whole_dataset(series.files, series.chunks[chunk], f"{group}/{name}")
            assert column is not None
            start = column.read(Rows.span(0, min(column.length, 16))).tobytes()
            if (twin := first_seen.setdefault(start, file)) is not file:
                yield f"{twin.path} and {file.name} are copies of one chunk. Download both again."
