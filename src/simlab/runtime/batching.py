"""Combines many reads from a server into one request, even reads that are nested in other columns.

`run_batched` calls each function until it wants something from a server, fetches all that is wanted, and calls them
again. So the functions must have no effect but their result.
"""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")
Fetch = Callable[[list[Any]], list[Any]]

# Whether this process has opened a run on a server. Until then, local reads skip batching.
in_use = False
# Prefetched data is in memory twice. Above this size, one more round trip hardly adds to the time.
_MOST_BYTES = 2**27
_MOST_ROUNDS = 4


class _Later(BaseException):
    """Interrupts a function until its data has arrived. A BaseException, so that `except Exception` ignores it."""


@dataclass
class Batch:
    # The bytes of all the results, if the caller knows, and whether the user has been told.
    in_all: int = 0
    is_announced: bool = False
    wanted: dict[Fetch, dict[Hashable, Any]] = field(default_factory=dict)
    arrived: dict[Hashable, Any] = field(default_factory=dict)
    size: int = 0
    rounds: int = 0

    def fetch(self) -> None:
        wanted, self.wanted = self.wanted, {}
        self.rounds += 1
        for fetch, items in wanted.items():
            self.arrived.update(zip(items, fetch(list(items.values())), strict=True))


_batch: ContextVar[Batch | None] = ContextVar("batch", default=None)
current = _batch.get


def run_batched(functions: Sequence[Callable[[], T]], in_all: int = 0) -> list[T]:
    outer = _batch.get()
    token = _batch.set(batch := outer or Batch(in_all))
    results: dict[int, T] = {}
    try:
        while True:
            for place, function in enumerate(functions):
                if place not in results:
                    with suppress(_Later):
                        results[place] = function()
            if len(results) == len(functions):
                return [results[place] for place in range(len(functions))]
            if outer:
                raise _Later
            batch.fetch()
    finally:
        _batch.reset(token)


def fetched(fetch: Fetch, key: Hashable, item: Any, size: int) -> Any:
    """fetch([item])[0], a new array. Inside `run_batched`, items with an equal `fetch` share one call of it."""
    if batch := _batch.get():
        if key in batch.arrived:
            return batch.arrived[key].copy()
        if key in batch.wanted.get(fetch, ()):
            raise _Later
        if batch.size + size <= _MOST_BYTES and batch.rounds < _MOST_ROUNDS:
            batch.size += size
            batch.wanted.setdefault(fetch, {})[key] = item
            raise _Later
    return fetch([item])[0]
