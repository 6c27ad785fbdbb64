"""simlab's images from the plain Dockerfiles, unpacked once into a store that every node starts from."""

import hashlib
import io
import json
import shutil
import subprocess
import tarfile
import time
from pathlib import Path

from simlab.hub.backends.docker.images import ensure_base, ensure_image, python_files
from simlab.hub.console import step
from simlab.hub.settings import Settings
from simlab.shipped import read_folder
from tools.cluster.hosts import WORK, Host, run, wait_until

ROOT = Path(__file__).parents[2]
CTR = ("ctr", "--namespace", "k8s.io")
STORE = Host("store", "", WORK / "store")
_RECORD = STORE.folder / "images.json"
_PAUSE = b'ARG BASE_IMAGE\nFROM ${BASE_IMAGE}\nENTRYPOINT ["sleep", "infinity"]\n'


def stored():
    """The tags of the kernel, hub, proxy and pause images, and under "source" what simlab was in them."""
    return json.loads(_RECORD.read_text()) if _RECORD.exists() else {}


def _source():
    return {name: hashlib.sha256(text).hexdigest() for name, text in read_folder(ROOT / "src").items()}


def build():
    base, images, source = ensure_base(Settings(images={"base": "bootstrap"})), ROOT / "images", _source()
    checkout = {name: (ROOT / name).read_bytes() for name in ("README.md", "pyproject.toml")}
    for folder in ("docs", "images", "notebooks", "src"):
        checkout |= {f"{folder}/{name}": text for name, text in read_folder(ROOT / folder).items()}
    checkout["Dockerfile"] = checkout["images/Dockerfile"]
    packages = ensure_image("python-packages", "the Python image", base, python_files(), True)
    kernel = ensure_image("cluster-kernel", "the kernel image", packages, checkout, True)
    tags = {
        "kernel": kernel,
        "hub": ensure_image("cluster-hub", "the hub's image", kernel, read_folder(images / "_hub"), True),
        "proxy": ensure_image("proxy", "the proxy", base, read_folder(images / "_proxy"), True),
        "pause": ensure_image("cluster-pause", "the pause image", base, {"Dockerfile": _PAUSE}, True),
    }
    if not tags.items() <= stored().items():
        with step("Unpacking the images for the nodes"):
            _store(tags.values())
        _RECORD.write_text(json.dumps(tags | {"source": source}))


def _store(tags):
    STORE.remove()
    shutil.rmtree(STORE.folder, ignore_errors=True)
    STORE.start()
    try:
        start_containerd(STORE, "version = 2\ndisabled_plugins = ['io.containerd.grpc.v1.cri']\n")
        with subprocess.Popen(["docker", "save", *tags], stdout=subprocess.PIPE) as saving:
            # Through a pipe of this machine's: `docker exec` would copy every byte twice more.
            socket = f"/proc/{STORE.process}/root/run/containerd/containerd.sock"
            run(*CTR, "--address", socket, "images", "import", "-", stdin=saving.stdout)
    finally:
        STORE.remove()


def start_containerd(host, configuration):
    host.write("/etc/containerd/config.toml", configuration)
    host.serve("containerd")
    wait_until(lambda: host.succeeds("ctr", "version"), f"containerd on {host.name}")


def give_store(host):
    """Call this before the host starts. Layers never change, so the nodes can share them as hard links."""
    source, target = STORE.folder / "lib/containerd", host.folder / "lib/containerd"
    target.parent.mkdir(parents=True, exist_ok=True)
    run("cp", "--archive", "--link", source, target)
    for database in source.glob("*/*.db"):
        (copy := target / database.relative_to(source)).unlink()
        shutil.copy(database, copy)


def with_changes(nodes):
    """The tags to run. What has changed in src/ since the store was made is a further layer, given to the nodes."""
    tags = stored()
    before = tags.pop("source")
    changed = {name: digest for name, digest in _source().items() if before.get(name) != digest}
    if not changed:
        return tags
    suffix = hashlib.sha256(repr(sorted(changed.items())).encode()).hexdigest()[:8]
    layer = _tar({f"opt/simlab/{name}": (ROOT / "src" / name).read_bytes() for name in changed})
    for role in ("kernel", "hub"):
        tag = f"{tags[role]}-{suffix}"
        for node in nodes:
            if not _digest(node, tag):
                archive = _layered(node, tags[role], tag, layer)
                command = node.command(*CTR, "images", "import", "-")
                subprocess.run(command, input=archive, check=True, stdout=subprocess.DEVNULL)
        tags[role] = tag
    return tags


def _digest(host, tag):
    rows = run(*host.command(*CTR, "images", "list", f"name==docker.io/library/{tag}"), input="").splitlines()
    return rows[1].split()[2] if rows[1:] else None


def _layered(node, parent, tag, layer):
    """An OCI archive that holds only what is new. The node has the rest."""
    blobs = {}

    def read(digest):
        return json.loads(run(*node.command(*CTR, "content", "get", digest), input=""))

    def blob(content, like):
        digest = hashlib.sha256(content).hexdigest()
        blobs[f"blobs/sha256/{digest}"] = content
        return {"mediaType": like["mediaType"], "digest": f"sha256:{digest}", "size": len(content)}

    manifest = read(_digest(node, parent))
    config = read(manifest["config"]["digest"])
    manifest["layers"].append(blob(layer, manifest["layers"][-1]))
    config["rootfs"]["diff_ids"].append(manifest["layers"][-1]["digest"])
    manifest["config"] = blob(json.dumps(config).encode(), manifest["config"])
    name = {"annotations": {"io.containerd.image.name": f"docker.io/library/{tag}"}}
    index = {"schemaVersion": 2, "manifests": [blob(json.dumps(manifest).encode(), manifest) | name]}
    layout = b'{"imageLayoutVersion": "1.0.0"}'
    return _tar({"oci-layout": layout, "index.json": json.dumps(index).encode(), **blobs})


def _tar(files):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mtime = len(content), int(time.time())
            tar.addfile(entry, io.BytesIO(content))
    return archive.getvalue()
