"""The time from requesting a server to its first result and dashboard: python -m benchmarks.spawn DEMO_RUN.

It needs Docker, Chromium and the hub's packages, so it runs in .venv.
"""

import secrets
import shutil
import sys
import tempfile
import time
import tomllib
from contextlib import redirect_stdout, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import httpx
from playwright.sync_api import Browser, expect, sync_playwright

from benchmarks.report import Comparison, Report, at_most, compare
from benchmarks.timing import ROOT
from simlab.demo import write_demo
from simlab.hub.backends.docker import images
from simlab.hub.backends.docker.engine import engine, remove_container
from simlab.hub.backends.selection import backend_for
from simlab.hub.errors import NoEngine
from simlab.hub.policy.folders import home_path
from simlab.hub.settings import Settings
from tests.browser.hub_pages import press_start, sign_in
from tests.containers.hubs import RunningHub, start_hub
from tests.containers.kernels import Kernel

SWITCHED_OFF = "[hub]\nready_kernels = false"
_ROUNDS = 3
_READING_SECONDS = 3
_SEAT_MB = 300
_FIRST_RESULT = """import simlab
simlab.open("Demo-TNG", units="physical").snapshot(z=0).subhalo(0).stars.Masses.values.sum().item()"""
# Like simlab's image, this image has compiled bytecode for every module.
_PLAIN = """
ARG BASE_IMAGE
FROM ${BASE_IMAGE}
ARG PIP_INDEX_URL
COPY requirements.txt host-certificates.pem /
RUN python3 -m venv /opt/venv \\
    && /opt/venv/bin/pip install --no-cache-dir --cert /host-certificates.pem -r /requirements.txt \\
    && (python3 -m compileall -qq "$(python3 -c 'import os; print(os.path.dirname(os.__file__))')" || true)
"""
_WITH_SIMLAB = """
ARG BASE_IMAGE
FROM ${BASE_IMAGE}
ENV PYTHONPATH=/opt/src
COPY src /opt/src
RUN /opt/venv/bin/python -m compileall -qq /opt/src
"""


class _PlainLab:
    """JupyterLab in a container, without a hub or a proxy. It has the methods that `Kernel` calls on a hub."""

    def __init__(self, image: str, settings: Settings, run: Path) -> None:
        self._token, size = secrets.token_hex(16), settings.default_size
        limits = {"mem_limit": size.memory, "nano_cpus": int(size.cpus * 1e9)}
        self.container = engine().create_container(
            image,
            ["/opt/venv/bin/jupyter-lab", "--ip=0.0.0.0", "--no-browser"],
            user="1000",
            working_dir="/tmp",
            environment={"HOME": "/tmp", "JUPYTER_TOKEN": self._token, "SIMLAB_DATA": "/data"},
            ports=[8888],
            host_config=engine().create_host_config(
                binds=[f"{run}:/data/{run.name}:ro"], port_bindings={8888: ("127.0.0.1",)}, **limits
            ),
            use_config_proxy=False,
        )["Id"]

    def start(self, web: httpx.Client) -> None:
        engine().start(self.container)
        self._web = web
        self.loopback = f"http://127.0.0.1:{engine().port(self.container, 8888)[0]['HostPort']}"
        for _ in range(2400):
            with suppress(httpx.TransportError):
                self.ask("", "GET", "api")
                return
            time.sleep(0.05)
        raise SystemExit("The plain JupyterLab did not start.")

    def token(self, _name: str) -> str:
        return self._token

    def server_url(self, _name: str) -> httpx.URL:
        return httpx.URL(f"{self.loopback}/")

    def ask(self, _name: str, method: str, path: str) -> httpx.Response:
        return self._web.request(method, f"{self.loopback}/{path}", params={"token": self._token})


def _plain_image(settings: Settings) -> str:
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    listed = "\n".join([f"jupyterlab=={version('jupyterlab')}", *needed])
    files = {"Dockerfile": _PLAIN.encode(), "requirements.txt": listed.encode()}
    plain = images.ensure_image(
        "bench-plain", "a plain JupyterLab", images.ensure_base(settings), files, True
    )
    files = {"Dockerfile": _WITH_SIMLAB.encode()} | {
        str(path.relative_to(ROOT)): path.read_bytes()
        for path in (ROOT / "src").rglob("*")
        if path.is_file() and path.suffix not in (".pyc", ".nbi", ".nbc")
    }
    return images.ensure_image("bench-plain-simlab", "simlab in it", plain, files, True)


def _first_result(server: Any, name: str, start: float) -> tuple[float, str]:
    mass = Kernel(server, name).run(_FIRST_RESULT)
    return time.perf_counter() - start, mass


def _plain(hub: RunningHub, image: str, run: Path) -> tuple[float, str]:
    start = time.perf_counter()
    lab = _PlainLab(image, hub.settings, run)
    try:
        lab.start(hub.web)
        return _first_result(lab, "", start)
    finally:
        remove_container(lab.container)


def _spawned(hub: RunningHub, name: str) -> tuple[float, str]:
    """For a new user, whose home is still empty."""
    hub.add_user(name)
    hub.token(name)
    start = time.perf_counter()
    hub.start_server(name)
    result = _first_result(hub, name, start)
    hub.stop_server(name)
    return result


def _welcome(hub: RunningHub, browser: Browser, name: str) -> float:
    hub.add_user(name)
    with browser.new_context(viewport={"width": 1440, "height": 1000}) as context:
        context.set_default_timeout(120_000)
        page = context.new_page()
        sign_in(page, hub, name, hub.password(name))
        press_start(page)
        page.get_by_role("menuitem", name="Run", exact=True).click()
        time.sleep(_READING_SECONDS)
        start = time.perf_counter()
        page.get_by_text("Run All Cells", exact=True).click()
        page.wait_for_function(
            """() => document.querySelector('.simlab-cutout[data-busy="false"][data-subhalo] canvas.picture')
                && document.querySelector('.simlab-tree circle.node')""",
            polling=20,
        )
        elapsed = time.perf_counter() - start
        expect(page.locator(".simlab-error:visible, .jp-OutputArea-error")).to_have_count(0)
    hub.stop_server(name)
    return elapsed


def _seat_bytes(hub: RunningHub) -> int:
    hub.add_user("seat")
    hub.start_server("seat", ahead=True)
    return backend_for(hub.settings).stats(home_path(hub.settings, "seat").name).memory


def measure(run: Path) -> Report:
    if not run.exists():
        write_demo(run)
    with (
        tempfile.TemporaryDirectory() as folder,
        start_hub(Path(folder, "ready"), data=run.parent) as ready,
        start_hub(Path(folder, "off"), SWITCHED_OFF, data=run.parent) as off,
        sync_playwright() as playwright,
    ):
        image = _plain_image(ready.settings)
        rounds = [
            (_spawned(ready, f"a{n}"), _spawned(off, f"a{n}"), _plain(ready, image, run.resolve()))
            for n in range(_ROUNDS)
        ]
        if len({mass for each in rounds for _, mass in each}) > 1:
            raise SystemExit("The results differ: the first cell.")
        ours, unready, plain = (min(each)[0] for each in zip(*rounds, strict=True))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        times = [[_welcome(hub, browser, f"b{n}") for hub in (ready, off)] for n in range(_ROUNDS)]
        drawn, drawn_unready = map(min, zip(*times, strict=True))
        seat = _seat_bytes(ready) / 1e6
    starting, without = "From requesting a server to the first result", "ready kernels switched off"
    welcome = "From *Run All* in the welcome notebook to a drawn dashboard"
    report = compare(
        [
            Comparison(starting, ours, "a plain JupyterLab image with simlab", plain, 1.5),
            Comparison(starting, ours, without, unready),
            Comparison(welcome, drawn, without, drawn_unready, 3),
        ]
    )
    return Report(
        f"{report.text}\n\nA server with its ready kernel uses {seat:.0f} MB of memory.",
        [*report.targets, at_most("Memory of a server with its ready kernel, in MB", seat, _SEAT_MB)],
    )


if __name__ == "__main__":
    try:
        engine()
    except NoEngine:
        print("Not measured: there is no Docker engine.")
    else:
        with redirect_stdout(sys.stderr):  # Keeps the output of image builds out of the report.
            measured = measure(Path(sys.argv[1]))
        print(measured)
