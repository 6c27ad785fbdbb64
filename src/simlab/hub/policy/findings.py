"""The results of the doctor's checks, and which failures keep a hub from starting."""

import json
from dataclasses import dataclass

from simlab.hub.console import console
from simlab.hub.errors import HubError
from simlab.hub.settings import Risk, Settings


@dataclass(frozen=True)
class Finding:
    claim: str
    holds: bool
    # What it means and what to do, if the claim does not hold.
    advice: str
    # The word for accept_risks, if the claim is one of the hub's promises.
    risk: Risk | None = None
    # Whether the hub refuses to start if the claim does not hold, whatever risks are accepted.
    essential: bool = False


def faults(settings: Settings, findings: list[Finding]) -> list[Finding]:
    return [each for each in findings if not each.holds and each.risk not in settings.accept_risks]


def refuse_or_warn(settings: Settings, findings: list[Finding]) -> None:
    """A broken promise gets a warning on a local hub. On any other, its risk must be in `accept_risks`."""
    found = faults(settings, findings)
    for fault in found:
        if fault.essential:
            raise HubError(fault.advice)
    if settings.hub.exposed and (broken := [fault for fault in found if fault.risk]):
        risks = [*settings.accept_risks, *(fault.risk for fault in broken)]
        raise HubError(
            "other machines can reach this hub, so it will not start while these promises are broken:\n"
            + "".join(f"  {fault.risk}: {fault.advice}.\n" for fault in broken)
            + "To start anyway, put this line at the top of simlab.toml:\n"
            + f"  accept_risks = {json.dumps(risks)}"
        )
    for fault in found:
        console.print(f'Warning: the check "{fault.claim}" failed. {fault.advice}.', style="yellow")
