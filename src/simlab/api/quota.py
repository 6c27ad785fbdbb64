"""Each user's share of the server."""

import asyncio
import math
import time
from dataclasses import dataclass, field

from simlab.api.refusal import Refusal

# Of one user's requests: how many are worked on at once, while the others wait, and how many may be open.
AT_WORK, OPEN = 6, 64


@dataclass
class Quota:
    """A bucket that holds a minute's requests and refills evenly. Only the event loop touches it."""

    per_minute: int
    requests: int = 0
    refused: int = 0
    bytes: int = 0
    open: int = 0
    turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(AT_WORK))
    _spent: float = 0.0
    _counted_at: float = field(default_factory=time.monotonic)

    def admit(self) -> None:
        now, per_second = time.monotonic(), self.per_minute / 60
        self._spent = max(0.0, self._spent - (now - self._counted_at) * per_second)
        self._counted_at = now
        if (excess := self._spent + 1 - self.per_minute) > 0:
            raise self._refusal(f"made more than {self.per_minute} requests a minute", excess / per_second)
        if self.open >= OPEN:
            raise self._refusal(f"{OPEN} requests open at once", 1)
        self._spent += 1
        self.requests += 1

    def _refusal(self, cause: str, wait: float) -> Refusal:
        self.refused += 1
        seconds = math.ceil(wait)
        return Refusal(429, f"You have {cause}. Try again in {seconds} s.", {"Retry-After": str(seconds)})
