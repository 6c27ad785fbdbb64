"""Each dashboard in a real JupyterLab, in a laptop's window. The tests share one kernel, and take turns in one cell."""

import base64
import csv
import io
import json
import re

import illustris_python as il
import nbformat
import numpy as np
import pytest
from nbconvert import HTMLExporter
from PIL import Image
from playwright.sync_api import expect

from simlab.hub.singleuser.layout import LAB_OPTIONS
from tests.browser.lab import LAPTOP, Notebook, settled, start_lab

_FIRST_CELL = "jupyterapp.shell.currentWidget.content.widgets[0].model.sharedModel"
_NOTEBOOK = "jupyterapp.shell.currentWidget.model.sharedModel"
_SOURCES = f"{_NOTEBOOK}.cells.map((cell) => cell.source)"


@pytest.fixture(scope="module")
def facts(demo_run):
    return json.loads((demo_run() / "demo.json").read_text())


@pytest.fixture(scope="module")
def notebook(browser, demo_run, facts, tmp_path_factory):
    home = tmp_path_factory.mktemp("lab")
    settings = home / "config/lab/user-settings/@jupyterlab/apputils-extension"
    settings.mkdir(parents=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    opening = (
        f"import simlab; from simlab.dashboards import *; sim = simlab.open({str(demo_run())!r}); "
        f"snap = sim.snapshot(); disc = snap.subhalo({facts['discs'][0]})"
    )
    with start_lab(home, *LAB_OPTIONS) as lab, browser.new_context(viewport=LAPTOP) as context:
        context.set_default_timeout(120_000)
        yield Notebook(lab, context.new_page(), opening).run()
        lab.end_kernels()


@pytest.fixture
def show(notebook):
    """show(code, name) runs the code in the first cell, and gives the dashboard of that name."""

    def run(code, name):
        notebook.page.evaluate(f"code => {_FIRST_CELL}.setSource(code)", code)
        notebook.run()
        notebook.page.evaluate("jupyterapp.shell.currentWidget.content.scrollToItem(0, 'start')")
        return notebook.dashboard(name)

    yield run
    problems, notebook.problems[:] = list(notebook.problems), []
    assert not problems


def pixels(canvas):
    data = canvas.evaluate("canvas => canvas.toDataURL()").partition(",")[2]
    return np.array(Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB"), int)


def changes(canvas, action):
    """Do something, and wait for another picture than there was."""
    handle = canvas.element_handle()
    canvas.page.wait_for_function("c => c.getContext('2d').getImageData(9, 9, 1, 1).data[3]", arg=handle)
    before = canvas.evaluate("canvas => canvas.toDataURL()")
    action()
    canvas.page.wait_for_function("([canvas, before]) => canvas.toDataURL() !== before", arg=[handle, before])


def enter(box, text):
    box.fill(text)
    box.press("Enter")


def test_the_viewer(notebook, show):
    view = show("viewer = CutoutViewer(disc); viewer", "cutout")
    canvas, page = view.locator("canvas.picture"), notebook.page
    changes(canvas, lambda: view.get_by_role("button", name="Gas").press("Enter"))
    changes(canvas, lambda: view.get_by_label("View", exact=True).select_option("edge-on"))
    bright = pixels(canvas).sum(axis=2) > 400
    assert bright.any(axis=0).sum() > 2 * bright.any(axis=1).sum() > 0
    changes(canvas, lambda: view.get_by_label("Colour map").select_option("gray"))
    assert not np.ptp(pixels(canvas), axis=2).any()
    expect(view.locator(".caption")).to_have_text("Gas surface density [M☉/kpc²]")

    enter(view.get_by_label("Width"), "<b>wide</b>")
    expect(view.get_by_role("alert")).to_contain_text("'<b>wide</b>', which is not a number")
    enter(view.get_by_label("Width"), "0.03 Mpc")
    expect(view.locator(".picture-panel:visible .scalebar")).to_have_text("5 kpc")
    expect(view.get_by_role("alert")).to_be_hidden()
    settled(view).get_by_role("application").first.press("+")
    expect(view.get_by_label("Width")).to_have_value("20 kpc")
    box = canvas.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 100 + box["width"] / 4, box["y"] + 100, steps=3)
    page.mouse.up()
    view.get_by_role("button", name="Show code").click()
    expect(view.locator("pre.code")).to_contain_text(re.compile(r"center=\[-(5\.0|4\.9)\d*, 0\.0, 0\.0\]"))
    view.get_by_role("button", name="Hide code").click()

    view.get_by_text("Save", exact=True).click()
    view.get_by_role("button", name="Figure as PDF").click()
    with page.expect_download() as download:
        view.get_by_role("link", name="Download").click()
    assert (
        download.value.path().read_bytes()
        == (notebook.lab.folder / download.value.suggested_filename).read_bytes()
    )

    view.get_by_role("tab", name="Image").press("Tab")
    page.keyboard.press("Space")
    expect(view.locator("path.series")).to_have_count(5)
    view.get_by_role("tab", name="Phase diagram").click()
    expect(view.get_by_role("img", name=re.compile("Temperature.* against Hydrogen density"))).to_be_visible()
    view.get_by_role("tab", name="Mock").click()
    expect(view.locator(".caption:visible")).to_have_text("Mock image in i, r, g")
    view.get_by_label("Band").select_option("spectrum")
    expect(view.locator("path.series")).to_have_attribute("d", re.compile(r"^M[^L]*(L[^L]*){50}"))
    view.get_by_role("tab", name="3D").click()
    changes(view.locator("canvas.cloud"), lambda: view.get_by_role("application").press("ArrowLeft"))


def test_the_walker_by_mouse_and_keyboard(notebook, show, facts, demo_run):
    skipping = facts["planted"]["skipped_snapshot"]
    view = show(f"walker = TreeWalker(snap.subhalo({skipping['subhalo']})); walker", "tree")
    stage, selected = view.get_by_role("application"), view.locator("circle.node.selected")
    for number in [n for n in facts["snapshots"][-2::-1] if n != skipping["missing_at"]][:2]:
        view.get_by_role("button", name="Progenitor").click()
        expect(selected).to_have_attribute("data-snapshot", str(number))
    stage.press("ArrowRight")
    expect(selected).to_have_attribute("data-snapshot", str(facts["snapshots"][-2]))

    large = facts["planted"]["subhalo_with_large_tree_id"]
    notebook.python(f"setattr(walker, 'selected', snap.subhalo({large}))")
    expect(view).to_have_attribute("data-subhalo", f"{facts['last_snapshot']}/{large}")
    ids = il.sublink.loadTree(str(demo_run() / "output"), facts["last_snapshot"], large, ["SubhaloID"])
    assert int(float(ids[1])) != ids[1]
    node = settled(view).locator("circle.node").nth(1)
    node.hover(force=True)
    expect(stage.locator(".tip")).to_contain_text(f"Tree ID{ids[1]}")
    node.click(force=True)
    expect(selected).to_have_attribute("data-row", "1")
    assert (
        notebook.python("walker.selected == snap.subhalo(walker.tree.SubfindID[0]).progenitors()[0]")
        == "True"
    )

    before = node.get_attribute("fill"), node.get_attribute("cx")
    view.get_by_label("Colour").select_option("SubhaloSFR")
    expect(view.locator(".colorbar")).to_contain_text("Star formation [M☉/yr]")
    view.get_by_role("button", name="Zoom in").click()
    assert node.get_attribute("fill") != before[0] and node.get_attribute("cx") != before[1]
    view.get_by_role("button", name="Reset the view").click()

    (merger,) = [merger for merger in facts["major_mergers"] if merger["subhalo"] == large]
    view.get_by_role("tab", name="Mergers").click()
    view.locator(
        f"tr.strong[data-key='{merger['secondary_snapshot']}/{merger['secondary_subhalo']}']"
    ).click()
    expect(selected).to_have_attribute("data-id", str(merger["secondary_subhalo"]))
    view.get_by_role("button", name="Play").click()
    expect(selected).to_have_attribute("data-row", "0")
    expect(view.get_by_role("button", name="Play")).to_be_visible()


def test_the_walkers_orbit_and_movie(notebook, show):
    view = show("walker = TreeWalker(snap.subhalo(3)); walker", "tree")
    view.get_by_role("tab", name="Orbit").click()
    expect(view.locator(".chart .keys")).to_contain_text("Distance from subhalo 0")
    expect(view.locator("path.series")).to_have_count(2)
    view.get_by_role("button", name="Progenitor").click()
    settled(view).get_by_text("Save", exact=True).click()
    view.get_by_role("button", name="Movie as GIF").click()
    with notebook.page.expect_download() as download:
        view.get_by_role("link", name="Download").click()
    with Image.open(download.value.path()) as movie:
        assert movie.n_frames == 2


def test_the_search(notebook, show):
    view = show("search = SubhaloSearch(snap); search", "search")
    rows = view.locator("tbody tr")
    expect(rows).to_have_count(50)
    view.get_by_role("button", name="Next page").click()
    expect(view.locator(".position")).to_contain_text("51\N{EN DASH}100")
    enter(view.get_by_label("Stellar mass, from"), "1e9")
    expect(view.get_by_role("button", name="Previous page")).to_be_disabled()
    view.get_by_role("button", name="Centrals").click()
    found = "snap.search(SubhaloMassType__stars__gte='1e9 Msun', IsCentral=True, SubhaloFlag=True)"
    ids = json.loads(notebook.python(f"str({found}.subhalo.values.tolist())").strip("'"))
    view.get_by_role("button", name="ID", exact=True).click()
    expect(rows.locator("td:first-child")).to_have_text(list(map(str, ids)))
    rows.nth(1).click()
    rows.nth(1).press("ArrowDown")
    expect(view).to_have_attribute("data-subhalo", re.compile(f"/{ids[2]}$"))

    ring = settled(view).locator("circle.cursor").bounding_box()
    rows.first.click()
    expect(view).to_have_attribute("data-subhalo", re.compile(f"/{ids[0]}$"))
    notebook.page.mouse.click(ring["x"] + ring["width"] / 2, ring["y"] + ring["height"] / 2)
    expect(view.locator("tr.selected")).to_have_attribute("data-key", str(ids[2]))

    view.get_by_text("+ Range").press("Enter")
    offered = view.locator(".picker[open] .choices button")
    expect(view.get_by_label("Add a range")).to_be_focused()
    assert offered.count() > 100
    notebook.page.keyboard.type("07 CIRCS")
    expect(offered).to_have_text([re.compile("^stellar_circs/CircAbove07")] * offered.count())
    notebook.page.keyboard.press("Enter")
    expect(view.locator(".range > span")).to_have_text(["Stellar mass", "stellar_circs/CircAbove07Frac"])
    view.get_by_text("Save", exact=True).click()
    view.get_by_role("button", name="All matches as CSV").click()
    with notebook.page.expect_download() as download:
        view.get_by_role("link", name="Download").click()
    assert [int(row["SubfindID"]) for row in csv.DictReader(download.value.path().open())] == ids


def test_the_box(notebook, show):
    view = show("box = BoxExplorer(snap, source='catalog'); box", "box")
    canvas = view.locator("canvas.picture")
    changes(canvas, lambda: enter(view.get_by_label("Slab depth"), "2"))
    changes(canvas, lambda: enter(view.get_by_label("Slab depth"), ""))
    changes(canvas, view.get_by_role("button", name="Stars").click)
    view.get_by_label("Subhalos marked").select_option("10")
    expect(view.locator("circle.mark")).to_have_count(10)
    mark = view.locator(f"circle.mark[data-id='{notebook.python('disc.id')}']")
    x, y = (round(float(mark.get_attribute(name))) for name in ("cx", "cy"))
    assert pixels(canvas)[y, x].sum() > 500
    mark.click(force=True)
    expect(mark).to_have_class(re.compile("selected"))
    assert notebook.python("box.selected == disc") == "True"
    view.get_by_role("button", name="Go to the selected subhalo").click()
    expect(view.locator(".title")).to_contain_text("4 cMpc across")
    view.get_by_label("Black holes").check()
    expect(view.locator(".black-hole").first).to_be_attached()


def test_the_explorer_fits_both_themes_and_leaves_a_picture(notebook, show, facts, new_page):
    tree, page = show("simlab.explore(disc)", "tree"), notebook.page
    viewer, root = notebook.dashboard("cutout"), page.locator(".simlab")
    still = page.locator(".jp-RenderedImage img")
    first_still = still.get_attribute("src")
    expect(still).to_be_hidden()
    node = tree.locator("circle.node.main").nth(3)
    changes(viewer.locator("canvas.picture"), lambda: node.click(force=True))
    expect(viewer).to_have_attribute(
        "data-subhalo", "/".join(map(node.get_attribute, ("data-snapshot", "data-id")))
    )
    for tab, name in (("Search", "search"), ("Box", "box"), ("Merger tree", "tree")):
        page.get_by_role("tab", name=tab, exact=True).click()
        expect(page.locator(f".simlab-{name}")).to_be_visible()
        pane = notebook.dashboard(name)
        assert pane.evaluate("e => e.scrollWidth <= e.clientWidth && e.scrollHeight <= e.clientHeight")
        assert pane.bounding_box()["y"] == viewer.bounding_box()["y"] and root.bounding_box()["height"] < 600

    expect(tree).to_have_css("background-color", "rgb(255, 255, 255)")
    notebook.command("apputils:change-theme", theme="JupyterLab Dark")
    expect(tree).to_have_css("background-color", "rgb(33, 33, 33)")

    expect(still).not_to_have_attribute("src", first_still)
    notebook.command("docmanager:save")
    html, _ = HTMLExporter(template_name="basic").from_notebook_node(nbformat.read(notebook.path, 4))
    assert len(re.search(r'src="data:image/png;base64,([^"]+)', html)[1]) > 50_000

    # As in a JupyterLab that lacks the widgets' extension.
    bare = new_page()
    bare.route(re.compile("/lab/extensions/(@jupyter-widgets|anywidget|simlab)"), lambda route: route.abort())
    bare.goto(f"{notebook.lab.url}lab/workspaces/bare/tree/{notebook.path.name}?token={notebook.lab.token}")
    expect(bare.locator(".jp-RenderedImage img")).to_be_visible()
    expect(bare.get_by_text("with jupyterlab_widgets 3 or later")).to_be_visible()


def test_at_1366_pixels_nothing_is_cut_or_covered(notebook, show, facts):
    show("simlab.explore(disc)", "tree")
    viewer, fits = notebook.dashboard("cutout"), "e => e.scrollWidth <= e.clientWidth"
    expect(viewer.locator(".title")).to_contain_text(f"snapshot {facts['last_snapshot']}")
    title, buttons = (
        viewer.locator(".title span").bounding_box(),
        viewer.locator("header .menu").bounding_box(),
    )
    assert viewer.locator(".title").evaluate(fits) and title["x"] + title["width"] <= buttons["x"]

    viewer.get_by_role("button", name="Gas").click()
    settled(viewer).get_by_text("Save", exact=True).click()
    viewer.get_by_role("button", name="Figure as PDF").click()
    toast = viewer.locator(".toast")
    expect(toast).to_contain_text("Saved cutout-")
    bar = viewer.locator(".colorbar:visible").bounding_box()
    assert toast.bounding_box()["y"] >= bar["y"] + bar["height"]

    viewer.get_by_role("button", name="Show code").click()
    code = viewer.locator("pre.code")
    assert max(map(len, code.text_content().splitlines())) > 70 and code.evaluate(fits)
    viewer.get_by_role("button", name="Insert as a cell").click()
    cells = notebook.page.evaluate(_SOURCES)
    assert cells[:2] == ["simlab.explore(disc)", code.text_content().strip()]
    notebook.page.evaluate(f"{_NOTEBOOK}.deleteCell(1)")
    expect(toast).to_be_hidden()


def test_a_co_editors_dashboard_is_alive_though_their_cell_is_not_trusted(notebook, show):
    """Co-editing copies a cell and its outputs into the other person's notebook, as this test does."""
    show("search = SubhaloSearch(snap); search", "search")
    notebook.page.evaluate(
        f"""{_NOTEBOOK}.insertCell(1, {{ ...{_FIRST_CELL}.toJSON(), id: "copy", metadata: {{ trusted: false }} }})"""
    )
    assert notebook.page.evaluate("jupyterapp.shell.currentWidget.content.widgets[1].model.trusted") is False
    copy = notebook.page.locator(".jp-CodeCell[data-windowed-list-index='1']")
    notebook.page.evaluate("jupyterapp.shell.currentWidget.content.scrollToItem(1, 'start')")
    copy.get_by_role("button", name="Satellites").click()
    expect(copy.get_by_role("button", name="Satellites")).to_have_attribute("aria-pressed", "true")
    assert notebook.python("search.role") == "'satellites'"
    expect(copy.locator(".jp-RenderedImage")).to_be_hidden()
    notebook.page.evaluate(f"{_NOTEBOOK}.deleteCell(1)")


def test_a_dashboard_whose_kernel_is_gone_says_so_and_can_be_restored(notebook, show):
    """It is the last of this file, since it restarts the kernel."""
    view, page = show("CutoutViewer(disc)", "cutout"), notebook.page
    view.get_by_role("button", name="Gas").click()
    expect(view.get_by_role("button", name="Gas")).to_have_attribute("aria-pressed", "true")
    shown = settled(view).get_attribute("data-subhalo")
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
    expect(page.locator(".gone")).to_contain_text("kernel has stopped or restarted. To use it again, run")
    assert view.evaluate("e => e.inert")

    page.get_by_role("button", name="Insert a cell for this view").click()
    page.evaluate("jupyterapp.shell.currentWidget.content.activeCellIndex = 1")
    notebook.command("notebook:run-cell")
    restored = page.locator(".simlab-explorer .simlab-cutout")
    expect(restored).to_have_attribute("data-subhalo", shown)
    expect(restored.get_by_role("button", name="Gas")).to_have_attribute("aria-pressed", "true")

    notebook.command("docmanager:save")
    notebook.open()
    first = page.locator(".jp-CodeCell[data-windowed-list-index='0']")
    expect(first).to_contain_text("This is a saved picture. To use the dashboard again")
    expect(first.locator(".jp-RenderedImage img")).to_be_visible()
    expect(restored).to_have_attribute("data-subhalo", shown)
    expect(page.get_by_text("model not found")).to_have_count(0)
