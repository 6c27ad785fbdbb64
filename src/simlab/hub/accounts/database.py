"""The file that holds accounts, workshops and usage. The hub and the commands both write to it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from simlab.errors import DataError
from simlab.hub.disk import KeptJournalConnection

FILE_NAME = "accounts.sqlite"
_FIRST_TABLES = """
CREATE TABLE accounts (
    name TEXT PRIMARY KEY, key TEXT NOT NULL UNIQUE, full_name TEXT NOT NULL, note TEXT NOT NULL,
    password_hash TEXT, is_code INTEGER NOT NULL, approved INTEGER NOT NULL, guest INTEGER NOT NULL,
    created REAL NOT NULL, sign_out_due INTEGER NOT NULL DEFAULT 0);
CREATE TABLE attempts (name TEXT NOT NULL, at REAL NOT NULL);
CREATE TABLE sign_ins (name TEXT PRIMARY KEY REFERENCES accounts ON DELETE CASCADE, at REAL NOT NULL);
CREATE TABLE workshops (
    name TEXT PRIMARY KEY, ends REAL NOT NULL, notebooks TEXT, closed INTEGER NOT NULL DEFAULT 0);
CREATE TABLE participants (
    workshop TEXT NOT NULL REFERENCES workshops ON DELETE CASCADE,
    name TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    identity TEXT NOT NULL, PRIMARY KEY (workshop, name));
CREATE TABLE usage (
    day TEXT NOT NULL, kind TEXT NOT NULL, key TEXT NOT NULL, name TEXT NOT NULL,
    seconds REAL NOT NULL, cpu_seconds REAL NOT NULL, byte_seconds REAL NOT NULL, peak_bytes INTEGER NOT NULL,
    PRIMARY KEY (day, kind, key))
"""
_ROLES = """
ALTER TABLE accounts ADD COLUMN origin TEXT NOT NULL DEFAULT '';
UPDATE accounts SET origin = coalesce(
    (SELECT workshop FROM participants WHERE participants.name = accounts.name ORDER BY rowid), '')
    WHERE guest;
CREATE TABLE leaders (
    group_name TEXT NOT NULL, name TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    PRIMARY KEY (group_name, name));
CREATE TABLE invitations (
    group_name TEXT NOT NULL, name TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    invited_by TEXT NOT NULL, at REAL NOT NULL, PRIMARY KEY (group_name, name))
"""
_DESK = """
CREATE TABLE workshop_creators (name TEXT PRIMARY KEY REFERENCES accounts ON DELETE CASCADE);
CREATE TABLE workshop_extras (
    workshop TEXT PRIMARY KEY REFERENCES workshops ON DELETE CASCADE, extras TEXT NOT NULL);
CREATE TABLE messages (
    workshop TEXT NOT NULL REFERENCES workshops ON DELETE CASCADE, at REAL NOT NULL, text TEXT NOT NULL)
"""
_TAKEN_OUT = """
CREATE TABLE taken_out (
    workshop TEXT NOT NULL, name TEXT NOT NULL, PRIMARY KEY (workshop, name),
    FOREIGN KEY (workshop, name) REFERENCES participants ON DELETE CASCADE)
"""
_REMOVED = """
CREATE TABLE removed (
    workshop TEXT NOT NULL REFERENCES workshops ON DELETE CASCADE,
    name TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    identity TEXT NOT NULL, PRIMARY KEY (workshop, name))
"""
# A file's version is the number of migrations applied to it. Append new ones, and never edit a released one.
_MIGRATIONS = (_FIRST_TABLES, _ROLES, _DESK, _TAKEN_OUT, _REMOVED)


@contextmanager
def transaction(state_dir: Path) -> Iterator[sqlite3.Connection]:
    """All of the block's changes are kept, or none."""
    path = state_dir / FILE_NAME
    if not path.exists():
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.touch(mode=0o600)
    with _explained(path), closing(KeptJournalConnection(path, timeout=30, isolation_level=None)) as db:
        db.row_factory = sqlite3.Row
        db.execute("PRAGMA foreign_keys = ON")
        db.execute("BEGIN IMMEDIATE")
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > len(_MIGRATIONS):
            raise DataError(f"{path} was written by a newer simlab: upgrade simlab")
        for number, migration in enumerate(_MIGRATIONS[version:], start=version + 1):
            for statement in migration.split(";"):
                db.execute(statement)
            db.execute(f"PRAGMA user_version = {number}")
        yield db
        db.execute("COMMIT")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_FULL:
            raise DataError(
                f"the disk that holds {path} is full, so nothing was changed: free some space"
            ) from None
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise DataError(
                f"{path} is damaged ({error}): recover it from a backup with `simlab restore`"
            ) from None
        if isinstance(error, sqlite3.OperationalError):
            raise DataError(
                f"cannot write {path} ({error}): check its owner and the free disk space"
            ) from None
        raise
