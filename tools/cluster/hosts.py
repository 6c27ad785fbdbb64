"""Test hosts: containers that act as machines, with this machine's /usr and one folder that they all share.

A bridge inside the first one joins them, and has no route out. So this machine's own network is never changed.
"""

import os
import shlex
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from simlab.hub.backends.docker.images import BOOTSTRAPPED_BASE

# Kept between runs, since the programs and the images take minutes to make.
WORK = Path(os.environ.get("SIMLAB_CLUSTER", "/var/tmp/simlab-cluster"))
# Less than --privileged, which some machines refuse.
RIGHTS = [
    *(
        f"--cap-add={name}"
        for name in ("SYS_ADMIN", "NET_ADMIN", "SYS_PTRACE", "SYS_NICE", "DAC_READ_SEARCH")
    ),
    *(f"--security-opt={name}=unconfined" for name in ("seccomp", "systempaths", "apparmor")),
]
WRITABLE_CGROUPS = """
for folder in $(awk '$2 ~ "^/sys/fs/cgroup" {print $2}' /proc/mounts); do mount -o remount,bind,rw $folder; done
"""
_SYSTEM = ("/usr", "/etc/alternatives", "/etc/ld.so.cache", "/etc/protocols")
# A host whose tool was killed ends by itself.
_LIFE_SECONDS = 4 * 3600


def run(*command, **options):
    done = subprocess.run([*map(str, command)], check=True, stdout=subprocess.PIPE, text=True, **options)
    return done.stdout.strip()


def docker(*arguments, **options):
    return run("docker", *arguments, **options)


def require(packages):
    """`packages` has a file for each of Debian's packages."""
    if os.getuid():
        sys.exit("The test hosts need root.")
    if missing := [name for name, path in packages.items() if not Path(path).exists()]:
        sys.exit(f"The test hosts need more: apt-get install {' '.join(missing)}")


def conda_programs(name, *packages):
    """The folder of these programs from conda-forge."""
    prefix = WORK / "programs" / name
    if not (prefix / "ready").exists():
        if not shutil.which("micromamba"):
            sys.exit(f"Install micromamba, which is to fetch {', '.join(packages)}.")
        print(f"Installing {', '.join(packages)}", flush=True)
        channel = ("--override-channels", "--channel", "conda-forge")
        run("micromamba", "create", "--yes", "--quiet", "--prefix", prefix, *channel, *packages)
        (prefix / "ready").touch()
    return prefix / "bin"


def wait_until(condition, what, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Timed out waiting for {what}. The logs are under {WORK}")
        time.sleep(0.5)


@dataclass(frozen=True)
class Host:
    name: str
    address: str
    # For its /var/lib, its logs and its container's ID.
    folder: Path

    @property
    def container(self):
        return (self.folder / "container").read_text()

    @property
    def exists(self):
        return (self.folder / "container").exists()

    @property
    def process(self):
        return docker("inspect", "--format={{.State.Pid}}", self.container)

    def start(self, *options):
        """`options` are for `docker run`. Its /var/lib is a real folder, so that overlayfs works there."""
        (self.folder / "lib").mkdir(parents=True, exist_ok=True)
        mounts = [*(f"{path}:{path}:ro" for path in _SYSTEM), f"{WORK}:{WORK}", f"{self.folder}/lib:/var/lib"]
        docker(
            *("run", "--detach", "--pull=never", "--network=none", "--cgroupns=private", *RIGHTS, *options),
            *(f"--hostname={self.name}", f"--cidfile={self.folder}/container", "--tmpfs=/run:exec,mode=755"),
            # Beside Docker's group and not in it, where all containers together get one share of a busy machine.
            *(["--cgroup-parent=/"] if docker("info", "--format={{.CgroupDriver}}") == "cgroupfs" else []),
            *(f"--volume={mount}" for mount in mounts),
            *(BOOTSTRAPPED_BASE, "tini-static", "--", "sleep", _LIFE_SECONDS),
        )
        self.shell(WRITABLE_CGROUPS)

    def remove(self):
        """As if its power failed."""
        if self.exists:
            subprocess.run(["docker", "rm", "--force", self.container], capture_output=True)
            (self.folder / "container").unlink()

    def command(self, *command):
        return ["docker", "exec", "--interactive", self.container, *map(str, command)]

    def shell(self, script, text=""):
        return run(*self.command("sh", "-ec", script), input=text)

    def succeeds(self, *command):
        return not subprocess.run(self.command(*command), input=b"", capture_output=True).returncode

    def write(self, path, text):
        self.shell(f"mkdir -p {Path(path).parent}; cat >{path}", text)

    def serve(self, *command):
        log = self.folder / f"{Path(command[0]).name}.log"
        line = f"exec {shlex.join(map(str, command))} >{shlex.quote(str(log))} 2>&1"
        docker("exec", "--detach", self.container, "sh", "-c", line)

    def in_network(self, *command):
        """A command on this machine's files that can reach only the test hosts."""
        return ["nsenter", "--target", self.process, "--net", *map(str, command)]


class Network:
    """Hosts with the addresses SUBNET.1, SUBNET.2 and so on. Each cluster has a name and a subnet of its own."""

    def __init__(self, name, subnet, hosts):
        self.folder = WORK / name
        self.hosts = {
            host: Host(host, f"{subnet}.{number}", self.folder / host) for number, host in enumerate(hosts, 1)
        }
        self.first = self.hosts[hosts[0]]

    def start(self, host, *options):
        """The first host must be started first."""
        host.start(*(f"--add-host={each.name}:{each.address}" for each in self.hosts.values()), *options)
        device = "lan" if host == self.first else "eth0"
        if host == self.first:
            host.shell("ip link add lan type bridge")
        else:
            # The end of an earlier host of this name may still be there.
            self.first.succeeds("ip", "link", "delete", host.name)
            pair = ("type", "veth", "peer", "name", "eth0", "netns", host.process)
            run(*self.first.in_network("ip", "link", "add", host.name, *pair))
            self.first.shell(f"ip link set {host.name} master lan up")
        host.shell(f"ip address add {host.address}/24 dev {device}; ip link set {device} up")

    def remove(self):
        for host in reversed(self.hosts.values()):
            host.remove()
