"""The real hub in a real browser."""

import os

from playwright.sync_api import Error, expect

from tests.containers.hubs import until

PICTURE = "document.querySelector('.simlab-cutout canvas.picture').toDataURL()"


def sign_in(page, hub, name, password):
    try:
        page.goto(hub.url)
    except Error as error:
        # Chromium drops its requests when a proxy's network device appears on the host.
        if "ERR_NETWORK_CHANGED" not in error.message:
            raise
        page.goto(hub.url)
    page.fill("#username_input", name)
    page.fill("#password_input", password)
    page.click("#login_submit")


def press_start(page):
    page.click("#spawn_form [type=submit]")
    expect(page.get_by_text("| Idle")).to_be_visible(timeout=300_000)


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
    page.locator(".jp-LauncherCard", has_text="simlab manual").click()
    expect(page.locator(".jp-MarkdownViewer h1").first).to_contain_text("simlab")
    assert outside == []
    page.close()
    hub.stop_server("admin")


def test_two_members_edit_one_notebook_on_a_project_server(institute, new_page):
    pages = []
    for name in ("editor-a", "editor-b"):
        institute.add_user(name, ["agn"])
        page = new_page()
        # On a busy machine JupyterLab asks whether to go on loading.
        page.add_locator_handler(page.get_by_role("button", name="Continue"), lambda button: button.click())
        sign_in(page, institute, name, institute.password(name))
        page.get_by_role("link", name="Home").click()
        page.click("a.project-server")
        if not pages:
            page.click("#spawn_form [type=submit]")
        page.get_by_role("button", name="Authorize").click()
        expect(page.get_by_text("| Idle")).to_be_visible()
        assert page.url.startswith("http://project-agn.simlab.localhost:")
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
