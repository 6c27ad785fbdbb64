"""The data folder of a hub that starts, and the demo run for a hub that has no data."""

import atexit
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from simlab.hub.app.health import LEAST_FREE, check_disk
from simlab.hub.console import console, in_background, step
from simlab.hub.errors import HubError
from simlab.hub.policy.runs import all_runs
from simlab.hub.settings import GB, Settings

DEMO = "Demo-TNG"


def prepare_data(settings: Settings, meanwhile: Callable[[], object] = lambda: None) -> None:
    """Check the free disk space, and write the demo run if the settings name no data, while `meanwhile` runs."""
    demo = settings.paths.demo_data
    needs_demo = not settings.data and not demo.exists()
    check_disk(settings, GB if needs_demo else LEAST_FREE)
    written = in_background(lambda: _write_demo(settings)) if needs_demo else None
    meanwhile()
    if written:
        written.result()
    if not all_runs(settings):
        console.print(f"{settings.data_folder} contains no runs yet. Put each run in a subfolder of it.")


def _write_demo(settings: Settings) -> None:
    draft = settings.paths.demo_data.with_suffix(".partial")
    shutil.rmtree(draft, ignore_errors=True)
    with step("Writing a synthetic demo run") as show:
        _simlab(show, "demo", draft / DEMO)
        _simlab(show, "index", draft / DEMO, "--into", settings.paths.index)
    draft.rename(settings.paths.demo_data)


def _simlab(show: Callable[[str], None], *arguments: str | Path) -> None:
    """In a process of its own: the hub imports no science. Sandboxes must be able to read what it writes."""
    command = [sys.executable, "-m", "simlab", *arguments]
    line = ""
    with subprocess.Popen(
        command, umask=0o022, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        # If a build fails meanwhile, this must not go on writing.
        atexit.register(process.kill)
        for line in process.stderr or ():
            show(line)
    if process.returncode:
        cause = line.strip().removeprefix("simlab: ") or f"status {process.returncode}"
        raise HubError(f"`simlab {arguments[0]}` failed: {cause}")
