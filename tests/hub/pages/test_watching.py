"""What a monitor, Prometheus, the admin and users learn of an outage."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.containers.hubs import until
from tests.containers.signing_in import words
from tests.hub.pages.bare_hub import ENGINE_STOPPED, start_bare_hub
from tests.hub.pages.forms import act


@pytest.fixture
def hub(bare_hub):
    return bare_hub


def metrics(hub):
    headers = {"Authorization": f"Bearer {hub.settings.paths.secret('metrics')}"}
    text = hub.web.get(f"{hub.url}/hub/metrics", headers=headers).raise_for_status().text
    samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
    return {" ".join([sample.name, *sample.labels.values()]): sample.value for sample in samples}


def status(hub):
    return hub.web.get(f"{hub.url}/hub/status")


def home_page(hub, name):
    with hub.signed_in(name) as client:
        return words(client.get("/hub/home"))


def test_the_metrics_need_their_token_which_opens_nothing_else(hub):
    hub.add_user("watched")
    for token in ("", hub.token("watched")):
        assert hub.web.get(
            f"{hub.url}/hub/metrics", headers={"Authorization": f"token {token}".strip()}
        ).is_error
    prometheus = {"Authorization": f"Bearer {hub.settings.paths.secret('metrics')}"}
    assert hub.web.get(f"{hub.url}/hub/api/users", headers=prometheus).status_code == 403
    before = metrics(hub)
    hub.start_server("watched")
    after = metrics(hub)
    hub.stop_server("watched")
    assert after["simlab_seats_taken"] == before["simlab_seats_taken"] + 1 <= after["simlab_seats"]
    assert 0 < after["simlab_disk_free_bytes"] < after["simlab_disk_size_bytes"]
    assert (after["simlab_queue_length"], after["simlab_memory_kills_total"], after["simlab_engine_up"]) == (
        0,
        0,
        1,
    )
    assert "jupyterhub_running_servers" in after


def test_each_is_told_of_a_run_that_is_away_what_they_may_know(hub, tmp_path):
    hub.add_user("watcher", ["agn"])
    hub.add_user("onlooker")
    hub.add_user("overseer")
    hub.api.patch("users/overseer", json={"admin": True}).raise_for_status()
    run = hub.settings.data / "Unreleased"
    assert status(hub).json() == {"ok": True, "checks": {"data": True, "disk": True, "engine": True}}
    run.rename(tmp_path / "away")
    try:
        until(lambda: status(hub).status_code == 503)
        assert "Unreleased" not in status(hub).text + home_page(hub, "onlooker")
        page = home_page(hub, "watcher")
        assert "The data of Unreleased cannot be reached at the moment" in page
        assert "explore?run=Open" in page and "explore?run=Unreleased" not in page
        assert f"{run} is missing, empty or does not respond. Mount it" in home_page(hub, "overseer")
        assert "run <code>simlab reload --forget Unreleased</code>." in home_page(hub, "overseer")
        with hub.signed_in("watcher") as watcher, hub.signed_in("onlooker") as onlooker:
            link = [client.get("/hub/explore?run=Unreleased").status_code for client in (watcher, onlooker)]
        assert link == [503, 403]
        found = metrics(hub)
        assert (found["simlab_run_available Unreleased"], found["simlab_run_available Open"]) == (0, 1)
        assert hub.web.get(f"{hub.url}/hub/health").status_code == 200
    finally:
        (tmp_path / "away").rename(run)
    until(lambda: status(hub).status_code == 200)
    assert "cannot be reached" not in home_page(hub, "watcher")
    until(lambda: "The run Unreleased is available again" in hub.output)
    assert hub.output.count("The run Unreleased is unavailable") == 1


def test_pages_open_and_explain_while_the_engine_does_not_respond(hub):
    for name in ("working", "arriving"):
        hub.add_user(name)
    hub.start_server("working")
    (stopped := hub.settings.state / ENGINE_STOPPED).touch()
    try:
        assert "Stop my server" in home_page(hub, "working")
        until(lambda: not status(hub).json()["checks"]["engine"])
        with hub.signed_in("working") as client:
            page = act(client, "/home", "stop").text
        assert "Servers cannot start or stop" in page and "was not stopped" in page and hub.server("working")
        with hub.signed_in("admin") as admin:
            page = admin.get("/hub/admin").text
        assert "container engine does not respond" in page and "</span>Running" in page
        start = hub.api.post("users/arriving/server")
        assert start.status_code == 503 and "Servers cannot start" in start.text
    finally:
        stopped.unlink()
    until(lambda: status(hub).status_code == 200)
    hub.stop_server("working")


def test_a_token_whose_file_was_deleted_stops_working_at_the_next_start(tmp_path):
    with start_bare_hub(tmp_path) as hub:
        secrets = [hub.settings.paths.secrets / name for name in ("metrics", "simlab-cli")]

        def answers(tokens):
            headers = [{"Authorization": f"token {token}"} for token in tokens]
            return {hub.web.get(f"{hub.url}/hub/metrics", headers=each).status_code for each in headers}

        old = [path.read_text() for path in secrets]
        assert answers(old) == {200}
        hub.stop()
        for path in secrets:
            path.unlink()
        hub.start()
        until(lambda: answers(old) == {403}, 30)
        assert answers([path.read_text() for path in secrets]) == {200}
