"""One line of the doctor's report."""

from dataclasses import dataclass

from simlab.hub.settings import Risk


@dataclass(frozen=True)
class Finding:
    claim: str
    holds: bool
    # What it means and what to do, should the claim not hold.
    advice: str
    # The word for accept_risks, if the claim is one of the hub's promises.
    risk: Risk | None = None
    # Whether there is no point in starting without it.
    essential: bool = False
