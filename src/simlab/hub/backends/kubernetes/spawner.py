"""Makes a pod from a `ServerSpec`, and reaches it through the switchboard.

KubeSpawner watches all the pods with one connection, and makes them. The manifest is simlab's own.
"""

import asyncio
import json
import time
from dataclasses import asdict

from jupyterhub.spawner import Spawner
from kubernetes_asyncio.client import ApiException, V1ObjectMeta, V1Pod
from kubespawner import KubeSpawner

from simlab.hub.app.spawner import PolicySpawner
from simlab.hub.backends.common.folders import SERVER_SOCKETS, socket_url
from simlab.hub.backends.kubernetes import dask_cluster, doors, pods
from simlab.hub.backends.kubernetes.api import Json, api, refusal
from simlab.hub.backends.kubernetes.manifest import Sandbox
from simlab.hub.errors import HubError
from simlab.hub.policy.access import describe_server
from simlab.hub.policy.refusals import no_room_for_size
from simlab.hub.policy.spec import Grants, ServerRequest
from simlab.hub.settings import Settings

# An upgraded hub reads this annotation on servers that an older one started: keep its name and its keys.
GRANTS = "simlab/grants.v1"
_EVICTED = "The machine that it ran on was lost, or was needed for something else. Your saved files are kept."


class _Pod(V1Pod):
    def to_str(self) -> str:
        """KubeSpawner logs this when a pod is refused, and the manifest holds a token and a private key."""
        return self.metadata.name


class PodSpawner(PolicySpawner, KubeSpawner):
    # Whether the switchboard has the pod's address.
    _is_noted = False

    async def start_server(self, request: ServerRequest) -> str:
        self.pod_name = name = pods.name_of(self.key)
        # KubeSpawner's own would read braces in the user's name as a template.
        self._manifest = await asyncio.to_thread(
            _manifest, self.settings, self.key, request, Spawner.get_env(self)
        )
        try:
            await KubeSpawner.start(self)
        except ApiException as error:
            raise refusal(error.body or str(error)) from None
        began = time.monotonic()
        try:
            while not await asyncio.to_thread(
                pods.has_opened, self.settings, name, await self._pod(), time.monotonic() - began
            ):
                await asyncio.sleep(0.3)
        except pods.NoRoom as error:
            raise no_room_for_size(log_message=str(error)) from None
        return self.socket_url()

    async def get_pod_manifest(self) -> V1Pod:
        facts = self._manifest["metadata"]
        metadata = V1ObjectMeta(
            name=facts["name"],
            labels=facts["labels"] | {"component": self.component_label},
            annotations=facts["annotations"],
            owner_references=facts["ownerReferences"],
        )
        return _Pod(metadata=metadata, spec=self._manifest["spec"])

    def is_pod_running(self, pod: Json | None) -> bool:
        """KubeSpawner waits for this. `start_server` does the rest of the waiting, and notices a failure."""
        return pod is not None and not pods.is_deleted(pod)

    def socket_url(self, _: Json | None = None) -> str:
        return socket_url(SERVER_SOCKETS / f"{self.key}.sock")

    async def _pod(self) -> Json | None:
        """If the watch lacks the pod, the API server is asked. Raises `HubError` if that does not respond."""
        name, watcher = pods.name_of(self.key), self.pod_reflector
        is_watching = watcher and watcher.watch_task and not watcher.watch_task.done()
        if is_watching and (pod := watcher.pods.get(f"{self.namespace}/{name}")):
            return pod
        pod = await asyncio.to_thread(api().pod, name)
        # The watch stops permanently if the API server is down for a minute.
        if not is_watching and self.pod_reflector is watcher:
            await self._start_watching_pods(replace=bool(watcher and watcher.first_load_future.done()))
        return pod

    async def poll(self) -> int | None:
        try:
            pod = await self._pod()
        except Exception as error:
            self.log.warning(
                "The pod of %s could not be looked up, and keeps running: %s", self.user.name, error
            )
            return None
        if not pod:
            return 0
        if pods.is_over(pod):
            return self._note_end(pod)
        if not self._is_noted:
            self._is_noted = pods.note_address(pod)
        # A restarted hub has no other record of the server's size.
        notes = json.loads(pod["metadata"]["annotations"][GRANTS])
        self.mem_limit = notes["memory"]
        if await self.reason_to_stop(Grants(notes["access"], notes["size_limits"], notes["lacking_runs"])):
            await self.stop()
            return 0
        return None

    def _note_end(self, pod: Json) -> int:
        ended = pods.ending(pod) or {}
        if pods.is_evicted(pod):
            self.note_stop(_EVICTED)
        elif ended.get("reason") == "OOMKilled" and ended["exitCode"] == 137 and not pods.is_deleted(pod):
            self.note_lack_of_memory()
        return ended.get("exitCode", 1)

    async def stop(self, now: bool = False) -> None:
        self._is_noted = False
        await asyncio.to_thread(pods.remove, self.key)
        deadline = time.monotonic() + pods.STOP_SECONDS
        first = pod = await self._pod()
        while first and pod and pod["metadata"]["uid"] == first["metadata"]["uid"]:
            if time.monotonic() > deadline:
                await asyncio.to_thread(pods.remove, self.key, at_once=True)
            await asyncio.sleep(0.2)
            pod = await self._pod()

    async def run_post_stop_hook(self) -> None:
        """JupyterHub always calls this. It does not call stop() for a server that has ended by itself."""
        await self.stop()

    async def server_token(self) -> str:
        if not (pod := await self._pod()):
            raise ConnectionError("the pod is gone")
        variables = {each["name"]: each.get("value") for each in pod["spec"]["containers"][0]["env"]}
        return variables["JUPYTERHUB_API_TOKEN"]

    async def cpu_seconds(self) -> float:
        if not (stats := await asyncio.to_thread(doors.read_usage, self.key)):
            raise HubError(f"the pod of {self.user.name} does not report its usage")
        return stats.cpu_seconds


def _manifest(settings: Settings, key: str, request: ServerRequest, environment: dict[str, str]) -> Json:
    """`environment` is what JupyterHub gives to a server."""
    spec = describe_server(settings, request)
    clusters = dask_cluster.for_members(settings, spec.clusters)
    sockets = {**doors.TO_HUB, **(doors.TO_GATEWAY if spec.internet else {}), **clusters.sockets}
    sandbox = Sandbox(
        key,
        "server",
        spec.image,
        spec.command,
        spec.size,
        spec.mounts,
        environment | spec.environment,
        doors.DoorPlan(sockets, clusters.files),
        largest_file=spec.largest_file,
        notes={GRANTS: json.dumps(asdict(spec.grants) | {"memory": spec.size.memory})},
    )
    return pods.prepared(settings, sandbox)
