"""Makes a container from a `ServerSpec`, and reaches it through a unix socket."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from docker.types import Ulimit
from dockerspawner import DockerSpawner

from simlab.hub.app.spawner import PolicySpawner
from simlab.hub.backends.common.folders import GATEWAY_SOCKET, owned_folder, public_folder
from simlab.hub.backends.docker.cluster import cluster_mount
from simlab.hub.backends.docker.engine import (
    container_name,
    container_stats,
    engine,
    explained,
    last_lines,
    remove_container,
)
from simlab.hub.backends.docker.handover import Handover
from simlab.hub.backends.docker.sandbox import create_sandbox, host_options
from simlab.hub.errors import HubError
from simlab.hub.policy.access import describe_server
from simlab.hub.policy.spec import Grants, Mount, ServerRequest, ServerSpec
from simlab.hub.settings import Settings
from simlab.hub.singleuser.layout import GATEWAY_FOLDER, HOME, HUB_FOLDER
from simlab.hub.state import HUB_SOCKET

# An upgraded hub reads this label on servers that an older one started: keep its name and its keys.
GRANTS_LABEL = "simlab.terms.v1"


class SandboxSpawner(PolicySpawner, DockerSpawner):
    # With DockerSpawner's one thread, every start would wait for every other user's poll and stop.
    executor = ThreadPoolExecutor(16)

    @property
    def client(self) -> Any:
        return engine()

    @property
    def object_name(self) -> str:
        return container_name(self.settings, self.key)

    @object_name.setter
    def object_name(self, _: str) -> None:
        """DockerSpawner would use the user's name, which another hub or a later user may have too."""

    async def start_server(self, request: ServerRequest) -> str:
        self._request, self.image = request, request.image.tag
        handover = Handover(self.settings, self.key)
        with explained():
            await DockerSpawner.start(self)
            await self._wait_for_socket(handover)
        return handover.url

    async def create_object(self) -> dict[str, str]:
        settings, request, key, environment = self.settings, self._request, self.key, self.get_env()

        def create() -> str:
            return _create_container(settings, key, describe_server(settings, request), environment)

        return {"Id": await asyncio.wrap_future(self.executor.submit(create))}

    async def get_ip_and_port(self) -> tuple[str, int]:
        return "", 0

    async def _wait_for_socket(self, handover: Handover) -> None:
        while True:
            for _ in range(20):
                if handover.take():
                    return
                await asyncio.sleep(0.05)
            container = await self.get_object()
            if not (container and container["State"]["Running"]):
                log = await asyncio.to_thread(last_lines, self.object_id) if container else ""
                raise HubError(f"the server of {self.user.name} exited during start-up:\n{log}")

    async def poll(self) -> int | None:
        """Raises `NoEngine` in an outage. Otherwise the hub would try to stop the server, fail, and forget it."""
        with explained():
            container = await self.get_object()
        if not container:
            return 0
        if not container["State"]["Running"]:
            if container["State"]["OOMKilled"] and container["State"]["ExitCode"] == 137:
                self.note_lack_of_memory()
            return int(container["State"]["ExitCode"])
        # A restarted hub has no other record of the server's size.
        self.mem_limit = container["HostConfig"]["Memory"]
        label = json.loads(container["Config"]["Labels"][GRANTS_LABEL])
        if await self.reason_to_stop(
            Grants(label["grants"], label["size_limits"], label.get("lacking_runs", []))
        ):
            await self.docker("stop", container["Id"], timeout=2)
            return 0
        return None

    async def server_token(self) -> str:
        container = await self.docker("inspect_container", self.object_id)
        return dict(line.split("=", 1) for line in container["Config"]["Env"])["JUPYTERHUB_API_TOKEN"]

    async def cpu_seconds(self) -> float:
        stats = await asyncio.wrap_future(self.executor.submit(container_stats, self.object_id))
        if stats is None:
            raise HubError(f"the engine gives no statistics for the server of {self.user.name}")
        return stats.cpu_seconds

    async def run_post_stop_hook(self) -> None:
        """JupyterHub always calls this. It does not call stop() for a server that has ended by itself."""
        await asyncio.to_thread(remove_container, self.object_name)
        Handover(self.settings, self.key).close()


def _create_container(settings: Settings, key: str, spec: ServerSpec, environment: dict[str, str]) -> str:
    """`environment` is what JupyterHub gives to a server."""
    for mount in spec.mounts:
        if mount.writable:
            owned_folder(settings, mount.source)
    # The sockets' folders are mounted, because a restarted hub makes new sockets in them.
    sockets = {HUB_SOCKET: HUB_FOLDER} | ({GATEWAY_SOCKET: GATEWAY_FOLDER} if spec.internet else {})
    file_size = Ulimit(name="fsize", soft=spec.largest_file, hard=spec.largest_file)
    return create_sandbox(
        settings,
        spec.image,
        spec.command,
        name=container_name(settings, key),
        size=spec.size,
        mounts=[
            *spec.mounts,
            *(Mount(public_folder(settings.state / path.parent), target) for path, target in sockets.items()),
            *(cluster_mount(settings, group) for group in spec.clusters),
            Handover(settings, key).open(),
        ],
        environment=environment | spec.environment,
        labels={
            GRANTS_LABEL: json.dumps(
                {
                    "grants": spec.grants.access,
                    "size_limits": spec.grants.size_limits,
                    "lacking_runs": spec.grants.lacking_runs,
                }
            )
        },
        host={"ulimits": [*host_options(settings, spec.size, [])["ulimits"], file_size]},
        working_dir=HOME,
    )
