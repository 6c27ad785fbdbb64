"""Hands notebooks to participants and fetches their work. Both run in a sandbox, with that person's rights."""

import functools
import json
import os
import shutil
import tarfile
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

from simlab.hub.accounts.store import Account
from simlab.hub.backend import Backend
from simlab.hub.names import one_line, slug
from simlab.hub.policy.folders import home_path
from simlab.hub.settings import Settings
from simlab.hub.workshops.sandbox import plain_files, program_output, run_program
from simlab.hub.workshops.sandboxed.record import fingerprint
from simlab.shipped import shipped

# Is called with each file that was fetched.
Keep = Callable[[tarfile.TarInfo, IO[bytes]], None]


def hand_out(
    settings: Settings, backend: Backend, workshop: str, account: Account, handout: bytes
) -> list[str]:
    """Returns the names of the files that were put beside the participant's own."""
    home = home_path(settings, account.name)
    reply = program_output(backend, home, "receive", workshop, stdin=handout, seconds=600)
    return [one_line(name) for name in json.loads(reply)]


def fetch(
    settings: Settings, backend: Backend, account: Account, top: str, keep: Keep, changed_in: str = ""
) -> None:
    """The files below `top` in the account's home, without hidden files and links.

    With `changed_in`, that workshop's lessons and simlab's tutorials are left out while they are as they came.
    If one file is unreadable, the others are still kept, and then the error is raised.
    """
    limit, given = 2 * settings.sandbox.home_size, _tutorials() if changed_in else []
    with tempfile.TemporaryFile(dir=settings.paths.run) as packed:
        try:
            run_program(
                backend,
                home_path(settings, account.name),
                *("gather", top, str(limit), changed_in),
                stdin=json.dumps(given).encode(),
                stdout=packed,
                limit=2 * limit,
                seconds=3600,
            )
        finally:
            if packed.seek(0, os.SEEK_END):
                for entry, content in plain_files(packed):
                    keep(entry, content)


def into_folder(folder: Path) -> Keep:
    folder.mkdir()

    def keep(entry: tarfile.TarInfo, content: IO[bytes]) -> None:
        path = folder / entry.name
        path.parent.mkdir(parents=True, exist_ok=True)
        copy = path.open("xb")
        try:
            with copy:
                shutil.copyfileobj(content, copy)
        except OSError:
            path.unlink()
            raise
        os.utime(path, (entry.mtime, entry.mtime))

    return keep


def add_to_zip(archive: zipfile.ZipFile, folder: str, entry: tarfile.TarInfo, content: IO[bytes]) -> str:
    """Returns the file's path there. On Windows a backslash in a name would lead to another folder."""
    name = "/".join(
        [folder, *(one_line(part.replace("\\", "_")).strip(". ") or "_" for part in entry.name.split("/"))]
    )
    # A zip file has no dates before 1980.
    member = zipfile.ZipInfo(name, time.localtime(min(max(entry.mtime, 4e8), time.time()))[:6])
    member.file_size, member.compress_type, member.external_attr = (
        entry.size,
        zipfile.ZIP_DEFLATED,
        0o644 << 16,
    )
    with archive.open(member, "w") as copy:
        shutil.copyfileobj(content, copy)
    return name


def folder_name(account: Account) -> str:
    """The name of the folder for this person's collected work."""
    plain = account.name in (slug(account.name, ".", 64), slug(account.name, "-", 64))
    return account.name if plain else account.key


@functools.cache
def _tutorials() -> list[str]:
    paths = [*shipped("notebooks").rglob("*"), *shipped("images").glob("*/tutorials/*")]
    return [fingerprint(path.name, path.read_bytes()) for path in paths if path.is_file()]
