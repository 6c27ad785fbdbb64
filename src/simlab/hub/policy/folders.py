"""Where homes and shared folders are, and their sizes.

Their contents are untrusted: open them only with `Backend.run_in_folder`.
"""

import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from simlab.hub.accounts.store import Accounts
from simlab.hub.errors import HubError
from simlab.hub.settings import Settings
from simlab.runtime.group_folders import folder_name

RunInFolder = Callable[[Path, list[str]], None]


def home_path(settings: Settings, name: str) -> Path:
    """Named by the account's key, so that a later user of the same name gets a new home."""
    return settings.paths.homes / Accounts(settings.state).get(name).key


def shared_path(settings: Settings, group: str) -> Path:
    return settings.paths.shared / folder_name(group)


def folder_size(folder: Path, run_in_folder: RunInFolder | None = None) -> int:
    """Bytes on disk. Follows no link.

    A hub that is not root cannot count inside a folder that its user has closed. `run_in_folder`, the backend's,
    opens such folders. On the host, a user could swap in a link, and make `chmod` change any file.
    """
    du = ["env", "LC_ALL=C", "du", "-sxk", str(folder)]
    counted = subprocess.run(du, capture_output=True)
    if run_in_folder and b"Permission denied" in counted.stderr:
        with suppress(HubError):
            run_in_folder(folder, ["chmod", "-R", "u+rX", "."])
        counted = subprocess.run(du, capture_output=True)
    return 1024 * int(counted.stdout.split()[0]) if counted.stdout else 0
