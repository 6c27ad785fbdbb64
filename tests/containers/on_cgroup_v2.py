"""All that reads a control group, tried under version 2. `tools/cgroup_v2.py` runs this where there is no pytest."""

import io
import json
import sys
import traceback
from pathlib import Path

from simlab.hub.backends.docker import sandbox
from simlab.hub.backends.docker.engine import container_stats, engine, remove_container
from simlab.hub.backends.docker.images import ensure_images
from simlab.hub.backends.docker.promises import check_container
from simlab.hub.commands.doctor import examine
from simlab.hub.policy.spec import Mount
from simlab.hub.settings import Size
from simlab.hub.settings_file import load_settings

MB = 2**20
SIZE = Size.model_validate({"memory": "400 MB", "cpus": 0.9})
# Without the hub's variable, only the control group tells of the limit.
READER = """
import json, os, h5py, simlab
from simlab.runtime import cgroups, limits
del os.environ["MEM_LIMIT"]
with h5py.File("/tmp/large.hdf5", "w") as file:
    header = {"BoxSize": 100.0, "Time": 1.0, "Redshift": 0.0, "HubbleParam": 0.7, "Omega0": 0.3}
    file.create_group("Header").attrs.update(header, OmegaLambda=0.7, NumPart_ThisFile=[2**27, 0, 0, 0, 0, 0])
    file.create_dataset("PartType0/Masses", (2**27,), "f4", chunks=(2**20,))
try:
    simlab.open_cutout("/tmp/large.hdf5").gas.Masses.values
except simlab.TooLarge as error:
    before = limits.free_memory()
    held = b"x" * 64 * 2**20
    print(json.dumps([str(error), limits.memory_limit(), cgroups.cpu_quota(), before - limits.free_memory()]))
"""
HOG = """
import subprocess, sys, time
from simlab.hub.singleuser.memory_kills import memory_kills
status = subprocess.run([sys.executable, "-Sc", "b'x' * 2**29"]).returncode
held = b"x" * 50 * 2**20
with open("/files/cached", "wb") as file:
    for _ in range(3):
        file.write(held)
print(status, memory_kills(), flush=True)
time.sleep(3600)
"""


def the_doctor_finds_every_promise_kept(settings, image):
    findings = examine(settings)
    for each in findings:
        print(" ", each.claim if each.holds else f"FAILS: {each.claim}. {each.advice}")
    assert all(each.holds for each in findings) and len(findings) > 20
    assert any("limits have been tested on" in each.claim and "cgroup v2" in each.claim for each in findings)


def the_doctor_notices_each_limit_that_is_off(settings, image):
    original = sandbox.host_options
    changes = {"mem_limit": 2**32, "memswap_limit": 2**33, "cpu_quota": None, "pids_limit": None}
    sandbox.host_options = lambda *arguments: original(*arguments) | changes
    try:
        risks = {each.risk for each in check_container(settings, image) if not each.holds}
    finally:
        sandbox.host_options = original
    assert risks == {"memory", "swap", "cpu", "processes"}, risks


def the_reader_knows_its_limit_and_refuses_a_read_beyond_it(settings, image):
    printed = io.BytesIO()
    command, home = ["python", "-c", READER], {"HOME": "/tmp"}
    sandbox.run_sandboxed(settings, image, command, size=SIZE, environment=home, stdout=printed)
    refusal, memory, processors, taken = found = json.loads(printed.getvalue())
    assert "of memory is free" in refusal and (memory, processors) == (400 * MB, 0.9), found
    assert 60 * MB < taken < 70 * MB, found


def a_hog_dies_alone_and_is_counted_but_cached_files_are_not(settings, image):
    (files := Path("files").absolute()).mkdir()
    files.chmod(0o777)
    mounts = [Mount(files, "/files", writable=True)]
    container = sandbox.create_sandbox(settings, image, ["python", "-c", HOG], size=SIZE, mounts=mounts)
    engine().start(container)
    said = next(engine().logs(container, stream=True, follow=True))
    stats = container_stats(container)
    remove_container(container)
    assert said.split() == [b"-9", b"1"], said
    assert 50 * MB < stats.memory < 100 * MB and stats.cpu_seconds > 0, stats


def main():
    assert engine().info()["CgroupVersion"] == "2" and engine().info()["SwapLimit"]
    Path("data/Empty").mkdir(parents=True)
    path = Path("simlab.toml")
    path.write_text(f'data = "data"\n{path.read_text()}[sandbox]\nhome_size = "100 MB"\n')
    settings = load_settings(path)
    image = ensure_images(settings, build=False).default
    failed = False
    for check in (
        the_doctor_finds_every_promise_kept,
        the_doctor_notices_each_limit_that_is_off,
        a_hog_dies_alone_and_is_counted_but_cached_files_are_not,
        the_reader_knows_its_limit_and_refuses_a_read_beyond_it,
    ):
        # A run takes minutes, so one failure must not hide the next.
        try:
            check(settings, image)
            print("Passed:", check.__name__.replace("_", " "))
        except Exception:
            traceback.print_exc()
            failed = True
    return failed


if __name__ == "__main__":
    sys.exit(main())
