"""Runs a dashboard's computation in the background, and publishes its status. Only the newest request counts."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from simlab.dashboards.core.parts import Heading, Parts
from simlab.dashboards.core.selection import Choice
from simlab.dashboards.core.worker import Worker
from simlab.errors import NotFound, NotInTree, SimlabError
from simlab.runtime.limits import give_back_memory
from simlab.runtime.progress import listening, working

_PROGRESS_INTERVAL = 0.1
# In seconds. Work that took longer has probably freed much memory.
_SLOW = 0.5
_FIRST_STATUS = {
    "busy": False,
    "activity": "",
    "fraction": None,
    "error": "",
    # The message reports missing data, not a fault.
    "is_notice": False,
    # The token of the browser's last action.
    "answered": None,
}


class Superseded(BaseException):
    """Ends work that a newer request has replaced. `except Exception` does not catch it."""


def message_of(error: Exception) -> str:
    if isinstance(error, SimlabError):
        return str(error)
    return f"An unexpected error occurred ({type(error).__name__}: {error}). Try other settings or another subhalo."


class Request:
    """One computation of the parts, from a copy of the settings and the selection."""

    def __init__(self, runner: Runner, settings: dict[str, Any], choice: Choice | None) -> None:
        self._runner = runner
        self._version, self._read_version = runner.version, runner.read_version
        self._reported = 0.0
        self.settings = SimpleNamespace(**settings)
        self.choice = choice
        # The computation fills these in. They are shown after a failure too, so that the user can undo its cause.
        self.heading: Heading | None = None
        self.controls: dict[str, Any] = {}
        self.shown: set[str] = set()

    @property
    def current(self) -> bool:
        return self._version == self._runner.version

    def titled(self, title: str, subtitle: str = "") -> Heading:
        return Heading(title, subtitle, subhalo=str(self.choice) if self.choice else None)

    def doing(self, activity: str) -> None:
        """Show the name of the next step, or stop here if there is a newer request."""
        if not self.current:
            raise Superseded
        self._runner.set_status(activity=activity, fraction=None)

    def progress(self, activity: str, fraction: float) -> None:
        # A change of style does not stop a read, because the newer request would start the same read again.
        if self._read_version != self._runner.read_version or not threading.main_thread().is_alive():
            raise Superseded
        if not fraction or time.monotonic() - self._reported > _PROGRESS_INTERVAL:
            self._reported = time.monotonic()
            self._runner.set_status(activity=activity, fraction=fraction)

    def show(self, **parts: Any) -> None:
        self._runner.publish(self._version, parts)
        self.shown.update(parts)


class Runner:
    """Calls `compute` with a Request whenever the last result is out of date.

    `inputs` gives the current settings and the selected subhalo.
    """

    def __init__(
        self,
        parts: Parts,
        inputs: Callable[[], tuple[dict[str, Any], Choice | None]],
        compute: Callable[[Request], Any],
    ) -> None:
        self._parts, self._inputs, self._compute = parts, inputs, compute
        self._lock = threading.RLock()
        self._worker = Worker(self._work)
        # `version` counts all changes, and `read_version` those that make a read in progress useless.
        self.version = self.read_version = 0
        self._finished_version = -1
        self._open_batches = 0
        self.hidden = self.closed = False
        self.result: Any = None
        self.failure: Exception | None = None
        # Why the user's last action failed. It stays when work that was already running ends.
        self._action_error = ""
        parts.publish({"status": _FIRST_STATUS})

    def refresh(self, reads: bool = False) -> None:
        """Mark the result as out of date. With `reads`, also stop any read in progress."""
        with self._lock:
            self.version += 1
            self.read_version += reads
            self._action_error = ""
            self.start()

    def start(self, even_hidden: bool = False) -> None:
        """Begin work if the result is out of date."""
        with self._lock:
            wanted = self._finished_version != self.version and (even_hidden or not self.hidden)
            if wanted and not (self._open_batches or self.closed):
                self.set_status(busy=True)
                self._worker.wake()

    def set_hidden(self, hidden: bool) -> None:
        """A hidden dashboard does no work until it is shown or waited for."""
        with self._lock:
            self.hidden = hidden
            if self._parts.has_listeners:
                self.start()

    def wait(self, timeout: float | None = None) -> None:
        """Return when the result is up to date, or after `timeout` seconds."""
        while self._finished_version != self.version and not self.closed:
            self.start(even_hidden=True)
            with working("Waiting for the dashboard"):
                if not self._worker.wait(timeout):
                    return

    def close(self) -> None:
        with self._lock:
            self.closed = True
            self.version += 1
            self.read_version += 1

    @contextmanager
    def batch(self) -> Iterator[None]:
        """Changes made in this block start one computation, when it ends."""
        with self._lock:
            self._open_batches += 1
        try:
            yield
        finally:
            with self._lock:
                self._open_batches -= 1
                self.start()

    @contextmanager
    def frozen(self) -> Iterator[bool]:
        """The result and the parts do not change in this block. Yields whether the result is up to date."""
        with self._lock:
            yield self._finished_version == self.version and self.failure is None

    @contextmanager
    def answering(self, token: str | None, activity: str | None = None) -> Iterator[None]:
        """Do an action from the browser in this block. An error is shown in the status, not raised.

        An action with an `activity` shows that text while it runs, and leaves an earlier error in place.
        """
        if activity:
            self.set_status(activity=activity)
        else:
            self._action_error = ""
        try:
            yield
        except Exception as error:
            self._action_error = message_of(error)
        self._report(answered=token, **({"activity": ""} if activity else {}))

    def publish(self, version: int, parts: dict[str, Any]) -> None:
        """Publish parts that were computed for `version`, unless that is out of date."""
        with self._lock:
            if version != self.version:
                raise Superseded
            self._parts.publish(parts)

    def set_status(self, **changes: Any) -> None:
        with self._lock:
            if (status := self._parts["status"] | changes) != self._parts["status"]:
                self._parts.publish({"status": status})

    def _report(self, **status: Any) -> None:
        with self._lock:
            error = self._action_error or (message_of(self.failure) if self.failure else "")
            is_notice = not self._action_error and isinstance(self.failure, NotFound | NotInTree)
            self.set_status(error=error, is_notice=is_notice, **status)

    def _work(self) -> None:
        with self._lock:
            if self._finished_version == self.version or self.closed or self._open_batches:
                return
            request = Request(self, *self._inputs())
        result, failure, started = None, None, time.monotonic()
        try:
            with listening(request.progress):
                result = self._compute(request)
        except Superseded:
            return
        except Exception as error:
            # The traceback of an expected error would keep its arrays in memory.
            failure = error.with_traceback(None) if isinstance(error, SimlabError) else error
        if time.monotonic() - started > _SLOW:
            give_back_memory()
        with self._lock:
            if not request.current:
                return
            if failure is not None:
                # Parts from the previous request would look like the result of this one.
                stale = dict.fromkeys(set(self._parts.names) - {"status", *request.shown})
                self._parts.publish(
                    stale | {"heading": request.heading, "controls": request.controls or None}
                )
            self.result, self.failure, self._finished_version = result, failure, self.version
            self._report(busy=False, activity="", fraction=None)
