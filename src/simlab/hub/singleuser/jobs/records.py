"""What a home keeps of each job: a notebook with its outputs, and a hidden record of how it went."""

import itertools
import json
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath

from simlab.hub.disk import write_atomically

VERSION = 1
FOLDER = "jobs"
ACTIVE = ("waiting", "running")
# While a job writes its notebook, JupyterLab must not save an older copy over it.
READ_ONLY, WRITABLE = 0o444, 0o644


@dataclass
class Job:
    number: int
    # Paths from the home.
    notebook: str
    outputs: str
    # Of the cells that have code: how many there are, and which was begun last.
    cells: int
    cell: int = 0
    # One of ACTIVE, or "finished", "failed" or "cancelled".
    state: str = "waiting"
    # The running cell's newest line. After the end, what went wrong.
    message: str = ""
    submitted: float = field(default_factory=time.time)
    started: float | None = None
    ended: float | None = None


class Records:
    def __init__(self, home: Path) -> None:
        self._home, self._folder = home, home / FOLDER / ".records"

    def read(self) -> list[Job]:
        """A record that is damaged, or of a later release, is ignored and left unchanged."""
        jobs = []
        for path in self._folder.glob("*.json"):
            with suppress(OSError, ValueError, TypeError, KeyError):
                stored = dict(json.loads(path.read_bytes()))
                if stored.pop("version") == VERSION and stored["number"] == int(path.stem):
                    jobs.append(Job(**stored))
        return sorted(jobs, key=lambda job: job.number)

    def add(self, notebook: str, cells: int, content: bytes, after: int) -> Job:
        # A file's name may have 255 bytes.
        stem = PurePosixPath(notebook).stem.encode()[:200].decode(errors="ignore")
        for number in itertools.count(after + 1):
            outputs = f"{FOLDER}/{stem}-job{number}.ipynb"
            if not (self._home / outputs).exists() and not self._path(number).exists():
                break
        job = Job(number, notebook, outputs, cells)
        self._folder.mkdir(parents=True, exist_ok=True)
        write_atomically(self._home / outputs, content, READ_ONLY)
        self.write(job)
        return job

    def write(self, job: Job) -> None:
        """On a full disk the job continues, and this server still lists it."""
        with suppress(OSError):
            write_atomically(self._path(job.number), json.dumps({"version": VERSION, **asdict(job)}).encode())

    def close(self, job: Job, state: str, message: str, ended: float) -> None:
        job.state, job.message, job.ended = state, message, ended
        with suppress(OSError):
            (self._home / job.outputs).chmod(WRITABLE)
        self.write(job)

    def last_written(self, job: Job) -> float:
        """A running job writes its record every minute."""
        try:
            return self._path(job.number).stat().st_mtime
        except OSError:
            return job.submitted

    def delete(self, job: Job) -> None:
        (self._home / job.outputs).unlink(missing_ok=True)
        self._path(job.number).unlink(missing_ok=True)

    def _path(self, number: int) -> Path:
        return self._folder / f"{number}.json"
