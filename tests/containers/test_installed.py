"""`simlab up` needs no checkout."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.containers.hubs import need_docker, start_hub, until
from tests.containers.signing_in import can_sign_in

ROOT = Path(__file__).parents[2]
pytestmark = [pytest.mark.full, pytest.mark.timeout(3600)]


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    need_docker()
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder / "bin"


@pytest.mark.parametrize("source", ["git", "wheel"])
def test_an_installed_package_runs_the_hub(environment, source, tmp_path):
    # Older pips refuse a URL with no host.
    address = ROOT.as_uri().replace("file://", "git+file://localhost")
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "-nw", "-o", tmp_path, ROOT], check=True)
        address = next(tmp_path.glob("*.whl")).as_uri()
    subprocess.run([environment / "pip", "uninstall", "-qy", "simlab"], check=True)
    subprocess.run(
        [environment / "pip", "install", "-q", "--no-compile", f"simlab[hub] @ {address}"], check=True
    )
    with start_hub(tmp_path / "elsewhere", command=(environment / "simlab", "up")) as hub:
        assert can_sign_in(hub, "admin", hub.admin_password)
        assert hub.new_kernel("user-a").run("import simlab; simlab.open.__name__") == "'open'"
        assert hub.ask("user-a", "GET", "api/contents/tutorials/00-welcome.ipynb").status_code == 200
        until(lambda: hub.web.get(f"{hub.url}/hub/manual/").status_code != 202)
        assert hub.web.get(f"{hub.url}/hub/manual/_images/dashboards-tree.png").status_code == 200
        assert "simlab-manual" in hub.ask("user-a", "GET", "lab").text
