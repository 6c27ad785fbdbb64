"""An export of the EAGLE database's SubHalo table: as the server sends it, or as other programs save it again."""

import codecs
import csv
import gzip
import re
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd

from simlab.errors import DataError
from simlab.runtime.limits import ensure_fits

COLUMNS = ("GalaxyID", "LastProgID", "TopLeafID", "DescendantID", "SnapNum", "GroupNumber", "SubGroupNumber")
SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz")

_LINES_BEFORE_HEADER = 2000
_LONGEST_LINE = 100_000
_NOTHING = ("", "null", "none", "nan", "na", "n/a", "#n/a", "-")
_ZERO_DECIMALS = re.compile(r"(-?\d+)[.,]0+")
_THOUSANDS = re.compile(r"-?\d{1,3}([.,'\N{RIGHT SINGLE QUOTATION MARK}\s])(\d{2,3}\1)*\d{3}")
_EXPONENT = re.compile(r"-?\d+(\.\d+)?[eE]\+?\d{1,2}")


class Export(NamedTuple):
    path: Path
    # The header's line, from 1, and its number of cells.
    line: int
    width: int
    # " " stands for any run of spaces.
    delimiter: str
    places: dict[str, int]


@contextmanager
def _text(path: Path) -> Iterator[IO[str]]:
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    try:
        with opener(path, "rb") as file:
            start = file.read(2)
        wide = start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        # All that is read is ASCII, so it does not matter what other bytes were meant to be.
        with opener(path, "rt", encoding="utf-16" if wide else "utf-8-sig", errors="replace") as file:
            yield file
    except (OSError, EOFError, csv.Error) as error:
        raise DataError(f"{path} cannot be read ({error}). Export it again.") from error


def _cells(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def recognise(path: Path) -> Export | None:
    """None if this is some other table, or none."""
    wanted, found = {name.lower(): name for name in COLUMNS}, None
    with _text(path) as file:
        for number in range(1, _LINES_BEFORE_HEADER):
            line = file.readline(_LONGEST_LINE)
            if not line or (found and re.match(r'[\s",;]*-?\d', line)):
                break
            for delimiter in ",;\t| " if "galaxy" in line.lower() else ():
                cells = next(_cells(iter([line.strip("\n").lstrip("# ")]), delimiter), [])
                # A query's columns may carry their table's name: gal.GalaxyID.
                names = [wanted.get(re.sub(r"^\w+\.|[\W_]", "", cell.strip().lower())) for cell in cells]
                places = {name: place for place, name in enumerate(names) if name}
                if "GalaxyID" in places and len(places.keys() & COLUMNS[1:4]):
                    # The server repeats the query in its comments, so the last line that fits is the header.
                    found = Export(path, number, len(cells), delimiter, places)
                    if twice := [name for name in places if names.count(name) > 1]:
                        found = found._replace(places={**places, twice[0]: -1})
                    break
    return found


def read(export: Export) -> np.ndarray:
    """A row for each of COLUMNS."""
    if lacking := [name for name in COLUMNS if export.places.get(name, -1) < 0]:
        how = "has two columns called" if lacking[0] in export.places else "has no column"
        raise DataError(
            f"{export.path} {how} {lacking[0]}. Export it again with one each of {', '.join(COLUMNS)}."
        )
    ensure_fits(4 * export.path.stat().st_size, f"Reading {export.path.name}")
    _check_finished(export.path)
    table = _read_plain(export, with_blanks=False)
    table = _read_plain(export, with_blanks=True) if table is None else table
    return _read_carefully(export) if table is None else table


def _check_finished(path: Path) -> None:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4096))
        if failure := re.search(rb"(?m)^#\s*(ERROR|SQLEXCEPTION).{0,200}", file.read()):
            raise DataError(
                f"{path} ends with the database's {failure[0].decode(errors='replace').strip()!r}, so rows are "
                "missing. Export it again, in several files with a range of GalaxyID each if it timed out."
            )


def _read_plain(export: Export, with_blanks: bool) -> np.ndarray | None:
    """The fast way. None unless every needed cell is a plain integer or, `with_blanks`, a blank DescendantID."""
    places, parts = [export.places[name] for name in COLUMNS], []
    separator = r"\s+" if export.delimiter == " " else export.delimiter
    descendant = export.places["DescendantID"]
    # As text: among blanks, IDs would become floats and lose digits.
    options = {"converters": {descendant: _descendant}} if with_blanks else {}
    with _text(export.path) as file:
        for _ in range(export.line):
            file.readline(_LONGEST_LINE)
        try:
            for part in pd.read_csv(
                file, sep=separator, header=None, comment="#", chunksize=2**18, low_memory=False, **options
            ):
                if part.shape[1] != export.width or any(part.dtypes[place] != np.int64 for place in places):
                    return None
                parts.append(part[places].to_numpy().T)
        except (ValueError, IndexError):
            return None
    # pandas fills a line that was cut short with blanks.
    if with_blanks and descendant == max(places):
        with _text(export.path) as file:
            lines = (line for line in islice(file, export.line, None) if line.strip() and line[0] != "#")
            if export.delimiter == " " or any(line.count(export.delimiter) < descendant for line in lines):
                return None
    return np.concatenate(parts, axis=1)


def _descendant(cell: str) -> int:
    # pandas writes a column that has blanks as floats.
    digits = cell.removesuffix(".0")
    if digits.isascii() and digits.removeprefix("-").isdigit():
        return int(digits)
    if cell.strip().lower() not in _NOTHING:
        raise ValueError(cell)
    return -1


def _read_carefully(export: Export) -> np.ndarray:
    ensure_fits(
        20 * export.path.stat().st_size, f"Reading {export.path.name}, whose numbers are not all plain,"
    )
    lines, rows = [], []
    with _text(export.path) as file:
        # A line at a time: a stray quote in a comment must not swallow those that follow.
        for number, line in enumerate(islice(file, export.line, None), export.line + 1):
            if re.match(r'[\s"]*#', line):
                continue
            cells = [cell.strip() for cell in next(_cells(iter([line]), export.delimiter), [])]
            # Empty rows, notes, and the header of a second export that was appended.
            if not any(re.fullmatch(r"\W*\d[\W\deE]*", cell) for cell in cells):
                continue
            if any(cells[export.width :]) or len(cells) <= max(export.places.values()):
                raise DataError(
                    f"Line {number} of {export.path} has {len(cells)} cells, and its header {export.width}. "
                    "If the download was cut short or the line is no subhalo's, export it again or remove the line."
                )
            lines.append(number)
            rows.append([cells[export.places[name]] for name in COLUMNS])
    if not rows:
        raise DataError(f"{export.path} has a header but no rows. Export it again.")
    columns = zip(COLUMNS, zip(*rows, strict=True), strict=True)
    return np.array([_integers(export.path, name, cells, lines) for name, cells in columns], np.int64)


def _integers(path: Path, name: str, cells: tuple[str, ...], lines: list[int]) -> list[int]:
    texts = [re.sub(r"^[\N{MINUS SIGN}\N{EN DASH}]", "-", cell.strip("'=\"+")) for cell in cells]
    texts = [re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", text) for text in texts]
    # 28.000 is 28 in a column that is all written so, and 28000 among 999 and 1.001.
    three_decimals = all(_ZERO_DECIMALS.fullmatch(text) or text.lower() in _NOTHING for text in texts)
    numbers = []
    for text, cell, line in zip(texts, cells, lines, strict=True):
        if name == "DescendantID" and text.lower() in _NOTHING:
            text = "-1"
        number = _integer(text, three_decimals)
        if number is None or abs(number) >= 2**63:
            raise DataError(
                f"Line {line} of {path} has {name} = {cell[:40]!r}, which is not an exact whole number. "
                "Correct or remove the line, or use the file as the database sent it: spreadsheets round long IDs."
            )
        numbers.append(number)
    return numbers


def _integer(text: str, three_decimals: bool) -> int | None:
    if len(text) > 40:
        return None
    if not three_decimals and _THOUSANDS.fullmatch(text):
        return int(re.sub(r"[^-\d]", "", text))
    if match := _ZERO_DECIMALS.fullmatch(text) or re.fullmatch(r"(-?\d+)\.?", text):
        return int(match[1])
    if (match := re.fullmatch(r"(.*\d)[.,]0{1,2}", text)) and _THOUSANDS.fullmatch(match[1]):
        return _integer(match[1], False)
    if _EXPONENT.fullmatch(text := text.replace(",", ".")):
        exact = Decimal(text)
        # 1.23457E+07 has lost its last digits; 1.2345678E+07 has not.
        if int(exact.as_tuple().exponent) <= 0 and exact == int(exact):
            return int(exact)
    return None
