"""The home page's description of each run. A sandbox reads the run, and the hub caches the result."""

import asyncio
import hashlib
import io
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from pydantic import Base64Bytes, BaseModel, Field, ValidationError

from simlab.hub.backend import Backend
from simlab.hub.disk import write_atomically
from simlab.hub.errors import HubError
from simlab.hub.policy.runs import unavailable_runs
from simlab.hub.settings import Settings
from simlab.runtime.run_config import RunConfig
from simlab.version import __version__

# Only a cache: with another number, the cards are made again.
FORMAT = 1
_MOST_BYTES = 2**20
_CACHE_SECONDS = 86400
_RETRY_SECONDS = 300
# One thread, so that a class that arrives together starts one sandbox.
_maker = ThreadPoolExecutor(1)

Text = Annotated[str, Field(max_length=500)]


class Card(BaseModel):
    """All of it comes from the run's files, so it is untrusted."""

    kind: Text = ""
    facts: dict[Text, Text] = Field(default={}, max_length=8)
    citations: list[Text] = Field(default=[], max_length=100)
    picture: Base64Bytes | None = None
    caption: Text = ""
    problem: Text = ""


class _Cached(BaseModel):
    signature: str
    expires: float
    card: Card


class _LimitedBuffer(io.BytesIO):
    def write(self, data: object) -> int:
        written = super().write(data)  # type: ignore[arg-type]
        if self.tell() > _MOST_BYTES:
            raise HubError("the card is too large")
        return written


def cached_card(
    settings: Settings, run: RunConfig, *, is_unavailable: bool = False
) -> tuple[Card | None, bool]:
    """The last card that was made, and whether it is still current. An unavailable run is not accessed."""
    try:
        kept = _Cached.model_validate_json(_path(settings, run).read_bytes())
    except (OSError, ValidationError):
        return (
            (Card(problem="Its data cannot be reached at the moment."), True)
            if is_unavailable
            else (None, False)
        )
    return kept.card, is_unavailable or (kept.expires > time.time() and kept.signature == _signature(run))


async def current_card(settings: Settings, backend: Backend, run: RunConfig, log: logging.Logger) -> Card:
    return await asyncio.wrap_future(_maker.submit(_cached_or_new, settings, backend, run, log))


def _cached_or_new(settings: Settings, backend: Backend, run: RunConfig, log: logging.Logger) -> Card:
    card, is_current = cached_card(settings, run, is_unavailable=run.name in unavailable_runs(settings))
    if card and is_current:
        return card
    signature, answer, seconds = _signature(run), _LimitedBuffer(), _CACHE_SECONDS
    command = ["timeout", "120", "python", "-I", "-m", "simlab.dashboards.run_card", run.name]
    try:
        backend.run_isolated(command, stdout=answer, runs=[run])
        card = Card.model_validate_json(answer.getvalue())
    except (HubError, ValidationError) as error:
        log.warning("No card for the run %s: %s", run.name, error)
        card, seconds = (
            Card(problem="The run could not be described. The hub's admin can find the cause in the log."),
            _RETRY_SECONDS,
        )
    path = _path(settings, run)
    kept = _Cached(signature=signature, expires=time.time() + seconds, card=card)
    # On a full disk the card is shown, but not cached.
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, kept.model_dump_json().encode())
    return card


def _path(settings: Settings, run: RunConfig) -> Path:
    """By the folder too, so that a run never shows the card of an earlier one of the same name."""
    return settings.paths.cards / f"{_digest(FORMAT, run.name, run.folder)}.json"


def _signature(run: RunConfig) -> str:
    """Changes when a snapshot or a tree is added."""
    times = []
    for folder in (run.folder, run.folder / "output", run.folder / "postprocessing/trees"):
        with suppress(OSError):
            times.append(folder.stat().st_mtime_ns)
    return _digest(__version__, times)


def _digest(*values: object) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:32]
