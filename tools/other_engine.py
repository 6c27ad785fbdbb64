"""Runs a command against Debian 13's Docker or Podman, in a test host that has no network. Needs root.

    python -m tools.other_engine podman [--user 1500] -- pytest tests/containers

The test host is a container on this machine's own engine, which also builds the images that need the network. The
command runs on this machine's files, but in the test host's network, so that it reaches the ports that the engine
publishes.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from simlab.hub.backends.docker.images import BOOTSTRAPPED_BASE, ensure_images
from simlab.hub.settings import ImageSettings, Settings
from tools.cluster.hosts import RIGHTS, WRITABLE_CGROUPS, docker

# Kept between runs, since making the system and moving the images take minutes.
WORK = Path(os.environ.get("SIMLAB_ENGINES", "/var/tmp/simlab-engines"))
SYSTEM = WORK / "trixie"
PACKAGES = """docker.io docker-cli podman conmon crun netavark aardvark-dns catatonit iptables nftables tini
linux-image-cloud-amd64 kmod"""
ENGINES = {
    "docker": "exec dockerd --host unix://{socket}",
    "podman": "exec podman --cgroup-manager cgroupfs --events-backend file system service --time 0 unix://{socket}",
}


def make_system():
    """The packages are only unpacked: configuring them would take minutes, and the engines do not need it."""
    if (SYSTEM / "ready").exists():
        return
    WORK.mkdir(parents=True, exist_ok=True)
    include = "--include=" + ",".join(PACKAGES.split())
    print(f"Unpacking Debian 13 into {SYSTEM}", flush=True)
    subprocess.run(
        ["debootstrap", "--download-only", "--variant=minbase", include, "trixie", SYSTEM], check=True
    )
    for package in SYSTEM.glob("var/cache/apt/archives/*.deb"):
        subprocess.run(["dpkg-deb", "--extract", package, SYSTEM], check=True)
        package.unlink()
    # The legacy kind of iptables works on every kernel.
    links = {
        f"sbin/{name}{end}": f"{name}-legacy{end}"
        for name in ("iptables", "ip6tables")
        for end in ("", "-save", "-restore")
    }
    for name, target in {**links, "bin/awk": "mawk"}.items():
        (SYSTEM / "usr" / name).symlink_to(target)
    (SYSTEM / "etc/containers/containers.conf").write_text('[network]\nfirewall_driver = "iptables"\n')
    (SYSTEM / "ready").touch()


@contextmanager
def scratch_folder():
    """What a test mounts below it appears in the test host too."""
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        subprocess.run(["mount", "--bind", "--make-shared", folder, folder], check=True)
        try:
            yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def engine_host(name, scratch):
    """Yields the address of its engine, and the ID of a process in it."""
    socket = scratch / "engine.sock"
    (storage := WORK / name).mkdir(exist_ok=True)
    mounts = [
        f"{SYSTEM}/usr:/usr:ro",
        f"{SYSTEM}/etc/containers:/etc/containers",
        f"{storage}:/var/lib",
        f"{scratch}:{scratch}:rslave",
    ]
    start = WRITABLE_CGROUPS + ENGINES[name].format(socket=socket)
    host = docker(
        *("run", "--detach", "--network=none", "--cgroupns=private", "--tmpfs=/run:exec,mode=755", *RIGHTS),
        *(f"--volume={mount}" for mount in mounts),
        *(BOOTSTRAPPED_BASE, "tini", "--", "sh", "-ec", start),
    )
    try:
        while not socket.exists():
            if docker("inspect", "--format={{.State.Running}}", host) != "true":
                subprocess.run(["docker", "logs", host])
                sys.exit(f"{name} did not start in the test host")
            time.sleep(0.5)
        socket.chmod(0o666)
        yield f"unix://{socket}", docker("inspect", "--format={{.State.Pid}}", host)
    finally:
        docker("stop", host)
        docker("rm", host)


def images_that_need_the_network():
    """No image is offered, so simlab's own layer is left for the other engine to build."""
    return ensure_images(Settings(images=ImageSettings.model_construct(base="bootstrap", offer=[]))).tags


def copy_images(tags, address):
    inspect = ["docker", "--host", address, "image", "inspect"]
    if missing := [tag for tag in tags if subprocess.run([*inspect, tag], capture_output=True).returncode]:
        print(f"Copying {', '.join(missing)}", flush=True)
        with subprocess.Popen(["docker", "save", *missing], stdout=subprocess.PIPE) as saving:
            docker("--host", address, "load", stdin=saving.stdout)


def as_user(user):
    """The command prefix that runs a command as this user, or as root for None."""
    if not user:
        return []
    words = ["setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups"]
    # Through a shell, since setpriv itself still has root's right to enter any folder.
    if subprocess.run([*words, "sh", "-c", '"$0" -c "import simlab"', sys.executable]).returncode:
        sys.exit(
            f"User {user} cannot run {Path(sys.executable).resolve()} or read this checkout. "
            "Name a Python that all users can read, as in: make test-engines PYTHON=/usr/bin/python3"
        )
    return words


def run_against(engine, command, user=None):
    """Returns the command's status."""
    become = as_user(user)
    make_system()
    tags = images_that_need_the_network()
    with scratch_folder() as folder, engine_host(engine, folder) as (address, process):
        copy_images(tags, address)
        parts = "--format={{range .Server.Components}}{{.Name}} {{.Version}}. {{end}}"
        print(f"As user {user or 0}:", docker("--host", address, "version", parts), flush=True)
        variables = {
            "DOCKER_HOST": address,
            **dict.fromkeys(("TMPDIR", "HOME", "HYPOTHESIS_STORAGE_DIRECTORY"), str(folder)),
            **dict.fromkeys(("USER", "LOGNAME"), "tester"),
            "CI": "true",
            # Tests that remove images run only where this is set.
            "SIMLAB_DISPOSABLE_ENGINE": "true",
        }
        # The test host has only its own folder.
        for name in ("SIMLAB_REAL_DATA", "SIMLAB_REAL_RUNS"):
            os.environ.pop(name, None)
        if user:
            os.chown(folder, user, user)
        entering = ["nsenter", "--target", process, "--net", *become]
        return subprocess.run([*entering, *command], env=os.environ | variables).returncode


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("engine", choices=ENGINES)
    parser.add_argument("--user", type=int, help="Run the command with this user ID, and not as root.")
    parser.add_argument("command", nargs="+")
    options = parser.parse_args()
    return run_against(options.engine, options.command, options.user)


if __name__ == "__main__":
    sys.exit(main())
