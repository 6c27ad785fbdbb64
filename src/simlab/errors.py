"""The errors that simlab raises. Every message names the cause and what to try next."""


class SimlabError(Exception):
    """Base of every simlab error."""


class DataError(SimlabError):
    """A file is missing, damaged, or does not belong with the others."""


class FieldError(SimlabError, KeyError):
    """A field does not exist here."""

    # KeyError would print the message inside quotes.
    __str__ = Exception.__str__


class NotFound(SimlabError, LookupError):
    """There is no such run, snapshot or object."""


class NotInTree(SimlabError, LookupError):
    """The subhalo belongs to no merger tree."""


class TooLarge(SimlabError, MemoryError):
    """A read would not fit in the memory this process may use."""


class ArgumentError(SimlabError, ValueError):
    """An argument makes no sense, or not for this object."""


class UnitError(ArgumentError):
    """A unit is unknown, stale, or of the wrong kind."""


def missing_extra(what: str, extra: str) -> SimlabError:
    """simlab is in no package index, so the advice must not be `pip install simlab[extra]`."""
    return SimlabError(
        f"{what} needs simlab's `{extra}` extra. Install simlab again with it, from your checkout or wheel file: "
        f'pip install "/path/to/checkout[{extra}]"'
    )
