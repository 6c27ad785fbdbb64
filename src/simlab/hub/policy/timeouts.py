"""A timeout for calls that may hang, as they do on a network file system whose server is down."""

import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")

TIMEOUT_SECONDS = 10

_unanswered: dict[Hashable, tuple[float, Future[Any]]] = {}
_lock = threading.Lock()


def start_call(question: Callable[..., T], *arguments: Hashable) -> Callable[[], T]:
    """Start the call in a thread. The function that is returned waits for it, or raises `TimeoutError`.

    A call that hangs is not made again until it ends, so that an outage does not use up threads.
    """
    key = question, arguments

    def work(answer: Future[T]) -> None:
        try:
            result = question(*arguments)
        except Exception as error:
            del _unanswered[key]
            answer.set_exception(error)
        else:
            del _unanswered[key]
            answer.set_result(result)

    with _lock:
        if not (asked := _unanswered.get(key)):
            asked = _unanswered[key] = time.monotonic() + TIMEOUT_SECONDS, Future()
            # A daemon, because the process must be able to end while it hangs.
            threading.Thread(target=work, args=(asked[1],), daemon=True).start()
    deadline, answer = asked
    return lambda: answer.result(max(0, deadline - time.monotonic()))
