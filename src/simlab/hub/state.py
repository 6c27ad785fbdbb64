"""The state folder: where everything that a hub keeps is, and which process is using it."""

import fcntl
import hashlib
import os
import secrets
import tempfile
from dataclasses import dataclass
from pathlib import Path

from simlab.hub.disk import is_disk_full, write_atomically
from simlab.hub.errors import HubError

VERSION = "1"

# Relative to the state folder, where the hub runs, because a socket's path can have only 107 bytes.
HUB_SOCKET = Path("run/hub/hub.sock")

_held_locks: dict[Path, int] = {}


@dataclass(frozen=True)
class State:
    root: Path

    @property
    def database(self) -> Path:
        return self.root / "jupyterhub.sqlite"

    @property
    def secrets(self) -> Path:
        return self.root / "secrets"

    @property
    def homes(self) -> Path:
        return self.root / "homes"

    @property
    def shared(self) -> Path:
        return self.root / "shared"

    @property
    def index(self) -> Path:
        return self.root / "index"

    @property
    def cards(self) -> Path:
        return self.root / "cards"

    @property
    def manual(self) -> Path:
        return self.root / "manual"

    @property
    def run_record(self) -> Path:
        return self.root / "runs.json"

    @property
    def demo_data(self) -> Path:
        return self.root / "data"

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    @property
    def run(self) -> Path:
        """Sockets and other files that are needed only while the hub runs."""
        return self.root / "run"

    @property
    def flags(self) -> Path:
        return self.run / "flags.json"

    @property
    def port(self) -> Path:
        """Holds the running hub's port, which may differ from the current settings."""
        return self.run / "port"

    @property
    def deployment(self) -> str:
        """A name for this hub's containers, which differs from that of any other hub on the same engine."""
        return "simlab-" + hashlib.sha256(os.fsencode(self.root.resolve())).hexdigest()[:8]

    def create(self) -> None:
        marker = self.root / "version"
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            self.root.chmod(0o700)
            if not (marker.exists() and marker.stat().st_size):
                write_atomically(marker, f"{VERSION}\n".encode())
            for folder in (self.secrets, self.homes, self.shared, self.logs, self.run):
                folder.mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            fix = "Free some space on its disk" if is_disk_full(error) else "Fix that"
            raise HubError(
                f"cannot write the state folder {self.root}: {error.strerror}. "
                f"{fix}, or set `state` in simlab.toml to another folder"
            ) from None
        if (found := marker.read_text().strip()) != VERSION:
            raise HubError(f"{self.root} has layout {found}, and this simlab reads {VERSION}: upgrade simlab")

    def secret(self, name: str) -> str:
        """A random token, made on first use and readable by the owner alone."""
        path = self.secrets / name
        if not path.exists():
            self.create()
            with tempfile.NamedTemporaryFile("w", dir=self.secrets) as draft:
                draft.write(secrets.token_hex(32))
                draft.flush()
                # Making a link is atomic. If two processes write at once, the first one wins.
                try:
                    path.hardlink_to(draft.name)
                except FileExistsError:
                    return path.read_text()
        return path.read_text()

    def claim(self) -> None:
        """Lock the folder, so that no other hub uses it until this process ends."""
        if self.root in _held_locks:
            return
        self.create()
        descriptor = os.open(self.root / "hub.lock", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise HubError(f"a hub is already running from {self.root}: `simlab down` stops it") from None
        # Overwriting in place works on a full disk too.
        os.ftruncate(descriptor, os.write(descriptor, f"{os.getpid()} {_pid_namespace()}".encode()))
        _held_locks[self.root] = descriptor
        self.flags.unlink(missing_ok=True)

    def hub_pid(self) -> int | None:
        """None if no hub runs; 0 if one does but in a container, where its process ID means nothing here."""
        try:
            with (self.root / "hub.lock").open() as lock:
                try:
                    fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    pid, _, namespace = lock.read().partition(" ")
                    return int(pid) if namespace == _pid_namespace() else 0
        except FileNotFoundError:
            pass
        return None


def _pid_namespace() -> str:
    link = Path("/proc/self/ns/pid")
    return str(link.readlink()) if link.is_symlink() else "host"
