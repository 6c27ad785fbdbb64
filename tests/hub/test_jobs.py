"""Jobs, on a real JupyterLab server with the hub's options, and with real kernels."""

import asyncio
import json
import signal
from dataclasses import dataclass

import httpx
import nbformat
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simlab.hub.app.spawner import PolicySpawner
from simlab.hub.singleuser import memory_kills
from simlab.hub.singleuser.jobs import exit_causes, outputs
from simlab.hub.singleuser.jobs.queue import Queue
from simlab.hub.singleuser.layout import LAB_OPTIONS
from tests.browser.lab import Lab, notebook_of, start_lab
from tests.containers.hubs import until

WAIT = "import os, time\nprint(os.getpid(), os.getppid())\nwhile not os.path.exists('go'): time.sleep(0.05)"


@dataclass
class Jobs:
    lab: Lab

    def ask(self, method, path="", **options):
        headers = {"Authorization": f"token {self.lab.token}"}
        address = f"{self.lab.url}simlab/jobs{path}"
        return httpx.request(method, address, headers=headers, trust_env=False, timeout=120, **options)

    def start(self, name, *cells, **options):
        nbformat.write(notebook_of(*cells, **options), self.lab.folder / name)
        return self.ask("POST", json={"notebook": name}).raise_for_status().json()["jobs"][0]

    def now(self, job):
        return next(each for each in self.ask("GET").json()["jobs"] if each["number"] == job["number"])

    def end(self, job):
        until(lambda: self.now(job)["ended"])
        return tuple(self.now(job)[key] for key in ("state", "cell", "message"))

    def outputs(self, job):
        notebook = nbformat.read(self.lab.folder / job["outputs"], 4)
        nbformat.validate(notebook)
        return [cell.outputs for cell in notebook.cells]

    def processes(self, job):
        """The kernel and the runner of a job that begins with WAIT, from what it has saved so far."""
        return [psutil.Process(int(word)) for word in until(lambda: self.outputs(job)[0])[0].text.split()]


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    with start_lab(tmp_path_factory.mktemp("lab"), *LAB_OPTIONS) as lab:
        yield Jobs(lab)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_jobs_wait_their_turn_and_run_the_notebook_as_it_was_in_its_own_folder(jobs):
    folder = jobs.lab.folder / "100% é"
    folder.mkdir()
    html = "from IPython.display import HTML; left_open = open('out', 'w'); left_open.write('x'); HTML('<b>')"
    first = jobs.start("100% é/a.ipynb", WAIT, "", html)
    second = jobs.start("100% é/a.ipynb", "print('before')\n{}['mass']", "print('never')")
    third = jobs.start("100% é/a.ipynb", "open('cancelled', 'w')")
    kernel, _ = jobs.processes(first)
    assert [jobs.now(job)["state"] for job in (first, second)] == ["running", "waiting"]
    assert jobs.ask("GET", "/busy").json() == {"busy": True}
    assert jobs.ask("DELETE", f"/{first['number']}").status_code == 409
    jobs.ask("POST", f"/{third['number']}/cancel").raise_for_status()
    (folder / "go").touch()

    assert jobs.end(first) == ("finished", 2, "") and first["cells"] == 2
    shown = jobs.lab.api("GET", f"contents/{first['outputs']}").json()["content"]["cells"][2]
    assert shown["outputs"][0]["data"]["text/html"] == "<b>" and shown["metadata"]["trusted"]
    assert (folder / "out").read_text() == "x" and is_gone(kernel)
    assert jobs.end(second) == ("failed", 1, "KeyError: 'mass'")
    [printed, error], later = jobs.outputs(second)
    assert (printed.text, error.ename, later) == ("before\n", "KeyError", [])
    assert jobs.end(third) == ("cancelled", 0, "") and not (folder / "cancelled").exists()
    assert jobs.ask("GET", "/busy").json() == {"busy": False}

    left = jobs.ask("DELETE", f"/{first['number']}").json()["jobs"]
    assert first["number"] not in [job["number"] for job in left]
    assert not (jobs.lab.folder / first["outputs"]).exists() and (folder / "a.ipynb").exists()


@pytest.mark.parametrize(
    ("victim", "how", "cause"),
    [
        (0, signal.SIGKILL, "Its kernel was killed (SIGKILL)."),
        pytest.param(0, signal.SIGSEGV, "Its kernel crashed: Segmentation fault.", marks=pytest.mark.full),
        pytest.param(1, signal.SIGKILL, "Its process was killed (SIGKILL).", marks=pytest.mark.full),
    ],
)
def test_a_job_that_dies_says_why_and_keeps_its_outputs(jobs, victim, how, cause):
    job = jobs.start("dies.ipynb", WAIT)
    processes = jobs.processes(job)
    processes[victim].send_signal(how)
    assert jobs.end(job) == ("failed", 1, cause)
    assert jobs.outputs(job)[0][0].text.split() == [str(process.pid) for process in processes]
    until(lambda: all(map(is_gone, processes)))


@pytest.mark.parametrize("stubborn", [False, pytest.param(True, marks=pytest.mark.full)])
def test_cancelling_lets_a_cell_tidy_up_and_ends_one_that_will_not(jobs, stubborn):
    cell = "import os, time\ntry:\n    print(os.getpid())\n    time.sleep(1000)\nfinally:\n    print('tidy')"
    job = jobs.start("long.ipynb", cell + "\n    time.sleep(1000)" * stubborn, "print('never')")
    [kernel] = jobs.processes(job)
    jobs.ask("POST", f"/{job['number']}/cancel").raise_for_status()
    assert jobs.end(job) == ("cancelled", 1, "") and is_gone(kernel)
    first, second = jobs.outputs(job)
    assert first[0].text.endswith("tidy\n") and second == []


def test_what_cannot_run_is_explained(jobs):
    (jobs.lab.folder / "damaged.ipynb").write_text("{")
    for body, status, words in [
        ({"notebook": "5% gone.ipynb"}, 404, "There is no notebook 5% gone.ipynb."),
        ({"notebook": "../outside.ipynb"}, 404, "outside"),
        ({"notebook": "damaged.ipynb"}, 400, "Unreadable Notebook"),
        ({"notebook": "script.py"}, 400, "Only a notebook"),
        ([], 400, "Only a notebook"),
    ]:
        reply = jobs.ask("POST", json=body)
        assert reply.status_code == status and words in reply.json()["message"], reply.text
    assert jobs.ask("POST", "/999/cancel").status_code == 404
    assert "no kernel named fortran" in jobs.end(jobs.start("other.ipynb", "1", kernel="fortran"))[2]
    for method, path in [
        ("GET", ""),
        ("POST", ""),
        ("GET", "/busy"),
        ("POST", "/1/cancel"),
        ("DELETE", "/1"),
    ]:
        assert httpx.request(method, f"{jobs.lab.url}simlab/jobs{path}", trust_env=False).status_code == 403


@pytest.mark.full
def test_the_hub_takes_a_server_that_knows_no_jobs_for_idle_and_not_for_silent(tmp_path):
    class Spawner:
        ask_server, has_busy_kernel = PolicySpawner.ask_server, PolicySpawner.has_busy_kernel

        async def server_token(self):
            return lab.token

    with start_lab(tmp_path) as lab:
        Spawner.server = lab
        assert asyncio.run(Spawner().has_busy_kernel()) is False
    assert asyncio.run(Spawner().has_busy_kernel()) is None


def test_records_of_format_1_open_and_a_job_that_was_under_way_says_that_its_server_stopped(tmp_path):
    folder = tmp_path / "jobs/.records"
    folder.mkdir(parents=True)
    record = {"version": 1, "notebook": "a.ipynb", "outputs": "jobs/a-job1.ipynb", "cells": 3, "cell": 2}
    record |= {"message": "", "submitted": 5.0, "started": 6.0, "ended": None}
    changes = [
        {"state": "running"},
        {"state": "waiting", "started": None},
        {"state": "finished"},
        {"version": 2},
    ]
    for number, change in enumerate(changes, 1):
        (folder / f"{number}.json").write_text(json.dumps(record | change | {"number": number}))
    (folder / "5.json").write_text("[")
    assert [(job.state, job.message) for job in Queue(tmp_path).jobs.values()] == [
        ("failed", "Your server stopped while it ran."),
        ("failed", "Your server stopped before it began."),
        ("finished", ""),
    ]


def test_only_a_recent_kill_for_memory_is_blamed(monkeypatch):
    now, kills = 0, 0
    monkeypatch.setenv("MEM_LIMIT", str(2**31))
    monkeypatch.setattr(memory_kills, "memory_kills", lambda: kills)
    monkeypatch.setattr(memory_kills.time, "monotonic", lambda: now)
    watcher, blamed = exit_causes.ExitCauses(), []
    for now, kills in [(1, 0), (60, 1), (62, 1), (70, 1)]:  # noqa: B007
        watcher.watch()
        blamed.append("Out of memory. Your server has 2 GB" in watcher.explain("It", -signal.SIGKILL))
    assert blamed == [False, True, True, False]


@given(st.lists(st.text("ab\r\n", max_size=6)))
def test_a_printout_is_the_same_however_it_is_cut_into_messages(pieces):
    text = ""
    for piece in pieces:
        text = outputs._as_shown(text, piece)
    lines = "".join(pieces).split("\n")
    last_drawings = [([part for part in line.split("\r") if part] or [""])[-1] for line in lines]
    assert text.replace("\r", "").split("\n") == last_drawings


def test_a_long_printout_keeps_both_ends():
    text = "first\n"
    for _ in range(30):
        text = outputs._as_shown(text, "line\n" * 20_000)
    text = outputs._as_shown(text, "last\n")
    assert text.startswith("first\n") and text.endswith("last\n") and text.count("was not kept") == 1
    assert len(text) < 1_000_100
