"""Which environments the installer keeps, and which version is installed."""

import subprocess
import sys
from pathlib import Path

import pytest

from simlab.version import __version__
from tools.install import can_be_kept

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("same_python", "has_worked", "any_python", "kept"),
    [
        (True, False, False, True),
        (False, False, True, False),
        (False, True, False, False),
        (False, True, True, True),
    ],
)
def test_another_pythons_environment_is_kept_only_if_it_worked_and_none_was_asked_for(
    tmp_path, same_python, has_worked, any_python, kept
):
    (folder := tmp_path / "bin").mkdir()
    python = f'exec {sys.executable} "$@"' if same_python else "echo /elsewhere"
    (folder / "python").write_text(f"#!/bin/sh\n{python}\n")
    (folder / "python").chmod(0o755)
    for name in ["pip", *["simlab"] * has_worked]:
        (folder / name).touch()
    assert can_be_kept(tmp_path, any_python) == kept
    (folder / "python").unlink()
    assert not can_be_kept(tmp_path, any_python)


def test_make_up_installs_no_tools_for_development():
    command = ["make", "--dry-run", "--always-make", "up", "PYTHON=python3.99"]
    planned = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "python3.99 tools/install.py" in planned and "'.[api,cluster,hub]'" in planned
    assert "--requirements" not in planned and "--any-python" not in planned


def test_the_helm_chart_has_the_packages_version():
    assert f"version: {__version__}" in (ROOT / "deploy/chart/Chart.yaml").read_text().splitlines()
