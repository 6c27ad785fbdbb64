"""A server's jobs. They run one at a time, since each may use all of its cores and memory."""

import asyncio
import json
import os
import signal
import sys
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import nbformat

from simlab.hub.singleuser.jobs.exit_causes import ExitCauses
from simlab.hub.singleuser.jobs.records import ACTIVE, Job, Records

# For a runner that is too busy to stop its job, or hangs.
_SECONDS_TO_STOP = 30
_RECORD_SECONDS = 60


class Queue:
    def __init__(self, home: Path) -> None:
        self._home, self._records = home, Records(home)
        self._worker: asyncio.Task[None] | None = None
        self._cancel = asyncio.Event()

    @cached_property
    def jobs(self) -> dict[int, Job]:
        """Read when they are first asked for, and not while the server starts."""
        jobs = self._records.read()
        for job in jobs:
            if job.state in ACTIVE:
                cause = f"Your server stopped {'while it ran' if job.started else 'before it began'}."
                self._records.close(job, "failed", cause, self._records.last_written(job))
        return {job.number: job for job in jobs}

    @property
    def is_busy(self) -> bool:
        return bool(self._worker and not self._worker.done())

    def submit(self, path: str, notebook: Any) -> Job:
        """The job has a copy of the notebook as it is now, without its outputs."""
        code = [cell for cell in notebook.cells if cell.cell_type == "code"]
        for cell in code:
            cell.update(outputs=[], execution_count=None)
            cell.metadata.pop("execution", None)
        notebook.metadata.pop("widgets", None)
        cells = sum(bool(cell.source.strip()) for cell in code)
        content = nbformat.writes(notebook).encode(errors="replace")
        job = self._records.add(path, cells, content, after=max(self.jobs, default=0))
        self.jobs[job.number] = job
        if not self.is_busy:
            self._worker = asyncio.create_task(self._work())
        return job

    def cancel(self, job: Job) -> None:
        if job.state == "waiting":
            self._records.close(job, "cancelled", "", time.time())
        elif job.state == "running":
            job.message = "Cancelling…"
            self._cancel.set()

    def delete(self, job: Job) -> None:
        self._records.delete(job)
        del self.jobs[job.number]

    async def _work(self) -> None:
        while job := next((job for job in self.jobs.values() if job.state == "waiting"), None):
            job.state, job.started = "running", time.time()
            self._cancel.clear()
            self._records.write(job)
            try:
                state, message = await self._run(job)
            except OSError as error:
                state, message = "failed", f"It could not start: {error}."
            self._records.close(job, state, message, time.time())

    async def _run(self, job: Job) -> tuple[str, str]:
        # Neither flag lets a file in the home, such as json.py, take the place of a package.
        python = [sys.executable, "-I" if sys.flags.isolated else "-P"]
        paths, pipe = [self._home / job.outputs, self._home / job.notebook], asyncio.subprocess.PIPE
        runner = await asyncio.create_subprocess_exec(
            *python, "-m", f"{__package__}.runner", *paths, stdin=pipe, stdout=pipe, start_new_session=True
        )
        assert runner.stdout
        stopper, exit_causes = asyncio.create_task(self._stop_when_cancelled(runner)), ExitCauses()
        told: dict[str, Any] = {}
        recorded = time.monotonic()
        async for line in runner.stdout:
            with suppress(ValueError, TypeError):  # A user's package may print as it loads.
                told |= json.loads(line)
            exit_causes.watch()
            if not self._cancel.is_set():
                job.message = told.get("message", "")
            if told.get("cell", 0) != job.cell or time.monotonic() > recorded + _RECORD_SECONDS:
                job.cell, recorded = told.get("cell", 0), time.monotonic()
                self._records.write(job)
        code = await runner.wait()
        stopper.cancel()
        if "kernel" in told:
            # With whatever it has started.
            with suppress(OSError):
                os.killpg(told["kernel"], signal.SIGKILL)
        if "end" in told:
            return told["end"], told["message"]
        return (
            ("cancelled", "")
            if self._cancel.is_set()
            else ("failed", exit_causes.explain("Its process", code))
        )

    async def _stop_when_cancelled(self, runner: asyncio.subprocess.Process) -> None:
        await self._cancel.wait()
        assert runner.stdin
        runner.stdin.close()
        await asyncio.sleep(_SECONDS_TO_STOP)
        runner.kill()
