"""Jobs on the real hub, in a real browser: from a measurement to a colleague's download."""

import re
from contextlib import suppress

import h5py
import nbformat
import numpy as np
import pytest
from playwright.sync_api import expect

import simlab
from simlab.hub.policy.folders import home_path
from tests.browser.hub_pages import continue_when_slow, joined, sign_in
from tests.browser.lab import LAPTOP, notebook_of, settled
from tests.containers.hubs import start_hub, until
from tests.containers.kernels import CellFailed
from tests.containers.signing_in import run

pytestmark = pytest.mark.full

# It stands still at subhalo 20 for as long as the file `hold` is there.
MEASUREMENT = (
    """import os, time
import simlab

print("kernel", os.getpid())
snap = simlab.open("Demo-TNG", units="physical").snapshot(99)
snap.subhalos[["SubhaloMass"]]""",
    '''def dark_mass(sub):
    """The mass of the bound dark matter."""
    while sub.id >= 20 and os.path.exists("hold"):
        time.sleep(0.2)
    with open("measured.txt", "a") as log:
        print(sub.id, file=log)
    return {"mass": sub.dm.Masses.sum()}


table = snap.measure(dark_mass, range(40), checkpoint="dark.hdf5")''',
    'snap.publish(table, "dark", group="agn")',
)
QUIET = """import os, time
print("waiting")
while not os.path.exists("say"): time.sleep(1)
print("said")
while not os.path.exists("go"): time.sleep(1)"""
PUBLISHED = "shared/agn/supplements/Demo-TNG/dark_099.v1.hdf5"


@pytest.fixture(scope="module")
def hub(tmp_path_factory, demo_run):
    data = tmp_path_factory.mktemp("runs")
    (data / "Demo-TNG").symlink_to(demo_run())
    with start_hub(tmp_path_factory.mktemp("hub"), "[hub]\nidle_minutes = 60\n[groups.agn]", data) as running:
        yield running


@pytest.fixture
def visit(hub, new_page):
    """visit(name) signs in with a new browser, and opens JupyterLab with these files."""

    def open_lab(name, **notebooks):
        page = new_page(viewport=LAPTOP)
        continue_when_slow(page)
        if not hub.server(name):
            hub.start_server(name)
        for stem, cells in notebooks.items():
            content = {"type": "notebook", "content": notebook_of(*cells)}
            hub.ask(name, "PUT", f"api/contents/{stem}.ipynb", json=content).raise_for_status()
        sign_in(page, hub, name, hub.password(name))
        page.wait_for_url(lambda url: "/hub/login" not in url)
        page.goto(f"{hub.server_url(name)}lab?reset")
        expect(page.locator(".jp-LauncherCard").first).to_be_visible()
        return page

    return open_lab


def file(page, name):
    return page.locator(".jp-DirListing-item").filter(has=page.get_by_text(name, exact=True))


def job(page, number):
    if not page.locator("#simlab-jobs").is_visible():
        page.get_by_role("tab", name="Jobs").click()
    return page.get_by_role("region", name=f"Job {number}", exact=True)


def run_from_file_browser(page, name):
    if not page.locator("#filebrowser").is_visible():
        page.get_by_role("tab", name="File Browser").click()
    file(page, name).click(button="right")
    page.get_by_role("menuitem", name="Run as Job").click()
    expect(page.locator("#simlab-jobs")).to_be_visible()


def choose_theme(page, name):
    page.get_by_role("menuitem", name="Settings").click()
    page.locator(".lm-Menu-item").get_by_text("Theme", exact=True).click()
    page.locator(".lm-Menu-item").get_by_text(name, exact=True).click()
    expect(page.locator("body")).to_have_attribute("data-jp-theme-name", name)
    expect(page.locator("#jupyterlab-splash")).to_have_count(0)


def search_fields(page, hub):
    """Opens the search dashboard, and looks for the new column among its fields."""
    page.goto(f"{hub.url}/hub/explore?run=Demo-TNG&snapshot=99&tab=search&search.show_flagged=true")
    view = settled(page.locator(".simlab-search"))
    view.get_by_text("+ Range").click()
    expect(view.locator(".picker[open] .choices button").first).to_be_visible()
    view.get_by_label("Add a range").fill("dark/mass")
    return view


def test_a_measurement_is_killed_run_again_published_and_used_by_members_only(hub, visit, demo_run, tmp_path):
    for name, groups in {"author": ["agn"], "colleague": ["agn"], "outsider": []}.items():
        hub.add_user(name, groups)
    page, home = visit("author", dark=MEASUREMENT), home_path(hub.settings, "author")
    (home / "hold").touch()
    file(page, "dark.ipynb").dblclick()
    expect(page.get_by_text("| Idle")).to_be_visible()
    page.locator(".jp-CodeCell .cm-content").first.click()
    page.keyboard.press("Control+Home")
    page.keyboard.type("# not saved yet\n")
    page.get_by_role("button", name="Run as job").click()
    # Otherwise job() could click the tab just as it opens, and so close it.
    expect(page.locator("#simlab-jobs")).to_be_visible()
    expect(job(page, 1)).to_contain_text(re.compile("Running in cell 2 of 3.*Measuring 40 subhalos: +50%"))
    page.screenshot(path=tmp_path / "running.png")
    page.context.close()

    def rows_kept():
        with suppress(simlab.SimlabError):
            return simlab.load(home / "dark.hdf5").sizes["subhalo"]

    until(lambda: rows_kept() == 20)
    [first, *_] = nbformat.read(home / "jobs/dark-job1.ipynb", 4).cells
    assert first.source.startswith("# not saved yet")
    hub.kernel("author").run(f"import os; os.kill({first.outputs[0].text.split()[1]}, 9)")

    page = visit("author")
    expect(job(page, 1)).to_contain_text("Failed in cell 2 of 3Its kernel was killed")
    kernels = len(hub.ask("author", "GET", "api/kernels").json())
    job(page, 1).get_by_role("button", name="Outputs").click()
    expect(page.locator(".jp-OutputArea .xr-wrap")).to_be_visible()
    expect(page.locator(".jp-OutputArea").nth(1)).to_contain_text(re.compile("50%.*was killed", re.S))
    (home / "hold").unlink()
    job(page, 1).get_by_role("button", name="Run again").click()
    expect(job(page, 2)).to_contain_text("Finished")
    page.screenshot(path=tmp_path / "again.png")
    assert len(hub.ask("author", "GET", "api/kernels").json()) == kernels
    assert sorted(map(int, (home / "measured.txt").read_text().split())) == list(range(40))
    page.context.close()

    with h5py.File(next((demo_run() / "output/snapdir_099").iterdir())) as chunk:
        particle = chunk["Header"].attrs["MassTable"][1] * 1e10 / chunk["Header"].attrs["HubbleParam"]
    masses = particle * joined(demo_run() / "output/groups_099", "Subhalo/SubhaloLenType")[:40, 1]
    bound = np.sort(masses)[-8] - particle / 2
    page = visit("colleague")
    for folder in PUBLISHED.split("/")[:-1]:
        file(page, folder).dblclick()
    file(page, PUBLISHED.split("/")[-1]).click(button="right")
    with page.expect_download() as download:
        page.get_by_role("menuitem", name="Download", exact=True).click()
    download.value.save_as(tmp_path / "dark.hdf5")
    table = simlab.load(tmp_path / "dark.hdf5")
    assert table.attrs["author"] == "author"
    np.testing.assert_allclose(table.mass.simlab.quantity.to_value("Msun"), masses, rtol=1e-5)

    view = search_fields(page, hub)
    view.locator(".picker[open] .choices button").click()
    view.get_by_label("dark/mass, from").fill(f"{bound} Msun")
    page.keyboard.press("Enter")
    found = view.locator("tbody tr td:first-child")
    heavy = np.flatnonzero(masses > bound).tolist()
    expect(found).to_have_count(len(heavy))
    assert sorted(map(int, found.all_inner_texts())) == heavy
    settled(view)
    page.screenshot(path=tmp_path / "search.png")
    page.context.close()

    page = visit("outsider")
    expect(file(page, "tutorials")).to_be_visible()
    expect(file(page, "shared")).to_have_count(0)
    view = search_fields(page, hub)
    expect(view.get_by_text("No field matches.")).to_be_visible()
    downloads = [hub.ask(name, "GET", f"files/{PUBLISHED}") for name in ("colleague", "outsider")]
    assert [reply.status_code for reply in downloads] == [200, 404]
    assert page.goto(f"{hub.server_url('colleague')}files/{PUBLISHED}").status in (403, 404)
    assert hub.ask("author", "GET", "simlab/jobs", by="outsider").status_code == 403
    with pytest.raises(CellFailed, match="dark"):
        hub.kernel("outsider").run(
            "import simlab; simlab.open('Demo-TNG').snapshot(99).search(**{'dark/mass__gt': '0 Msun'})"
        )
    for name in ("author", "colleague", "outsider"):
        hub.stop_server(name)


def test_each_end_of_a_job_is_explained_and_a_quiet_one_keeps_its_server(hub, visit, tmp_path):
    hub.add_user("worker")
    page = visit(
        "worker",
        greedy=["print('so far')", "b'x' * 2**32"],
        wrong=["raise ValueError('<img src=x> is no mass')"],
        quiet=[QUIET],
    )
    home = home_path(hub.settings, "worker")
    for name in ("greedy", "wrong", "quiet", "quiet", "quiet"):
        run_from_file_browser(page, f"{name}.ipynb")
    expect(job(page, 1)).to_contain_text("Failed in cell 2 of 2Out of memory. Your server has 2 GB")
    expect(job(page, 2)).to_contain_text("ValueError: <img src=x> is no mass")
    expect(job(page, 3)).to_contain_text("waiting")
    job(page, 3).get_by_role("button", name="Cancel").click()
    expect(job(page, 3)).to_contain_text("Cancelled in cell 1 of 1")
    expect(job(page, 4)).to_contain_text("Running in cell 1 of 1waiting")
    job(page, 4).get_by_role("button", name="Outputs").click()
    expect(page.locator(".jp-OutputArea")).to_contain_text("waiting")
    expect(page.locator(".lm-TabBar-tab.jp-mod-dirty")).to_have_count(0)
    (home / "say").touch()
    expect(job(page, 4)).to_contain_text("said")
    until(lambda: "said" in nbformat.read(home / "jobs/quiet-job4.ipynb", 4).cells[0].outputs[0].text)
    job(page, 4).get_by_role("button", name="Outputs").click()
    expect(page.locator(".jp-OutputArea")).to_contain_text("said")
    page.screenshot(path=tmp_path / "light.png")
    choose_theme(page, "JupyterLab Dark")
    expect(page.locator(".lm-TabBar-tab.jp-mod-dirty")).to_have_count(0)
    page.screenshot(path=tmp_path / "dark.png")
    job(page, 2).get_by_role("button", name="Delete").click()
    page.locator(".jp-Dialog").get_by_role("button", name="Delete").click()
    expect(job(page, 2)).to_have_count(0)

    # A notebook that runs out of memory beside a job.
    page.get_by_role("tab", name="File Browser").click()
    file(page, "greedy.ipynb").dblclick()
    expect(page.get_by_text("| Idle")).to_be_visible()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.get_by_text("Run All Cells", exact=True).click()
    expect(page.locator(".jp-Dialog")).to_contain_text(re.compile("Out of memory.*2 GB"))
    page.screenshot(path=tmp_path / "memory.png")
    page.get_by_role("button", name="Ok", exact=True).click()
    expect(job(page, 4)).to_contain_text("Running")

    hub.stop_server("worker")
    expect(page.locator(".jp-Dialog")).to_be_visible()
    page.screenshot(path=tmp_path / "stopped.png")
    page.context.close()
    page = visit("worker")
    expect(job(page, 4)).to_contain_text("Failed in cell 1 of 1Your server stopped while it ran.")
    expect(job(page, 5)).to_contain_text("Your server stopped before it began.")
    assert nbformat.read(home / "jobs/quiet-job4.ipynb", 4).cells[0].outputs[0].text == "waiting\nsaid\n"
    job(page, 4).get_by_role("button", name="Run again").click()
    expect(job(page, 6)).to_contain_text("Running in cell 1 of 1said")
    page.context.close()

    hub.config.write_text(hub.config.read_text().replace("idle_minutes = 60", "idle_minutes = 0.1"))
    run(hub, "reload")
    log = hub.settings.paths.logs / "hub.log"
    # More often than a server that does not answer is let off.
    until(lambda: log.read_text().count("The server of worker has had no requests, but is computing") > 2)
    (home / "go").touch()
    until(lambda: not hub.server("worker"))
    assert "idle for 0.1 minutes" in hub.start_form("worker")
    assert '"finished"' in (home / "jobs/.records/6.json").read_text()


def test_a_jobs_lack_of_memory_is_not_blamed_for_a_later_crash(hub, visit):
    hub.add_user("unlucky")
    page = visit("unlucky", greedy=["b'x' * 2**32"], crash=["import os; os._exit(1)"])
    run_from_file_browser(page, "greedy.ipynb")
    expect(job(page, 1)).to_contain_text("Out of memory")
    page.get_by_role("tab", name="File Browser").click()
    file(page, "crash.ipynb").dblclick()
    expect(page.get_by_text("| Idle")).to_be_visible()
    until(lambda: not hub.ask("unlucky", "GET", "simlab/memory").json()["recent"])

    page.get_by_role("menuitem", name="Run", exact=True).click()
    with page.expect_response(re.compile("simlab/memory")) as answer:
        page.get_by_text("Run All Cells", exact=True).click()
    assert answer.value.json()["kills"] > 0
    page.wait_for_timeout(1000)
    assert "appears to have died" in page.locator(".jp-Dialog").inner_text()
    page.context.close()
    hub.stop_server("unlucky")
