"""The folders that a user shares with groups, and which of those groups may read each private run."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from simlab.errors import DataError

_GROUPS = "SIMLAB_GROUPS"
_PRIVATE_RUNS = "SIMLAB_PRIVATE_RUNS"
PLAIN_NAME = r"[a-z0-9][a-z0-9_-]{0,39}"
_MOST_LINKS = 40


class Reader(NamedTuple):
    """A remote user for whom the web API reads. They may not give paths, and see only their groups' folders."""

    groups: frozenset[str] = frozenset()
    # Whether it is the user whom this process runs as.
    is_owner: bool = False


_reader: ContextVar[Reader] = ContextVar("reader")
_otherwise: Reader | None = None


def reader() -> Reader | None:
    """The remote user whom this thread reads for, or None if the process reads for itself."""
    return _reader.get(_otherwise)


@contextmanager
def reading_as(someone: Reader) -> Iterator[None]:
    token = _reader.set(someone)
    try:
        yield
    finally:
        _reader.reset(token)


def read_only_for_others() -> None:
    """From now on, a thread that is outside `reading_as` sees no group's folder."""
    global _otherwise
    _otherwise = Reader()


def folder_name(group: str) -> str:
    """JupyterHub's admin page allows any group name. The folder of an unusual one gets a dot and a hash."""
    if re.fullmatch(PLAIN_NAME, group):
        return group
    readable = re.sub(r"[^a-z0-9]+", "-", group.lower())[:30].strip("-") or "group"
    return f"{readable}.{hashlib.sha256(group.encode()).hexdigest()[:12]}"


def announce_groups(folder: str, readers: Mapping[str, list[str]]) -> dict[str, str]:
    """The environment by which a hub tells a server. `readers` has the groups that may read each private folder."""
    return {_GROUPS: folder, _PRIVATE_RUNS: json.dumps(readers)}


def groups_folder() -> Path | None:
    """The folder that holds a subfolder for each group, if one is set."""
    named = os.environ.get(_GROUPS)
    return Path(os.path.realpath(Path(named).expanduser())) if named else None


def group_folders() -> dict[str, Path]:
    top = groups_folder()
    try:
        found = sorted(top.iterdir()) if top else []
    except OSError:
        return {}
    if (other := reader()) and not other.is_owner:
        found = [path for path in found if path.name in map(folder_name, other.groups)]
    return {path.name: path for path in found if os.access(path, os.R_OK | os.X_OK) and path.is_dir()}


def may_read(group: str, run_folder: Path) -> bool:
    real, readers = Path(os.path.realpath(run_folder)), json.loads(os.environ.get(_PRIVATE_RUNS) or "{}")
    return all(group in groups for private, groups in readers.items() if real.is_relative_to(private))


def in_group_folder(path: Path) -> Path | None:
    """Where a path leads, if that is inside a group's folder. A symbolic link in such a folder is refused.

    Any member can make one, and it would lead to the files of whoever opens it.
    """
    if (top := groups_folder()) is None:
        return None
    here, ahead, links = Path("/"), list(path.absolute().parts), 0
    while ahead and links < _MOST_LINKS:
        step = here.parent if (part := ahead.pop(0)) == ".." else here / part
        if not os.path.islink(step):  # noqa: PTH114 (Path raises for a name that is too long)
            here = step
        elif top in here.parents:
            raise DataError(
                f"{step} is a symbolic link in a group's folder, where it could lead to your own files. "
                "Ask the member who made it to replace it with a copy."
            )
        else:
            ahead[:0], links = step.readlink().parts, links + 1
    return here if top in here.parents else None
