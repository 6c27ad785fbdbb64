"""What can be shown of `simlab hpc` and Slurm clusters without either engine. tests/cluster/slurm has the rest."""

import json
import os
import shutil
import sys

import pytest
from jupyter_client.manager import start_new_kernel
from typer.testing import CliRunner

import simlab
from simlab.cli import build_app
from simlab.hpc import folders


@pytest.fixture
def hpc(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "my jupyter"))
    monkeypatch.setenv("PATH", str(tmp_path / "no programs"))
    for name in ("SIMLAB_DATA", "MODULESHOME", "PYTHONPATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)
    return lambda *words: (
        CliRunner().invoke(build_app(), ["hpc", *map(str, words)], catch_exceptions=False).output
    )


def test_this_environment_becomes_a_kernel_that_jupyter_starts(hpc, tmp_path, demo_run, monkeypatch):
    data = tmp_path / "it's $(here)"
    data.mkdir()
    (data / "Mine").symlink_to(demo_run())
    extensions = tmp_path / "my jupyter/labextensions"
    (extensions / "anywidget").mkdir(parents=True)
    said = hpc("kernel", "--data", data.name)
    assert ": Mine." in said and "was kept" in said and not list((extensions / "anywidget").iterdir())
    assert json.loads((extensions / "@jupyter-widgets/jupyterlab-manager/package.json").read_text())[
        "jupyterlab"
    ]
    monkeypatch.setenv("PATH", os.defpath)
    monkeypatch.setenv("PYTHONHOME", "/the/centres/python")
    manager, client = start_new_kernel(kernel_name="simlab", startup_timeout=120)
    try:
        asked = {"value": "sys.prefix, os.environ['SIMLAB_DATA']"}
        reply = client.execute_interactive("import os, sys", user_expressions=asked, timeout=120)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["user_expressions"]["value"]["data"]["text/plain"].replace("\n", "") == repr(
        (sys.prefix, str(data))
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("kernel --name ../up", "lower-case letters"),
        ("kernel --name python3", "simlab did not create"),
        ("kernel --data nowhere", "not a folder"),
        ("kernel --image thesis.tex", "not a readable Apptainer image"),
        ("kernel --write .", "need --image"),
        ("kernel --module python", "MODULESHOME is not set"),
        ("kernel --cache thesis.tex", "cannot be written"),
        ("image thesis.tex", "exists and is not an Apptainer image"),
        ("image nowhere/simlab.sif", "not a folder that you can write"),
        ("image simlab.sif --add=--pre", "needs a package requirement"),
        ("image simlab.sif", "module load apptainer"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(hpc, tmp_path, words, cause):
    (tmp_path / "thesis.tex").write_text("three years")
    (tmp_path / "my jupyter/kernels/python3").mkdir(parents=True)
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(simlab.SimlabError, match=cause):
        hpc(*words.split())
    assert sorted(tmp_path.rglob("*")) == before and (tmp_path / "thesis.tex").read_text() == "three years"


def test_an_image_is_shown_where_the_links_of_a_run_lead(hpc, tmp_path):
    for name in ("data/Run/output", "disk1/snapdir_099", "disk2/trees"):
        (tmp_path / name).mkdir(parents=True)
    for name in ("disk2/trees/tree.hdf5", "home/notes"):
        (tmp_path / name).touch()
    links = {
        "short": "disk1",
        "data/Run/output/snapdir_099": tmp_path / "short/snapdir_099",
        "disk1/snapdir_099/tree.hdf5": "../../disk2/trees/tree.hdf5",
        "data/Run/again": ".",
        "data/Run/gone": "nowhere",
        "data/Run/notes": tmp_path / "home/notes",
    }
    for name, target in links.items():
        (tmp_path / name).symlink_to(target)
    shown = folders.to_mount([tmp_path / "data"], [tmp_path / "data/Run/output"], [tmp_path / "data/Run"])
    assert [(str(path.relative_to(tmp_path)), writable) for path, writable in shown.items()] == [
        ("data", False),
        ("data/Run/output", True),
        ("disk1/snapdir_099", False),
        ("disk2/trees", False),
        ("short/snapdir_099", False),
    ]
    with pytest.raises(simlab.ArgumentError, match="contains your home"):
        folders.to_mount([tmp_path], [], [])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"memory": None}, "the memory of each job"),
        ({"memory": "64"}, "at least memory"),
        ({"memory": "plenty"}, "plenty"),
        ({"processes": 3}, "1 to 2 processes"),
        ({"security": False}, "always has TLS"),
        ({"job_extra_directives": "-C cpu"}, r"write \['-C cpu'\]"),
        ({"partition": "main"}, "unexpected keyword argument 'partition'$"),
        ({"interface": "ib7"}, "'ib7' is not a valid network interface"),
    ],
)
def test_a_job_that_cannot_be_described_is_refused_and_leaves_no_key(
    hpc, tmp_path, monkeypatch, options, cause
):
    with pytest.raises(simlab.NotFound, match="sbatch is not on the PATH"):
        simlab.cluster(slurm_jobs=1)
    monkeypatch.setattr(shutil, "which", str)
    usual = {"cores": 2, "memory": "2 GB"} | ({} if "interface" in options else {"interface": "lo"})
    with pytest.raises(simlab.ArgumentError, match=cause):
        simlab.cluster(slurm_jobs=1, **usual | options)
    assert not list(tmp_path.rglob("*.pem"))
