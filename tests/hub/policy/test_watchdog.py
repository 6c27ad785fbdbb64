"""The rules by which a running server is stopped, against a server that is only a record."""

import asyncio
import subprocess
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from simlab.hub.policy import watchdog
from simlab.hub.policy.access import CLEANUP_ALLOWANCE, describe_server
from simlab.hub.policy.folders import folder_size
from simlab.hub.policy.spec import Image, ServerRequest
from simlab.hub.policy.watchdog import Watchdog
from simlab.hub.settings import Settings

MB = 2**20
LONG_AGO = datetime.now(UTC) - timedelta(days=1)
# So short that it has passed by the first check.
AT_ONCE = {"idle_minutes": 1e-9}


@dataclass
class Server:
    home: Path
    groups: frozenset = frozenset({"agn"})
    members: frozenset | None = None
    last_activity: datetime | None = LONG_AGO
    kernel_busy: bool | None = False
    cpu_share: float = 0
    marked: int = 0

    def group_names(self):
        return self.groups

    def run_in_folder(self, folder, argv):
        subprocess.run(argv, cwd=folder, check=True)

    def project_members(self):
        return self.members

    def quiet_since(self):
        return self.last_activity

    def mark_busy(self):
        self.marked += 1

    async def has_busy_kernel(self):
        return self.kernel_busy

    async def cpu_seconds(self):
        return self.cpu_share * time.monotonic()


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(watchdog, "CPU_SAMPLE_SECONDS", 0.02)
    for folder in ("data/Open", "data/Private", "state/homes/user-a", "state/shared/agn"):
        (tmp_path / folder).mkdir(parents=True)
    return Server(tmp_path / "state/homes/user-a")


@pytest.fixture
def watch(server, tmp_path):
    """watch(**tables) starts the server, and gives a function that asks why it must stop.

    `reloaded` holds the tables that a reload of the hub has changed since that start.
    """

    def start(reloaded=None, **tables):
        tables = {"data": tmp_path / "data", "state": tmp_path / "state", **tables}
        settings = Settings.model_validate(tables)
        request = ServerRequest(
            server.home,
            server.groups,
            settings.default_size,
            Image("tag", "title"),
            project_members=server.members,
        )
        grants = describe_server(settings, request).grants
        watcher = Watchdog(Settings.model_validate(tables | (reloaded or {})), server, grants)
        return lambda: asyncio.run(watcher.reason_to_stop())

    return start


def test_leaving_a_group_stops_the_server_and_joining_one_does_not(server, watch):
    reason = watch(runs={"Private": {"groups": ["agn"]}}, groups={"agn": {"internet": True}})
    assert reason() is None
    server.groups = frozenset({"agn", "dwarfs"})
    assert reason() is None
    server.groups = frozenset({"dwarfs"})
    assert reason() == "Access to the group agn, the internet, the run Private has ended."


def test_a_run_that_becomes_private_stops_those_who_have_it(watch):
    assert watch(reloaded={"runs": {"Private": {"groups": ["agn"]}}})() is None
    assert watch(reloaded={"runs": {"Private": {"groups": []}}})() == "Access to the run Private has ended."


def test_a_project_server_stops_when_a_member_leaves_who_joined_after_its_start(server, watch):
    server.members = frozenset({"user-a"})
    reason = watch()
    server.members = frozenset({"user-a", "user-b"})
    assert reason() is None
    server.members = frozenset({"user-a"})
    assert reason() == "Access to this project for user-b has ended."


@pytest.mark.parametrize(
    ("folder", "name"), [("homes/user-a", "Your home"), ("shared/agn", "The folder shared/agn")]
)
def test_a_folder_over_its_limit_stops_the_server(watch, tmp_path, folder, name):
    reason = watch(sandbox={"home_size": "1 MB"}, groups={"agn": {"shared_size": "1 MB"}})
    (tmp_path / "state" / folder / "file").write_bytes(b"x" * 2 * MB)
    assert reason() == f"{name} holds 2 MB, over its limit. Start the server again and delete some files."


@pytest.mark.parametrize(("growth", "stops"), [(MB, False), (CLEANUP_ALLOWANCE + MB, True)])
def test_a_home_that_starts_over_its_limit_may_grow_only_a_little(server, watch, growth, stops):
    (server.home / "old").write_bytes(b"x" * 2 * MB)
    reason = watch(sandbox={"home_size": "1 MB"})
    (server.home / "new").write_bytes(b"x" * growth)
    assert bool(reason()) == stops


def test_an_idle_server_is_stopped(watch):
    assert watch(hub=AT_ONCE)() == "It had been idle for 1e-09 minutes. Your files are kept."


def test_idle_time_is_not_counted_from_before_the_hub_started(watch):
    assert watch(hub={"idle_minutes": 1})() is None


def test_nothing_is_idle_without_a_limit_or_before_it_is_ready(server, watch):
    assert watch(hub={"idle_minutes": 0})() is None
    server.last_activity = None
    assert watch(hub=AT_ONCE)() is None


@pytest.mark.parametrize("work", [{"kernel_busy": True}, {"cpu_share": 1}])
def test_silent_work_counts_as_activity(server, watch, work):
    vars(server).update(work)
    assert (watch(hub=AT_ONCE)(), server.marked) == (None, 1)


def test_the_processor_use_of_an_idle_server_is_not_work(server, watch):
    server.cpu_share = 0.01
    assert "idle" in watch(hub=AT_ONCE)()


def test_a_server_is_stopped_when_it_fails_to_answer_three_times_in_a_row(server, watch):
    reason, stopped = watch(hub=AT_ONCE), []
    for server.kernel_busy in (None, None, True, None, None, None):
        stopped.append(bool(reason()))
    assert stopped == [False] * 5 + [True]


def test_a_folder_that_the_hub_cannot_count_is_opened_in_a_sandbox_and_never_from_the_host(
    tmp_path, monkeypatch
):
    """Root can count anything, so `du` is a stand-in that fails as it does for another user."""
    programs = {
        "du": "test -e $2/opened && echo 7 || { echo 4; echo 'du: Permission denied' >&2; }",
        "chmod": f"touch {tmp_path}/ran-on-the-host",
    }
    for name, script in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:/usr/bin:/bin")
    assert folder_size(tmp_path) == 4096
    assert folder_size(tmp_path, lambda folder, argv: (folder / "opened").touch()) == 7168
    assert not (tmp_path / "ran-on-the-host").exists()
