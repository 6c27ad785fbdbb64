"""A link opens the view that it was taken from, and holds nothing but checked values."""

import ast
from urllib.parse import quote

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simlab
from simlab.dashboards import BoxExplorer, CutoutViewer, SubhaloSearch, TreeWalker
from simlab.dashboards.core.links import read_link, write_link
from tests.dashboards.checks import act, sent

HUB = "https://hub.example.org/hub/explore"


@pytest.fixture
def served(demo, tmp_path, monkeypatch):
    """The demo run as a hub's sandbox has it, under a name that needs quoting."""
    (tmp_path / "Run A&B+ü").symlink_to(demo.path)
    monkeypatch.setenv("SIMLAB_DATA", str(tmp_path))
    monkeypatch.setenv("SIMLAB_EXPLORE_URL", HUB)
    return simlab.open("Run A&B+ü")


def test_a_link_opens_the_same_view(served, demo):
    explorer = simlab.explore(served.snapshot().subhalo(demo.disc.id))
    explorer.tree.step("progenitor")
    explorer.tree.update(color="SubhaloSFR", tab="size")
    explorer.viewer.update(component="gas", orient="edge-on", width="40 ckpc/h", center=(1.5, -2), vmin=1e5)
    explorer.search.update(ranges={"SubhaloMassType[stars]": ("1e9 Msun", None)}, columns=["SubhaloSFR"])
    explorer.box.update(depth="3", axis="x", show_black_holes=True)
    explorer.tab = "search"
    assert explorer.link.startswith(f"{HUB}?v=1&run=Run%20A%26B%2B%C3%BC&snapshot=")

    again = simlab.explore(explorer.link)
    assert (again.link, again.selected, again.tab) == (explorer.link, explorer.selected, "search")
    for name in ("tree", "search", "box", "viewer"):
        ours, theirs = getattr(explorer, name), getattr(again, name)
        assert (theirs.trait_values(), theirs.code) == (ours.trait_values(), ours.code)
    assert again.tree.tree.SubfindID[0] == demo.disc.id and again.selected.snapshot.number < demo.snap.number
    assert again.viewer.image.identical(explorer.viewer.image)


def test_a_link_of_this_version_keeps_opening(served, demo):
    """Links are kept in mail and in papers."""
    explorer = simlab.explore(
        f"{HUB}?v=1&run=Run%20A%26B%2B%C3%BC&snapshot=50&subhalo=1&tab=box&tree.root=99/0&box.anchor=50/2"
        "&search.snapshot=99&search.ranges=%7B%22SubhaloSFR%22%3A%5B%221%22%2Cnull%5D%7D&cutout.show_r200=false"
    )
    assert (explorer.selected, explorer.tab) == (served.snapshot(50).subhalo(1), "box")
    assert (explorer.search.snapshot, explorer.search.ranges) == (99, {"SubhaloSFR": ("1", None)})
    assert explorer.viewer.show_r200 is False


def test_each_dashboard_alone_has_a_link_even_for_a_run_opened_by_its_path(demo, monkeypatch):
    monkeypatch.delenv("SIMLAB_DATA", raising=False)
    box = BoxExplorer(demo.snap, depth="2", source="catalog")
    opened = simlab.explore(box.link)
    assert opened.tab == "box" and opened.box.image.identical(box.image)
    act(box, "choose", id="3")
    assert simlab.explore(box.link).box.image.identical(box.image)
    assert simlab.explore(SubhaloSearch(demo.sim.snapshot(50)).link).search.snapshot == 50
    assert simlab.explore(TreeWalker(demo.disc, size="SubhaloVmax").link).tree.size == "SubhaloVmax"
    assert simlab.explore(CutoutViewer(demo.disc.halo).link).viewer.scope == "halo"


def test_a_lone_file_has_no_link_and_still_has_a_view(demo, tmp_path):
    demo.disc.save(tmp_path / "disc.hdf5")
    viewer = CutoutViewer(simlab.open_cutout(tmp_path / "disc.hdf5"))
    with pytest.raises(simlab.NotFound, match="a link needs a run"):
        viewer.link  # noqa: B018
    assert viewer.widget.cutout_link is None


def test_the_view_has_the_link_as_it_is_now(demo):
    explorer = simlab.explore(demo.disc)
    widget = explorer.widget
    explorer.selected = demo.snap.subhalo(2)
    explorer.wait()
    explorer.box.axis = "y"
    assert widget.explorer_link == explorer.link and "subhalo=2&tab=tree&box.axis=y" in explorer.link


@pytest.mark.parametrize(
    "damage",
    [
        lambda link: f" <{link}>\n",
        lambda link: f"{link[:70]}\r\n  {link[70:]}",
        lambda link: link.replace("&", "&amp;"),
        lambda link: f"{link}&utm_source=letter#top",
    ],
)
def test_a_link_survives_the_mail(served, damage):
    link = CutoutViewer(served.snapshot().subhalo(1), width="30 kpc").link
    assert read_link(damage(link)) == read_link(link)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("snapshot=99", "names no run"),
        ("run=Other", "no run 'Other' here that you may read"),
        ("run=" + "x" * 300, "here that you may read"),
        ("run=../RUN", "name or its full path"),
        ("run=a%00b", "name or its full path"),
        ("run=https://other.example.org/services/api/TNG100-1", "name or its full path"),
        ("run=RUN&v=2", "version '2'"),
        ("run=RUN&subhalo=1&subhalo=2", "twice"),
        ("run=RUN&subhalo=-1", "whole number"),
        ("run=RUN&subhalo=999999", "999999"),
        ("run=RUN&snapshot=1234", "1234"),
        ("run=RUN&tab=shell", "one of 'tree'"),
        ("run=RUN&code=print(1)", "not a setting of a view"),
        ("run=RUN&cutout._presenter=1", "no setting '_presenter'"),
        ("run=RUN&cutout.__class__=1", "no setting '__class__'"),
        ("run=RUN&cutout.cmap=__import__('os')", "not a Matplotlib colour map"),
        ("run=RUN&cutout.width=open('x','w')", "not a number and a unit"),
        ("run=RUN&cutout.vmin=NaN", "finite"),
        ("run=RUN&cutout.vmin={}", "vmin"),
        ("run=RUN&cutout.vmin=[[1],[1,2]]", "vmin"),
        ("run=RUN&cutout.center=[1," + "9" * 400 + "]", "two numbers"),
        ("run=RUN&search.ranges=" + "[" * 3000, "two bounds"),
        ("run=RUN&tree.root=99", "whole number"),
        ("run=RUN&search.x=" + "x" * 4000, "The limit is 4,000"),
    ],
    ids=lambda value: value[:40],
)
def test_a_bad_link_is_refused_with_its_cause(served, query, message):
    with pytest.raises(simlab.SimlabError, match=message):
        simlab.explore(f"{HUB}?{query.replace('RUN', quote(served.name))}")


@pytest.mark.parametrize(
    "setting",
    ["tree.kind", "tree.color", "tree.size", "search.x", "search.y", "search.sort_by", "cutout.band"],
)
def test_a_name_in_a_link_never_becomes_code(served, demo, setting):
    text = "\"]); planted(); ([\"\n'); planted(); ('"
    tab = setting.partition(".")[0].replace("cutout", "tree")
    explorer = simlab.explore(
        f"{HUB}?run={quote(served.name)}&subhalo={demo.disc.id}&tab={tab}&cutout.tab=mock&{setting}={quote(text)}"
    )
    names = {node.id for node in ast.walk(ast.parse(explorer.code)) if isinstance(node, ast.Name)}
    assert "simlab" in names and "planted" not in names


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(10**17), 10**17)
    | st.floats(allow_nan=False)
    | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(value=VALUES | st.sampled_from(["30", "true", "null", '"a"', "NaN", " 1", "a&amp;b", "a#b"]))
def test_any_value_comes_back_as_it_was(opened, value):
    selection = SubhaloSearch(opened().snap)._presenter.selection
    back = read_link(write_link(selection, None, {"box": {"x": value}})).values["box"]["x"]
    assert back == value and type(back) is type(value)


@pytest.mark.parametrize(("typed", "id"), [("3", 3), (" Subhalo #12 ", 12), ("halo 1", None)])
def test_go_to_subhalo(demo, typed, id):
    explorer, snap = simlab.explore(demo.sim), demo.sim.snapshot(50)
    act(explorer, "go", snapshot=50, text=typed)
    assert explorer.selected == (snap.halo(1).central if id is None else snap.subhalo(id))
    for bad, message in (("1,000,000", "1000000"), ("1.5", "'1.5' is not an ID"), ("1,2", "is not an ID")):
        act(explorer, "go", snapshot=99, text=bad)
        assert message in explorer.error and explorer.selected.snapshot.number == 50


def number_in(text):
    plain = text.split()[0].replace(",", "").translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))
    return float(plain.replace("\N{MULTIPLICATION SIGN}10", "e"))


def test_the_card_has_a_real_catalogs_values_in_physical_units(real_runs):
    import illustris_python as il

    base = str(real_runs / "Arepo-L15N24-SF/output")
    header = il.groupcat.loadHeader(base, 8)
    a, h = header["Time"], header["HubbleParam"]
    row, host = (
        {name: values[0] for name, values in load(base, 8).items() if name != "count"}
        for load in (il.groupcat.loadSubhalos, il.groupcat.loadHalos)
    )
    card = sent(simlab.explore(simlab.open(base).snapshot(8).subhalo(0)), "card")
    shown = {line["label"]: line["value"] for section in card["sections"] for line in section["rows"]}
    expected = {
        "Total": row["SubhaloMass"] * 1e10 / h,
        "Gas": row["SubhaloMassType"][0] * 1e10 / h,
        "Half-mass radius": row["SubhaloHalfmassRad"] * a / h,
        "Vmax": row["SubhaloVmax"],
        "Particles": row["SubhaloLen"],
        "M200": host["Group_M_Crit200"] * 1e10 / h,
        "R200": host["Group_R_Crit200"] * a / h,
    }
    assert a < 0.9 and card["role"] == "Central"
    assert {name: number_in(shown[name]) for name in expected} == pytest.approx(expected, rel=5e-3)
    assert shown["Total"].endswith("M☉") and shown["R200"].endswith(" kpc")
    place = [float(text) for text in shown["Position"].removesuffix(" kpc").split(",")]
    np.testing.assert_allclose(place, row["SubhaloPos"] * a / h, rtol=1e-5)


def test_a_small_subhalo_in_no_halo(real_runs):
    sub = simlab.open(real_runs / "Swift-L25N32").snapshot().subhalo(48)
    assert (sub.gas.sizes["particle"], sub.dm.sizes["particle"], sub.properties.SubhaloGrNr) == (4, 19, -1)
    explorer = simlab.explore(sub)
    assert sent(explorer, "card")["role"] == "In no halo"
    assert sent(explorer.viewer, "controls")["component"]["value"] == "dm"


@pytest.mark.parametrize(("suite", "options"), [("eagle", {}), ("tng", {"dark": True})])
def test_the_card_leaves_out_what_a_run_lacks(opened, suite, options):
    demo = opened(suite, **options)
    card = sent(simlab.explore(demo.snap.subhalo(1)), "card")
    labels = {line["label"] for section in card["sections"] for line in section["rows"]}
    assert {"Total", "Dark matter", "M200"} <= labels and ("Star formation" in labels) == (not options)
    assert card["central"] == {"snapshot": demo.snap.number, "id": "0"}
