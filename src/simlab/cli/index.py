"""`simlab index`."""

import re
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from simlab.cli._runs import RunName, on_the_hub, open_named
from simlab.errors import ArgumentError

app = typer.Typer()

_CHOICE = "all, last, none, or numbers such as 33,50,90-99."


@app.command()
def index(
    run: RunName,
    snapshots: Annotated[
        str, typer.Option(help=f"The snapshots whose file layouts, offsets and trees are indexed: {_CHOICE}")
    ] = "all",
    spatial: Annotated[
        str,
        typer.Option(
            help=f"The snapshots that get a spatial index and box images, which needs a scan of all particles: "
            f"{_CHOICE}"
        ),
    ] = "last",
    into: Annotated[
        Path | None,
        typer.Option(
            help="The folder to write to, for use as $SIMLAB_SHARED_INDEX. "
            "The default is the hub's index if there is a hub here, and otherwise your own cache."
        ),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, max=1024, help="The number of processes. The default is one for each core."),
    ] = None,
) -> None:
    """Build a run's index, which makes reading faster. You can interrupt it and resume it later."""
    from simlab.formats.discovery import open_run
    from simlab.queries.index.building import build_index
    from simlab.runtime.limits import cpu_count
    from simlab.runtime.processes import processes
    from simlab.runtime.sizes import size_text

    where, hub = on_the_hub(run) or (run, None)
    if hub:
        hub.paths.create()
    simulation, jobs = open_run(where) if hub else open_named(run, open_run), jobs or cpu_count()
    here = simulation.numbers
    chosen = _chosen(snapshots, "--snapshots", here), _chosen(spatial, "--spatial", here)
    with processes(jobs) if jobs > 1 else nullcontext(), _progress():
        folder = build_index(simulation, *chosen, into or (hub.paths.index if hub else None))
    size = sum(
        file.stat().st_size for file in folder.rglob("*") if file.suffix != ".draft" and file.is_file()
    )
    typer.echo(f"The index of {simulation.name} is in {folder} ({size_text(size)}).")
    if into:
        typer.echo(f"To use it, set SIMLAB_SHARED_INDEX={folder.parent}")
    elif hub:
        typer.echo("Users get this index when they next start their servers.")


def _chosen(text: str, option: str, here: list[int]) -> str | list[int]:
    if (word := text.strip().lower()) in ("all", "last", "none"):
        return word
    numbers = []
    for part in re.split(r"[,;\s]+", re.sub(r"\s*[-\u2013]\s*", "-", word).strip(",; ")):
        if not (match := re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part)):
            raise ArgumentError(f"{option} takes {_CHOICE} It was given {text!r}.")
        first, last = int(match[1]), int(match[2] or match[1])
        # A range selects the snapshots that exist. If there are none, its first number causes the error.
        numbers += [number for number in here if min(first, last) <= number <= max(first, last)] or [first]
    return numbers


@contextmanager
def _noting_ctrl_c() -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether Ctrl-C was pressed. A second Ctrl-C raises KeyboardInterrupt at once.

    The first does not, because the exception would be lost while h5py is freeing an object.
    """
    usual = signal.getsignal(signal.SIGINT)
    signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, usual))
    try:
        yield lambda: signal.getsignal(signal.SIGINT) is usual
    finally:
        signal.signal(signal.SIGINT, usual)


@contextmanager
def _progress() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    from simlab.runtime.progress import listening

    console = Console(stderr=True)
    columns = (BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bars:
        whole, step = bars.add_task("", total=1), bars.add_task("", total=1)

        def show(what: str, done: float) -> None:
            if interrupted():
                raise KeyboardInterrupt
            bar = whole if what.startswith("Indexing") else step
            if not console.is_terminal and bar == step and what != bars.tasks[step].description:
                typer.echo(f"{bars.tasks[whole].completed:4.0%} {what}", err=True)
            bars.update(bar, description=what, completed=done)

        with _noting_ctrl_c() as interrupted, listening(show):
            yield
