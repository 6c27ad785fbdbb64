"""Every check of the hub's promises on this machine."""

from pathlib import Path

from simlab.hub.app.checks import check_machine
from simlab.hub.backends.selection import backend_for
from simlab.hub.errors import HubError
from simlab.hub.policy.findings import Finding
from simlab.hub.settings import Settings
from simlab.hub.state import HUB_SOCKET


def examine(settings: Settings) -> list[Finding]:
    findings, backend = check_machine(settings), backend_for(settings)
    try:
        findings.append(Finding(f"{backend.connect()} answers", True, ""))
        findings += (engine := backend.check_engine())
        if any(each.essential and not each.holds for each in engine):
            return findings
        findings.append(Finding(f"The images are built: {', '.join(backend.images(build=False))}", True, ""))
        findings += backend.check_promises()
    except HubError as error:
        findings.append(Finding("A user's container starts", False, str(error), essential=True))
    return findings


def awaits_reload(settings: Settings, file: Path) -> bool:
    """Whether the settings file is newer than the running hub, which makes a new socket at each start and reload."""
    try:
        edited = file.stat().st_mtime > (settings.state / HUB_SOCKET).stat().st_mtime
    except OSError:
        return False
    return edited and settings.paths.hub_pid() is not None
