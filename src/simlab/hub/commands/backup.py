"""Writing a backup. `backup_format` describes the file."""

import gzip
import json
import os
import shutil
import sqlite3
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

from simlab.errors import ArgumentError
from simlab.hub.accounts.database import FILE_NAME
from simlab.hub.backends.selection import backend_for
from simlab.hub.commands.backup_format import MEMBER, PACK, VERSION, Progress
from simlab.hub.disk import is_disk_full
from simlab.hub.errors import HubError, NoEngine
from simlab.hub.settings import Settings


def back_up(settings: Settings, settings_file: Path, target: Path, progress: Progress) -> list[str]:
    """Works while the hub runs. Returns what could not be read. Everything else is in the file."""
    state = settings.state
    if not (state / FILE_NAME).exists():
        raise HubError(
            f"{state} contains no hub to back up: run this command in the folder of the hub's simlab.toml, "
            "or set $SIMLAB_CONFIG"
        )
    if target.resolve().is_relative_to(state.resolve()):
        raise ArgumentError(
            f"{target} is inside the state folder, and would be lost with it: choose another place"
        )
    problems = []
    try:
        with _scratch_folder(target) as scratch:
            if os.path.lexists(target):
                raise ArgumentError(
                    f"{target} exists, and a backup never replaces a file: choose another name"
                )
            draft = scratch / "backup.zip"
            draft.touch(mode=0o600)
            with zipfile.ZipFile(draft, "w", strict_timestamps=False) as archive:
                _add_own_files(archive, settings, settings_file, scratch)
                parents = (settings.paths.homes, settings.paths.shared)
                folders = [
                    f"{each.name}/{path.name}" for each in parents for path in sorted(each.glob("[!.]*/"))
                ]
                for folder in progress([each for each in folders if MEMBER.fullmatch(f"{each}.tar.gz")]):
                    problems += _add_folder(archive, settings, folder, scratch / "folder.tar.gz")
                made = datetime.now(UTC).isoformat(timespec="seconds")
                archive.writestr("manifest.json", json.dumps({"version": VERSION, "made": made}))
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            draft.rename(target)
    except (OSError, sqlite3.OperationalError, NoEngine) as error:
        is_full = is_disk_full(error) or getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_FULL
        cause = "the disk is full. Free some space, or choose another location" if is_full else error
        raise HubError(f"no backup was written to {target}: {cause}") from None
    return problems


@contextmanager
def _scratch_folder(target: Path) -> Iterator[Path]:
    """It reserves the target's name, on any file system. It is not hidden, because it holds the hub's secrets."""
    folder = target.with_name(f"{target.name}.partial")
    try:
        folder.mkdir(mode=0o700)
    except FileExistsError:
        raise ArgumentError(
            f"another backup is being written to {target}: choose another name. If that one was killed, delete {folder}"
        ) from None
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _add_own_files(archive: zipfile.ZipFile, settings: Settings, settings_file: Path, scratch: Path) -> None:
    if settings_file.exists():
        archive.write(settings_file, "simlab.toml")
    for path in (settings.state / "version", *sorted(settings.paths.secrets.iterdir())):
        if path.is_file() and MEMBER.fullmatch(name := f"state/{path.relative_to(settings.state)}"):
            archive.write(path, name)
    for path in (settings.state / FILE_NAME, settings.paths.database):
        if path.exists():
            # A plain copy could catch the hub in the middle of a write.
            with (
                closing(sqlite3.connect(path, timeout=30)) as live,
                closing(sqlite3.connect(scratch / path.name)) as copy,
            ):
                live.backup(copy)
            archive.write(scratch / path.name, f"state/{path.name}", zipfile.ZIP_DEFLATED)


def _add_folder(archive: zipfile.ZipFile, settings: Settings, folder: str, packed: Path) -> list[str]:
    problems = []
    with packed.open("w+b") as file:
        try:
            backend_for(settings).run_in_folder(settings.state / folder, PACK, stdout=file)
        except NoEngine:
            raise
        except HubError as error:
            # One user's unreadable file must not stop the backup.
            problems.append(f"{folder}: {error}")
            if not _is_complete(file):
                return problems
    archive.write(packed, f"{folder}.tar.gz")
    return problems


def _is_complete(file: IO[bytes]) -> bool:
    file.seek(0)
    try:
        return gzip.GzipFile(fileobj=file, mode="rb").seek(0, os.SEEK_END) > 0
    except (EOFError, gzip.BadGzipFile, zlib.error):
        return False
