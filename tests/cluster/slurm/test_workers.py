"""simlab.cluster with Slurm jobs as its workers."""

import socket
import ssl
import subprocess
import sys

import h5py
import numpy as np
import pytest

from tests.cluster.slurm.centre import (
    HOME,
    RUN,
    CellFailed,
    Kernel,
    attempt,
    outside,
    shell,
    wait_for_empty_queue,
)
from tools.cluster.slurm import LOGIN, NODES

STATE = HOME / ".local/state/simlab"
ONE_SMALL_JOB = "slurm_jobs=1, cores=1, memory='1 GB'"
# Cancels one job when a third of the blocks are in, and sees its workers gone before the last third.
REDUCTION = """
import subprocess, time
from simlab.runtime.progress import listening
from simlab.storage import scans

cancelled, workers_left = [], []

def part_way(what, done):
    if not what.startswith("Reducing"):
        return
    if done > 1 / 3 and not cancelled:
        cancelled.append(min(client.run(lambda: os.environ["SLURM_JOB_ID"]).values()))
        subprocess.run(["scancel", *cancelled], check=True)
    if done > 2 / 3:
        while len(client.nthreads()) > 2:
            time.sleep(0.1)
        workers_left.append(len(client.nthreads()))

snap = simlab.open("Demo-TNG").snapshot(z=1)
scans.BLOCK = int(snap.halos.GroupLenType[:, 0].sum()) // 200
client.run(lambda: simlab.open("Demo-TNG").name)  # so that no worker is still importing
with distributed.get_task_stream(client) as tasks, listening(part_way):
    masses = snap.per_halo("gas", "Masses")
used = {task["worker"].split(":")[1].strip("/") for task in tasks.data}
answer = snap.number, masses.values.tolist(), cancelled, workers_left, sorted(used)
"""


def gas_of_halos(number):
    """With h5py alone."""

    def column(folder, name):
        files = sorted(
            outside(RUN).glob(f"output/{folder}_{number:03d}/*.hdf5"),
            key=lambda path: int(path.suffixes[0][1:]),
        )
        parts = []
        for path in files:
            with h5py.File(path) as file:
                parts += [file[name][:]] if name in file else []
        return np.concatenate(parts)

    ends = np.cumsum(column("groups", "Group/GroupLenType")[:, 0])
    return [part.sum(dtype=float) for part in np.split(column("snapdir", "PartType0/Masses"), ends)[:-1]]


def open_ports(host):
    """Those that a user's processes listen on, beyond loopback."""
    rows = [
        line.split()
        for line in host.shell(
            "ss --no-header --listening --tcp --numeric --extended 2>/dev/null"
        ).splitlines()
    ]
    addresses = [row[3].rpartition(":") for row in rows if "uid:2001" in row]
    return {int(port) for address, _, port in addresses if address != "127.0.0.1"}


@pytest.mark.parametrize("name", ["image", "environment"], scope="class")
class TestTwoNodes:
    @pytest.fixture(scope="class")
    @classmethod
    def kernel(cls, name):
        # A portal's limit for the kernel is not the workers', and a filter of squeue must not hide their jobs.
        with Kernel(name, "MEM_LIMIT=900M SQUEUE_PARTITION=closed") as kernel:
            kernel.run("import os, socket, sys, distributed, simlab")
            kernel.run(
                "client = simlab.cluster(slurm_jobs=2, cores=2, memory='2 GiB'); client.wait_for_workers(4)"
            )
            yield kernel
        wait_for_empty_queue()

    def test_workers_run_as_the_kernel_does_within_their_jobs_limits(self, kernel):
        prefix, workers = kernel.run(
            "from simlab.runtime.limits import memory_limit\n"
            "facts = lambda: (socket.gethostname(), os.getuid(), sys.prefix, memory_limit())\n"
            "answer = sys.prefix, sorted(client.run(facts).values())"
        )
        assert workers == [[node.name, 2001, prefix, 2 * 2**30] for node in NODES for _ in range(2)]
        assert kernel.run("answer = client is simlab.cluster(slurm_jobs=2, memory='2 GiB', cores=2)")

    def test_the_key_is_in_one_private_file(self, kernel):
        (pem,) = STATE.glob("*/credentials.pem")
        assert pem.stat().st_mode & 0o077 == pem.parent.stat().st_mode & 0o077 == 0
        assert "Permission denied" in attempt(f"cat {pem}", "ben").stderr
        secret = pem.read_text().partition("PRIVATE KEY-----\n")[2].splitlines()[1]
        shown = [host.shell("ps -e e -ww") for host in (LOGIN, *NODES)]
        shown += [shell(f"scontrol write batch_script {id} -") for id in shell("squeue -ho %i").split()]
        assert str(pem) in shown[1] and str(pem) in shown[-1]
        assert not any(secret in text for text in shown)

    def test_every_open_port_asks_for_the_key(self, kernel):
        (pem,) = STATE.glob("*/credentials.pem")
        ports = [(host.address, port) for host in (LOGIN, *NODES) for port in open_ports(host)]
        assert len(ports) == 9  # the scheduler, and four workers with a nanny each
        tries = f"[[greeted(to, key) for key in ({str(pem)!r}, None)] for to in {ports}]"
        code = f"from tests.cluster.slurm.test_workers import greeted; print({tries})"
        said = subprocess.check_output(LOGIN.in_network(sys.executable, "-c", code), text=True)
        assert said.strip() == str([[True, False]] * 9)

    def test_a_reduction_is_right_though_a_job_is_cancelled_part_way(self, kernel):
        number, masses, (cancelled,), workers_left, used = kernel.run(REDUCTION)
        assert used == [node.address for node in NODES] and workers_left[-1] == 2
        assert shell(f"squeue --noheader --states=all --jobs={cancelled} --format=%T").strip() in (
            "CANCELLED",
            "COMPLETING",
        )
        assert len(masses) > 5 and max(masses) > 0
        np.testing.assert_allclose(masses, gas_of_halos(number), rtol=1e-6)

    def test_closing_the_client_ends_the_jobs_and_removes_the_key(self, kernel):
        kernel.run("client.close()")
        wait_for_empty_queue()
        assert not list(STATE.iterdir()) and not kernel.printed.strip()


def greeted(address, key):
    """Whether Dask begins its handshake with a client that has this key."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if key:
        context.load_cert_chain(key)
    try:
        with context.wrap_socket(socket.create_connection(address, 60)) as connection:
            return bool(connection.recv(1))
    except (ssl.SSLError, ConnectionError):
        return False


class TestWhatGoesWrong:
    @pytest.fixture(scope="class")
    @classmethod
    def started(cls):
        with Kernel("image") as kernel:
            kernel.run("import subprocess, time, simlab")
            yield kernel

    @pytest.fixture
    def kernel(self, started):
        yield started
        wait_for_empty_queue()
        assert not list(STATE.iterdir())

    def test_slurms_refusal_is_passed_on(self, kernel):
        with pytest.raises(CellFailed, match=r"(?s)SimlabError: Slurm refused.*invalid partition.*-p debug"):
            kernel.run(f"simlab.cluster({ONE_SMALL_JOB}, queue='debug')")

    def test_a_job_that_fails_at_once_shows_its_log(self, kernel):
        with pytest.raises(
            CellFailed, match=r"(?s)ended before its workers joined.*no-such-program: command not"
        ):
            kernel.run(f"simlab.cluster({ONE_SMALL_JOB}, job_script_prologue=['no-such-program || exit'])")

    def test_the_wait_says_why_and_an_interrupt_empties_the_queue(self, kernel):
        with pytest.raises(CellFailed, match="KeyboardInterrupt"):
            kernel.run(
                f"simlab.cluster({ONE_SMALL_JOB}, queue='closed')", interrupt_at="pending: PartitionDown"
            )
        # The interrupt reaches every process of the kernel's, and must not end the one that serves the image.
        assert kernel.run("import scipy.signal; answer = scipy.signal.convolve([1, 2], [3]).tolist()") == [
            3,
            6,
        ]

    def test_a_job_that_no_node_can_hold_gives_a_warning(self, kernel):
        with pytest.raises(CellFailed, match="KeyboardInterrupt"):
            kernel.run("simlab.cluster(slurm_jobs=1, cores=64, memory='1 GB')", interrupt_at="never start")
        assert "more than their queue allows or its nodes have (pending: PartitionConfig)" in kernel.printed

    def test_work_fails_when_no_job_is_left_and_the_same_call_starts_again(self, kernel):
        start = f"client = simlab.cluster({ONE_SMALL_JOB}, shared_temp_directory='~/a folder')"
        kernel.run(f"{start}; snap = simlab.open('Demo-TNG').snapshot(); subprocess.run(['scancel', '--me'])")
        for work in (
            "snap.map(lambda sub: time.sleep(60), [0, 1])",
            "float(snap.particles('dm', chunks={}).Masses.sum())",
        ):
            with pytest.raises(CellFailed, match=r"(?s)SimlabError: Every Slurm job .* has ended.*CANCELLED"):
                kernel.run(work)
        assert kernel.run(f"{start}; answer = snap.map(lambda sub: sub.id, [1, 0]); client.close()") == [1, 0]


def test_jobs_end_with_their_kernel():
    with Kernel("image") as kernel:
        kernel.run("import simlab; simlab.cluster(slurm_jobs=3, cores=2, processes=1, memory='1 GB')")
        assert "PENDING" in shell("squeue --noheader --format=%T")
    assert not shell("squeue --noheader --states=PENDING")
    wait_for_empty_queue()
    assert not list(STATE.iterdir())
