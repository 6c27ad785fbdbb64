"""Warnings that point at the user's own line, or that a server collects for the client who asked."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_LIBRARIES = ("simlab", "xarray", "numpy", "contextlib", "functools")

_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def warn(message: str) -> None:
    """Python shows a warning once for each place, so one placed inside a library would be seen only once."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def _show(otherwise: Callable[..., None], message: Any, category: type[Warning], *place: Any) -> None:
    if (collected := _collected.get()) is None or not issubclass(category, UserWarning):
        otherwise(message, category, *place)
    elif str(message) not in collected:
        collected.append(str(message))


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Collects this thread's warnings in place of showing them. warnings.catch_warnings would mix threads up."""
    if getattr(warnings.showwarning, "func", None) is not _show:
        warnings.showwarning = functools.partial(_show, warnings.showwarning)
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def warning_sharer() -> Callable[[], object]:
    """An initializer for a pool's threads, which sends their warnings to wherever this thread's go."""
    return functools.partial(_collected.set, _collected.get())
