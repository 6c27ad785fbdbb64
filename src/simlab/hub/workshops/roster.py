"""The people on a tutor's list."""

import json
import re
from dataclasses import dataclass

from simlab.errors import ArgumentError, DataError
from simlab.hub.backend import Backend
from simlab.hub.names import checked_name, slug
from simlab.hub.workshops.sandbox import ProgramFailed, program_output
from simlab.hub.workshops.table import DELIMITERS, check_size, read_rows, read_text, tidy

MAX_PEOPLE = 1000

# Compared without case, accents, spaces or punctuation.
_SPELLINGS = {
    "name": """name names fullname displayname participant participants student students attendee attendees
        person nom nombre nome naam namn navn nomcomplet nombrecompleto nomecompleto teilnehmer
        vollstandigername nameandsurname firstandlastname""",
    "first": """first firstname firstnames givenname givennames forename forenames vorname prenom voornaam
        fornamn imie""",
    "last": """last lastname surname familyname nachname familienname nomdefamille apellido apellidos cognome
        sobrenome achternaam efternamn nazwisko""",
    "email": """email emails mail emailaddress mailaddress emailadresse mailadresse adresseemail adressemail
        courriel correo correoelectronico emailadres epost""",
    "username": "username user login loginname signinname account benutzername identifiant usuario",
}
_COLUMNS = {spelling: column for column, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# These words also occur as a title or as someone's role, so a row with clearer headings is preferred.
_VAGUE = re.compile("(participant|student|attendee|person|user|account|first|last)s?")
_EMAIL = re.compile(r"(?<![^\s<>,;:])[^\s@<>,;:]+@[^\s@<>,;]+")
_NO_VALUE = {"", "-", "--", "\u2013", "\u2014", "?", "n/a", "#n/a"}
_TOTAL = re.compile(r"(grand )?totals?\b\W*\d*( \w+)?|\W*\d+ (rows?|people|participants)\W*", re.I)
# Sum and Count are also names, so they need a number beside them and nobody below them.
_SUM = re.compile(r"(sum|count)\W+\d[\W\d]*", re.I)
_SECTION = re.compile(r"\W*((group|table|team|room|day|session) (\d+|[a-z])|confirmed|accepted)\W*", re.I)
_NOT_COMING = re.compile(
    r"\W*(wait(ing)?[ -]?list(ed)?|reserves?( list)?|cancell?(ed|ations)|withdrawn|declined|not (coming|attending)"
    r"|warteliste|liste d.attente|lista de espera)[\W\d]*",
    re.I,
)
# A form's heading is often its question.
_QUESTION = re.compile(
    "^(whatis|whats|(please)?(enter|type|give|write))?(the)?(participant|student|attendee|your)"
)

Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Person:
    full_name: str = ""
    email: str = ""
    username: str = ""


@dataclass(frozen=True)
class Roster:
    people: list[Person]
    # The heading that each of "name", "first", "last", "email" and "username" was read from.
    columns: dict[str, str]
    # What the tutor should check: rows that were left out, and doubts about the letters.
    notes: list[str]


def read_roster(raw: bytes, source: str, encoding: str | None = None) -> Roster:
    """From a text file's content. `source` is the file's name, for messages."""
    text, notes = read_text(raw, source, encoding)
    try:
        columns, headings, rows = _table(text)
        people = _people(columns, headings, _rows_of_people(rows, headings, notes), notes)
    except DataError as error:
        raise DataError(f"{source}: {error}") from None
    if not people:
        raise DataError(f"{source} lists nobody: put one person on each row below the headings")
    return Roster(people, {column: tidy(headings[index]) for column, index in columns.items()}, notes)


def as_text(backend: Backend, raw: bytes, source: str) -> tuple[bytes, str]:
    """A workbook's first sheet that lists people, as CSV, and its name for messages. Other files stay as they are."""
    check_size(raw, source)
    if not raw.startswith(b"PK\x03\x04"):
        return raw, source
    try:
        sheets = json.loads(program_output(backend, None, "workbook", stdin=raw, seconds=30))
    except ProgramFailed as error:
        raise DataError(f"cannot read {source}: {error}") from None
    filled = [
        (text.encode("utf-8-sig"), f'{source}, sheet "{tidy(name)}"') for name, text in sheets.items() if text
    ]
    return next((sheet for sheet in filled if _has_headings(sheet[0])), next(iter(filled), (b"", source)))


def _has_headings(sheet: bytes) -> bool:
    rows = read_rows(sheet.decode("utf-8-sig"), ",")[:30]
    return any(
        _column_of(cell) and not _VAGUE.fullmatch(slug(cell, "", 80)) for _, row in rows for cell in row
    )


def _table(text: str) -> tuple[dict[str, int], list[str], Rows]:
    """Where each column is, the row of headings, and the rows below it."""
    readings, refusals = [], []
    for delimiter in DELIMITERS:
        try:
            rows = read_rows(text, delimiter)
        except DataError as error:
            refusals.append((text.count(delimiter), str(error)))
            continue
        for index, (_, cells) in enumerate(rows[:30]):
            if named := {_column_of(cell) for cell in cells} - {None}:
                plainly = {_column_of(cell) for cell in cells if not _VAGUE.fullmatch(slug(cell, "", 80))}
                fit = sum(len(row) == len(cells) for _, row in rows[index:])
                rank = (len(named & plainly), sum(map(bool, cells)) > 1, -index, len(named), fit)
                readings.append((rank, cells, rows[index + 1 :]))
    if refusals and max(refusals)[0] == max(map(text.count, DELIMITERS)):
        raise DataError(max(refusals)[1])
    if readings:
        _, headings, rows = max(readings, key=lambda reading: reading[0])
        return _columns(headings), headings, rows
    rows = read_rows(text, ",")
    if all(len(cells) == 1 and _EMAIL.fullmatch(tidy(cells[0])) for _, cells in rows):
        return {"email": 0}, ["email"], rows
    raise DataError(
        'found no row of headings. Add one above the people, with "name" (or "first name" and "last name") '
        f'and, if you like, "email" and "username". The file begins {tidy(text)[:60]!r}'
    )


def _column_of(heading: str) -> str | None:
    if "@" in heading or len(heading) > 80:
        return None
    word = slug(re.sub(r"\(.*?\)", "", heading), "", 80)
    asked = _QUESTION.sub("", word).removesuffix("please")
    return (
        _COLUMNS.get(word)
        or _COLUMNS.get(asked)
        or _COLUMNS.get(asked.removeprefix("s") if asked != word else "")
    )


def _columns(headings: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, heading in enumerate(headings):
        if (column := _column_of(heading)) and columns.setdefault(column, index) != index:
            raise DataError(
                f"the columns {headings[columns[column]]!r} and {heading!r} seem to hold the same thing: "
                "delete or rename one"
            )
    return columns


def _people(columns: dict[str, int], headings: list[str], rows: Rows, notes: list[str]) -> list[Person]:
    people: list[Person] = []
    seen: dict[tuple[str, str], tuple[int, Person]] = {}
    for line, cells in rows:
        person = _person(line, _fitted(line, cells, headings), columns)
        marks = [(what, text.lower()) for what in ("email", "username") if (text := getattr(person, what))]
        if clash := next((mark for mark in marks if mark in seen), None):
            earlier_line, earlier = seen[clash]
            if (earlier.full_name.lower(), earlier.username) == (person.full_name.lower(), person.username):
                who = person.full_name or clash[1]
                notes.append(f'line {line}, "{who[:60]}", is left out: it repeats line {earlier_line}')
                continue
            raise DataError(
                f"lines {earlier_line} and {line} give two people the {clash[0]} {clash[1]!r}: change one"
            )
        seen.update(dict.fromkeys(marks, (line, person)))
        people.append(person)
        if len(people) > MAX_PEOPLE:
            raise DataError(f"a workshop can have at most {MAX_PEOPLE} people: split the list")
    return people


def _rows_of_people(rows: Rows, headings: list[str], notes: list[str]) -> Rows:
    """Adds a note for each row with words in it that is left out."""
    kept, left_under = [], ""
    for line, cells in rows:
        filled = [tidy(cell) for cell in cells if tidy(cell)]
        text = " ".join(filled)
        if filled == [tidy(cell) for cell in headings if tidy(cell)] or not any(map(str.isalnum, text)):
            continue
        if len(filled) == 1 and (_NOT_COMING.fullmatch(text) or _SECTION.fullmatch(text)):
            left_under, why = text if _NOT_COMING.fullmatch(text) else "", "it is a heading"
        elif left_under:
            why = f'it is under "{left_under[:40]}"'
        elif (_TOTAL.fullmatch(filled[0]) and "@" not in text) or (
            _SUM.fullmatch(text) and line == rows[-1][0]
        ):
            why = "it is a total"
        elif _is_comment(filled, len(headings)):
            why = "it is a comment"
        else:
            kept.append((line, cells))
            continue
        notes.append(f'line {line}, "{text[:60]}", is left out: {why}')
    return kept


def _is_comment(filled: list[str], width: int) -> bool:
    """A row that begins with #1 is numbered, and one that begins with #N/A has a formula that failed."""
    numbered = re.fullmatch(r"# ?\d+\.?", filled[0]) if width > 1 else re.match(r"#\d", filled[0])
    return filled[0][0] == "#" and not numbered and filled[0].lower() not in _NO_VALUE


def _fitted(line: int, cells: list[str], headings: list[str]) -> list[str]:
    if len(headings) == 1:
        return [", ".join(cell for cell in cells if cell.strip())]  # "Rubin, Vera", typed without quotes.
    if any(cell.strip() for cell in cells[len(headings) :]):
        raise DataError(
            f"line {line} has more cells than there are headings: {cells}. "
            "Put quotation marks around a cell that contains the separator"
        )
    return cells + [""] * (len(headings) - len(cells))


def _person(line: int, cells: list[str], columns: dict[str, int]) -> Person:
    value = dict.fromkeys(_SPELLINGS, "")
    for column, index in columns.items():
        text = tidy(cells[index])
        if len(text) > 200 or len(cells[index].strip().splitlines()) > 2 or text.count("@") > 2:
            raise DataError(
                f"line {line} continues into the next lines: look for a quotation mark that is not closed"
            )
        value[column] = "" if text.lower() in _NO_VALUE else text
    value["name"] = re.sub(r"^#\d+\W+", "", value["name"])
    address = _EMAIL.search(value["email"])
    if value["email"] and not address:
        raise DataError(
            f"line {line} has {value['email']!r} where an email address belongs: correct or clear it"
        )
    # Beside only one of the two halves, "Name" or "Nom" is the other half.
    if "first" in columns or "last" in columns:
        halves = [value[half] if half in columns else value["name"] for half in ("first", "last")]
        if not all(half in value["name"] for half in halves) or not value["name"]:
            value["name"] = " ".join(filter(None, halves))
    try:
        username = checked_name(value["username"]) if value["username"] else ""
    except ArgumentError as error:
        raise DataError(f"line {line}: {error}") from None
    if not (value["name"] or address or username):
        raise DataError(f"line {line} names nobody: {cells}. Fill it in or delete it")
    return Person(value["name"], address[0] if address else "", username)
