"""The settings and the state folder of each release are still read whole. These tests need no Docker."""

import csv
import os
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from simlab.cli import build_app
from simlab.hub.accounts.store import Accounts
from simlab.hub.settings_file import load_settings
from simlab.hub.workshops.store import Workshops
from tests.releases.recorded_hubs import RECORDED_HUBS

pytestmark = pytest.mark.parametrize("release", RECORDED_HUBS, ids=str)

SIZES = {
    "512 MB": 2**29,
    "1 GB": 2**30,
    "3 GB": 3 * 2**30,
    "20 GB": 20 * 2**30,
    "64 GB": 2**36,
    "1 TB": 2**40,
}
PATHS = {
    "data",
    "state",
    "tls_certificate",
    "tls_key",
    "client_secret_file",
    "links",
    "logo",
    "bind_password",
}
# Tables whose keys the operator chooses.
FREE_TABLES = {
    ("authenticator", "options"),
    ("authenticator", "secret_files"),
    ("kubernetes", "images"),
    ("kubernetes", "nodes"),
}


def leaves(table, path=()):
    for key, value in table.items():
        yield from leaves(value, (*path, key)) if isinstance(value, dict) else [((*path, key), value)]


def as_loaded(key, value, folder):
    if isinstance(value, list):
        return [as_loaded(key, each, folder) for each in value]
    return folder / value if key in PATHS else SIZES.get(value, value)


def settings_files(release):
    """There can be several, because some keys exclude each other."""
    paths = release.folder.glob("every-key*.toml")
    return [path.read_text().replace("62000", str(os.getuid() or 62000)) for path in paths]


def test_every_setting_has_its_value(release, tmp_path):
    for text in settings_files(release):
        (tmp_path / "simlab.toml").write_text(text)
        written = dict(leaves(tomllib.loads(text)))
        loaded = dict(leaves(load_settings(tmp_path / "simlab.toml").model_dump()))
        assert {path: loaded[path] for path in written} == {
            path: as_loaded(path[-1], value, tmp_path) for path, value in written.items()
        }


def test_the_settings_files_use_every_key_of_its_release(release):
    names = (release.folder / "surface.json").read_text().split('"')
    keys = {name.removeprefix("simlab.toml ") for name in names if name.startswith("simlab.toml ")}
    used = set()
    for path, _ in (leaf for text in settings_files(release) for leaf in leaves(tomllib.loads(text))):
        parts = (path[0], *path[2:]) if path[0] in ("sizes", "groups", "runs") else path
        parts = parts[:-1] if parts[-3:-1] in FREE_TABLES else parts
        used |= {".".join(parts[: depth + 1]) for depth in range(len(parts))}
    assert used == keys


def test_accounts_and_the_workshop_are_there(release, tmp_path):
    state = load_settings(release.unpack(tmp_path)).state
    accounts, workshops = Accounts(state), Workshops(state)
    assert [(each.name, each.status, each.guest, each.note) for each in accounts.all()] == [
        ("admin", "active", False, ""),
        ("school-01", "active", True, ""),
        ("school-02", "active", True, ""),
        ("user-a", "active", False, ""),
        ("user-b", "active", False, "from user-b"),
        ("user-c", "waiting", False, "from user-c"),
    ]
    for name, password in release.facts["passwords"].items():
        assert accounts.has_password(name, password) and not accounts.has_password(name, f"{password}x")
    origins = {each.name: each.origin for each in accounts.all() if each.origin}
    assert origins == {"school-01": "school", "school-02": "school"}
    [school] = workshops.all()
    assert (school.name, school.over, Path(school.notebooks).name) == ("school", False, "lessons")
    assert [each.name for each in workshops.participants("school")] == ["school-01", "school-02"]


@pytest.mark.parametrize("by", ["user", "group"])
def test_usage_is_reported_as_it_was(release, by, tmp_path):
    environment = {"SIMLAB_CONFIG": str(release.unpack(tmp_path))}
    done = CliRunner().invoke(build_app(), ["usage", "--by", by, "--csv"], env=environment)
    assert list(csv.reader(done.stdout.splitlines())) == release.facts["usage"][by]
