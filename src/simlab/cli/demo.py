"""`simlab demo`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder for the run, such as data/Demo-TNG.")],
    suite: Annotated[str, typer.Option(help="Whose layout to write: tng, illustris or eagle.")] = "tng",
    size: Annotated[str, typer.Option(help="full (a minute, under 600 MB) or tiny (seconds).")] = "full",
    seed: Annotated[int, typer.Option(help="The same seed gives the same universe.")] = 1,
    dark: Annotated[bool, typer.Option("--dark", help="Write the dark matter only twin.")] = False,
) -> None:
    """Write a synthetic run in a suite's real layout."""
    from rich.console import Console
    from rich.progress import Progress

    from simlab.demo import write_demo

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Starting", total=1)

        def show(step: str, done: float) -> None:
            bar.update(task, description=step, completed=done)
            if not console.is_terminal:
                typer.echo(f"{done:4.0%} {step}", err=True)

        run = write_demo(folder, suite=suite, size=size, seed=seed, dark=dark, progress=show)
    megabytes = sum(file.stat().st_size for file in run.rglob("*") if file.is_file()) / 1e6
    typer.echo(
        f"Wrote a synthetic run to {run} ({megabytes:.0f} MB). It is for learning and tests, not science."
    )
    typer.echo(f"See what it holds: simlab info {shlex.quote(str(run))}")
