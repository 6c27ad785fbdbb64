"""Starting, dying and stopping."""

import socket
import stat
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import pytest

from simlab.hub.backends.docker.engine import (
    PROXY,
    container_name,
    deployed_containers,
    engine,
    remove_container,
)
from simlab.hub.commands.doctor import awaits_reload
from simlab.hub.policy.folders import home_path
from tests.containers.hubs import start_hub, until
from tests.containers.signing_in import can_sign_in, refused, run


def change(hub, old, new):
    hub.config.write_text(hub.config.read_text().replace(old, new))


def test_a_hub_from_start_through_sigkill_reload_and_idleness_to_down(tmp_path, institute):
    # Longer than a socket's path may be.
    folder = tmp_path / ("a folder with a long name " * 4)
    with start_hub(folder, "[hub]\nidle_minutes = 60") as hub:
        password = hub.admin_password
        assert f"running at {hub.url}" in hub.output and can_sign_in(hub, "admin", password)
        assert "already running" in refused(hub, "up")
        assert stat.S_IMODE(hub.settings.state.stat().st_mode) == 0o700
        assert {stat.S_IMODE(path.stat().st_mode) for path in hub.settings.paths.secrets.iterdir()} == {0o600}
        assert not psutil.Process(hub.process.pid).net_connections("inet")

        busy = hub.new_kernel("busy")
        busy.run("answer = 42; open('work.txt', 'w').write('kept')")
        hub.add_user("idle")
        hub.start_server("idle")
        hub.kill()
        hub.start()
        assert hub.admin_password == password and busy.run("answer") == "42"

        busy.run("import os, time\nwhile not os.path.exists('go'): time.sleep(0.1)", wait=False)
        change(hub, "idle_minutes = 60", "idle_minuets = 0.1")
        assert "Did you mean idle_minutes" in refused(hub, "reload")
        change(hub, "minuets", "minutes")
        with socket.create_server(("127.0.0.1", 0)) as taken:
            ports = [f"port = {port}" for port in (hub.settings.hub.port, taken.getsockname()[1])]
            change(hub, *ports)
            said = refused(hub, "reload")
            assert "in use by another program" in said and "still has its previous settings" in said
            change(hub, *reversed(ports))
        assert awaits_reload(hub.settings, hub.config)
        run(hub, "reload")
        assert not awaits_reload(hub.settings, hub.config)
        until(lambda: not hub.server("idle"))
        assert "idle for 0.1 minutes" in hub.start_form("idle")
        log = hub.settings.paths.logs / "hub.log"
        # More often than a server that does not answer is let off.
        until(lambda: log.read_text().count("The server of busy has had no requests, but is computing") > 2)
        home = home_path(hub.settings, "busy")
        (home / "go").touch()
        assert busy.run("answer") == "42"

        assert "has stopped" in run(hub, "down")
        assert hub.process.wait(240) == 0
        assert deployed_containers(hub.settings) == [] and not hub.settings.paths.run.exists()
        socket.create_server(("127.0.0.1", hub.settings.hub.port)).close()
        assert (home / "work.txt").read_text() == "kept"
        assert "Traceback" not in hub.output
        assert "Nothing is running" in run(hub, "down")
    assert institute.web.get(f"{institute.loopback}/hub/health").status_code == 200


@pytest.mark.full
def test_plain_jupyterhub_runs_the_config_file_and_outlives_its_proxy(tmp_path):
    command = (sys.executable, "-m", "jupyterhub", "-f", Path(__file__).parents[2] / "jupyterhub_config.py")
    with start_hub(tmp_path, command=command) as hub:
        kernel = hub.new_kernel("user-a")
        kernel.run("answer = 42")
        remove_container(container_name(hub.settings, PROXY))
        until(lambda: "Setting up routes on new proxy" in hub.output and "New proxy back up" in hub.output)
        assert kernel.run("answer") == "42"
        hub.config.write_text(hub.config.read_text() + "[runs.Empty]\ngroups = []\n")
        run(hub, "reload")
        until(lambda: not hub.server("user-a"))
        hub.start_server("user-a")
        assert hub.kernel("user-a").run("import os; os.path.exists('/data/Empty')") == "False"
        hub.kill()
        assert len(deployed_containers(hub.settings)) == 2
        assert "has stopped" in run(hub, "down")
        assert deployed_containers(hub.settings) == []


@pytest.mark.full
def test_a_start_that_the_hubs_death_cut_short_can_be_repeated_at_once(tmp_path):
    with start_hub(tmp_path) as hub:
        hub.add_user("user-a")
        with suppress(httpx.TimeoutException):
            hub.api.post("users/user-a/server", timeout=0.1)
        until(lambda: engine().containers(filters={"name": home_path(hub.settings, "user-a").name}))
        hub.kill()
        hub.start()
        until(lambda: not hub.server("user-a"))
        assert "before it had finished starting" in hub.start_form("user-a")
        hub.start_server("user-a")
        assert hub.kernel("user-a").run("6 * 7") == "42"
