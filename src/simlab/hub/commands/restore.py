"""Restoring a backup. `backup_format` describes the file."""

import json
import shutil
import tempfile
import zipfile
import zlib
from datetime import datetime
from pathlib import Path

from simlab.errors import ArgumentError, DataError
from simlab.hub.accounts.database import FILE_NAME
from simlab.hub.backends.selection import backend_for
from simlab.hub.commands.backup_format import MEMBER, UNPACK, VERSION, Progress
from simlab.hub.commands.down import remove_leftovers
from simlab.hub.disk import write_atomically
from simlab.hub.errors import HubError
from simlab.hub.settings import Settings
from simlab.hub.settings_file import load_settings

# What a backup replaces in the state folder.
_PARTS = ("version", FILE_NAME, "jupyterhub.sqlite", "secrets", "homes", "shared")


def restore(source: Path, settings_file: Path, progress: Progress, *, replace: bool) -> list[str]:
    """The state changes only once the whole backup has been unpacked. Returns notes for the operator."""
    with _opened(source) as archive:
        notes = _restore_settings(archive, settings_file)
        settings = load_settings(settings_file if settings_file.exists() else None)
        state = settings.state
        if (state / FILE_NAME).exists() and settings.paths.hub_pid() is None and not replace:
            raise ArgumentError(
                f"{state} already contains a hub: add --replace to move that hub to a subfolder and restore "
                "the backup"
            )
        settings.paths.claim()
        staging = Path(tempfile.mkdtemp(dir=state, prefix="restoring-"))
        try:
            _unpack(archive, settings, staging, progress)
            # The servers of a killed hub may still run, and would keep writing to the old homes.
            remove_leftovers(settings)
            notes += _swap_in(staging, state)
        except OSError as error:
            raise HubError(f"could not restore into {state}: {error}") from None
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    return notes


def _opened(source: Path) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(source)
        version = json.loads(archive.read("manifest.json"))["version"]
        if version != VERSION:
            raise DataError(f"{source} is a backup of format {version}, which needs a newer simlab: upgrade")
        archive.getinfo(f"state/{FILE_NAME}")
        wrong = archive.testzip() or next(
            (name for name in archive.namelist() if not MEMBER.fullmatch(name)), None
        )
    except OSError as error:
        raise DataError(f"cannot read {source}: {error.strerror}") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError):
        raise DataError(
            f"{source} is not a simlab backup, or is incomplete or damaged: try another copy"
        ) from None
    if wrong:
        raise DataError(f"{source} is damaged at {wrong!r}, so nothing was restored: try another copy")
    return archive


def _restore_settings(archive: zipfile.ZipFile, settings_file: Path) -> list[str]:
    """An existing settings file is kept, because it was written for this machine."""
    if "simlab.toml" not in archive.namelist():
        return []
    saved = archive.read("simlab.toml")
    differs = settings_file.exists() and settings_file.read_bytes() != saved
    target = settings_file.with_name(f"{settings_file.name}.from-backup") if differs else settings_file
    if differs or not target.exists():
        try:
            write_atomically(target, saved)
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
            backend_for(settings).run_in_folder(staging / name.removesuffix(".tar.gz"), UNPACK, stdin=packed)


def _swap_in(staging: Path, state: Path) -> list[str]:
    aside = Path(tempfile.mkdtemp(dir=state, prefix=f"replaced-{datetime.now():%Y-%m-%d}-"))
    had_hub = (state / FILE_NAME).exists() or any(state.glob("homes/*")) or any(state.glob("shared/*"))
    # A journal left by a killed hub would be applied to the restored database.
    for path in (*(state / part for part in _PARTS), *state.glob("*.sqlite-*")):
        if path.exists():
            path.rename(aside / path.name)
    for path in staging.iterdir():
        path.rename(state / path.name)
    if not had_hub:
        shutil.rmtree(aside)
    return [f"The previous hub was moved to {aside}."] if had_hub else []
