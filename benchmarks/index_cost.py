"""The time, memory and disk space that the index takes, measured and then scaled to TNG300-1."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.report import Report, table, time_text
from benchmarks.runs.tng import PLACED_PARTICLES, bench_run
from simlab.runtime.sizes import size_text
from tools.full_size_run import find_or_write

# A full snapshot of TNG300-1 has 2500^3 dark matter particles, and about as many gas cells and stars together.
_TNG300_PARTICLES = 2 * 2500**3


class Cost(NamedTuple):
    seconds: float
    memory: int


def build(run: Path, into: Path, *options: str) -> Cost:
    """Run `simlab index`. Return the processor time of all its processes, and the peak memory of the largest."""
    command = [sys.executable, "-m", "simlab", "index", str(run), "--into", str(into), *options]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"This command failed: {' '.join(command)}")
    return Cost(usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss)


def indexed_run(folder: Path) -> Path:
    build(run := bench_run(folder), folder / "index")
    return run


def full_size_run(folder: Path) -> Path:
    return find_or_write(folder / "Full-TNG")


def section(folder: Path) -> Report:
    # Writing a run here would raise this process's peak memory, which its children then report as their own.
    with ProcessPoolExecutor(1) as pool:
        small, full = (pool.submit(write, folder).result() for write in (bench_run, full_size_run))
    last = ("--snapshots", "last")
    with tempfile.TemporaryDirectory(dir=folder) as name:

        def size(run: Path, pattern: str) -> int:
            paths = Path(name, run.name).glob(f"*/output/*_099/*/{pattern}")
            return sum(path.stat().st_size for path in paths if path.is_file())

        layouts = build(full, Path(name), *last, "--spatial", "none")
        build(small, Path(name), *last, "--spatial", "none")
        scan = build(small, Path(name), *last, "--spatial", "last")
        layout_bytes = size(full, "**/*")
        cell_bytes, image_bytes = size(small, "cells_*/*"), size(small, "slabs_*")
    scale, per_particle = _TNG300_PARTICLES / PLACED_PARTICLES, cell_bytes / PLACED_PARTICLES
    # 3 particle types, 3 axes and 16 slabs, each of 1024 x 1024 float32 pixels.
    most_image_bytes = 3 * 3 * 16 * 1024**2 * 4
    layout, spatial = "Layouts, summaries and bounds", "Spatial index and slab images"
    rows = [
        [f"{layout}: size", "", size_text(layout_bytes), "measured"],
        [f"{layout}: processor time", "", time_text(layouts.seconds), "measured"],
        [f"{layout}: memory per process", "", size_text(layouts.memory), "measured"],
        ["Spatial index: size", size_text(cell_bytes), size_text(cell_bytes * scale), "scaled"],
        ["Slab images: size", size_text(image_bytes), size_text(most_image_bytes), "upper limit"],
        [f"{spatial}: processor time", time_text(scan.seconds), time_text(scan.seconds * scale), "scaled"],
        [f"{spatial}: memory per process", size_text(scan.memory), size_text(scan.memory), "does not grow"],
    ]
    heads = [
        "For one snapshot",
        f"{PLACED_PARTICLES / 1e6:.0f} million particles",
        "TNG300-1's size",
        "Basis",
    ]
    # A particle's coordinates take 24 bytes.
    return Report(
        f"{table(heads, rows)}\n\nThe spatial index takes {per_particle:.2f} bytes per particle, "
        f"which is {per_particle / 24:.0%} of the size of the coordinates."
    )
