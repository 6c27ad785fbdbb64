"""Building and serving the site, with a manual of two pages. tests/browser/test_manual.py has the real one."""

import asyncio
import shutil
import socket
import threading

import httpx
import pytest
from tornado import httpserver, web

from simlab.hub.manual.handler import MANUAL_ROUTE, Builder
from simlab.hub.manual.site import Site
from simlab.shipped import shipped
from tests.containers.hubs import until


@pytest.fixture
def site(tmp_path):
    source = tmp_path / "docs"
    shutil.copytree(shipped("docs") / "_static", source / "_static")
    shutil.copy(shipped("docs") / "conf.py", source)
    (source / "index.md").write_text("# Manual\n\n## Start\n\n| Page |\n|---|\n| [Halos](halos.md) |\n")
    (source / "halos.md").write_text("# Halos\n\nAbout M\N{SUBSCRIPT TWO}\n", encoding="utf-8")
    return Site(tmp_path / "manual", source)


@pytest.fixture
def visitor(site):
    """A client of a server that has the site below a base URL."""
    builder, (pattern, handler) = Builder(site), MANUAL_ROUTE
    listener = socket.create_server(("127.0.0.1", 0))
    listener.setblocking(False)
    done = threading.Event()

    async def serve():
        server = httpserver.HTTPServer(
            web.Application([(f"/base{pattern}", handler)], simlab_manual=lambda: builder)
        )
        server.add_socket(listener)
        await asyncio.to_thread(done.wait)
        server.stop()

    thread = threading.Thread(target=asyncio.run, args=(serve(),))
    thread.start()
    address = f"http://127.0.0.1:{listener.getsockname()[1]}/base/"
    with httpx.Client(base_url=address, follow_redirects=True, trust_env=False, timeout=120) as client:
        yield client
    done.set()
    thread.join()


def test_the_first_visit_builds_the_site_and_removes_the_previous_releases(site, visitor, monkeypatch):
    monkeypatch.setenv("LC_ALL", "xx_XX.UTF-8")
    (site.cache / "earlier").mkdir(parents=True)
    (site.cache.parent / "secret").write_text("not part of the manual")
    waiting = visitor.get("manual")
    assert (waiting.url.path, waiting.headers["refresh"]) == ("/base/manual/", "2")
    assert "is building the manual" in waiting.text
    until(lambda: visitor.get("manual/").status_code != 202)
    assert "M\N{SUBSCRIPT TWO}" in visitor.get("manual/halos.html").text
    assert list(site.cache.iterdir()) == [site.folder]
    assert visitor.get("manual/absent.html").status_code == 404
    assert visitor.get("manual/..%2F..%2Fsecret").status_code == 403


def test_a_build_that_fails_is_reported_and_logged_once(site, visitor, caplog):
    site.cache.write_text("a file where the folder should be")
    until(lambda: visitor.get("manual/").status_code != 202)
    assert all("could not build the manual" in visitor.get("manual/").text for _ in range(3))
    assert caplog.text.count(f"Could not build the manual in {site.cache}") == 1


def test_a_changed_page_needs_a_new_build(site):
    before = site.folder
    assert Site(site.cache, site.source).folder == before
    (site.source / "halos.md").write_text("# Halos")
    assert Site(site.cache, site.source).folder != before


def test_broken_links_and_a_page_outside_the_navigation_give_warnings(site):
    (site.source / "halos.md").write_text(
        "# Halos\n\n[a](absent.md) [b](index.md#nowhere) ![c](absent.png)\n"
    )
    (site.source / "forgotten.md").write_text("# Forgotten\n")
    warnings = site.build()
    assert all(name in warnings for name in ("'absent", "nowhere", "absent.png", "forgotten.md")), warnings
