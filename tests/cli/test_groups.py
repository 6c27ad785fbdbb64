import time

import pytest
from typer.testing import CliRunner

import simlab
from simlab.cli import build_app
from simlab.hub.settings_file import load_settings
from simlab.hub.workshops.store import Workshop, Workshops


@pytest.mark.parametrize("command", ["group add School user-a", "user add user-a --group School"])
def test_nobody_joins_a_workshop_that_has_ended(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    settings = load_settings()
    settings.paths.create()
    Workshops(settings.state).save(Workshop("school", time.time() - 60, None, closed=True), {})
    with pytest.raises(simlab.ArgumentError, match="school is a workshop that has ended"):
        CliRunner().invoke(build_app(), command.split(), catch_exceptions=False)
