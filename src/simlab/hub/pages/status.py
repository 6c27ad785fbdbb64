"""The health check for monitoring. It needs no sign-in, so it names no run and no folder."""

from jupyterhub.handlers import BaseHandler


class StatusHandler(BaseHandler):
    def get(self) -> None:
        checks = self.settings["simlab_health"]().checks()
        self.set_status(200 if all(checks.values()) else 503)
        self.set_header("Cache-Control", "no-store")
        self.finish({"ok": all(checks.values()), "checks": checks})

    head = get
