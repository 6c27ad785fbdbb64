"""What the index costs to build and to keep, and what follows from that for TNG300-1."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks.large_run import CHUNKS, PLACED_PARTICLES
from benchmarks.report import size_text, table, time_text

# A full snapshot of TNG300-1 has 2500^3 dark matter particles, and about as many gas cells and stars together.
_TNG300_PARTICLES = 2 * 2500**3
_TNG300_CHUNKS = 600


class Cost(NamedTuple):
    seconds: float
    memory: int


def build(run: Path, *options: str) -> Cost:
    """Processor time over all processes, and the peak memory of the largest."""
    command = [
        sys.executable,
        "-m",
        "simlab",
        "index",
        str(run),
        "--into",
        str(run.parent / "index"),
        *options,
    ]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"This failed: {' '.join(command)}")
    return Cost(usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss)


def section(run: Path) -> str:
    folder = run.parent / "index" / run.name
    shutil.rmtree(folder, ignore_errors=True)

    def size(pattern: str) -> int:
        return sum(path.stat().st_size for path in folder.glob(f"*/output/*_099/*/{pattern}"))

    layouts = build(run, "--snapshots", "last", "--spatial", "none")
    scan = build(run, "--snapshots", "last", "--spatial", "last")
    build(run)
    chunks, particles = _TNG300_CHUNKS / CHUNKS, _TNG300_PARTICLES / PLACED_PARTICLES
    layout_bytes, cell_bytes, image_bytes = size("layout*"), size("cells_*/*"), size("slabs_*")
    share = f"{cell_bytes / PLACED_PARTICLES:.2f} bytes a particle, {cell_bytes / PLACED_PARTICLES / 24:.0%}"
    # Float32 in every pixel: 3 kinds, 3 axes, 16 slabs.
    most_image_bytes = 3 * 3 * 16 * 1024**2 * 4
    rows = [
        ["Layouts, size", size_text(layout_bytes), "chunks", size_text(layout_bytes * chunks)],
        [
            "Layouts, processor time",
            time_text(layouts.seconds),
            "chunks",
            time_text(layouts.seconds * chunks),
        ],
        ["Layouts, memory of a process", size_text(layouts.memory), "nothing", "the same"],
        [
            "Spatial index, size",
            f"{size_text(cell_bytes)}: {share} of the coordinates",
            "particles",
            size_text(cell_bytes * particles),
        ],
        ["Images, size", size_text(image_bytes), "pixels", f"at most {size_text(most_image_bytes)}"],
        ["Both, processor time", time_text(scan.seconds), "particles", time_text(scan.seconds * particles)],
        ["Both, memory of a process", size_text(scan.memory), "nothing", "the same"],
    ]
    heads = ["For one snapshot", f"Measured: {PLACED_PARTICLES / 1e6:.0f} million particles", "Grows with"]
    return table([*heads, "Worked out for TNG300-1"], rows)
