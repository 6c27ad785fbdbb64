"""Checks the free disk space, downloads the files in parallel, and returns to those that fail."""

import fcntl
import os
import shutil
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import (
    BarColumn,
    DownloadColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
    TransferSpeedColumn,
)

from simlab.fetch.transfer import Outcome, Transfer
from simlab.runtime.http import FetchError, GaveUp, Server, Unavailable
from simlab.runtime.sizes import size_text

RESUME_HINT = "The downloaded data is kept: run the same command to resume"
_MOST_LISTED = 10
# Between two rounds over the files that have failed, in seconds.
_FIRST_PAUSE, _LONGEST_PAUSE = 5.0, 900.0
# Rounds in which nothing arrives, unless the server is unreachable.
_IDLE_ROUNDS = 3
# After this many outages in a row, the server is considered down. Trying thousands more files would take days.
_LOST_IN_A_ROW = 8


def _nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.parents) if place.exists())


def sizes_text(transfers: Sequence[Transfer], replace: bool) -> str:
    lines = []
    for part in dict.fromkeys(transfer.item.part for transfer in transfers):
        items = [transfer.item for transfer in transfers if transfer.item.part == part]
        about = "" if all(item.exact for item in items) else "about "
        files = f"{len(items):,} file" + "s" * (len(items) != 1)
        lines.append(f"  {part:<26}{files:<14}{about}{size_text(sum(item.size for item in items))}")
    total, needed = sum(t.item.size for t in transfers), sum(t.still_needed(replace) for t in transfers)
    return "\n".join([*lines, f"In all {size_text(total)}, of which {size_text(needed)} is still to fetch."])


def check_disk(transfers: Sequence[Transfer], replace: bool) -> None:
    """A run's folders may lie on several disks."""
    needed: Counter[int] = Counter()
    places = {}
    for transfer in transfers:
        place = _nearest_existing(transfer.target.parent)
        device = place.stat().st_dev
        needed[device] += transfer.still_needed(replace)
        places[device] = place
    for device, size in needed.items():
        if size > (free := shutil.disk_usage(places[device]).free):
            raise FetchError(
                f"the disk of {places[device]} has {size_text(free)} free, and this needs {size_text(size)}. "
                "Make room, choose another disk with --into, or download less with --fields"
            )


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FetchError(f"another fetch is writing into {folder}: wait for it to end") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)


class Session:
    """Tries the files in rounds, until each has arrived or failed permanently, or --patience has run out."""

    def __init__(self, server: Server, transfers: Sequence[Transfer], jobs: int, replace: bool) -> None:
        self._server, self._transfers, self._replace = server, transfers, replace
        self._pool = ThreadPoolExecutor(jobs)
        self._outcomes: Counter[Outcome] = Counter()
        self._failures: dict[Transfer, FetchError] = {}
        self._patience, self._lost_in_a_row, self._idle_rounds = 0.0, 0, 0
        self._most_received: Counter[Transfer] = Counter()
        self._shown: Counter[Transfer] = Counter()
        self._console = console = Console(stderr=True)
        columns = (TextColumn("{task.description}"), BarColumn(), DownloadColumn(), TransferSpeedColumn())
        self._bar = Progress(
            *columns, TimeRemainingColumn(), console=console, disable=not console.is_terminal
        )
        self._task = self._bar.add_task("Starting", total=sum(each.item.size for each in transfers))

    def run(self, folder: Path, patience: float) -> Counter[Outcome]:
        """`patience` is how long to wait for an unreachable server, in seconds."""
        self._server.on_wait, self._patience = self._say, patience
        self._note_arrival()
        with _locked(folder), self._bar:
            try:
                self._fetch_in_rounds()
            finally:
                self._server.stopping.set()
                self._pool.shutdown(wait=sys.exc_info()[0] is not KeyboardInterrupt, cancel_futures=True)
        if self._failures:
            lines = sorted(f"  {each.item.path}: {error}" for each, error in self._failures.items())
            listed = [*lines[:_MOST_LISTED], *["  ..."] * (len(lines) > _MOST_LISTED)]
            title = f"{len(lines)} of {len(self._transfers)} files were not fetched:"
            raise FetchError("\n".join([title, *listed, RESUME_HINT]))
        return self._outcomes

    def _note_arrival(self) -> None:
        self._server.patient_until = time.monotonic() + self._patience
        self._lost_in_a_row = self._idle_rounds = 0

    def _fetch_in_rounds(self) -> None:
        waiting = list(self._transfers)
        while True:
            self._idle_rounds += 1
            self._fetch_each(waiting)
            again = {each: error for each, error in self._failures.items() if isinstance(error, GaveUp)}
            waiting = list(again)
            if any(error.outage for error in again.values()):
                go_on = self._server.is_waited_for
            else:
                go_on = bool(waiting) and self._idle_rounds < _IDLE_ROUNDS
            if not go_on:
                return
            pause = min(_FIRST_PAUSE * 2 ** min(self._idle_rounds, 20), _LONGEST_PAUSE)
            self._say(f"{len(waiting):,} of the files failed. Trying them again in {pause:.0f} s.")
            self._server.stopping.wait(pause)

    def _fetch_each(self, transfers: Sequence[Transfer]) -> None:
        started = {self._pool.submit(self._fetch, transfer): transfer for transfer in transfers}
        for done in as_completed(started):
            transfer = started[done]
            try:
                outcome = done.result()
            except (Unavailable, GaveUp) as error:
                self._failures[transfer] = error
                self._say(f"{transfer.item.path}: {error}")
                continue
            except FetchError as error:
                raise FetchError(f"{transfer.item.path}: {error}. {RESUME_HINT}") from None
            self._failures.pop(transfer, None)
            self._outcomes[outcome] += 1
            count, total = self._outcomes.total(), len(self._transfers)
            self._bar.update(self._task, description=f"{count:,} of {total:,} files")
            if not self._console.is_terminal:
                self._say(f"{count}/{total} {outcome} {transfer.item.path}")

    def _fetch(self, transfer: Transfer) -> Outcome:
        def show(here: int) -> None:
            self._bar.advance(self._task, here - self._shown[transfer])
            self._shown[transfer] = here

        if self._lost_in_a_row >= _LOST_IN_A_ROW and not self._server.is_waited_for:
            raise GaveUp("the server has been unreachable or busy for longer than --patience", outage=True)
        try:
            outcome = transfer.run(self._replace, show)
        except GaveUp as error:
            if transfer.received() > self._most_received[transfer]:
                self._most_received[transfer] = transfer.received()
                self._note_arrival()
            self._lost_in_a_row += error.outage
            raise
        self._note_arrival()
        show(transfer.item.size)
        return outcome

    def _say(self, text: str) -> None:
        self._console.out(text, highlight=False)
