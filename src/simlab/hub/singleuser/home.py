"""Copies the tutorials into a home, and moves a broken environment out of the way."""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from simlab.hub.disk import write_atomically
from simlab.hub.singleuser.layout import SHARED
from simlab.shipped import shipped

# An image may bring notebooks of its own.
IMAGE_TUTORIALS = Path("/opt/tutorials")
FONT_LIST = Path("/opt/cache/matplotlib")
ENVIRONMENT = (".local", ".cache", ".config", ".jupyter", ".ipython", ".bashrc", ".bash_profile", ".profile")


def populate_sandbox(home: Path) -> None:
    """Adds what is missing, and changes nothing that the user may have edited."""
    for source in (shipped("notebooks"), IMAGE_TUTORIALS):
        _copy_missing(source, home / "tutorials")
    _copy_missing(FONT_LIST, home / ".cache/matplotlib")
    with _logging_errors():
        # Co-editing keeps a database there, and does not make the folder.
        (home / ".local/share/jupyter").mkdir(parents=True, exist_ok=True)
    _link(home / "shared", Path(SHARED))


def populate_solo(home: Path) -> None:
    _copy_missing(shipped("notebooks"), home / "tutorials")


def set_environment_aside(home: Path) -> None:
    present = [home / name for name in ENVIRONMENT if (home / name).is_symlink() or (home / name).exists()]
    if present:
        aside = Path(tempfile.mkdtemp(prefix=time.strftime("old-environment-%Y-%m-%d-"), dir=home))
        for path in present:
            with _logging_errors():
                # Without the dot, so that the file browser shows it.
                path.rename(aside / path.name.lstrip("."))


def _copy_missing(source: Path, target: Path) -> None:
    for path in source.rglob("*"):
        name = path.relative_to(source)
        with _logging_errors():
            hidden = any(part.startswith(".") for part in name.parts)
            if path.is_file() and not hidden and _is_missing(target / name):
                (target / name).parent.mkdir(parents=True, exist_ok=True)
                write_atomically(target / name, path.read_bytes())


def _is_missing(copy: Path) -> bool:
    """An empty file is what a full disk leaves of a copy."""
    return not copy.exists() or not copy.stat().st_size


def _link(link: Path, target: Path) -> None:
    with _logging_errors():
        if link.is_symlink() and link.readlink() == target and not target.exists():
            link.unlink()
        elif target.exists() and not link.is_symlink() and not link.exists():
            link.symlink_to(target)


@contextmanager
def _logging_errors() -> Iterator[None]:
    """The server must start even if its home is broken, because the user needs it to repair the home."""
    try:
        yield
    except OSError as error:
        print(f"simlab: {error}", file=sys.stderr)
