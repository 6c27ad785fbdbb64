"""The messages that tell a user why a job's process ended."""

import os
import signal

from simlab.hub.singleuser.memory_kills import RecentKills
from simlab.runtime.sizes import size_text

# A kill for memory that is older than this was of some other process.
_RECENT_SECONDS = 5


class ExitCauses(RecentKills):
    def __init__(self) -> None:
        super().__init__(_RECENT_SECONDS)

    def explain(self, who: str, code: int) -> str:
        if code >= 0:
            return f"{who} exited unexpectedly, with exit code {code}."
        if code not in (-signal.SIGKILL, -signal.SIGTERM):
            return f"{who} crashed: {signal.strsignal(-code)}."
        # Outside a sandbox there is no limit, and the count is that of the whole machine.
        if code == -signal.SIGKILL and "MEM_LIMIT" in os.environ and self.happened():
            limit = size_text(int(os.environ["MEM_LIMIT"]), binary=True)
            return (
                f"Out of memory. Your server has {limit} for this job and all your notebooks. Read fewer "
                "particles or fields, shut down other kernels, or start a larger server."
            )
        return f"{who} was killed ({signal.Signals(-code).name})."
