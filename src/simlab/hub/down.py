"""Stopping a hub from another process, and clearing up after it."""

import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from simlab.hub.engine import deployed_containers, remove_container
from simlab.hub.errors import HubError, NoEngine
from simlab.hub.settings import Settings

STOP_SECONDS = 120


def stop_hub(settings: Settings) -> bool:
    """Also clears up after a hub that was killed. False if nothing was running."""
    pid = settings.paths.hub_pid()
    if pid == 0:
        raise HubError("this hub runs in a container: stop it with `docker compose down`")
    if pid:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGTERM)
            if not _ends(settings):
                os.kill(pid, signal.SIGKILL)
                _ends(settings)
    return remove_leftovers(settings) or bool(pid)


def _ends(settings: Settings) -> bool:
    deadline = time.monotonic() + STOP_SECONDS
    while settings.paths.hub_pid() is not None:
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True


def remove_leftovers(settings: Settings) -> bool:
    try:
        containers = deployed_containers(settings)
    except NoEngine:
        containers = []
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(remove_container, containers))
    shutil.rmtree(settings.paths.run, ignore_errors=True)
    return bool(containers)
