"""The messages that tell a user why a job's process ended."""

import os
import signal
import time
from collections import deque

from simlab.hub.singleuser.memory_kills import memory_kills
from simlab.runtime.sizes import size_text

# A kill for memory that is older than this was of some other process.
_RECENT_SECONDS = 5


class ExitCauses:
    """Linux counts its kills for lack of memory, but does not say which process it killed. So call `watch` often."""

    def __init__(self) -> None:
        self._counts: deque[tuple[float, int]] = deque()
        self.watch()

    def watch(self) -> None:
        now = time.monotonic()
        self._counts.append((now, memory_kills()))
        # Before memory runs out, everything may stall. So drop a count only when the next is old too.
        while len(self._counts) > 1 and self._counts[1][0] < now - _RECENT_SECONDS:
            self._counts.popleft()

    def explain(self, who: str, code: int) -> str:
        if code >= 0:
            return f"{who} exited unexpectedly, with exit code {code}."
        if code not in (-signal.SIGKILL, -signal.SIGTERM):
            return f"{who} crashed: {signal.strsignal(-code)}."
        # Outside a sandbox there is no limit, and the count is that of the whole machine.
        if code == -signal.SIGKILL and "MEM_LIMIT" in os.environ and memory_kills() > self._counts[0][1]:
            limit = size_text(int(os.environ["MEM_LIMIT"]), binary=True)
            return (
                f"Out of memory. Your server has {limit} for this job and all your notebooks. Read fewer "
                "particles or fields, shut down other kernels, or start a larger server."
            )
        return f"{who} was killed ({signal.Signals(-code).name})."
