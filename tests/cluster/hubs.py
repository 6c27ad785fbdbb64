"""The chart, installed on the test cluster, with the methods that the Docker tests use on a hub."""

import json
import os
import shutil
import socket
import subprocess
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import httpx
import tomlkit

from simlab.hub.policy.folders import home_path
from simlab.hub.rest_api import SERVICE
from simlab.hub.settings import Settings
from tests.containers.hubs import INSTITUTE, RunningHub, until, write_institute
from tools.cluster import images
from tools.cluster.kubernetes import CONTROL, NODES, SHARED, certificate, client, replace_node

CHART = Path(__file__).parents[2] / "deploy/chart"
DOMAIN, PORT, MIRROR_PORT, USER = "hub.test", 30443, 8080, 61000
# Browsers come in by the first node, and the hub is usually there. The second can be lost.
HUB_NODE, OTHER_NODE = NODES
HUB = "deploy/simlab-hub"
STATE, SCRATCH = SHARED / "state", SHARED / "scratch"

# On top of the settings of the Docker tests' institute.
SETTINGS = f"""
data = "/srv/runs"
state = "state"
[hub]
listen = "0.0.0.0"
url = "https://{DOMAIN}:{PORT}"
tls_certificate = "tls/tls.crt"
tls_key = "tls/tls.key"
seats = 20
parallel_starts = 4
[sandbox]
reachable = ["{CONTROL.address}:{MIRROR_PORT}"]
[runs.Open]
links = ["{SHARED}/other-disk"]
[runs.Arepo]
groups = ["galaxies"]
[kubernetes]
reserved_cpus = 0.01
room_seconds = 15
lost_seconds = 5
"""
IN_FOLDER = """
import sys
from pathlib import Path
from simlab.hub.backends.selection import backend_for
from simlab.hub.settings_file import load_settings
backend_for(load_settings()).run_in_folder(Path("/srv/simlab/state", sys.argv[1]), sys.argv[2:])
"""


def call(program, *arguments, check=True, **options):
    command = client(program, "--namespace", "simlab", *arguments)
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def kubectl(*arguments, **options):
    return call("kubectl", *arguments, **options).stdout


def pods(role):
    found = kubectl("get", "pods", "--output=json", f"--selector=app.kubernetes.io/component={role}")
    return json.loads(found)["items"]


def hub_in_dns():
    """While this is entered, this process finds the hub's names."""
    look_up = socket.getaddrinfo

    def with_domain(host, *arguments, **options):
        return look_up(HUB_NODE.address if str(host).endswith(DOMAIN) else host, *arguments, **options)

    return patch.object(socket, "getaddrinfo", with_domain)


def merged(first, second):
    both = {key: merged(first[key], second[key]) for key in second if isinstance(first.get(key), dict)}
    return first | second | both


def _claim(name, mode):
    """Each node has the folder, as it would have a network file system."""
    terms = {"accessModes": [mode], "storageClassName": ""}
    volume = terms | {"capacity": {"storage": "1Gi"}, "hostPath": {"path": str(SHARED / name)}}
    claim = terms | {"volumeName": name, "resources": {"requests": {"storage": "1Gi"}}}
    for kind, spec in {"PersistentVolume": volume, "PersistentVolumeClaim": claim}.items():
        text = json.dumps({"apiVersion": "v1", "kind": kind, "metadata": {"name": name}, "spec": spec})
        kubectl("apply", "--filename=-", input=text)


def _mount_disk(node):
    """Below a run. A volume's `readOnly` does not reach such a mount."""
    disk, point = SHARED / "disk", SHARED / "data/Open/disk"
    node.shell(
        f"mkdir -p -m 777 {disk} {point}; touch {disk}/file; mountpoint -q {point} || mount --bind {disk} {point}"
    )


class ClusterHub(RunningHub):
    def __init__(self, real_run):
        self.url, self.loopback = f"https://{DOMAIN}:{PORT}", f"https://{HUB_NODE.address}:{PORT}"
        self.web = httpx.Client(verify=False, trust_env=False, timeout=240)
        self.images, self._tokens = images.with_changes(NODES), {}
        if "simlab" not in kubectl("get", "namespaces"):
            self._prepare(real_run)
        for node in NODES:
            _mount_disk(node)

    def replace_node(self, node):
        replace_node(node)
        images.with_changes([node])
        _mount_disk(node)

    def _prepare(self, real_run):
        write_institute(SHARED, STATE)
        shutil.copytree(real_run, SHARED / "data/Arepo")
        SCRATCH.mkdir()
        for folder in (STATE / "index", SCRATCH):
            os.chown(folder, USER, USER)
        kubectl("create", "namespace", "simlab")
        kubectl("label", "namespace", "simlab", "pod-security.kubernetes.io/enforce=privileged")
        _claim("state", "ReadWriteMany")
        _claim("data", "ReadOnlyMany")
        certificate(DOMAIN, SHARED, f"subjectAltName=DNS:{DOMAIN},DNS:*.{DOMAIN}")
        kubectl(
            "create", "secret", "tls", "tls", f"--cert={SHARED / DOMAIN}.crt", f"--key={SHARED / DOMAIN}.key"
        )

    def table(self, toml=""):
        table = merged(tomllib.loads(INSTITUTE.replace("{port}", "0")), tomllib.loads(SETTINGS))
        table["kubernetes"]["images"] = {"python": self.images["kernel"]}
        return merged(table, tomllib.loads(toml))

    def install(self, toml="", **values):
        """Installs or upgrades the chart, with `toml` on top of the usual settings. It does not wait."""
        table = self.table(toml)
        volumes = {
            "runs": ({"persistentVolumeClaim": {"claimName": "data", "readOnly": True}}, "/srv/runs"),
            "other-disk": ({"hostPath": {"path": str(SHARED / "other-disk")}}, SHARED / "other-disk"),
            "scratch": ({"hostPath": {"path": str(SCRATCH)}}, SCRATCH),
        }
        usual = {
            "settings": tomlkit.dumps(table),
            "images": {"hub": self.images["hub"], "proxy": self.images["proxy"], "pullPolicy": "Never"},
            "tlsSecret": "tls",
            "service": {"type": "NodePort", "nodePort": PORT},
            "state": {"claim": "state"},
            "volumes": [{"name": name, **source} for name, (source, _) in volumes.items()],
            "volumeMounts": [{"name": name, "mountPath": str(path)} for name, (_, path) in volumes.items()],
            "nodeSelector": {"kubernetes.io/hostname": HUB_NODE.name},
        }
        call("helm", "upgrade", "--install", "simlab", CHART, "--values=-", input=json.dumps(usual | values))
        # As this machine sees the same folders.
        self.settings = Settings.model_validate(table | {"state": STATE, "data": SHARED / "data"})

    def use(self, toml=""):
        """Returns once a hub with these settings serves. One that has them already goes on."""
        self.install(toml)
        self.wait()
        return self

    @contextmanager
    def serving(self, name, run):
        """A further run, for the next hub that starts."""
        shutil.copytree(run, SHARED / "data" / name)
        try:
            yield
        finally:
            shutil.rmtree(SHARED / "data" / name)

    def wait(self):
        earlier = self.restarts()

        def is_settled():
            [deployment] = json.loads(kubectl("get", "deployments", "--output=json"))["items"]
            status = deployment["status"]
            is_new = status.get("observedGeneration") == deployment["metadata"]["generation"]
            if not (is_new and status.get("updatedReplicas") == status.get("replicas") == 1):
                return False
            assert self.restarts() <= earlier, kubectl("logs", HUB, "--previous", check=False) + self.output
            return time.sleep(1) or "is running at" in self.output

        until(is_settled, 600)
        self.connect()

    def connect(self):
        headers = {"Authorization": f"token {self.settings.paths.secret(SERVICE)}"}
        base = f"{self.url}/hub/api/"
        self.api = httpx.Client(base_url=base, headers=headers, verify=False, trust_env=False, timeout=240)
        # The service takes a moment to follow the proxy's readiness, in either direction.
        until(lambda: all(time.sleep(1) or self.answers() for _ in range(4)))

    def answers(self):
        try:
            return self.web.get(f"{self.url}/hub/health", timeout=5).status_code == 200
        except httpx.TransportError:
            return False

    def restarts(self):
        statuses = (each for pod in pods("hub") for each in pod["status"].get("containerStatuses", ()))
        return sum(each["restartCount"] for each in statuses)

    @property
    def output(self):
        return kubectl("logs", HUB, check=False)

    def execute(self, *command, **options):
        """In the hub's pod."""
        return call(
            "kubectl", "exec", "--stdin", HUB, "--", *command, **{"check": False, "input": ""} | options
        )

    def simlab(self, *arguments):
        return self.execute("simlab", *arguments)

    def add_user(self, name, groups=()):
        """One that an earlier run of the tests has left is removed first."""
        if self.api.get(f"users/{name}").is_success:
            self.stop_server(name)
            self.api.delete(f"users/{name}").raise_for_status()
        super().add_user(name, groups)

    def container(self, name):
        """The pod of this user's server."""
        key = home_path(self.settings, name).name
        return json.loads(kubectl("get", "pod", f"simlab-{key}", "--output=json"))

    def node_of(self, name):
        return self.container(name)["spec"]["nodeName"]

    def mounted(self, name):
        return [
            each.get("subPath", "") for each in self.container(name)["spec"]["containers"][0]["volumeMounts"]
        ]

    def memory_limit(self, name):
        return int(self.container(name)["spec"]["containers"][0]["resources"]["limits"]["memory"])

    def run_in_folder(self, folder, argv):
        self.execute("python", "-c", IN_FOLDER, folder.relative_to(STATE), *argv, check=True)

    def kernel_on(self, node, name, groups=(), **options):
        """Of a new user, whose server is on this node."""
        others = [each.name for each in NODES if each != node]
        kubectl("cordon", *others)
        try:
            kernel = self.new_kernel(name, groups, **options)
        finally:
            kubectl("uncordon", *others)
        assert self.node_of(name) == node.name
        return kernel
