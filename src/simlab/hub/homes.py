"""Homes and groups' shared folders. Their contents are untrusted, so only a sandbox opens them."""

import hashlib
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from simlab.hub.accounts import Accounts
from simlab.hub.images import ensure_base
from simlab.hub.sandbox import HOME, Mount, owned_folder, run_sandboxed
from simlab.hub.settings import PLAIN_NAME, Settings


def home_path(settings: Settings, name: str) -> Path:
    """Named by the account's key, so that a later user of the same name gets another."""
    return settings.paths.homes / Accounts(settings.state).get(name).key


def shared_path(settings: Settings, group: str) -> Path:
    """JupyterHub's admin page allows any name. A dot marks the odd ones, since no plain name has one."""
    if not re.fullmatch(PLAIN_NAME, group):
        readable = re.sub(r"[^a-z0-9]+", "-", group.lower())[:30].strip("-") or "group"
        group = f"{readable}.{hashlib.sha256(group.encode()).hexdigest()[:12]}"
    return settings.paths.shared / group


def run_in_home(
    settings: Settings,
    name: str,
    argv: Sequence[str],
    stdin: IO[bytes] | None = None,
    stdout: IO[bytes] | None = None,
) -> None:
    run_in_folder(settings, home_path(settings, name), argv, stdin, stdout)


def run_in_folder(
    settings: Settings,
    folder: Path,
    argv: Sequence[str],
    stdin: IO[bytes] | None = None,
    stdout: IO[bytes] | None = None,
) -> None:
    """Run a command in the folder, with its user's rights and nothing else mounted for a link to lead to."""
    run_sandboxed(
        settings,
        ensure_base(settings),
        argv,
        mounts=[Mount(owned_folder(settings, folder), HOME, writable=True)],
        # Neither the user's settings nor their Python packages get a say in the command.
        environment={"HOME": "/tmp", "LANG": "C.UTF-8", "PYTHONSAFEPATH": "1"},
        working_dir=HOME,
        stdin=stdin,
        stdout=stdout,
    )


def folder_size(folder: Path) -> int:
    """Bytes on disk. Follows no link."""
    du = ["env", "LC_ALL=C", "du", "-sxk", str(folder)]
    counted = subprocess.run(du, capture_output=True)
    if b"Permission denied" in counted.stderr:
        # A hub that is not root owns these files, and must not let a closed folder hide them.
        subprocess.run(["chmod", "-R", "u+rX", folder], capture_output=True)
        counted = subprocess.run(du, capture_output=True)
    return 1024 * int(counted.stdout.split()[0]) if counted.stdout else 0
