"""How many processes Linux has ended in this container for lack of memory."""

import re
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

# For cgroup v2, and for v1.
_COUNTERS = ("/sys/fs/cgroup/memory.events", "/sys/fs/cgroup/memory/memory.oom_control")


def memory_kills() -> int:
    for counter in _COUNTERS:
        with suppress(OSError):
            if found := re.search(r"^oom_kill (\d+)", Path(counter).read_text(), re.MULTILINE):
                return int(found[1])
    return 0


class RecentKills:
    """Linux counts its kills for lack of memory, but does not say which process it killed. So call `watch` often."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._counts: deque[tuple[float, int]] = deque()
        self.watch()

    def watch(self) -> None:
        now = time.monotonic()
        self._counts.append((now, memory_kills()))
        # Before memory runs out, everything may stall. So drop a count only when the next is old too.
        while len(self._counts) > 1 and self._counts[1][0] < now - self._seconds:
            self._counts.popleft()

    def happened(self) -> bool:
        return memory_kills() > self._counts[0][1]
