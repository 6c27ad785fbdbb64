"""Builds the whole index in advance, including the parts that are never built on demand."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import ArgumentError, DataError, NotFound, SimlabError
from simlab.formats.chunked import ChunkedOutput
from simlab.formats.epochs import index_redshifts
from simlab.formats.forest import OrderedForest
from simlab.formats.halos.finder import LEVELS, Level
from simlab.formats.output import Output
from simlab.formats.particle_types import STARS
from simlab.formats.run import Run
from simlab.labels.arguments import integers
from simlab.queries.catalog import Catalog
from simlab.queries.index import slabs, spatial
from simlab.queries.particles.members import WholeSnapshot
from simlab.runtime.parallel import map_ordered
from simlab.runtime.progress import track
from simlab.storage.files import FileSet, save_layouts
from simlab.storage.index import Index

_FILES_PER_TASK = 8
# Catalogs are roughly sorted by mass, so a search on one of these fields can skip most files.
_SEARCHED = re.compile(r"Group/Group(Mass|Len|Nsubs|_M_\w+)|Subhalo/Subhalo(GrNr|GroupNr|Len|Mass|MassType)")
_NO_IDS = np.zeros(0, np.int64)


def build_index(run: Run, snapshots: Any, with_spatial: Any, into: str | os.PathLike[str] | None) -> Path:
    if run.address:
        raise ArgumentError(
            f"{run.name} is on a server, whose operator builds its index with `simlab index`."
        )
    numbers = _numbers(run, snapshots, "snapshots", run.numbers)
    with_particles = [n for n in numbers if run.output(n).has_particles]
    scanned = _numbers(run, with_spatial, "spatial", with_particles)
    for number in scanned:
        if not run.output(number).has_particles:
            raise run.output(number).no_particles()
    run = _writing_run(run, into)
    run.index.sweep()
    failures = []
    for number in track(
        every := sorted({*numbers, *scanned}, reverse=True), len(every), f"Indexing {run.name}"
    ):
        # Opened again for each snapshot, so that memory does not grow with their number.
        output = _writing_run(run, into).need_output(number)
        for step in (_index_layouts, _index_trees, *[_index_positions] * (number in scanned)):
            try:
                step(output)
            except DataError as error:
                failures.append(str(error))
            finally:
                save_layouts()
    index_redshifts(run)
    save_layouts()
    if failures:
        listed = "".join(f"\n  {failure}" for failure in dict.fromkeys(failures))
        raise DataError(f"{run.name} is indexed, except for these parts, which could not be read:{listed}")
    assert run.index.own is not None
    return run.index.own


def _numbers(run: Run, chosen: Any, what: str, every: list[int]) -> list[int]:
    if isinstance(chosen, str):
        words = {"all": every, "last": every[-1:], "none": []}
        if chosen not in words:
            raise ArgumentError(f'{what} must be "all", "last", "none" or snapshot numbers, not {chosen!r}.')
        return words[chosen]
    return sorted({run.need_output(n).number for n in np.ravel(integers(chosen, what)).tolist()})


def _writing_run(run: Run, into: str | os.PathLike[str] | None) -> Run:
    """The run opened again, with an index whose write errors are raised."""
    opened = type(run).at(run.location, run.partial)
    if opened is None:
        raise NotFound(f"There is no longer a run at {run.location}.")
    if into is None:
        opened.index = replace(opened.index, strict=True)
    else:
        opened.index = Index(Path(into).expanduser().resolve() / run.folder.name, strict=True)
    if opened.index.own is None or opened.index.own.resolve().is_relative_to(run.folder.resolve()):
        raise SimlabError(
            f"The index would be in the run's own folder, {run.folder}, which simlab never writes to. Choose "
            "another folder for it."
        )
    return opened


def _index_layouts(output: Output) -> None:
    for files in output.file_sets() if isinstance(output, ChunkedOutput) else ():
        _learn_layouts(files, f"Reading the layout of {files.key}")
    output.header  # noqa: B018 (reading it is what puts it in the index)
    for level in LEVELS:
        for part_type in _matter_types(output) if output.has_particles and _has(output, level) else ():
            if output.particles(part_type).length:
                output.members(level, _NO_IDS, part_type)
    _use_every_table(output)
    for series in output.chunk_files() if isinstance(output, ChunkedOutput) else ():
        series.summarize(_SEARCHED.fullmatch)


def _use_every_table(output: Output) -> None:
    """Reading these values stores them in the index."""
    output.run.evidence()
    output.is_mini, output.zoom  # noqa: B018
    tables = [output.catalog(level) for level in output.levels]
    tables += [output.particles(ptype.number) for ptype in output.types.stored if output.has_particles]
    for table in tables:
        list(table.fields)


def _index_trees(output: Output) -> None:
    for name in output.run.possible_trees:
        forest = output.run.forest(name)
        # Without offsets, finding a snapshot in LHaloTree takes a visit to millions of groups: that is left to
        # whoever uses it.
        if isinstance(forest, OrderedForest) and _has(output, "subhalo"):
            for files in forest.file_sets():
                _learn_layouts(files, f"Reading the layout of {files.key}")
            forest.locate(output, _NO_IDS)
            forest.summarize()


def _index_positions(output: Output) -> None:
    output.verify_particles()
    snapshot = WholeSnapshot(Catalog(output))
    if output.types.has_wind and output.particles(STARS).length:
        snapshot.rows(output.types["wind"])
    for part_type in _matter_types(output):
        spatial.build_cells(output, part_type)
    for name in slabs.TYPES:
        slabs.build_slabs(snapshot, output.types[name])


def _matter_types(output: Output) -> list[int]:
    return [ptype.number for ptype in output.types.stored if ptype.is_matter]


def _has(output: Output, level: Level) -> bool:
    try:
        return output.catalog(level).length > 0
    except NotFound:
        return False


def _learn_layouts(files: FileSet, what: str) -> None:
    if files.summary and files.summary.folder_time == files.folder_time() and files.summary_is_current():
        return
    files.drop_summary()
    # Hard links to one file are surveyed once.
    names_of: dict[tuple[int, int], list[int]] = {}
    for number in range(len(files)):
        try:
            if not files[number].is_surveyed():
                status = Path(files[number].path).stat()
                names_of.setdefault((status.st_dev, status.st_ino or -number), []).append(number)
        except (DataError, OSError):
            continue  # reading the file reports the error, unless the run is opened as partial
    twins = {numbers[0]: numbers for numbers in names_of.values()}
    unknown = list(twins)
    batches = [unknown[start : start + _FILES_PER_TASK] for start in range(0, len(unknown), _FILES_PER_TASK)]
    # Only this process writes the index, because a worker may have no writable folder.
    unindexed = FileSet(files.folder, files.names, Index(), files.key, files.facts)
    for batch in map_ordered(partial(_survey, unindexed), batches, len(batches), what):
        for number, (stamp, known) in batch.items():
            for twin in twins[number]:
                files[twin].adopt(stamp, known)
    files.save()


def _survey(files: FileSet, numbers: list[int]) -> dict[int, tuple[list[int], dict[str, Any]]]:
    learnt = {}
    for number in numbers:
        try:
            files[number].survey()
        except DataError:
            continue
        learnt[number] = files[number].stamp, files[number].known
    return learnt
