"""Cells that are run as soon as a notebook appears, while a slow server has not yet started its kernel."""

import re

import nbformat
import pytest
from playwright.sync_api import expect

from simlab.hub.singleuser.layout import LAB_OPTIONS
from tests.browser.hub_pages import continue_when_slow
from tests.browser.lab import notebook_of, start_lab


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with start_lab(tmp_path_factory.mktemp("lab"), *LAB_OPTIONS) as running:
        yield running


# JupyterLab shows a notebook, asks for its checkpoints, and only then asks for a session with a kernel.
@pytest.mark.parametrize(("method", "slow"), [("GET", "checkpoints"), ("POST", "sessions")])
def test_the_cells_wait_for_the_kernel_and_run_in_order(lab, new_page, method, slow):
    nbformat.write(notebook_of("a = 6", "a *= 7", "a"), lab.folder / f"{method}.ipynb")
    page, held = new_page(), []
    continue_when_slow(page)
    address = re.compile(rf"/api/(.*/)?{slow}(\?|$)")
    page.route(
        address, lambda route: held.append(route) if route.request.method == method else route.fallback()
    )
    page.goto(f"{lab.url}lab/workspaces/{method}/tree/{method}.ipynb?token={lab.token}")
    expect(page.get_by_text("a *= 7")).to_be_visible()
    while not held:
        page.wait_for_timeout(50)

    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.get_by_text("Run All Cells", exact=True).click()
    prompts = page.locator(".jp-InputPrompt")
    expect(prompts.first).to_have_text(re.compile(r"\[[*1]\]:"))
    page.route(address, lambda route: route.continue_())
    for route in held:
        route.continue_()

    expect(page.locator(".jp-OutputArea-output")).to_have_text("42")
    expect(prompts).to_have_text(["[1]:", "[2]:", "[3]:"])
    expect(page.locator(".jp-Dialog")).to_have_count(0)
    assert len(lab.api("GET", "kernels").json()) == 1
    lab.end_kernels()
