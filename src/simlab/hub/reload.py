"""Starting the hub's process afresh, while users' servers and their kernels carry on."""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from simlab.hub.client import hub_api
from simlab.hub.doctor import check_container, check_machine, refuse_or_warn
from simlab.hub.errors import HubError, HubNotRunning
from simlab.hub.images import ensure_images
from simlab.hub.runs import all_runs
from simlab.hub.settings import Settings
from simlab.hub.state import HUB_SOCKET

SIGNAL = signal.SIGUSR2


def allow_reload() -> None:
    """To be called before the process leaves the folder that its command was typed in."""
    folder = Path.cwd()

    def begin_again(*_: object) -> None:
        os.chdir(folder)
        # The same process ID, so that a terminal, systemd or Docker sees nothing end.
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])

    signal.signal(SIGNAL, begin_again)


def reload_hub(settings: Settings) -> None:
    """Whatever would keep the hub from starting again is found first, while it still serves."""
    pid = settings.paths.hub_pid()
    if pid == 0:
        raise HubError("this hub runs in a container: use `docker compose exec hub simlab reload`")
    if pid is None or not _answers(settings):
        raise HubNotRunning(f"no hub is serving from {settings.state}: start it with `simlab up`")
    all_runs(settings)
    refuse_or_warn(settings, check_machine(settings))
    refuse_or_warn(settings, check_container(settings, ensure_images(settings).default))
    process = psutil.Process(pid)
    # Or the old hub could answer for the new one.
    (settings.state / HUB_SOCKET).unlink()
    process.send_signal(SIGNAL)
    while not _answers(settings):
        if not process.is_running() or process.status() == psutil.STATUS_ZOMBIE:
            raise HubError("the hub did not start again, and has printed why. Fix that, and run `simlab up`")
        time.sleep(0.5)


def _answers(settings: Settings) -> bool:
    """Asking for the routes shows the proxy to be there too."""
    with suppress(HubNotRunning, httpx.TransportError), hub_api(settings) as api:
        return bool(api.get("proxy").json())
    return False
