"""Slurm jobs made by dask-jobqueue, with a TLS key that only the user can read."""

import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Security

from simlab.errors import ArgumentError
from simlab.runtime.cluster import tls_errors
from simlab.runtime.cluster.credentials import new_credentials
from simlab.runtime.cluster.sizing import SMALLEST_SLURM_WORKER, worker_processes
from simlab.runtime.limits import OF_THIS_JOB

_FIXED = ("security", "protocol", "n_workers", "asynchronous", "job_cls", "config_name")
_ENDED = re.compile("BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT")
# There is a process for each core already.
_ONE_THREAD = "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_NUM_THREADS=1 DASK_NUM_WORKERS=1"


class Job(SLURMJob):
    submit_command = shlex.join(["env", *(f"--unset={name}" for name in OF_THIS_JOB), "sbatch"])
    # sbatch's message, if it rejected the job.
    refusal = ""

    def __init__(self, *arguments: Any, folder: Path, **options: Any) -> None:
        # dask-jobqueue would put the key's path into the script unquoted.
        super().__init__(*arguments, **options | {"security": None})
        self.folder = folder

    @contextmanager
    def job_file(self) -> Iterator[str]:
        """Not in /tmp, which an image may not share with its host."""
        path = self.folder / f"{self.name}.sh"
        path.write_text(self.job_script())
        yield str(path)

    async def start(self) -> None:
        try:
            await super().start()
        except (RuntimeError, OSError, ValueError) as error:
            self.refusal = str(error).rpartition("stderr:\n")[2].strip() or str(error)
            self.status = type(self.status).running  # or Dask would log an error of its own


def setting(options: dict[str, Any], name: str) -> Any:
    """An option's value as dask-jobqueue finds it: from the arguments, or else from Dask's configuration."""
    given = options.get(name)
    return dask.config.get(f"jobqueue.slurm.{name}", None) if given is None else given


def _processes(options: dict[str, Any]) -> int:
    cores, memory = setting(options, "cores"), setting(options, "memory")
    if type(cores) is not int or cores < 1 or not isinstance(memory, str):
        raise ArgumentError('Give the cores and the memory of each job, such as cores=16, memory="64 GB".')
    if (size := parse_bytes(memory)) < SMALLEST_SLURM_WORKER:
        raise ArgumentError(f'A job needs at least memory="500 MB", not {memory!r}.')
    processes = setting(options, "processes") or worker_processes(cores, size, SMALLEST_SLURM_WORKER)
    if type(processes) is not int or not 0 < processes <= cores:
        raise ArgumentError(f"A job of {cores} cores can have 1 to {cores} processes, not {processes!r}.")
    return processes


def _python() -> str:
    """Workers start as the kernel did: with its modules, or in its image."""
    return shlex.join(filter(None, [os.environ.get("SIMLAB_LAUNCHER"), sys.executable]))


def new_cluster(options: dict[str, Any], folder: Path, logs: Path) -> SLURMCluster:
    """A scheduler with no jobs yet. `folder` is private, and every node sees it."""
    if fixed := [name for name in _FIXED if name in options]:
        raise ArgumentError(f"simlab sets {fixed[0]} itself: a Slurm cluster always has TLS. Leave it out.")
    pem = folder / "credentials.pem"
    pem.touch(0o600)
    pem.write_bytes(new_credentials("simlab"))
    files = {f"tls_{role}": str(pem) for role in ("ca_file", "client_cert", "scheduler_cert", "worker_cert")}
    security = Security(require_encryption=True, **files)
    # Dask's web pages have no password, and a node has other users.
    pages = "127.0.0.1:0"
    worker = ["--tls-ca-file", pem, "--tls-cert", pem, "--no-dashboard", "--dashboard-address", pages]
    worker += tls_errors.WORKER_OPTIONS
    first: dict[str, Any] = {
        "worker_extra_args": [shlex.quote(str(word)) for word in worker],
        "job_script_prologue": [_ONE_THREAD, "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES=[]"],
        # dask-jobqueue's own lines for the logs have no quotes.
        "job_directives_skip": ["#SBATCH -e ", "#SBATCH -o "],
        "job_extra_directives": [f'--{stream}="{logs}/simlab-%j.log"' for stream in ("output", "error")],
    }
    for name in first:
        if isinstance(theirs := setting(options, name) or [], str):
            raise ArgumentError(f"{name} is a list: write [{theirs!r}].")
        first[name] += theirs
    scheduler = {
        "dashboard": False,
        "dashboard_address": pages,
        **(setting(options, "scheduler_options") or {}),
    }
    ours: dict[str, Any] = {
        "job_cls": Job,
        "processes": _processes(options),
        "python": setting(options, "python") or _python(),
        "scheduler_options": scheduler | {"security": security, "protocol": "tls://"},
    }
    with dask.config.set({"distributed.scheduler.http.routes": []}):
        return SLURMCluster(folder=folder, security=security, **options | first | ours)


def in_queue(ids: list[str]) -> list[str] | None:
    """The state of each of these jobs that has not ended. None if Slurm does not answer."""
    # By user, because squeue fails on the ID of a job that it has forgotten.
    command = ["squeue", "--noheader", f"--user={os.getuid()}", "--all", "--states=all", "--format=%i|%T|%r"]
    # A user's own filters would make a job look ended.
    variables = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    done = subprocess.run(command, env=variables, capture_output=True, text=True, errors="replace")
    if done.returncode:
        return None
    rows = [line.split("|", 2) for line in done.stdout.splitlines() if line.count("|") >= 2]
    return [
        f"pending: {reason}" if state == "PENDING" and reason != "None" else state.lower()
        for id, state, reason in rows
        if id in ids and not _ENDED.match(state)
    ]
