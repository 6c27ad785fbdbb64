"""Running the hub in the foreground, and stopping it from elsewhere."""

import os
import shutil
import signal
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from jupyterhub.app import JupyterHub
from traitlets.config import Config

from simlab.hub.accounts import ensure_admin
from simlab.hub.config import configure
from simlab.hub.engine import deployed_containers, remove_container
from simlab.hub.errors import HubError, NoEngine
from simlab.hub.progress import console
from simlab.hub.settings import Settings

STOP_SECONDS = 120


def run_hub(settings: Settings) -> None:
    config = Config()
    configure(config, settings)
    config.JupyterHub.config_file = ""
    config.JupyterHub.logging_config["handlers"]["console"] = {"level": "ERROR"}
    hub = JupyterHub.instance(config=config)
    start: Callable = hub.start

    async def start_and_announce() -> None:
        await start()
        _announce(settings)

    hub.start = start_and_announce
    hub.launch_instance([])
    _remove_leftovers(settings)
    console.print("simlab has stopped. Homes and accounts are kept.")


def _announce(settings: Settings) -> None:
    console.print(f"\nsimlab is running at {settings.hub.address}", style="bold")
    console.print(f"  user      {settings.accounts.admin}")
    if password := ensure_admin(settings):
        console.print(f"  password  {password}")
    console.print(f"  data      {settings.data_folder}")
    console.print(f"  log       {settings.paths.logs / 'hub.log'}")
    console.print("Ctrl-C or `simlab down` stops it.")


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
    return _remove_leftovers(settings) or bool(pid)


def _ends(settings: Settings) -> bool:
    deadline = time.monotonic() + STOP_SECONDS
    while settings.paths.hub_pid() is not None:
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True


def _remove_leftovers(settings: Settings) -> bool:
    try:
        containers = deployed_containers(settings)
    except NoEngine:
        containers = []
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(remove_container, containers))
    shutil.rmtree(settings.paths.run, ignore_errors=True)
    return bool(containers)
