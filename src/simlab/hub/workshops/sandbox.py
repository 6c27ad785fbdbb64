"""Runs the programs of `sandboxed` in a container, and limits what they send back."""

import io
import json
import tarfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from simlab.hub.backend import Backend
from simlab.hub.errors import HubError
from simlab.hub.names import one_line

_PACKAGE = "simlab.hub.workshops.sandboxed"
# A home's container has no simlab, so the modules travel as an argument. The alarm ends a program that hangs.
_LOADER = """
import json, signal, sys, types
signal.signal(signal.SIGALRM, lambda *_: sys.exit("it took too long"))
signal.alarm(int(sys.argv[1]))
for name, source in json.loads(sys.argv[2]).items():
    module = sys.modules[name] = types.ModuleType(name)
    exec(source, vars(module))
try:
    module.main(*sys.argv[3:])
except OSError as error:
    sys.exit(f"{error.filename}: {error.strerror}")
"""


class ProgramFailed(HubError):
    """A sandboxed program gave up. The message is its own, and may quote what it read."""


class _Limited(io.RawIOBase):
    def __init__(self, file: IO[bytes], limit: int) -> None:
        self._file, self._room = file, limit

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._room -= len(data)
        if self._room < 0:
            raise ProgramFailed("its content is too large")
        return self._file.write(data)


def run_program(
    backend: Backend,
    folder: Path | None,
    program: str,
    *arguments: str,
    stdin: bytes = b"",
    stdout: IO[bytes],
    limit: int,
    seconds: int = 60,
) -> None:
    """Run it in a participant's home. Without a `folder`, it can read only its standard input."""
    sources = {
        f"{_PACKAGE}.{name}": (Path(__file__).with_name("sandboxed") / f"{name}.py").read_text("utf-8")
        for name in ("record", program)
    }
    command = ["python3", "-I", "-c", _LOADER, str(seconds), json.dumps(sources), *arguments]
    streams: tuple[Any, Any] = io.BytesIO(stdin) if stdin else None, _Limited(stdout, limit)
    try:
        if folder:
            backend.run_in_folder(folder, command, *streams)
        else:
            backend.run_isolated(command, *streams)
    except HubError as error:
        _, failed, said = str(error).partition("ended with status ")
        if not failed:
            raise
        status, _, message = said.partition(":")
        last_line = one_line(message.strip().rpartition("\n")[2])[:500]
        raise ProgramFailed(last_line or f"it ran out of memory or was stopped (status {status})") from None


def program_output(
    backend: Backend,
    folder: Path | None,
    program: str,
    *arguments: str,
    stdin: bytes = b"",
    seconds: int = 60,
) -> bytes:
    reply = io.BytesIO()
    run_program(backend, folder, program, *arguments, stdin=stdin, stdout=reply, limit=2**23, seconds=seconds)
    return reply.getvalue()


def plain_files(packed: IO[bytes]) -> Iterator[tuple[tarfile.TarInfo, IO[bytes]]]:
    """The regular files in a program's tar stream. Links and outside paths could reach the hub's own files."""
    packed.seek(0)
    with tarfile.open(fileobj=packed, mode="r|") as archive:
        for entry in archive:
            path = PurePosixPath(entry.name)
            if entry.isreg() and not path.is_absolute() and ".." not in path.parts:
                yield entry, archive.extractfile(entry)  # type: ignore[misc]
