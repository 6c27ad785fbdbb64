"""Runs a Python program beside Debian 13's Docker under cgroup v2, in an emulated machine that has no network.

    python -m tools.cgroup_v2 tests/containers/on_cgroup_v2.py

It needs root and qemu-system-x86_64. The program runs as the hub does under Compose: in simlab's image, with the
engine's socket, and in a folder that has the same path for both.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.other_engine import SYSTEM, WORK, run_against

QEMU = "qemu-system-x86_64"
LONGEST_SECONDS = 3600
PASSED = "The program has passed."
SETTINGS = '[images]\nbase = "bootstrap"\n'
INIT = f"""#!/bin/sh
export PATH=/usr/sbin:/usr/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t cgroup2 cgroup2 /sys/fs/cgroup
mount -t tmpfs tmpfs /run && mount --bind /run /var/run
mount -t devtmpfs devtmpfs /dev
mkdir -p /dev/pts /dev/shm && mount -t devpts devpts /dev/pts
insmod /usr/lib/modules/*/kernel/fs/overlayfs/overlay.ko*
# A group that has processes of its own cannot pass limits on to the groups below it.
mkdir /sys/fs/cgroup/init && echo $$ >/sys/fs/cgroup/init/cgroup.procs
# As systemd does. Docker looks in its own group for whether swap can be limited.
echo '+cpu +memory +pids' >/sys/fs/cgroup/cgroup.subtree_control
# Started by dockerd, containerd would be given too little time.
containerd >/run/log 2>&1 &
until [ -S /run/containerd/containerd.sock ] || ! kill -0 $!; do sleep 1; done
dockerd --containerd /run/containerd/containerd.sock --bridge none --iptables=false --ip6tables=false >>/run/log 2>&1 &
until [ -S /run/docker.sock ] || ! kill -0 $!; do sleep 1; done
docker run --network none -v /run/docker.sock:/var/run/docker.sock -v /srv:/srv -w /srv simlab:latest \\
    python -u program.py && echo "{PASSED}" || tail /run/log
echo o >/proc/sysrq-trigger
sleep 60
"""


def build_images(site):
    """Builds outside the emulator, in which it would take an hour. The machine gets the test host's images."""
    simlab = f"env SIMLAB_CONFIG={site}/simlab.toml {sys.executable} -m simlab"
    if run_against("docker", ["sh", "-ec", f"{simlab} build; {simlab} prune"]):
        sys.exit("The images could not be built")


def make_disk(disk, site):
    fill = f"""
        mount --bind {WORK}/docker {SYSTEM}/var/lib
        mkdir -p {SYSTEM}/srv && mount --bind {site} {SYSTEM}/srv
        mkfs.ext4 -q -O ^has_journal -d {SYSTEM} {disk} 8G
    """
    subprocess.run(["unshare", "--mount", "sh", "-ec", fill], check=True)


def boot(disk):
    """Whether the program has passed."""
    [kernel] = SYSTEM.glob("boot/vmlinuz-*")
    command = [
        *("timeout", str(LONGEST_SECONDS), QEMU, "-accel", "tcg", "-cpu", "max", "-m", "2048"),
        *("-nic", "none", "-display", "none", "-serial", "stdio", "-no-reboot", "-kernel", kernel),
        *("-drive", f"file={disk},format=raw,if=none,id=disk,cache=unsafe"),
        *("-device", "nvme,drive=disk,serial=1"),
        *("-append", "root=/dev/nvme0n1 rw rootwait init=/srv/init console=ttyS0 loglevel=2 panic=-1"),
    ]
    passed = False
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, errors="replace"
    ) as machine:
        for line in machine.stdout:
            print(line, end="", flush=True)
            passed |= line.strip() == PASSED
    return passed


def main(program):
    if not shutil.which(QEMU):
        sys.exit(f"{QEMU} is missing. On Debian, install qemu-system-x86")
    WORK.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        site, disk = Path(folder, "site"), Path(folder, "disk")
        site.mkdir(mode=0o755)
        shutil.copy(program, site / "program.py")
        (site / "simlab.toml").write_text(SETTINGS)
        (site / "init").write_text(INIT)
        (site / "init").chmod(0o755)
        build_images(site)
        make_disk(disk, site)
        return 0 if boot(disk) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
