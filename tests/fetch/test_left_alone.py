"""A fetch of days, on a clock that jumps: links expire, files fail, and the server goes away."""

import json
import threading
from types import SimpleNamespace

import pytest

from simlab.errors import SimlabError
from simlab.fetch import plan, session
from simlab.runtime import http as http_client
from tests.fetch.relays import is_download, like_the_public_server, relay

HOUR = 3600
FIRST = "files/groupcat-99.0.hdf5"
CHOICE = ("TNG", "--catalog", "99", "--jobs", "1")


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Every wait ends at once, and moves `now` on."""
    clock = SimpleNamespace(now=0.0, waits=[])

    class Event(threading.Event):
        def wait(self, seconds):
            clock.waits.append(seconds)
            clock.now += seconds

    time = SimpleNamespace(monotonic=lambda: clock.now, time=lambda: clock.now)
    monkeypatch.setattr(http_client, "threading", SimpleNamespace(Event=Event))
    for module in (http_client, session):
        monkeypatch.setattr(module, "time", time)
    return clock


def failing(when):
    """when(handler) gives the status and headers of a refusal, or nothing."""
    return lambda handler: handler.send(
        *((*refusal, b"") if (refusal := when(handler)) else handler.upstream())
    )


def arrived(tmp_path, data):
    files = [path for path in (tmp_path / "TNG").rglob("*") if path.is_file()]
    assert all(path.read_bytes() == (data / path.relative_to(tmp_path)).read_bytes() for path in files)
    return {path.name for path in files}


def test_a_refused_link_is_asked_for_again(api, data, fetch, tmp_path):
    def unless_third(handler):
        return (403, {}) if [path for path, _ in handler.server.seen].count(handler.path) % 3 else None

    with like_the_public_server(api, failing(unless_third)) as public:
        fetch(public, *CHOICE)
    assert len(names := arrived(tmp_path, data)) == 6 and "offsets_099.hdf5" in names
    for server in (public, public.store):
        assert sum(path.endswith(FIRST) for path, _ in server.seen) == 3


@pytest.mark.parametrize("status", [403, 404, 500])
def test_offsets_are_never_dropped_in_silence(api, data, fetch, tmp_path, status):
    with (
        like_the_public_server(api, failing(lambda h: "offsets" in h.path and (status, {}))) as public,
        pytest.raises(SimlabError, match=rf"(?s)1 of 6 files.*offsets_099.hdf5: .* answered {status}"),
    ):
        fetch(public, *CHOICE)
    assert len(arrived(tmp_path, data)) == 5


def test_it_goes_on_past_a_failing_file_and_returns_to_it(api, data, fetch, tmp_path):
    last = tmp_path / "TNG/postprocessing/offsets/offsets_099.hdf5"
    with relay(api, failing(lambda h: h.path.endswith(FIRST) and not last.exists() and (500, {}))) as line:
        output = fetch(line, *CHOICE)
    assert len(arrived(tmp_path, data)) == 6 and "6 fetched and matched" in output


def test_one_broken_file_is_given_up_in_minutes(api, data, fetch, tmp_path, clock):
    with (
        relay(api, failing(lambda h: h.path.endswith(FIRST) and (500, {}))) as line,
        pytest.raises(SimlabError, match=r"(?s)1 of 6 files.*answered 500.*run the same command"),
    ):
        fetch(line, *CHOICE)
    assert len(arrived(tmp_path, data)) == 5 and clock.now < 600


def test_it_outlasts_an_outage_but_not_for_ever(api, data, fetch, tmp_path, clock):
    with relay(api, failing(lambda h: h.path.endswith(FIRST) and clock.now < 3 * HOUR and (502, {}))) as line:
        with pytest.raises(SimlabError, match="1 of 6 files"):
            fetch(line, *CHOICE, "--patience", "1")
        assert HOUR <= clock.now < 1.5 * HOUR
        fetch(line, *CHOICE)
    assert len(arrived(tmp_path, data)) == 6 and clock.now < 3.5 * HOUR


def test_a_rate_limit_that_never_ends_is_not_waited_for_for_ever(api, fetch, clock):
    def limited(handler):
        assert clock.now < 10 * HOUR
        return handler.path.endswith(FIRST) and (429, {"retry-after": 60})

    with relay(api, failing(limited)) as line, pytest.raises(SimlabError, match=r"(?s)1 of 6 files.*429"):
        fetch(line, *CHOICE, "--patience", "1")
    assert HOUR <= clock.now < 3 * HOUR


def test_patience_also_ends_in_the_middle_of_a_long_round(api, fetch, tmp_path):
    def away_once_it_has_begun(handler):
        return (tmp_path / "TNG").exists() and (502, {})

    with relay(api, failing(away_once_it_has_begun)) as line:
        with pytest.raises(SimlabError, match=r"\d\d files were not fetched"):
            fetch(line, "TNG", "--snapshot", "99", "--trees", "sublink", "--jobs", "1", "--patience", "0")
        assert len({path for path, _ in line.seen if "/checksums/" in path}) == session._LOST_IN_A_ROW


@pytest.mark.parametrize("status", [429, 503])
def test_it_waits_as_long_as_it_is_told(api, fetch, clock, status):
    asked = []

    def busy_once(handler):
        if is_download(handler) and "groupcat" in handler.path:
            asked.append(clock.now)
            return len(asked) == 1 and (status, {"retry-after": 900})

    with relay(api, failing(busy_once)) as line:
        assert "Waiting 900 s, as it asks" in fetch(line, *CHOICE)
    assert asked == [0, *[900] * 5]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("120", 120),
        ("Fri, 31 Dec 1999 23:59:59 GMT", 59),
        ("Fri Dec 31 23:59:59 1999", 59),
        ("Fri, 31 Dec 1999 20:00:00 GMT", 0),
        ("9" * 400, 24 * HOUR),
        ("soon", None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_each_form_of_retry_after(text, seconds):
    headers = {"retry-after": text, "date": "Fri, 31 Dec 1999 23:59:00 GMT"}
    assert http_client._retry_after(SimpleNamespace(headers=headers)) == seconds


def test_a_server_that_never_answers_is_tried_nine_times_with_growing_pauses(api, fetch, clock):
    with (
        relay(api, failing(lambda _: (503, {}))) as line,
        pytest.raises(SimlabError, match="gave up after 9"),
    ):
        fetch(line, "TNG")
    assert clock.waits == sorted(clock.waits) and clock.waits[-1] > 50 * clock.waits[0]


def test_the_public_server_is_never_sent_a_parameter_of_ours(api, data, fetch, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "is_public", lambda _: True)
    with like_the_public_server(api) as public:
        fetch(public, *CHOICE)
    assert len(arrived(tmp_path, data)) == 6 and not any("?" in path for path, _ in public.seen)


def test_particles_that_the_server_lacks_are_not_skipped_silently(api, fetch):
    def without_particles(handler):
        status, headers, body = handler.upstream()
        if handler.path.endswith("snapshots/99/"):
            facts = json.loads(body)
            del facts["files"]["snapshot"]
            body = json.dumps(facts).encode()
        handler.send(status, headers, body)

    with relay(api, without_particles) as line:
        with pytest.raises(SimlabError, match="does not have the particles of snapshot 99"):
            fetch(line, "TNG", "--snapshot", "99")
        assert "does not have the particles of snapshot 99" in fetch(
            line, "TNG", "--snapshot", "all", "--dry-run"
        )
