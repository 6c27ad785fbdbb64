"""The runs that the hub had when it last started. With these it tells an outage from the removal of a run."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from simlab.hub.disk import write_atomically
from simlab.hub.errors import HubError
from simlab.hub.settings import Settings


class SeenRun(BaseModel):
    # In the data folder, and where that led.
    entry: Path
    folder: Path
    # Where each of its `links` led.
    links: dict[Path, Path] = {}
    # The places that held something. When such a place is empty, a share is not mounted on it.
    filled: list[Path] = []
    # Whether the data folder listed it.
    listed: bool = True

    @property
    def places(self) -> list[Path]:
        return [self.folder, *self.links.values()]


class _Record(BaseModel):
    version: Literal[1] = 1
    data: Path
    runs: dict[str, SeenRun]


def recorded_runs(settings: Settings) -> dict[str, SeenRun]:
    """None are known of another data folder."""
    try:
        record = _Record.model_validate_json(settings.paths.run_record.read_bytes())
    except FileNotFoundError:
        return {}
    except ValidationError:
        raise HubError(
            f"{settings.paths.run_record} is damaged, or from a newer simlab. "
            "Check that all the data is there, and delete that file"
        ) from None
    return record.runs if record.data == settings.data_folder else {}


def record_runs(settings: Settings, runs: dict[str, SeenRun]) -> None:
    settings.paths.create()
    record = _Record(data=settings.data_folder, runs=dict(sorted(runs.items())))
    write_atomically(settings.paths.run_record, record.model_dump_json(indent=1).encode())
