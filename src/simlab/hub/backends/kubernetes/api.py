"""The few calls to Kubernetes that are made outside the spawner, from any thread or command."""

import base64
import functools
import json
import os
import ssl
from pathlib import Path
from typing import Any

import httpx

from simlab.hub.errors import HubError, NoEngine

ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")

Json = dict[str, Any]


class Api:
    """For the namespace of the hub's own pod."""

    def __init__(self) -> None:
        if not (ACCOUNT / "token").exists() or "SIMLAB_POD" not in os.environ:
            raise HubError(
                "simlab.toml has a [kubernetes] table, so this command must run in the hub's pod: "
                "kubectl exec deploy/RELEASE-hub -- simlab ..."
            )
        host, port = os.environ["KUBERNETES_SERVICE_HOST"], int(os.environ["KUBERNETES_SERVICE_PORT"])
        self.namespace = (ACCOUNT / "namespace").read_text()
        self._pods = f"/api/v1/namespaces/{self.namespace}/pods"
        self._client = httpx.Client(
            base_url=httpx.URL(scheme="https", host=host, port=port),
            verify=ssl.create_default_context(cafile=ACCOUNT / "ca.crt"),
            timeout=60,
            trust_env=False,
        )

    def version(self) -> str:
        return self._ask("GET", "/version").json()["gitVersion"]

    def account(self) -> dict[str, str]:
        """The name and uid of the hub's service account, which its token states."""
        claims = base64.urlsafe_b64decode(_token().split(".")[1] + "==")
        return json.loads(claims)["kubernetes.io"]["serviceaccount"]

    def pod(self, name: str) -> Json | None:
        reply = self._ask("GET", f"{self._pods}/{name}", allowed=404)
        return reply.json() if reply.is_success else None

    def pods(self, labels: str) -> list[Json]:
        return self._ask("GET", self._pods, params={"labelSelector": labels}).json()["items"]

    def create(self, pod: Json) -> None:
        self._ask("POST", self._pods, json=pod)

    def delete(self, name: str, *, at_once: bool = False) -> None:
        """`at_once` does not wait for the node to say that the pod has ended, which a lost node never does."""
        options = {"gracePeriodSeconds": 0} if at_once else {}
        self._ask("DELETE", f"{self._pods}/{name}", allowed=404, params=options)

    def last_lines(self, name: str, container: str) -> str:
        query = {"container": container, "tailLines": 40, "limitBytes": 2**14}
        try:
            return self._ask("GET", f"{self._pods}/{name}/log", params=query).text.strip()
        except HubError as error:
            return f"(there is no log: {error})"

    def _ask(self, method: str, path: str, allowed: int = 0, **options: Any) -> httpx.Response:
        try:
            reply = self._client.request(
                method, path, headers={"Authorization": f"Bearer {_token()}"}, **options
            )
        except httpx.TransportError as error:
            raise NoEngine(f"Kubernetes' API server does not respond ({error}): check the cluster") from None
        if reply.is_error and reply.status_code != allowed:
            raise refusal(reply.text)
        return reply


def refusal(body: str) -> HubError:
    try:
        said = json.loads(body)["message"]
    except (ValueError, LookupError, TypeError):
        said = body
    if "violates PodSecurity" in said and "NET_ADMIN" not in said and "volume" in said:
        said += ". Give the runs to the chart as persistentVolumeClaim volumes, which every level allows"
    elif "violates PodSecurity" in said:
        said += (
            ". The firewall in each pod needs NET_ADMIN: "
            "label the namespace pod-security.kubernetes.io/enforce=privileged"
        )
    return HubError(f"Kubernetes rejected the request: {' '.join(said.split())}")


def _token() -> str:
    """The kubelet replaces it every hour."""
    return (ACCOUNT / "token").read_text().strip()


@functools.cache
def api() -> Api:
    return Api()
