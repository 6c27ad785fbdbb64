"""Moves a container's listening socket to a folder that the container cannot change.

A socket left in a folder that the container can write to could be swapped for a link to any socket of the
host, Docker's included. So the hub checks it, links it into a folder of its own, and removes the first.
"""

import os
import shutil
import socket
import stat
from dataclasses import dataclass
from pathlib import Path

from simlab.hub.backends.common.folders import SERVER_SOCKETS, owned_folder, public_folder, socket_url
from simlab.hub.errors import HubError
from simlab.hub.policy.spec import Mount
from simlab.hub.settings import Settings
from simlab.hub.singleuser.layout import SERVER_SOCKET


@dataclass(frozen=True)
class Handover:
    settings: Settings
    key: str  # Lower-case letters, digits and hyphens: it becomes part of a host name.

    @property
    def url(self) -> str:
        return socket_url(self._socket.relative_to(self.settings.state))

    @property
    def _socket(self) -> Path:
        return self.settings.state / SERVER_SOCKETS / f"{self.key}.sock"

    @property
    def _folder(self) -> Path:
        return self.settings.paths.run / "starting" / self.key

    def open(self) -> Mount:
        """The mount in which the container must create layout.SERVER_SOCKET."""
        self.close()
        public_folder(self._socket.parent)
        return Mount(owned_folder(self.settings, self._folder), str(SERVER_SOCKET.parent), writable=True)

    def take(self) -> bool:
        """False until the container listens: before that, it may still need its socket's path."""
        try:
            # The descriptor keeps the file that is checked, even if its name is given to another.
            pinned = os.open(self._folder / SERVER_SOCKET.name, os.O_PATH | os.O_NOFOLLOW)
        except FileNotFoundError:
            return False
        try:
            if not stat.S_ISSOCK(os.fstat(pinned).st_mode):
                raise HubError("the server created something other than a socket")
            path = f"/proc/self/fd/{pinned}"
            with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK) as trial:
                if trial.connect_ex(path):
                    return False
            # Without a src_dir_fd, Python would link the entry in /proc itself.
            os.link(path, self._socket, src_dir_fd=pinned, follow_symlinks=True)
        finally:
            os.close(pinned)
        shutil.rmtree(self._folder)
        return True

    def close(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        self._socket.unlink(missing_ok=True)
