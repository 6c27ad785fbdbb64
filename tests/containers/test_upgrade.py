"""A hub that the first release really started, upgraded with the commands that the manual prints."""

import csv
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from simlab.hub.rest_api import hub_api
from tests.containers.hubs import RunningHub, need_docker, until
from tests.containers.signing_in import can_sign_in, password_in

ROOT = Path(__file__).parents[2]
FIRST_RELEASE = "a04242d"
SETTINGS = '[runs.Private]\ngroups = ["agn"]'
WORK = "open('été.txt', 'w').write({name!r}); open('shared/{group}/{name}', 'w').write('shared')"
pytestmark = [pytest.mark.full, pytest.mark.timeout(3600)]


def steps_of_the_manual():
    section = (ROOT / "docs/operator.md").read_text().partition("\n## Upgrading\n")[2]
    return re.search(r"(?s)with Compose.*?```sh\n(.*?)\s*```", section)[1].splitlines()


class Server:
    """Runs the manual's commands, with its two folders in other places."""

    def __init__(self, hub, clone, runs):
        self._places = {"/srv/simlab": hub.folder, "/opt/simlab": clone}
        self._environment = {
            # Nothing may lead the old release to this checkout's code.
            **{
                name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")
            },
            "COMPOSE_PROJECT_NAME": hub.settings.paths.deployment,
            "SIMLAB_FOLDER": str(hub.folder),
            "SIMLAB_RUNS": str(runs),
            "SIMLAB_CERTIFICATES": str(clone / "deploy"),
        }
        self._compose = "docker-compose" if shutil.which("docker-compose") else "docker compose"

    def shell(self, *lines):
        # Without a terminal, Compose needs -T.
        script = (
            "\n".join(lines)
            .replace("compose exec", "compose exec -T")
            .replace("docker-compose", self._compose)
        )
        for place, folder in self._places.items():
            script = script.replace(place, shlex.quote(str(folder)))
        done = subprocess.run(
            ["sh", "-exc", script],
            env=self._environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout

    def compose(self, arguments):
        return self.shell("cd /opt/simlab/deploy", f"docker-compose {arguments}")

    def simlab(self, arguments):
        return self.compose(f"exec hub simlab {arguments}")

    def wait_for_the_hub(self):
        return until(
            lambda: re.search(r"(?s)password +(\S+).*stops it", self.compose("logs --no-color hub"))
        )[1]


def test_everyone_signs_in_and_finds_their_work(tmp_path):
    need_docker()
    if subprocess.run(["git", "-C", ROOT, "cat-file", "-e", FIRST_RELEASE]).returncode:
        pytest.skip("this checkout does not have the history back to the first release")
    runs, clone = tmp_path / "runs", tmp_path / "clone"
    for name in ("Open", "Private"):
        (runs / name / "output").mkdir(parents=True)
    hub = RunningHub(tmp_path / "site", SETTINGS, runs)
    (hub.folder / "lessons").mkdir()
    (hub.folder / "lessons/task.py").write_text("the task")
    server = Server(hub, clone, runs)
    server.shell(
        f"git clone --quiet {shlex.quote(str(ROOT))} /opt/simlab",
        f"git -C /opt/simlab reset --hard {FIRST_RELEASE}",
        "make -C /opt/simlab .venv/.ready",
        "cd /srv/simlab",
        "/opt/simlab/.venv/bin/simlab build",
    )
    groups = {"user-a": "agn", "school-01": "school"}
    try:
        server.compose("up -d")
        passwords = {"admin": server.wait_for_the_hub()}
        assert hub.web.get(f"{hub.url}/hub/status").status_code == 404, "this is not the first release"
        passwords["user-a"] = password_in(server.simlab("user add user-a --group agn"))
        server.simlab("workshop create school --seats 1 --notebooks lessons --ends 2131-01-01")
        with (hub.folder / "school-sign-in.csv").open(encoding="utf-8-sig") as sheet:
            passwords |= {row["username"]: row["code"] for row in csv.DictReader(sheet)}
        with hub_api(hub.settings) as hub.api:
            for name, group in groups.items():
                hub.start_server(name)
                hub.kernel(name).run(WORK.format(name=name, group=group))

        steps = steps_of_the_manual()
        switch = next(number for number, line in enumerate(steps) if "compose up" in line)
        server.shell(*steps[:switch])
        assert can_sign_in(hub, "user-a", passwords["user-a"]), "the old hub is to serve during the build"
        server.shell(*steps[switch:])
        assert server.wait_for_the_hub() == passwords["admin"]
        assert "FAILS" not in server.simlab("doctor")

        assert hub.web.get(f"{hub.url}/hub/status").json()["ok"]
        assert [name for name in passwords if not can_sign_in(hub, name, passwords[name])] == []
        assert len(list(hub.folder.glob("simlab-backup-*.zip"))) == 1
        found = {}
        # The tokens are those that the old hub gave.
        with hub_api(hub.settings) as hub.api:
            for name, group in groups.items():
                hub.start_server(name)
                files = f"open('été.txt').read(), open('shared/{group}/{name}').read()"
                found[name] = hub.kernel(name).run(f"import os; print({files}, *sorted(os.listdir('/data')))")
            assert hub.ask("school-01", "GET", "api/contents/school/task.py").json()["content"] == "the task"
        assert found == {"user-a": "user-a shared Open Private", "school-01": "school-01 shared Open"}
    finally:
        hub.web.close()
        server.compose("down")
        hub.simlab("down")
