"""When a workshop ends, as a tutor types it."""

import re
from datetime import datetime, time

from simlab.errors import ArgumentError

_DATE_FORMATS = ("%d %B %Y", "%d %b %Y", "%B %d %Y", "%b %d %Y", "%Y %m %d")


def parse_end(text: str, what: str = "--ends") -> float:
    """A date with no time means the end of that day. A time with no offset is in the machine's time zone."""
    moment = _parsed(text.strip())
    if moment is None:
        why = (
            "could mean either day or month first" if re.match(r"\s*\d\d?[/.-]\d", text) else "is not a date"
        )
        raise ArgumentError(f'{what} {text!r} {why}: write it as 2031-03-28 or "2031-03-28 17:00"')
    if moment.year > 9000:
        raise ArgumentError(f"{what} {text!r} is too far in the future: check the year")
    if moment.year < 2000 or moment.timestamp() <= datetime.now().timestamp():
        raise ArgumentError(f"{what} {text!r} has passed: it is now {date_text(datetime.now().timestamp())}")
    return moment.timestamp()


def date_text(moment: float) -> str:
    local = datetime.fromtimestamp(moment).astimezone()
    return f"{local.day} {local:%B %Y, %H:%M %Z}"


def _parsed(text: str) -> datetime | None:
    words = re.sub(r"[\s,./-]+", " ", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    for form in _DATE_FORMATS:
        for clock in ("", " %H:%M"):
            try:
                moment = datetime.strptime(words, form + clock)
            except ValueError:
                continue
            return moment if clock else datetime.combine(moment, time(23, 59, 59))
    try:
        return datetime.fromisoformat(text) if ":" in text else None
    except ValueError:
        return None
