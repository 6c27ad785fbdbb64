"""`simlab fetch`, only ever against our own server on loopback."""

import fcntl
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import threading

import httpx
import numpy as np
import pytest

import simlab
from simlab.cli.fetch import key_for
from simlab.errors import SimlabError
from simlab.runtime import http as http_client
from tests.api.servers import KEY
from tests.fetch.relays import is_download, like_the_public_server, relay

CATALOG = "output/groups_099/fof_subhalo_tab_099.0.hdf5"


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def check(folder):
    done = subprocess.run([sys.executable, "-m", "simlab", "check", folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    "run", ["TNG", *(pytest.param(r, marks=pytest.mark.full) for r in ("Illustris", "EAGLE"))]
)
def test_a_run_through_a_line_that_keeps_dropping(api, data, fetch, tmp_path, run):
    dice, dropped = random.Random(1), []

    def badly(handler):
        status, headers, body = handler.upstream()
        luck = dice.random()
        if luck < 0.05:
            return handler.send(503, {}, b"")
        cut = len(body) > 1 and luck < (0.6 if is_download(handler) and len(body) > 9000 else 0.15)
        dropped.append(cut)
        return handler.send(status, headers, body, dice.randrange(len(body)) if cut else None)

    with relay(api, badly) as line:
        output = fetch(line, run, "--all")
    original = contents(data / run)
    assert contents(tmp_path / run) == original
    assert f"{len(original)} fetched and matched their checksums." in output
    assert sum(dropped) > 50 and sum("Range" in headers for _, headers in line.seen) > 50
    check(tmp_path / run)


def test_the_size_comes_first_and_a_second_run_fetches_nothing(api, data, fetch, tmp_path):
    size = sum(map(len, contents(data / "Illustris/snapdir_068").values()))
    choice = ("Illustris", "--snapshot", "z=2", "--catalog", "129-135", "--trees", "SubLink")
    assert f"5 files {size / 1e6:.3g} MB" in " ".join(fetch(api, *choice, "--dry-run").split())
    assert not (tmp_path / "Illustris").exists()
    fetch(api, *choice)
    folders = {"snapdir_068", "groups_068", "groups_129", "groups_135", "trees"}
    assert {path.name for path in (tmp_path / "Illustris").iterdir()} == folders
    assert "0 bytes is still to fetch" in (again := fetch(api, *choice))
    assert "Files: 20 were here already." in again
    assert "sublink, sublink_gal, lhalotree" in fetch(api, "Illustris")


@pytest.mark.parametrize(
    ("run", "fields"),
    [("TNG", "Coordinates,Masses"), ("EAGLE", "Coordinates,Mass,GroupNumber,SubGroupNumber")],
)
def test_some_fields_make_a_run_that_opens(api, data, fetch, tmp_path, run, fields):
    assert "matched their checksums." in fetch(api, run, "--snapshot", "last", "--fields", f"gas={fields}")
    ours, theirs = (simlab.open(folder / run).snapshot().subhalo(0) for folder in (tmp_path, data))
    np.testing.assert_array_equal(ours.gas.Masses, theirs.gas.Masses)
    assert "Density" not in ours.gas


def test_a_server_like_the_public_one(api, data, fetch, tmp_path):
    with like_the_public_server(api) as public:
        output = fetch(
            public, "TNG", "--snapshot", "99", "--trees", "sublink,lhalotree", "--supplement", "stellar_circs"
        )
        fetched = contents(tmp_path / "TNG")
        assert len(fetched) == 18 and fetched.items() <= contents(data / "TNG").items()
        assert "about" in output and "16 fetched and matched" in output and "2 fetched, for which" in output
        fetch(public, "TNG", "--snapshot", "33", "--fields", "stars=Masses")
        assert list(simlab.open(tmp_path / "TNG").snapshot(33).subhalo(0).particles(4, ["Masses"])) == [
            "Masses"
        ]
        with pytest.raises(SimlabError, match="lacks stars=Coordinates"):
            fetch(public, "TNG", "--snapshot", "33", "--fields", "stars=Coordinates")
    assert sum("details=" in path for path, _ in public.seen) == 3  # Once for each command.
    assert all(headers["api-key"] == KEY for _, headers in public.seen)
    assert public.store.seen and not any(KEY in f"{path} {headers}" for path, headers in public.store.seen)


def test_each_key_is_for_its_own_kind_of_server(monkeypatch):
    monkeypatch.setenv("SIMLAB_API_KEY", "of-the-hub")
    monkeypatch.delenv("TNG_API_KEY", raising=False)
    with pytest.raises(SimlabError, match="TNG_API_KEY"):
        key_for("www.tng-project.org")
    monkeypatch.setenv("TNG_API_KEY", "public\n")
    assert (key_for("www.tng-project.org"), key_for("hub.example.org")) == ("public", "of-the-hub")
    assert (key_for("tng-project.org"), key_for("not-tng-project.org")) == ("public", "of-the-hub")


def test_a_link_never_takes_the_key_off_https():
    server = http_client.Server(http_client.checked_address("https://hub.example.org", False), KEY)
    assert server._secured(httpx.URL("http://hub.example.org/api/x")) == "https://hub.example.org/api/x"
    assert not any(
        server._is_ours(httpx.URL(url)) for url in ("http://hub.example.org:443/", "https://example.org/")
    )
    server.close()
    with pytest.raises(SimlabError, match="can read your key"):
        http_client.checked_address("http://hub.example.org/api/", False)


def test_damaged_bytes_never_get_the_final_name(api, fetch, tmp_path):
    def damaging(handler):
        status, headers, body = handler.upstream()
        hit = handler.path.endswith("files/groupcat-99.0.hdf5")
        handler.send(status, headers, body[:-1] + bytes([body[-1] ^ 1]) if hit else body)

    with (
        relay(api, damaging) as line,
        pytest.raises(SimlabError, match=r"(?s)1 of 6 files.*a different checksum"),
    ):
        fetch(line, "TNG", "--catalog", "99")
    assert len(fetched := contents(tmp_path / "TNG")) == 5 and CATALOG not in fetched


def test_a_file_that_differs_is_kept_unless_told(api, data, fetch, tmp_path):
    (own := tmp_path / "TNG" / CATALOG).parent.mkdir(parents=True)
    own.write_bytes(b"mine")
    with pytest.raises(SimlabError, match="It was kept; --replace"):
        fetch(api, "TNG", "--catalog", "99")
    assert own.read_bytes() == b"mine"
    fetch(api, "TNG", "--catalog", "99", "--replace")
    assert own.read_bytes() == (data / "TNG" / CATALOG).read_bytes()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_fetch_goes_on_where_it_was(api, data, fetch, tmp_path, how):
    stalled, over = threading.Event(), threading.Event()

    def stalling(handler):
        status, headers, body = handler.upstream()
        if stalled.is_set() or not handler.path.endswith("files/groupcat-99.0.hdf5"):
            return handler.send(status, headers, body)
        handler.send(status, headers, body, 20_000)
        stalled.set()
        return over.wait(240)

    part = (tmp_path / "TNG" / CATALOG).with_name(".fof_subhalo_tab_099.0.hdf5.part")
    with relay(api, stalling) as line:
        command = [sys.executable, "-m", "simlab", "fetch", "TNG", "--catalog", "99", "--server", line.url]
        with subprocess.Popen([*command, "--into", tmp_path], stdin=subprocess.DEVNULL) as process:
            while process.poll() is None and not (part.exists() and part.stat().st_size):
                over.wait(0.05)
            process.send_signal(how)
            assert process.wait(120) in (-signal.SIGKILL, 130)
        over.set()
        assert not (tmp_path / "TNG" / CATALOG).exists()
        kept = part.stat().st_size
        fetch(line, "TNG", "--catalog", "99")
    assert f"bytes={kept}-" in [headers["Range"] for _, headers in line.seen]
    assert contents(part.parent) == contents((data / "TNG" / CATALOG).parent)


@pytest.mark.parametrize(
    "path", ["../outside.hdf5", "{tmp}/outside.hdf5", "output/../../outside.hdf5", ".profile"]
)
def test_a_server_cannot_write_outside_the_run(api, fetch, tmp_path, path):
    def renaming(handler):
        status, headers, body = handler.upstream()
        handler.send(
            status,
            headers,
            body.replace(json.dumps(CATALOG).encode(), json.dumps(path.format(tmp=tmp_path)).encode()),
        )

    with relay(api, renaming) as line, pytest.raises(SimlabError, match="outside the run"):
        fetch(line, "TNG", "--catalog", "99")
    assert not list(tmp_path.iterdir())


def test_a_full_disk_a_wrong_key_and_a_second_fetch(api, fetch, tmp_path, monkeypatch):
    (tmp_path / "TNG").mkdir()
    descriptor = os.open(tmp_path / "TNG", os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    with pytest.raises(SimlabError, match="another fetch is writing"):
        fetch(api, "TNG", "--catalog", "99")
    os.close(descriptor)
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(SimlabError, match="has 1 kB free, and this needs"):
        fetch(api, "TNG", "--catalog", "99")
    monkeypatch.setenv("SIMLAB_API_KEY", KEY[::-1])
    with pytest.raises(SimlabError, match="That key is wrong"):
        fetch(api, "TNG", "--catalog", "99")
    assert not contents(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("Absent --all", "no such simulation. You may read: EAGLE"),
        ("../TNG --all", "not a run's name"),
        ("TNG --snapshot 98", "has no snapshot 98. It has: 0, "),
        ("TNG --snapshot 0.5", "given as 99, 90-99, z=2"),
        ("TNG --trees rockstar", "It has: sublink, "),
        ("TNG --fields stars=Masses", "needs a --snapshot"),
        ("TNG --snapshot 99 --fields Masses", "as in stars=Coordinates,Masses"),
        ("TNG --snapshot 99 --fields stars=Mass", "Did you mean Masses"),
    ],
)
def test_bad_choices_are_told_why(api, fetch, tmp_path, arguments, words):
    with pytest.raises(SimlabError, match=words):
        fetch(api, *arguments.split())
    assert not list(tmp_path.iterdir())


def test_without_a_choice_it_lists_what_there_is(api, fetch, tmp_path):
    printed = fetch(api, "TNG")
    assert "--trees                sublink" in printed and "`other` is all remaining files" in printed
    assert not list(tmp_path.iterdir())
