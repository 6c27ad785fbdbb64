"""Round trips and bytes, the cache, and a line that drops or damages what it carries."""

import os
import shutil
from contextlib import suppress
from functools import partial

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simlab
from simlab.api.data.runs import configs_in
from simlab.formats.remote import connection, frames
from simlab.formats.remote.cache import DiskCache
from tests.api.servers import serving
from tests.fetch.relays import relay
from tests.remote.servers import assert_same, line_to

FIELDS = ["Coordinates", "Velocities", "Masses", "Temperature"]


def opened(line, run="TNG"):
    snap = simlab.open(f"{line.url}/api/{run}", "physical").snapshot()
    line.reset()
    return snap


@pytest.fixture
def local(data):
    return simlab.open(data / "TNG", "physical").snapshot()


def work(snap):
    halo = snap.halo(0)
    return [
        snap.particles("gas", FIELDS).load(),
        halo.sphere("300 kpc").dm.load(),
        simlab.project(halo.centered().gas, pixels=200),
        snap.main_branches(range(30), "SubhaloMassType").load(),
    ]


@pytest.mark.parametrize(
    "question",
    [
        lambda snap: snap.subhalo(0).particles("gas", FIELDS).load(),
        lambda snap: snap.subhalo(0).stars.load(),
        lambda snap: snap.main_branches(np.arange(500) % 50, ["SubhaloMass", "SubhaloPos"]).load(),
        lambda snap: snap.subhalo(0).properties,
    ],
)
def test_two_round_trips(line, question):
    question(opened(line))
    assert 1 <= len(line.requests) <= 2, line.requests


def test_a_cutout_is_saved_with_a_request_for_each_type_and_no_field_twice(line, data, tmp_path):
    opened(line, "EAGLE").subhalo(3).save(ours := tmp_path / "ours.hdf5")
    simlab.open(data / "EAGLE").snapshot().subhalo(3).save(theirs := tmp_path / "theirs.hdf5")
    assert len(line.requests) <= 1 + 2 * 6
    assert_same(simlab.open_cutout(ours).stars, simlab.open_cutout(theirs).stars)
    with h5py.File(ours) as file:
        assert file["PartType4/Velocity"] == file["PartType4/Velocities"]


def test_little_travels_but_the_arrays(line):
    snap = opened(line)
    region = snap.box([0, 0, 0], snap.box_size * 0.9).particles("dm", ["Coordinates", "Velocities"])
    assert line.down < 5000
    asked = sum(array.nbytes for array in region.simlab.to_physical().load().data_vars.values())
    assert line.up + line.down < 1.1 * asked


def test_the_second_look_is_free(line, local):
    work(snap := opened(line))
    first = line.down
    line.reset()
    work(snap)
    assert line.requests == []
    # After opening it again, the server is asked only whether the trees are the same.
    for ours, theirs in zip(work(opened(line)), work(local), strict=True):
        assert_same(ours, theirs)
    assert {path.rpartition("/")[2] for path in line.requests} == {"main_branches"}
    assert line.down < 1500 < first / 100


def test_what_changed_on_the_server_is_not_taken_from_the_cache(data, tmp_path):
    run = tmp_path / "Run"
    for part in ("output/groups_099", "postprocessing/trees/SubLink"):
        shutil.copytree(data / "TNG" / part, run / part)

    def look(snap):
        return snap.subhalos.SubhaloMass.values[0], snap.subhalo(0).tree("SubhaloMass").SubhaloMass.values[0]

    with serving(partial(configs_in, run)) as api, line_to(api) as line:
        before = look(old := opened(line, "Run"))
        for pattern, name in (
            ("fof_subhalo_tab_099.0.hdf5", "Subhalo/SubhaloMass"),
            ("tree_*.0.hdf5", "SubhaloMass"),
        ):
            with h5py.File(next(run.rglob(pattern)), "r+") as file:
                file[name][...] *= 2
        assert look(opened(line, "Run")) == (2 * before[0], 2 * before[1])
        with pytest.raises(simlab.DataError, match="changed on the server"):
            old.subhalos.SubhaloLen.load()


def test_files_that_change_under_an_open_snapshot_are_not_mixed_with_it(data, tmp_path, monkeypatch):
    monkeypatch.setattr("simlab.formats.remote.describing._TRUSTED_SECONDS", 0)
    shutil.copytree(data / "TNG/output/groups_099", tmp_path / "Run/output/groups_099")
    with serving(partial(configs_in, tmp_path / "Run")) as api:
        subhalos = simlab.open(f"{api.url}Run").snapshot().subhalos
        subhalos.SubhaloMass.load()
        with h5py.File(next(tmp_path.rglob("fof_subhalo_tab_099.0.hdf5")), "r+") as file:
            file["Subhalo/SubhaloLen"][...] *= 2
        with pytest.raises(simlab.DataError, match="changed on the server"):
            subhalos.SubhaloLen.load()


def test_a_damaged_cache_is_not_used(line, local, tmp_path):
    work(opened(line))
    for number, path in enumerate((tmp_path / "cache/remote-v1").iterdir()):
        data = path.read_bytes()
        path.write_bytes([data[:-9], b"", data[:9] + bytes([data[9] ^ 1]) + data[10:]][number % 3])
    for ours, theirs in zip(work(opened(line)), work(local), strict=True):
        assert_same(ours, theirs)


def test_the_cache_keeps_to_its_limit(monkeypatch, tmp_path):
    monkeypatch.setenv("SIMLAB_REMOTE_CACHE", "1 MB")
    cache = DiskCache()
    for number in range(60):
        cache.put(str(number), os.urandom(50_000))
        assert cache.get("0") and sum(path.stat().st_size for path in cache.folder.iterdir()) <= 10**6
    assert cache.get("59") and not cache.get("1") and cache.folder.stat().st_mode & 0o77 == 0
    monkeypatch.setenv("SIMLAB_REMOTE_CACHE", "lots")
    with pytest.raises(simlab.ArgumentError, match="SIMLAB_REMOTE_CACHE"):
        DiskCache()


@pytest.mark.parametrize("fault", ["off", "unwritable"])
def test_it_works_without_a_cache(line, local, monkeypatch, tmp_path, fault):
    if fault == "off":
        monkeypatch.setenv("SIMLAB_REMOTE_CACHE", "0")
    else:
        (tmp_path / "cache").write_text("a file, where a folder should be")
    assert_same(opened(line).subhalo(0).gas, local.subhalo(0).gas)
    assert not (tmp_path / "cache").is_dir()


def test_a_connection_that_keeps_dropping_gives_identical_results(line, local):
    dice, limit = np.random.default_rng(1), [0]

    def drop(block, sent):
        if not sent:
            limit[0] = int(dice.choice([50, 70_000, 100_000, 150_000]))
        return block[: limit[0] - sent]

    snap, line.tamper = opened(line), drop
    results = work(snap)
    for ours, theirs in zip(results, work(local), strict=True):
        assert_same(ours, theirs)
    # Several of the arrays are longer than any connection lasted, so starting again would never have ended.
    assert line.drops > 10 and results[0].Coordinates.nbytes > 2 * 150_000


def test_damage_on_the_way_is_put_right(line, local):
    dice, hits = np.random.default_rng(2), []

    def damage(block, sent):
        if sent + len(block) < 70_000 or len(block) < 5000 or dice.random() < 0.5:
            return block
        hits.append(at := int(dice.integers(max(70_000 - sent, 0), len(block))))
        return block[:at] + bytes([block[at] ^ 4]) + block[at + 1 :]

    snap, line.tamper = opened(line), damage
    assert_same(snap.particles("gas", FIELDS), local.particles("gas", FIELDS))
    assert hits


@pytest.mark.parametrize(
    "spoil",
    [
        lambda body: body[:-90],
        lambda body: body[:200] + bytes([body[200] ^ 1]) + body[201:],
        lambda body: b"",
    ],
    ids=["short", "damaged", "empty"],
)
def test_a_reply_that_is_never_whole_is_an_error(api, local, spoil):
    """As from a faulty proxy: the HTTP round it is sound."""
    spoiling = []

    def answer(handler):
        body = handler.rfile.read(int(handler.headers["content-length"]))
        reply = handler.server.client.post(
            handler.path, content=body, headers={"api-key": handler.headers["api-key"]}
        )
        handler.send(
            200, {"content-type": frames.MEDIA_TYPE}, spoil(reply.content) if spoiling else reply.content
        )

    with relay(api, answer) as proxy:
        masses = simlab.open(f"{proxy.url}/api/TNG", "physical").snapshot().subhalo(0).gas.Masses
        spoiling.append(True)
        with pytest.raises(simlab.SimlabError, match="No whole answer"):
            masses.load()
        spoiling.clear()
        assert_same(masses, local.subhalo(0).gas.Masses)


@given(st.binary(min_size=1, max_size=300), st.booleans(), st.integers(0), st.integers(1, 255))
def test_no_changed_byte_passes_as_data(data, deflate, place, change):
    sound = frames.data_frames(memoryview(data * 3), deflate)
    assert list(frames.read_frames([sound[:5], sound[5:]])) == [(frames.DATA, data * 3)]
    spoilt = bytearray(sound)
    spoilt[place % len(sound)] ^= change
    with suppress(frames.Damaged):
        assert list(frames.read_frames([bytes(spoilt)])) == []


def test_a_read_that_takes_several_requests(line, local, monkeypatch):
    monkeypatch.setattr(frames, "LARGEST_READ", 400_000)
    assert_same(opened(line).dm.Coordinates[::-1], local.dm.Coordinates[::-1])
    assert len(line.requests) > 3


@pytest.mark.filterwarnings("error")
def test_a_large_transfer_says_its_size_first(line, monkeypatch):
    monkeypatch.setattr(connection, "LARGE", 10**5)
    monkeypatch.setattr(connection, "_BULK", 10**4)
    snap = opened(line)
    positions = snap.dm.Coordinates
    positions[:10].load()
    line.reset()
    with pytest.raises(UserWarning, match=r"downloads up to [\d.]+ [kM]B"):
        positions.load()
    assert line.requests == []
    # No one of these fields is large.
    stars = snap.subhalo(0).stars.isel(particle=slice(900))
    line.reset()
    with pytest.raises(UserWarning, match=r"downloads up to \d{3} kB.*choose the fields"):
        stars.load()
    assert line.requests == [] and max(field.nbytes for field in stars.values()) < 10**5
    with pytest.raises(UserWarning, match=r"downloads 2\.1\d* MB"):
        simlab.project(snap.halo(0).centered().gas)
