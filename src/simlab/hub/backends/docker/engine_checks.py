"""Whether this engine can run the hub. None of these checks needs an image to be built first."""

import io
import tarfile
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from docker.errors import APIError

from simlab.hub.backends.docker.builder import image_exists
from simlab.hub.backends.docker.engine import (
    DEPLOYMENT_LABEL,
    engine,
    explained,
    name_and_version,
    one_line,
    remove_container,
)
from simlab.hub.policy.findings import Finding
from simlab.hub.settings import Settings

EMPTY_IMAGE = "simlab-empty:1"
# As the operator's manual lists them.
TESTED = ("Docker Engine 20.10 with cgroup v1", "Docker Engine 26.1 with cgroup v1")
PARTLY_TESTED = ("Docker Engine 26.1 with cgroup v2",)
_INSTALL = "Install Docker Engine from your system's packages (docker.io) or from Docker's (docker-ce)"


def check_engine(settings: Settings) -> list[Finding]:
    if problem := unsupported():
        return [Finding("The engine is of a supported kind", False, problem, essential=True)]
    settings.paths.create()
    with tempfile.NamedTemporaryFile(dir=settings.paths.run) as mark:
        findings = [_how_well_tested(), _reaches(settings, "state", settings.state, Path(mark.name))]
    if findings[-1].holds and settings.data and settings.data_folder.is_dir():
        findings.append(_reaches(settings, "data", settings.data_folder, settings.data_folder))
    return findings


@explained()
def unsupported() -> str | None:
    """Why this kind of engine cannot run the sandbox, and what to do."""
    facts: Mapping[str, Any] = engine().info()
    options = " ".join(facts.get("SecurityOptions") or ())
    if facts.get("DockerRootDir", "").startswith("/var/snap/"):
        return f"Docker's snap cannot start containers that forbid new privileges. Remove it. {_INSTALL}"
    if "Docker Desktop" in facts.get("OperatingSystem", ""):
        return f"Docker Desktop runs in a virtual machine, which the hub's sockets do not reach. {_INSTALL}"
    if "name=rootless" in options:
        return "A rootless engine changes the owners of users' files. Set DOCKER_HOST to an engine that runs as root"
    if "name=userns" in options:
        return "userns-remap changes the owners of users' files. Remove it from /etc/docker/daemon.json"
    return None


def _how_well_tested() -> Finding:
    """Another version of Docker is not a failure: the checks in a real container decide."""
    name, version = name_and_version()
    if name == "Podman":
        advice = f"Podman fails some of simlab's tests, and is not supported. {_INSTALL}"
        return Finding("The engine is Docker", False, advice)
    series = ".".join(version.split(".")[:2])
    here = f"{name} {series} with cgroup v{str(engine().info().get('CgroupVersion', 1)).lstrip('v')}"
    if here in TESTED:
        claim = f"simlab has been tested on {here}"
    elif here in PARTLY_TESTED:
        claim = f"Only the doctor and the resource limits have been tested on {here}"
    else:
        claim = f"simlab has not been tested on {here}, only on {' and '.join(TESTED)}"
    return Finding(claim, True, "")


def _reaches(settings: Settings, key: str, folder: Path, path: Path) -> Finding:
    """The engine looks for a mount's source when it creates a container, so none has to run."""
    claim = f"The engine can reach the {key} folder"
    if not image_exists(EMPTY_IMAGE):
        engine().import_image_from_data(_empty_archive(), *EMPTY_IMAGE.split(":"))
    mount = {"Type": "bind", "Source": str(path), "Target": "/there", "ReadOnly": True}
    try:
        container = engine().create_container(
            EMPTY_IMAGE,
            ["nothing"],
            labels={DEPLOYMENT_LABEL: settings.paths.deployment},
            host_config=engine().create_host_config(network_mode="none", mounts=[mount]),
        )
    except APIError as error:
        said = one_line(error.explanation)
        if "permission denied" in said.lower():
            cause = "It has no permission to enter that folder, as happens on NFS with root_squash"
            advice = (
                "Set `state` in simlab.toml to a folder on a local disk"
                if key == "state"
                else "Run `chmod o+x` on it and on each folder above it"
            )
        elif str(folder) in said and "no space" not in said:
            cause = "It sees different files at that path than simlab does"
            advice = f"Set `{key}` in simlab.toml to a folder that has the same path for both"
        else:
            raise
        return Finding(claim, False, f"The engine cannot reach {folder}. {cause}. {advice}", essential=True)
    remove_container(container["Id"])
    return Finding(claim, True, "")


def _empty_archive() -> bytes:
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as root:
        root.addfile(tarfile.TarInfo("empty"))
    return archive.getvalue()
