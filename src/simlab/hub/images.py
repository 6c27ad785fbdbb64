"""Building the images in images/. Each is tagged with a hash of its contents, so nothing is built twice."""

import errno
import hashlib
import io
import os
import re
import socket
import ssl
import subprocess
import sys
import tarfile
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import certifi
from docker.errors import APIError, NotFound

from simlab.hub import bootstrap
from simlab.hub.engine import engine, last_lines, remove_container
from simlab.hub.errors import HubError, SettingsError
from simlab.hub.progress import console, step
from simlab.hub.settings import Settings
from simlab.hub.shipped import PACKAGE, shipped

PUBLIC_BASE = "python:3.11-slim-bookworm"
BOOTSTRAPPED_BASE = "simlab-base:bootstrap"
# A read-only container could keep neither bytecode nor numba's machine code.
COMPILE = "python -m compileall -qq /opt/simlab; python -c 'import simlab.analysis as a; a.warm_up()'"

Files = dict[str, bytes]
Show = Callable[[str], None]


class NotBuilt(HubError):
    """An image is missing or out of date, and building was not asked for."""


@dataclass(frozen=True)
class Image:
    tag: str
    title: str


@dataclass(frozen=True)
class Images:
    proxy: str
    offered: dict[str, Image]

    @property
    def default(self) -> str:
        return next(iter(self.offered.values())).tag


def available_images() -> list[str]:
    """A folder with a Dockerfile is an image that can be offered, unless its name begins with _."""
    return sorted(path.parent.name for path in shipped("images").glob("[!_]*/Dockerfile"))


def ensure_images(settings: Settings, *, build: bool = True) -> Images:
    if unknown := [name for name in settings.images.offer if name not in available_images()]:
        raise SettingsError(
            f"images.offer: there is no image {unknown[0]!r}. Choose from {', '.join(available_images())}"
        )
    base = ensure_base(settings, build=build)
    proxy = _ensure("proxy", "the proxy", base, _read_folder(shipped("images") / "_proxy"), build)
    python = _ensure("python-packages", "the Python image (a few minutes, once)", base, _python(), build)
    simlab = _simlab()
    offered = {}
    for name in settings.images.offer:
        parent = python
        if name != "python":
            files = _read_folder(shipped("images") / name)
            parent = _ensure(f"{name}-packages", f"the {name} image", python, files, build)
        tag = _ensure(name, f"simlab into the {name} image", parent, simlab, build, _add_simlab)
        labels = engine().inspect_image(tag)["Config"]["Labels"]
        offered[name] = Image(tag, labels["org.opencontainers.image.title"])
    return Images(proxy, offered)


def ensure_base(settings: Settings, *, build: bool = True) -> str:
    """A small Debian image with Python."""
    choice = settings.images.base
    candidates = {"auto": [PUBLIC_BASE, BOOTSTRAPPED_BASE], "bootstrap": [BOOTSTRAPPED_BASE]}.get(
        choice, [choice]
    )
    for tag in candidates:
        if _exists(tag):
            return tag
    if not build:
        raise NotBuilt("there is no base image yet: run `simlab build`")
    if choice != "bootstrap":
        try:
            _pull(candidates[0])
        except HubError as error:
            if choice != "auto":
                raise
            console.print(f"  {error}")
        else:
            return candidates[0]
    with _one_builder(BOOTSTRAPPED_BASE), tempfile.TemporaryDirectory(prefix="simlab-") as scratch:
        if not _exists(BOOTSTRAPPED_BASE):
            with step("Making a base image from this machine's package mirror (a minute or two)") as show:
                _build(BOOTSTRAPPED_BASE, bootstrap.build_context(Path(scratch)), {}, show)
    return BOOTSTRAPPED_BASE


def _from_dockerfile(tag: str, parent: str, files: Files, show: Show) -> None:
    # The host's way to its package index helps the build along, but is no part of the result.
    context = {**files, "host-certificates.pem": _host_certificates()}
    _build(tag, context, {"BASE_IMAGE": parent, **_host_index(files)}, show)


def _add_simlab(tag: str, parent: str, files: Files, show: Show) -> None:
    """COPY and RUN in one layer: some storage drivers walk the whole image for each."""
    host = engine().create_host_config(network_mode="none")
    command = ["sh", "-c", COMPILE]
    container = engine().create_container(parent, command, host_config=host, use_config_proxy=False)["Id"]
    try:
        engine().put_archive(container, "/opt", _archive({f"simlab/{name}": files[name] for name in files}))
        show("Compiling")
        engine().start(container)
        if engine().wait(container)["StatusCode"]:
            raise _build_failure(tag, last_lines(container))
        show("Saving")
        engine().commit(container, *tag.split(":"), changes=['CMD ["simlab", "--help"]'])
    except APIError as error:
        raise _build_failure(tag, error.explanation) from None
    finally:
        remove_container(container)


def _ensure(
    name: str,
    title: str,
    parent: str,
    files: Files,
    build: bool,
    make: Callable[[str, str, Files, Show], None] = _from_dockerfile,
) -> str:
    digest = hashlib.sha256(engine().inspect_image(parent)["Id"].encode())
    for path, content in sorted(files.items()):
        digest.update(path.encode() + b"\0" + hashlib.sha256(content).digest())
    tag = f"simlab-{name}:{digest.hexdigest()[:12]}"
    if _exists(tag):
        return tag
    if not build:
        raise NotBuilt(f"the {name} image is missing or out of date: run `simlab build`")
    with step(f"Building {title}") as show, _one_builder(tag):
        if not _exists(tag):
            make(tag, parent, files, show)
    return tag


def _python() -> Files:
    files = _read_folder(shipped("images") / "python")
    # Hub and servers must run the same JupyterHub, also where pip chose the hub's without the lock.
    pin = f"jupyterhub=={metadata.version('jupyterhub')}".encode()
    files["requirements.lock"] = re.sub(rb"(?m)^jupyterhub==\S+", pin, files["requirements.lock"])
    return files


def _simlab() -> Files:
    """The running package, laid out as pip would install it."""
    own = {f"simlab/{name}": content for name, content in _read_folder(PACKAGE).items()}
    for folder in ("images", "notebooks", "docs"):
        own |= {
            f"simlab/_shipped/{folder}/{n}": content for n, content in _read_folder(shipped(folder)).items()
        }
    package = metadata.distribution("simlab")
    info = f"simlab-{package.version}.dist-info"
    own[f"{info}/METADATA"] = f"Metadata-Version: 2.1\nName: simlab\nVersion: {package.version}\n".encode()
    own[f"{info}/entry_points.txt"] = (package.read_text("entry_points.txt") or "").encode()
    return own


def _read_folder(folder: Path) -> Files:
    files = {}
    for path in folder.rglob("*"):
        name = path.relative_to(folder)
        if path.is_file() and not any(part.startswith(".") or part == "__pycache__" for part in name.parts):
            files[name.as_posix()] = path.read_bytes()
    return files


def _host_certificates() -> bytes:
    named = [os.environ.get(name) for name in ("PIP_CERT", "REQUESTS_CA_BUNDLE")]
    return Path(
        next(filter(None, [*named, ssl.get_default_verify_paths().cafile, certifi.where()]))
    ).read_bytes()


def _host_index(files: Files) -> dict[str, str]:
    if b"ARG PIP_INDEX_URL" not in files["Dockerfile"]:
        return {}
    command = [sys.executable, "-m", "pip", "config", "get", "global.index-url"]
    url = os.environ.get("PIP_INDEX_URL") or subprocess.run(command, capture_output=True, text=True).stdout
    return {"PIP_INDEX_URL": url.strip()} if url else {}


def _archive(files: Files) -> io.BytesIO:
    context = io.BytesIO()
    with tarfile.open(fileobj=context, mode="w") as archive:
        for name, content in sorted(files.items()):
            entry = tarfile.TarInfo(name)
            # A whole second, as in a layer: numba's cache is void once its source file's time changes.
            entry.size, entry.mtime = len(content), 1_700_000_000
            archive.addfile(entry, io.BytesIO(content))
    context.seek(0)
    return context


def _build(tag: str, files: Files, arguments: dict[str, str], show: Show) -> None:
    proxies = {
        name: value for name, value in os.environ.items() if re.fullmatch(r"(?i)(https?|no)_proxy", name)
    }
    log: deque[str] = deque(maxlen=25)
    try:
        for event in engine().build(
            fileobj=_archive(files),
            custom_context=True,
            tag=tag,
            buildargs=proxies | arguments,
            network_mode="host",
            forcerm=True,
            rm=True,
            decode=True,
        ):
            log.extend(filter(str.strip, (event.get("stream") or event.get("error") or "").splitlines()))
            if "error" in event:
                raise _build_failure(tag, "\n".join(log))
            show(log[-1] if log else "")
    except APIError as error:
        raise _build_failure(tag, error.explanation) from None


def _build_failure(tag: str, log: str) -> HubError:
    if "no space left" in log.lower() or "enough free space" in log:
        folder = engine().info()["DockerRootDir"]
        return HubError(f"the disk that holds {folder} is full. The images need about 3 GB: make room there")
    return HubError(f"building {tag} failed. Its last lines:\n{log}")


def _pull(tag: str) -> None:
    with step(f"Pulling {tag}") as show:
        try:
            for event in engine().pull(tag, stream=True, decode=True):
                if "error" in event:
                    raise HubError(f"{tag} cannot be pulled: {event['error']}")
                show(f"{event.get('status', '')} {event.get('progress', '')}")
        except APIError as error:
            raise HubError(f"{tag} cannot be pulled: {error.explanation}") from None


def _exists(tag: str) -> bool:
    try:
        engine().inspect_image(tag)
    except NotFound:
        return False
    return True


@contextmanager
def _one_builder(tag: str) -> Iterator[None]:
    """Whoever comes second waits, and then finds the image there. An abstract socket leaves no file behind."""
    with socket.socket(socket.AF_UNIX) as lock:
        while True:
            try:
                lock.bind(f"\0simlab-build/{tag}")
                break
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
                time.sleep(0.5)
        yield
