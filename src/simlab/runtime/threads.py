"""How many threads a piece of work may start."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

from simlab.runtime.limits import cpu_count

R = TypeVar("R")

_in_parallel_task: ContextVar[bool] = ContextVar("one_of_many", default=False)


def single_threaded(function: Callable[..., R], *arguments: Any) -> R:
    """Run one of many parallel tasks. It starts no threads of its own, or they would multiply."""
    token = _in_parallel_task.set(True)
    try:
        return function(*arguments)
    finally:
        _in_parallel_task.reset(token)


def thread_count() -> int:
    return 1 if _in_parallel_task.get() else cpu_count()


def in_parallel_task() -> bool:
    return _in_parallel_task.get()
