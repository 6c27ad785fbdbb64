"""Data that is away, against data that the operator has removed."""

import shutil
import threading

import pytest

import simlab
from simlab.hub.errors import HubError
from simlab.hub.policy import runs, timeouts
from simlab.hub.policy.access import describe_server, group_access
from simlab.hub.policy.spec import Image, ServerRequest
from simlab.hub.settings import Settings

PRIVATE = {"Private": {"groups": ["a"]}}


class Site:
    def __init__(self, folder):
        self.folder, self.data = folder, folder / "data"
        for name in ("data/Open", "data/Private", "disk/Linked"):
            (folder / name / "output").mkdir(parents=True)
        (self.data / "Linked").symlink_to(folder / "disk/Linked")

    def settings(self, tables=PRIVATE):
        """Of a new process."""
        runs._frozen.pop(self.folder / "state", None)
        return Settings.model_validate({"data": self.data, "state": self.folder / "state", "runs": tables})

    def start(self, tables=PRIVATE):
        runs.freeze_runs(settings := self.settings(tables))
        return settings

    def unmount(self, name, leave_folder=True):
        (self.folder / name).rename(self.folder / "away")
        if leave_folder:
            (self.folder / name).mkdir()

    def mount(self, name):
        shutil.rmtree(self.folder / name, ignore_errors=True)
        (self.folder / "away").rename(self.folder / name)


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def server_of(settings, *groups):
    request = ServerRequest(
        settings.paths.homes / "key", frozenset(groups), settings.default_size, Image("", "")
    )
    return describe_server(settings, request)


def mounted(spec):
    return sorted(
        each.target.removeprefix("/data/") for each in spec.mounts if each.target.startswith("/data/")
    )


@pytest.mark.parametrize("leave_folder", [True, False])
@pytest.mark.parametrize(
    ("share", "away"),
    [("data", {"Linked", "Open", "Private"}), ("disk", {"Linked"}), ("data/Private", {"Private"})],
)
def test_a_hub_that_starts_without_a_share_takes_nothing_away_and_gets_it_back(
    site, share, away, leave_folder
):
    before = server_of(site.start(), "a").grants.access
    site.unmount(share, leave_folder)
    site.start()
    settings = site.start()
    assert set(runs.unavailable_runs(settings)) == away
    assert group_access(settings, ["a"]) == set(before)
    during = server_of(settings, "a")
    assert set(during.grants.lacking_runs) == away and not away & set(mounted(during))
    assert "Private" not in server_of(settings).environment["SIMLAB_RUNS_AWAY"]
    site.mount(share)
    assert mounted(server_of(settings, "a")) == ["Linked", "Open", "Private"]
    assert mounted(server_of(settings)) == ["Linked", "Open"]


def test_a_stray_folder_under_the_mount_point_removes_no_run(site):
    site.start()
    site.unmount("data")
    (site.data / "stray").mkdir()
    site.start()
    assert "Open" in runs.unavailable_runs(site.start())


def test_a_run_that_is_made_private_while_it_is_away_is_private_under_each_name(site):
    (site.data / "Alias").symlink_to("Open")
    site.start()
    site.unmount("data")
    settings = site.start({"Open": {"groups": ["a"]}, **PRIVATE})
    site.mount("data")
    assert mounted(server_of(settings)) == ["Linked"]


def test_a_run_that_comes_back_as_a_link_to_a_private_one_is_not_served(site):
    settings = site.start()
    site.unmount("data/Open", leave_folder=False)
    (site.data / "Open").symlink_to("Private")
    assert mounted(server_of(settings)) == ["Linked"]


def test_a_run_whose_link_is_deleted_is_not_served_from_memory(site):
    tables = {"Linked": {}}
    site.start(tables)
    (site.data / "Linked").unlink()
    assert mounted(server_of(site.start(tables))) == ["Open", "Private"]


def test_a_folder_in_links_may_be_away_too(site):
    tables = {"Open": {"links": [site.folder / "other"]}}
    with pytest.raises(HubError, match="other does not exist"):
        site.start(tables)
    (site.folder / "other/part").mkdir(parents=True)
    site.start(tables)
    site.unmount("other", leave_folder=False)
    assert runs.unavailable_runs(site.start(tables)) == {"Open": site.folder / "other"}


def test_a_removed_run_ends_at_the_next_start_and_leaves_no_index_for_a_namesake(site):
    index = site.start().paths.index
    (index / "Private").mkdir(parents=True)
    shutil.rmtree(site.data / "Private")
    settings = site.start({})
    assert runs.unavailable_runs(settings) == {} and "the run Private" not in group_access(settings, ["a"])
    assert not (index / "Private").exists()


def test_the_operator_can_give_up_on_a_run_that_is_away(site):
    site.start()
    site.unmount("data")
    with pytest.raises(HubError, match="Unavailable now: Linked, Open, Private"):
        runs.forget_run(site.settings(), "open")
    with pytest.raises(HubError, match="remove this table"):
        runs.forget_run(site.settings(), "Private")
    runs.forget_run(site.settings(), "Open")
    assert set(runs.unavailable_runs(site.start())) == {"Linked", "Private"}


def test_a_share_that_hangs_is_away_and_holds_one_thread(site, monkeypatch):
    settings, calls, released = site.start(), [], threading.Event()

    def hanging(folder):
        if folder.name == "Open":
            calls.append(folder)
            released.wait()
        return True

    monkeypatch.setattr(timeouts, "TIMEOUT_SECONDS", 1)
    monkeypatch.setattr(runs, "has_entries", hanging)
    try:
        assert [set(runs.unavailable_runs(settings)) for _ in range(3)] == [{"Open"}] * 3
        assert len(calls) == 1
    finally:
        released.set()


@pytest.mark.parametrize("where", ["Open", "{data}/Open/output"])
def test_a_kernel_says_why_it_lacks_a_run(tmp_path, monkeypatch, where):
    monkeypatch.setenv("SIMLAB_DATA", str(tmp_path))
    monkeypatch.setenv("SIMLAB_RUNS_AWAY", "Other/Open")
    with pytest.raises(simlab.NotFound, match="Open could not be reached when this server started"):
        simlab.open(where.format(data=tmp_path))


def test_only_on_a_hub_does_an_unknown_run_suggest_a_restart(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMLAB_DATA", str(tmp_path))
    with pytest.raises(simlab.NotFound, match=r"folder of runs\.$"):
        simlab.open("New")
    monkeypatch.setenv("SIMLAB_RUNS_AWAY", "")
    with pytest.raises(simlab.NotFound, match="stop your server and start it again"):
        simlab.open("New")
