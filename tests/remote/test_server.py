"""Long work on the server, and requests that no client of ours would send."""

import json
import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import requests
from hypothesis import given, settings
from hypothesis import strategies as st

import simlab
from simlab.api.auth.keys import User
from simlab.api.data.cache import answers
from simlab.formats.remote import connection, frames
from simlab.formats.remote.operations import OPERATIONS, PROTOCOL, signature_of
from simlab.formats.remote.values import Packer, split, text_of, unpack
from simlab.formats.run import Run
from simlab.labels.quantities import info_for
from simlab.queries import reductions
from simlab.runtime.progress import listening, track
from simlab.runtime.run_config import RunConfig
from simlab.storage.rows import Rows
from simlab.units.parse import is_safe_unit
from tests.api.servers import KEY, serving
from tests.remote.servers import Members
from tests.remote.test_same_answers import OF_TNG, QUESTIONS


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def slow(data, monkeypatch):
    """A server with one place for heavy work, on which a reduction lasts until `release` is set."""
    monkeypatch.setattr("simlab.api.app.memory_limit", lambda: 2**30)
    monkeypatch.setattr("simlab.api.remote.stream._TICK", 0.03)
    keys = Members(first=User("first", frozenset({"agn"})), second=User("second", frozenset({"agn"})))
    check = reductions._check_request
    with serving(lambda: [RunConfig("TNG", data / "TNG", locks=(frozenset({"agn"}),))], keys) as api:
        api.users, api.release, api.started, api.ended = keys.users, threading.Event(), [], []

        def dawdle(ptype, field, *others):
            api.started.append(field)
            try:
                for _ in track(range(6000), 6000, "Dawdling"):
                    if api.release.wait(0.01):
                        break
            finally:
                api.ended.append(field)
            check(ptype, field, *others)

        monkeypatch.setattr(reductions, "_check_request", dawdle)
        api.first, api.second = (
            simlab.open(f"{api.url}TNG", key=key).snapshot() for key in ("first", "second")
        )
        yield api
        api.release.set()


def test_long_work_reports_progress_and_stops_when_interrupted(slow):
    heard = []

    def interrupt(what, done):
        heard.append((what, done))
        if len({done for what, done in heard if what.startswith("Dawdling")}) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), listening(interrupt):
        slow.first.per_halo("gas", "Masses")
    assert heard[-1][0] == "Dawdling, on the server" and heard[-1][1] > heard[-2][1]
    until(lambda: slow.ended)
    slow.release.set()
    assert slow.second.per_halo("gas", "Masses").sum() > 0


def test_a_user_with_much_work_does_not_keep_others_waiting(slow):
    waiting = set()

    def ask(snap, field):
        with listening(lambda what, done: waiting.add(field) if what.startswith("Waiting") else None):
            return snap.per_halo("gas", field, "max")

    with ThreadPoolExecutor(4) as pool:
        jobs = [pool.submit(ask, slow.first, "Masses")]
        until(lambda: slow.started)
        for snap, field in (
            (slow.first, "Density"),
            (slow.first, "InternalEnergy"),
            (slow.second, "Temperature"),
        ):
            jobs.append(pool.submit(ask, snap, field))
            until(lambda field=field: field in waiting)
        # What is light does not wait.
        assert slow.first.subhalo(0).gas.Masses.sum() > 0 and slow.started == ["Masses"]
        slow.release.set()
        assert all(job.result().max() > 0 for job in jobs)
    assert slow.started == ["Masses", "Temperature", "Density", "InternalEnergy"]


@pytest.mark.parametrize(("after", "words"), [(None, "revoked"), (User("first"), "left a group")])
def test_work_ends_when_its_user_loses_the_right_to_it(slow, after, words):
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(slow.first.per_halo, "gas", "Masses")
        until(lambda: slow.started)
        slow.users["first"] = after
        with pytest.raises(simlab.SimlabError, match=words):
            job.result()
    until(lambda: slow.ended)


def test_what_does_not_fit_the_server_is_refused(api):
    view = simlab.open(f"{api.url}TNG").snapshot().subhalo(0).centered()
    with pytest.raises(simlab.TooLarge, match="pixels"):
        simlab.project(view.gas, pixels=10**6)
    for body in (bytes(frames.LARGEST_REQUEST + 1), b"[" * (frames.LARGEST_JSON + 1)):
        reply = api.session.post(f"{api.url}TNG/remote/1/run", body, headers={"api-key": KEY})
        assert reply.status_code == 413


def ending(api, operation, arguments, arrays=b""):
    body = text_of({"arguments": arguments}) + b"\0" + arrays
    reply = api.session.post(f"{api.url}TNG/remote/1/{operation}", body, headers={"api-key": KEY}, timeout=60)
    return list(frames.read_frames([reply.content]))[-1][1][-1] if reply.ok else reply.json()["detail"]


def test_a_short_request_cannot_take_much_memory(api, monkeypatch):
    array = {"array": ["|i1", [10**6], 0]}
    assert "longer than it is" in ending(api, "run", {"run": [array] * 50}, bytes(10**6))
    assert "longer than its message" in ending(api, "run", {"run": {"array": ["|i1", [2**16, 2**16, 0], 0]}})
    monkeypatch.setattr("simlab.runtime.limits.free_memory", lambda: 20 * 10**6)
    said = ending(api, "run", {"run": array}, bytes(10**6))
    assert "the server has 20 MB of memory free" in said and "notebooks" not in said


@pytest.mark.parametrize(
    "unit", ["10**99999 kpc", "10^( +99999) kpc", "10-99999 kpc", "10\u2079\u2079\u2079\u2079\u2079 kpc"]
)
def test_a_unit_with_a_huge_power_is_not_worked_out(api, unit):
    """With a few more digits, astropy would hold up the whole server until its memory ran out."""
    assert "is no unit" in ending(api, "run", {"run": {"quantity": [1, unit]}})
    snap = simlab.open(f"{api.url}TNG").snapshot()
    with pytest.raises(simlab.UnitError, match="not a number and a unit"):
        snap.per_halo("gas", "Masses", within=f"1 kpc {unit}")
    assert info_for(unit, "").physical_units is None
    assert not is_safe_unit(unit) and all(
        map(is_safe_unit, ("10**10 Msun", "3.085678e+21 cm", "(1000 yr)-1"))
    )


def test_the_memory_behind_a_lazy_answer_is_counted(api):
    answers.clear()
    simlab.open(f"{api.url}TNG").snapshot().main_branches([0] * 2000, "SubhaloMass")
    assert 2000 * 8 < max(answer.nbytes for answer in answers._values.values()) < 10**7


def test_a_users_open_requests_share_one_limit(slow):
    def post(key):
        arguments = {
            "snapshot": slow.first._inner,
            "level": "halo",
            "ptype": slow.first._inner.source.types["gas"],
        }
        arguments |= {"field": "Masses", "how": "sum", "weight": None, "within": None}
        packer = Packer({Run: lambda run: ("run", "TNG")})
        text = text_of({"arguments": {name: packer.pack(value) for name, value in arguments.items()}})
        body = text + bytes(frames.LARGEST_REQUEST * 2 // 3)
        return requests.post(f"{slow.url}TNG/remote/1/reduce", body, headers={"api-key": key}, stream=True)

    with post("first") as one, post("first") as two, post("second") as other:
        assert [reply.status_code for reply in (one, two, other)] == [200, 429, 200]
    until(lambda: post("first").ok)


def test_the_protocol_only_grows():
    """A client of an earlier release calls these by name. To take one away or rename it, raise PROTOCOL."""
    recorded = json.loads((Path(__file__).parent / f"protocol-{PROTOCOL}.json").read_text())
    for name, parameters in recorded.items():
        signature_of(OPERATIONS[name].function).bind(**dict.fromkeys(parameters))
    assert recorded.keys() == OPERATIONS.keys(), "Add the new operation to the file"


PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.binary(),
    lambda inner: (
        st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text() | st.integers(), inner)
    ),
    max_leaves=10,
)


@given(
    PLAIN,
    st.lists(st.integers(0, 99) | st.integers(0, 2**40)),
    st.sampled_from(["<f4", ">f8", "u8", "i1", "?", "U3"]),
)
def test_values_come_back_as_they_went(value, numbers, dtype):
    array = (np.array(numbers * 2) % 100).astype(dtype).reshape(2, -1).T
    packer = Packer({})
    plain = packer.pack([value, Rows.of(numbers), array])
    same, rows, values = unpack(*split(b"".join([text_of(plain), b"\0", *packer.blocks])), {})
    assert (same, rows.numbers().tolist()) == (value, numbers)
    assert values.dtype == array.dtype.newbyteorder("=") and np.array_equal(values, array)


def places_in(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(item, list | dict) and len(item) < 12:
            yield from places_in(item)


ODD = [
    None,
    True,
    -1,
    0,
    3,
    10**9,
    2**70,
    0.5,
    float("nan"),
    float("inf"),
    "",
    "gas",
    "halo",
    "..",
    "~/x",
    [],
    [[1]],
    {},
]


@pytest.mark.full
def test_a_real_request_with_one_value_changed_gets_an_answer_or_a_refusal(api, monkeypatch, caplog):
    sent, opened = {}, connection.Server.opened

    def record(server, address, body):
        sent[address, b'"read"' in body] = body
        return opened(server, address, body=body)

    monkeypatch.setattr(connection.Server, "opened", record)
    for question in (QUESTIONS | OF_TNG).values():
        found = question(simlab.open(f"{api.url}TNG").snapshot(z=1))
        getattr(found, "load", list)()
    endings = []

    @given(st.sampled_from(sorted(sent)), st.integers(0, 10**6), st.sampled_from(ODD))
    @settings(max_examples=1500)
    def ask(request, place, odd):
        text, _, arrays = sent[request].partition(b"\0")
        places = list(places_in(message := json.loads(text)))
        holder, key = places[place % len(places)]
        holder[key] = odd
        body = text_of(message) + b"\0" + arrays
        reply = api.session.post(f"{api.url}TNG/{request[0]}", body, headers={"api-key": KEY}, timeout=120)
        assert reply.status_code in (200, 400), reply.text
        endings.append(list(frames.read_frames([reply.content]))[-1][0] if reply.ok else frames.ERROR)

    with caplog.at_level(logging.ERROR, "simlab.api"):
        ask()
    assert set(endings) == {frames.END, frames.ERROR}
    assert [repr(record.exc_info[1]) for record in caplog.records if record.exc_info] == []
