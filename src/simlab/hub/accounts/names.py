"""What a user may be called."""

import unicodedata

from simlab.errors import ArgumentError

MAX_LENGTH = 64


def normal_name(name: str) -> str:
    """The one spelling of a name, whatever its case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).lower().split())


def checked_name(name: str) -> str:
    normal = normal_name(name)
    if not 0 < len(normal) <= MAX_LENGTH:
        raise ArgumentError(f"a name needs 1 to {MAX_LENGTH} characters")
    return normal
