"""The real hub in a real browser."""

import json
import os

import h5py
import numpy as np
import pytest
from playwright.sync_api import expect

from simlab.hub.manual.site import Site
from tests.browser.hub_pages import PICTURE, continue_when_slow, joined, press_start, sign_in
from tests.browser.lab import notebook_of
from tests.containers.hubs import start_hub, until


def test_from_the_login_page_to_a_progenitors_picture(hub, new_page):
    page = new_page(viewport={"width": 1440, "height": 900})
    outside = []
    page.on(
        "request", lambda sent: sent.url.startswith((hub.url, "blob:", "data:")) or outside.append(sent.url)
    )
    sign_in(page, hub, "admin", hub.admin_password)
    press_start(page)
    assert "00-welcome.ipynb" in page.url and hub.container("admin")["State"]["Running"]
    expect(page.get_by_text("/ 2048.00 MB")).to_be_visible()

    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.get_by_text("Run All Cells", exact=True).click()
    expect(page.locator(".jp-OutputArea .xr-wrap")).to_be_attached(timeout=300_000)
    viewer = page.locator(".simlab-cutout").first
    viewer.scroll_into_view_if_needed()
    expect(viewer).to_have_attribute("data-busy", "false")
    before = page.evaluate(PICTURE)
    progenitor = page.locator(".simlab-tree circle.node.main").nth(3)
    progenitor.scroll_into_view_if_needed()
    progenitor.click(force=True)
    shown = f"{progenitor.get_attribute('data-snapshot')}/{progenitor.get_attribute('data-id')}"
    expect(viewer).to_have_attribute("data-subhalo", shown)
    page.wait_for_function(f"before => {PICTURE} != before", arg=before)
    expect(page.locator(".simlab-error:visible, .jp-OutputArea-error")).to_have_count(0)
    expect(page.locator('[data-mime-type="application/vnd.jupyter.stderr"]')).to_have_count(0)
    if path := os.environ.get("SIMLAB_SCREENSHOT"):
        viewer.evaluate("each => each.closest('.jp-Cell').scrollIntoView()")
        page.wait_for_timeout(1000)
        page.screenshot(path=path)

    page.locator(".lm-DockPanel-tabBar .lm-TabBar-addButton").first.click()
    (built := Site(hub.settings.paths.manual).folder).mkdir(parents=True, exist_ok=True)
    (built / "index.html").write_text("<h1>Built earlier</h1>")
    with page.context.expect_page() as manual:
        page.locator(".jp-LauncherCard", has_text="simlab manual").click()
    expect(manual.value.locator("h1")).to_have_text("Built earlier")
    assert outside == []
    page.close()
    hub.stop_server("admin")


WALK = "import json, simlab\nexplorer = simlab.explore(simlab.open('Arepo').snapshot().subhalo(0))\nexplorer"
REPORT = """
sub = explorer.viewer.selected
masses = {name: float(getattr(sub, name).Masses.values.sum(dtype=float)) for name in ("gas", "dm")}
print("REPORT", json.dumps({"masses": masses, "ids": sub.gas.ParticleIDs.values.tolist()}))
"""


def sublink_progenitors(run):
    """The main progenitor of the last snapshot's subhalo 0, and the largest off its main branch: (snapshot, ID)."""
    with h5py.File(run / "postprocessing/trees/SubLink/tree_extended.hdf5") as file:
        ids, snapshots, subhalos = (file[name][:] for name in ("SubhaloID", "SnapNum", "SubfindID"))
        [root] = np.flatnonzero((snapshots == snapshots.max()) & (subhalos == 0))
        [main] = np.flatnonzero(ids == file["FirstProgenitorID"][root])
        merged = (ids > file["MainLeafProgenitorID"][root]) & (ids <= file["LastProgenitorID"][root])
        largest = np.argmax(file["NumParticles"][:] * merged)
    assert merged[largest]
    return [(int(snapshots[row]), int(subhalos[row])) for row in (main, largest)]


def particles_by_h5py(run, snapshot, subhalo):
    """The subhalo's gas and dark matter masses in code units, and its gas IDs."""
    groups, particles = run / f"output/groups_{snapshot:03}", run / f"output/snapdir_{snapshot:03}"
    lengths, halo = joined(groups, "Subhalo/SubhaloLenType"), joined(groups, "Subhalo/SubhaloGrNr")[subhalo]
    first = joined(groups, "Group/GroupFirstSub")[halo]
    start = int(joined(groups, "Group/GroupLenType")[:halo, 0].sum() + lengths[first:subhalo, 0].sum())
    gas = slice(start, start + lengths[subhalo, 0])
    with h5py.File(next(particles.iterdir())) as file:
        dark = lengths[subhalo, 1] * file["Header"].attrs["MassTable"][1]
    masses = {"gas": joined(particles, "PartType0/Masses")[gas].sum(dtype=float), "dm": dark}
    return masses, joined(particles, "PartType0/ParticleIDs")[gas].tolist()


def walk_real_tree(hub, run, new_page, tmp_path):
    """As user-a, for whom the hub serves `run` as Arepo."""
    page = new_page(viewport={"width": 1440, "height": 1100})
    sign_in(page, hub, "user-a", hub.password("user-a"))
    press_start(page)
    notebook = {"type": "notebook", "content": notebook_of(WALK, REPORT.strip())}
    hub.ask("user-a", "PUT", "api/contents/walk.ipynb", json=notebook).raise_for_status()
    page.goto(f"{hub.server_url('user-a')}lab/workspaces/walk/tree/walk.ipynb")
    expect(page.get_by_text("| Idle")).to_be_visible()

    def run_cell(number):
        page.locator(".jp-CodeCell .cm-content").nth(number).click()
        page.keyboard.press("Control+Enter")

    run_cell(0)
    viewer, report = (
        page.locator(".simlab-cutout"),
        page.locator(".jp-OutputArea-output", has_text="REPORT"),
    )
    expect(viewer).to_have_attribute("data-subhalo", "12/0", timeout=300_000)
    for runs_so_far, (snapshot, subhalo) in enumerate(sublink_progenitors(run), start=2):
        node = page.locator(f".simlab-tree circle.node[data-snapshot='{snapshot}'][data-id='{subhalo}']")
        node.scroll_into_view_if_needed()
        node.click(force=True)
        expect(viewer).to_have_attribute("data-subhalo", f"{snapshot}/{subhalo}")
        expect(viewer).to_have_attribute("data-busy", "false")
        run_cell(1)
        expect(page.locator(".jp-CodeCell .jp-InputPrompt").nth(1)).to_have_text(f"[{runs_so_far}]:")
        selected = json.loads(report.inner_text().removeprefix("REPORT"))
        masses, ids = particles_by_h5py(run, snapshot, subhalo)
        assert ids and selected["ids"] == ids
        assert selected["masses"] == pytest.approx(masses, rel=1e-6)
    expect(page.locator(".simlab-error:visible, .jp-OutputArea-error")).to_have_count(0)
    viewer.evaluate("each => each.closest('.jp-Cell').scrollIntoView()")
    page.screenshot(path=tmp_path / "progenitor.png")
    page.close()


def test_a_walk_through_a_real_runs_sublink_tree_selects_the_progenitors_particles(
    real_runs, tmp_path, new_page
):
    run, data = real_runs / "Arepo-L15N24-SF", tmp_path / "runs"
    data.mkdir()
    (data / "Arepo").symlink_to(run)
    with start_hub(tmp_path / "hub", data=data) as hub:
        hub.add_user("user-a")
        walk_real_tree(hub, run, new_page, tmp_path)


def test_two_members_edit_one_notebook_on_a_project_server(institute, new_page):
    pages = []
    for name in ("editor-a", "editor-b"):
        institute.add_user(name, ["agn"])
        page = new_page()
        continue_when_slow(page)
        sign_in(page, institute, name, institute.password(name))
        page.get_by_role("link", name="Home").click()
        page.click("a.project-server")
        if not pages:
            page.click("#spawn_form [type=submit]")
        page.get_by_role("button", name="Authorize").click()
        expect(page.get_by_text("| Idle")).to_be_visible()
        assert page.url.startswith(institute.url.replace("://", "://project-agn."))
        pages.append(page)

    for writer, reader, text in ((*pages, "first = 1"), (*reversed(pages), "second = 2")):
        writer.locator(".jp-CodeCell .cm-content").first.click()
        writer.keyboard.press("Control+End")
        writer.keyboard.type(f"\n{text}")
        expect(reader.locator(".jp-CodeCell .cm-content").first).to_contain_text(text)

    for page in pages:
        page.close()
    assert institute.ask("project-agn", "GET", "api/contents/shared/agn", by="editor-b").status_code == 200
    institute.add_user("stranger")
    assert institute.ask("project-agn", "GET", "api/contents", by="stranger").status_code == 403
    institute.leave_group("editor-b", "agn")
    until(lambda: not institute.server("project-agn"))
