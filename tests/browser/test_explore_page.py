"""The page on which the dashboards fill the window, in a real Jupyter server with simlab's extension."""

import json
import re
from contextlib import suppress
from urllib.parse import parse_qs, urlsplit

import httpx
import nbformat
import psutil
import pytest
import websocket
from playwright.sync_api import expect

from simlab.hub.singleuser.explore import MOST_PAGES
from simlab.hub.singleuser.layout import LAB_OPTIONS
from tests.browser.lab import LAPTOP, settled, start_lab
from tests.containers.hubs import until


@pytest.fixture(scope="module")
def lab(demo_run, tmp_path_factory):
    data = tmp_path_factory.mktemp("runs")
    (data / "Demo-TNG").symlink_to(demo_run())
    (data / "Other <b>").symlink_to(demo_run("eagle"))
    with start_lab(tmp_path_factory.mktemp("lab"), *LAB_OPTIONS, SIMLAB_DATA=str(data)) as running:
        (running.folder / "numpy.py").write_text("raise SystemExit('a file of the home was imported')")
        yield running
        running.end_kernels()


def explorers(lab):
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "simlab.dashboards.page" in process.cmdline() and process.cwd() == str(lab.folder):
                found.append(process)
    return found


def connect(lab, **options):
    address = f"{lab.url.replace('http', 'ws')}simlab/explore/socket"
    return websocket.create_connection(address, http_no_proxy=["127.0.0.1"], timeout=120, **options)


def test_from_the_launcher_to_a_view_and_on_to_a_notebook(lab, new_page, demo_run):
    launcher = new_page(viewport=LAPTOP, permissions=["clipboard-read", "clipboard-write"])
    launcher.goto(f"{lab.url}lab?token={lab.token}")
    with launcher.context.expect_page() as opened:
        launcher.locator(".jp-LauncherCard", has_text="Explore").click()
    launcher.close()
    page, problems = opened.value, []
    page.on(
        "request", lambda sent: sent.url.startswith((lab.url, "blob:", "data:")) or problems.append(sent.url)
    )
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    viewer, card = settled(page.locator(".simlab-cutout")), page.get_by_role("complementary")
    expect(page.get_by_label("Run").first.locator("option")).to_have_text(
        ["Demo-TNG", "Other <b>", "Another folder…"]
    )
    box = viewer.bounding_box()
    assert 740 < box["y"] + box["height"] <= 768
    assert page.evaluate("[view.scrollWidth - view.clientWidth, view.scrollHeight - view.clientHeight]") == [
        0,
        0,
    ]

    # By keyboard alone.
    page.get_by_role("tab", name="Box").focus()
    page.keyboard.press("Tab")
    page.keyboard.type("999999\n")
    expect(page.locator("nav [role=alert]")).to_contain_text("999999")
    page.keyboard.press("Control+A")
    page.keyboard.type("1\n")
    expect(card).to_contain_text(re.compile("Subhalo 1z = 0.00.*Satellite of subhalo 0.*Host halo 0"))
    card.get_by_role("button", name="subhalo 0").press("Enter")
    expect(viewer).to_have_attribute("data-subhalo", "99/0")
    viewer.get_by_role("button", name="Dark matter").press("Enter")
    expect(page).to_have_url(re.compile("subhalo=0.*cutout.component=dm"))
    page.get_by_role("button", name="Copy link").press("Enter")
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    assert urlsplit(page.evaluate("navigator.clipboard.readText()")).query == urlsplit(page.url).query
    expect(viewer).to_have_css("background-color", "rgb(255, 255, 255)")
    page.get_by_role("button", name="Light or dark").press("Enter")
    expect(viewer).to_have_css("background-color", "rgb(24, 28, 42)")
    assert problems == []

    # As Linux does when memory runs out.
    [process] = explorers(lab)
    process.kill()
    expect(page.locator("#notice")).to_contain_text("ran out of memory")
    page.get_by_role("link", name="Reopen this view").press("Enter")
    expect(page.locator("#notice")).to_be_empty()
    expect(viewer.get_by_role("button", name="Dark matter")).to_have_attribute("aria-pressed", "true")

    (lab.folder / "numpy.py").unlink()
    page.get_by_role("button", name="Continue in a notebook").press("Enter")
    expect(page.get_by_text("| Idle")).to_be_visible()
    nbformat.validate(nbformat.read(lab.folder / "Demo-TNG-99-0.ipynb", 4))
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells').then(() => {})")
    cells = page.evaluate("jupyterapp.shell.currentWidget.model.toJSON().cells")
    assert [cell["execution_count"] for cell in cells] == [1, 2, 3, 4]
    assert "error" not in [output["output_type"] for cell in cells for output in cell["outputs"]]
    assert "cutout.component=dm" in cells[0]["source"] and "image/png" in json.dumps(cells[3])
    assert explorers(lab) == []


def test_a_bad_link_is_explained_as_text_and_another_run_can_be_chosen(lab, new_page):
    page = new_page(viewport=LAPTOP)
    page.goto(f"{lab.url}simlab/explore?run=Demo-TNG&cutout.cmap=<img src=x>&token={lab.token}")
    expect(page.get_by_role("alert")).to_contain_text("'<img src=x>' is not a Matplotlib colour map")
    assert "token" not in parse_qs(urlsplit(page.url).query)
    page.locator("#runs").select_option("Other <b>")
    expect(page).to_have_title(re.compile(r"Subhalo \d+ · Other <b> · simlab"))
    expect(page.get_by_role("complementary")).to_contain_text("Dark matter")


def test_signed_out_users_and_other_sites_get_no_explorer(lab):
    reply = httpx.get(f"{lab.url}simlab/explore?run=Demo-TNG", trust_env=False)
    assert reply.headers["location"].startswith("/login")
    cookies = httpx.get(f"{lab.url}simlab/explore?token={lab.token}", trust_env=False).cookies
    cookie = "; ".join(f"{name}={value}" for name, value in cookies.items())
    for options in ({}, {"cookie": cookie, "origin": "https://other.example.org"}):
        with pytest.raises(websocket.WebSocketBadStatusException, match="403"):
            connect(lab, **options)


def test_the_page_used_longest_ago_gives_way_and_no_process_outlives_its_page(lab):
    until(lambda: not explorers(lab))
    sockets = [connect(lab, header={"Authorization": f"token {lab.token}"}) for _ in range(MOST_PAGES + 1)]
    assert sockets[0].recv_data(control_frame=True)[1].endswith(b"crowded")
    for each in sockets:
        each.close()
    until(lambda: not explorers(lab))
