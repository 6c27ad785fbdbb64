from playwright.sync_api import expect

from tests.browser.test_hub import (
    test_two_members_edit_one_notebook_on_a_project_server,  # noqa: F401
    walk_real_tree,
)


def test_a_walk_through_a_real_runs_tree(institute, real_runs, new_page, tmp_path):
    institute.add_user("user-a", ["galaxies"])
    walk_real_tree(institute, real_runs / "Arepo-L15N24-SF", new_page, tmp_path)
    institute.stop_server("user-a")


def test_the_hubs_pod_builds_the_manual_with_its_search(institute, new_page):
    page = new_page()
    page.goto(f"{institute.url}/hub/manual/search.html?q=infall")
    expect(page.locator("ul.search")).to_contain_text("Orbits and infall times", timeout=300_000)
