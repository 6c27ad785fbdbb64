"""Run a function over many blocks: on the Dask cluster if the user has started one, and else on threads."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from simlab.runtime.progress import track
from simlab.runtime.threads import single_threaded, thread_count
from simlab.runtime.warning import warning_sharer

T = TypeVar("T")
R = TypeVar("R")

# The pool and its size, while work is to go to processes in place of threads.
process_pool: ContextVar[tuple[Executor, int] | None] = ContextVar("processes", default=None)
# A forked child inherits its parent's Dask client, but not the thread that the client needs.
_forked_with: Any = None


def active_client() -> Any:
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    try:
        distributed.get_worker()
        return None  # a task that waited for tasks could hold up the whole cluster
    except ValueError:
        pass
    try:
        client = distributed.default_client()
    except ValueError:
        return None
    return None if _forked_with is client else client


def _disown_client() -> None:
    global _forked_with
    _forked_with = active_client() or _forked_with


os.register_at_fork(after_in_child=_disown_client)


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


def map_on(client: Any, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    import cloudpickle

    # Pickled once, since it can hold hundreds of file names. Dask also does not inspect or change bytes.
    task = partial(run_pickled, cloudpickle.dumps(function))
    ahead = 4 * max(sum(client.nthreads().values()), 2)
    return _in_order(lambda item: client.submit(task, item, pure=False), items, ahead)


def run_pickled(function: bytes, item: Any) -> Any:
    import cloudpickle

    return single_threaded(cloudpickle.loads(function), item)


def map_ordered(function: Callable[[T], R], items: Iterable[T], count: int, what: str) -> Iterator[R]:
    """function(item) for each of `count` items, in order and with progress. The function must pickle."""
    if count > 1 and (client := active_client()):
        yield from track(map_on(client, function, items), count, what)
    elif count > 1 and (given := process_pool.get()):
        pool, workers = given
        yield from track(
            _in_order(partial(pool.submit, single_threaded, function), items, 2 * workers), count, what
        )
    else:
        yield from map_on_threads(function, items, count, what)


def map_on_threads(function: Callable[[T], R], items: Iterable[T], count: int, what: str) -> Iterator[R]:
    """As map_ordered, but always in this process: for data that may already be in its memory."""
    if count > 1 and (threads := thread_count()) > 1:
        with ThreadPoolExecutor(threads, initializer=warning_sharer()) as pool:
            yield from track(
                _in_order(partial(pool.submit, single_threaded, function), items, 2 * threads), count, what
            )
    else:
        yield from track(map(function, items), count, what)
