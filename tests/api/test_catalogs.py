"""Search, paging and details, against illustris_python."""

import json

import illustris_python as il
import numpy as np
import pytest

import simlab
from simlab.api.routes import search

SUBHALOS = "TNG/snapshots/99/subhalos/"


@pytest.fixture(scope="module")
def catalog(data):
    return il.groupcat.load(str(data / "TNG/output"), 99)


def ids_in(reply):
    return [result["id"] for result in reply["results"]]


@pytest.mark.parametrize(
    ("query", "test"),
    [
        ("mass_dm__gt=5", lambda s, h: s["SubhaloMassType"][:, 1] > 5),
        ("mass__gt=1&mass__lte=2.5", lambda s, h: (s["SubhaloMass"] > 1) & (s["SubhaloMass"] <= 2.5)),
        (
            "vmax__lt=100.0&len__gas=0",
            lambda s, h: (s["SubhaloVmax"] < 100) & (s["SubhaloLenType"][:, 0] == 0),
        ),
        ("primary_flag=1", lambda s, h: np.isin(np.arange(s["count"]), h["GroupFirstSub"])),
        ("primary_flag=False", lambda s, h: ~np.isin(np.arange(s["count"]), h["GroupFirstSub"])),
        ("grnr__in=0,2", lambda s, h: np.isin(s["SubhaloGrNr"], [0, 2])),
        ("mass__gt=1e+1", lambda s, h: s["SubhaloMass"] > 10),
        ("mass__gt=10&mass__gt=1", lambda s, h: s["SubhaloMass"] > 10),
        ("mass_stars__gt=1e9 Msun", lambda s, h: s["SubhaloMassType"][:, 4] > 0.06774),
        ("Group_M_Crit200__gt=100", lambda s, h: h["Group_M_Crit200"][s["SubhaloGrNr"]] > 100),
    ],
)
def test_search(api, catalog, query, test):
    expected = np.flatnonzero(test(catalog["subhalos"], catalog["halos"])).tolist()
    assert 0 < len(expected) < catalog["subhalos"]["count"]
    found = api.json(f"{SUBHALOS}?{query}&limit=1000")
    assert (found["count"], ids_in(found)) == (len(expected), expected)


@pytest.mark.parametrize(
    ("order", "field"), [("-mass_stars", "SubhaloMassType"), ("-len_stars", "SubhaloLenType")]
)
def test_pages_follow_each_other_in_order(api, catalog, order, field):
    pages = [api.json(SUBHALOS, order_by=order, limit=40, mass__gt=0)]
    while pages[-1]["next"]:
        pages.append(api.json(pages[-1]["next"]))
    expected = np.argsort(-catalog["subhalos"][field][:, 4], kind="stable").tolist()
    assert [id for page in pages for id in ids_in(page)] == expected
    assert pages[0]["previous"] is None
    assert pages[1]["previous"] == f"{api.url}{SUBHALOS}?limit=40&mass__gt=0&order_by={order}"
    assert api.json(pages[2]["previous"]) == pages[1]


def test_a_long_page_is_streamed_whole(api, catalog, monkeypatch):
    monkeypatch.setattr(search, "_ROWS_AT_ONCE", 7)
    reply = api.get(SUBHALOS, limit=10**30)
    assert reply.headers["transfer-encoding"] == "chunked"
    assert ids_in(reply.json()) == list(range(catalog["subhalos"]["count"]))
    assert api.json(SUBHALOS, offset=10**30)["results"] == []
    assert api.json(SUBHALOS, primary_flag=10**19)["count"] == 0


def test_a_subhalo_and_its_halo(api, catalog, data):
    subhalos, halos = catalog["subhalos"], catalog["halos"]
    found = api.json(f"{SUBHALOS}1/")
    assert [found[f"pos_{axis}"] for axis in "xyz"] == subhalos["SubhaloPos"][1].tolist()
    assert found["mass_log_msun"] == pytest.approx(
        np.log10(subhalos["SubhaloMass"][1] * 1e10 / 0.6774), abs=1e-3
    )
    tree = il.sublink.loadTree(str(data / "TNG/output"), 99, 1, ["SnapNum", "SubfindID"], onlyMPB=True)
    assert (found["prog_snap"], found["prog_sfid"], found["desc_sfid"]) == (
        tree["SnapNum"][1],
        tree["SubfindID"][1],
        -1,
    )
    halo = api.json(found["related"]["parent_halo"])
    assert ids_in(halo["child_subhalos"]) == np.flatnonzero(subhalos["SubhaloGrNr"] == 0).tolist()
    info = api.json(halo["meta"]["info"])
    assert info["Group"] == {name: values[0].tolist() for name, values in halos.items() if name != "count"}
    assert (info["InfoID"], info["GroupMass"]) == (0, halos["GroupMass"][0])


def test_the_hard_cases(api, data):
    planted = json.loads((data / "TNG/demo.json").read_text())["planted"]
    assert api.json(f"{SUBHALOS}{planted['subhalo_without_stars']}/")["stellarphotometrics_g"] == 1e37
    assert api.json(f"{SUBHALOS}{planted['subhalo_in_no_tree']}/")["prog_sfid"] == -1
    assert "in no SubLink tree" in api.refusal(
        f"{SUBHALOS}{planted['subhalo_in_no_tree']}/sublink/mpb.hdf5", 404
    )
    halo = api.json(f"TNG/snapshots/99/halos/{planted['halos_without_subhalos'][0]}/")
    assert halo["child_subhalos"] == {"count": 0, "next": None, "previous": None, "results": []}
    empty = f"TNG/snapshots/{planted['empty_catalog_snapshots'][0]}/"
    assert (
        api.json(empty)["num_groups_subfind"]
        == api.json(f"{empty}subhalos/?order_by=-mass&sfr__gt=0")["count"]
        == 0
    )


def test_eagle_answers_to_the_same_names(api, data):
    sub = simlab.open(data / "EAGLE").snapshot(z=1).subhalo(0)
    found = api.json("EAGLE/snapshots/z=1/subhalos/0/")
    assert found["mass_stars"] == sub.properties.SubhaloMassType.sel(part_type="stars")
    assert found["desc_sfid"] == sub.descendant().id
    assert found["stellarphotometrics_u"] is None


def test_a_redshift_redirects(api):
    reply = api.get("TNG/snapshots/z=1.95/?format=json")
    assert [step.status_code for step in reply.history] == [302]
    assert reply.url == f"{api.url}TNG/snapshots/33/?format=json"


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("TNG/snapshots/z=7/", 404, "no snapshot within 0.1"),
        ("TNG/snapshots/98/", 404, "has no snapshot 98"),
        ("TNG/snapshots/last/", 400, "such as z=2"),
        (f"{SUBHALOS}100000/", 404, "Its IDs run from 0"),
        (f"{SUBHALOS}x/", 400, "id: Input should be a valid integer"),
        (f"{SUBHALOS}?mas__gt=1", 400, "Did you mean mass"),
        (f"{SUBHALOS}?mass__above=1", 400, "not a known comparison"),
        (f"{SUBHALOS}?mass__gt=1,5", 400, "not a number"),
        (f"{SUBHALOS}?mass__gt=nan", 400, "not a number"),
        (f"{SUBHALOS}?mass__gt=1 dex(Msun)", 400, "logarithmic unit"),
        (f"{SUBHALOS}0/vis.png?size=1e-320", 400, "size: "),
        (f"{SUBHALOS}?order_by=SubhaloPos", 400, "has components"),
        (f"{SUBHALOS}?limit=0", 400, "limit: "),
        (f"{SUBHALOS}?format=xml", 400, "format must be"),
        (f"{SUBHALOS}0/cutout.hdf5?gass=Masses", 400, "not a particle type"),
        (f"{SUBHALOS}0/cutout.hdf5?gas=masses", 400, "Did you mean Masses"),
        (f"{SUBHALOS}0/cutout.hdf5?gas=", 400, "names no field"),
        (f"{SUBHALOS}0/vis.png?ctName=jet", 400, "no parameter 'ctName'"),
        (f"{SUBHALOS}0/nothing", 404, "docs/ lists"),
        ("TNG/files/snapshot-99.2.hdf5?stars=Nope", 400, "no field 'Nope'"),
        ("TNG/files/groupcat-99.0.hdf5?stars=all", 400, "Only a snapshot's chunks"),
    ],
)
def test_bad_requests_are_told_why(api, path, status, words):
    assert words in api.refusal(path, status)
