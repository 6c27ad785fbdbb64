"""Running the hub in the foreground."""

from contextlib import suppress

from jupyterhub.app import JupyterHub
from traitlets.config import Config

from simlab.hub.accounts.admin import ensure_admin
from simlab.hub.app.startup import prepare_hub
from simlab.hub.backend import Backend
from simlab.hub.commands.down import remove_leftovers
from simlab.hub.config import configure
from simlab.hub.console import console
from simlab.hub.settings import Settings


def run_hub(settings: Settings, backend: Backend) -> None:
    try:
        # Ctrl-C arrives here until JupyterHub has started and handles it.
        with suppress(KeyboardInterrupt):
            _serve(settings, backend)
    finally:
        # After a failed start only the proxy is removed. The next hub takes over the servers that still run.
        backend.free_port()
    if settings.kubernetes:
        console.print("The hub has stopped. Users' servers keep running, and the next hub takes them over.")
        return
    remove_leftovers(settings)
    console.print("simlab has stopped. Homes and accounts are kept.")


def _serve(settings: Settings, backend: Backend) -> None:
    # Before JupyterHub starts, because it would print each refusal with a traceback.
    prepare_hub(settings, backend)
    config = Config()
    configure(config, settings, backend)
    config.JupyterHub.logging_config["handlers"]["console"] = {"level": "ERROR"}
    config.StartHooks.after_start.insert(0, lambda _: _announce(settings))
    JupyterHub.instance(config=config).launch_instance([])


async def _announce(settings: Settings) -> None:
    console.print(f"\nsimlab is running at {settings.hub.address}", style="bold")
    console.print(f"  user      {settings.accounts.admin}")
    if password := ensure_admin(settings):
        console.print(f"  password  {password}")
    console.print(f"  data      {settings.data_folder}")
    console.print(f"  log       {settings.paths.logs / 'hub.log'}")
    if not settings.kubernetes:
        console.print("Ctrl-C or `simlab down` stops it.")
