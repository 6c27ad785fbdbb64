"""Serves the manual to anyone. It holds nothing about this hub, its users or its runs."""

import subprocess
import threading

from tornado import web
from tornado.log import app_log

from simlab.hub.errors import HubError
from simlab.hub.manual.site import Site

# The pages share the hub's origin, so their policy allows no more than the hub's. The theme has an inline script.
_POLICY = (
    "default-src 'self' 'unsafe-inline'; img-src 'self' data:; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'"
)
_NOTICE = """<!doctype html>
<html lang="en"><meta name="color-scheme" content="light dark">
<meta name="viewport" content="width=device-width"><title>simlab manual</title>
<p style="font: 1.2rem/1.5 system-ui; max-width: 32em; margin: 20vh auto; padding: 1em">{}</p></html>"""
_BUILDING = (
    "simlab is building the manual. This happens once after an installation or an upgrade, and usually takes "
    "less than a minute. The page will open by itself."
)
_FAILED = (
    "simlab could not build the manual. The cause is in its log. After the cause is fixed, "
    "an operator can run <code>simlab reload</code> or start simlab again."
)


class Builder:
    """Builds a site in the background, at most once, so that visitors cannot keep the machine busy."""

    def __init__(self, site: Site) -> None:
        self.site, self.failed = site, False
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        if self._thread is None:
            self._thread = threading.Thread(target=self._build, daemon=True)
            self._thread.start()

    def _build(self) -> None:
        try:
            self.site.build()
        except (HubError, OSError, subprocess.TimeoutExpired) as error:
            app_log.error("Could not build the manual in %s: %s", self.site.cache, error)
            self.failed = True
        else:
            # If somebody deletes the folder, the next visit builds it again.
            self._thread = None


class ManualHandler(web.StaticFileHandler):
    """The application's setting `simlab_manual` is a function that returns the Builder."""

    def initialize(self) -> None:  # type: ignore[override]
        self.builder: Builder = self.settings["simlab_manual"]()
        super().initialize(str(self.builder.site.folder), "index.html")

    def set_default_headers(self) -> None:
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("X-Content-Type-Options", "nosniff")
        # The browser asks each time whether its copy is current, so an upgrade shows at once.
        self.set_header("Cache-Control", "no-cache")

    async def get(self, path: str | None, include_body: bool = True) -> None:
        if path is None:
            # The pages' relative links need the final slash.
            self.redirect("manual/")
        elif self.builder.site.folder.is_dir():
            await super().get(path, include_body)
        elif self.builder.failed:
            self._notice(500, _FAILED)
        else:
            self.builder.start()
            self.set_header("Refresh", "2")
            # Not 503, which JupyterHub would log as an error and a monitor would count as an outage.
            self._notice(202, _BUILDING)

    def _notice(self, status: int, text: str) -> None:
        self.set_status(status)
        self.finish(_NOTICE.format(text))


MANUAL_ROUTE = (r"/manual(?:/(.*))?", ManualHandler)
