"""Finds a run by the name that the hub of the working folder gives it."""

import os
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simlab.errors import NotFound

if TYPE_CHECKING:
    from simlab.formats.run import Run
    from simlab.hub.settings import Settings

RunName = Annotated[str, typer.Argument(help="A run's path, or its name on the hub or under $SIMLAB_DATA.")]


def _hub_settings() -> "Settings | None":
    if not find_spec("dockerspawner"):
        return None
    from simlab.hub.settings_file import load_settings, settings_path

    settings = load_settings()
    if not (settings_path().exists() or settings.state.is_dir()) or not settings.data_folder.is_dir():
        return None
    return settings


def on_the_hub(run: str) -> "tuple[Path, Settings] | None":
    """If the hub serves the run of this name or path: the run's path there, and the hub's settings."""
    if not (settings := _hub_settings()):
        return None
    from simlab.hub.policy.runs import all_runs, present

    for served in present(settings, all_runs(settings)):
        if run == served.name or Path(os.path.realpath(Path(run).expanduser())).is_relative_to(served.folder):
            # A symbolic link is not resolved, because the index is stored under the name that users see.
            link = settings.data_folder / served.name
            return (link if link.resolve() == served.folder else settings.data_folder), settings
    return None


def open_named(run: str, open_run: "Callable[[str | Path], Run]") -> "Run":
    """A path, or a name under $SIMLAB_DATA, has priority over the hub's names."""
    try:
        return open_run(run)
    except NotFound:
        if served := on_the_hub(run):
            return open_run(served[0])
        if Path(run).name == run and not Path(run).exists() and (settings := _hub_settings()):
            from simlab.formats.discovery import nearest
            from simlab.hub.policy.runs import all_runs

            if names := sorted(each.name for each in all_runs(settings)):
                hint = f"Runs on this hub: {nearest(run, names)}."
                raise NotFound(f"There is no run or path {run!r}. {hint}") from None
        raise
