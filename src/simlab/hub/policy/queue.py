"""The start queue: a few servers start at a time, in order, and a full hub refuses more."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any, ClassVar

from jupyterhub.utils import maybe_future
from traitlets import Integer
from traitlets.config import Configurable

from simlab.hub.jupyterhub_internals import all_spawners, when_spawn_ends
from simlab.hub.policy.refusals import all_seats_taken


class QueuedStarts(Configurable):
    """A Spawner mixin. The wait is in the pre-spawn hook, so it does not count towards the start timeout."""

    user: Any

    starts_at_once = Integer(4, min=1, config=True)
    seats = Integer(0, min=0, config=True, help="The most servers at one time; 0 is no limit.")

    # Everyone starting or waiting to, in order of arrival.
    _queue: ClassVar[list["QueuedStarts"]] = []

    async def run_pre_spawn_hook(self) -> None:
        if self.seats and self._seats_taken() >= self.seats and not self.user.admin:
            raise all_seats_taken(self.seats)
        self._queue.append(self)
        when_spawn_ends(self, lambda: self._queue.remove(self))
        while self._place():
            await asyncio.sleep(0.1)
        await maybe_future(super().run_pre_spawn_hook())  # type: ignore[misc]

    async def progress(self) -> AsyncIterator[dict[str, Any]]:
        first = shown = 0
        while place := self._place():
            first = first or place
            if place != shown:
                shown = place
                where = "You are next" if place == 1 else f"You are number {place} in the queue"
                yield {
                    "progress": 5 + 40 * (first - place) // first,
                    "message": f"Many people are starting at once. {where}. This page continues automatically.",
                }
            await asyncio.sleep(0.3)
        yield {"progress": 50, "message": "Starting JupyterLab..."}

    @classmethod
    def starting(cls) -> list["QueuedStarts"]:
        """All servers that are starting, including those that wait in the queue."""
        return list(cls._queue)

    @classmethod
    def waiting(cls) -> int:
        return sum(bool(each._place()) for each in cls._queue)  # noqa: SLF001

    def _place(self) -> int:
        """1 for the next to start, 0 for one that is not waiting."""
        return max(0, self._queue.index(self) + 1 - self.starts_at_once) if self in self._queue else 0

    def _seats_taken(self) -> int:
        running = {spawner for spawner in all_spawners(self) if spawner.ready}
        return len(running.union(self._queue))
