"""Reading and writing sizes such as "4 GB"."""

import re

_SIZE = re.compile(r"\s*(\d{1,30}(?:\.\d*)?)\s*([KMGT]?)(I?)B?\s*", re.IGNORECASE)


def parse_size(text: str, binary: bool = False) -> int | None:
    """The bytes in "4G", "4 GB" or "4096", or None. 1 GB is 1000 MB, or with `binary` 1024 MB, as "GiB" always is."""
    if not (match := _SIZE.fullmatch(text)):
        return None
    number, prefix, says_binary = match.groups()
    power = ("", "k", "m", "g", "t").index(prefix.lower())
    return int(float(number) * (1024 if binary or says_binary else 1000) ** power)


def size_text(size: float, binary: bool = False) -> str:
    """Three digits, with 1 GB as 1000 MB. With `binary`, 1 GB is 1024 MB, as in the hub's settings."""
    if binary:
        return f"{size / 2**30:.1f} GB".replace(".0 ", " ") if size >= 2**30 else f"{size / 2**20:.0f} MB"
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
