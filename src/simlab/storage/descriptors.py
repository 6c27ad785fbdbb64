"""Open files. A read closes its file, except within a scan or a request that would otherwise open it many times."""

import os
import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

from simlab.storage import hdf5

T = TypeVar("T")
R = TypeVar("R")

# Enough for the few blocks that are processed at once, with their particle and catalog chunks.
_MOST_KEPT = 64


class Descriptor:
    """A file that is open for as long as anyone holds this, with its size and time when it was opened."""

    __slots__ = ("number", "path", "stamp")

    def __init__(self, path: str) -> None:
        self.path, self.number = path, -1
        try:
            self.number = os.open(path, os.O_RDONLY)
            status = os.fstat(self.number)
        except OSError as error:
            raise hdf5.file_error(path, error) from error
        self.stamp = [status.st_size, status.st_mtime_ns]

    def __del__(self, close: Callable[[int], None] = os.close) -> None:
        if self.number >= 0:
            close(self.number)


# Gives the Descriptor of a path.
opener: ContextVar[Callable[[str], Descriptor]] = ContextVar("opener", default=Descriptor)


class KeepingOpen(Generic[T, R]):
    """A function whose calls, on any thread, share the files that they open."""

    def __init__(self, function: Callable[[T], R]) -> None:
        self._function = function
        self._kept: dict[str, Descriptor] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return KeepingOpen, (self._function,)

    def __call__(self, argument: T) -> R:
        token = opener.set(self._open)
        try:
            return self._function(argument)
        finally:
            opener.reset(token)

    def _open(self, path: str) -> Descriptor:
        if (found := self._kept.get(path)) is None:
            # Threads reach the next chunk together, and would each open it.
            with self._lock:
                found = self._kept[path] = self._kept.get(path) or Descriptor(path)
                if len(self._kept) > _MOST_KEPT:
                    del self._kept[next(iter(self._kept))]
        return found

    def close(self) -> None:
        self._kept.clear()
