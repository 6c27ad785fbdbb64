"""Timing that holds up on a busy machine: rivals take turns, and each is given its best."""

import gc
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
HUB_PYTHON = ROOT / ".venv/bin/python"


def seconds_of(function: Callable[[], object]) -> float:
    gc.collect()
    start = time.perf_counter()
    result = function()
    elapsed = time.perf_counter() - start
    del result
    return elapsed


def best_of(function: Callable[[], object], repeats: int = 5) -> float:
    return min(seconds_of(function) for _ in range(repeats))


def race(rivals: Sequence[Callable[[], object]], rounds: int = 7, seconds: float = 4.0) -> list[float]:
    """Each one's least time. A slow one drops out after two rounds, once it has had its `seconds`."""
    times: list[list[float]] = [[] for _ in rivals]
    for _ in range(rounds):
        for rival, own in zip(rivals, times, strict=True):
            if len(own) < 2 or sum(own) < seconds:
                own.append(seconds_of(rival))
    return [min(own) for own in times]


def in_new_process(module: str, *arguments: object, **options: object) -> Any:
    """The JSON on the last line that a module prints."""
    return json.loads(printed_by(module, *arguments, **options).splitlines()[-1])


def printed_by(
    module: str, *arguments: object, python: object = sys.executable, **environment: object
) -> str:
    command = [str(python), "-m", f"benchmarks.{module}", *map(str, arguments)]
    variables = {**os.environ, **{name: str(value) for name, value in environment.items()}}
    done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr[-3000:]}")
    return done.stdout


def peak_memory() -> int:
    """Of this process, in bytes. getrusage would count its parent's too."""
    words = Path("/proc/self/status").read_text().split()
    return 1024 * int(words[words.index("VmHWM:") + 1])
