"""`simlab demo`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from simlab.cli._output import progress_bar

app = typer.Typer()


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder for the run, such as data/Demo-TNG.")],
    suite: Annotated[str, typer.Option(help="The file layout to write: tng, illustris or eagle.")] = "tng",
    size: Annotated[
        str, typer.Option(help="full (about a minute, under 600 MB) or tiny (a few seconds).")
    ] = "full",
    seed: Annotated[int, typer.Option(help="The random seed. The same seed gives the same run.")] = 1,
    dark: Annotated[
        bool, typer.Option("--dark", help="Write the dark-matter-only version of the run.")
    ] = False,
) -> None:
    """Write a synthetic run in the file layout of a real simulation suite."""
    from simlab.demo import write_demo

    with progress_bar() as report:
        run = write_demo(folder, suite=suite, size=size, seed=seed, dark=dark, progress=report)
    megabytes = sum(file.stat().st_size for file in run.rglob("*") if file.is_file()) / 1e6
    typer.echo(
        f"Wrote a synthetic run to {run} ({megabytes:.0f} MB). It is for learning and tests, not science."
    )
    typer.echo(f"See what it holds: simlab info {shlex.quote(str(run))}")
