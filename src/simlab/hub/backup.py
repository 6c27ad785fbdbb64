"""One file that holds a hub's accounts, settings, homes and shared folders.

It is a zip file: manifest.json, simlab.toml, the hub's own files under state/, and one .tar.gz for each
folder that users write to. Those are packed and unpacked in a sandbox, with the users' rights.
"""

import gzip
import json
import os
import re
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

from simlab.errors import ArgumentError, DataError
from simlab.hub.accounts.database import FILE_NAME
from simlab.hub.down import remove_leftovers
from simlab.hub.errors import HubError
from simlab.hub.homes import run_in_folder
from simlab.hub.settings import Settings
from simlab.hub.settings_file import load_settings

VERSION = 1
Progress = Callable[[list[str]], Iterable[str]]

_PARTS = ("version", FILE_NAME, "jupyterhub.sqlite", "secrets", "homes", "shared")
_MEMBER = re.compile(
    r"manifest\.json|simlab\.toml|state/(version|\w+\.sqlite|secrets/\w[\w.-]*)|(homes|shared)/\w[\w.-]*\.tar\.gz"
)
# tar ends with 1 if a file changed while it was read. Users' ~/.cache is what can be made again.
_PACK = "tar --create --sparse --format=posix --exclude=./.cache -I 'gzip -1' .; test $? -le 1"
_UNPACK = ["tar", "--extract", "--gzip", "--preserve-permissions", "--no-same-owner"]


def back_up(settings: Settings, settings_file: Path, target: Path, progress: Progress) -> list[str]:
    """Works while the hub runs. Gives what could not be read; all else is in the file."""
    state = settings.state
    if not (state / FILE_NAME).exists():
        raise HubError(
            f"{state} holds no hub to back up: run this beside its simlab.toml, or set $SIMLAB_CONFIG"
        )
    if target.exists():
        raise ArgumentError(f"{target} exists, and a backup never replaces a file: choose another name")
    if target.resolve().is_relative_to(state.resolve()):
        raise ArgumentError(
            f"{target} is inside the state folder, and would be lost with it: choose another place"
        )
    problems = []
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".simlab-backup-") as scratch:
            draft = Path(scratch, "backup.zip")
            draft.touch(mode=0o600)
            with zipfile.ZipFile(draft, "w", strict_timestamps=False) as archive:
                _add_own_files(archive, settings, settings_file, Path(scratch))
                parents = (settings.paths.homes, settings.paths.shared)
                folders = [
                    f"{each.name}/{path.name}" for each in parents for path in sorted(each.glob("[!.]*/"))
                ]
                for folder in progress([each for each in folders if _MEMBER.fullmatch(f"{each}.tar.gz")]):
                    problems += _add_folder(archive, settings, folder, Path(scratch, "folder.tar.gz"))
                made = datetime.now(UTC).isoformat(timespec="seconds")
                archive.writestr("manifest.json", json.dumps({"version": VERSION, "made": made}))
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            draft.rename(target)
    except OSError as error:
        raise HubError(f"no backup was written to {target}: {error}") from None
    return problems


def restore(source: Path, settings_file: Path, progress: Progress, *, replace: bool) -> list[str]:
    """The state changes only once the whole backup has been unpacked. Gives notes for the operator."""
    with _opened(source) as archive:
        notes = _restore_settings(archive, settings_file)
        settings = load_settings(settings_file if settings_file.exists() else None)
        state = settings.state
        if (state / FILE_NAME).exists() and settings.paths.hub_pid() is None and not replace:
            raise ArgumentError(f"{state} already holds a hub: add --replace, which sets that one aside")
        settings.paths.claim()
        staging = Path(tempfile.mkdtemp(dir=state, prefix="restoring-"))
        try:
            _unpack(archive, settings, staging, progress)
            # Servers that outlived a killed hub would go on writing to the homes that are set aside.
            remove_leftovers(settings)
            notes += _swap_in(staging, state)
        except OSError as error:
            raise HubError(f"could not restore into {state}: {error}") from None
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    return notes


def _add_own_files(archive: zipfile.ZipFile, settings: Settings, settings_file: Path, scratch: Path) -> None:
    if settings_file.exists():
        archive.write(settings_file, "simlab.toml")
    for path in (settings.state / "version", *sorted(settings.paths.secrets.iterdir())):
        if path.is_file() and _MEMBER.fullmatch(name := f"state/{path.relative_to(settings.state)}"):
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
            run_in_folder(settings, settings.state / folder, ["sh", "-c", _PACK], stdout=file)
        except HubError as error:
            # One user's unreadable file must not cost everyone their backup.
            problems.append(f"{folder}: {error}")
            if not _is_whole(file):
                return problems
    archive.write(packed, f"{folder}.tar.gz")
    return problems


def _is_whole(file: IO[bytes]) -> bool:
    file.seek(0)
    try:
        return gzip.GzipFile(fileobj=file, mode="rb").seek(0, os.SEEK_END) > 0
    except (EOFError, gzip.BadGzipFile, zlib.error):
        return False


def _opened(source: Path) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(source)
        version = json.loads(archive.read("manifest.json"))["version"]
        if version != VERSION:
            raise DataError(f"{source} is a backup of format {version}, which needs a newer simlab: upgrade")
        archive.getinfo(f"state/{FILE_NAME}")
        wrong = archive.testzip() or next(
            (name for name in archive.namelist() if not _MEMBER.fullmatch(name)), None
        )
    except OSError as error:
        raise DataError(f"cannot read {source}: {error.strerror}") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError):
        raise DataError(
            f"{source} is not a simlab backup, or is cut short or damaged: try another copy"
        ) from None
    if wrong:
        raise DataError(f"{source} is damaged at {wrong!r}, so nothing was restored: try another copy")
    return archive


def _restore_settings(archive: zipfile.ZipFile, settings_file: Path) -> list[str]:
    """Settings that are here already were written for this machine, and stay in force."""
    if "simlab.toml" not in archive.namelist():
        return []
    saved = archive.read("simlab.toml")
    differs = settings_file.exists() and settings_file.read_bytes() != saved
    target = settings_file.with_name(f"{settings_file.name}.from-backup") if differs else settings_file
    if differs or not target.exists():
        try:
            target.write_bytes(saved)
        except OSError as error:
            raise HubError(f"cannot write the backup's settings to {target}: {error.strerror}") from None
    return [f"{settings_file} differs from the backup's, which is now in {target}."] if differs else []


def _unpack(archive: zipfile.ZipFile, settings: Settings, staging: Path, progress: Progress) -> None:
    for part in ("secrets", "homes", "shared"):
        (staging / part).mkdir(mode=0o700)
    for name in archive.namelist():
        if name.startswith("state/"):
            path = staging / name.removeprefix("state/")
            path.touch(mode=0o600)
            path.write_bytes(archive.read(name))
    for name in progress([name for name in archive.namelist() if name.startswith(("homes/", "shared/"))]):
        with archive.open(name) as packed:
            run_in_folder(settings, staging / name.removesuffix(".tar.gz"), _UNPACK, stdin=packed)


def _swap_in(staging: Path, state: Path) -> list[str]:
    aside = Path(tempfile.mkdtemp(dir=state, prefix=f"replaced-{datetime.now():%Y-%m-%d}-"))
    had_hub = (state / FILE_NAME).exists() or any(state.glob("homes/*")) or any(state.glob("shared/*"))
    # A journal left by a killed hub would be played into the restored database.
    for path in (*(state / part for part in _PARTS), *state.glob("*.sqlite-*")):
        if path.exists():
            path.rename(aside / path.name)
    for path in staging.iterdir():
        path.rename(state / path.name)
    if not had_hub:
        shutil.rmtree(aside)
    return [f"The hub that was here is set aside in {aside}."] if had_hub else []
