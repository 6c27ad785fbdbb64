"""The pod that untrusted code runs in. Every protection is here."""

import resource
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from simlab.hub.backends.common.sandbox import HOSTNAME, OPEN_FILES, identity_files, variables
from simlab.hub.backends.kubernetes.api import Json
from simlab.hub.backends.kubernetes.doors import DoorPlan
from simlab.hub.backends.kubernetes.hub_pod import HubPod
from simlab.hub.backends.kubernetes.inside.tunnel import PORT
from simlab.hub.policy.spec import Mount
from simlab.hub.settings import KubernetesSettings, Settings, Size
from simlab.hub.singleuser.layout import HOME, SERVER_SOCKET

# An upgraded hub reads these on pods that an older one started: keep them.
RELEASE, ROLE, KEY = "app.kubernetes.io/instance", "app.kubernetes.io/component", "simlab/key"
SANDBOX = "sandbox"
# The firewall tells the door from the sandbox by this. A process with no capabilities cannot take another group.
DOOR_GROUP = 65533
INSIDE = "simlab.hub.backends.kubernetes.inside"

# The mark lets out what Linux sends for a connection of the door's after the door has closed it.
_NEIGHBOURS = "icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept"
FIREWALL = f"""
table inet simlab {{
    chain output {{
        type filter hook output priority 0; policy drop;
        oif lo accept
        meta skgid {DOOR_GROUP} ct mark set 1 accept
        ct mark 1 accept
        {_NEIGHBOURS}
        meta l4proto tcp reject with tcp reset
    }}
    chain input {{
        type filter hook input priority 0; policy drop;
        iif lo accept
        ct mark 1 accept
        tcp dport {PORT} accept
        {_NEIGHBOURS}
    }}
}}
"""
_LOCKED = {
    "allowPrivilegeEscalation": False,
    "readOnlyRootFilesystem": True,
    "capabilities": {"drop": ["ALL"]},
}
_SMALL = {"requests": {"memory": "16Mi", "cpu": "1m"}, "limits": {"memory": "256Mi", "cpu": "1"}}


@dataclass(frozen=True)
class Sandbox:
    # Lower-case letters, digits and hyphens. A user's server has the key of its account.
    key: str
    role: Literal["server", "service", "command"]
    image: str
    command: Sequence[str]
    size: Size
    mounts: Sequence[Mount] = ()
    environment: Mapping[str, str] = field(default_factory=dict)
    door: DoorPlan = field(default_factory=DoorPlan)
    working_dir: str = HOME
    largest_file: int = resource.RLIM_INFINITY
    # What a later hub needs to know of it.
    notes: Mapping[str, str] = field(default_factory=dict)
    # Sandboxes that have the same word here go to different nodes, if there are enough.
    spread: str = ""


def cluster_settings(settings: Settings) -> KubernetesSettings:
    assert settings.kubernetes
    return settings.kubernetes


def pod_name(hub: HubPod, key: str) -> str:
    return f"{hub.release}-{key}"


def manifest(settings: Settings, hub: HubPod, owner: Mapping[str, str], sandbox: Sandbox) -> Json:
    """`owner` is the hub's service account, so that the pod goes when the chart is uninstalled."""
    cluster, (user, group) = cluster_settings(settings), settings.owner
    identity = {f"simlab/{name}": text for name, text in identity_files(settings).items()}
    volumes, mounts, door_mounts = _volumes(settings, hub, sandbox)
    ours = {"image": hub.container["image"], "imagePullPolicy": hub.container["imagePullPolicy"]}
    as_root = {"runAsUser": 0, "runAsNonRoot": False, "capabilities": {"drop": ["ALL"], "add": ["NET_ADMIN"]}}
    firewall: Json = {"name": "firewall", "command": ["nft", FIREWALL], "securityContext": _LOCKED | as_root}
    door: Json = {
        "name": "door",
        "command": ["python", "-I", "-m", f"{INSIDE}.door"],
        "env": [
            *_environment({"SIMLAB_DOOR": sandbox.door.text(settings, sandbox.key, hub.service)}),
            {"name": "SIMLAB_POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}},
        ],
        "securityContext": _LOCKED | {"runAsGroup": DOOR_GROUP},
        "volumeMounts": door_mounts,
        # This makes it a sidecar: it starts again if it fails, and ends with the sandbox.
        "restartPolicy": "Always",
    }
    first = ["python", "-I", "-m", f"{INSIDE}.first_process", str(OPEN_FILES), str(sandbox.largest_file)]
    container = {
        "name": SANDBOX,
        "image": sandbox.image,
        "imagePullPolicy": ours["imagePullPolicy"],
        "command": [_literal(word) for word in (*first, *sandbox.command)],
        "env": _environment({**variables(sandbox.size), **sandbox.environment}),
        "workingDir": sandbox.working_dir,
        "resources": _resources(settings, sandbox),
        "securityContext": _LOCKED,
        "volumeMounts": mounts,
        # Anyone may write to this file, and it is on the node's disk. Here the user cannot reach it.
        "terminationMessagePath": "/root/termination-log",
    }
    spread = {"simlab/spread": sandbox.spread} if sandbox.spread else {}
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {
            "name": pod_name(hub, sandbox.key),
            "labels": {
                "app.kubernetes.io/name": "simlab",
                RELEASE: hub.release,
                ROLE: sandbox.role,
                **spread,
            },
            "annotations": {KEY: sandbox.key, **identity, **sandbox.notes},
            "ownerReferences": [{"apiVersion": "v1", "kind": "ServiceAccount", **owner}],
        },
        "spec": {
            "initContainers": [
                each | ours | {"resources": _SMALL}
                for each in ([firewall, door] if cluster.firewall else [door])
            ],
            "containers": [container],
            "volumes": volumes,
            "securityContext": {
                "runAsUser": user,
                "runAsGroup": group,
                "runAsNonRoot": True,
                "supplementalGroups": settings.sandbox.data_group_ids,
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,
            "hostname": HOSTNAME,
            "hostAliases": [{"ip": "127.0.0.1", "hostnames": [HOSTNAME]}],
            # With nothing there, a look-up fails at once.
            "dnsPolicy": "None",
            "dnsConfig": {"nameservers": ["127.0.0.1"]},
            "restartPolicy": "Never",
            "terminationGracePeriodSeconds": 2,
            "imagePullSecrets": hub.pod["spec"].get("imagePullSecrets", []),
            **_placement(cluster, spread),
        },
    }


def _volumes(settings: Settings, hub: HubPod, sandbox: Sandbox) -> tuple[list[Json], list[Json], list[Json]]:
    """The pod's volumes, the sandbox's mounts and the door's."""
    files = [
        {"path": name, "fieldRef": {"fieldPath": f"metadata.annotations['simlab/{name}']"}}
        for name in identity_files(settings)
    ]
    volumes = [
        {"name": "identity", "downwardAPI": {"items": files}},
        _memory("tmp", settings.sandbox.tmp_size),
    ]
    mounts: list[Json] = [{"name": "tmp", "mountPath": "/tmp"}]
    for name in identity_files(settings):
        mounts.append({"name": "identity", "mountPath": f"/etc/{name}", "subPath": name, "readOnly": True})
    door_mounts = []
    for folder in (own := str(SERVER_SOCKET.parent), *sandbox.door.folders):
        volumes.append(_memory(name := folder.strip("/").replace("/", "-"), 2**20))
        door_mounts.append({"name": name, "mountPath": folder})
        mounts.append({"name": name, "mountPath": folder, "readOnly": folder != own})
    borrowed = {}
    for mount in sandbox.mounts:
        volume, inside = hub.locate(mount.source)
        name = f"hub-{volume['name']}"
        borrowed[name] = volume | {"name": name}
        mounts.append(
            {"name": name, "mountPath": mount.target, "subPath": inside, "readOnly": not mount.writable}
        )
    return [*volumes, *borrowed.values()], mounts, door_mounts


def _memory(name: str, size: int) -> Json:
    return {"name": name, "emptyDir": {"medium": "Memory", "sizeLimit": str(size)}}


def _resources(settings: Settings, sandbox: Sandbox) -> Json:
    """The scheduler fills a node by requests, and so keeps `hub.overcommit` on each."""
    size = sandbox.size
    cpus = min(size.cpus, cluster_settings(settings).reserved_cpus)
    requests = {"memory": str(int(size.memory / settings.hub.overcommit)), "cpu": f"{round(1000 * cpus)}m"}
    return {
        "limits": {"memory": str(size.memory), "cpu": f"{round(1000 * size.cpus)}m"},
        # A command is brief, and the hub must be able to check itself on a cluster that is full.
        "requests": _SMALL["requests"] if sandbox.role == "command" else requests,
    }


def _placement(cluster: KubernetesSettings, spread: Mapping[str, str]) -> Json:
    lost: list[Json] = [
        {
            "key": f"node.kubernetes.io/{state}",
            "effect": "NoExecute",
            "tolerationSeconds": cluster.lost_seconds,
        }
        for state in ("not-ready", "unreachable")
    ]
    tolerations = [each | {"operator": "Exists"} for each in (*lost, *({"key": t} for t in cluster.taints))]
    apart = {"topologyKey": "kubernetes.io/hostname", "labelSelector": {"matchLabels": spread}}
    wish = {"preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 100, "podAffinityTerm": apart}]}
    return {
        "nodeSelector": cluster.nodes,
        "tolerations": tolerations,
        "affinity": {"podAntiAffinity": wish} if spread else {},
    }


def _environment(values: Mapping[str, str]) -> list[Json]:
    return [{"name": name, "value": _literal(value)} for name, value in values.items()]


def _literal(text: str) -> str:
    """Kubernetes would replace $(NAME), which a user's name may hold."""
    return text.replace("$", "$$")
