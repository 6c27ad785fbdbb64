"""A real file system that is full to its last block."""

import asyncio
import subprocess

import pytest
from tornado import web

from simlab.errors import DataError
from simlab.hub.accounts.store import Accounts
from simlab.hub.singleuser import home
from simlab.hub.singleuser.saving import AtomicFileManager
from tests.containers.hubs import SIMLAB, until
from tests.containers.mounts import small_disk
from tests.containers.signing_in import is_signed_in, refused, sign_in, visitor, words
from tests.hub.pages.bare_hub import start_bare_hub


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path / "disk", 128) as small:
        yield small


def text_file(text, **more):
    return {"type": "file", "format": "text", "content": text, **more}


def test_people_still_sign_in_and_are_told(disk, tmp_path):
    with start_bare_hub(tmp_path / "hub", 'state = "../disk/state"') as hub:
        hub.add_user("user-a")
        password = hub.password("user-a")
        disk.fill()
        for _ in range(5):
            with visitor(hub) as client:
                assert "The hub's disk is full" in words(client.get("/hub/login"))
                sign_in(client, "user-a", password)
                assert is_signed_in(client)
        with hub.signed_in("user-a") as client:
            assert "delete files that you do not need" in words(client.get("/hub/home"))
            page = words(client.get("/hub/start/lab", follow_redirects=True))
            assert page.count("disk is full") == 1 and str(disk.folder) not in page
            status = client.get("/hub/status")
        assert (status.status_code, status.json()["checks"]) == (
            503,
            {"data": True, "disk": False, "engine": True},
        )
        start = hub.api.post("users/user-a/server")
        assert start.status_code == 507 and "disk is full" in start.text
        assert "is full" in refused(hub, "reload")
        assert "disk is full" in refused(hub, "backup", disk.folder / "hub.zip")
        until(lambda: "is full, so users cannot save" in hub.output)
        assert "Logging error" not in hub.output
        disk.empty()
        assert hub.web.get(f"{hub.url}/hub/status").json()["ok"]
        hub.start_server("user-a")


def test_a_first_start_says_so_in_one_line(disk):
    disk.fill()
    done = subprocess.run([*SIMLAB, "up"], cwd=disk.folder, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "Free some space" in done.stderr


def test_a_change_to_the_accounts_that_finds_no_room_changes_nothing(disk):
    accounts = Accounts(disk.folder)
    accounts.add("user-a")
    disk.fill()
    added = ["user-a"]
    with pytest.raises(DataError, match="is full, so nothing was changed"):
        while True:
            added.append(accounts.add(f"user-a{len(added):04}", note="x" * 300).name)
    assert [account.name for account in accounts.all()] == added


@pytest.mark.parametrize("size", [10, 100_000])
def test_a_save_that_fails_keeps_the_file_as_it_was(disk, size):
    folder = disk.folder / "home"
    folder.mkdir()
    files = AtomicFileManager(root_dir=str(folder))
    asyncio.run(files.save(text_file("saved"), "old.txt"))
    asyncio.run(files.save(text_file("first part", chunk=1), "upload.txt"))
    disk.fill()
    attempts = {"old.txt": text_file("x" * size), "new.txt": text_file("x" * size)}
    for name, model in [*attempts.items(), *attempts.items(), ("upload.txt", text_file("x" * 9000, chunk=2))]:
        with pytest.raises(web.HTTPError, match=r"507.*disk is full, so this file was not saved"):
            asyncio.run(files.save(model, name))
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"old.txt": "saved"}


def test_a_save_keeps_permissions_and_links(tmp_path):
    files = AtomicFileManager(root_dir=str(tmp_path))
    for name in ("script", "twin"):
        (tmp_path / name).touch()
    (tmp_path / "script").chmod(0o750)
    (tmp_path / "link").symlink_to("script")
    (tmp_path / "other twin").hardlink_to(tmp_path / "twin")
    for name in ("link", "twin"):
        asyncio.run(files.save(text_file("né\r\n"), name))
    notebook = {"cells": [], "metadata": {"title": "né"}, "nbformat": 4, "nbformat_minor": 5}
    asyncio.run(files.save({"type": "notebook", "content": notebook}, "a.ipynb"))
    assert asyncio.run(files.get("a.ipynb"))["content"] == notebook
    assert (tmp_path / "link").is_symlink() and (tmp_path / "script").stat().st_mode & 0o777 == 0o750
    assert (tmp_path / "script").read_bytes() == (tmp_path / "other twin").read_bytes() == "né\r\n".encode()


def test_tutorials_are_whole_or_absent_and_an_empty_one_is_repaired(disk):
    tutorials = disk.folder / "tutorials"
    tutorials.mkdir()
    (tutorials / "00-welcome.ipynb").touch()
    disk.fill()
    home.populate_sandbox(disk.folder)
    assert [path.name for path in tutorials.rglob("*")] == ["00-welcome.ipynb"]
    disk.empty()
    home.populate_sandbox(disk.folder)
    assert (tutorials / "00-welcome.ipynb").read_bytes() == (
        home.shipped("notebooks") / "00-welcome.ipynb"
    ).read_bytes()
