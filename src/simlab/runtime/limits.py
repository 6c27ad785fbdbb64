"""How much memory and how many processors this process may use: its own share, not the machine's."""

import ctypes
import gc
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path

from simlab.errors import TooLarge
from simlab.runtime import cgroups
from simlab.runtime.group_folders import reader
from simlab.runtime.sizes import parse_size, size_text

# Variables that describe this job's limits. A job that this one submits must not inherit them.
OF_THIS_JOB = ("MEM_LIMIT", "SLURM_CPUS_PER_TASK", "SLURM_MEM_PER_CPU", "SLURM_MEM_PER_NODE")

_MEMINFO = Path("/proc/meminfo")
# Looking up the limit costs more than a small read does.
_ALWAYS_FITS = 16 * 2**20
# Kept free for the program's own code, which counts as cached files, and for small allocations.
_RESERVE = 48 * 2**20
_LARGER_SIZES = "SIMLAB_LARGER_SIZES"


def cpu_count() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    of_job = _of_job("CPUS_PER_TASK") or _of_job("CPUS_ON_NODE")
    return max(min(count, math.ceil(cgroups.cpu_quota() or count), of_job or count), 1)


def _of_job(name: str) -> int:
    """The value of one of this job's SLURM_ variables, or 0. Not every centre enforces them with control groups."""
    text = os.environ.get(f"SLURM_{name}", "")
    # salloc sets the same variables in a shell that is still on the login node.
    return int(text) if text.isdecimal() and "SLURMD_NODENAME" in os.environ else 0


def _announced() -> int | None:
    """The limit that Slurm or JupyterHub states in the environment, whether or not anything enforces it."""
    megabytes = _of_job("MEM_PER_NODE") or _of_job("MEM_PER_CPU") * _of_job("CPUS_ON_NODE")
    by_hub = parse_size(os.environ.get("MEM_LIMIT", ""), binary=True)
    return min(filter(None, (megabytes * 2**20, by_hub)), default=None)


def _machine_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def memory_limit() -> int:
    machine = _machine_memory()
    return min(machine, _announced() or machine, *(group.limit for group in cgroups.memory_groups()))


def free_memory() -> int:
    """Bytes that can still be allocated: the least room that any one limit leaves."""
    own = 1024 * cgroups.entries(cgroups.PROC / "status").get("RssAnon", 0)
    free = [(_announced() or _machine_memory()) - own]
    free += [group.limit - group.used() for group in cgroups.memory_groups()]
    if (available := cgroups.entries(_MEMINFO).get("MemAvailable")) is not None:
        free.append(1024 * available)
    return max(0, min(free) - _RESERVE)


def give_back_memory() -> None:
    """The C library keeps freed memory for each thread, and it counts as used until it is returned."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def ensure_fits(size: int, what: str, advice: str = "Select fewer rows or objects first.") -> None:
    """Raises TooLarge unless `size` more bytes can be allocated. `advice` tells the user how to need less."""
    if size <= _ALWAYS_FITS or size <= free_memory():
        return
    gc.collect()
    give_back_memory()
    if size > (free := free_memory()):
        if reader():
            there = f"the server has {size_text(free)} of memory free"
            raise TooLarge(f"{what} needs {size_text(size)}, and {there}. {advice}".strip())
        limit = memory_limit()
        sentences = [
            f"{what} needs {size_text(size)}, and {size_text(free)} of memory is free.",
            advice,
            "Or delete large arrays and shut down other notebooks." if size < 0.75 * limit else "",
            _larger_size(size + limit - free),
        ]
        raise TooLarge(" ".join(filter(None, sentences)))


def announce_larger_sizes(sizes: Mapping[str, int]) -> dict[str, str]:
    """The environment by which a hub tells a server the memory of the larger sizes that its user may choose."""
    return {_LARGER_SIZES: ",".join(f"{name}={memory}" for name, memory in sizes.items())}


def _larger_size(needed: int) -> str:
    listed = re.findall(r"([^,=]+)=([0-9]+)", os.environ.get(_LARGER_SIZES, ""))
    if not (sizes := sorted((int(memory), name) for name, memory in listed)):
        return ""
    memory, name = next((size for size in sizes if size[0] >= needed), sizes[-1])
    named = f'"{name}" ({size_text(memory, binary=True)})'
    if memory < needed:
        return f"Your largest server size, {named}, is too small for it too."
    return (
        f"It fits the server size {named}: stop your server under File > Hub Control Panel, and choose that."
    )
