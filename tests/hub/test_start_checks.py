"""What keeps a hub from starting, and what it says then."""

import os
import re
import socket
from types import SimpleNamespace

import pytest

from simlab.hub.app import checks, data_folder, health
from simlab.hub.app.startup import check_port
from simlab.hub.commands.doctor import awaits_reload
from simlab.hub.commands.reload import unknown_groups
from simlab.hub.errors import HubError
from simlab.hub.policy import capacity
from simlab.hub.policy.findings import refuse_or_warn
from simlab.hub.settings import GB, Settings
from simlab.hub.state import HUB_SOCKET
from simlab.storage.index import FORMAT


def settings_with(folder, **table):
    return Settings.model_validate({"state": folder, **table})


def start(settings):
    refuse_or_warn(settings, checks.check_machine(settings))


def test_beyond_loopback_each_risk_must_be_named(tmp_path):
    classroom = {"listen": "0.0.0.0"}
    with pytest.raises(HubError, match="no-tls: Anyone on the network can read passwords") as refusal:
        start(settings_with(tmp_path, hub=classroom))
    assert str(refusal.value).endswith('accept_risks = ["no-tls", "one-domain"]')
    with pytest.raises(HubError, match=r'accept_risks = \["no-tls", "one-domain"\]'):
        start(settings_with(tmp_path, hub=classroom, accept_risks=["no-tls"]))
    start(settings_with(tmp_path, hub=classroom, accept_risks=["no-tls", "one-domain"]))


def test_seats_times_memory_is_held_against_the_machine(tmp_path, monkeypatch, capsys):
    for module in (capacity, checks):
        monkeypatch.setattr(module, "machine_memory", lambda: 16 * GB)
    assert capacity.seats(settings_with(tmp_path)) == 32
    start(settings_with(tmp_path, hub={"seats": 50}))
    assert "50 seats of 2 GB are 6.2 times the machine's 16 GB, with 4 allowed" in capsys.readouterr().out
    with pytest.raises(HubError, match="overcommit: If many users"):
        start(settings_with(tmp_path, hub={"seats": 50, "url": "https://hub.example.org"}))


def test_the_demo_run_may_have_a_table_before_it_is_written(tmp_path):
    start(settings_with(tmp_path, runs={"Demo-TNG": {"groups": ["a"]}}))


def test_an_index_that_the_reader_ignores_is_named(tmp_path, capsys):
    for folder in ("Old/v1", "Rebuilt/v1", f"Rebuilt/{FORMAT}", f"New/{FORMAT}"):
        (tmp_path / "index" / folder).mkdir(parents=True)
    start(settings_with(tmp_path))
    assert re.findall(r"`simlab index (\w+)`", capsys.readouterr().out) == ["Old"]


def test_a_bad_certificate_is_named(tmp_path):
    hub = {"tls_certificate": tmp_path / "a.pem", "tls_key": tmp_path / "a.pem"}
    with pytest.raises(HubError, match=r"cannot read .*a\.pem"):
        start(settings_with(tmp_path, hub=hub))
    (tmp_path / "a.pem").write_text("not one")
    with pytest.raises(HubError, match="not a certificate and its own key"):
        start(settings_with(tmp_path, hub=hub))


def test_a_busy_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with pytest.raises(HubError, match=f"port {port} is in use .* --port"):
            check_port("127.0.0.1", port)


def test_a_full_disk_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(health.shutil, "disk_usage", lambda _: SimpleNamespace(free=2**20))
    with pytest.raises(HubError, match="is full: 1 MB is free and 1 GB is needed"):
        data_folder.prepare_data(settings_with(tmp_path))


def test_a_misspelt_group_is_named(tmp_path):
    runs = {"Ours": {"groups": ["agn", "ang"]}, "Open": {}}
    (warning,) = unknown_groups(settings_with(tmp_path, runs=runs), {"agn"})
    assert warning.startswith("runs.Ours.groups names the group ang,")


def test_settings_that_the_running_hub_has_not_loaded_are_noticed(tmp_path):
    settings, file = settings_with(tmp_path / "state"), tmp_path / "simlab.toml"
    settings.paths.claim()
    file.touch()
    assert not awaits_reload(settings, file)
    (listening := settings.state / HUB_SOCKET).parent.mkdir(parents=True, exist_ok=True)
    listening.touch()
    assert not awaits_reload(settings, file)
    os.utime(listening, (0, 0))
    assert awaits_reload(settings, file)
