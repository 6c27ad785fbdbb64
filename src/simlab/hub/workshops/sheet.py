"""Sign-in slips: a page to print and cut up, and the same as a table for sending by email."""

import itertools
from pathlib import Path

from simlab.errors import ArgumentError
from simlab.hub.spreadsheet import as_csv
from simlab.hub.workshops.documents import render_document
from simlab.hub.workshops.store import Slip, Workshop


def sheet_page(workshop: Workshop, slips: list[Slip], address: str) -> str:
    return render_document("sheet.html", workshop=workshop, slips=slips, address=address)


def sheet_table(slips: list[Slip], address: str) -> str:
    rows = [(slip.full_name, slip.email, slip.name, slip.code or "", address) for slip in slips]
    # Without the byte-order mark, Excel garbles accents.
    return "\ufeff" + as_csv([("name", "email", "username", "code", "address"), *rows])


def write_sheets(folder: Path, workshop: Workshop, slips: list[Slip], address: str) -> tuple[Path, Path]:
    """Earlier sheets are never overwritten, because they hold the only copy of their codes."""
    stems = (f"{workshop.name}-sign-in{f'-{number}' if number > 1 else ''}" for number in itertools.count(1))
    pairs = ((folder / f"{stem}.html", folder / f"{stem}.csv") for stem in stems)
    page, table = next(pair for pair in pairs if not any(path.exists() for path in pair))
    contents = {page: sheet_page(workshop, slips, address), table: sheet_table(slips, address)}
    made = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in contents.items():
            path.touch(mode=0o600, exist_ok=False)
            made.append(path)
            path.write_bytes(text.encode())
    except OSError as error:
        for path in made:
            path.unlink()
        raise ArgumentError(
            f"cannot write the sheets to {folder} ({error.strerror}): choose another --to"
        ) from None
    return page, table
