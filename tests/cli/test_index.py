"""`simlab index`, and what a user gains from its result."""

import os
import shutil
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

import simlab
from simlab.cli import build_app
from simlab.cli.index import app
from tests.handmade import numbered, write_snapshot


@pytest.fixture(autouse=True)
def alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path / "own"))


def index(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--jobs", "1"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def start(*arguments):
    command = [sys.executable, "-m", "simlab", "index", *map(str, arguments), "--jobs", "2"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def entries(folder):
    """Those that take a scan."""
    return {path.relative_to(folder): path for path in folder.rglob("*.records") if path.stem != "layout"}


def everyday(run):
    snapshot = simlab.open(run).snapshot()
    subhalo = snapshot.subhalo(0)
    parts = [subhalo.gas, snapshot.stars[["Masses"]], subhalo.sphere("50 kpc").dm, snapshot.subhalos]
    return [*parts, subhalo.main_branch(["SubhaloMass"])]


@pytest.mark.parametrize("suite", ["tng", "illustris", "eagle"])
def test_a_shared_index_gives_the_same_answers_and_leaves_users_nothing_to_learn(
    demo_run, suite, tmp_path, monkeypatch
):
    run = demo_run(suite)
    expected = [part.load() for part in everyday(run)]
    assert f"SIMLAB_SHARED_INDEX={tmp_path / 'shared'}" in index(run, "--into", "shared")
    monkeypatch.setenv("SIMLAB_SHARED_INDEX", str(tmp_path / "shared"))
    monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path / "newcomer"))
    if suite != "eagle":  # whose attributes say what its units are, and are read when a field is first used
        monkeypatch.setattr(h5py, "File", None)
    for found, wanted in zip(everyday(run), expected, strict=True):
        assert found.load().identical(wanted)
    assert simlab.open(run).snapshot().slab_image("gas").sum() > 0


@pytest.mark.parametrize("how", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.full)])
def test_after_an_interruption_two_at_once_finish_it_and_keep_what_was_done(demo_run, tmp_path, how):
    run, options = demo_run(), ("--snapshots", "none", "--spatial", "76-99")
    first = start(run, "--into", "shared", *options)
    next(line for line in first.stderr if "snap_093" in line)
    first.send_signal(how)
    # This ends only when its children have closed the pipes too.
    assert "Traceback" not in first.communicate()[1] and first.returncode
    done = {name: path.stat().st_ino for name, path in entries(tmp_path / "shared").items()}
    for process in [start(run, "--into", "shared", *options) for _ in range(2)]:
        assert "The index of" in process.communicate()[0] and process.returncode == 0
    index(run, "--into", "whole", *options)
    finished, whole = entries(tmp_path / "shared"), entries(tmp_path / "whole")
    assert 0 < len(done) < len(finished)
    assert {name: finished[name].stat().st_ino for name in done} == done
    assert {name: path.read_bytes() for name, path in finished.items()} == {
        name: path.read_bytes() for name, path in whole.items()
    }


@pytest.mark.parametrize("typed", ["1,3", " 1, 3,", "1 3", "0-1;3", "1 \N{EN DASH} 1,3-900"])
def test_snapshots_as_people_type_them(tmp_path, typed):
    for number in (1, 2, 3):
        write_snapshot(tmp_path / "run", [{1: {"Coordinates": np.ones((2, 3))}}], number)
    index("run", "--spatial", typed, "--into", "shared")
    assert sorted(name.parent.name for name in entries(tmp_path / "shared")) == ["snap_001", "snap_003"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--spatial", "z=0"], "--spatial takes all, last"),
        (["--snapshots", "7"], "has no snapshot 7"),
        (["--into", "run/index"], "never writes to"),
        (["--into", "file"], "cannot be written"),
    ],
)
def test_a_mistake_is_named(tmp_path, options, words):
    write_snapshot(tmp_path / "run", [numbered(0, 3)])
    (tmp_path / "file").touch()
    with pytest.raises(simlab.SimlabError, match=words):
        index("run", *options)
    assert os.listdir("run") == ["output"]  # noqa: PTH208


def test_a_broken_snapshot_is_named_and_the_others_are_indexed(tmp_path):
    chunks = [{1: {"Coordinates": np.ones((2, 3))}}] * 2
    write_snapshot(tmp_path / "run", chunks, 1)
    broken = write_snapshot(tmp_path / "run", chunks, 2)[1]
    os.truncate(broken, 1000)
    with pytest.raises(simlab.DataError, match=f"{broken.name} is truncated"):
        index("run", "--spatial", "all")
    assert simlab.open(tmp_path / "run").snapshot(1).slab_image().sum() > 0


def test_beside_a_hub_it_goes_where_servers_find_it_under_the_name_that_they_see(tmp_path):
    write_snapshot(tmp_path / "disk/L35n270", [{1: {"Coordinates": np.ones((2, 3))}}])
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/TNG50-4").symlink_to(tmp_path / "disk/L35n270")
    (tmp_path / "simlab.toml").write_text('data = "runs"\n')
    for typed in ("TNG50-4", "disk/L35n270/output"):
        assert "Users get this index" in index(typed)
        assert entries(tmp_path / ".simlab/index/TNG50-4")
        shutil.rmtree(tmp_path / ".simlab/index")
    for command in ("check", "info"):
        said = CliRunner().invoke(build_app(), [command, "TNG50-4"], catch_exceptions=False).stdout
        assert said.startswith("TNG50-4")
    for command in ("check", "info", "index"):
        with pytest.raises(simlab.NotFound, match="Runs on this hub: TNG50-4"):
            CliRunner().invoke(build_app(), [command, "TNG5-4"], catch_exceptions=False)
