"""Which images a hub needs, and what each is made from. The tag is a hash of that, so none is built twice."""

import hashlib
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from simlab.hub.backends.docker import bootstrap, builder
from simlab.hub.backends.docker.builder import Files, Show
from simlab.hub.backends.docker.engine import engine, explained
from simlab.hub.console import console, in_background, step
from simlab.hub.errors import HubError, SettingsError
from simlab.hub.policy.spec import Image
from simlab.hub.settings import Settings
from simlab.shipped import read_folder, shipped, simlab_files

PUBLIC_BASE = "python:3.11-slim-bookworm"
BOOTSTRAPPED_BASE = "simlab-base:bootstrap"
_PYTHON = "python-packages"

Make = Callable[[str, str, Files, Show], None]


class NotBuilt(HubError):
    """An image is missing or out of date, and building was not asked for."""


@dataclass(frozen=True)
class Images:
    proxy: str
    offered: dict[str, Image]
    # The tags of these images, and of all the images that they were built from.
    tags: tuple[str, ...]

    @property
    def default(self) -> str:
        return next(iter(self.offered.values())).tag


def available_images() -> list[str]:
    """A folder with a Dockerfile is an image that can be offered, unless its name begins with _."""
    return sorted(path.parent.name for path in shipped("images").glob("[!_]*/Dockerfile"))


@explained()
def ensure_images(settings: Settings, *, build: bool = True) -> Images:
    if unknown := [name for name in settings.images.offer if name not in available_images()]:
        raise SettingsError(
            f"images.offer: there is no image {unknown[0]!r}. Choose from {', '.join(available_images())}"
        )
    base = ensure_base(settings, build=build)
    files = read_folder(shipped("images") / "_proxy")
    proxy = in_background(lambda: ensure_image("proxy", "the proxy", base, files, build))
    made = [base]
    offered = _ensure_offered(settings, base, build, made)
    return Images(proxy.result(), offered, (*made, proxy.result()))


def _ensure_offered(settings: Settings, base: str, build: bool, made: list[str]) -> dict[str, Image]:
    def layer(name: str, title: str, parent: str, files: Files, make: Make = builder.from_dockerfile) -> str:
        made.append(ensure_image(name, title, parent, files, build, make))
        return made[-1]

    python = layer(_PYTHON, "the Python image", base, python_files())
    simlab = simlab_files()
    offered = {}
    for name in settings.images.offer:
        parent = python
        if name != "python":
            parent = layer(
                f"{name}-packages", f"the {name} image", python, read_folder(shipped("images") / name)
            )
        if packages := settings.images.packages:
            files = read_folder(shipped("images") / "_packages")
            files["packages.txt"] = "".join(f"{line}\n" for line in sorted(packages)).encode()
            parent = layer(f"{name}-added", f"your packages into the {name} image", parent, files)
        tag = layer(name, f"simlab into the {name} image", parent, simlab, builder.add_simlab)
        labels = engine().inspect_image(tag)["Config"]["Labels"]
        offered[name] = Image(tag, labels["org.opencontainers.image.title"])
    return offered


@explained()
def tag_for_compose(images: Images) -> None:
    """deploy/compose.yaml runs the hub itself from simlab:latest."""
    engine().tag(images.default, "simlab", "latest")


def ensure_base(settings: Settings, *, build: bool = True) -> str:
    """A small Debian image with Python."""
    choice = settings.images.base
    candidates = {"auto": [PUBLIC_BASE, BOOTSTRAPPED_BASE], "bootstrap": [BOOTSTRAPPED_BASE]}.get(
        choice, [choice]
    )
    for tag in candidates:
        if builder.image_exists(tag):
            return tag
    if not build:
        raise NotBuilt("there is no base image yet: run `simlab build`")
    builder.check_credentials()
    builder.check_disk()
    if choice != "bootstrap":
        try:
            builder.pull_image(candidates[0])
        except HubError as error:
            if choice != "auto":
                raise HubError(f"{error}. Check images.base in simlab.toml, or `docker login`") from None
            console.print(f"{candidates[0]} cannot be pulled, so simlab makes a base image of its own.")
        else:
            return candidates[0]
    with builder.build_lock(BOOTSTRAPPED_BASE), tempfile.TemporaryDirectory(prefix="simlab-") as scratch:
        if not builder.image_exists(BOOTSTRAPPED_BASE):
            with step("Making a base image") as show:
                builder.build_image(BOOTSTRAPPED_BASE, bootstrap.build_context(Path(scratch)), {}, show)
    return BOOTSTRAPPED_BASE


def ensure_image(
    name: str,
    title: str,
    parent: str,
    files: Files,
    build: bool,
    make: Make = builder.from_dockerfile,
) -> str:
    digest = hashlib.sha256(engine().inspect_image(parent)["Id"].encode())
    for path, content in sorted(files.items()):
        digest.update(path.encode() + b"\0" + hashlib.sha256(content).digest())
    tag = f"simlab-{name}:{digest.hexdigest()[:12]}"
    if builder.image_exists(tag):
        return tag
    if not build:
        raise NotBuilt(f"the {name} image is missing or out of date: run `simlab build`")
    builder.check_credentials()
    if name == _PYTHON:
        builder.check_disk()
    with step(f"Building {title}") as show, builder.build_lock(tag):
        if not builder.image_exists(tag):
            make(tag, parent, files, show)
    return tag


def python_files() -> Files:
    files = read_folder(shipped("images") / "python")
    del files["requirements.in"]
    # Hub and servers must run the same JupyterHub, also where pip chose the hub's without the lock.
    pin = f"jupyterhub=={metadata.version('jupyterhub')}".encode()
    files["requirements.lock"] = re.sub(rb"(?m)^jupyterhub==\S+", pin, files["requirements.lock"])
    return files
