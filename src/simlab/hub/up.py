"""Running the hub in the foreground."""

from collections.abc import Callable
from contextlib import suppress

from jupyterhub.app import JupyterHub
from traitlets.config import Config

from simlab.hub.accounts import ensure_admin
from simlab.hub.config import configure
from simlab.hub.down import remove_leftovers
from simlab.hub.engine import remove_container
from simlab.hub.progress import console
from simlab.hub.proxy import proxy_name
from simlab.hub.settings import Settings


def run_hub(settings: Settings) -> None:
    try:
        # Until JupyterHub is up and handles it, Ctrl-C arrives here.
        with suppress(KeyboardInterrupt):
            _serve(settings)
    finally:
        # Alone, if the start failed: servers that outlived an earlier hub are for the next to take over.
        remove_container(proxy_name(settings))
    remove_leftovers(settings)
    console.print("simlab has stopped. Homes and accounts are kept.")


def _serve(settings: Settings) -> None:
    config = Config()
    configure(config, settings)
    config.JupyterHub.logging_config["handlers"]["console"] = {"level": "ERROR"}
    hub = JupyterHub.instance(config=config)
    start: Callable = hub.start

    async def start_and_announce() -> None:
        await start()
        _announce(settings)

    hub.start = start_and_announce
    hub.launch_instance([])


def _announce(settings: Settings) -> None:
    console.print(f"\nsimlab is running at {settings.hub.address}", style="bold")
    console.print(f"  user      {settings.accounts.admin}")
    if password := ensure_admin(settings):
        console.print(f"  password  {password}")
    console.print(f"  data      {settings.data_folder}")
    console.print(f"  log       {settings.paths.logs / 'hub.log'}")
    console.print("Ctrl-C or `simlab down` stops it.")
