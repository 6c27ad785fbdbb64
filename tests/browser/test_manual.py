"""The real manual, as a hub serves it to a visitor who has not signed in."""

import re

import pytest
from playwright.sync_api import expect

from simlab.hub.manual.site import Site
from tests.hub.pages.bare_hub import bare_hub  # noqa: F401


@pytest.fixture(scope="module")
def site(bare_hub):  # noqa: F811
    return Site(bare_hub.settings.paths.manual)


@pytest.fixture(scope="module")
def warnings(site):
    return site.build()


@pytest.fixture
def page(bare_hub, warnings, new_page):  # noqa: F811
    """The manual's first page, opened from the sign-in page."""
    login, problems = new_page(), []
    login.goto(f"{bare_hub.url}/hub/login")
    context = login.context
    context.route(
        lambda url: not url.startswith(f"{bare_hub.url}/"),
        lambda route: (problems.append(route.request.url), route.abort()),
    )
    # The browser reports a missing file, and whatever the content policy blocks, on the console.
    context.on("console", lambda message: message.type == "error" and problems.append(message.text))
    context.on("weberror", lambda error: problems.append(str(error.error)))
    with context.expect_page() as opened:
        login.get_by_role("link", name="Manual").click()
    yield opened.value
    assert problems == []


def test_no_link_is_broken_and_every_page_is_in_the_navigation(warnings):
    assert warnings == ""


def test_no_page_loads_anything_from_another_host(site, warnings):
    loads = re.compile(r"""(\bsrc=|<link[^>]* href=|url\(|@import )["']?(\w+:)?//""")
    files = [path for path in site.folder.rglob("*") if path.suffix in (".html", ".css")]
    assert len(files) > 30 and [path.name for path in files if loads.search(path.read_text())] == []


def test_a_page_shows_its_pictures(page):
    page.locator(".sidebar-tree").get_by_role("link", name="Cookbook").click()
    expect(page.locator("h1")).to_contain_text("Cookbook")
    page.wait_for_load_state()
    widths = page.locator("article img").evaluate_all("each => each.map((image) => image.naturalWidth)")
    assert widths and all(widths)


def test_the_search_leads_to_a_section_or_to_an_entry_of_the_reference(page):
    for word, result, shown in [
        ("infall", "infall time", "orbit"),
        ("half_radius", "simlab.half_radius", "Returns"),
    ]:
        page.get_by_role("textbox", name="Search").fill(word)
        page.keyboard.press("Enter")
        page.locator("#search-results").get_by_role("link", name=result).first.click()
        expect(page).not_to_have_url(re.compile("search.html"))
        expect(page.locator(":target" if "#" in page.url else "article")).to_contain_text(shown)
