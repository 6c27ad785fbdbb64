"""simlab's figures for Prometheus. JupyterHub serves them with its own, at /hub/metrics."""

import asyncio
import shutil
from collections.abc import Iterator

from jupyterhub.app import JupyterHub
from prometheus_client import Counter
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from traitlets.config import Config

from simlab.hub.app.health import Health
from simlab.hub.jupyterhub_internals import ready_spawners
from simlab.hub.policy.capacity import seats
from simlab.hub.policy.queue import QueuedStarts
from simlab.hub.policy.runs import all_runs
from simlab.hub.settings import Settings

SERVICE = "simlab-metrics"
MEMORY_KILLS = Counter(
    "simlab_memory_kills", "Kernels, other processes and servers killed for lack of memory"
)


def configure(c: Config, settings: Settings) -> None:
    """A token for Prometheus, which can do nothing else."""
    c.JupyterHub.services.append({"name": SERVICE, "api_token": settings.paths.secret("metrics")})
    c.JupyterHub.load_roles.append({"name": SERVICE, "scopes": ["read:metrics"], "services": [SERVICE]})


async def count_memory_kills(app: JupyterHub) -> None:
    spawners = ready_spawners(app.users).values()
    found = await asyncio.gather(*(each.new_memory_kills() for each in spawners), return_exceptions=True)
    # A server may stop while it is being asked.
    MEMORY_KILLS.inc(sum(count for count in found if isinstance(count, int)))


class Gauges(Collector):
    def __init__(self, app: JupyterHub, settings: Settings, health: Health) -> None:
        self._app, self._settings, self._health = app, settings, health

    def collect(self) -> Iterator[GaugeMetricFamily]:
        settings, disk = self._settings, shutil.disk_usage(self._settings.state)
        taken = {*ready_spawners(self._app.users).values(), *QueuedStarts.starting()}
        for name, meaning, value in (
            ("seats", "The most servers at one time", seats(settings)),
            ("seats_taken", "Servers that run, start or wait to start", len(taken)),
            ("queue_length", "Servers that wait to start", QueuedStarts.waiting()),
            ("disk_free_bytes", "Free space on the state folder's disk", disk.free),
            ("disk_size_bytes", "The size of the state folder's disk", disk.total),
            ("engine_up", "Whether the container engine responds", self._health.engine_answers),
        ):
            yield GaugeMetricFamily(f"simlab_{name}", meaning, float(value))
        runs = GaugeMetricFamily("simlab_run_available", "Whether a run's data is available", labels=["run"])
        for run in all_runs(settings):
            runs.add_metric([run.name], float(run.name not in self._health.unavailable))
        yield runs
