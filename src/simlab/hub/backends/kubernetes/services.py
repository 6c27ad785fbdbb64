"""Keeps the web API and the groups' Dask clusters running. They outlive the hub's process and its pod."""

import hashlib
import json
import logging
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from simlab.hub.backends.common.api_service import API_SERVICE, describe_api
from simlab.hub.backends.kubernetes import dask_cluster, doors, pods
from simlab.hub.backends.kubernetes.api import Json, api
from simlab.hub.backends.kubernetes.doors import TO_HUB, DoorPlan
from simlab.hub.backends.kubernetes.hub_pod import hub_pod
from simlab.hub.backends.kubernetes.manifest import Sandbox, cluster_settings
from simlab.hub.policy import runs
from simlab.hub.policy.capacity import cluster_groups
from simlab.hub.settings import Settings
from simlab.runtime.run_config import RunConfig

_REFRESH_SECONDS = 3
_FINGERPRINT, _RUNS = "simlab/fingerprint", "simlab/runs"

log = logging.getLogger("JupyterHub")


@dataclass(frozen=True)
class _Service:
    key: str
    # Everything that it is made from, except which runs are available at the moment.
    made_from: object
    runs: list[RunConfig]
    describe: Callable[[list[RunConfig]], Sandbox]
    # A key and a route that must answer before it starts.
    needs: tuple[str, str] | None = None


class Services:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self._leaving: dict[str, float] = {}

    def keep_running(self) -> None:
        while True:
            try:
                self.refresh()
            except Exception as error:
                log.error("The web API and the Dask clusters could not be checked: %s", error)
            time.sleep(_REFRESH_SECONDS)

    def refresh(self) -> None:
        """A pod that matches the settings keeps running, also while a run is unavailable. Any other is replaced."""
        with self._lock:
            found = pods.sandboxes(("service", "command"))
            wanted = {service.key: service for service in self._wanted()}
            present = runs.present(self._settings, runs.all_runs(self._settings)) if wanted else []
            self._leaving = {key: since for key, since in self._leaving.items() if key in found}
            for key, pod in found.items():
                if key.startswith("command-") and not pods.is_over(pod):
                    continue
                if pods.is_deleted(pod):
                    if time.monotonic() - self._leaving.setdefault(key, time.monotonic()) > pods.STOP_SECONDS:
                        pods.remove(key, at_once=True)
                elif pods.is_over(pod):
                    log.warning("Removing the pod %s: %s", pods.name_of(key), pods.failure_log(pod))
                    pods.remove(key)
                elif key in wanted and self._is_current(pod, wanted[key], present):
                    pods.note_address(pod)
                else:
                    log.warning(
                        "Removing the pod %s: its settings or its runs have changed", pods.name_of(key)
                    )
                    pods.remove(key)
            for key, service in wanted.items():
                if key not in found and (not service.needs or doors.answers(*service.needs)):
                    self._start(service, [run for run in service.runs if run in present])

    def _wanted(self) -> Iterator[_Service]:
        settings = self._settings
        if settings.api.enabled:
            made_from = settings.api, settings.hub.address, settings.hub.uses_subdomains
            yield _Service(API_SERVICE, made_from, runs.all_runs(settings), self._web_api)
        for group in cluster_groups(settings):
            readable, scheduler = runs.readable_runs(settings, [group]), dask_cluster.scheduler_route(group)
            # The scheduler needs the data too: it unpickles task graphs, and with them the runs that they read.
            for member in dask_cluster.members(settings, group):
                needs = None if member.key == scheduler[0] else scheduler
                yield _Service(member.key, member, readable, partial(self._with_data, member), needs)

    def _web_api(self, served: list[RunConfig]) -> Sandbox:
        spec, image = describe_api(self._settings, served), cluster_settings(self._settings).default_image
        door = DoorPlan(TO_HUB)
        return Sandbox(
            API_SERVICE, "service", image, spec.command, spec.size, spec.mounts, spec.environment, door
        )

    def _with_data(self, member: Sandbox, served: list[RunConfig]) -> Sandbox:
        return replace(member, mounts=runs.data_mounts(self._settings, served))

    def _fingerprint(self, service: _Service) -> str:
        settings, hub = self._settings, hub_pod()
        given = [run.to_json() for run in service.runs]
        parts = (
            service.made_from,
            given,
            settings.sandbox,
            settings.kubernetes,
            hub.container["image"],
            hub.service,
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

    def _is_current(self, pod: Json, service: _Service, present: list[RunConfig]) -> bool:
        notes = pod["metadata"]["annotations"]
        needed = {run.name for run in service.runs if run in present}
        return notes[_FINGERPRINT] == self._fingerprint(service) and needed <= set(json.loads(notes[_RUNS]))

    def _start(self, service: _Service, served: list[RunConfig]) -> None:
        notes = {_FINGERPRINT: self._fingerprint(service), _RUNS: json.dumps([run.name for run in served])}
        api().create(pods.prepared(self._settings, replace(service.describe(served), notes=notes)))
