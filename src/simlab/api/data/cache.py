"""What the server caches between requests. All of it is cleared when the runs are opened again."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import TypeVar

import numpy as np

from simlab.runtime.cache import Cache
from simlab.runtime.limits import memory_limit
from simlab.storage.columns import Column, InMemory
from simlab.storage.rows import Rows

T = TypeVar("T")

_BUDGET = min(memory_limit() // 6, 2**31)
# A read of more ranges than this opens so many files that it is better to cache the whole column.
_FEW_RANGES = 8

arrays = Cache(256, _BUDGET)
# The answers to simlab.open's operations. An oversized one stays until the next, so that its columns can be read.
answers = Cache(512, _BUDGET // 2, keep_oversized=True)
_caches = [arrays, answers]


def cached(function: Callable[..., T]) -> Callable[..., T]:
    """Caches a function's results. They must be small, because their size is not counted."""
    _caches.append(results := Cache(128))

    @wraps(function)
    def lookup(*arguments: Hashable) -> T:
        return results.get(arguments, lambda: function(*arguments))

    return lookup


def clear_caches() -> None:
    for cache in _caches:
        cache.clear()


class CachedColumn(Column):
    """A catalog column that searches read from memory, rather than from hundreds of files each time."""

    __slots__ = ("source",)

    def __init__(self, source: Column) -> None:
        super().__init__(source.length, source.dtype, source.row_shape)
        self.source = source

    def read(self, rows: Rows) -> np.ndarray:
        little = len(rows.starts) <= _FEW_RANGES and 2 * rows.total < self.length
        if little or self.row_shape or 3 * self.length * self.dtype.itemsize > _BUDGET:
            return self.source.read(rows)
        return InMemory(arrays.get(self, self.source.read_all)).read(rows)
