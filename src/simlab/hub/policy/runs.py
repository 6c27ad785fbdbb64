"""Which runs there are, who may read each, and the mounts that show them to a container."""

import difflib
import os
import re
import shutil
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import TypeVar

from simlab.hub.errors import HubError, SettingsError
from simlab.hub.policy.run_record import SeenRun, record_runs, recorded_runs
from simlab.hub.policy.spec import Mount
from simlab.hub.policy.timeouts import start_call
from simlab.hub.settings import RunSettings, Settings
from simlab.hub.workshops.extras import given_to
from simlab.runtime.run_config import RunConfig

T = TypeVar("T")

DATA = "/data"
INDEX = "/index"
ENVIRONMENT = {"SIMLAB_DATA": DATA, "SIMLAB_SHARED_INDEX": INDEX}


_frozen: dict[Path, tuple[dict[str, SeenRun], list[RunConfig]]] = {}


def freeze_runs(settings: Settings) -> None:
    """After this call the process serves no new run, because one that is added later may be private."""
    before, seen = recorded_runs(settings), _survey(settings)
    runs = _with_locks(settings, seen)
    for name in before.keys() - seen.keys():
        _remove_index(settings, name)
    record_runs(settings, seen)
    _frozen[settings.state] = seen, runs


def forget_run(settings: Settings, name: str) -> None:
    """For an unavailable run that will not come back."""
    recorded = recorded_runs(settings)
    if name not in (unavailable := unavailable_runs(settings)) or name not in recorded:
        raise HubError(
            f"the hub is not waiting for a run {name!r}. Unavailable now: {', '.join(sorted(unavailable)) or 'none'}"
        )
    if name in settings.runs:
        raise SettingsError(f"runs.{name}: remove this table from simlab.toml first")
    record_runs(settings, {other: run for other, run in recorded.items() if other != name})
    _remove_index(settings, name)


def all_runs(settings: Settings) -> list[RunConfig]:
    """Including those that are unavailable."""
    if settings.state in _frozen:
        return _frozen[settings.state][1]
    return _with_locks(settings, _survey(settings))


def unavailable_runs(settings: Settings) -> dict[str, Path]:
    """Each with the folder that is missing. This can be slow: do not call it on the event loop."""
    seen = _frozen[settings.state][0] if settings.state in _frozen else _survey(settings)
    asked = [
        (name, place, start_call(_state_of, place)) for name, run in seen.items() for place in run.places
    ]
    entries = {name: start_call(_target, run.entry) for name, run in seen.items()}
    # The operator may have deleted a link to the run, whose folder is then still there.
    unavailable = {
        name: run.entry for name, run in seen.items() if _result_or_none(entries[name]) != run.folder
    }
    for name, place, answer in asked:
        state = _result_or_none(answer)
        if state is None or (not state and place in seen[name].filled):
            unavailable.setdefault(name, place)
    return unavailable


def present(settings: Settings, runs: Iterable[RunConfig]) -> list[RunConfig]:
    unavailable = unavailable_runs(settings)
    return [run for run in runs if run.name not in unavailable]


def readable_runs(settings: Settings, groups: Collection[str]) -> list[RunConfig]:
    # A class that was given a run reads it as the run's own groups do. Another run's lock on it still holds.
    lent = {name: settings.runs[name].groups or [] for name in given_to(settings, groups).runs}
    return [run for run in all_runs(settings) if run.open_to({*groups, *lent.get(run.name, [])})]


def data_mounts(settings: Settings, runs: Iterable[RunConfig]) -> list[Mount]:
    """Read-only mounts of each run, the file systems below it, the folders in its `links`, and its index.

    The runs must be `present`.
    """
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


def _survey(settings: Settings) -> dict[str, SeenRun]:
    """The runs in the data folder, and the recorded runs that are unavailable and not removed."""
    before = recorded_runs(settings)
    listed = _listing(settings, may_be_unavailable=bool(before))
    # With none of its runs left, the data folder is an empty mount point.
    is_mounted = bool(listed.keys() & before.keys())
    seen = {
        name: run.model_copy(update={"listed": name in listed})
        for name, run in before.items()
        if name in listed or name in settings.runs or not (is_mounted and run.listed)
    }
    targets = {name: start_call(_target, entry) for name, entry in listed.items()}
    for name, answer in targets.items():
        if folder := _result_or_none(answer):
            now = SeenRun(entry=listed[name], folder=folder)
            seen[name] = seen.get(name, now).model_copy(update={"entry": now.entry, "folder": folder})
    for name in settings.runs.keys() - seen.keys():
        # If the name is misspelt, the real run would be open to everyone.
        close = difflib.get_close_matches(name, seen, n=1)
        fix = f"Did you mean {close[0]}?" if close else "Put it there or mount it, or remove this table"
        raise SettingsError(f"runs.{name}: there is no such folder in {settings.data_folder}. {fix}")
    return {name: _with_places(settings, name, run) for name, run in seen.items()}


def _listing(settings: Settings, *, may_be_unavailable: bool) -> dict[str, Path]:
    data = settings.data_folder
    try:
        names = start_call(os.listdir, data)()
    except OSError as error:
        # Before the first start, the demo run does not exist.
        if (may_be_unavailable and not isinstance(error, PermissionError)) or not settings.data:
            return {}
        raise HubError(
            f"cannot read the data folder {data}: {error.strerror or 'it does not respond'}. "
            "Choose a folder of runs that this user may read, with --data or as `data` in simlab.toml"
        ) from None
    # The operator pointed at one run, not at a folder of them.
    if any(re.fullmatch(r"output|(snapdir|snapshot|groups)_\d+(_z\w+)?", name) for name in names):
        return {data.name: data}
    return {name: data / name for name in names if not name.startswith(".") and name != "lost+found"}


def _with_places(settings: Settings, name: str, run: SeenRun) -> SeenRun:
    links = {}
    for link in (settings.runs.get(name) or RunSettings()).links:
        if not (target := _result_or_none(start_call(_target, link, False)) or run.links.get(link)):
            raise SettingsError(f"runs.{name}.links: {link} does not exist")
        links[link] = target
    places, state = [run.folder, *links.values()], settings.state.resolve()
    for place in places:
        if _overlap([place], [state]) and not place.is_relative_to(settings.paths.demo_data.resolve()):
            raise SettingsError(
                f"the run {name} ({place}) overlaps the state folder {state}, so users could read "
                "other homes and the hub's secrets. Keep `data` and `state` apart"
            )
    filled = [
        place for place in places if place in run.filled or _result_or_none(start_call(_state_of, place))
    ]
    return run.model_copy(update={"links": links, "filled": filled})


def _with_locks(settings: Settings, seen: dict[str, SeenRun]) -> list[RunConfig]:
    tables = {name: settings.runs.get(name) or RunSettings() for name in seen}
    private = {name: frozenset(table.groups) for name, table in tables.items() if table.groups is not None}
    found = []
    for name, table in sorted(tables.items()):
        run = seen[name]
        locks = tuple(lock for other, lock in private.items() if _overlap(run.places, seen[other].places))
        raw_downloads = not locks if table.raw_downloads is None else table.raw_downloads
        found.append(RunConfig(name, run.folder, tuple(table.links), locks, raw_downloads))
    return found


def _target(path: Path, must_be_folder: bool = True) -> Path | None:
    return path.resolve() if (path.is_dir() if must_be_folder else path.exists()) else None


def has_entries(folder: Path) -> bool | None:
    """None if it is missing. A folder that may not be read counts as present, and the doctor reports it."""
    try:
        with os.scandir(folder) as entries:
            return any(entries)
    except (PermissionError, NotADirectoryError):
        return True
    except OSError:
        return None


def _state_of(place: Path) -> bool | None:
    """A place that has become a link may lead to a private run, so it counts as unavailable."""
    return has_entries(place) if Path(os.path.realpath(place)) == place else None


def _result_or_none(answer: Callable[[], T | None]) -> T | None:
    try:
        return answer()
    except OSError:
        return None


def _remove_index(settings: Settings, name: str) -> None:
    """A later run of this name may have other readers."""
    shutil.rmtree(settings.paths.index / name, ignore_errors=True)


def _overlap(these: list[Path], those: list[Path]) -> bool:
    return any(a.is_relative_to(b) or b.is_relative_to(a) for a in these for b in those)


def _mount_points() -> list[Path]:
    lines = Path("/proc/self/mountinfo").read_bytes().splitlines()
    unescaped = (re.sub(rb"\\([0-7]{3})", lambda m: bytes([int(m[1], 8)]), row.split()[4]) for row in lines)
    return [Path(os.fsdecode(point)) for point in unescaped]
