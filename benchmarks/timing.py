"""Timing that is reliable on a busy machine: the programs take turns, and each one's best time counts."""

import gc
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
# Set for this process and its children by --processor-time.
BY_PROCESSOR = "SIMLAB_BENCH_PROCESSOR_TIME"
# The peers have an environment of their own, without the hub's packages.
HUB_PYTHON = ROOT / ".venv/bin/python"


def _processor_time() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def seconds_of(function: Callable[[], object]) -> float:
    clock = _processor_time if os.environ.get(BY_PROCESSOR) else time.perf_counter
    gc.collect()
    start = clock()
    result = function()
    elapsed = clock() - start
    del result  # Freeing the result is not timed.
    return elapsed


def best_times(
    functions: Sequence[Callable[[], object]], rounds: int = 7, seconds: float = 4.0
) -> list[float]:
    """Each function's shortest time. After two rounds, a function that has used `seconds` is not run again."""
    times: list[list[float]] = [[] for _ in functions]
    for _ in range(rounds):
        for function, own in zip(functions, times, strict=True):
            if len(own) < 2 or sum(own) < seconds:
                own.append(seconds_of(function))
    return [min(own) for own in times]


def require_equal(what: str, ours: Any, theirs: Any, tolerance: float = 0) -> None:
    """Stop unless two lists of arrays are equal. An empty array proves nothing, so it counts as different."""
    for our, their in zip(ours, theirs, strict=True):
        comparable = np.size(our) and np.shape(our) == np.shape(their)
        if not (
            comparable
            and (np.allclose(our, their, tolerance, 0) if tolerance else np.array_equal(our, their))
        ):
            raise SystemExit(f"The results differ: {what}.")


def in_new_process(module: str, *arguments: object, **options: object) -> Any:
    """Run a module of this package, and return the JSON on the last line that it prints."""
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
