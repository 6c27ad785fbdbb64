"""A real JupyterLab on loopback, and a notebook open in it."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import nbformat
from playwright.sync_api import expect

LAPTOP = {"width": 1366, "height": 768}
_SESSION = "window.jupyterapp?.shell.currentWidget?.sessionContext"
_EXECUTE = f"""async (code) => {{
    const future = {_SESSION}.session.kernel.requestExecute({{ code: "", user_expressions: {{ value: code }} }});
    return (await future.done).content.user_expressions.value;
}}"""


@dataclass
class Lab:
    url: str
    token: str
    folder: Path

    def api(self, method, path):
        headers = {"Authorization": f"token {self.token}"}
        return httpx.request(method, f"{self.url}api/{path}", headers=headers, trust_env=False, timeout=120)

    def end_kernels(self):
        for session in self.api("GET", "sessions").json():
            self.api("DELETE", f"sessions/{session['id']}")


@contextmanager
def start_lab(home, *arguments, **variables):
    folder, runtime = home / "notebooks", home / "runtime"
    folder.mkdir(parents=True)
    token = secrets.token_hex(16)
    private = {f"JUPYTER_{name}_DIR": str(home / name.lower()) for name in ("CONFIG", "DATA", "RUNTIME")}
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"),
        *("--expose-app-in-browser", f"--IdentityProvider.token={token}", "--LabApp.news_url=None"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--ServerApp.jpserver_extensions=jupyter_lsp=False",
        *dict.fromkeys(["--LabApp.extension_manager=readonly", *arguments]),
    ]
    environment = os.environ | private | {"IPYTHONDIR": str(home / "ipython")} | variables
    with (home / "lab.log").open("w") as log:
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + 300
        while not (found := [path for path in runtime.glob("jpserver-*.json") if path.stat().st_size]):
            assert server.poll() is None and time.monotonic() < deadline, (home / "lab.log").read_text()
            time.sleep(0.1)
        url = json.loads(found[0].read_text())["url"]
        # Jupyter writes that file shortly before it listens.
        with httpx.Client(transport=httpx.HTTPTransport(retries=8), trust_env=False, timeout=120) as web:
            web.get(f"{url}api")
        yield Lab(url, token, folder)
    finally:
        server.terminate()
        server.wait(120)


def notebook_of(*cells, kernel="python3"):
    spec = {"name": kernel, "display_name": "Python 3", "language": "python"}
    content = [nbformat.v4.new_code_cell(cell) for cell in cells]
    return nbformat.v4.new_notebook(cells=content, metadata={"kernelspec": spec})


class Notebook:
    """A new notebook of these cells, opened in the page. Console errors and outside requests are recorded."""

    def __init__(self, lab, page, *cells, kernel="python3"):
        self.page, self.lab = page, lab
        self.path = lab.folder / f"{secrets.token_hex(3)}.ipynb"
        nbformat.write(notebook_of(*cells, kernel=kernel), self.path)
        self.problems = []
        page.route(lambda url: not url.startswith((lab.url, "blob:", "data:")), self._refuse)
        self.open()
        page.on("console", self._note_error)
        page.on("pageerror", lambda error: self.problems.append(str(error)))

    def _note_error(self, message):
        source = message.location.get("url", "")
        # JupyterLab asks for language servers whenever it loads, and they are switched off.
        if message.type == "error" and "/lsp/status" not in source:
            self.problems.append(f"{message.text} at {source}")

    def _refuse(self, route):
        self.problems.append(f"Asked for {route.request.url}")
        route.abort()

    def open(self):
        name = self.path.name
        self.page.goto(f"{self.lab.url}lab/workspaces/{self.path.stem}/tree/{name}?token={self.lab.token}")
        self.page.wait_for_function(f"{_SESSION}?.session?.kernel?.status === 'idle'")

    def command(self, name, **arguments):
        self.page.evaluate(
            "async ([n, a]) => { await jupyterapp.commands.execute(n, a); }", [name, arguments]
        )

    def run(self):
        self.command("notebook:run-all-cells")
        errors = self.page.locator('[data-mime-type="application/vnd.jupyter.stderr"]')
        assert not errors.count(), errors.all_inner_texts()
        return self

    def python(self, expression):
        """The repr of an expression, evaluated in the notebook's kernel."""
        reply = self.page.evaluate(_EXECUTE, expression)
        assert reply["status"] == "ok", reply
        return reply["data"]["text/plain"]

    def dashboard(self, kind):
        return settled(self.page.locator(f".simlab-{kind}"))


def settled(dashboard):
    expect(dashboard).to_have_attribute("data-busy", "false")
    return dashboard
