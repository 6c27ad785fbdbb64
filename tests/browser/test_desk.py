"""A tutor with no shell, and a class of three, on the real hub."""

import csv
import json
import re
import zipfile
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import expect

from tests.browser.hub_pages import sign_in
from tests.browser.lab import LAPTOP, notebook_of
from tests.containers.hubs import start_hub, web_server

ROSTER = Path(__file__).parents[1] / "hub/workshops/workbooks/openpyxl.xlsx"
MARKUP = "<img src=x onerror=alert(1)>"
SETTINGS = """
[sandbox]
reachable = ["{mirror}"]
[workshops]
internet = true
"""


@pytest.fixture
def mirror():
    with web_server() as port:
        yield f"localhost:{port}"


@pytest.fixture
def hub(tmp_path, mirror):
    with start_hub(tmp_path / "hub", SETTINGS.replace("{mirror}", mirror)) as running:
        yield running


def lesson(*cells):
    return nbformat.writes(notebook_of(*cells))


def cell(page, number, notebook="01-mass.ipynb"):
    return page.get_by_role("tabpanel", name=notebook).locator(".jp-CodeCell .cm-content").nth(number)


def press(page, name):
    page.get_by_role("button", name=name).click()


def downloaded(page, target):
    with page.expect_download() as download:
        target.click()
    return download.value.path()


def sources(archive, name):
    return ["".join(each["source"]) for each in json.loads(archive.read(name))["cells"]]


@pytest.mark.full
def test_from_a_spreadsheet_to_the_collected_work(hub, mirror, new_page, tmp_path):
    hub.add_user("lecturer")
    assert hub.simlab("workshop", "tutor", "lecturer").returncode == 0
    desk = new_page(viewport=LAPTOP, timezone_id="Europe/Prague")
    outside = []
    desk.on("request", lambda sent: sent.url.startswith((hub.url, "data:")) or outside.append(sent.url))
    desk.on(
        "dialog",
        lambda dialog: dialog.accept() if dialog.type == "confirm" else outside.append("a script ran"),
    )
    sign_in(desk, hub, "lecturer", hub.password("lecturer"))
    desk.get_by_role("link", name="Workshops").click()
    desk.get_by_role("link", name="New workshop").click()
    desk.get_by_label("Name").fill("Prague")
    desk.get_by_label("Roster").set_input_files(ROSTER)
    press(desk, "Read the roster")
    expect(desk.locator("tbody td:first-child")).to_have_text(
        ["Antonín Dvořák", "Şule Y\u0131lmaz", "Participant Three"]
    )
    press(desk, "Make the workshop")
    with desk.expect_popup() as slips:
        desk.get_by_role("link", name="Print 3 slips").click()
    expect(slips.value.locator("time").first).to_contain_text("23:59 CE")  # CET or CEST
    slips.value.close()
    sheet = downloaded(desk, desk.get_by_role("link", name="Download as CSV")).read_text("utf-8-sig")
    codes = {row["username"]: row["code"] for row in csv.DictReader(sheet.splitlines())}

    with zipfile.ZipFile(tmp_path / "lessons.zip", "w") as archive:
        archive.writestr("lessons/01-mass.ipynb", lesson("mass = 2", f"int({MARKUP!r})", "mass * 2"))
        archive.writestr("lessons/02-later.ipynb", lesson("1"))
    desk.get_by_role("link", name="upload your lessons").click()
    desk.locator("#files").set_input_files(tmp_path / "lessons.zip")
    press(desk, "Hand out")
    expect(desk.get_by_text("got the latest handout: 3 of 3")).to_be_visible()

    desk.get_by_role("link", name="Settings").click()
    desk.get_by_label("Internet access").check()
    press(desk, "Save")
    desk.get_by_role("link", name="Class").click()

    idle, failing, typing = pages = [new_page(viewport=LAPTOP) for _ in codes]
    names = list(codes)
    press(desk, "Start all servers")
    expect(desk.get_by_text("Servers started: 3 of 3")).to_be_visible(timeout=300_000)
    fetch = f"import httpx, os; print(httpx.get('http://{mirror}', proxy=os.environ['http_proxy']).text)"
    assert hub.kernel(names[0]).run(fetch) == "hello"
    for page, name in zip(pages[1:], names[1:], strict=True):
        sign_in(page, hub, name, codes[name])
    for page in pages[1:]:
        expect(page.get_by_text("| Idle")).to_be_visible()
        assert page.url.endswith("/prague/01-mass.ipynb")
        expect(page.get_by_text("can read and collect the files in your home folder")).to_be_visible()
        press(page, "Dismiss")

    failing.get_by_role("menuitem", name="Run", exact=True).click()
    failing.get_by_text("Run All Cells", exact=True).click()
    top = desk.locator("#class tbody tr").first
    expect(top).to_contain_text(
        re.compile(r"Y.lmaz.*01-mass.ipynb\s+1 of 3.*ValueError.*<img.*In cell 2", re.S)
    )
    press(typing, "Raise my hand")
    expect(top).to_contain_text(re.compile("Participant Three.*Hand raised", re.S))
    desk.screenshot(path=tmp_path / "class.png")
    press(desk, "Lower")
    expect(typing.get_by_role("button", name="Raise my hand")).to_be_visible()
    top.get_by_role("link", name="01-mass.ipynb").click()
    expect(desk.locator(".desk-failure")).to_contain_text(MARKUP)
    desk.screenshot(path=tmp_path / "notebook.png")

    cell(typing, 2).click()
    typing.keyboard.press("End")
    typing.keyboard.type("  # my own")
    desk.get_by_role("link", name="Class").click()
    desk.get_by_label("A message to the class").fill(f"A fix is coming. {MARKUP}")
    press(desk, "Send")
    desk.get_by_role("link", name="Push a correction").click()
    (tmp_path / "01-mass.ipynb").write_text(lesson("mass = 2", "int('7')", "mass * 2"))
    desk.locator("#files").set_input_files(tmp_path / "01-mass.ipynb")
    desk.get_by_role("button", name="Hand out", exact=True).click()
    expect(desk.get_by_text("2 had opened their own copy")).to_be_visible()
    expect(typing.get_by_text(f"A fix is coming. {MARKUP}")).to_be_visible()
    expect(typing.get_by_text("Your tutor sent a correction")).to_be_visible()
    typing.keyboard.type(" words")
    typing.screenshot(path=tmp_path / "correction.png")
    press(typing, "Open 01-mass (updated).ipynb")
    expect(cell(typing, 1, "01-mass (updated).ipynb")).to_have_text("int('7')")

    cell(failing, 2).click()
    failing.keyboard.press("End")
    failing.keyboard.type(" * 2**30 * b'x'")  # 4 GB, in a server of 2 GB.
    failing.keyboard.press("Control+Enter")
    expect(failing.locator(".jp-Dialog")).to_contain_text(re.compile("Out of memory.*2 GB"))
    press(failing, "Ok")
    expect(top).to_contain_text(re.compile("Y.lmaz.*Ran out of memory", re.S))

    # The typing has not been saved. The end does that.
    desk.get_by_role("link", name="Settings").click()
    press(desk, "End the workshop")
    for page in pages[1:]:
        expect(page.get_by_role("dialog")).to_contain_text("The workshop prague has ended")
    expect(desk.get_by_text("The workshop has ended.")).to_be_visible()
    with zipfile.ZipFile(downloaded(desk, desk.get_by_role("button", name="Collect the work"))) as work:
        changed = [f"{name}/prague/01-mass.ipynb" for name in names[1:]]
        assert sorted(work.namelist()) == sorted(["_overview.csv", "_overview.html", *changed])
        assert sources(work, changed[1])[2] == "mass * 2  # my own words"
        work.extract("_overview.html", tmp_path)
    typing.screenshot(path=tmp_path / "ended.png")
    expect(typing.locator(".jp-Dialog")).to_have_count(0)

    sign_in(idle, hub, names[0], codes[names[0]])
    with zipfile.ZipFile(downloaded(idle, idle.get_by_role("button", name="Download my files"))) as own:
        assert sources(own, f"{names[0]}/prague/01-mass.ipynb")[1] == "int('7')"
    assert outside == []
