"""What a user or a group may be called."""

import re
import unicodedata

from simlab.errors import ArgumentError

MAX_LENGTH = 64
PROJECT_PREFIX = "project-"

# These have a meaning in JupyterHub's addresses and permissions.
_REFUSED = "/\\!%"
_JOINERS = "\u200c\u200d"
_PLAIN_LETTERS = str.maketrans(
    {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "\u0131": "i"}
)


def normal_name(name: str) -> str:
    """The one spelling of a name, whatever its case, spacing or Unicode form."""
    lower = unicodedata.normalize("NFKC", name).lower()
    return " ".join(unicodedata.normalize("NFKC", lower).split())


def checked_name(name: str, *, project: bool = False) -> str:
    """The normal spelling of a name that an account may have."""
    normal = normal_name(name)
    if not 0 < len(normal) <= MAX_LENGTH:
        raise ArgumentError(f"a name needs 1 to {MAX_LENGTH} characters")
    for character in normal:
        if character in _REFUSED or unicodedata.category(character).startswith("C"):
            raise ArgumentError(f"the name {normal!r} contains {character!r}, which is not allowed in a name")
    if not any(character.isalnum() for character in normal):
        raise ArgumentError(f"the name {normal!r} needs a letter or a digit")
    if {"LATIN", "CYRILLIC"} <= {unicodedata.name(character, "?").split()[0] for character in normal}:
        raise ArgumentError(
            f"the name {normal!r} mixes Latin and Cyrillic letters, which look alike: use only one alphabet"
        )
    if normal.startswith(PROJECT_PREFIX) and not project:
        raise ArgumentError(
            f'names that begin with "{PROJECT_PREFIX}" belong to project servers: choose another'
        )
    return normal


def slug(text: str, separator: str, length: int) -> str:
    """The text in ASCII letters and digits: "José O'Neil" gives "jose.oneil". May be empty."""
    letters = unicodedata.normalize("NFKD", text.lower()).translate(_PLAIN_LETTERS)
    letters = re.sub("['\u2019\u0300-\u036f]", "", letters)
    return separator.join(re.findall("[a-z0-9]+", letters))[:length].rstrip(separator)


def one_line(text: str) -> str:
    """The text on one line, without control characters. Joiners stay, because some alphabets need them."""
    kept = (
        character for character in " ".join(text.split()) if character.isprintable() or character in _JOINERS
    )
    return "".join(kept).strip(" " + _JOINERS)
