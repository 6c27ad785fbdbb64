"""Accounts and their passwords."""

import math
import secrets
import sqlite3
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from simlab.errors import ArgumentError, NotFound, SimlabError
from simlab.hub.accounts import passwords
from simlab.hub.accounts.database import transaction
from simlab.hub.names import MAX_LENGTH, checked_name, normal_name, one_line, slug

# A guest's account was made for a workshop, and is open only while one of their workshops is.
_SELECT = """
SELECT *, CASE
    WHEN NOT approved THEN 'waiting'
    WHEN guest AND NOT EXISTS (
        SELECT 1 FROM participants JOIN workshops ON workshop = workshops.name
        WHERE participants.name = accounts.name AND ends > :now) THEN 'ended'
    ELSE 'active' END AS status
FROM accounts
"""


class LockedOut(SimlabError):
    """A name has had too many wrong passwords."""


@dataclass(frozen=True)
class Account:
    name: str
    key: str  # Safe in any file, container or host name, and never given to another account.
    full_name: str
    note: str
    status: Literal["waiting", "active", "ended"]
    guest: bool
    uses_code: bool
    has_password: bool
    created: float
    origin: str  # The workshop or group that made it. Empty if the admin or its owner did.


class Accounts:
    def __init__(self, state_dir: Path) -> None:
        self.state_dir = Path(state_dir)

    def all(self) -> list[Account]:
        with transaction(self.state_dir) as db:
            return [_account(row) for row in db.execute(f"{_SELECT} ORDER BY name", {"now": time.time()})]

    def find(self, name: str) -> Account | None:
        with transaction(self.state_dir) as db:
            row = _row(db, name)
        return _account(row) if row else None

    def get(self, name: str) -> Account:
        account = self.find(name)
        if account is None:
            raise NotFound(f"there is no user {normal_name(name)!r}: see `simlab user list`")
        return account

    def add(
        self,
        name: str,
        password: str | None = None,
        *,
        is_code: bool = False,
        full_name: str = "",
        note: str = "",
        approved: bool = True,
        project: bool = False,
        origin: str = "",
    ) -> Account:
        name = checked_name(name, project=project)
        password_hash = passwords.hashed(password, is_code=is_code) if password else None
        with transaction(self.state_dir) as db:
            insert(
                db,
                name,
                password_hash,
                is_code=is_code,
                full_name=full_name,
                note=note,
                approved=approved,
                origin=origin,
            )
        return self.get(name)

    def approve(self, name: str) -> None:
        self._update(name, "approved = 1")

    def make_independent(self, name: str) -> None:
        """The workshop or group that made the account can no longer reset it or close it."""
        self._update(name, "origin = '', guest = 0")

    def remove(self, name: str) -> None:
        with transaction(self.state_dir) as db:
            db.execute("DELETE FROM accounts WHERE name = ?", (normal_name(name),))

    def set_password(self, name: str, password: str, *, is_code: bool = False) -> None:
        self._update(
            name, "password_hash = ?, is_code = ?", passwords.hashed(password, is_code=is_code), is_code
        )
        self.forget_attempts(name)

    def has_password(self, name: str, password: str | None = None) -> bool:
        """Whether the account has this password, or with None any. Counts no attempt."""
        with transaction(self.state_dir) as db:
            row = _row(db, name)
        stored = row["password_hash"] if row else None
        if password is None:
            return stored is not None
        return passwords.matches(stored, password, is_code=bool(row and row["is_code"]))

    def try_password(self, name: str, password: str, *, max_attempts: int, minutes: float) -> bool:
        """Unknown names are counted and locked like known ones, so that the answer does not show which exist."""
        self.count_attempt(name, max_attempts, minutes)
        right = self.has_password(name, password)
        if right:
            self.forget_attempts(name)
        return right

    def count_attempt(self, name: str, max_attempts: int, minutes: float) -> None:
        """Call this before checking the password, so that parallel guesses are limited too."""
        name, now = normal_name(name)[: MAX_LENGTH + 1], time.time()
        with transaction(self.state_dir) as db:
            db.execute("DELETE FROM attempts WHERE at <= ?", (now - 60 * minutes,))
            count, first = db.execute(
                "SELECT count(*), min(at) FROM attempts WHERE name = ?", (name,)
            ).fetchone()
            if count >= max_attempts:
                wait = math.ceil(minutes - (now - first) / 60)
                raise LockedOut(
                    f"too many wrong passwords for this name. Try again in {wait} minute{'s' * (wait > 1)}, "
                    "or ask your tutor or the hub's admin for a new password"
                )
            db.execute("INSERT INTO attempts VALUES (?, ?)", (name, now))

    def uncount_attempt(self, name: str) -> None:
        """Take back the last attempt, if its password could not be checked."""
        with transaction(self.state_dir) as db:
            last = "SELECT max(rowid) FROM attempts WHERE name = ?"
            db.execute(f"DELETE FROM attempts WHERE rowid = ({last})", (normal_name(name),))

    def forget_attempts(self, name: str) -> None:
        with transaction(self.state_dir) as db:
            db.execute("DELETE FROM attempts WHERE name = ?", (normal_name(name),))

    def record_sign_in(self, name: str) -> None:
        with transaction(self.state_dir) as db:
            db.execute("REPLACE INTO sign_ins VALUES (?, ?)", (normal_name(name), time.time()))

    def last_sign_ins(self) -> dict[str, float]:
        """JupyterHub's "last activity" cannot be used: it also changes when a tutor starts the server."""
        with transaction(self.state_dir) as db:
            return dict(db.execute("SELECT name, at FROM sign_ins"))

    def set_sign_out_due(self, name: str, due: bool = True) -> None:
        """Ask the hub to end the account's sessions, tokens and server, now or when it next starts."""
        self._update(name, "sign_out_due = ?", due)

    def sign_outs_due(self) -> list[str]:
        with transaction(self.state_dir) as db:
            return [row["name"] for row in db.execute("SELECT name FROM accounts WHERE sign_out_due")]

    def _update(self, name: str, assignments: str, *values: object) -> None:
        name = self.get(name).name
        with transaction(self.state_dir) as db:
            db.execute(f"UPDATE accounts SET {assignments} WHERE name = ?", (*values, name))


def insert(
    db: sqlite3.Connection,
    name: str,
    password_hash: str | None,
    *,
    is_code: bool,
    full_name: str,
    note: str = "",
    approved: bool = True,
    guest: bool = False,
    origin: str = "",
) -> None:
    """Add an account as one step of a larger change."""
    if _row(db, name):
        raise ArgumentError(f"the name {name!r} is taken: choose another")
    key = f"{slug(name, '-', 24) or 'user'}-{secrets.token_hex(5)}"
    db.execute(
        "INSERT INTO accounts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, 0, ?)",
        (
            name,
            key,
            one_line(full_name)[:300],
            one_line(note)[:300],
            password_hash,
            is_code,
            approved,
            guest,
            time.time(),
            origin,
        ),
    )
    db.execute("DELETE FROM attempts WHERE name = ?", (name,))


def _row(db: sqlite3.Connection, name: str) -> sqlite3.Row | None:
    return db.execute(
        f"{_SELECT} WHERE name = :name", {"name": normal_name(name), "now": time.time()}
    ).fetchone()


def _account(row: sqlite3.Row) -> Account:
    return Account(
        row["name"],
        row["key"],
        row["full_name"],
        row["note"],
        row["status"],
        bool(row["guest"]),
        bool(row["is_code"] and row["password_hash"]),
        bool(row["password_hash"]),
        row["created"],
        row["origin"],
    )
