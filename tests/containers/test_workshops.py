import csv
import dataclasses
import time
import zipfile

from simlab.hub.policy.folders import home_path
from simlab.hub.workshops.store import Workshops
from tests.containers.hubs import until
from tests.containers.signing_in import (
    can_sign_in,
    codes_in,
    is_signed_in,
    open_lab,
    refused,
    run,
    sign_in,
    visitor,
    words,
)


def test_a_workshop_from_roster_to_end(hub, tmp_path):
    roster, notebooks, private = tmp_path / "people.csv", tmp_path / "notebooks", tmp_path / "private"
    roster.write_bytes(
        "Winter school\r\n\r\nName;Vorname\r\nMüller;José\r\n;\r\nRubin;Vera\r\n".encode("cp1252")
    )
    notebooks.mkdir()
    private.mkdir(mode=0o777)
    (private / "marks.txt").write_text("the tutor's own")
    (notebooks / "task.py").write_text("first")
    ends = ("--ends", "2131-01-01")
    run(
        hub,
        "workshop",
        "create",
        "winter",
        "--roster",
        roster,
        "--notebooks",
        notebooks,
        *ends,
        "--to",
        tmp_path,
    )
    codes = codes_in(tmp_path / "winter-sign-in.csv")
    jose, vera = (home_path(hub.settings, name) for name in codes)
    assert list(codes) == ["jose.muller", "vera.rubin"]
    assert (jose / "winter/task.py").stat().st_uid == hub.settings.owner[0]
    assert "already a workshop" in refused(hub, "workshop", "create", "winter", "--seats", 1, *ends)

    # José edits, saves elsewhere, and links to a folder of the host where the next handout will go.
    work = "echo mine > winter/task.py; echo 42 > notes.txt; "
    work += f"ln -s {private} winter/data; ln -s {private}/marks.txt marks"
    hub.run_in_home("jose.muller", ["sh", "-c", work])
    (notebooks / "task.py").write_text("second")
    assert "task (updated).py" in run(hub, "workshop", "update", "winter")
    assert (jose / "winter/task.py").read_text() == "mine\n"
    assert (
        (jose / "winter/task (updated).py").read_text() == (vera / "winter/task.py").read_text() == "second"
    )
    (notebooks / "data").mkdir()
    (notebooks / "data/new.txt").write_text("new")
    assert "jose.muller" in refused(hub, "workshop", "update", "winter")
    assert (vera / "winter/data/new.txt").exists() and not (private / "new.txt").exists()

    assert "Started 2 of 2" in run(hub, "workshop", "warm", "winter")
    assert hub.kernel("jose.muller").run("import sys; 'simlab.dashboards' in sys.modules") == "True"
    with visitor(hub) as client:
        sign_in(client, "Vera.Rubin", codes["vera.rubin"].upper())
        assert open_lab(client, "vera.rubin").url.path == "/user/vera.rubin/lab/tree/winter"
        status = list(csv.DictReader(run(hub, "workshop", "status", "winter", "--csv").splitlines()))
        assert [(row["full name"], row["server"], row["signed in"] != "never") for row in status] == [
            ("José Müller", "running", False),
            ("Vera Rubin", "running", True),
        ]
        assert all(20 < int(row["memory MB"]) < int(row["limit MB"]) for row in status)
        run(hub, "workshop", "end", "winter")
        assert not is_signed_in(client)
        assert "workshop has ended" in words(sign_in(client, "vera.rubin", codes["vera.rubin"]))
    assert [hub.api.get(f"users/{name}").json()["server"] for name in codes] == [None, None]
    assert hub.api.get("groups/winter").json()["users"] == []

    run(hub, "workshop", "collect", "winter", "--to", tmp_path / "work")
    collected = tmp_path / "work/jose.muller"
    assert [(collected / name).read_text() for name in ("winter/task.py", "notes.txt")] == ["mine\n", "42\n"]
    assert not any(path.is_symlink() or path.name.startswith(("marks", ".")) for path in collected.rglob("*"))
    run(hub, "workshop", "collect", "winter", "--zip", tmp_path / "work.zip")
    with zipfile.ZipFile(tmp_path / "work.zip") as work:
        changed = {name for name in work.namelist() if "/" in name}
    assert changed == {"jose.muller/winter/task.py", "jose.muller/notes.txt"}


def test_a_workshop_closes_by_itself_and_can_be_reopened(hub, tmp_path):
    run(hub, "workshop", "create", "brief", "--seats", 2, "--ends", "2131-01-01", "--to", tmp_path)
    code, workshops = codes_in(tmp_path / "brief-sign-in.csv")["brief-02"], Workshops(hub.settings.state)
    with visitor(hub) as client:
        sign_in(client, "brief-02", code)
        assert is_signed_in(client)
        workshops.save(dataclasses.replace(workshops.get("brief"), ends=time.time()), {})
        until(lambda: not is_signed_in(client))
    run(hub, "workshop", "update", "brief", "--ends", "2131-01-01", "--seats", 3, "--to", tmp_path)
    assert list(codes_in(tmp_path / "brief-sign-in-2.csv")) == ["brief-03"]
    assert can_sign_in(hub, "brief-02", code)
    assert len(hub.api.get("groups/brief").json()["users"]) == 3

    run(hub, "workshop", "new-codes", "brief", "--to", tmp_path)
    assert not can_sign_in(hub, "brief-02", code)
    assert can_sign_in(hub, "brief-02", codes_in(tmp_path / "brief-sign-in-3.csv")["brief-02"])


def test_a_workshop_cannot_take_over_a_group(hub):
    hub.add_user("insider", groups=["insiders"])
    assert "already a group" in refused(
        hub, "workshop", "create", "insiders", "--seats", 1, "--ends", "2131-01-01"
    )
