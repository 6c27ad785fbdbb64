import os
import shutil

import pytest

from tests.containers.hubs import hub, institute  # noqa: F401


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium. Playwright's event loop would break asyncio.run in any module that came after."""
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program)
        yield chromium
        chromium.close()


@pytest.fixture
def new_page(browser, request, tmp_path):
    """new_page(**context_options) opens a page with cookies of its own, closed after the test."""
    contexts, failures = [], request.session.testsfailed

    def open_page(**options):
        contexts.append(browser.new_context(**{"viewport": {"width": 1440, "height": 1000}, **options}))
        contexts[-1].set_default_timeout(120_000)
        return contexts[-1].new_page()

    yield open_page
    for number, context in enumerate(contexts):
        if request.session.testsfailed > failures and context.pages:
            context.pages[0].screenshot(path=tmp_path / f"failed-{number}.png")
        context.close()
