"""Work for a whole class that continues in the background, after the tutor's page has loaded."""

import logging
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from simlab.errors import SimlabError
from simlab.hub.accounts.store import Account


@dataclass
class Task:
    title: str
    total: int
    done: int = 0
    finished: bool = False
    # Whom it failed for, and why. The name is empty if it could not begin.
    failures: list[tuple[str, str]] = field(default_factory=list)
    # The accounts whose result was not empty.
    noted: list[str] = field(default_factory=list)


class Tasks:
    def __init__(self) -> None:
        self._latest: dict[tuple[str, str], Task] = {}
        self._turns: dict[tuple[str, str], threading.Lock] = {}

    def of(self, workshop: str) -> list[Task]:
        """The latest of each title."""
        return [task for (name, _), task in self._latest.items() if name == workshop]

    def start(
        self, workshop: str, title: str, total: int, work: Callable[[], Iterable[tuple[Account, object]]]
    ) -> None:
        """It waits for earlier work of the same title. `work` gives each account's result or error."""
        task = self._latest[workshop, title] = Task(title, total)
        turn = self._turns.setdefault((workshop, title), threading.Lock())
        threading.Thread(target=_run, args=(task, turn, work), daemon=True).start()


def _run(task: Task, turn: threading.Lock, work: Callable[[], Iterable[tuple[Account, object]]]) -> None:
    try:
        with turn:
            for account, outcome in work():
                if isinstance(outcome, SimlabError):
                    task.failures.append((account.name, str(outcome)))
                    continue
                task.done += 1
                if outcome:
                    task.noted.append(account.name)
    except SimlabError as error:
        task.failures.append(("", str(error)))
    except Exception:
        logging.getLogger("JupyterHub").exception("%s failed", task.title)
        task.failures.append(("", "please tell the hub's admin, who can find the cause in the log"))
    finally:
        task.finished = True
