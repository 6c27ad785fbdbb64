"""A client that owns its jobs: it ends them when it closes, and says so when they have ended."""

import atexit
import re
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from simlab.errors import ArgumentError, NotFound, SimlabError
from simlab.runtime.cluster.closing import Client
from simlab.runtime.cluster.slurm.jobs import in_queue, new_cluster, setting
from simlab.runtime.progress import working
from simlab.runtime.warning import warn

# By default Slurm accepts a job that can never start, with one of these reasons. They only give a warning, because
# a job that names several queues shows the reason of one.
_OVER_A_LIMIT = re.compile(
    "Partition(Config|TimeLimit)|MaxMemPerLimit|BadConstraints|(QOS|Assoc)Max[A-Za-z]+Per(Job|Node)"
)


def _pauses() -> Iterator[float]:
    """Seconds between queries of the queue. They grow, because one controller serves the whole centre."""
    yield from (1, 1, 2, 2, 4, 4, 8, 15)
    while True:
        yield 30


class SlurmClient(Client):
    # Whether every job has ended.
    ended = False

    def __init__(self, cluster: Any, logs: Path, cleanup: ExitStack) -> None:
        self._logs, self._cleanup = logs, cleanup
        self._job_ids: list[str] = []
        super().__init__(cluster)

    def close(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().close(*arguments, **options)
        finally:
            self._cleanup.close()

    def start_jobs(self, count: int) -> None:
        """Returns when the first worker has joined."""

        async def submit() -> None:
            self.cluster.scale(jobs=count)
            await self.cluster

        with working("Submitting the jobs") as task:
            self.cluster.sync(submit)
            if refusals := [job.refusal for job in self.cluster.workers.values() if job.refusal]:
                raise SimlabError(
                    f"Slurm refused {len(refusals)} of {count} jobs, so none is left in the queue:\n"
                    f"{refusals[0]}\nThe job's header was:\n{self.cluster.job_header}"
                )
            warned = False
            for states in self._queue_without_workers():
                state = ", ".join(sorted(set(states)))
                task.what = f"Waiting for a Slurm job ({state})"
                if not warned and _OVER_A_LIMIT.search(state):
                    warned = True
                    warn(
                        f"The jobs ask for more than their queue allows or its nodes have ({state}), so they may "
                        "never start. Interrupt this call, and lower cores, memory or walltime, or choose another "
                        "queue. `sinfo --format '%P %c %m %l'` lists each queue's cores, memory and time limit."
                    )
        if self.ended:
            raise SimlabError(
                f"Every Slurm job ended before its workers joined. {self._end_of_log()}\nIf they cannot reach "
                f'{self.cluster.scheduler_address}, name a network that all nodes have, such as interface="ib0".'
            )
        threading.Thread(target=self._watch, name="simlab-slurm", daemon=True).start()

    def _has_no_workers(self) -> bool:
        jobs = list(self.cluster.workers.values())
        self._job_ids += [job.job_id for job in jobs if job.job_id and job.job_id not in self._job_ids]
        return self.status == "running" and not self.cluster.scheduler.workers

    def _queue_without_workers(self) -> Iterator[list[str]]:
        """The states of our jobs, again and again, until a worker joins or no job is left."""
        for pause in _pauses():
            until = time.monotonic() + pause
            while self._has_no_workers() and time.monotonic() < until:
                time.sleep(0.2)
            if not self._has_no_workers():
                return
            states = in_queue(self._job_ids)
            if states == []:
                self.ended = True
                return
            yield states or ["squeue does not answer"]

    def _watch(self) -> None:
        """With no job left, Dask would wait for a worker for ever."""
        while self.status == "running":
            known = len(self._job_ids)
            # The user may have asked `client.cluster` for more jobs.
            if not self._has_no_workers() or len(self._job_ids) > known:
                self.ended = False
            if self.ended:
                self.cluster.loop.add_callback(self._fail_work)
            else:
                for _ in self._queue_without_workers():
                    pass
            time.sleep(1)

    def _fail_work(self) -> None:
        for state in list(self.futures.values()):
            if state.status in ("pending", "lost"):
                message = (
                    f"Every Slurm job of the cluster has ended. {self._end_of_log()}\nCall simlab.cluster again, "
                    "with more walltime or memory if they ran out, or close the client to work without it."
                )
                state.set_error(SimlabError(message), None)

    def _end_of_log(self) -> str:
        logs = [log for id in self._job_ids if (log := self._logs / f"simlab-{id}.log").exists()]
        if not logs:
            return (
                f"None wrote a log. They were cancelled in the queue, or the nodes cannot write to {self._logs}: "
                "then name a folder that they share as shared_temp_directory=."
            )
        log = max(logs, key=lambda path: path.stat().st_mtime)
        lines = log.read_text(errors="replace").strip().splitlines()
        # Slurm's own lines give the cause, and a worker logs many more lines after them.
        causes = [line for line in lines if line.startswith("slurmstepd")]
        last = [line for line in lines if " - INFO - " not in line][-8:]
        return "\n  ".join([f"The log of job {log.stem.removeprefix('simlab-')} says:", *(causes or last)])


def slurm_client(count: int, options: dict[str, Any]) -> SlurmClient:
    if not shutil.which("sbatch"):
        raise NotFound(
            "Slurm's sbatch is not on the PATH. For a local cluster, use simlab.cluster(workers=2)."
        )
    with ExitStack() as cleanup:
        shared = Path(setting(options, "shared_temp_directory") or "~/.local/state/simlab").expanduser()
        try:
            shared.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="slurm-", dir=shared.absolute()))
            cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
            logs = Path(setting(options, "log_directory") or folder).expanduser().absolute()
            logs.mkdir(parents=True, exist_ok=True)
            cluster = new_cluster(options | {"log_directory": str(logs)}, folder, logs)
        except OSError as error:
            raise SimlabError(
                f"The cluster's files cannot be written ({error}). Name a folder that all nodes share as "
                "shared_temp_directory=."
            ) from error
        except ArgumentError:
            raise
        except (TypeError, ValueError, RuntimeError) as error:
            cause = str(error).partition(". Very likely")[0]
            raise ArgumentError(f"dask-jobqueue cannot start with these options: {cause}") from error
        cleanup.callback(cluster.close)
        client = SlurmClient(cluster, logs, cleanup.pop_all())
    try:
        client.start_jobs(count)
    except BaseException:  # an interrupt too, or the jobs would start with nobody to use them
        client.close()
        raise
    atexit.register(client.close)
    return client
