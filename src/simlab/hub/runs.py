"""Which runs there are, who may read each, and the mounts that show them to a container."""

import difflib
import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from simlab.hub.errors import HubError, SettingsError
from simlab.hub.sandbox import Mount
from simlab.hub.settings import RunSettings, Settings

DATA = "/data"
INDEX = "/index"
ENVIRONMENT = {"SIMLAB_DATA": DATA, "SIMLAB_SHARED_INDEX": INDEX}


@dataclass(frozen=True)
class Run:
    name: str
    folder: Path
    links: tuple[Path, ...]
    # A reader must be in one group of each set. More than one run may claim the same files.
    locks: tuple[frozenset[str], ...]

    def open_to(self, groups: Collection[str]) -> bool:
        return all(lock.intersection(groups) for lock in self.locks)


_settled: dict[Path, list[Run]] = {}


def settle_runs(settings: Settings) -> None:
    """From now on this process serves no further run: one that arrives later may be meant to be private."""
    _settled[settings.state] = all_runs(settings)


def all_runs(settings: Settings) -> list[Run]:
    if settings.state in _settled:
        return [run for run in _settled[settings.state] if run.folder.exists()]
    # Before the first start, the demo run is yet to be written.
    folders = _run_folders(settings.data_folder) if settings.data or settings.data_folder.exists() else {}
    for name in settings.runs.keys() - folders.keys():
        # Carrying on would leave the run that was meant open to everyone.
        close = difflib.get_close_matches(name, folders, n=1)
        fix = f"Did you mean {close[0]}?" if close else "Put it there, or remove this table"
        raise SettingsError(f"runs.{name}: there is no such folder in {settings.data_folder}. {fix}")
    tables = {name: settings.runs.get(name) or RunSettings() for name in folders}
    places = {name: [folders[name], *(link.resolve() for link in tables[name].links)] for name in folders}
    for name in folders:
        _check_places(settings, name, places[name])
    private = {name: frozenset(table.groups) for name, table in tables.items() if table.groups is not None}
    return [
        Run(
            name,
            folders[name],
            tuple(tables[name].links),
            tuple(lock for other, lock in private.items() if _overlap(places[name], places[other])),
        )
        for name in sorted(folders)
    ]


def readable_runs(settings: Settings, groups: Collection[str]) -> list[Run]:
    return [run for run in all_runs(settings) if run.open_to(groups)]


def data_mounts(settings: Settings, runs: Iterable[Run]) -> list[Mount]:
    """Each run, whatever is mounted below it, where its links may lead, and its index: all read-only."""
    mount_points = _mount_points()
    mounts = {}
    for run in runs:
        trees = {f"{DATA}/{run.name}": run.folder, **{str(link): link.resolve() for link in run.links}}
        for target, source in trees.items():
            below = [point for point in mount_points if point.is_relative_to(source)]
            for folder in (source, *below):
                mounts[str(target / folder.relative_to(source))] = folder
        if (index := settings.paths.index / run.name).is_dir():
            mounts[f"{INDEX}/{run.name}"] = index
    return [Mount(source, target) for target, source in mounts.items()]


def _run_folders(data: Path) -> dict[str, Path]:
    try:
        entries = list(data.iterdir())
        # The operator pointed at one run, not at a folder of them.
        if any(re.fullmatch(r"output|(snapdir|snapshot|groups)_\d+(_z\w+)?", each.name) for each in entries):
            return {data.name: data.resolve()}
        return {
            entry.name: entry.resolve()
            for entry in entries
            if entry.is_dir() and not entry.name.startswith(".") and entry.name != "lost+found"
        }
    except OSError as error:
        raise HubError(
            f"cannot read the data folder {data}: {error.strerror}. "
            "Name a folder of runs that this user may read, with --data or as `data` in simlab.toml"
        ) from None


def _check_places(settings: Settings, name: str, places: list[Path]) -> None:
    state = settings.state.resolve()
    for place in places:
        if not place.exists():
            raise SettingsError(f"runs.{name}.links: {place} does not exist")
        demo = place.is_relative_to(settings.paths.demo_data.resolve())
        if _overlap([place], [state]) and not demo:
            raise SettingsError(
                f"the run {name} ({place}) overlaps the state folder {state}, so users could read "
                "other homes and the hub's secrets. Keep `data` and `state` apart"
            )


def _overlap(these: list[Path], those: list[Path]) -> bool:
    return any(a.is_relative_to(b) or b.is_relative_to(a) for a in these for b in those)


def _mount_points() -> list[Path]:
    lines = Path("/proc/self/mountinfo").read_bytes().splitlines()
    unescaped = (re.sub(rb"\\([0-7]{3})", lambda m: bytes([int(m[1], 8)]), row.split()[4]) for row in lines)
    return [Path(os.fsdecode(point)) for point in unescaped]
