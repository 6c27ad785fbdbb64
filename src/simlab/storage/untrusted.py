"""Opening an HDF5 file that another user wrote, without letting it refer to other files."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
from h5py import h5d, h5l

from simlab.errors import DataError, SimlabError
from simlab.runtime.group_folders import groups_folder, in_group_folder

# What h5py raises for a damaged file, and what a wrong value in its contents leads to.
_DAMAGE = (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError, OverflowError)
# The runs that were opened in a group's folder.
_watched: set[str] = set()


def _descriptor(path: Path) -> int:
    """In a group's folder no link is followed, even one that was swapped in after the path was checked."""
    flags = os.O_RDONLY | os.O_NONBLOCK  # or a named pipe would wait for ever
    real, top = in_group_folder(path), groups_folder()
    if real is None or top is None:
        return os.open(path, flags)
    here = os.open(top, flags)
    for part in real.relative_to(top).parts:
        try:
            inner = os.open(part, flags | os.O_NOFOLLOW, dir_fd=here)
        finally:
            os.close(here)
        here = inner
    return here


def _reference_to_others(file: h5py.File) -> str | None:
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
    for name, kind in links:
        shown = repr(name.decode(errors="replace")[:100])
        if kind not in (h5l.TYPE_HARD, h5l.TYPE_SOFT):
            return f"an external link, {shown}"
        if kind == h5l.TYPE_HARD and isinstance(member := h5py.h5o.open(file.id, name), h5d.DatasetID):
            settings = member.get_create_plist()
            if settings.get_layout() == h5d.VIRTUAL:
                return f"a virtual dataset, {shown}"
            if settings.get_external_count():
                return f"a dataset with external storage, {shown}"
    return None


@contextmanager
def opened_untrusted(path: Path) -> Iterator[h5py.File]:
    """Refuses a file that refers to other files. Whatever goes wrong in reading it is a DataError that names it."""
    try:
        descriptor = _descriptor(path)
    except OSError as error:
        raise DataError(
            f"{path} cannot be opened ({error.strerror}). Check its name and its owner."
        ) from None
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise DataError(f"{path} is not an ordinary file. Give the path of one.")
    try:
        with os.fdopen(descriptor, "rb") as stream, h5py.File(stream) as file:
            if found := _reference_to_others(file):
                raise DataError(
                    f"{path} has {found}, which could read your other files. Ask its author for a copy that holds "
                    "its own values."
                )
            yield file
    except SimlabError:
        raise
    except _DAMAGE as error:
        raise DataError(
            f"{path} is damaged, or is not an HDF5 file ({str(error)[:200]}). Ask its author for another copy."
        ) from error


def check_if_shared(path: Path) -> Path:
    """The same path, unless it is a file in a group's folder that is damaged or leads to other files."""
    if in_group_folder(path) and os.path.exists(path) and not path.is_dir():  # noqa: PTH110
        with opened_untrusted(path):
            pass
    return path


def watch_if_shared(folder: Path) -> None:
    """If a run is in a group's folder, have its files checked. Files of other runs then need no check."""
    if in_group_folder(folder):
        _watched.add(f"{folder}/")


def check_if_watched(path: str | Path) -> None:
    if _watched and str(path).startswith(tuple(_watched)):
        check_if_shared(Path(path))
