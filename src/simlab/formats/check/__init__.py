"""Finds all faults in a run's files. The reader, in contrast, stops at the first fault."""

import contextlib
import os
from collections.abc import Collection, Iterator
from pathlib import Path

from simlab.errors import DataError, NotFound
from simlab.formats.check.checksums import Checksums
from simlab.formats.check.chunks import chunk_problems
from simlab.formats.check.links import host_problems, tree_problems
from simlab.formats.check.other_files import gaps_among_trees, link_problems
from simlab.formats.check.physics import Physics
from simlab.formats.chunked import ChunkedOutput
from simlab.formats.chunks import spans_text
from simlab.formats.discovery import open_run
from simlab.formats.output import Output
from simlab.formats.run import Run
from simlab.runtime.progress import track
from simlab.storage import hdf5
from simlab.storage.index import Index


class Check:
    """Checks a whole run with its subboxes and snipshots, or only some of its snapshots."""

    def __init__(self, run: Run, snapshots: Collection[int] = (), sha256: bool = True) -> None:
        for number in snapshots:
            run.need_output(number)
        self._run = run
        self._snapshots = sorted(set(snapshots))
        self._sha256 = sha256
        self._whole = not snapshots and run.location == run.folder
        # All are complete once problems() has ended.
        self.files: set[Path] = set()
        self.compared = 0
        self.objects_tested = 0
        self._has_particles: dict[int, bool] = {}
        self._has_catalog: dict[int, bool] = {}
        self._has_extra: dict[str, set[int]] = {}

    def problems(self) -> Iterator[str]:
        """A sentence for each, as it is found."""
        said = set()
        for problem in self._problems():
            if problem not in said:
                said.add(problem)
                yield problem.replace(hdf5.RECOMMEND_CHECK, "")
        # After any other fault, the trees would only repeat it.
        if self._whole and not said:
            yield from self._tree_problems()

    def absences(self) -> Iterator[str]:
        """What the run or some snapshots lack entirely. This is often intended, so it is not counted as a problem."""
        if not self._whole:
            return
        numbers = self._run.numbers
        lacking = {"files": set(range(numbers[0], min(numbers[-1], 2**16))) - set(numbers)}
        for part, has in (("particle files", self._has_particles), ("catalog", self._has_catalog)):
            if any(has.values()):
                lacking[part] = {number for number in has if not has[number]}
        for name, have in sorted(self._has_extra.items()):
            # The first snapshots have no halos yet.
            lacking[f"{name} file"] = {number for number in self._has_catalog if number > min(have)} - have
        for part, without in lacking.items():
            if without:
                subject = "Snapshot {} has" if len(without) == 1 else "Snapshots {} have"
                yield f"{subject.format(spans_text(without))} no {part}."
        if self._run.possible_trees and sum(self._has_catalog.values()) > 1:
            with contextlib.suppress(DataError):  # Damaged trees are among the problems.
                if not self._run.forest():
                    yield "The run has no merger trees."

    def _tree_problems(self) -> Iterator[str]:
        """Checks the trees at one snapshot only, since without offsets each costs a pass over all the trees."""
        numbers = reversed(self._run.numbers)
        outputs = (_without_index(type(self._run), self._run.location, number) for number in numbers)
        try:
            if output := next((each for each in outputs if "subhalo" in each.levels), None):
                yield from tree_problems(output)
        except DataError as error:
            yield str(error)

    def _problems(self) -> Iterator[str]:
        outputs = self._outputs()
        for location, number in track(outputs, len(outputs), "Checking snapshots"):
            try:
                output = _without_index(type(self._run), location, number)
                yield from self._output_problems(output)
                if location == self._run.location:
                    self._has_particles[number] = output.has_particles
                    self._has_catalog[number] = output.has_catalog
                    for name in output.extra_files() if isinstance(output, ChunkedOutput) else ():
                        self._has_extra.setdefault(name, set()).add(number)
            except DataError as error:
                yield str(error)
        present, unreadable = _files_in(self._run.folder)
        if self._whole:
            yield from unreadable
            others = [path for path in present if path.suffix == ".hdf5" and path not in self.files]
            self.files.update(others)
            yield from gaps_among_trees(others)
            yield from link_problems(others)
            for path in track(others, len(others), "Checking other files"):
                try:
                    hdf5.check_whole(str(path))
                except DataError as error:
                    yield str(error)
        if self._sha256:
            checksums = Checksums(self._run.folder, present, present if self._whole else self.files)
            self.compared = len(checksums.expected)
            self.files.update(checksums.expected)
            yield from checksums.problems()

    def _outputs(self) -> list[tuple[Path, int]]:
        run = self._run
        parts = {run.snipshots(), *run.subboxes().values()} - {run.location} if self._whole else set()
        outputs = [(run.location, number) for number in self._snapshots or run.numbers]
        for path in sorted(filter(None, parts)):
            with contextlib.suppress(NotFound):  # an empty folder
                outputs += [(path, number) for number in open_run(path).numbers]
        return outputs

    def _output_problems(self, output: Output) -> Iterator[str]:
        problems = []
        for series in output.chunk_files() if isinstance(output, ChunkedOutput) else ():
            self.files.update(series.files.folder / name for name in series.files.names)
            problems += chunk_problems(series)
        # A broken chunk would only show up again as a disagreement.
        problems = problems or list(output.disagreements()) or list(host_problems(output))
        physics = Physics(output)
        yield from problems or physics.problems()
        self.objects_tested += physics.tested


def _without_index(kind: type[Run], location: Path, number: int) -> Output:
    """Opens an output without reading or writing an index, which for every file would take gigabytes."""
    if (run := kind.at(location, False)) is None:
        raise DataError(f"There is no longer a run at {location}.")
    run.index = Index()
    return run.output(number)


def _files_in(top: Path) -> tuple[list[Path], list[str]]:
    """Every file, through links, and what could not be listed."""
    files: list[Path] = []
    errors: list[OSError] = []
    visited = set()
    for folder, inner, names in os.walk(top, onerror=errors.append, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            inner.clear()
            continue
        visited.add(real)
        inner[:] = sorted(name for name in inner if not name.startswith("."))
        files += (Path(folder, name) for name in sorted(names) if not name.startswith("."))
    return files, [
        f"{e.filename} cannot be listed ({e.strerror}). Ask its owner for permission." for e in errors
    ]
