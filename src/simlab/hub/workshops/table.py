"""The cells of a table, however a spreadsheet saved it as text."""

import codecs
import csv
import io
import itertools
import re
import unicodedata

from simlab.errors import DataError
from simlab.hub.names import one_line

MAX_BYTES = 2 * 2**20
DELIMITERS = ",;\t|"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook of the old kind (.xls), or one with a password",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
}
_SAVE_AGAIN = 'save it as "CSV UTF-8"'

CODE_PAGES = {
    "cp1252": "Western",
    "cp1250": "Central European",
    "cp1254": "Turkish",
    "cp1257": "Baltic",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "mac-roman": "Western, from a Mac",
}
# The accented letters of French, Spanish and Catalan, Portuguese, Italian, German and Swedish, Dutch, Danish
# and Norwegian, Estonian and Finnish, and Icelandic. A Western word keeps to one of these.
_ALPHABETS = "àâæçéèêëîïôœùûüÿ áàçéèíïñóòúü áàâãçéêíóôõúü àèéìòóù äåöüßéáó áéèëïóöü æøåéü äöõüšžå áðéíóúýþæö"
# Central European and Turkish letters, read as Western ones, stand where those never do.
_MISPLACED = re.compile("[ìù][a-z]|^[èì][a-z]|[iou]è([aeikou]|$)|iæ$|ý$|[^aeiou]ø[ií]")


class UnknownEncoding(DataError):
    """A file does not say which old code page it uses, and its letters do not show it."""


def read_text(raw: bytes, source: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and any doubts about its letters. `source` is the file's name, for messages."""
    for start, file_type in _NOT_TEXT.items():
        if raw.startswith(start):
            raise DataError(f"{source} is {file_type}: {_SAVE_AGAIN}")
    check_size(raw, source)
    try:
        text, doubts = (raw.decode(encoding), []) if encoding else _decoded(raw, source)
    except (UnicodeError, LookupError) as error:
        raise DataError(f"cannot read {source} as text ({error}): {_SAVE_AGAIN}") from None
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise DataError(f"{source} is not text: {_SAVE_AGAIN}")
    return text, doubts


def check_size(raw: bytes, source: str) -> None:
    if len(raw) > MAX_BYTES:
        raise DataError(
            f"{source} is over {MAX_BYTES // 2**20} MB, too large for a list of people: keep only their names"
        )


def read_rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Each row that holds something, with the line it starts on."""
    # An extra empty row at the end shows whether a quotation mark was left open.
    lines = io.StringIO(f"{text}\n\n", newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    cells: list[str] = []
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                rows.append((line, cells))
            start, line = line, reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"line {line} cannot be read: {error}") from None
    if cells:
        raise DataError(f"line {start} opens a quotation mark that is never closed: close or remove it")
    return rows


def tidy(cell: str) -> str:
    """Without the spaces and invisible marks that come along with pasted text."""
    cell = re.sub(r"\x1b\[[0-9;]*m", "", unicodedata.normalize("NFC", cell))
    return one_line(cell)


def _decoded(raw: bytes, source: str) -> tuple[str, list[str]]:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding), []
    if raw.count(0) > len(raw) // 8:
        return raw.decode("utf-16-be" if raw[::2].count(0) > raw[1::2].count(0) else "utf-16-le"), []
    try:
        return raw.decode("utf-8"), []
    except UnicodeDecodeError:
        pass
    # A file does not say which old code page it uses. Take a Western one only if it spells plausible names.
    for encoding in ("cp1252", "mac-roman", "cp850"):
        text = raw.decode(encoding, errors="replace")
        words = [word for word in re.findall(r"[A-Za-z\x80-\U0010ffff]+", text) if not word.isascii()]
        if all(map(_is_plausible, words)):
            if not all(map(_is_western, words)):
                break
            return text, _doubts(words, encoding)
    raise UnknownEncoding(
        f"cannot tell how the letters in {source} are encoded: {_SAVE_AGAIN}, or give the code page, for "
        "example --encoding cp1250 (Central European), cp1254 (Turkish) or cp1251 (Cyrillic)"
    )


def _is_western(word: str) -> bool:
    word = word.lower()
    accented = {letter for letter in word if letter.isalpha() and not letter.isascii()}
    # Turkish shares its bytes with three Icelandic letters. Icelandic nearly always shows an accent too.
    turkish = accented & set("ýþð") and not accented & set("áéíóúæ")
    return not (turkish or _MISPLACED.search(word)) and any(
        accented <= set(each) for each in _ALPHABETS.split()
    )


def _doubts(words: list[str], encoding: str) -> list[str]:
    """One word that would be as good in another code page, if there is one."""
    for word, other in itertools.product(words, ("cp1250", "cp1254")):
        rival = word.encode(encoding).decode(other, errors="replace")
        if rival != word and rival.isalpha():
            return [
                f"the file does not say how its letters are encoded. If {word} should be {rival}, it is "
                f"{CODE_PAGES[other]} ({other})"
            ]
    return []


def _is_plausible(word: str) -> bool:
    # Typographic punctuation is normal at a word's ends, or as the apostrophe of O'Neil and d'Arc.
    word = re.sub("^[\u201c\u201e\u2018«]|[\u201d\u201c\u2019»°€]$", "", word)
    for part in re.split("[\xa0\u2013\u2014]|(?<=^[A-Zdl])\u2019", word):
        foreign = sum(not letter.isascii() for letter in part)
        if foreign and not all(unicodedata.category(letter) in ("Lu", "Ll") for letter in part):
            return False
        stray_capital = any(
            a.islower() and b.isupper() and not b.isascii() for a, b in itertools.pairwise(part)
        )
        if stray_capital or (foreign > 2 and foreign == len(part)):
            return False
    return True
