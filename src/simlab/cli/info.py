"""`simlab info`."""

from typing import Annotated

import typer

from simlab.cli._output import say, show
from simlab.cli._runs import open_named

app = typer.Typer()


@app.command()
def info(
    run: Annotated[
        str,
        typer.Argument(
            help="A run's path, its name on the hub or under $SIMLAB_DATA, or its address on a server."
        ),
    ],
) -> None:
    """Describe a run: its format, snapshots, trees and supplementary catalogs, and the papers to cite."""
    from simlab.formats.discovery import open_anywhere
    from simlab.queries import overview

    simulation = open_named(run, open_anywhere)
    say(simulation.name)
    for title, fact in overview.facts(simulation).items():
        say(f"  {title + ':':<13}{fact}")
    for headings, rows in (overview.snapshots(simulation), overview.supplements(simulation)):
        if rows:
            say("")
            show(headings, rows)
    say("\nTo cite:")
    for line in overview.citations(simulation):
        say(f"  {line}")
