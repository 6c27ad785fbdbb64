"""`Backend`, for Kubernetes."""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

from traitlets.config import Config

from simlab.hub.backends.common.sandbox import IN_FOLDER_ENVIRONMENT, ISOLATED_ENVIRONMENT
from simlab.hub.backends.kubernetes import commands, doors, pods
from simlab.hub.backends.kubernetes.api import api
from simlab.hub.backends.kubernetes.cluster_checks import check_cluster
from simlab.hub.backends.kubernetes.manifest import cluster_settings
from simlab.hub.backends.kubernetes.promises import check_pods
from simlab.hub.backends.kubernetes.services import Services
from simlab.hub.policy.findings import Finding
from simlab.hub.policy.runs import data_mounts
from simlab.hub.policy.spec import Image, Mount
from simlab.hub.policy.usage import Stats
from simlab.hub.settings import Settings
from simlab.hub.singleuser.layout import HOME
from simlab.hub.state import HUB_SOCKET
from simlab.runtime.run_config import RunConfig


class KubernetesBackend:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._services = settings, Services(settings)

    def configure(self, c: Config) -> None:
        # Importing JupyterHub and KubeSpawner takes seconds, and most commands need neither.
        from simlab.hub.backends.kubernetes.config import configure  # noqa: PLC0415

        configure(c, self._settings)

    def connect(self) -> str:
        return f"Kubernetes {api().version()}"

    def check_engine(self) -> list[Finding]:
        return check_cluster(self._settings)

    def images(self, *, build: bool = True) -> dict[str, Image]:
        """The operator builds them, and the nodes pull them."""
        return {name: Image(tag, name) for name, tag in cluster_settings(self._settings).images.items()}

    def check_promises(self) -> list[Finding]:
        return check_pods(self._settings)

    def start_services(self) -> None:
        (self._settings.state / HUB_SOCKET.parent).mkdir(exist_ok=True)
        doors.prepare_switchboard(self._settings)
        # JupyterHub is about to ask the servers that an earlier hub has left whether they answer.
        for pod in pods.sandboxes(("server", "service")).values():
            pods.note_address(pod)
        threading.Thread(target=self._services.keep_running, daemon=True).start()

    def refresh_services(self) -> None:
        self._services.refresh()

    def stats(self, key: str) -> Stats | None:
        return doors.read_usage(key)

    def run_in_folder(
        self,
        folder: Path,
        argv: Sequence[str],
        stdin: IO[bytes] | None = None,
        stdout: IO[bytes] | None = None,
    ) -> None:
        self._run([Mount(folder, HOME, writable=True)], IN_FOLDER_ENVIRONMENT, HOME, argv, stdin, stdout)

    def run_isolated(
        self,
        argv: Sequence[str],
        stdin: IO[bytes] | None = None,
        stdout: IO[bytes] | None = None,
        runs: Sequence[RunConfig] = (),
    ) -> None:
        self._run(data_mounts(self._settings, runs), ISOLATED_ENVIRONMENT, "/tmp", argv, stdin, stdout)

    def free_port(self) -> None:
        from simlab.hub.backends.kubernetes.proxy import stop_proxy  # noqa: PLC0415 (it imports JupyterHub)

        stop_proxy(self._settings)

    def remove_all(self) -> bool:
        return pods.remove_all()

    def _run(
        self,
        mounts: Sequence[Mount],
        environment: Mapping[str, str],
        working_dir: str,
        argv: Sequence[str],
        stdin: IO[bytes] | None,
        stdout: IO[bytes] | None,
    ) -> None:
        with commands.command_pod(self._settings, mounts, environment, working_dir) as key:
            commands.wait_for(self._settings, key)
            commands.run(key, argv, stdin, stdout)
