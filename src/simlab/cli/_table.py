"""Tables of people's own text, for a terminal or a spreadsheet."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV, for a spreadsheet.")]


def say(text: str, *, err: bool = False) -> None:
    """Print, even where the terminal's encoding cannot spell someone's name."""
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


def _printable(text: str, encoding: str) -> str:
    return text.encode(encoding, "backslashreplace").decode(encoding)
