"""The runs that the hub had when it last started. They distinguish an outage from the removal of a run."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from simlab.hub.disk import write_atomically
from simlab.hub.errors import HubError
from simlab.hub.settings import Settings


class SeenRun(BaseModel):
    # The run's path in the data folder, and that path resolved.
    entry: Path
    folder: Path
    # Each of its `links`, resolved.
    links: dict[Path, Path] = {}
    # The folders that were not empty. If one is empty later, its file system is not mounted.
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
    """Empty if the record is of another data folder."""
    try:
        record = _Record.model_validate_json(settings.paths.run_record.read_bytes())
    except FileNotFoundError:
        return {}
    except ValidationError:
        raise HubError(
            f"{settings.paths.run_record} is damaged, or from a newer simlab. "
            "Check that all the data is mounted, and delete that file"
        ) from None
    return record.runs if record.data == settings.data_folder else {}


def record_runs(settings: Settings, runs: dict[str, SeenRun]) -> None:
    settings.paths.create()
    record = _Record(data=settings.data_folder, runs=dict(sorted(runs.items())))
    write_atomically(settings.paths.run_record, record.model_dump_json(indent=1).encode())
