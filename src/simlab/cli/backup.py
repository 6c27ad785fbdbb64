"""`simlab backup` and `simlab restore`."""

import signal
import sys
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from simlab.cli._output import say
from simlab.errors import SimlabError

app = typer.Typer()


@app.command()
def backup(
    file: Annotated[
        Path,
        typer.Argument(help="The file to write. If you give a folder, the file is named after the date."),
    ] = Path(),
) -> None:
    """Save the hub's accounts, settings, homes and shared folders in one file. The hub may be running."""
    from simlab.hub.commands.backup import back_up
    from simlab.hub.names import one_line
    from simlab.hub.settings_file import load_settings, settings_path
    from simlab.runtime.sizes import size_text

    _clean_up_when_ended()
    if file.is_dir():
        file /= f"simlab-backup-{datetime.now():%Y-%m-%d-%H%M%S}.zip"
    problems = back_up(load_settings(), settings_path(), file, _progress)
    size = size_text(max(file.stat().st_size, 2**20), binary=True)
    say(f"Wrote {file} ({size}). It holds the hub's secrets and everyone's files: keep it private.")
    if problems:
        raise SimlabError(
            "these could not be read, and are missing from the backup:"
            + "".join(f"\n  {one_line(each)}" for each in problems)
        )


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file written by `simlab backup`.")],
    replace: Annotated[
        bool,
        typer.Option("--replace", help="Replace an existing hub. Its files are moved aside, not deleted."),
    ] = False,
) -> None:
    """Restore a backup. The hub must not be running."""
    from simlab.hub.commands.restore import restore
    from simlab.hub.settings_file import settings_path

    _clean_up_when_ended()
    for note in restore(file, settings_path(), _progress, replace=replace):
        say(note)
    say("Restored. Start the hub with `simlab up`.")


def _clean_up_when_ended() -> None:
    """By default these signals end Python at once, which would leave a partial file with the hub's secrets."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        # nohup has set SIGHUP to be ignored.
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, lambda *_: sys.exit("simlab: stopped by a signal before it had finished"))


def _progress(folders: list[str]) -> Iterable[str]:
    from tqdm import tqdm

    return tqdm(folders, unit="folder", disable=None, leave=False)
