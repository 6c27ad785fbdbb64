"""Compiling a loop with numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    """A cached numba function that releases the GIL.

    simlab uses its own threads, because no thread pool of numba is both thread-safe and fork-safe.
    """
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", fastmath={"contract", "nsz"})(function)
    try:
        from simlab.analysis.numba_cache import use_caches  # noqa: PLC0415 (it may fail)

        use_caches(dispatcher)
    except (ImportError, AttributeError, TypeError):
        # numba has changed inside. Its own cache is the fallback, which needs a folder that it can write to.
        with suppress(RuntimeError):
            dispatcher.enable_caching()
    return dispatcher
