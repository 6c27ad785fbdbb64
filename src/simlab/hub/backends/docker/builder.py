"""The engine's calls that build or pull one image."""

import errno
import io
import os
import re
import shutil
import socket
import ssl
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import certifi
from docker.auth import load_config
from docker.credentials import StoreError
from docker.errors import APIError, DockerException, NotFound

from simlab.hub.backends.docker.engine import disk_is_full, engine, last_lines, one_line, remove_container
from simlab.hub.console import step
from simlab.hub.errors import HubError

# A read-only container could keep neither bytecode nor numba's machine code.
COMPILE = "python -m compileall -qq /opt/simlab; python -c 'import simlab.analysis as a; a.warm_up()'"

# The images, and the copy that the engine holds while it saves a layer.
DISK_NEEDED = 5 * 10**9
_NO_NETWORK = (
    "failure resolving|could not resolve|dns error|failed to fetch|connection (refused|timed out)"
    "|certificate verify|invalid peer"
)

Files = dict[str, bytes]
Show = Callable[[str], None]


def check_credentials() -> None:
    """Docker's client asks the user's credential helpers at each pull and build, whether it needs them or not."""
    try:
        with warnings.catch_warnings(action="ignore"):
            load_config().get_all_credentials()
    except (DockerException, StoreError, ValueError) as error:
        config = Path(os.environ.get("DOCKER_CONFIG", "~/.docker"), "config.json")
        raise HubError(
            f"Docker's credential helper fails ({one_line(error)}): "
            f"remove credsStore and credHelpers from {config}, or set DOCKER_CONFIG to an empty folder"
        ) from None


def check_disk() -> None:
    with suppress(OSError):  # The hub may be in a container, and not see the folder.
        if shutil.disk_usage(engine().info()["DockerRootDir"]).free < DISK_NEEDED:
            raise HubError(f"{disk_is_full()}. They need {DISK_NEEDED / 1e9:.0f} GB")


def from_dockerfile(tag: str, parent: str, files: Files, show: Show) -> None:
    # The build uses the host's package index and certificates. They do not stay in the image.
    context = {**files, "host-certificates.pem": _host_certificates()}
    build_image(tag, context, {"BASE_IMAGE": parent, **_host_index(files)}, show)


def add_simlab(tag: str, parent: str, files: Files, show: Show) -> None:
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
            # A whole second, as in a layer: numba's cache is invalid once its source file's time changes.
            entry.size, entry.mtime = len(content), 1_700_000_000
            archive.addfile(entry, io.BytesIO(content))
    context.seek(0)
    return context


def build_image(tag: str, files: Files, arguments: dict[str, str], show: Show) -> None:
    proxies = {
        name: value for name, value in os.environ.items() if re.fullmatch(r"(?i)(https?|no)_proxy", name)
    }
    log: list[str] = []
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
        return HubError(disk_is_full())
    log = re.sub(r"\x1b\[[0-9;]*m", "", log)
    with tempfile.NamedTemporaryFile("w", prefix="simlab-build-", suffix=".log", delete=False) as file:
        file.write(log + "\n")
    # The engine's own last line says only which command failed.
    lines = [line for line in log.splitlines() if line.strip()] or [""]
    errors = [line for line in lines if re.match(r"\s*(E: |ERROR|[Ee]rror|cause: |\w+Error)", line)]
    cause = one_line((errors or lines)[-1])
    if re.search(_NO_NETWORK, log, re.IGNORECASE):
        advice = "The build needs the network: set https_proxy, or PIP_INDEX_URL for a mirror"
    elif "-added:" in tag:
        advice = "Check images.packages in simlab.toml"
    else:
        advice = "Run `simlab build` to try again"
    return HubError(f"building {tag} failed ({cause}). {advice}. The whole log is {file.name}")


def pull_image(tag: str) -> None:
    with step(f"Pulling {tag}") as show:
        try:
            for event in engine().pull(tag, stream=True, decode=True):
                if "error" in event:
                    raise HubError(f"{tag} cannot be pulled: {one_line(event['error'])}")
                show(f"{event.get('status', '')} {event.get('progress', '')}")
        except APIError as error:
            raise HubError(f"{tag} cannot be pulled: {one_line(error.explanation)}") from None


def image_exists(tag: str) -> bool:
    try:
        engine().inspect_image(tag)
    except NotFound:
        return False
    return True


@contextmanager
def build_lock(tag: str) -> Iterator[None]:
    """A lock between processes, so that an image is built once. An abstract socket leaves no file behind."""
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
