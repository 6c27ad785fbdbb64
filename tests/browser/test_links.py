"""A link to a view, followed on the real hub."""

import re

import pytest
from playwright.sync_api import expect

from tests.browser.hub_pages import PICTURE, continue_when_slow
from tests.browser.lab import LAPTOP, notebook_of, settled
from tests.containers.hubs import start_hub

SETTINGS = """
[hub]
url = "http://simlab.localhost:{port}"
subdomains = true
[groups.agn]
project_server = true
[runs.Unreleased]
groups = ["agn"]
"""


@pytest.fixture(scope="module")
def private_hub(tmp_path_factory, demo_run):
    data = tmp_path_factory.mktemp("runs")
    (data / "Unreleased").symlink_to(demo_run("tng"))
    with start_hub(tmp_path_factory.mktemp("links"), SETTINGS, data) as hub:
        for name in ("author", "member"):
            hub.add_user(name, ["agn"])
        hub.add_user("outsider")
        yield hub


@pytest.fixture
def follow(private_hub, new_page):
    """follow(address, name) opens it in a browser that is signed out, and signs in when asked."""

    def open_as(address, name):
        page = new_page(viewport=LAPTOP)
        page.goto(address)
        page.fill("#username_input", name)
        page.fill("#password_input", private_hub.password(name))
        page.click("#login_submit")
        return page

    return open_as


@pytest.mark.full
def test_a_link_opens_in_a_members_own_server_and_not_for_others(private_hub, follow):
    hub = private_hub
    author = follow(f"{hub.url}/hub/explore", "author")
    tree, viewer = (settled(author.locator(f".simlab-{name}")) for name in ("tree", "cutout"))
    node = tree.locator("circle.node.main").nth(3)
    node.click(force=True)
    shown = "/".join(map(node.get_attribute, ("data-snapshot", "data-id")))
    viewer.get_by_role("button", name="Gas").click()
    viewer.get_by_label("View", exact=True).select_option("edge-on")
    expect(author).to_have_url(re.compile("cutout.orient=edge-on"))
    settled(viewer)
    author.context.grant_permissions(["clipboard-read", "clipboard-write"])
    author.get_by_role("button", name="Copy link").click()
    expect(author.get_by_role("button", name="Copied")).to_be_visible()
    link = author.evaluate("navigator.clipboard.readText()")
    assert link.startswith(f"{hub.url}/hub/explore?v=1&run=Unreleased&")

    assert not hub.server("member")
    member = follow(link, "member")
    for address in (None, author.url):  # People also pass on what their address bar shows.
        if address:
            member.goto(address)
        expect(member.locator(".simlab-cutout")).to_have_attribute("data-subhalo", shown)
        assert member.url.startswith("http://member.simlab.localhost:")
        member.wait_for_function(f"theirs => {PICTURE} === theirs", arg=author.evaluate(PICTURE))

    outsider = follow(link, "outsider")
    expect(outsider.locator("body")).to_contain_text("“Unreleased”, which your account may not read")
    assert not hub.server("outsider")
    # A path gets past the hub, and finds nothing in the sandbox.
    outsider.goto(link.replace("run=Unreleased", "run=/data/Unreleased"))
    expect(outsider.get_by_role("alert")).to_contain_text("There is no run or path '/data/Unreleased'")

    hub.stop_server("member")
    expect(member.get_by_role("alert")).to_contain_text("The connection to your server is lost")
    member.get_by_role("link", name="Reopen this view").click()
    expect(member.locator("#notice")).to_be_empty()
    expect(member.locator(".simlab-cutout")).to_have_attribute("data-subhalo", shown)
    for name in ("author", "member", "outsider"):
        hub.stop_server(name)


@pytest.mark.full
def test_on_a_project_server_both_people_get_the_live_dashboard(private_hub, follow):
    hub = private_hub
    hub.start_server("project-agn")
    cell = "import simlab; simlab.dashboards.SubhaloSearch(simlab.open('Unreleased'))"
    notebook = {"type": "notebook", "content": notebook_of(cell)}
    hub.ask("project-agn", "PUT", "api/contents/both.ipynb", by="author", json=notebook).raise_for_status()
    pages = []
    for name in ("author", "member"):
        page = follow(f"{hub.server_url('project-agn')}lab/workspaces/{name}/tree/both.ipynb", name)
        continue_when_slow(page)
        page.get_by_role("button", name="Authorize").click()
        expect(page.get_by_text("| Idle")).to_be_visible()
        pages.append(page)
    first, second = pages
    first.locator(".jp-CodeCell .cm-content").first.click()
    first.keyboard.press("Control+Enter")
    settled(second.locator(".simlab-search")).get_by_role("button", name="Satellites").click()
    expect(first.get_by_role("button", name="Satellites")).to_have_attribute("aria-pressed", "true")
    expect(second.get_by_text("jupyterlab_widgets 3")).to_have_count(0)
