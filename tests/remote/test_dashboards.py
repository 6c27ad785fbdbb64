"""The dashboards, on a run that is on a server."""

import matplotlib.pyplot as plt
import pytest

import simlab
from simlab.dashboards import BoxExplorer, CutoutViewer, SubhaloSearch, TreeWalker
from simlab.model.unwrap import unwrap
from tests.remote.servers import assert_same

SHOWN = {
    "tree": (lambda snap: TreeWalker(snap.subhalo(0)), "mergers"),
    "search": (SubhaloSearch, "results"),
    "map": (lambda snap: BoxExplorer(snap, source="catalog"), "image"),
    "slab": (lambda snap: BoxExplorer(snap, source="particles"), "image"),
    "image": (lambda snap: CutoutViewer(snap.subhalo(0), scope="sphere"), "image"),
    "phase": (lambda snap: CutoutViewer(snap.subhalo(0), tab="phase"), "phase_diagram"),
}


@pytest.mark.full
@pytest.mark.parametrize("name", SHOWN)
def test_a_dashboard_shows_the_same(api, data, name):
    make, result = SHOWN[name]
    ours, theirs = (make(simlab.open(where).snapshot()) for where in (f"{api.url}TNG", data / "TNG"))
    for dashboard in (ours, theirs):
        dashboard.wait()
        assert dashboard.error == ""
    assert_same(getattr(ours, result), getattr(theirs, result))
    exec(ours.code, {})
    plt.close("all")


@pytest.mark.parametrize(
    ("api_root", "page"),
    [
        ("https://hub.example.org/services/api", "https://hub.example.org/hub/explore"),
        (
            "https://api--service.hub.example.org:8443/services/api",
            "https://hub.example.org:8443/hub/explore",
        ),
        ("http://127.0.0.1:8080/api", "simlab:explore"),
    ],
)
def test_the_link_to_a_run_on_a_hub_leads_to_that_hub(api, monkeypatch, api_root, page):
    monkeypatch.delenv("SIMLAB_EXPLORE_URL", raising=False)
    sub = simlab.open(f"{api.url}TNG").snapshot().subhalo(3)
    # Only the link reads this. Requests still go to the server on loopback.
    monkeypatch.setattr(unwrap(sub.simulation), "address", f"{api_root}/TNG")
    assert CutoutViewer(sub).link == f"{page}?v=1&run=TNG&snapshot=99&subhalo=3"


def test_only_a_run_on_disk_offers_a_cell_that_reopens_the_view(api, data):
    near, far = (
        CutoutViewer(simlab.open(where).snapshot().subhalo(3)) for where in (data / "TNG", f"{api.url}TNG")
    )
    assert near.widget.reopens and not far.widget.reopens
