"""What a tutor gives a class beyond what everyone has, within what the operator allows."""

import dataclasses
import json
import time
from collections.abc import Collection
from dataclasses import dataclass

from simlab.errors import ArgumentError
from simlab.hub.accounts.database import FILE_NAME, transaction
from simlab.hub.settings import Settings


@dataclass(frozen=True)
class Extras:
    runs: tuple[str, ...] = ()
    internet: bool = False
    # What the class starts with.
    size: str | None = None
    image: str | None = None

    @property
    def start_options(self) -> dict[str, str]:
        return {key: value for key, value in {"size": self.size, "image": self.image}.items() if value}


def sizes_on_offer(settings: Settings) -> list[str]:
    return [
        name
        for name, size in settings.sizes.items()
        if size.groups is None or name in settings.workshops.sizes
    ]


def give(settings: Settings, workshop: str, extras: Extras) -> None:
    if extras != _allowed_part(settings, extras):
        raise ArgumentError(
            "this hub's operator has not allowed tutors to choose that: "
            "ask the operator to add it under [workshops] in simlab.toml"
        )
    with transaction(settings.state) as db:
        db.execute(
            "REPLACE INTO workshop_extras VALUES (?, ?)", (workshop, json.dumps(dataclasses.asdict(extras)))
        )


def given_to(settings: Settings, groups: Collection[str]) -> Extras:
    """What the open workshops among these groups give. What the operator no longer allows is left out."""
    if not (groups and (settings.state / FILE_NAME).exists()):
        return Extras()
    with transaction(settings.state) as db:
        rows = db.execute(
            "SELECT name, extras FROM workshop_extras JOIN workshops ON workshop = name "
            "WHERE ends > ? ORDER BY ends",
            (time.time(),),
        ).fetchall()
    given = [_allowed_part(settings, Extras(**json.loads(text))) for name, text in rows if name in groups]
    return Extras(
        tuple(sorted({run for each in given for run in each.runs})),
        any(each.internet for each in given),
        next((each.size for each in given if each.size), None),
        next((each.image for each in given if each.image), None),
    )


def _allowed_part(settings: Settings, extras: Extras) -> Extras:
    return Extras(
        tuple(run for run in extras.runs if run in settings.workshops.runs),
        extras.internet and settings.workshops.internet,
        extras.size if extras.size in sizes_on_offer(settings) else None,
        extras.image if extras.image in settings.image_names else None,
    )
