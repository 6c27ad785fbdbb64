"""A hub starts on the state folder or the backup of each release, and everyone finds their work."""

import csv
import shutil

import pytest

from tests.containers.hubs import RunningHub, need_docker, start_hub
from tests.containers.signing_in import can_sign_in, open_lab, run, sign_in, visitor, words
from tests.releases.recorded_hubs import RECORDED_HUBS

# The answer to a visitor who is not signed in, to user-b and to the admin.
PAGES = {
    "/hub/login": (200, 302, 302),
    "/hub/signup": (200, 200, 200),
    "/hub/password": (302, 200, 200),
    "/hub/approvals": (302, 403, 200),
    "/hub/home": (302, 200, 200),
    "/hub/spawn": (302, 200, 200),
    "/hub/token": (302, 200, 200),
    "/hub/admin": (302, 403, 200),
    "/hub/health": (200, 200, 200),
}


def from_the_state_folder(release, folder):
    release.unpack(folder)


def from_the_backup(release, folder):
    shutil.rmtree(release.unpack(folder).with_name(".simlab"))
    run(
        RunningHub(folder, (release.folder / "simlab.toml").read_text()),
        "restore",
        release.folder / "backup.zip",
    )


@pytest.fixture(scope="module", params=RECORDED_HUBS, ids=str)
def release(request):
    return request.param


@pytest.fixture(scope="module", params=[from_the_state_folder, from_the_backup])
def old_hub(request, release, tmp_path_factory):
    need_docker()
    folder = tmp_path_factory.mktemp("release")
    request.param(release, folder)
    # Without its port, which may be in use now.
    lines = (release.folder / "simlab.toml").read_text().splitlines()
    with start_hub(folder, "\n".join(line for line in lines if not line.startswith("port"))) as hub:
        yield hub


def table(hub, *arguments):
    return list(csv.reader(run(hub, *arguments, "--csv").splitlines()))


def test_people_sign_in_with_their_old_passwords_and_tokens(old_hub, release):
    passwords = release.facts["passwords"]
    assert old_hub.admin_password == passwords["admin"]
    assert [name for name in passwords if not can_sign_in(old_hub, name, passwords[name])] == ["user-c"]
    with visitor(old_hub) as client:
        assert "waiting for an admin" in words(sign_in(client, "user-c", passwords["user-c"]))
        token = {"Authorization": f"token {release.facts['token of user-a']}"}
        assert client.get("/hub/api/user", headers=token).json()["name"] == "user-a"


def test_groups_the_workshop_and_usage_are_there(old_hub, release):
    assert table(old_hub, "group", "list")[1:] == [["agn", "user-a"], ["school", "school-01, school-02"]]
    assert [row[:3] for row in table(old_hub, "workshop", "list")[1:]] == [["school", "2", "open"]]
    assert table(old_hub, "usage") == release.facts["usage"]["user"]


def test_the_pages_are_where_they_were(old_hub, release):
    answers = []
    for name in (None, "user-b", "admin"):
        with visitor(old_hub) as client:
            if name:
                sign_in(client, name, release.facts["passwords"][name])
            answers.append([client.get(path).status_code for path in PAGES])
    assert dict(zip(PAGES, zip(*answers, strict=True), strict=True)) == PAGES


def test_a_member_finds_their_files_their_groups_folder_and_its_run(old_hub, release):
    old_hub.start_server("user-a")
    kernel = old_hub.kernel("user-a")
    files = ("results/été/masses.txt", "latest", "shared/agn/plan.txt", "tutorials/00-welcome.ipynb")
    assert kernel.run(f"[open(name).read() for name in {files}]") == str(
        ["1 2 3", "1 2 3", "for the group", "edited"]
    )
    assert kernel.run("open('latest', 'a').write('4') + open('shared/agn/plan.txt', 'a').write('!')") == "2"
    assert kernel.run("import os; sorted(os.listdir('/data'))") == str(["Open", "Private"])
    # Only the first release put a link to the manual in each home.
    assert kernel.run("os.path.exists('manual/index.md')") == str(str(release) == "0.1.0")
    old_hub.stop_server("user-a")


def test_a_participant_lands_in_the_workshop_and_gets_a_correction(old_hub, release, tmp_path):
    with visitor(old_hub) as client:
        sign_in(client, "school-01", release.facts["passwords"]["school-01"])
        assert open_lab(client, "school-01").url.path == "/user/school-01/lab/tree/school"
    task = "api/contents/school/task.py"
    # Not read through Jupyter: a file that may be open in an editor is never replaced.
    assert old_hub.kernel("school-01").run("print(open('school/task.py').read())") == "first"
    (tmp_path / "task.py").write_text("second")
    # The file is replaced only if the old record of the handout still shows that it has no edits.
    run(old_hub, "workshop", "update", "school", "--notebooks", tmp_path)
    assert old_hub.ask("school-01", "GET", task).json()["content"] == "second"
    old_hub.stop_server("school-01")
