"""Writing to a disk that may be full."""

import errno
import logging
import logging.handlers
import os
import secrets
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

# Enough for thousands of sign-ins, and far more than any one transaction needs.
_RESERVE = 2**20


def is_disk_full(error: BaseException | None) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def atomic_file(path: Path, mode: int | None = None) -> Iterator[IO[bytes]]:
    """The file changes only if all of it could be written. Without `mode`, the umask decides."""
    draft = path.with_name(f".~{secrets.token_hex(8)}")
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666 if mode is None else mode)
    try:
        with os.fdopen(descriptor, "wb") as file:
            if mode is not None:
                os.fchmod(descriptor, mode)
            yield file
            file.flush()
            # A file server may report a full disk only now.
            os.fsync(descriptor)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes, mode: int | None = None) -> None:
    """A file that has this content already is left alone, which works on a full disk too."""
    with suppress(FileNotFoundError):
        if path.read_bytes() == content:
            return
    with atomic_file(path, mode) as file:
        file.write(content)


class KeptJournalConnection(sqlite3.Connection):
    """Keeps its journal between changes, and with it the disk space that `reserve_space` has taken."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.execute("PRAGMA journal_mode = PERSIST")


def reserve_space(database: Path) -> None:
    """Free pages in the database, and a long journal, let it change on a full disk.

    That fails on a file system that never writes in place, such as ZFS or Btrfs.
    """
    with closing(KeptJournalConnection(database, timeout=30, isolation_level=None)) as db:
        db.execute(f"CREATE TABLE IF NOT EXISTS reserved_room AS SELECT zeroblob({_RESERVE})")
        db.execute("BEGIN IMMEDIATE")
        with open(f"{database}-journal", "ab") as journal:  # noqa: PTH123
            journal.write(bytes(max(0, _RESERVE - journal.tell())))
        db.execute("DROP TABLE reserved_room")
        db.execute("COMMIT")


class LogFile(logging.handlers.RotatingFileHandler):
    """On a full disk, Python would print a traceback for every line."""

    def handleError(self, record: logging.LogRecord) -> None:
        if not is_disk_full(sys.exception()):
            super().handleError(record)
