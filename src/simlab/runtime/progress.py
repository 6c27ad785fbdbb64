"""Progress of slow work: one line on standard error or under a notebook's cell, or whatever the caller listens with.

A thread draws the line. So it also appears during one long step, and when many short steps add up.
"""

import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import Context, ContextVar, copy_context
from dataclasses import dataclass, field
from typing import Any, TypeVar

from simlab.runtime.threads import in_parallel_task

T = TypeVar("T")
Listener = Callable[[str, float], None]

# In seconds: how long work goes on before it is shown, and the time between two drawings.
DELAY, INTERVAL = 1.0, 0.25

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def _last_error() -> int:
    return id(getattr(sys, "last_value", None))


@dataclass(eq=False)
class Task:
    what: str
    # 0 if the steps cannot be counted.
    total: int = 0
    done: int = 0
    started: float = field(default_factory=time.monotonic)
    # In a notebook, this says which cell the line belongs under.
    context: Context = field(default_factory=copy_context)
    last_error: int = field(default_factory=_last_error)


class _Line:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._tasks: list[Task] = []
        self._thread: threading.Thread | None = None
        self._width = 0
        self._display: Any = None

    def add(self, task: Task) -> None:
        with self._lock:
            self._tasks.append(task)
            if not (self._thread and self._thread.is_alive()):
                self._thread = threading.Thread(target=self._run, name="simlab-progress", daemon=True)
                self._thread.start()

    def remove(self, task: Task) -> None:
        with self._lock:
            if task in self._tasks:
                self._tasks.remove(task)
            if self._width and not self._tasks:
                self._write("", "\r")

    def _run(self) -> None:
        while True:
            time.sleep(INTERVAL)
            with self._lock:
                # A notebook keeps the traceback of a failed cell, and with it a scan that will never end.
                self._tasks = [task for task in self._tasks if task.last_error == _last_error()]
                if not self._tasks:
                    self._width, self._display, self._thread = 0, None, None
                    return
                if time.monotonic() - (first := self._tasks[0]).started >= DELAY:
                    first.context.run(self._write, self._text())

    def _text(self) -> str:
        from tqdm import tqdm

        task = next((task for task in self._tasks if task.total > 2), None)
        if task is None:
            elapsed = tqdm.format_interval(time.monotonic() - self._tasks[0].started)
            return f"{self._tasks[-1].what} [{elapsed}]"
        layout = "{desc}: {percentage:3.0f}%|{bar:20}| [{elapsed}<{remaining}]"
        elapsed = time.monotonic() - task.started
        return tqdm.format_meter(task.done, task.total, elapsed, prefix=task.what, bar_format=layout)

    def _write(self, text: str, end: str = "") -> None:
        ipython = sys.modules.get("IPython")
        if ipython and hasattr(ipython.get_ipython(), "kernel"):
            self._show_under_cell(ipython, text)
        else:
            with suppress(OSError, ValueError):  # a closed stream must not stop the work
                print(f"\r{text.ljust(self._width)}", end=end, file=sys.stderr, flush=True)
        self._width = len(text)

    def _show_under_cell(self, ipython: Any, text: str) -> None:
        """Uses a display, because an erased line of standard error would stay in the notebook as an empty red box."""
        content = {"text/plain": text} if text else {}
        if self._display:
            self._display.update(content, raw=True)
        else:
            self._display = ipython.display.display(content, raw=True, display_id=True)
        if not text:
            self._display = None


_line = _Line()
os.register_at_fork(after_in_child=_line.__init__)  # type: ignore[misc]


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Report scans in this thread as listener(what, fraction done). It may raise to abandon the scan."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def working(what: str, total: int = 0) -> Iterator[Task]:
    """Shows `what` if this takes long. A scan inside it is shown in its place. It is a decorator too."""
    task = Task(what, total)
    if _listener.get() or in_parallel_task():
        yield task
        return
    _line.add(task)
    try:
        yield task
    finally:
        _line.remove(task)


def track(steps: Iterable[T], total: int, what: str) -> Iterator[T]:
    if listener := _listener.get():
        for done, step in enumerate(steps):
            listener(what, done / total)
            yield step
        return
    with working(what, total) as task:
        for step in steps:
            yield step
            task.done += 1


@contextmanager
def reporting(what: str) -> Iterator[Listener]:
    """For work that reports its own progress, by calling report(what, fraction done)."""
    if listener := _listener.get():
        yield listener
        return
    with working(what) as task:

        def report(what: str, done: float) -> None:
            if what != task.what and time.monotonic() - task.started >= DELAY:
                task.started = time.monotonic() - DELAY  # the time that is left is that of this step
            task.what, task.total, task.done = what, 1000 * (done > 0), int(1000 * done)

        yield report


@functools.cache
def show_dask_progress() -> None:
    """From now on, also show the progress of Dask's threaded scheduler. Work on a cluster is not shown."""
    from dask.callbacks import Callback

    running: dict[int, tuple[ExitStack, Task]] = {}

    def start(graph: Any, state: Any) -> None:
        stack, total = ExitStack(), len(state["ready"]) + len(state["waiting"])
        running[id(state)] = stack, stack.enter_context(working("Computing", total))

    def advance(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        running[id(state)][1].done += 1

    def finish(graph: Any, state: Any, failed: bool) -> None:
        if found := running.pop(id(state), None):
            found[0].close()

    Callback(start_state=start, posttask=advance, finish=finish).register()
