"""`simlab up` where no Docker engine answers."""

import psutil

from simlab.hub.manual.site import Site
from tests.containers.hubs import RunningHub, until
from tests.containers.signing_in import refused, run


def without_docker(folder, toml=""):
    return RunningHub(folder, toml, environment={"DOCKER_HOST": f"unix://{folder}/absent.sock"})


def test_one_person_gets_jupyterlab_on_loopback_with_a_token(tmp_path):
    lab = without_docker(tmp_path)
    try:
        lab.start()
        assert "for you alone, with no sandbox or limits: no Docker engine" in lab.output.splitlines()[0]
        token = {"token": lab.settings.paths.secret("solo")}
        assert f"{lab.url}/lab/tree/tutorials/00-welcome.ipynb?token={token['token']}" in lab.output
        server = psutil.Process(lab.process.pid)
        assert {each.laddr.ip for each in server.net_connections("inet")} == {"127.0.0.1"}
        assert lab.web.get(f"{lab.url}/api/contents").status_code == 403
        welcome = lab.web.get(f"{lab.url}/api/contents/tutorials/00-welcome.ipynb", params=token)
        assert welcome.status_code == 200
        (built := Site(lab.settings.paths.manual).folder).mkdir(parents=True)
        (built / "index.html").write_text("built earlier")
        assert lab.web.get(f"{lab.url}/manual/").text == "built earlier"
        lab.web.post(f"{lab.url}/api/kernels", params=token).raise_for_status()
        # The server may have another child for a moment.
        until(lambda: len(server.children()) == 1)
        [kernel] = server.children()
        assert "simlab.hub.singleuser.preloading" in kernel.cmdline()
        assert kernel.environ()["SIMLAB_DATA"] == str(lab.settings.data)
        assert "has stopped" in run(lab, "down")
        assert lab.process.wait(120) == 0 and not kernel.is_running()
    finally:
        lab.kill()


def test_other_machines_are_never_served_without_the_sandbox(tmp_path):
    lab = without_docker(tmp_path, "[hub]\nurl = 'https://hub.example.org'")
    assert "never served without the sandbox" in refused(lab, "up")
