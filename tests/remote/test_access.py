"""Keys, private runs, raw downloads, published tables, and servers of other kinds."""

import json
import pickle
import shutil
import socket
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import simlab
from simlab.api.auth.keys import User
from simlab.api.data.runs import OpenRun, RunRegistry, configs_in
from simlab.cli.info import app as info
from simlab.dashboards import TreeWalker
from simlab.formats.remote import connection
from simlab.measure.on_server import Recipe
from simlab.runtime.run_config import RunConfig
from tests.api.servers import KEY, serving
from tests.fetch.relays import relay
from tests.remote.servers import Members, assert_same

MEMBER, OUTSIDER = User("member", frozenset({"agn"})), User("outsider", frozenset({"discs"}))


@pytest.fixture
def hub(data, tmp_path, monkeypatch):
    """TNG is open to all, and Private only to the group agn, without raw downloads."""
    for folder in ("home", "groups/agn", "groups/discs"):
        (tmp_path / folder).mkdir(parents=True)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("SIMLAB_GROUPS", str(tmp_path / "groups"))
    (tmp_path / "Private").symlink_to(data / "TNG")
    private = RunConfig("Private", tmp_path / "Private", locks=(frozenset({"agn"}),), raw_downloads=False)
    keys = Members(**{"key-of-member": MEMBER, "key-of-outsider": OUTSIDER})
    with serving(lambda: [RunConfig("TNG", data / "TNG"), private], keys) as api:
        api.users = keys.users
        yield api


def test_the_key_comes_from_the_environment_or_the_call(api, monkeypatch):
    assert simlab.open(f" {api.url}TNG/ ").path == f"{api.url}TNG"
    monkeypatch.delenv("SIMLAB_API_KEY")
    monkeypatch.setenv("TNG_API_KEY", KEY)
    with pytest.raises(simlab.ArgumentError, match="SIMLAB_API_KEY"):
        simlab.open(f"{api.url}TNG")
    assert simlab.open(f"{api.url}TNG", key=f"{KEY}\n").name == "TNG"
    with pytest.raises(simlab.SimlabError, match="That key is wrong") as caught:
        simlab.open(f"{api.url}TNG", key="not-the-key")
    assert "not-the-key" not in str(caught.value)


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("http://hub.example.org/services/api/TNG", "can read your key"),
        ("https://hub.example.org/services/api/TNG?api_key=secret", "nothing more"),
        ("https://me:secret@hub.example.org/services/api/TNG", "nothing more"),
        ("https://hub.example.org", "the run's name"),
        ("https://www.tng-project.org/api/TNG100-1", "simlab fetch TNG100-1"),
        ("http://www.illustris-project.org/api/Illustris-3/", "only the public web API"),
    ],
)
def test_some_addresses_are_refused_before_anything_is_sent(address, words, monkeypatch):
    monkeypatch.setattr(connection.Connection, "__init__", lambda *_: pytest.fail("it would connect"))
    with pytest.raises(simlab.SimlabError, match=words) as caught:
        simlab.open(address)
    assert "secret" not in str(caught.value)


def test_the_key_is_in_nothing_that_is_shown_or_saved(api, tmp_path, caplog):
    caplog.set_level(0)
    sim = simlab.open(f"{api.url}TNG")
    sub = sim.snapshot().subhalo(0)
    sub.save(tmp_path / "cutout.hdf5", ["Masses"])
    sub.main_branch("SubhaloMass").simlab.save(tmp_path / "branch.hdf5")
    walker = TreeWalker(sub)
    walker.wait()
    shown = [repr(sim), repr(sub), repr(sub.gas), walker.code, walker.link, caplog.text]
    saved = [
        pickle.dumps((sub, sub.gas)),
        *(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()),
    ]
    assert api.url in walker.code and "run=TNG&" in walker.link and len(saved) > 5
    assert not any(KEY in text for text in shown) and not any(KEY.encode() in data for data in saved)


def test_an_address_in_a_link_or_beside_a_file_is_not_asked(line, api, tmp_path):
    address = f"{line.url}/api/TNG"
    (tmp_path / "tree.hdf5").write_bytes(api.get("TNG/snapshots/99/subhalos/0/sublink/mpb.hdf5").content)
    for opening in (
        partial(simlab.explore, f"simlab:explore?v=1&run={address}"),
        partial(simlab.explore, f"{line.url}/hub/explore?v=1&run={address}"),
        partial(simlab.open_tree, tmp_path / "tree.hdf5", run=address),
    ):
        with pytest.raises(simlab.ArgumentError):
            opening()
    assert line.requests == []


def answering(status, headers, body=b""):
    def answer(handler):
        handler.rfile.read(int(handler.headers.get("content-length", 0)))
        handler.send(status, headers, body)

    return answer


def test_a_redirect_does_not_take_the_key_along(api):
    with (
        relay(api, answering(200, {})) as other,
        relay(api, answering(307, {"location": other.url})) as first,
    ):
        with pytest.raises(simlab.SimlabError, match="not sent your key"):
            simlab.open(f"{first.url}/api/TNG")
        assert len(first.seen) == 1 and other.seen == []


@pytest.mark.parametrize("status", [403, 404, 405])
def test_a_server_with_only_the_public_api_is_named_as_such(api, status):
    def answer(handler):
        if handler.command == "GET":
            return handler.send(*handler.upstream())
        return answering(status, {}, json.dumps({"detail": "No."}).encode())(handler)

    with relay(api, answer) as old, pytest.raises(simlab.NotFound) as caught:
        simlab.open(f"{old.url}/api/TNG")
    assert f"`simlab fetch TNG --server {old.url}/api/`" in str(caught.value)


def test_wrong_addresses(api):
    with pytest.raises(simlab.NotFound, match="You may read: EAGLE"):
        simlab.open(f"{api.url}TGN")
    with pytest.raises(simlab.NotFound, match="the run's name"):
        simlab.open(api.url)
    page = answering(200, {"content-type": "text/html"}, b"<html>Sign in</html>")
    with relay(api, page) as site, pytest.raises(simlab.NotFound, match="/services/api/"):
        simlab.open(f"{site.url}/hub/TNG")
    with socket.socket() as closed, pytest.raises(simlab.SimlabError, match="Check the address"):
        closed.bind(("127.0.0.1", 0))
        simlab.open(f"http://127.0.0.1:{closed.getsockname()[1]}/api/TNG")


@pytest.mark.parametrize(
    ("ours", "words"), [(0, "Upgrade simlab on your machine"), (2, "upgrade the server")]
)
def test_a_mismatch_says_which_side_to_upgrade(api, monkeypatch, ours, words):
    monkeypatch.setattr(connection, "PROTOCOL", ours)
    with pytest.raises(simlab.SimlabError, match=words):
        simlab.open(f"{api.url}TNG")


def test_a_private_run_is_as_one_that_does_not_exist(hub):
    said = []
    for name in ("Private", "Absent"):
        with pytest.raises(simlab.NotFound) as caught:
            simlab.open(hub.url + name, key="key-of-outsider")
        said.append(str(caught.value).replace(name, "RUN"))
    assert said[0] == said[1]
    # Nor does it open as the argument of a request to another run, once a member has had the same answer.
    body = json.dumps({"arguments": {"run": {"run": ["Private"]}, "number": 99}})
    replies = [
        hub.session.post(f"{hub.url}TNG/remote/1/output", body, headers={"api-key": key}).content
        for key in ("key-of-member", "key-of-outsider")
    ]
    assert [b"no such simulation" in reply for reply in replies] == [False, True]


def test_a_key_is_revoked_and_a_member_removed_part_way(hub):
    gas = simlab.open(f"{hub.url}Private", key="key-of-member").snapshot().subhalo(0).gas
    assert gas.Masses.values.sum() > 0
    hub.users["key-of-member"] = User("member")
    with pytest.raises(simlab.SimlabError, match="no such simulation"):
        gas.Density.load()
    hub.users["key-of-member"] = MEMBER
    assert gas.Density.values.sum() > 0
    del hub.users["key-of-member"]
    with pytest.raises(simlab.SimlabError, match="revoked"):
        gas.Coordinates.load()
    with pytest.raises(simlab.SimlabError, match="revoked"):
        simlab.open(f"{hub.url}Private", key="key-of-member")


def test_without_raw_downloads(hub, data):
    snap, local = (
        simlab.open(f"{hub.url}Private", key="key-of-member").snapshot(),
        simlab.open(data / "TNG").snapshot(),
    )
    everywhere = snap.box([0, 0, 0], snap.box_size)
    ids = local.dm.ParticleIDs.values
    assert snap.dm.sizes == everywhere.dm.sizes == local.dm.sizes
    output = simlab.model.unwrap.unwrap(snap).source
    for read, words in (
        (snap.gas.Masses[:3].load, "whole snapshot"),
        (snap.centered([0, 0, 0]).gas.Radius[:3].load, "whole snapshot"),
        (partial(output.particles(0).read, "Masses"), "whole snapshot"),
        (output.owners("halo", 0).read_all, "whole snapshot"),
        (everywhere.dm.Coordinates[:3].load, f"at most {len(ids) // 2:,} of the dm"),
        (snap.find(ids).dm.Coordinates.load, "at most"),
    ):
        with pytest.raises(simlab.SimlabError, match=f"Raw downloads of Private are off.*{words}"):
            read()
    for question in (
        lambda s: s.halo(0).gas.Masses,
        lambda s: s.subhalo(3).sphere("100 kpc").dm.Coordinates,
        lambda s: s.per_halo("gas", "Masses"),
        lambda s: s.subhalos.SubhaloMass,
        lambda s: simlab.project(s.gas, center=[0, 0, 0], width=s.box_size, pixels=8),
    ):
        np.testing.assert_array_equal(question(snap), question(local))


def test_particles_do_not_come_back_in_an_images_attributes(hub):
    snap = simlab.open(f"{hub.url}Private", key="key-of-member").snapshot()
    whole = Recipe(snap._inner, snap._inner.source.types["dm"], "code", ["Coordinates"])
    few = snap.subhalo(9).centered().particles("dm", ["Coordinates", "Masses"]).load()
    arguments = {"particles": few.assign_attrs(wanted=whole), "pixels": 4}
    with pytest.raises(simlab.ArgumentError, match="answer cannot be sent"):
        snap._inner.source.run.ask("project", arguments, "never")


def test_a_published_table_is_served_only_to_its_group(hub, data, tmp_path, monkeypatch):
    local = simlab.open(data / "TNG").snapshot()
    table = local.per_subhalo("gas", "Masses").rename("gas")
    shared = local.publish(table, "of-agn", group="agn")
    local.publish(table, "of-the-server")
    # The clients below are on machines that have neither.
    monkeypatch.setattr("simlab.queries.extras.supplement_lookup._is_published_here", lambda *_: False)
    member, outsider = (
        simlab.open(f"{hub.url}TNG", key=key).snapshot() for key in ("key-of-member", "key-of-outsider")
    )
    with pytest.raises(simlab.NotFound, match="publish it in a notebook on the hub"):
        member.publish(table, "mine", group="only-on-the-hub")
    assert_same(member.supplement("of-agn"), local.supplement("of-agn"))
    assert_same(member.search(**{"of-agn/gas__gt": 0.1}), local.search(**{"of-agn/gas__gt": 0.1}))
    listed = simlab.queries.extras.supplement_list._on_server
    assert [{n for n in listed(s._inner.source.run) if n.startswith("of-")} for s in (member, outsider)] == [
        {"of-agn"},
        set(),
    ]
    for snap, name in ((outsider, "of-agn"), (outsider, "of-agn@agn"), (member, "of-the-server")):
        with pytest.raises(simlab.NotFound):
            snap.supplement(name)
        with pytest.raises(simlab.NotFound):
            snap.subhalo(0).supplement(name)
        with pytest.raises(simlab.NotFound):
            snap.search(**{f"{name}/gas__gt": 0})
        with pytest.raises(simlab.FieldError):
            snap.subhalo(0).main_branch(f"{name}/gas")
    # A path means nothing to the server.
    for path in (str(shared), f"../../../{tmp_path.name}/groups/agn/supplements/TNG/{shared.name}"):
        with pytest.raises(simlab.NotFound, match="no supplementary catalog"):
            arguments = {"catalog": outsider._catalog, "name": path, "fields": None}
            outsider._inner.source.run.ask("supplement", arguments, "never")
    assert_same(member.subhalo(2).supplement("of-agn"), local.subhalo(2).supplement("of-agn"))
    unread, read = (member.search(**{"of-agn/gas__gte": least}) for least in (0.2, 0))
    read.load()
    local.publish(table * 2, "of-agn", group="agn")
    # The same rows are found, and the values must be the new ones.
    assert_same(
        member.search(**{"of-agn/gas__gte": 0})["of-agn/gas"],
        local.search(**{"of-agn/gas__gte": 0})["of-agn/gas"],
    )
    with pytest.raises(simlab.DataError, match="changed on the server"):
        unread["of-agn/gas"].load()
    assert member.supplement("of-agn").attrs["version"] == 2
    assert_same(member.search(**{"of-agn/gas__gt": 0.1}), local.search(**{"of-agn/gas__gt": 0.1}))


def test_a_damaged_file_on_the_server_is_named_without_its_place(data, tmp_path):
    shutil.copytree(data / "TNG/output/groups_099", tmp_path / "Run/output/groups_099")
    with serving(partial(configs_in, tmp_path / "Run")) as api:
        sorted((tmp_path / "Run/output/groups_099").iterdir())[1].write_bytes(b"short")
        with pytest.raises(simlab.DataError, match="Run/output/groups_099") as caught:
            simlab.open(f"{api.url}Run").snapshot().subhalos.load()
    assert str(tmp_path) not in str(caught.value)


def test_only_the_start_of_a_path_is_hidden():
    runs = RunRegistry(list)
    runs._runs = {"Run": OpenRun(RunConfig("Run", Path("/data/Run")), None)}
    assert runs.without_paths('"/data/Run/sdss/data/1.fits"') == '"Run/sdss/data/1.fits"'


def test_simlab_info(api, data):
    ours, theirs = (
        CliRunner().invoke(info, [where]).output for where in (f"{api.url}TNG", str(data / "TNG"))
    )
    assert "To cite" in ours and ours.replace(f"{api.url}TNG", str(data / "TNG")) == theirs
