"""Writing a file atomically, so that it is either complete or absent."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simlab.errors import ArgumentError, DataError


def check_file_name(path: Path, example: str) -> None:
    if os.path.isdir(path) or not os.path.isdir(path.parent):  # noqa: PTH112 (Path raises for a long name)
        cause = "is a folder" if path.parent.is_dir() else "is in a folder that does not exist"
        raise ArgumentError(
            f'{path} {cause}. Give the name of a file, such as "{example}{path.suffix or ".hdf5"}".'
        )


def drafts_of(path: Path) -> list[Path]:
    """The temporary files of this path: those being written now, and those that a killed process left."""
    start = f".{path.name[:200]}."
    return [each for each in path.parent.glob(".*.draft") if each.name[: -len("01234567.draft")] == start]


@contextmanager
def written_atomically(path: Path, place: Callable[[Path, Path], object] = Path.replace) -> Iterator[Path]:
    """Yields a temporary path to write. Once that is on the disk, place(draft, path) gives it its name."""
    draft = path.with_name(f".{path.name[:200]}.{os.urandom(4).hex()}.draft")
    try:
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        with suppress(OSError):  # a file that was private stays so
            draft.chmod(path.stat().st_mode & 0o777)
        place(draft, path)
    except (OSError, RuntimeError) as error:
        cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        raise DataError(
            f"{path} could not be written ({cause}). Free some disk space, or choose another folder."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
