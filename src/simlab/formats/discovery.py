"""From a name or a path to a run, or to a lone file's particles."""

import difflib
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from simlab.errors import ArgumentError, DataError, NotFound
from simlab.formats.arepo.output import ArepoCutout
from simlab.formats.chunked import catalog_files
from simlab.formats.chunks import listing
from simlab.formats.contents import CATALOG_GROUPS, how_to_open, meant_as_data
from simlab.formats.eagle.headers import is_eagle
from simlab.formats.eagle.output import EagleExtract
from simlab.formats.eagle.run import is_snipshot_part
from simlab.formats.gadget.chunks import LoneParticleFile
from simlab.formats.gadget.saved import SavedCutout
from simlab.formats.output import Particles
from simlab.formats.registry import format_named, formats, run_at
from simlab.formats.run import Run

# Folders that are parts of a run, never a run themselves unless nothing above them is one.
_PART = re.compile(r"(snapdir|groups|snapshot|snipshot|particledata)_.*|postprocessing|trees|treedata")
_SNAPSHOT_IN_NAME = re.compile(r"(?:sn[ai]p|groups?|fof|eagle|particledata)[a-z_-]*[_-](?:subbox\d+_)?(\d+)")


def data_folder() -> Path | None:
    folder = os.environ.get("SIMLAB_DATA")
    return _absolute(folder) if folder else None


def _absolute(path: str | os.PathLike[str]) -> Path:
    # Links stay as they are: a run goes by the name of the link, and its parts may lie on other disks.
    return Path(os.path.abspath(os.path.expanduser(path)))  # noqa: PTH100, PTH111


def runs_in(folder: Path) -> Iterator[Run]:
    """The runs directly below a folder, or the folder itself if it is one."""
    found = False
    for name in sorted(listing(folder)):
        try:
            run = None if name.startswith(".") or _PART.fullmatch(name) else run_at(folder / name, False)
        except DataError:
            continue  # one unreadable folder must not hide the others
        # A subbox beside the snapshots is a part of this folder's own run.
        if run and not (run.folder == folder and run_at(folder, False)):
            found = True
            yield run
    if not found and (run := run_at(folder, False)):
        yield run


def open_run(where: str | os.PathLike[str], partial: bool = False, format: str | None = None) -> Run:
    find = run_at if format is None else format_named(format).at
    path = _locate(where)
    folder = path if path.is_dir() else path.parent
    holders = [part.parent for part in (folder, *folder.parents[:3]) if _PART.fullmatch(part.name)]
    # Snipshots share their folder with the snapshots, so only the path of one of them names them.
    snipshots = [part for part in (folder, path) if is_snipshot_part(part)]
    for candidate in (*snipshots, *holders, folder):
        if run := find(candidate, partial):
            return run
    if format is not None:
        raise NotFound(f"{path} holds no run in the format {format}. Leave format= out to have it detected.")
    if path.name == "simulation.hdf5":
        raise DataError(
            f"{path} holds no data of its own, and the files that it refers to are missing: they belong in "
            f"{path.parent / 'output'}. Download them; HDF5 would read them as zeros."
        )
    if path.is_file():
        raise NotFound(f"{path} is not a file of a run. {how_to_open(path)}")
    if inside := [run.name for run in runs_in(path)]:
        raise NotFound(
            f"{path} is not a run, but holds these: {', '.join(inside)}. Open one of them. If they are the "
            "snapshots and the catalogs of one run, put or link their files in one folder."
        )
    for file in meant_as_data(path)[:1]:
        raise NotFound(
            f"{path} has no file with the name of a snapshot or catalog. It has {file.name}. {how_to_open(file)}"
        )
    raise NotFound(
        f"{path} holds no snapshots or catalogs. A run's folder has files such as snap_NNN.hdf5, or folders such as "
        "output/snapdir_NNN and groups_NNN. `simlab demo DIR` writes one to try."
    )


def is_address(where: object) -> bool:
    return isinstance(where, str) and where.strip().lower().startswith(("https://", "http://"))


def open_anywhere(
    where: str | os.PathLike[str], partial: bool = False, format: str | None = None, key: str | None = None
) -> Run:
    """Only for a name that the user typed. An address from a link or a file must not be sent the user's key."""
    if not is_address(where):
        if key is not None:
            raise ArgumentError("key= is for a run on a server, whose address starts with https://.")
        return open_run(where, partial, format)
    if partial or format is not None:
        raise ArgumentError("A server opens its runs itself. Leave partial= and format= out.")
    from simlab.formats.remote.run import open_remote  # noqa: PLC0415 (start-up time)

    return open_remote(str(where), key)


def _locate(where: str | os.PathLike[str]) -> Path:
    text, data = os.fspath(where), data_folder()
    if is_address(text):
        raise ArgumentError(
            "This needs a run on this machine. To open a run on a server, use simlab.open(address)."
        )
    candidates = [_absolute(text)] if text.strip() else []
    if data and text.strip():
        # A plain name means the run of that name, whatever lies in the working directory.
        is_plain_name = isinstance(where, str) and "/" not in text and text[0] != "."
        candidates.insert(0 if is_plain_name else 1, data / text)
    for path in candidates:
        try:
            if path.exists():
                return path
        except OSError as error:
            raise DataError(
                f"{path} cannot be read ({error.strerror}). Ask its owner for permission."
            ) from error
    name = text.removeprefix(f"{data}/").partition("/")[0]
    # The runs that the hub could not give to this server. A hub always sets this, even if it is empty.
    unavailable = os.environ.get("SIMLAB_RUNS_AWAY")
    if name and name in (unavailable or "").split("/"):
        raise NotFound(
            f"The data of {name} could not be reached when this server started. The hub's home page says when it "
            "is back: then stop your server and start it again."
        )
    runs = {run.name: run.location for run in runs_in(data)} if data else {}
    same = [name for name in runs if name.casefold() == text.strip().casefold()]
    if len(same) == 1:
        return runs[same[0]]
    hint = (
        f"Runs here: {nearest(text, runs)}."
        if runs
        else "Give a path, or set SIMLAB_DATA to a folder of runs."
    )
    if unavailable is not None:
        hint += " If the hub's home page shows this run, stop your server and start it again."
    raise NotFound(f"There is no run or path {text!r}. {hint}")


def nearest(text: str, names: Collection[str]) -> str:
    """For a message: the names of runs that resemble `text`, or else the first few."""
    return ", ".join(difflib.get_close_matches(text, names, 3) or list(names)[:10])


def open_lone_file(where: str | os.PathLike[str]) -> Particles:
    path = _absolute(where)
    if path.is_dir():
        raise DataError(f"{path} is a folder, and a cutout is one file. A run opens with simlab.open.")
    file = LoneParticleFile(path)
    if CATALOG_GROUPS & set(file.files[0].members()):
        advice = "It opens with simlab.open." if _is_in_a_run(path) else how_to_open(path)
        raise DataError(f"{path} is a catalog, not a cutout. {advice}")
    if "SimlabFormat" in file.files[0].attributes("Header"):
        return SavedCutout(file)
    if is_eagle(file.files[0]):
        return EagleExtract(file)
    others = () if "CutoutID" in file.files[0].attributes("Header") else formats()
    return next(filter(None, (each.lone_file(path) for each in others)), None) or ArepoCutout(file)


def _is_in_a_run(path: Path) -> bool:
    try:
        run, number = open_run(path), snapshot_named_by(path)
        files = catalog_files(run.output(number)) if number is not None and run.has(number) else None
    except NotFound:
        return False
    return files is not None and path.name in files.files.names


def snapshot_named_by(path: Path) -> int | None:
    """The number in the name of a snapshot's or a catalog's chunk or folder."""
    match = _SNAPSHOT_IN_NAME.match(path.name)
    return int(match[1]) if match else None


def may_be_of_a_run(path: Path) -> bool:
    return not path.is_file() or snapshot_named_by(path) is not None or path.name == "simulation.hdf5"


def tree_kinds_of_all_formats() -> list[str]:
    return list(dict.fromkeys(name for each in formats() for name in each.possible_trees))
