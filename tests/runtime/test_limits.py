"""Limits, read from files laid out as Linux's cgroup-v1 and cgroup-v2 documents describe them."""

import os

import pytest

from simlab import TooLarge
from simlab.runtime import cgroups, limits
from simlab.runtime.threads import single_threaded, thread_count

MB = 2**20
OWN = 100 * MB
NO_LIMIT = 9223372036854771712


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """machine(our groups, the mounts as (root, folder, type and options), files below the mounts)."""

    def lay_out(groups, mounts, files):
        lines = [
            f"{n} 1 0:{n} {root} {tmp_path}/sys\\040fs/{folder} ro shared:{n} - {system}"
            for n, (root, folder, system) in enumerate(mounts)
        ]
        files = {f"sys fs/{name}": text for name, text in files.items()} | {
            "proc/cgroup": groups,
            "proc/mountinfo": "\n".join(["9 1 0:9 / /proc rw - proc proc rw", *lines]),
            "proc/status": f"Name:\tpython\nRssAnon:\t  {OWN // 1024} kB\n",
            "meminfo": f"MemAvailable:   {2**30} kB",
        }
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "PROC", tmp_path / "proc")
    monkeypatch.setattr(limits, "_MEMINFO", tmp_path / "meminfo")
    monkeypatch.setattr(limits, "_RESERVE", 0)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name in (*limits.OF_THIS_JOB, "SLURM_CPUS_ON_NODE", "SLURMD_NODENAME"):
        monkeypatch.delenv(name, raising=False)
    return lay_out


def v1(limit, used):
    return f"rss 1\nhierarchical_memory_limit {limit}\ntotal_cache {900 * MB}\ntotal_rss {used}\ntotal_shmem {10 * MB}"


def v2(used):
    return f"anon {used}\nfile {900 * MB}\nshmem {10 * MB}\nanon_thp 7"


V1 = [("/", "memory", "cgroup cgroup rw,memory"), ("/", "unified", "cgroup2 cgroup2 rw")]
V2 = [("/", "all", "cgroup2 cgroup2 rw,nsdelegate")]
LAYOUTS = {
    "container, version 1": (
        "4:memory:/docker/abc\n0::/",
        [("/docker/abc", "memory", "cgroup cgroup rw,memory")],
        {"memory/memory.stat": v1(1000 * MB, 300 * MB)},
    ),
    "container, version 2": ("0::/", V2, {"all/memory.max": 1000 * MB, "all/memory.stat": v2(300 * MB)}),
    "Slurm, version 1": (
        "4:memory:/slurm/job_7/step_0\n0::/user.slice",
        V1,
        {
            "memory/memory.stat": v1(NO_LIMIT, 9000 * MB),
            "memory/slurm/job_7/memory.stat": v1(1000 * MB, 300 * MB),
            "memory/slurm/job_7/step_0/memory.stat": v1(1000 * MB, OWN),
        },
    ),
    "systemd, version 2": (
        "0::/user.slice/a:b.service/kernel",
        V2,
        {
            "all/memory.stat": v2(9000 * MB),
            "all/user.slice/memory.max": 8000 * MB,
            "all/user.slice/memory.stat": v2(2000 * MB),
            "all/user.slice/a:b.service/memory.max": 1000 * MB,
            "all/user.slice/a:b.service/memory.stat": v2(300 * MB),
            "all/user.slice/a:b.service/kernel/memory.max": "max",
            "all/user.slice/a:b.service/kernel/memory.stat": v2(OWN),
        },
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_group_counts_with_all_its_processes_and_its_tmp(machine, layout):
    machine(*LAYOUTS[layout])
    assert (limits.memory_limit(), limits.free_memory()) == (1000 * MB, 690 * MB)


@pytest.mark.parametrize("text", ["1073741824", "1G", " 1 GB", "1024M"])
def test_an_announced_limit_alone_has_only_our_own_use_taken_off(machine, monkeypatch, text):
    machine("4:memory:/", V1, {"memory/memory.stat": v1(NO_LIMIT, 9000 * MB)})
    monkeypatch.setenv("MEM_LIMIT", text)
    assert (limits.memory_limit(), limits.free_memory()) == (1024 * MB, 924 * MB)


@pytest.mark.parametrize(
    ("variables", "megabytes", "cpus"),
    [
        ("SLURMD_NODENAME=n1 SLURM_MEM_PER_NODE=700 SLURM_CPUS_ON_NODE=8 SLURM_CPUS_PER_TASK=2", 700, 2),
        ("SLURMD_NODENAME=n1 SLURM_MEM_PER_CPU=100 SLURM_CPUS_ON_NODE=8", 800, 8),
        ("SLURMD_NODENAME=n1 SLURM_MEM_PER_NODE=700 MEM_LIMIT=600M", 600, 64),
        ("SLURMD_NODENAME=n1 SLURM_MEM_PER_NODE=0 SLURM_CPUS_ON_NODE=256", 1000, 64),  # the whole node
        ("SLURM_MEM_PER_NODE=700 SLURM_CPUS_PER_TASK=2", 1000, 64),  # salloc's shell on the login node
    ],
)
def test_a_slurm_job_has_its_limits_though_nothing_enforces_them(
    machine, monkeypatch, variables, megabytes, cpus
):
    machine(*LAYOUTS["container, version 2"])
    for variable in variables.split():
        monkeypatch.setenv(*variable.split("="))
    assert (limits.memory_limit(), thread_count()) == (megabytes * MB, cpus)


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"all/cpu.max": "150000 100000"}, 2),
        ("0::/", {"all/cpu.max": "max 100000"}, 64),
        ("0::/job/step", {"all/job/cpu.max": "400000 100000", "all/job/step/cpu.max": "max 100000"}, 4),
        ("1:cpu,cpuacct:/a", {"cpu/a/cpu.cfs_quota_us": 300000, "cpu/a/cpu.cfs_period_us": 100000}, 3),
        ("1:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_threads_follow_the_limit_and_never_multiply(machine, groups, files, expected):
    machine(groups, [*V2, ("/", "cpu", "cgroup cgroup rw,cpu,cpuacct")], files)
    assert (thread_count(), single_threaded(thread_count)) == (expected, 1)


@pytest.mark.parametrize(
    ("size", "ending"),
    [
        (700 * MB, r'Try less\. Or delete large arrays.* size "large" \(8 GB\): stop your server'),
        (8000 * MB, r'Try less\. It fits the server size "huge" \(64 GB\)'),
        (2**40, r'Try less\. Your largest server size, "huge" \(64 GB\), is too small'),
    ],
)
def test_a_refusal_names_the_smallest_server_that_has_room(machine, monkeypatch, size, ending):
    machine(*LAYOUTS["container, version 2"])
    with pytest.raises(TooLarge, match=r"^This needs .* 724 MB of memory is free") as alone_here:
        limits.ensure_fits(size, "This", "Try less.")
    assert "server" not in str(alone_here.value)
    for name, value in limits.announce_larger_sizes({"huge": 64 * 2**30, "large": 8 * 2**30}).items():
        monkeypatch.setenv(name, value)
    with pytest.raises(TooLarge, match=ending):
        limits.ensure_fits(size, "This", "Try less.")
