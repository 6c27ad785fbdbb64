import os
import subprocess
import sys
import zipfile

import pytest

from simlab.errors import ArgumentError, DataError
from simlab.hub.accounts.admin import ensure_admin
from simlab.hub.accounts.store import Accounts
from simlab.hub.commands.backup import back_up
from simlab.hub.commands.restore import restore
from simlab.hub.settings_file import load_settings


@pytest.fixture
def backup(tmp_path):
    settings_file = tmp_path / "simlab.toml"
    settings_file.write_text('state = "old"\n')
    settings = load_settings(settings_file)
    ensure_admin(settings)
    back_up(settings, settings_file, tmp_path / "hub.zip", iter)
    return tmp_path / "hub.zip"


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-40])


def flip_a_byte(path):
    path.write_bytes(path.read_bytes().replace(b'"old"', b'"odd"'))


def add_a_stray_path(path):
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("state/../../stray", "")


def come_from_the_future(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("manifest.json", '{"version": 2}')


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (cut_short, "incomplete"),
        (flip_a_byte, "damaged"),
        (add_a_stray_path, "stray"),
        (come_from_the_future, "newer"),
    ],
)
def test_a_bad_backup_is_refused_before_anything_is_written(backup, tmp_path, damage, cause):
    damage(backup)
    (tmp_path / "new").mkdir()
    with pytest.raises(DataError, match=cause):
        restore(backup, tmp_path / "new/simlab.toml", iter, replace=True)
    assert list((tmp_path / "new").iterdir()) == []


def test_a_new_machines_own_settings_stay_in_force(backup, tmp_path):
    (tmp_path / "simlab.toml").write_text('state = "new"\n')
    (note,) = restore(backup, tmp_path / "simlab.toml", iter, replace=False)
    assert "simlab.toml.from-backup" in note
    assert (tmp_path / "simlab.toml.from-backup").read_text() == 'state = "old"\n'
    assert Accounts(tmp_path / "new").all() == Accounts(tmp_path / "old").all()


def test_of_two_backups_to_one_name_the_second_is_refused(backup, tmp_path):
    settings_file, target = tmp_path / "simlab.toml", tmp_path / "both.zip"

    def meanwhile(folders):
        with pytest.raises(ArgumentError, match="another backup is being written"):
            back_up(load_settings(settings_file), settings_file, target, iter)
        return folders

    back_up(load_settings(settings_file), settings_file, target, meanwhile)
    assert zipfile.ZipFile(target).testzip() is None and list(tmp_path.glob("*.partial")) == []


def test_without_an_engine_no_backup_is_written_that_lacks_every_home(backup, tmp_path):
    (tmp_path / "old/homes/user-a").mkdir()
    absent = os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/absent"}
    command = [sys.executable, "-m", "simlab", "backup", "second.zip"]
    done = subprocess.run(command, cwd=tmp_path, env=absent, capture_output=True, text=True)
    assert (
        done.returncode == 1 and "no backup was written" in done.stderr and "no Docker engine" in done.stderr
    )
    assert not list(tmp_path.glob("second*"))


ENDED_HALF_WAY = """
import signal, sys, simlab.cli, simlab.cli.backup
signal.signal(signal.SIGHUP, signal.SIG_DFL)
simlab.cli.backup._progress = lambda _: signal.raise_signal(signal.{name})
sys.argv[1:] = ["backup", "safe"]
simlab.cli.main()
"""


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_backup_that_is_ended_leaves_no_draft(backup, tmp_path, name):
    (tmp_path / "safe").mkdir()
    command = [sys.executable, "-c", ENDED_HALF_WAY.format(name=name)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "stopped by a signal" in done.stderr
    assert list((tmp_path / "safe").iterdir()) == []
