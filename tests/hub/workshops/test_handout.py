import json
import subprocess
import sys

import pytest

from simlab.errors import ArgumentError
from simlab.hub.workshops import files, receive


def notebook(source, outputs=(), **metadata):
    cell = {"cell_type": "code", "source": source, "outputs": list(outputs), "metadata": {}}
    return json.dumps({"cells": [cell], "metadata": metadata, "nbformat": 4, "nbformat_minor": 4})


@pytest.fixture
def theirs(tmp_path):
    return tmp_path / "home/school"


@pytest.fixture
def hand_out(tmp_path, theirs):
    """Gives the tutor's a.ipynb this content, and returns all the participant then has."""
    (tmp_path / "tutor").mkdir()
    theirs.parent.mkdir()

    def update(content):
        (tmp_path / "tutor/a.ipynb").write_text(content)
        packed = files.pack_handout(tmp_path / "tutor")
        subprocess.run(
            [sys.executable, "-I", receive.__file__, "school"], input=packed, cwd=theirs.parent, check=True
        )
        return {path.name: path.read_text() for path in theirs.glob("[!.]*")}

    return update


def test_a_notebook_that_was_only_opened_is_updated_in_place(hand_out, theirs):
    hand_out(notebook("one\nline"))
    (theirs / "a.ipynb").write_text(notebook(["one\n", "line"], kernelspec={"name": "python3"}))
    assert hand_out(notebook("two")) == {"a.ipynb": notebook("two")}


@pytest.mark.parametrize("work", [notebook("mine"), notebook("one", [{"text": "42"}]), "not JSON any more"])
def test_work_is_never_overwritten(hand_out, theirs, work):
    hand_out(notebook("one"))
    (theirs / "a.ipynb").write_text(work)
    assert hand_out(notebook("one")) == {"a.ipynb": work}
    assert hand_out(notebook("two")) == {"a.ipynb": work, "a (updated).ipynb": notebook("two")}
    assert hand_out(notebook("three")) == {"a.ipynb": work, "a (updated).ipynb": notebook("three")}
    (theirs / "a (updated).ipynb").write_text("more work")
    assert hand_out(notebook("four")) == {
        "a.ipynb": work,
        "a (updated).ipynb": "more work",
        "a (updated 2).ipynb": notebook("four"),
    }


def test_a_deleted_file_comes_back(hand_out, theirs):
    hand_out("one")
    (theirs / "a.ipynb").unlink()
    assert hand_out("one") == {"a.ipynb": "one"}


def test_without_its_record_an_update_still_overwrites_nothing(hand_out, theirs):
    hand_out("one")
    (theirs / "a.ipynb").write_text("mine")
    (theirs / receive.RECORD).write_text("[")
    assert hand_out("two") == {"a.ipynb": "mine", "a (updated).ipynb": "two"}


def test_the_tutors_hidden_files_stay_private(hand_out, tmp_path, theirs):
    (tmp_path / "tutor/.solutions").mkdir()
    (tmp_path / "tutor/.solutions/a.py").write_text("42")
    (tmp_path / "tutor/.env").write_text("key")
    hand_out("one")
    assert sorted(path.name for path in theirs.rglob("*")) == [receive.RECORD, "a.ipynb"]


@pytest.mark.parametrize(
    "name", ["school-sign-in.csv", "old/school-sign-in-2.html", "simlab.toml", "state/accounts.sqlite"]
)
def test_codes_and_the_hubs_own_files_are_never_handed_out(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    with pytest.raises(ArgumentError, match="not for participants"):
        files.pack_handout(tmp_path)


def test_unusable_folders_are_refused(tmp_path):
    with pytest.raises(ArgumentError, match="not a folder"):
        files.pack_handout(tmp_path / "missing")
    with pytest.raises(ArgumentError, match="empty"):
        files.pack_handout(tmp_path)
    with (tmp_path / "snapshot.hdf5").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(ArgumentError, match="shared folder"):
        files.pack_handout(tmp_path)
    (tmp_path / "link").symlink_to(__file__)
    with pytest.raises(ArgumentError, match="link to somewhere else"):
        files.pack_handout(tmp_path)
