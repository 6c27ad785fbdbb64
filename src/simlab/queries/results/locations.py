"""Where published tables are: ~/supplements/RUN, and supplements/RUN in each group's folder."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from simlab.errors import DataError, NotFound
from simlab.formats.chunks import spans_text
from simlab.formats.run import Run
from simlab.runtime.group_folders import group_folders, in_group_folder, reader

# Two underscores would end a field's name in a search.
NAME = r"[A-Za-z](?:[A-Za-z0-9-]|_(?!_)){0,79}"
_FILE = re.compile(rf"({NAME})_([0-9]{{3,9}})\.v([1-9][0-9]{{0,8}})\.hdf5")


def file_name(name: str, snapshot: int, version: int) -> str:
    return f"{name}_{snapshot:03d}.v{version}.hdf5"


def published_folder(folder: Path, run: Run) -> Path:
    return folder / "supplements" / run.name


def home() -> Path:
    return Path(os.path.expanduser("~"))  # noqa: PTH111 (Path raises for a user who has none)


@dataclass(frozen=True)
class Published:
    """The files of one name in one place. None of them has been opened."""

    name: str
    # None for the user's own.
    group: str | None
    # By snapshot, and then by version.
    files: dict[int, dict[int, Path]] = field(default_factory=dict)

    @property
    def full_name(self) -> str:
        return f"{self.name}@{self.group}" if self.group else self.name

    def file(self, snapshot: int, version: int | None = None) -> tuple[int, Path]:
        if snapshot not in self.files:
            raise NotFound(f"{self.full_name} has no snapshot {snapshot}. It has: {spans_text(self.files)}.")
        versions = self.files[snapshot]
        if (version := max(versions) if version is None else version) not in versions:
            raise NotFound(f"{self.full_name} has no version {version} here. It has: {spans_text(versions)}.")
        return version, versions[version]


def published_in(folder: Path, group: str | None, problems: list[str]) -> dict[str, Published]:
    try:
        in_group_folder(folder)
        names = sorted(path.name for path in folder.iterdir())
    except FileNotFoundError:
        return {}
    except (OSError, DataError) as error:
        if group:
            problems.append(
                f"{folder} cannot be read ({error.strerror})." if isinstance(error, OSError) else str(error)
            )
        return {}
    found: dict[str, Published] = {}
    for name in names:
        if match := _FILE.fullmatch(name):
            published = found.setdefault(match[1], Published(match[1], group))
            published.files.setdefault(int(match[2]), {})[int(match[3])] = folder / name
        elif name.endswith((".hdf5", ".h5")) and not name.startswith("."):
            problems.append(f"{folder / name} was not put there by snap.publish.")
    return found


def published_for(run: Run, taken: set[str], problems: list[str] | None = None) -> dict[str, Published]:
    """By the shortest unambiguous name. `taken` has the names of the run's own catalogs, which take precedence."""
    problems = [] if problems is None else problems
    places: dict[str | None, Path] = {None: home(), **group_folders()}  # type: ignore[dict-item]
    if (other := reader()) and not other.is_owner:
        del places[None]
    every = [
        each
        for group, top in places.items()
        for each in published_in(published_folder(top, run), group, problems).values()
    ]
    found = {}
    for each in every:
        is_alone = each.name not in taken and sum(other.name == each.name for other in every) == 1
        own = f"{each.name}@" if each.name in taken else each.name
        found[each.name if is_alone else each.full_name if each.group else own] = each
    return found
