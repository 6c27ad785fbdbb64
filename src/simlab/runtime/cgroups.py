"""The limits that Linux's control groups, of version 1 or 2, put on this process.

A container, a Slurm job or a systemd unit may have its limit on the process's own group or on any group above it.
"""

import functools
import re
from pathlib import Path, PurePosixPath
from typing import NamedTuple

PROC = Path("/proc/self")
# Version 1 writes "no limit" as a number near 2**63.
_UNLIMITED = 2**60


class MemoryGroup(NamedTuple):
    folder: Path
    limit: int

    def used(self) -> int:
        """Bytes used by all its processes. Cached files do not count, but files in an in-memory /tmp do."""
        stat = entries(self.folder / "memory.stat")
        keys = ("anon", "shmem") if "anon" in stat else ("total_rss", "total_shmem")
        return sum(stat.get(key, 0) for key in keys)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""


def entries(path: Path) -> dict[str, int]:
    """The lines of a file that start with a name and a number."""
    return {name: int(number) for name, number in re.findall(r"(?m)^(\w+):?\s+([0-9]+)\b", _text(path))}


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


@functools.cache
def _folders(proc: Path, controller: str) -> list[tuple[Path, int]]:
    """This process's control group and its visible ancestors, each with its cgroup version."""
    lines = [line.split(":", 2) for line in _text(proc / "cgroup").splitlines()]
    own = {name: PurePosixPath(path) for _, names, path in lines for name in names.split(",")}
    # A controller that is in no version 1 hierarchy is in the version 2 hierarchy, which has no name.
    version, group = (1, own[controller]) if controller in own else (2, own.get(""))
    for line in _text(proc / "mountinfo").splitlines() if group else ():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        has_it = {1: system[0] == "cgroup" and controller in system[-1].split(","), 2: system[0] == "cgroup2"}
        if has_it[version]:
            root, point = _unescaped(mount[3]), Path(_unescaped(mount[4]))
            # A container has only its own part of the hierarchy mounted.
            if group and group.is_relative_to(root) and ".." not in (inside := group.relative_to(root)).parts:
                return [(point / path, version) for path in (inside, *inside.parents)]
    return []


def memory_groups() -> list[MemoryGroup]:
    """The groups that limit our memory."""
    groups = []
    for folder, version in _folders(PROC, "memory"):
        if version == 1:
            # This limit includes those of ancestors that are not visible.
            limit = entries(folder / "memory.stat").get("hierarchical_memory_limit", _UNLIMITED)
        else:
            limit = int(text) if (text := _text(folder / "memory.max").strip()).isdigit() else _UNLIMITED
        if limit < _UNLIMITED:
            groups.append(MemoryGroup(folder, limit))
    return groups


def cpu_quota() -> float | None:
    """How many processors' time we may use, if there is a limit."""
    return _cpu_quota(PROC)


@functools.cache
def _cpu_quota(proc: Path) -> float | None:
    quotas = []
    for folder, version in _folders(proc, "cpu"):
        names = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        words = [word for name in names for word in _text(folder / name).split()]
        if len(words) == 2 and words[0].isdigit():
            quotas.append(int(words[0]) / int(words[1]))
    return min(quotas, default=None)
