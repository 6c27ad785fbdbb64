"""The description of a server, which needs no engine."""

import pytest

from simlab import TooLarge
from simlab.hub.policy.access import CLEANUP_ALLOWANCE, describe_server
from simlab.hub.policy.spec import Image, ServerRequest
from simlab.hub.settings import GB, Settings
from simlab.runtime.limits import ensure_fits

TABLES = {
    "sandbox": {"home_size": "1 MB"},
    "groups": {"agn": {"internet": True, "workers": 1, "shared_size": "1 GB"}},
    "runs": {"Private": {"groups": ["agn"]}},
}


@pytest.fixture
def describe(tmp_path):
    for folder in ("data/Open", "data/Private", "home"):
        (tmp_path / folder).mkdir(parents=True)
    settings = Settings.model_validate({"data": tmp_path / "data", "state": tmp_path / "state", **TABLES})
    return lambda *groups, **options: describe_server(
        settings,
        ServerRequest(
            tmp_path / "home", frozenset(groups), settings.default_size, Image("tag", "title"), **options
        ),
    )


def mounted(spec):
    return {mount.target: mount.writable for mount in spec.mounts}


def test_a_user_in_no_group_gets_a_home_and_the_open_runs(describe):
    spec = describe()
    assert mounted(spec) == {"/home/user": True, "/data/Open": False}
    assert (spec.internet, spec.clusters, spec.grants.access) == (False, [], ["the run Open"])


def test_a_refusal_on_the_server_names_the_larger_size(describe, monkeypatch):
    for name, value in (describe().environment | {"MEM_LIMIT": str(2 * GB)}).items():
        monkeypatch.setenv(name, value)
    with pytest.raises(TooLarge, match=r'fits the server size "large" \(8 GB\)'):
        ensure_fits(3 * GB, "This")


def test_a_member_also_gets_what_the_group_has(describe):
    spec = describe("agn")
    assert mounted(spec) == {
        "/home/user": True,
        "/shared/agn": True,
        "/data/Open": False,
        "/data/Private": False,
    }
    assert (spec.internet, spec.clusters, spec.largest_file) == (True, ["agn"], GB)


@pytest.mark.parametrize(
    ("wanted", "memory", "ready"), [(True, "1 GB", True), (True, "900 MB", False), (False, "2 GB", False)]
)
def test_a_ready_kernel_needs_room_and_can_be_switched_off(tmp_path, wanted, memory, ready):
    tables = {"hub": {"ready_kernels": wanted}, "sizes": {"only": {"memory": memory, "cpus": 1}}}
    settings = Settings.model_validate({"data": tmp_path, "state": tmp_path / "state", **tables})
    request = ServerRequest(tmp_path / "home", frozenset(), settings.default_size, Image("tag", "title"))
    assert ("--ready-kernel" in describe_server(settings, request).command) == ready


def test_only_a_project_server_has_co_editing(describe):
    assert "--co-editing" not in describe("agn").command
    assert "--co-editing" in describe("agn", project_members=frozenset()).command


def test_a_home_over_its_limit_takes_only_small_files(describe, tmp_path):
    (tmp_path / "home/file").write_bytes(b"x" * 2**21)
    assert describe("agn").largest_file == CLEANUP_ALLOWANCE
