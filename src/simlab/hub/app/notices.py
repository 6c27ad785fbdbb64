"""What the hub's pages tell each visitor about an outage."""

from typing import Any

from simlab.hub.app.health import DISK_FULL, ENGINE_DOWN, Health
from simlab.hub.policy.runs import readable_runs
from simlab.hub.settings import Settings


def outage_notices(settings: Settings, health: Health, user: Any) -> list[str]:
    """`user` is None for a visitor who is not signed in. Nobody learns of a run that they may not read."""
    if user and user.admin:
        notices = [f"{advice}." for advice in health.advice().values()]
    else:
        notices = [DISK_FULL] * health.disk_is_full
        if not health.engine_answers:
            notices.append(ENGINE_DOWN)
    lacking = set(user.spawner.lacking_runs) if user and user.running else set()
    if not user or not (health.unavailable or lacking):
        return notices
    readable = {run.name for run in readable_runs(settings, user.spawner.group_names())}
    if not user.admin and (unavailable := sorted(readable & health.unavailable.keys())):
        notices.append(
            f"The data of {', '.join(unavailable)} cannot be reached at the moment. "
            "Your server and your own files are not "
            "affected. Try again later, and tell the hub's admin if the problem continues."
        )
    if back := sorted((readable & lacking) - health.unavailable.keys()):
        notices.append(
            f"The data of {', '.join(back)} is available again, but your server started without it. "
            "Save your work, stop the server and start it again."
        )
    return notices
