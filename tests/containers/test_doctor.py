"""Each protection is switched off in turn, and the doctor must say so."""

import subprocess

import pytest

from simlab.hub.backends.docker import sandbox
from simlab.hub.backends.docker.images import ensure_images
from simlab.hub.backends.docker.promises import check_container
from simlab.hub.errors import HubError
from simlab.hub.policy.findings import refuse_or_warn
from simlab.hub.settings import Settings
from simlab.hub.settings_file import load_settings
from tests.containers.hubs import need_docker, write_settings
from tests.containers.signing_in import run


@pytest.fixture
def settings(tmp_path):
    return load_settings(write_settings(tmp_path, '[sandbox]\ntmp_size = "8 MB"'))


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    need_docker()
    return ensure_images(load_settings(write_settings(tmp_path_factory.mktemp("images")))).default


def failures(settings, image):
    return {each.risk or each.claim: each for each in check_container(settings, image) if not each.holds}


def switch_off(monkeypatch, changes):
    original = sandbox.host_options
    monkeypatch.setattr(sandbox, "host_options", lambda *arguments: original(*arguments) | changes)


def test_every_promise_holds_on_a_running_hub(hub):
    report = run(hub, "doctor").splitlines()
    assert len(report) > 20 and all(line.startswith("ok ") for line in report)


@pytest.mark.parametrize(
    ("changes", "risks"),
    [
        ({"cap_drop": None, "pids_limit": None}, {"capabilities", "processes"}),
        ({"security_opt": None, "cpu_quota": None}, {"new-privileges", "cpu"}),
        ({"read_only": False, "memswap_limit": 4 * 2**30}, {"writable-system", "swap"}),
        ({"mem_limit": 4 * 2**30, "memswap_limit": 4 * 2**30, "tmpfs": {"/tmp": ""}}, {"memory", "tmp"}),
        ({"network_mode": "host"}, {"other-users", "host", "outside"}),
    ],
)
def test_a_protection_that_is_off_is_reported(monkeypatch, settings, image, changes, risks):
    switch_off(monkeypatch, changes)
    assert set(failures(settings, image)) == risks


def test_running_as_root_is_reported(monkeypatch, settings, image):
    monkeypatch.setattr(Settings, "owner", (0, 0))
    monkeypatch.setattr(sandbox.os, "chown", lambda *_: None)
    assert "root" in failures(settings, image)


@pytest.fixture
def nested_mount(settings):
    folder = settings.data / "Empty" / "second disk"
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "nested", folder]).returncode:
        pytest.skip("only root can mount")
    yield folder
    subprocess.run(["umount", folder], check=True)


def test_a_mount_below_the_data_is_seen_and_read_only(monkeypatch, settings, image, nested_mount):
    (nested_mount / "file").touch()
    (settings.data / "Empty" / "link").symlink_to("second disk/file")
    assert failures(settings, image) == {}

    original = sandbox.host_options

    def writable_below(*arguments):
        options = original(*arguments)
        for mount in options["mounts"]:
            mount["ReadOnly"] &= mount["Source"] != str(nested_mount)
        return options

    monkeypatch.setattr(sandbox, "host_options", writable_below)
    assert "/data/Empty/second disk" in failures(settings, image)["writable-data"].advice


def test_a_dangling_link_is_reported_and_an_unreadable_run_stops_the_start(settings, image, tmp_path):
    (tmp_path / "elsewhere").touch()
    (settings.data / "Empty" / "link").symlink_to(tmp_path / "elsewhere")
    (settings.data / "Closed").mkdir(mode=0)
    found = failures(settings, image)
    (settings.data / "Closed").chmod(0o700)
    assert (
        f"/data/Empty/link -> {tmp_path}/elsewhere"
        in found["Symbolic links in the data can be followed"].advice
    )
    with pytest.raises(HubError, match=f"may not read {settings.data}/Closed"):
        refuse_or_warn(settings, list(found.values()))
