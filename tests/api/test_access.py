"""Keys, private runs, quotas, and the confinement of downloads to a run's folder."""

import http.client
import logging
import re
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from simlab.api.auth.keys import Keys, User, key_in
from simlab.api.auth.quota import AT_WORK
from simlab.api.data import runs
from simlab.api.replies.built_file import BuiltFile
from simlab.runtime.run_config import RunConfig
from tests.api.servers import KEY, Client, api_command, serving


class NamesAsKeys(Keys):
    """The key "user-a agn" is user-a, in the group agn."""

    source = ""

    async def identify(self, request):
        name, *groups = key_in(request).split()
        return User(name, frozenset(groups))


def test_no_key_and_a_wrong_key(api):
    for path in ("", "TNG/", "Nothing/", "TNG/files/snapshot-99.0.hdf5"):
        assert "needs a key" in api.refusal(path, 401, key=None)
        assert "key is wrong" in api.refusal(path, 401, key="\xe9" + KEY)
    assert api.json("TNG/", key=None, api_key=KEY)["name"] == "TNG"
    assert api.session.get(api.url, auth=("", KEY)).ok
    assert "does not accept that method" in api.refusal("TNG/", 405, method="DELETE")


def test_keys_reach_no_log_and_no_link(api, caplog):
    with caplog.at_level(logging.INFO, "simlab.api"):
        page = api.get("TNG/snapshots/99/subhalos/", key=None, api_key=KEY)
        api.get(f"TNG/&api_key={KEY}", 401, key=None)
        api.get(f"TNG/{KEY}", 404)
        api.get("usage/")
    assert KEY not in page.text + caplog.text
    assert "local GET /api/TNG/snapshots/99/subhalos/ 200" in caplog.text


def test_a_private_run_looks_like_none(data):
    offers = [
        RunConfig("Open", data / "EAGLE"),
        RunConfig("Secret", data / "TNG", (), (frozenset({"agn"}),), False),
    ]
    paths = [
        "",
        "snapshots/",
        "snapshots/x/",
        "snapshots/99/subhalos/0/cutout.hdf5",
        "files/",
        "checksums/sublink/",
    ]
    with serving(lambda: offers, NamesAsKeys()) as api:
        assert [run["name"] for run in api.json("", key="user-a")["simulations"]] == ["Open"]
        for path in paths:
            absent = api.get(f"Absent/{path}", 404, key="user-a")
            for name in ("Secret", "Secret-Subbox0"):
                assert api.get(f"{name}/{path}", 404, key="user-a").content == absent.content
        api.get("Secret/snapshots/99/subhalos/0/cutout.hdf5", key="user-b agn")
        assert api.json("Secret/", key="user-b agn")["files"] == {}
        for path in (
            "files/",
            "files/snapshot-99.0.hdf5?gas=all",
            "files/groupcat-99/?Group=GroupPos",
            "checksums/sublink/",
        ):
            assert "not offered for download" in api.refusal(f"Secret/{path}", 403, key="user-b agn")
        api.get("Secret-Subbox0/files/snapshot-500.0.hdf5", 403, key="user-b agn")


def test_each_user_is_counted_and_limited():
    with serving(list, NamesAsKeys(), per_minute=2) as api:
        api.get("", key="user-a")
        assert api.json("usage/", key="user-a")["requests"] == 2
        refused = api.get("", 429, key="user-a")
        assert 1 <= int(refused.headers["retry-after"]) <= 30
        assert "more than 2 requests a minute" in refused.json()["detail"]
        assert api.json("usage/", key="user-b")["requests"] == 1


def test_slow_cutouts_do_not_stall_another_user(data, monkeypatch):
    read, waiting, go_on = BuiltFile.read, threading.Semaphore(0), threading.Event()

    def slowly(*arguments):
        waiting.release()
        assert go_on.wait(240)
        return read(*arguments)

    monkeypatch.setattr(BuiltFile, "read", slowly)
    path = "TNG/snapshots/99/subhalos/0/"
    # More of them than the server has threads.
    with (
        serving(lambda: [RunConfig("TNG", data / "TNG")], NamesAsKeys()) as api,
        ThreadPoolExecutor(50) as pool,
    ):
        slow = [
            pool.submit(Client(api.url).get, f"{path}cutout.hdf5?dm=ParticleIDs", key="user-a")
            for _ in range(50)
        ]
        try:
            assert all(waiting.acquire(timeout=240) for _ in range(AT_WORK))
            assert api.json(path, key="user-b")["id"] == 0
            assert not any(request.done() for request in slow)
        finally:
            go_on.set()
        assert len({request.result().content for request in slow}) == 1


def test_no_request_names_a_file_outside_its_run(data, tmp_path):
    run, outside = tmp_path / "Run", tmp_path / "outside"
    shutil.copytree(data / "TNG/output/groups_099", run / "output/groups_099")
    for file in (outside / "secret.hdf5", run / ".hidden", run / "postprocessing/extra/own.hdf5"):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("ours" if file.stem == "own" else "classified")
    for link in ("postprocessing/linked.hdf5", "postprocessing/extra/linked.hdf5", "linked.txt"):
        (run / link).symlink_to(outside / "secret.hdf5")
    (run / "postprocessing/folder").symlink_to(outside)
    (run / "postprocessing/extra/loop").symlink_to(run / "postprocessing/extra")
    paths = [
        *(f"other/{up}outside/secret.hdf5" for up in ("../", "%2e%2e/", "..%2f", "%252e%252e/")),
        *("extra/../../../outside/secret.hdf5", f"{outside}/secret.hdf5", "other/.hidden", "other/%00"),
        *("linked.hdf5", "extra/linked.hdf5", "other/linked.txt", "folder/secret.hdf5"),
    ]
    with serving(lambda: [RunConfig("Run", run), RunConfig("Linked", run, (outside,))]) as api:
        assert api.json("Run/files/extra/")["files"] == [f"{api.url}Run/files/extra/own.hdf5"]
        assert api.get("Linked/files/linked.hdf5").text == "classified"
        # Unlike requests, this sends a path as it stands.
        connection = http.client.HTTPConnection(urlsplit(api.url).netloc)
        for path in (f"/api/Run/{kind}/{path}" for path in paths for kind in ("files", "checksums")):
            connection.request("GET", path, headers={"api-key": KEY})
            reply = connection.getresponse()
            assert (b"classified" in reply.read(), reply.status in (403, 404)) == (False, True), path
        connection.close()


def test_a_snapshot_that_arrives_later_is_served(data, tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "_CHECK_SECONDS", 0)
    shutil.copytree(data / "TNG/output/groups_099", tmp_path / "Run/output/groups_099")
    with serving(lambda: [RunConfig("Run", tmp_path / "Run")]) as api:
        assert api.json("Run/")["num_snapshots"] == 1
        shutil.copytree(data / "TNG/output/groups_033", tmp_path / "Run/output/groups_033")
        assert api.json("Run/")["num_snapshots"] == 2


def test_a_run_that_does_not_open_is_named_in_the_log(tmp_path, caplog):
    with serving(lambda: [RunConfig("Empty", tmp_path)]) as api:
        assert api.json("")["simulations"] == []
    assert "Empty is not served" in caplog.text and "no snapshots or catalogs" in caplog.text


def test_pages_for_browsers(api):
    page = api.get("TNG/files/groupcat-99/", format="api").text
    assert re.findall('href="([^"]*hdf5)"', page) == api.json("TNG/files/groupcat-99/")["files"]
    hostile = api.get(
        "TNG/snapshots/99/subhalos/", headers={"Accept": "text/html", "Host": 'x"><script>'}, status=None
    )
    assert "<script>" not in hostile.text
    reference = api.get("docs/", key=None)
    assert "default-src 'none'" in reference.headers["content-security-policy"]
    assert all(url.startswith(api.url[:-1]) for url in re.findall(r"https?://[^\s\"<]+", reference.text))
    for path in api.json("openapi.json", key=None)["paths"]:
        assert path.removeprefix("/api/") in reference.text


def test_the_command(data):
    with api_command(data / "Illustris", KEY) as server:
        try:
            api = Client(re.search(r"http://127\.0\.0\.1:\d+/api/", server.stdout.readline())[0])
            assert api.json("Illustris/", key=None, api_key=KEY)["num_snapshots"] == 12
        finally:
            server.terminate()
        log = server.stderr.read()
    assert "GET /api/Illustris/ 200" in log
    assert KEY not in log


@pytest.mark.parametrize(("key", "words"), [("", "SIMLAB_API_KEY must hold"), (KEY, "holds no runs")])
def test_the_command_refuses(tmp_path, key, words):
    with api_command(tmp_path, key) as server:
        assert words in server.stderr.read()
    assert server.returncode == 1
