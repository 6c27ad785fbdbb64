"""Runs a task for each ID in other processes, so that a crash affects only that ID.

Both functions yield outcomes as they arrive, and at least every second, so that the caller can save them.
"""

import multiprocessing
import signal
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

from simlab.errors import ArgumentError
from simlab.queries.mapping import apply_to_all
from simlab.queries.particles.derived import DERIVED
from simlab.runtime.parallel import run_pickled
from simlab.runtime.processes import follow_parent
from simlab.runtime.progress import listening
from simlab.runtime.threads import single_threaded

_TICK = 1.0
_LARGEST_BATCH = 256
_FORK = multiprocessing.get_context("fork")


class Failure(NamedTuple):
    error: str
    # If so, it is tried again with no other worker running.
    out_of_memory: bool = False


Outcomes = Iterator[list[tuple[int, Any]]]


def _serve(task: Callable[[int], Any], pipe: Connection, only_one: bool) -> None:
    follow_parent()
    if pools := sys.modules.get("threadpoolctl"):
        pools.threadpool_limits(1)  # after a fork, OpenMP would wait for threads that are gone
    with listening(lambda what, fraction: None):  # the progress that is shown is the whole measurement's
        while (id := pipe.recv()) is not None:
            pipe.send(task(id) if only_one else single_threaded(task, id))


class _Worker:
    """Forked, so it starts at once, shares the notebook's memory, and needs no function to pickle."""

    def __init__(self, task: Callable[[int], Any], only_one: bool) -> None:
        self.pipe, theirs = _FORK.Pipe()
        self.process = _FORK.Process(target=_serve, args=(task, theirs, only_one))
        self.process.start()
        theirs.close()

    def outcome(self) -> Any:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
        code = self.process.exitcode or 0
        if code == -signal.SIGKILL:
            return Failure("Its process was killed, probably for lack of memory.", out_of_memory=True)
        return Failure(f"Its process ended: {signal.strsignal(-code) if code < 0 else f'exit code {code}'}.")

    def stop(self, patience: float = 2.0) -> None:
        """A worker that exits normally flushes what it has printed."""
        with suppress(OSError):
            self.pipe.send(None)
        self.process.join(patience)
        self.process.kill()
        self.process.join()
        self.pipe.close()


def in_processes(task: Callable[[int], Any], ids: list[int], count: int) -> Outcomes:
    waiting, count = deque(ids), min(count, len(ids))
    idle: list[_Worker] = []
    busy: dict[_Worker, int] = {}
    out_of_memory = []
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                worker = idle.pop() if idle else _Worker(task, count == 1)
                busy[worker] = waiting.popleft()
                with suppress(OSError):  # if it has died, its outcome says so
                    worker.pipe.send(busy[worker])
            ready, outcomes = wait([worker.pipe for worker in busy], _TICK), []
            for worker in [worker for worker in busy if worker.pipe in ready]:
                outcome, id = worker.outcome(), busy.pop(worker)
                idle += [] if worker.pipe.closed else [worker]
                if isinstance(outcome, Failure) and outcome.out_of_memory and count > 1:
                    out_of_memory.append(id)
                else:
                    outcomes.append((id, outcome))
            yield outcomes
    finally:
        for worker in busy:
            worker.stop(0)
        for worker in idle:
            worker.stop()
    if out_of_memory:
        yield from in_processes(task, out_of_memory, 1)


def _timed(task: Callable[[int], Any], derived: Any, ids: list[int]) -> tuple[list[Any], float]:
    started = time.monotonic()
    return apply_to_all(task, derived, ids), time.monotonic() - started


def on_cluster(client: Any, task: Callable[[int], Any], ids: list[int]) -> Outcomes:
    """In batches of about a second's work."""
    import cloudpickle
    import distributed

    try:
        run = partial(run_pickled, cloudpickle.dumps(partial(_timed, task, DERIVED)))
    except Exception as error:
        raise ArgumentError(
            f"The function cannot be sent to the cluster ({error}). Open files inside it, or pass workers= to "
            "measure on this machine."
        ) from error
    waiting, size = deque(ids), 1
    suspects: deque[int] = deque()
    running: dict[Any, list[int]] = {}
    tried_alone: set[int] = set()
    ahead = 2 * max(sum(client.nthreads().values()), 1)
    try:
        while waiting or suspects or running:
            # A task that kills its worker also fails the rest of its batch, so each of those IDs is retried alone.
            while len(running) < (ahead if waiting else 1) and (waiting or suspects):
                batch = [waiting.popleft() for _ in range(min(size, len(waiting)))]
                if not batch:
                    tried_alone.update(batch := [suspects.popleft()])
                running[client.submit(run, batch, pure=False)] = batch
            with suppress(TimeoutError):
                distributed.wait(list(running), _TICK, "FIRST_COMPLETED")
            outcomes: list[tuple[int, Any]] = []
            for future in [future for future in running if future.done()]:
                batch = running.pop(future)
                try:
                    results, seconds = future.result()
                except distributed.KilledWorker:
                    if batch[0] in tried_alone:
                        outcomes.append((batch[0], Failure("Its worker died, probably for lack of memory.")))
                    else:
                        suspects.extend(batch)
                    continue
                outcomes += zip(batch, results, strict=True)
                size = max(1, min(int(len(batch) * _TICK / (seconds + 1e-6)), 2 * size, _LARGEST_BATCH))
            yield outcomes
    finally:
        for future in running:
            future.cancel()
