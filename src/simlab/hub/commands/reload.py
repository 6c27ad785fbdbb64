"""Restarting the hub's process, while users' servers and their kernels keep running."""

import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

import httpx
import psutil

from simlab.hub.accounts.admin import ensure_admin
from simlab.hub.app.checks import check_machine
from simlab.hub.app.health import check_disk
from simlab.hub.app.startup import RELOAD_SIGNAL, check_port
from simlab.hub.backends.selection import backend_for
from simlab.hub.console import console
from simlab.hub.errors import HubError, HubNotRunning
from simlab.hub.policy.findings import refuse_or_warn
from simlab.hub.policy.runs import all_runs, forget_run
from simlab.hub.rest_api import hub_api, listing
from simlab.hub.settings import Settings
from simlab.hub.state import HUB_SOCKET


def reload_hub(settings: Settings, forget: Sequence[str] = ()) -> None:
    """The start-up checks run first, so that a mistake in the settings leaves the old hub running."""
    pid = settings.paths.hub_pid()
    if pid == 0:
        raise HubError("this hub runs in a container: use `docker compose exec hub simlab reload`")
    if pid is None or not _answers(settings):
        raise HubNotRunning(f"no hub is serving from {settings.state}: start it with `simlab up`")
    try:
        check_disk(settings)
        _check_address(settings)
        for name in forget:
            forget_run(settings, name)
        all_runs(settings)
        refuse_or_warn(settings, check_machine(settings))
        refuse_or_warn(settings, backend_for(settings).check_promises())
    except HubError as error:
        error.args = (
            f"{error}\nThe hub still has its previous settings. Fix this, and run `simlab reload` again.",
        )
        raise
    ensure_admin(settings)
    process = psutil.Process(pid)
    # Without this, an answer of the old hub could be mistaken for one of the new hub.
    (settings.state / HUB_SOCKET).unlink()
    process.send_signal(RELOAD_SIGNAL)
    while not _answers(settings):
        if not process.is_running() or process.status() == psutil.STATUS_ZOMBIE:
            raise HubError(
                "the hub did not start again, and its output gives the reason. "
                "Fix the problem, and run `simlab up`"
            )
        time.sleep(0.5)
    with hub_api(settings) as api:
        for warning in unknown_groups(settings, listing(api, "groups")):
            console.print(f"Warning: {warning}", style="yellow")


def unknown_groups(settings: Settings, existing: Collection[str]) -> Iterator[str]:
    """A misspelt group would otherwise hide a run or a size from its users without a message."""
    named = {f"runs.{name}": run.groups for name, run in settings.runs.items()}
    named |= {f"sizes.{name}": size.groups for name, size in settings.sizes.items()}
    for table, groups in named.items():
        for group in groups or ():
            if group not in existing:
                yield (
                    f"{table}.groups names the group {group}, which does not exist. Compare the name with "
                    f"`simlab group list`, or create the group with `simlab group add {group} USER`."
                )


def _check_address(settings: Settings) -> None:
    """The hub's present port is in use by the hub itself. Port 0 tries only the address."""
    held, wanted = settings.paths.port, settings.hub.port
    check_port(settings.hub.listen, wanted if held.exists() and held.read_text() != str(wanted) else 0)


def _answers(settings: Settings) -> bool:
    """Asking for the routes also checks that the proxy is running."""
    with suppress(HubNotRunning, httpx.TransportError), hub_api(settings) as api:
        return bool(api.get("proxy").json())
    return False
