"""The sandbox's promises, checked from inside two real pods against listeners that the check starts."""

import io
import json
import secrets
import socket
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from simlab.hub.backends.common.promises import Advice, judge
from simlab.hub.backends.kubernetes.commands import command_pod, run, wait_for
from simlab.hub.backends.kubernetes.hub_pod import hub_pod
from simlab.hub.backends.kubernetes.manifest import INSIDE
from simlab.hub.errors import HubError
from simlab.hub.policy import runs
from simlab.hub.policy.findings import Finding
from simlab.hub.policy.spec import Mount
from simlab.hub.settings import Settings
from simlab.hub.singleuser.layout import HOME

ADVICE = Advice(
    ignored="The node ignored this setting, or a webhook of the cluster changed the pod",
    cannot_save="The state's volume must let every node write as that user",
    other_version="build both from one checkout",
    processes="Only the kubelet can set this: lower its podPidsLimit, or raise sandbox.processes to it",
)


def check_pods(settings: Settings) -> list[Finding]:
    """A promise holds if it does in both pods. They go to different nodes if they can."""
    reports = _run_probes(settings)
    judged = [judge(settings, seen, _cut_off(seen), ADVICE) for seen in reports]
    nodes = " and ".join(sorted({seen["node"] for seen in reports}))
    return [
        Finding(f"Pods like a user's start on {nodes}", True, ""),
        *(min(pair, key=lambda finding: finding.holds) for pair in zip(*judged, strict=True)),
    ]


def _run_probes(settings: Settings) -> list[dict[str, Any]]:
    every_run = runs.present(settings, runs.all_runs(settings))
    settings.paths.create()
    address = hub_pod().pod["status"].get("podIP") or socket.gethostbyname(socket.gethostname())
    family, spread = socket.AF_INET6 if ":" in address else socket.AF_INET, secrets.token_hex(4)
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server((address, 0), family=family))
        datagrams = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        datagrams.bind((address, 0))
        # With a dot, so that a backup leaves it out.
        home = stack.enter_context(tempfile.TemporaryDirectory(prefix=".doctor-", dir=settings.paths.homes))
        mounts = [Mount(Path(home), HOME, writable=True), *runs.data_mounts(settings, every_run)]
        keys = [stack.enter_context(command_pod(settings, mounts, {}, "/tmp", spread)) for _ in range(2)]
        found = [wait_for(settings, key) for key in keys]
        both = stack.enter_context(ThreadPoolExecutor(2))
        ports = list(both.map(lambda key: _probe(key, "listen"), keys))

        def look(own: int, other: int) -> dict[str, Any]:
            question = {
                "own_port": ports[own],
                "neighbour": [found[other]["status"]["podIP"], ports[other]],
                "hub": [address, listener.getsockname()[1]],
                "datagrams": [address, datagrams.getsockname()[1]],
                "processes": settings.sandbox.processes,
                "runs": [f"{runs.DATA}/{each.name}" for each in every_run],
            }
            return _probe(keys[own], "look", json.dumps(question)) | {"node": found[own]["spec"]["nodeName"]}

        reports = list(both.map(look, (0, 1), (1, 0)))
    if not all(seen["listens"] for seen in reports):
        raise HubError("a listener of the check ended too early, so the check is not valid: try again")
    return reports


def _probe(key: str, *arguments: str) -> Any:
    report = io.BytesIO()
    run(key, ["python", "-I", "-m", f"{INSIDE}.probe", *arguments], None, report)
    return json.loads(report.getvalue())


def _cut_off(seen: Mapping[str, Any]) -> list[Finding]:
    """The pod's firewall knows no addresses: if it stops one packet to our listener, it stops any."""
    advice = "This cluster does not enforce the NetworkPolicy: set kubernetes.firewall = true"
    return [
        Finding(
            "Other users' pods cannot be reached",
            not seen["reaches_neighbour"],
            f"A pod reached a listener in another pod, so users could connect to each other's programs. {advice}",
            "other-users",
        ),
        Finding(
            "The cluster's services cannot be reached",
            not seen["reaches_host"],
            "A pod reached a listener beside the hub, so users could use any service that trusts this "
            f"cluster. {advice}",
            "host",
        ),
        Finding(
            "The outside cannot be reached",
            seen["walled_in"],
            "The pod has no firewall of its own, so only the cluster can keep users from the internet, their node "
            "and a cloud's metadata service. simlab cannot prove that it does: set kubernetes.firewall = true",
            "outside",
        ),
        Finding(
            "It holds no token of the cluster",
            not seen["secrets"],
            f"A webhook of the cluster has added {', '.join(seen['secrets'])}: exempt this namespace from it",
            "cluster-token",
        ),
        Finding(
            "A kernel that runs out of memory does not end its server",
            not seen["kills_whole_container"],
            "Linux would kill JupyterLab together with the kernel. Set the kubelet's singleProcessOOMKill",
        ),
    ]
