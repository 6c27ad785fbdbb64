"""`simlab demo` and `write_demo`: what they write, and what they refuse."""

import filecmp
import json

import h5py
import illustris_python as il
import numpy as np
import pytest
from typer.testing import CliRunner

from simlab.cli.demo import app
from simlab.demo import write_demo
from simlab.errors import ArgumentError


def test_the_command_writes_the_same_bytes_for_the_same_seed(demo_run, tmp_path):
    result = CliRunner().invoke(app, [str(tmp_path), "--size", "tiny", "--dark"])
    assert result.exit_code == 0 and "synthetic" in result.stdout
    before = demo_run("tng", dark=True)
    names = [path.relative_to(before) for path in before.glob("*/**/*.hdf5")]
    assert len(names) > 100
    assert filecmp.cmpfiles(before, tmp_path, names, shallow=False)[0] == names
    assert not list(tmp_path.glob(".*"))


def test_matched_subhalos_of_the_dark_twin_hold_the_same_particles(demo_run):
    run, twin = demo_run("tng"), demo_run("tng", dark=True)
    with h5py.File(run / "postprocessing/subhalo_matching_to_dark.hdf5") as file:
        match = file["Snapshot_50/SubhaloIndexDark_SubLink"][:]
    assert np.any(match[:20] != np.arange(20))
    for subhalo in range(20):
        ours = il.snapshot.loadSubhalo(str(run / "output"), 50, subhalo, "dm", ["ParticleIDs"])
        theirs = il.snapshot.loadSubhalo(str(twin / "output"), 50, match[subhalo], "dm", ["ParticleIDs"])
        assert set(ours) == set(theirs)


@pytest.mark.parametrize("suite", ["tng", "illustris", "eagle"])
def test_every_file_says_that_it_is_synthetic(demo_run, suite):
    run = demo_run(suite)
    notice = json.loads((run / "demo.json").read_text())["notice"].encode()
    assert b"Synthetic" in notice
    files = [path for path in run.rglob("*") if path.is_file()]
    assert [path.name for path in files if notice[:40] not in path.read_bytes()] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [({"suite": "simba"}, "tng, illustris, eagle"), ({"size": "huge"}, "tiny, full"), ({"seed": -1}, "seed")],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(ArgumentError, match=message):
        write_demo(tmp_path / "run", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "target", "message"),
    [("notes.txt", "", "not empty"), ("demo.json", "", "already holds"), ("run", "run", "is a file")],
)
def test_nothing_is_overwritten(tmp_path, name, target, message):
    (tmp_path / name).write_text("kept")
    with pytest.raises(ArgumentError, match=message):
        write_demo(tmp_path / target, size="tiny")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_an_interrupted_run_leaves_nothing(tmp_path):
    def interrupt(step, done):
        if done > 0.1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_demo(tmp_path / "run", size="tiny", progress=interrupt)
    assert not list(tmp_path.iterdir())


@pytest.mark.full
@pytest.mark.parametrize("suite", ["illustris", "eagle"])
def test_the_other_suites_fit_in_600_mb(tmp_path, suite):
    assert sum(file.stat().st_size for file in write_demo(tmp_path, suite).rglob("*")) < 600e6
