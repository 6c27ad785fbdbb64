"""The web API's container. It is a sandbox that reads the runs, and asks the hub about keys."""

import asyncio
import logging
from dataclasses import dataclass, field

from simlab.hub.backends.common.api_service import API_SERVICE, describe_api
from simlab.hub.backends.common.folders import public_folder
from simlab.hub.backends.docker.engine import (
    container_name,
    engine,
    is_running,
    last_lines,
    remove_container,
)
from simlab.hub.backends.docker.handover import Handover
from simlab.hub.backends.docker.sandbox import create_sandbox
from simlab.hub.errors import HubError
from simlab.hub.policy import runs
from simlab.hub.policy.spec import Mount
from simlab.hub.settings import Settings
from simlab.hub.singleuser.layout import HUB_FOLDER
from simlab.hub.state import HUB_SOCKET
from simlab.runtime.run_config import RunConfig

_CHECK_SECONDS = 3


@dataclass
class ApiService:
    settings: Settings
    image: str
    _served: list[RunConfig] = field(default_factory=list)

    @property
    def container(self) -> str:
        return container_name(self.settings, API_SERVICE)

    async def start(self, log: logging.Logger) -> None:
        await self._start_container()
        self._watching = asyncio.ensure_future(self._watch(log))

    def stop(self) -> None:
        self._watching.cancel()
        remove_container(self.container)

    async def _watch(self, log: logging.Logger) -> None:
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            try:
                running = await asyncio.to_thread(is_running, self.container)
                if not running or await asyncio.to_thread(self._lacks_a_run):
                    log.warning(
                        "Starting the web API again: %s",
                        "a run is available again" if running else "it stopped",
                    )
                    await self._start_container()
            except Exception as error:
                log.error("The web API could not be started, and will be tried again: %s", error)

    def _lacks_a_run(self) -> bool:
        return any(
            run not in self._served for run in runs.present(self.settings, runs.all_runs(self.settings))
        )

    async def _start_container(self) -> None:
        handover = Handover(self.settings, API_SERVICE)
        await asyncio.to_thread(self._run_container, handover)
        while not handover.take():
            await asyncio.sleep(0.2)
            if not await asyncio.to_thread(is_running, self.container):
                raise HubError(f"the web API exited during start-up:\n{last_lines(self.container)}")

    def _run_container(self, handover: Handover) -> None:
        settings = self.settings
        self._served = runs.present(settings, runs.all_runs(settings))
        remove_container(self.container)
        api = describe_api(settings, self._served)
        hub_folder = Mount(public_folder(settings.state / HUB_SOCKET.parent), HUB_FOLDER)
        container = create_sandbox(
            settings,
            self.image,
            api.command,
            name=self.container,
            size=api.size,
            mounts=[*api.mounts, hub_folder, handover.open()],
            environment=api.environment,
        )
        engine().start(container)
