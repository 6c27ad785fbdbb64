"""Workshops and who takes part in them."""

import itertools
import re
import time
from dataclasses import dataclass
from pathlib import Path

from simlab.errors import ArgumentError, NotFound
from simlab.hub.accounts import passwords
from simlab.hub.accounts.database import transaction
from simlab.hub.accounts.roles import Roles, check_nobody_else_has_the_password
from simlab.hub.accounts.store import Account, Accounts, insert
from simlab.hub.names import PROJECT_PREFIX, checked_name, slug
from simlab.hub.workshops.roster import Person

MAX_MESSAGE = 1000


@dataclass(frozen=True)
class Workshop:
    name: str
    ends: float
    notebooks: str | None
    closed: bool  # The hub has processed the end, and has withdrawn access.

    @property
    def over(self) -> bool:
        return self.ends <= time.time()


@dataclass(frozen=True)
class Slip:
    """What one participant needs to sign in."""

    name: str
    full_name: str
    email: str
    code: str | None  # None for those who sign in as they always do.


class Workshops:
    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir

    def all(self) -> list[Workshop]:
        with transaction(self._state_dir) as db:
            rows = db.execute("SELECT name, ends, notebooks, closed FROM workshops ORDER BY ends").fetchall()
        return [Workshop(name, ends, notebooks, bool(closed)) for name, ends, notebooks, closed in rows]

    def get(self, name: str) -> Workshop:
        workshops = {workshop.name: workshop for workshop in self.all()}
        if name.lower() not in workshops:
            known = (
                f"there are {', '.join(workshops)}" if workshops else "make one with `simlab workshop create`"
            )
            raise NotFound(f"there is no workshop {name!r}: {known}")
        return workshops[name.lower()]

    def exists(self, name: str) -> bool:
        return any(workshop.name == name for workshop in self.all())

    def participants(self, workshop: str) -> list[Account]:
        names = set(self._identities(workshop).values())
        return [account for account in Accounts(self._state_dir).all() if account.name in names]

    def participant(self, workshop: str, name: str) -> Account:
        if name not in self._identities(workshop).values():
            raise NotFound(f"that person does not take part in {workshop}")
        return Accounts(self._state_dir).get(name)

    def own_accounts(self, workshop: str) -> set[str]:
        """The accounts that this workshop created, except leaders and participants of other workshops."""
        with transaction(self._state_dir) as db:
            rows = db.execute(
                "SELECT name FROM accounts WHERE origin = :workshop "
                "EXCEPT SELECT name FROM participants WHERE workshop != :workshop EXCEPT SELECT name FROM leaders",
                {"workshop": workshop},
            )
            return {row[0] for row in rows}

    def is_tutor(self, name: str) -> bool:
        """Whether this user is the tutor of a workshop, or may create workshops."""
        return name in self.creators() or any(map(self.exists, Roles(self._state_dir).led_by(name)))

    def creators(self) -> list[str]:
        """The users, besides admins, who may create workshops in the browser."""
        with transaction(self._state_dir) as db:
            return [row[0] for row in db.execute("SELECT name FROM workshop_creators ORDER BY name")]

    def allow_to_create(self, name: str, allowed: bool = True) -> None:
        account = Accounts(self._state_dir).get(name)
        if allowed:
            if account.status != "active":
                raise ArgumentError(
                    f"the account {account.name!r} is not active: approve it, or choose another"
                )
            check_nobody_else_has_the_password(account)
        with transaction(self._state_dir) as db:
            db.execute("DELETE FROM workshop_creators WHERE name = ?", (account.name,))
            if allowed:
                db.execute("INSERT INTO workshop_creators VALUES (?)", (account.name,))

    def messages(self, workshop: str) -> list[tuple[float, str]]:
        """The latest few, oldest first."""
        with transaction(self._state_dir) as db:
            rows = db.execute(
                "SELECT at, text FROM messages WHERE workshop = ? ORDER BY at DESC LIMIT 5", (workshop,)
            )
            return [(at, text) for at, text in rows][::-1]

    def add_message(self, workshop: str, text: str) -> None:
        text = "\n".join(text.strip().splitlines())
        if not 0 < len(text) <= MAX_MESSAGE:
            raise ArgumentError(f"a message needs 1 to {MAX_MESSAGE} characters")
        with transaction(self._state_dir) as db:
            db.execute("INSERT INTO messages VALUES (?, ?, ?)", (workshop, time.time(), text))

    def set_notebooks(self, workshop: str, notebooks: str | None) -> None:
        with transaction(self._state_dir) as db:
            db.execute("UPDATE workshops SET notebooks = ? WHERE name = ?", (notebooks, workshop))

    def remove(self, workshop: str, name: str) -> None:
        """The removal is recorded, because the next roster usually still lists this person."""
        theirs = "FROM participants WHERE workshop = ? AND name = ?"
        with transaction(self._state_dir) as db:
            db.execute(f"REPLACE INTO removed SELECT * {theirs}", (workshop, name))
            db.execute(f"DELETE {theirs}", (workshop, name))

    def removed(self, workshop: str) -> dict[str, str]:
        """The names of the removed participants, by identity."""
        with transaction(self._state_dir) as db:
            return dict(
                db.execute("SELECT identity, name FROM removed WHERE workshop = ? ORDER BY name", (workshop,))
            )

    def left_out(self, workshop: str, people: list[Person]) -> dict[str, str]:
        """The names of those among these people who were removed, by their identity in this roster."""
        removed = self.removed(workshop)
        return {
            identity: removed.get(identity, person.username)
            for identity, person in _identified(people).items()
            if identity in removed or person.username in removed.values()
        }

    def taken_out(self, workshop: str) -> set[str]:
        """Participants whom the operator has removed from the workshop's group."""
        with transaction(self._state_dir) as db:
            return {
                row[0] for row in db.execute("SELECT name FROM taken_out WHERE workshop = ?", (workshop,))
            }

    def set_taken_out(self, workshop: str, names: list[str], out: bool) -> None:
        """Does nothing for a group that is no workshop's."""
        take_out = "REPLACE INTO taken_out SELECT workshop, name FROM participants"
        with transaction(self._state_dir) as db:
            db.executemany(
                f"{take_out if out else 'DELETE FROM taken_out'} WHERE workshop = ? AND name = ?",
                [(workshop, name) for name in names],
            )

    def attended_by(self, name: str) -> list[Workshop]:
        """The one that ends soonest comes first."""
        with transaction(self._state_dir) as db:
            names = {
                row[0] for row in db.execute("SELECT workshop FROM participants WHERE name = ?", (name,))
            }
        return [workshop for workshop in self.all() if workshop.name in names]

    def plan(self, workshop: str, people: list[Person], *, codes: bool) -> dict[str, Slip]:
        """Names and codes for those who are new, by identity. Changes nothing."""
        enrolled, left_out = self._identities(workshop), self.left_out(workshop, people)
        accounts = {account.name: account for account in Accounts(self._state_dir).all()}
        taken = set(accounts) | {person.username for person in people}
        slips = {}
        for identity, person in _identified(people).items():
            if identity in enrolled or identity in left_out or person.username in enrolled.values():
                continue
            if not (codes or person.username):
                raise ArgumentError(
                    "this hub signs people in through the site's own login, so the roster needs a column "
                    f'"username" with each name at the provider; {person.full_name or "a seat"} has none'
                )
            name = person.username or _free_name(person, workshop, taken)
            taken.add(name)
            if name in accounts and accounts[name].status == "waiting":
                raise ArgumentError(
                    f"{name!r} is on the roster and also a sign-up request: approve or remove that"
                )
            code = passwords.new_code() if codes and name not in accounts else None
            slips[identity] = Slip(name, person.full_name, person.email, code)
        return slips

    def save(self, workshop: Workshop, slips: dict[str, Slip]) -> None:
        """Make or change the workshop and enrol these people, all in one step."""
        hashes = {
            slip.name: passwords.hashed(slip.code, is_code=True) for slip in slips.values() if slip.code
        }
        with transaction(self._state_dir) as db:
            db.execute(
                "INSERT INTO workshops VALUES (:name, :ends, :notebooks, :closed) ON CONFLICT (name) "
                "DO UPDATE SET ends = :ends, notebooks = :notebooks, closed = :closed",
                vars(workshop),
            )
            for identity, slip in slips.items():
                if (
                    slip.code
                    or not db.execute("SELECT 1 FROM accounts WHERE name = ?", (slip.name,)).fetchone()
                ):
                    insert(
                        db,
                        checked_name(slip.name),
                        hashes.get(slip.name),
                        is_code=True,
                        full_name=slip.full_name,
                        note=slip.email,
                        guest=True,
                        origin=workshop.name,
                    )
                db.execute("INSERT INTO participants VALUES (?, ?, ?)", (workshop.name, slip.name, identity))
                db.execute("DELETE FROM removed WHERE workshop = ? AND name = ?", (workshop.name, slip.name))

    def close(self, workshop: str) -> None:
        """Ask the hub to sign out the guests who are in no other open workshop."""
        leaving = [(account.name,) for account in self.participants(workshop) if account.status == "ended"]
        with transaction(self._state_dir) as db:
            db.executemany("UPDATE accounts SET sign_out_due = 1 WHERE name = ?", leaving)
            db.execute("UPDATE workshops SET closed = 1 WHERE name = ?", (workshop,))

    def _identities(self, workshop: str) -> dict[str, str]:
        with transaction(self._state_dir) as db:
            return dict(db.execute("SELECT identity, name FROM participants WHERE workshop = ?", (workshop,)))


def _identified(people: list[Person]) -> dict[str, Person]:
    """A key that finds each person again in a later roster. People with the same name are numbered in order."""
    identified: dict[str, Person] = {}
    for person in people:
        what = person.username or person.email.lower() or person.full_name.lower()
        identified[next(key for n in itertools.count(1) if (key := f"{n}:{what}") not in identified)] = person
    return identified


def _free_name(person: Person, workshop: str, taken: set[str]) -> str:
    stem = slug(person.full_name, ".", 30) or slug(person.email.partition("@")[0], ".", 30)
    if stem:
        candidates = itertools.chain([stem], (f"{stem}{number}" for number in itertools.count(2)))
    else:
        stem = re.sub(f"^{PROJECT_PREFIX}", "seat-", f"{workshop}-")
        candidates = itertools.chain(f"{stem}{number:02}" for number in itertools.count(1))
    return next(name for name in candidates if name not in taken)
