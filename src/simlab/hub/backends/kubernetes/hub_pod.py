"""What the hub learns from its own pod: its image, and the volume behind each of its folders."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path

from simlab.hub.backends.kubernetes.api import Json, api
from simlab.hub.errors import HubError

# Other pods cannot mount volumes of these types.
_NOT_SHARED = {"emptyDir", "ephemeral", "projected", "downwardAPI", "secret", "configMap"}


@dataclass(frozen=True)
class HubPod:
    pod: Json
    # The IP address of the switchboard's service. It is not a name, because a sandbox's pod has no DNS.
    service: str

    @property
    def release(self) -> str:
        return self.pod["metadata"]["labels"]["app.kubernetes.io/instance"]

    @property
    def container(self) -> Json:
        return next(each for each in self.pod["spec"]["containers"] if each["name"] == "hub")

    def locate(self, path: Path) -> tuple[Json, str]:
        """The volume that holds one of the hub's files or folders, and the path within it."""
        mounts = [each for each in self.container["volumeMounts"] if path.is_relative_to(each["mountPath"])]
        if mount := max(mounts, key=lambda each: len(each["mountPath"]), default=None):
            volume = next(each for each in self.pod["spec"]["volumes"] if each["name"] == mount["name"])
            if not _NOT_SHARED & volume.keys():
                inside = Path(mount.get("subPath", ""), path.relative_to(mount["mountPath"]))
                return volume, "/".join(inside.parts)
        raise HubError(
            f"{path} is not on a volume that other pods can mount: add one to `volumes` in the chart's values"
        )


@functools.cache
def hub_pod() -> HubPod:
    cluster, name = api(), os.environ["SIMLAB_POD"]
    if not (pod := cluster.pod(name)):
        raise HubError(f"Kubernetes no longer has the hub's pod, {name}")
    if (service := os.environ["SIMLAB_DOORS"]).startswith("$"):
        raise HubError(
            f"the pod {name} was started before its service: delete the pod, and a new one will start"
        )
    return HubPod(pod, service)
