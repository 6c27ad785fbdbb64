"""Making a sandbox's pod, seeing whether it has opened, and removing it."""

import time
from collections.abc import Collection

from simlab.hub.backends.common.folders import owned_folder
from simlab.hub.backends.kubernetes import doors
from simlab.hub.backends.kubernetes.api import Json, api
from simlab.hub.backends.kubernetes.hub_pod import hub_pod
from simlab.hub.backends.kubernetes.manifest import (
    KEY,
    RELEASE,
    ROLE,
    Sandbox,
    cluster_settings,
    manifest,
    pod_name,
)
from simlab.hub.errors import HubError
from simlab.hub.settings import Settings

# A node that has not ended a pod by then is considered lost.
STOP_SECONDS = 20
_HOPELESS = {
    "CreateContainerConfigError",
    "CreateContainerError",
    "ErrImageNeverPull",
    "ImagePullBackOff",
    "InvalidImageName",
}


class NoRoom(HubError):
    """No node has taken a pod."""


def prepared(settings: Settings, sandbox: Sandbox) -> Json:
    """Create the sandbox's folders, and return its manifest. The kubelet would create them as root."""
    doors.prepare_switchboard(settings)
    for mount in sandbox.mounts:
        if mount.writable:
            owned_folder(settings, mount.source)
    return manifest(settings, hub_pod(), api().account(), sandbox)


def sandboxes(roles: Collection[str] = ("server", "service", "command")) -> dict[str, Json]:
    """This hub's pods, by key."""
    found = api().pods(f"{RELEASE}={hub_pod().release},{ROLE} in ({','.join(roles)})")
    return {key_of(pod): pod for pod in found}


def name_of(key: str) -> str:
    return pod_name(hub_pod(), key)


def key_of(pod: Json) -> str:
    return pod["metadata"]["annotations"][KEY]


def note_address(pod: Json) -> bool:
    """False if it has none yet."""
    if address := pod["status"].get("podIP"):
        doors.note_address(key_of(pod), address)
    return bool(address)


def ending(pod: Json) -> Json | None:
    """The status of the container whose end has ended the pod. The door starts again, and so does not count."""
    status = pod["status"]
    for each in (*status.get("initContainerStatuses", ()), *status.get("containerStatuses", ())):
        ended = each["state"].get("terminated")
        if ended and (each["name"] == "sandbox" or (each["name"] == "firewall" and ended["exitCode"])):
            return ended | {"name": each["name"]}
    return None


def is_evicted(pod: Json) -> bool:
    """Whether Kubernetes has given it up, as when its node is lost, drained or short of memory."""
    conditions = pod["status"].get("conditions", ())
    is_target = any(each["type"] == "DisruptionTarget" and each["status"] == "True" for each in conditions)
    is_failed = pod["status"]["phase"] == "Failed" and not ending(pod)
    return is_failed or (is_target and (pod["status"]["phase"] == "Failed" or is_deleted(pod)))


def is_deleted(pod: Json) -> bool:
    return "deletionTimestamp" in pod["metadata"]


def is_over(pod: Json) -> bool:
    return is_deleted(pod) or is_evicted(pod) or bool(ending(pod))


def failure_log(pod: Json) -> str:
    if ended := ending(pod):
        log = api().last_lines(pod["metadata"]["name"], ended["name"])
        return f"its {ended['name']} ended with status {ended['exitCode']}:\n{ended.get('message') or log}"
    return pod["status"].get("message") or "it was deleted"


def has_opened(settings: Settings, name: str, pod: Json | None, waited: float) -> bool:
    """Whether the sandbox listens. Raises `HubError` if it never will."""
    if pod is None or is_over(pod):
        raise HubError(f"the pod {name} did not start: {failure_log(pod) if pod else 'it was deleted'}")
    status = pod["status"]
    for each in (*status.get("initContainerStatuses", ()), *status.get("containerStatuses", ())):
        if (waiting := each["state"].get("waiting", {})).get("reason") in _HOPELESS:
            raise HubError(f"the pod {name} cannot start: {waiting.get('message', waiting['reason'])}")
    for each in status.get("conditions", ()):
        if each.get("reason") == "Unschedulable" and waited > cluster_settings(settings).room_seconds:
            raise NoRoom(f"no node has room for the pod {name}: {each.get('message')}")
    return note_address(pod) and doors.answers(key_of(pod))


def remove(key: str, *, at_once: bool = False) -> None:
    doors.forget_address(key)
    api().delete(name_of(key), at_once=at_once)


def remove_all() -> bool:
    """It returns when they have ended, so that nothing writes to a home any more."""
    found = sandboxes()
    for key in found:
        remove(key)
    deadline = time.monotonic() + STOP_SECONDS + len(found) / 10
    while (left := sandboxes()) and time.monotonic() < deadline:
        time.sleep(0.5)
    for key in left:
        remove(key, at_once=True)
    return bool(found)
