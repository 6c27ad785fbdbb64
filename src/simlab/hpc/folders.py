"""Which of the host's folders are mounted for a kernel that runs in an image."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from simlab.errors import ArgumentError


def to_mount(read: Iterable[Path], write: Iterable[Path], runs: Iterable[Path]) -> dict[Path, bool]:
    """Each folder and whether it is writable, outer ones first. Links in `runs` lead to further folders."""
    home = Path.home().resolve()
    asked = {
        name: writable
        for writable, folders in ((False, read), (True, write))
        for folder in folders
        for name in (folder, folder.resolve())
    }
    for folder, writable in asked.items():
        if not writable and home.is_relative_to(folder):
            raise ArgumentError(
                f"{folder} contains your home, which would become read-only. Choose one of its subfolders"
            )
    for target in sorted(set(_link_targets(runs))):
        if not home.is_relative_to(target) and not any(map(target.is_relative_to, asked)):
            asked[target] = False
    return dict(sorted(asked.items()))


def _link_targets(runs: Iterable[Path]) -> Iterator[Path]:
    """The folders that symbolic links point to, both as written in the link and resolved."""
    waiting, seen = [], set()
    for run in runs:
        yield from _targets(run) if run.is_symlink() else ()
        waiting.append(run.resolve())
    while waiting:
        if (folder := waiting.pop()) in seen or not os.access(folder, os.R_OK | os.X_OK):
            continue
        seen.add(folder)
        with os.scandir(folder) as entries:
            for entry in entries:
                path = Path(entry.path)
                if not entry.is_symlink():
                    waiting += [path] if entry.is_dir() else []
                elif os.path.exists(path):  # noqa: PTH110 (Path.exists raises where it may not look)
                    yield from _targets(path)
                    waiting += [path.resolve()] if path.is_dir() else []


def _targets(link: Path) -> list[Path]:
    targets = [Path(os.path.normpath(link.parent.resolve() / link.readlink())), link.resolve()]
    return targets if link.is_dir() else [target.parent for target in targets]
