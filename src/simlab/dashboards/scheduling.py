"""Work off the kernel's main thread, of which only the newest request matters."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Superseded(BaseException):
    """Unwinds work whose result nobody wants. No `except Exception` on the way may swallow it."""


class Worker:
    """Calls `job` after each `poke`, once for any number of pokes that arrive meanwhile.

    The thread exists only while there is work, so an idle dashboard holds none and can be collected.
    """

    def __init__(self, job: Callable[[], None]) -> None:
        self._job = job
        self._changed = threading.Condition()
        self._wanted = False
        self._running = False

    def poke(self) -> None:
        with self._changed:
            self._wanted = True
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, name="simlab-dashboard", daemon=False).start()

    def wait(self, timeout: float | None = None) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self._running, timeout)

    def _take(self) -> bool:
        with self._changed:
            self._running, self._wanted = self._wanted, False
            self._changed.notify_all()
            return self._running

    def _run(self) -> None:
        while self._take():
            self._job()


class Recent:
    """The last few results by key, within a budget of bytes. The newest is kept whatever its size."""

    def __init__(self, count: int = 1, budget: int | None = None) -> None:
        self._count, self._budget = count, budget
        self._items: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._items

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            if key in self._items:
                self._items.move_to_end(key)
                return self._items[key]
            self._trim(keep=0)
        value = make()
        with self._lock:
            self._items[key] = value
            self._trim(keep=1)
        return value

    def _trim(self, keep: int) -> None:
        while len(self._items) > self._count or (len(self._items) > keep and self._over_budget()):
            self._items.popitem(last=False)

    def _over_budget(self) -> bool:
        return self._budget is not None and sum(item.nbytes for item in self._items.values()) > self._budget
