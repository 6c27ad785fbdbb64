"""Whether the hub's promises hold on this machine, and whether it may start."""

import json

from simlab.hub.doctor.container import check_container
from simlab.hub.doctor.finding import Finding
from simlab.hub.doctor.machine import check_machine
from simlab.hub.engine import engine
from simlab.hub.errors import HubError
from simlab.hub.images import ensure_images
from simlab.hub.progress import console
from simlab.hub.settings import Settings

__all__ = ["Finding", "check_container", "check_machine", "examine", "faults", "refuse_or_warn"]


def examine(settings: Settings) -> list[Finding]:
    findings = check_machine(settings)
    try:
        findings.append(Finding(f"Docker Engine {engine().version()['Version']} answers", True, ""))
        images = ensure_images(settings, build=False)
        findings.append(Finding(f"The images are built: {', '.join(images.offered)}", True, ""))
        findings += check_container(settings, images.default)
    except HubError as error:
        findings.append(Finding("A user's container starts", False, str(error), essential=True))
    return findings


def faults(settings: Settings, findings: list[Finding]) -> list[Finding]:
    return [each for each in findings if not each.holds and each.risk not in settings.accept_risks]


def refuse_or_warn(settings: Settings, findings: list[Finding]) -> None:
    """On loopback a broken promise gets a warning. Beyond it, the operator must accept the risk by name."""
    found = faults(settings, findings)
    for fault in found:
        if fault.essential:
            raise HubError(fault.advice)
    if settings.hub.exposed and (broken := [fault for fault in found if fault.risk]):
        risks = [*settings.accept_risks, *(fault.risk for fault in broken)]
        raise HubError(
            "other machines can reach this hub, so it will not start while these promises are broken:\n"
            + "".join(f"  {fault.risk}: {fault.advice}.\n" for fault in broken)
            + "To start all the same, put this line at the top of simlab.toml:\n"
            + f"  accept_risks = {json.dumps(risks)}"
        )
    for fault in found:
        console.print(f"Warning, this check failed: {fault.claim}. {fault.advice}.", style="yellow")
