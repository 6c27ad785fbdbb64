"""deploy/compose.yaml, started for real, with a certificate made for the test."""

import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

from simlab.hub.backends.docker.engine import deployed_containers
from simlab.hub.backends.docker.images import ensure_images
from simlab.hub.rest_api import hub_api
from tests.browser.hub_pages import press_start, sign_in
from tests.containers.hubs import RunningHub, need_docker, until

COMPOSE_FILE = Path(__file__).parents[2] / "deploy/compose.yaml"
SETTINGS = """
[hub]
url = "https://simlab.localhost:{port}"
subdomains = true
tls_certificate = "../certificates/chain.pem"
tls_key = "../certificates/key.pem"
"""
pytestmark = pytest.mark.full


def compose_command():
    if not subprocess.run(["docker", "compose", "version"], capture_output=True).returncode:
        return ["docker", "compose"]
    return [shutil.which("docker-compose") or pytest.skip("Docker Compose is not installed")]


def issue_certificate(folder):
    names = "subjectAltName=DNS:simlab.localhost,DNS:*.simlab.localhost"
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=simlab.localhost"]
    files = ["-keyout", "key.pem", "-out", "chain.pem"]
    subprocess.run([*request, "-addext", names, *files], cwd=folder, check=True, capture_output=True)


def serves(port, certificate):
    trusting = ssl.create_default_context(cafile=certificate)
    try:
        with socket.create_connection(("127.0.0.1", port)) as plain:
            trusting.wrap_socket(plain, server_hostname="admin.simlab.localhost").close()
    except OSError:
        return False
    return True


def test_the_deployment_serves_https_survives_a_crash_and_takes_a_renewal(tmp_path, new_page):
    engine, program = need_docker(), compose_command()
    runs, certificates = tmp_path / "runs", tmp_path / "certificates"
    (runs / "Empty").mkdir(parents=True)
    certificates.mkdir()
    issue_certificate(certificates)
    hub = RunningHub(tmp_path / "simlab", SETTINGS, runs)
    variables = {
        "COMPOSE_PROJECT_NAME": hub.settings.paths.deployment,
        "SIMLAB_IMAGE": ensure_images(hub.settings).default,
        "SIMLAB_FOLDER": str(hub.folder),
        "SIMLAB_RUNS": str(runs),
        "SIMLAB_CERTIFICATES": str(certificates),
    }

    def compose(*arguments):
        command = [*program, "-f", COMPOSE_FILE, *arguments]
        return subprocess.check_output(command, env=os.environ | variables, text=True)

    def starts():
        log = engine.logs(container).decode()
        assert "Traceback" not in log and "simlab: " not in log and "Building" not in log, log
        return re.findall(r"password +(\S+)", log)

    try:
        compose("up", "-d")
        container = compose("ps", "-q").strip()
        [password] = until(starts)
        assert serves(hub.settings.hub.port, certificates / "chain.pem")
        page = new_page(ignore_https_errors=True)
        sign_in(page, hub, "admin", password)
        press_start(page)
        assert page.url.startswith("https://admin.simlab.localhost:")
        assert all(cookie["secure"] for cookie in page.context.cookies() if "jupyterhub" in cookie["name"])
        expect(page.get_by_role("heading", name="Welcome to simlab")).to_be_visible()
        page.close()
        assert "FAILS" not in compose("exec", "-T", "hub", "simlab", "doctor")

        with hub_api(hub.settings) as hub.api:
            kernel = hub.kernel("admin")
            kernel.run("answer = 42")
            os.kill(engine.inspect_container(container)["State"]["Pid"], signal.SIGKILL)
            until(lambda: len(starts()) == 2)
            assert kernel.run("answer") == "42"
        issue_certificate(certificates)
        until(lambda: serves(hub.settings.hub.port, certificates / "chain.pem"))
        compose("stop")
        assert deployed_containers(hub.settings) == []
    finally:
        compose("down")
        hub.simlab("down")
