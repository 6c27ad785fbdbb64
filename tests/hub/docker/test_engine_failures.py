"""The real commands and Docker's real client, against a stand-in for the engine on a socket of the test's own."""

import asyncio
import gc
import io
import json
import re
import sys
import tempfile
import threading
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingUnixStreamServer
from types import SimpleNamespace

import pytest

from simlab import cli
from simlab.hub.accounts.store import Accounts
from simlab.hub.backends.docker import builder
from simlab.hub.backends.docker.backend import DockerBackend
from simlab.hub.backends.docker.engine import container_stats, engine, memory_in_use
from simlab.hub.backends.docker.engine_checks import check_engine
from simlab.hub.backends.docker.sandbox import run_sandboxed
from simlab.hub.backends.docker.spawner import SandboxSpawner
from simlab.hub.errors import NoEngine
from simlab.hub.policy.findings import refuse_or_warn
from simlab.hub.policy.spec import Image, ServerRequest
from simlab.hub.policy.usage import Stats
from simlab.hub.settings_file import load_settings
from tests.containers.hubs import until, write_settings


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        self.rfile.read(int(self.headers.get("content-length", 0)))
        self.server.seen.append(self.path)
        found = next(reply for pattern, reply in self.server.replies.items() if re.search(pattern, self.path))
        if isinstance(found, bytes):
            self.wfile.write(b"HTTP/1.1 101 UPGRADED\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n")
            until(lambda: self.server.seen[-1].endswith("/start"), 60)
            self.wfile.write(found)
        elif found:
            status, body = found
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

    do_GET = do_POST = do_DELETE = answer

    def log_message(self, *_):
        pass


@pytest.fixture
def daemon(monkeypatch, tmp_path):
    # A socket's path must be short.
    with (
        tempfile.TemporaryDirectory() as folder,
        ThreadingUnixStreamServer(f"{folder}/engine", Handler) as server,
    ):
        server.seen = []
        server.replies = {
            "/version": (200, {"ApiVersion": "1.41", "Version": "20.10.24"}),
            "/info": (200, {"DockerRootDir": folder, "OperatingSystem": "Debian"}),
            "/containers/create": (201, {"Id": "made"}),
            "/containers/": (200, []),
            "/images/simlab-empty": (200, {}),
            "/images/": (404, {"message": "no such image"}),
        }
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("DOCKER_HOST", f"unix://{folder}/engine")
        monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
        monkeypatch.setenv("SIMLAB_CONFIG", str(write_settings(tmp_path)))
        engine.cache_clear()
        yield server
        engine.cache_clear()
        server.shutdown()


@pytest.fixture
def refusal(daemon, monkeypatch):
    """What a command ends with. It must be one line, and come before any build."""

    def run(command):
        monkeypatch.setattr(sys, "argv", ["simlab", command])
        with pytest.raises(SystemExit) as end:
            cli.main()
        assert not any("/build" in path for path in daemon.seen)
        assert "\n" not in str(end.value.code)
        return end.value.code

    return run


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"DockerRootDir": "/var/snap/docker/common/var-lib-docker"}, "snap .* Install Docker Engine"),
        ({"OperatingSystem": "Docker Desktop"}, "virtual machine.* Install Docker Engine"),
        ({"SecurityOptions": ["name=seccomp,profile=builtin", "name=rootless"]}, "rootless .* DOCKER_HOST"),
        ({"SecurityOptions": ["name=userns"]}, "userns-remap .*daemon.json"),
    ],
)
def test_an_unsupported_engine(daemon, refusal, capsys, facts, words):
    daemon.replies["/info"][1].update(facts)
    assert re.search(words, refusal("up"))
    assert refusal("doctor") == 1 and re.search(words, capsys.readouterr().out)


@pytest.mark.parametrize(
    ("name", "version", "cgroup", "claim", "warns"),
    [
        ("Engine", "26.1.5+dfsg1", "1", "simlab has been tested on Docker Engine 26.1 with cgroup v1", False),
        ("Engine", "26.1.5", "2", "Only the doctor and the resource limits have been tested", False),
        ("Engine", "28.0.1", "2", "has not been tested on Docker Engine 28.0 with cgroup v2", False),
        ("Podman Engine", "5.4.2", "2", "The engine is Docker", True),
    ],
)
def test_how_well_an_engine_is_tested(daemon, capsys, tmp_path, name, version, cgroup, claim, warns):
    daemon.replies["/info"][1].update(CgroupVersion=cgroup)
    daemon.replies["/version"][1].update(Version=version, Components=[{"Name": name}])
    settings = load_settings(tmp_path / "simlab.toml")
    refuse_or_warn(settings, findings := check_engine(settings))
    assert claim in findings[0].claim
    assert ("Podman fails some" in " ".join("".join(capsys.readouterr()).split())) == warns


@pytest.mark.parametrize(
    ("said", "words"),
    [
        ("stat {state}/run/tmp: permission denied", "root_squash. Set `state`"),
        ("bind source path does not exist: {state}/run/tmp", "sees different files .* Set `state`"),
        ("mkdir /var/lib/docker/overlay2/x: no space left on device", "too full .*simlab prune"),
        ("something\nnew", "reported an error: something new. Run `simlab doctor`"),
    ],
)
def test_a_container_that_cannot_be_made(daemon, refusal, tmp_path, said, words):
    daemon.replies["/containers/create"] = (400, {"message": said.format(state=tmp_path / ".simlab")})
    assert re.search(words, refusal("up"))


@pytest.mark.parametrize("command", ["up", "build"])
@pytest.mark.parametrize("config", [{"credsStore": "absent"}, {"credHelpers": {"localhost": "absent"}}])
def test_a_broken_credential_helper(refusal, tmp_path, recwarn, command, config):
    (tmp_path / "config.json").write_text(json.dumps(config))
    assert re.search("docker-credential-absent not installed.* set DOCKER_CONFIG", refusal(command))
    assert not [each for each in recwarn if "docker-credential" in str(each.message)]


def test_too_little_room_for_the_images(refusal, monkeypatch):
    monkeypatch.setattr(builder, "DISK_NEEDED", 10**18)
    assert "too full for the images" in refusal("build")


@pytest.mark.parametrize("command", ["build", "prune"])
def test_an_engine_that_stops_answering(daemon, refusal, command):
    daemon.replies["/images/"] = daemon.replies["/containers/"] = None
    assert "stopped responding. See `systemctl status docker`" in refusal(command)


def test_statistics_as_engine_26_gives_them_with_no_id(daemon):
    sample = {"cpu_stats": {"cpu_usage": {"total_usage": 2e9}}, "memory_stats": {"usage": 5, "limit": 9}}
    daemon.replies = {"/stats": (200, sample), "/server/json": (200, {"Id": "abc"}), **daemon.replies}
    assert container_stats("server") == Stats("abc", 2, 5, 9)


@pytest.mark.parametrize("prefix", ["total_", ""], ids=["cgroup v1", "cgroup v2"])
def test_cached_files_are_not_memory_in_use(prefix):
    stats = {"usage": 1000, "stats": {f"{prefix}active_file": 300, f"{prefix}inactive_file": 500}}
    assert memory_in_use({"memory_stats": stats}) == 200


def test_an_engine_that_has_stopped_gives_no_statistics_and_no_error(daemon):
    daemon.replies["/containers/"] = None
    assert DockerBackend(load_settings()).stats("user-a") is None


@pytest.mark.parametrize("call", ["start", "poll"])
def test_a_spawner_names_an_engine_that_has_stopped(daemon, tmp_path, call):
    daemon.replies["/images/"] = daemon.replies["/containers/"] = None
    settings = load_settings()
    user = SimpleNamespace(name=Accounts(settings.state).add("user-a").name)
    request = ServerRequest(tmp_path, frozenset(), settings.default_size, Image("image", "Title"))

    async def use():
        spawner = SandboxSpawner(settings=settings, user=user, pull_policy="never")
        await (spawner.poll() if call == "poll" else spawner.start_server(request))

    with pytest.raises(NoEngine, match="stopped responding"):
        asyncio.run(use())


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_reading_a_containers_output_leaves_no_error_behind(daemon):
    """In Python 3.14, an HTTP reply whose file was closed first prints a traceback as it is collected."""
    daemon.replies = {
        "/attach": b"\1\0\0\0\0\0\0\5hello",
        "/wait": (200, {"StatusCode": 0}),
        **daemon.replies,
    }
    run_sandboxed(load_settings(), "image", ["true"], stdout=(output := io.BytesIO()))
    gc.collect()
    assert output.getvalue() == b"hello"
