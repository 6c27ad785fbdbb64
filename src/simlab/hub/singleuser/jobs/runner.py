"""The process of one job. It is apart from the server, so that no output can use up the server's memory.

It reports on standard output, in lines of JSON, and stops the job when its standard input closes.
"""

import asyncio
import json
import os
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client.kernelspec import NoSuchKernel
from nbclient.exceptions import CellExecutionError, DeadKernelError

from simlab.hub.singleuser.jobs.exit_causes import ExitCauses
from simlab.hub.singleuser.jobs.outputs import JobNotebook, plain

_TICK_SECONDS = 0.5
# After an interrupt, time to write a checkpoint.
_SECONDS_TO_STOP = 10


def _report(**news: Any) -> None:
    with suppress(OSError):  # The server is gone.
        os.write(1, json.dumps(news).encode() + b"\n")


class Run:
    def __init__(self, notebook: JobNotebook, source: Path) -> None:
        self._notebook, self._source = notebook, source
        self._exit_causes = ExitCauses()
        self._kernel: Any = None
        self._cell = 0
        self._interrupted: float | None = None

    async def run_to_end(self) -> tuple[str, str]:
        """The state in which it ended, and why."""
        notebook, manager = self._notebook, self._notebook.create_kernel_manager()
        try:
            environment = os.environ | {"JPY_SESSION_NAME": str(self._source)}
            await notebook.async_start_new_kernel(
                cwd=str(self._source.parent), env=environment, stdout=subprocess.DEVNULL
            )
        except NoSuchKernel as error:
            return (
                "failed",
                f"This server has no kernel named {error.name}. Choose another kernel for the notebook.",
            )
        except OSError as error:
            return "failed", f"Its kernel could not start: {error}."
        self._kernel = manager.provisioner.process  # type: ignore[union-attr]
        _report(kernel=self._kernel.pid)

        work = asyncio.create_task(self._run_cells())
        while not (await asyncio.wait([work], timeout=_TICK_SECONDS))[0]:
            self._exit_causes.watch()
            if notebook.is_due:
                notebook.save()
            _report(cell=self._cell, message=notebook.newest_line)
            if self._interrupted is None and select.select([sys.stdin], [], [], 0)[0]:
                self._interrupted = time.monotonic()
                self._signal(signal.SIGINT)
            elif self._interrupted and time.monotonic() > self._interrupted + _SECONDS_TO_STOP:
                self._signal(signal.SIGKILL)
        notebook.save()
        if manager.has_kernel:
            # Gently, so that files which the notebook left open are written.
            await manager.shutdown_kernel()  # type: ignore[misc]
        if self._interrupted:
            return "cancelled", ""
        if error_text := work.result():
            return "failed", error_text
        if notebook.saving_error:
            cause = notebook.saving_error.strerror
            return "failed", f"All cells ran, but the last outputs could not be saved: {cause}."
        return "finished", ""

    async def _run_cells(self) -> str:
        """What went wrong, if anything."""
        notebook = self._notebook
        try:
            await notebook.async_start_new_kernel_client()
        except RuntimeError:
            return "Its kernel did not start. Open the notebook, and check that a cell runs there."
        for index, cell in enumerate(notebook.nb.cells):
            if cell.cell_type != "code" or not cell.source.strip() or self._interrupted:
                continue
            self._cell, notebook.newest_line = self._cell + 1, ""
            _report(cell=self._cell, message="")
            try:
                await notebook.async_execute_cell(cell, index)
            except CellExecutionError as error:
                return plain(f"{error.ename}: {error.evalue}").strip().removesuffix(":")[:500]
            except DeadKernelError:
                if self._interrupted:
                    break
                cause = self._exit_causes.explain("Its kernel", self._kernel.returncode)
                shown = {"ename": "KernelDied", "evalue": cause, "traceback": [cause]}
                cell.outputs.append(nbformat.v4.new_output("error", **shown))
                return cause
        return ""

    def _signal(self, number: int) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self._kernel.pid, number)


def main(outputs: Path, source: Path) -> None:
    try:
        notebook = JobNotebook(outputs)
    except (OSError, ValueError, nbformat.ValidationError):
        state, message = "failed", f"Its copy of the notebook, {outputs.name}, was moved or changed."
    else:
        state, message = asyncio.run(Run(notebook, source).run_to_end())
    _report(end=state, message=message)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
