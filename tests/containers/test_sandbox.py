"""What a user's code can and cannot do, tried from a real kernel."""

import stat

import pytest

from simlab.hub.policy.folders import home_path
from tests.containers.hubs import web_server
from tests.containers.kernels import CellFailed, KernelDied

TOOLS = """
import os, socket, subprocess, time
from pathlib import Path
from urllib.request import urlopen
status = dict(line.split(":\\t") for line in Path("/proc/self/status").read_text().splitlines())
def reaches(port):
    with socket.socket() as connection:
        return connection.connect_ex(("127.0.0.1", port)) == 0
"""


def _user(hub, name, **options):
    kernel = hub.new_kernel(name, **options)
    kernel.run(TOOLS)
    yield kernel
    hub.stop_server(name)


@pytest.fixture(scope="module")
def user(institute):
    yield from _user(institute, "sandboxed", size="small")


@pytest.fixture(scope="module")
def neighbour(institute):
    yield from _user(institute, "neighbour", groups=["online"])


def test_code_is_not_root_and_cannot_become_it(user):
    assert user.run("os.getuid() != 0, os.getgid() != 0, 0 in os.getgroups()") == "(True, True, False)"
    assert user.run("int(status['CapBnd'], 16), status['NoNewPrivs'], status['Seccomp']") == "(0, '1', '2')"
    assert user.run("subprocess.getoutput('whoami')") == "'user'"


@pytest.mark.parametrize(
    "path", ["/new", "/opt/venv/new", "/data/new", "/data/Open/new", "/data/Open/output/file", "/run/hub/new"]
)
def test_the_system_and_the_data_are_read_only(user, path):
    with pytest.raises(CellFailed, match="Read-only file system"):
        user.run(f"open({path!r}, 'a')")


def test_links_within_a_run_and_to_a_listed_folder_work(user):
    assert user.run("print(open('/data/Open/inside').read(), open('/data/Open/linked').read())") == (
        "for all elsewhere"
    )


def test_the_home_is_the_users_own_and_closed_to_the_hosts_other_users(institute, user):
    user.run("Path.home().joinpath('mine.txt').write_text('kept')")
    home = home_path(institute.settings, "sandboxed")
    assert (home / "mine.txt").read_text() == "kept"
    assert home.stat().st_uid == int(user.run("os.getuid()"))
    assert stat.S_IMODE(home.stat().st_mode) == 0o700


def test_only_the_home_is_mounted_writable_and_every_limit_is_set(institute, user):
    container = institute.container("sandboxed")
    assert {mount["Destination"] for mount in container["Mounts"] if mount["RW"]} == {
        "/home/user",
        "/run/server",
    }
    limits = container["HostConfig"]
    assert limits["Memory"] == limits["MemorySwap"] == 400 * 2**20
    assert (limits["CpuQuota"] / limits["CpuPeriod"], limits["PidsLimit"]) == (1, 128)
    assert limits["LogConfig"]["Config"] == {"max-size": "5m", "max-file": "2"}


def test_the_servers_socket_cannot_be_replaced_once_the_hub_has_it(user):
    with pytest.raises(CellFailed, match="FileNotFoundError"):
        user.run("Path('/run/server/server.sock').touch()")


def test_there_is_no_way_to_the_host_a_neighbour_or_the_outside(user, neighbour):
    assert user.run("Path('/proc/net/route').read_text().splitlines()[1:]") == "[]"
    assert user.run("os.path.exists('/run/gateway')") == "False"
    with web_server() as port:
        assert user.run(f"reaches({port})") == "False"
    port = neighbour.run("listener = socket.create_server(('127.0.0.1', 0)); listener.getsockname()[1]")
    assert neighbour.run(f"reaches({port})") == "True"
    assert user.run(f"reaches({port})") == "False"


def test_a_token_opens_nobody_elses_server(institute, user, neighbour):
    assert institute.ask("neighbour", "GET", "api/contents").status_code == 200
    assert institute.ask("neighbour", "GET", "api/contents", by="sandboxed").status_code == 403


def test_a_group_with_internet_reaches_a_listed_mirror_but_not_the_host(institute, neighbour):
    fetch = "import httpx; print(httpx.get('http://localhost:{}', proxy=os.environ['http_proxy']).text)"
    assert neighbour.run(fetch.format(institute.mirror_port)) == "hello"
    with web_server() as port:
        assert "only ports 80 and 443" in neighbour.run(fetch.format(port))


def test_a_full_tmp_is_one_users_problem(user, neighbour):
    with pytest.raises(CellFailed, match="No space left"):
        user.run("Path('/tmp/large').write_bytes(bytes(33 * 2**20))")
    assert neighbour.run("Path('/tmp/large').write_bytes(bytes(1000))") == "1000"
    user.run("os.remove('/tmp/large')")


def test_a_flood_of_processes_is_one_users_problem(user, neighbour):
    with pytest.raises(CellFailed, match="BlockingIOError"):
        user.run("flood = []\nfor _ in range(200): flood.append(subprocess.Popen(['sleep', '600']))")
    assert int(user.run("len(flood)")) < 128
    assert neighbour.run("subprocess.getoutput('echo here')") == "'here'"
    user.run("for each in flood: each.kill(); each.wait()")


def test_a_memory_hog_loses_only_its_own_kernel(institute, user, neighbour):
    hog = institute.kernel("sandboxed")
    with pytest.raises(KernelDied):
        hog.run("held = [b'x' * 2**24 for _ in range(64)]")
    assert neighbour.run("os.getuid() > 0") == user.run("os.getuid() > 0") == "True"
    institute.ask("sandboxed", "DELETE", f"api/kernels/{hog.id}")


def test_the_reader_refuses_a_read_that_the_container_cannot_hold(user):
    user.run("""
import h5py, simlab
with h5py.File("large.hdf5", "w") as file:
    header = {"BoxSize": 100.0, "Time": 1.0, "Redshift": 0.0, "HubbleParam": 0.7, "Omega0": 0.3}
    file.create_group("Header").attrs.update(header, OmegaLambda=0.7, NumPart_ThisFile=[2**28, 0, 0, 0, 0, 0])
    file.create_dataset("PartType0/Masses", (2**28,), "f4", chunks=(2**20,))
""")
    with pytest.raises(CellFailed, match=r"TooLarge: .*1\.\d+ Gi?B"):
        user.run("simlab.open_cutout('large.hdf5').gas.Masses.values")


def test_users_see_their_memory_use_against_their_limit(institute, user):
    shown = institute.ask("sandboxed", "GET", "api/metrics/v1").json()
    assert shown["pss"] > 0 and shown["limits"]["memory"]["rss"] == 400 * 2**20
