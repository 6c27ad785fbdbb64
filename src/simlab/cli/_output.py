"""What the commands print: lines, tables and progress bars. Text from users is never read as markup."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

AsCsv = Annotated[bool, typer.Option("--csv", help="Print the table as CSV.")]


def say(text: str, *, err: bool = False) -> None:
    """Print, even where the terminal's encoding lacks a letter of someone's name."""
    stream = sys.stderr if err else sys.stdout
    print(_printable(text, stream.encoding), file=stream, flush=True)


def show(headings: Sequence[str], rows: Sequence[Sequence[object]], as_csv: bool = False) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from simlab.hub import spreadsheet

    if as_csv:
        sys.stdout.buffer.write(spreadsheet.as_csv([headings, *rows]).encode())
        return
    table = Table(box=None, pad_edge=False)
    for index, heading in enumerate(headings):
        numeric = any(isinstance(row[index], int | float) for row in rows)
        table.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        table.add_row(*(Text(_printable(cell, sys.stdout.encoding)) for cell in cells))
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yields report(step, fraction done). Without a terminal, it prints a line for each quarter of a step."""
    from rich.console import Console
    from rich.progress import Progress

    console, printed = Console(stderr=True), set()
    # Rich sends standard output through the bar, to its stream. That is wrong if the output is redirected.
    redirect = sys.stdout.isatty()
    with Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=redirect
    ) as bar:
        task = bar.add_task("Starting", total=1)

        def report(step: str, done: float) -> None:
            bar.update(task, description=step, completed=done)
            if not console.is_terminal and (step, int(4 * done)) not in printed:
                printed.add((step, int(4 * done)))
                say(f"{done:4.0%} {step}", err=True)

        yield report


def _printable(text: str, encoding: str) -> str:
    return text.encode(encoding, "backslashreplace").decode(encoding)
