"""Run a function over many blocks: on the Dask cluster if the user has started one, and else on threads."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from simlab.storage.columns import BLOCK
from simlab.storage.limits import cpu_count
from simlab.storage.progress import track
from simlab.storage.rows import Rows

T = TypeVar("T")
R = TypeVar("R")


def _client() -> Any:
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    try:
        distributed.get_worker()
        return None  # a task that waited for tasks could hold up the whole cluster
    except ValueError:
        pass
    try:
        return distributed.default_client()
    except ValueError:
        return None


def _in_order(submit: Callable[[T], Any], items: Iterable[T], ahead: int) -> Iterator[Any]:
    """Only a few results exist at a time, so memory does not grow with the number of blocks."""
    pending: deque[Future[Any]] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def map_ordered(function: Callable[[T], R], items: Iterable[T], count: int, what: str) -> Iterator[R]:
    """function(item) for each of `count` items, in order and with progress. The function must pickle."""
    if count > 1 and (client := _client()):
        ahead = 4 * max(sum(client.nthreads().values()), 1)
        results = _in_order(lambda item: client.submit(function, item, pure=False), items, ahead)
        yield from track(results, count, what)
    elif count > 1 and (threads := cpu_count()) > 1:
        with ThreadPoolExecutor(threads) as pool:
            yield from track(
                _in_order(lambda item: pool.submit(function, item), items, 2 * threads), count, what
            )
    else:
        yield from track(map(function, items), count, what)


def map_blocks(function: Callable[[Rows], R], rows: Rows, what: str) -> Iterator[R]:
    return map_ordered(function, rows.blocks(BLOCK), -(-rows.total // BLOCK), what)
