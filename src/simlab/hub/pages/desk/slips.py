"""Sign-in slips to print. The hub stores no codes, so the slips are kept in memory, for an hour."""

import time
from dataclasses import dataclass

from simlab.hub.pages.desk.base import DeskPage
from simlab.hub.pages.messages import refusal
from simlab.hub.workshops.sheet import sheet_page, sheet_table
from simlab.hub.workshops.store import Slip

KEPT_SECONDS = 3600


@dataclass
class Batch:
    tutor: str
    workshop: str
    made: float
    slips: list[Slip]


_batches: list[Batch] = []


def keep_slips(tutor: str, workshop: str, slips: list[Slip]) -> None:
    """Earlier slips of the same people are dropped, because their codes no longer work."""
    names = {slip.name for slip in slips}
    for batch in _batches:
        batch.slips = [slip for slip in batch.slips if batch.workshop != workshop or slip.name not in names]
    _batches.append(Batch(tutor, workshop, time.time(), slips))


def kept_slips(tutor: str, workshop: str) -> list[Batch]:
    """The newest first."""
    _batches[:] = [batch for batch in _batches if batch.slips and time.time() < batch.made + KEPT_SECONDS]
    return [batch for batch in reversed(_batches) if (batch.tutor, batch.workshop) == (tutor, workshop)]


class SlipsPage(DeskPage):
    async def get(self, name: str) -> None:
        batches, address = kept_slips(self.current_user.name, name), self.hub_settings.hub.address
        slips = next(
            (each.slips for each in batches if str(each.made) == self.get_argument("made", "")), None
        )
        if slips is None:
            raise refusal(404, "These slips have expired. Make new codes on the workshop's People tab.")
        if self.get_argument("as", "") == "csv":
            self.set_header("Content-Type", "text/csv; charset=utf-8")
            self.set_header("Content-Disposition", f'attachment; filename="{self.workshop.name}-sign-in.csv"')
            self.finish(sheet_table(slips, address))
        else:
            self.finish(sheet_page(self.workshop, slips, address))
