"""`Backend`, for Docker."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO

from traitlets.config import Config

from simlab.hub.backends.common.api_service import API_SERVICE
from simlab.hub.backends.common.folders import owned_folder, public_folder
from simlab.hub.backends.common.sandbox import IN_FOLDER_ENVIRONMENT, ISOLATED_ENVIRONMENT
from simlab.hub.backends.docker.cluster import start_clusters
from simlab.hub.backends.docker.engine import (
    PROXY,
    container_name,
    container_stats,
    deployed_containers,
    explained,
    name_and_version,
    remove_container,
)
from simlab.hub.backends.docker.engine_checks import check_engine
from simlab.hub.backends.docker.images import Images, ensure_base, ensure_images
from simlab.hub.backends.docker.promises import check_container
from simlab.hub.backends.docker.sandbox import run_sandboxed
from simlab.hub.errors import NoEngine
from simlab.hub.policy.findings import Finding
from simlab.hub.policy.runs import data_mounts
from simlab.hub.policy.spec import Image, Mount
from simlab.hub.policy.usage import Stats
from simlab.hub.settings import Settings
from simlab.hub.singleuser.layout import HOME
from simlab.hub.state import HUB_SOCKET
from simlab.runtime.run_config import RunConfig


class DockerBackend:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._images: Images | None = None

    def configure(self, c: Config) -> None:
        # Importing JupyterHub takes a second, and most commands do not need it.
        from simlab.hub.backends.docker.config import configure  # noqa: PLC0415

        # traitlets would copy a bound method together with its object. It does not copy a function.
        configure(c, self._settings, lambda: self._built_images())

    @explained()
    def connect(self) -> str:
        return " ".join(name_and_version())

    @explained()
    def check_engine(self) -> list[Finding]:
        return check_engine(self._settings)

    def images(self, *, build: bool = True) -> dict[str, Image]:
        return self._built_images(build=build).offered

    @explained()
    def check_promises(self) -> list[Finding]:
        return check_container(self._settings, self._built_images().default)

    @explained()
    def start_services(self) -> None:
        public_folder(self._settings.state / HUB_SOCKET.parent)
        # A hub that was reloaded or killed has left the web API running. The proxy starts it if it is enabled.
        remove_container(container_name(self._settings, API_SERVICE))
        self.refresh_services()

    def refresh_services(self) -> None:
        # The web API has its own watcher, in ApiService.
        start_clusters(self._settings, self._built_images().default)

    def stats(self, key: str) -> Stats | None:
        with suppress(NoEngine), explained():
            return container_stats(container_name(self._settings, key))
        return None

    @explained()
    def run_in_folder(
        self,
        folder: Path,
        argv: Sequence[str],
        stdin: IO[bytes] | None = None,
        stdout: IO[bytes] | None = None,
    ) -> None:
        run_sandboxed(
            self._settings,
            ensure_base(self._settings),
            argv,
            mounts=[Mount(owned_folder(self._settings, folder), HOME, writable=True)],
            environment=IN_FOLDER_ENVIRONMENT,
            working_dir=HOME,
            stdin=stdin,
            stdout=stdout,
        )

    @explained()
    def run_isolated(
        self,
        argv: Sequence[str],
        stdin: IO[bytes] | None = None,
        stdout: IO[bytes] | None = None,
        runs: Sequence[RunConfig] = (),
    ) -> None:
        run_sandboxed(
            self._settings,
            self._built_images().default,
            argv,
            mounts=data_mounts(self._settings, runs),
            environment=ISOLATED_ENVIRONMENT,
            working_dir="/tmp",
            stdin=stdin,
            stdout=stdout,
        )

    @explained()
    def free_port(self) -> None:
        remove_container(container_name(self._settings, PROXY))

    @explained()
    def remove_all(self) -> bool:
        try:
            containers = deployed_containers(self._settings)
        except NoEngine:
            return False
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(remove_container, containers))
        return bool(containers)

    def _built_images(self, *, build: bool = True) -> Images:
        self._images = self._images or ensure_images(self._settings, build=build)
        return self._images
