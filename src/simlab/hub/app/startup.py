"""What a process does to become a hub. A step that is already done changes nothing."""

import errno
import os
import signal
import socket
import sys
from pathlib import Path

from simlab.hub.accounts.admin import ensure_admin
from simlab.hub.app.checks import check_machine
from simlab.hub.app.data_folder import prepare_data
from simlab.hub.app.web_api import hide_keys_in_logs
from simlab.hub.backend import Backend
from simlab.hub.disk import write_atomically
from simlab.hub.errors import HubError
from simlab.hub.policy.findings import refuse_or_warn
from simlab.hub.policy.runs import freeze_runs
from simlab.hub.settings import Settings

RELOAD_SIGNAL = signal.SIGUSR2


def prepare_hub(settings: Settings, backend: Backend) -> None:
    """Lock the state folder, build the images, check the sandbox, and make the state folder the current one."""
    settings.paths.claim()
    backend.free_port()
    check_port(settings.hub.listen, settings.hub.port)
    refuse_or_warn(settings, [*check_machine(settings), *backend.check_engine()])
    prepare_data(settings, meanwhile=backend.images)
    freeze_runs(settings)
    refuse_or_warn(settings, backend.check_promises())
    ensure_admin(settings)
    write_atomically(settings.paths.port, str(settings.hub.port).encode())
    hide_keys_in_logs()
    _restart_on_signal(Path.cwd())
    os.chdir(settings.state)


def check_port(address: str, port: int) -> None:
    with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            listener.bind((address, port))
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise HubError(
                    f"port {port} is in use by another program: stop that program, or choose another port with --port"
                ) from None
            if error.errno == errno.EADDRNOTAVAIL:
                raise HubError(f"hub.listen: {address} is not an address of this machine") from None
            # Docker can bind the low ports that this user cannot.


def _restart_on_signal(folder: Path) -> None:
    """`folder` is where the hub's command was typed."""

    def restart(*_: object) -> None:
        os.chdir(folder)
        # The process ID stays the same, so a terminal, systemd or Docker does not see the hub end.
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])

    signal.signal(RELOAD_SIGNAL, restart)
