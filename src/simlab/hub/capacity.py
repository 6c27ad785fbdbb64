"""How many servers the machine is trusted to hold."""

import psutil

from simlab.hub.cluster import cluster_memory
from simlab.hub.settings import Settings


def machine_memory() -> int:
    return psutil.virtual_memory().total


def memory_budget(settings: Settings) -> float:
    """Limits may add up to more than the machine has, since few users are at theirs at once."""
    return machine_memory() * settings.hub.overcommit - cluster_memory(settings)


def seats(settings: Settings) -> int:
    return settings.hub.seats or max(1, int(memory_budget(settings) // settings.default_size.memory))
