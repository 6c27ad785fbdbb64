"""Writes a whole run, and moves it into place only once it is complete."""

import json
import numbers
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from simlab.demo.arepo.writer import ArepoWriter
from simlab.demo.catalog import Catalog
from simlab.demo.eagle.writer import EagleWriter
from simlab.demo.links import Record, link
from simlab.demo.manifest import MANIFEST, describe
from simlab.demo.plan import COSMOLOGIES, SIZES, Plan
from simlab.demo.universe.snapshot import Snapshot, Universe
from simlab.errors import ArgumentError, DataError

Progress = Callable[[str, float], None]


def write_demo(
    folder: str | os.PathLike[str],
    suite: str = "tng",
    size: str = "full",
    seed: int = 1,
    compressed: bool = False,
    dark: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Write a synthetic run for tutorials and tests. Do not use it for science.

    Parameters
    ----------
    folder
        A new or empty folder. The run appears in it only when it is complete.
    suite
        The file layout and the cosmology: "tng", "illustris" or "eagle".
    size
        "tiny" for about 60 MB, or "full" for up to 600 MB.
    seed
        The seed of the random numbers. The same seed gives the same run.
    compressed
        Whether to compress the datasets with gzip.
    dark
        Whether to write the dark-matter-only twin of the run that has the same suite, size and seed.
    progress
        A function that is called with the name of each step and the fraction of the work that is done.

    Returns
    -------
    The run's folder. Its file demo.json lists the snapshots, the disc galaxies and the deliberate edge cases.
    """
    plan = _checked_plan(suite, size, seed, compressed, dark)
    target = Path(folder).expanduser().resolve()
    try:
        _check_unused(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        # In a hidden subfolder, so that it is not mistaken for a run if this process is killed.
        scratch = Path(
            tempfile.mkdtemp(prefix=".unfinished-demo-", dir=target if target.exists() else target.parent)
        )
        try:
            _write(plan, scratch / "run", progress or (lambda step, done: None))
            _move_into_place(scratch / "run", target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise DataError(f"Cannot write the demo run to {target}: {cause}. Choose another folder.") from error
    return target


def _checked_plan(suite: str, size: str, seed: int, compressed: bool, dark: bool) -> Plan:
    for name, value, choices in (("suite", suite, COSMOLOGIES), ("size", size, SIZES)):
        if str(value).lower() not in choices:
            raise ArgumentError(f"There is no demo {name} {value!r}. Choose from {', '.join(choices)}.")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise ArgumentError(f"The seed must be an integer of 0 or more, not {seed!r}.")
    return Plan(suite.lower(), size.lower(), int(seed), bool(compressed), bool(dark))


def _check_unused(target: Path) -> None:
    if not target.exists():
        return
    if not target.is_dir():
        raise ArgumentError(f"{target} is a file. Name a new or empty folder for the demo run.")
    if (target / MANIFEST).exists():
        raise ArgumentError(f"{target} already holds a demo run. Delete it first, or name another folder.")
    found = sorted(entry.name for entry in target.iterdir() if not entry.name.startswith(".unfinished-demo-"))
    if found:
        raise ArgumentError(
            f"{target} is not empty (it holds {found[0]}). The run is written into the folder itself, "
            f"so name a new one, such as {target / 'Demo'}."
        )


def _move_into_place(run: Path, target: Path) -> None:
    if not target.exists():
        run.rename(target)
        return
    # An existing folder may be a mount point or a shell's working directory, so it is filled, not replaced.
    _check_unused(target)
    for entry in sorted(run.iterdir(), key=lambda entry: entry.name == MANIFEST):
        entry.rename(target / entry.name)


def _write(plan: Plan, folder: Path, progress: Progress) -> None:
    steps = len(plan.outputs) + 2
    progress("Growing the cosmic web", 0)
    universe = Universe(plan)
    writer = EagleWriter(universe, folder) if plan.suite == "eagle" else ArepoWriter(universe, folder)
    records = []
    for done, output in enumerate(plan.outputs, start=1):
        progress(f"Snapshot {output.number} (z = {output.redshift:.1f})", done / steps)
        catalog = Catalog(Snapshot(universe, output))
        writer.write_snapshot(catalog)
        records.append(Record.of(catalog))
    progress("Merger trees and catalogs", 1 - 1 / steps)
    nodes = link(universe.forest, records, "dm")
    layout = writer.finish(records, nodes)
    (folder / MANIFEST).write_text(json.dumps(describe(universe, records, nodes, layout), indent=2) + "\n")
    progress("Done", 1)
