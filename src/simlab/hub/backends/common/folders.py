"""The folders and sockets in the state folder that are mounted into containers."""

import os
import stat
from pathlib import Path
from urllib.parse import quote

from simlab.hub.errors import HubError
from simlab.hub.settings import Settings

# Relative to the state folder, like HUB_SOCKET.
PROXY_SOCKET = Path("run/proxy/api.sock")
GATEWAY_SOCKET = Path("run/gateway/gateway.sock")
SERVER_SOCKETS = Path("run/servers")


def socket_url(path: Path | str) -> str:
    return f"http+unix://{quote(str(path), safe='')}"


def owned_folder(settings: Settings, folder: Path) -> Path:
    """Make a folder that sandboxes can write to. If Docker made it, it would belong to root."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode):
        raise HubError(f"{folder} must be a folder, not a link: replace the link with a mount")
    if found.st_uid != settings.owner[0]:
        os.chown(folder, *settings.owner)
    # Its user may have removed their own permissions.
    folder.chmod(0o700)
    return folder


def public_folder(folder: Path) -> Path:
    """Make a folder that sandboxes can read, but not change."""
    folder.mkdir(parents=True, exist_ok=True)
    folder.chmod(0o755)
    return folder
