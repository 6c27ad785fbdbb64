"""The tutor's copy of a workshop's lessons: a folder on the hub's machine, or files uploaded to the desk."""

import io
import os
import re
import shutil
import tarfile
import tempfile
import threading
import unicodedata
from pathlib import Path, PurePosixPath
from urllib.parse import quote

from simlab.errors import ArgumentError, DataError, NotFound
from simlab.hub.backend import Backend
from simlab.hub.names import one_line
from simlab.hub.settings import Settings
from simlab.hub.singleuser.layout import WELCOME
from simlab.hub.workshops.sandbox import ProgramFailed, plain_files, run_program
from simlab.hub.workshops.store import Workshop, Workshops
from simlab.runtime.sizes import size_text

MAX_HANDOUT = 200 * 2**20
MAX_UPLOAD = 80 * 2**20
# Commands are typed in the hub's own folder and write files there, so `--notebooks .` is a likely mistake.
_CONFIDENTIAL = re.compile(
    r".+-sign-in(-\d+| \(\d+\))?\.(csv|html)|simlab\.toml|accounts\.sqlite|simlab-backup-.+\.zip"
)
_ARCHIVE = re.compile(r".+\.(zip|tar|tgz|tar\.(gz|bz2|xz))", re.I)
_changing = threading.RLock()

# Each file's content and mode, by its path.
Files = dict[str, tuple[bytes, int]]


def lessons_folder(settings: Settings, workshop: Workshop) -> Path | None:
    """Uploads are named relative to the state folder, so that a backup can be restored elsewhere."""
    return settings.state / workshop.notebooks if workshop.notebooks else None


def lesson_names(settings: Settings, workshop: Workshop) -> list[str]:
    """In natural order: 2 comes before 10, and a folder's own files before its folders."""
    folder = lessons_folder(settings, workshop)
    names = [str(path.relative_to(folder)) for path in _visible(folder) if path.is_file()] if folder else []
    return sorted(
        names, key=lambda name: (name.count("/"), re.sub(r"\d+", lambda n: n[0].zfill(12), name.lower()))
    )


def first_notebook(settings: Settings, workshop: Workshop) -> str | None:
    """Its path in a participant's home."""
    names = (name for name in lesson_names(settings, workshop) if name.endswith(".ipynb"))
    return next((f"{workshop.name}/{name}" for name in names), None)


def first_page(settings: Settings, name: str, wanted: str | None = None) -> str:
    """Where this person's JupyterLab opens: at the first lesson of a workshop of theirs, or at the tutorials."""
    for workshop in Workshops(settings.state).attended_by(name):
        if workshop.notebooks and not workshop.over and wanted in (None, workshop.name):
            return f"/lab/tree/{quote(first_notebook(settings, workshop) or workshop.name)}"
    return WELCOME


def pack_handout(folder: Path) -> bytes:
    """Every file in the folder that is not hidden."""
    packed, size = io.BytesIO(), 0
    with _changing, tarfile.open(fileobj=packed, mode="w") as archive:
        if not folder.is_dir():
            raise ArgumentError(
                f"{folder} is not a folder: give --notebooks the folder that holds the notebooks"
            )
        for path in _visible(folder):
            if not path.resolve().is_relative_to(folder.resolve()) or (
                path.is_symlink() and not path.is_file()
            ):
                raise ArgumentError(
                    f"{path} is a link to somewhere else: replace it with a copy, or remove it"
                )
            if not path.is_file():
                continue
            if _CONFIDENTIAL.fullmatch(path.name):
                raise ArgumentError(
                    f"{path} is not for participants, and everyone would get a copy: "
                    "give --notebooks a folder that holds only the lessons"
                )
            entry = tarfile.TarInfo(str(path.relative_to(folder)))
            entry.size, entry.mode = path.stat().st_size, 0o644 | path.stat().st_mode & 0o111
            _check_size(size := size + entry.size, f"{folder} holds")
            try:
                archive.addfile(entry, io.BytesIO(path.read_bytes()))
            except OSError as error:
                raise ArgumentError(f"cannot read {path}: {error.strerror}") from None
        if not archive.getmembers():
            raise ArgumentError(f"{folder} is empty: give --notebooks the folder that holds the notebooks")
    return packed.getvalue()


def upload(
    settings: Settings, backend: Backend, workshop: str, uploads: list[tuple[str, bytes]]
) -> list[str]:
    """Add these files and archives to the lessons, or replace those of the same name. Returns what changed."""
    if sum(len(content) for _, content in uploads) > MAX_UPLOAD:
        raise ArgumentError(
            f"an upload may be at most {size_text(MAX_UPLOAD, binary=True)}: "
            "put large files in the workshop's shared folder instead"
        )
    present = lesson_names(settings, Workshops(settings.state).get(workshop))
    new: Files = {}
    for name, content in uploads:
        name = one_line(unicodedata.normalize("NFC", re.split(r"[/\\]", name)[-1]))
        if _ARCHIVE.fullmatch(name):
            new |= _without_wrapper(_unpacked(backend, name, content), present)
        else:
            new[_place_of(name, present)] = content, 0o644
        _check_size(sum(len(content) for content, _ in new.values()), "the upload holds")
    if secret := next((name for name in new if _CONFIDENTIAL.fullmatch(PurePosixPath(name).name)), None):
        raise ArgumentError(
            f"the file {secret} is not for participants, and everyone would get a copy: remove it from the upload"
        )
    with _changing:
        old = _read(settings, workshop)
        _write(settings, workshop, old | new)
    return [name for name in new if name not in old or old[name][0] != new[name][0]]


def withdraw(settings: Settings, workshop: str, name: str) -> None:
    """Those who have the file keep it."""
    with _changing:
        files = _read(settings, workshop)
        if files.pop(name, None) is None:
            raise NotFound("that file is no longer among the lessons")
        _write(settings, workshop, files)


def _visible(folder: Path) -> list[Path]:
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__pycache__", "__MACOSX")))
        found += [Path(parent, name) for name in sorted([*folders, *names]) if not name.startswith(".")]
    return found


def _check_size(size: int, subject: str) -> None:
    if size > MAX_HANDOUT:
        raise ArgumentError(
            f"{subject} over {size_text(MAX_HANDOUT, binary=True)}, and everyone would get a copy: "
            "put large files in the workshop's shared folder instead"
        )


def _unpacked(backend: Backend, name: str, archive: bytes) -> Files:
    packed = io.BytesIO()
    try:
        run_program(
            backend, None, "unpack", str(MAX_HANDOUT), stdin=archive, stdout=packed, limit=2 * MAX_HANDOUT
        )
    except ProgramFailed as error:
        raise DataError(f"cannot unpack {name}: {error}") from None
    if not (files := _files_in(packed)):
        raise DataError(f"there are no files in {name}, or only hidden ones")
    return files


def _files_in(packed: io.BytesIO) -> Files:
    return {
        entry.name: (content.read(), 0o644 | entry.mode & 0o111) for entry, content in plain_files(packed)
    }


def _without_wrapper(files: Files, present: list[str]) -> Files:
    """An archive usually holds one folder, whose name is no part of the lessons unless they have it already."""
    top = next(iter(files)).partition("/")[0] + "/"
    if all(name.startswith(top) for name in files) and not any(name.startswith(top) for name in present):
        return {name.removeprefix(top): file for name, file in files.items()}
    return files


def _place_of(name: str, present: list[str]) -> str:
    """A browser sends no folder with a file, and a correction must replace the lesson wherever that is."""
    if not name or name.startswith(".") or len(name.encode()) > 200:
        raise ArgumentError(f"the name {name[:80]!r} is hidden or too long: rename the file")
    same = [each for each in present if PurePosixPath(each).name == name]
    if len(same) > 1 and name not in same:
        raise ArgumentError(
            f"the file {name} could replace {' or '.join(same)}: upload the whole folder as a .zip"
        )
    return same[0] if same else name


def _read(settings: Settings, name: str) -> Files:
    workshop = Workshops(settings.state).get(name)
    folder = lessons_folder(settings, workshop)
    return _files_in(io.BytesIO(pack_handout(folder))) if folder and lesson_names(settings, workshop) else {}


def _write(settings: Settings, workshop: str, files: Files) -> None:
    """Beside the shared folders, so that backups hold it. No group has a folder of this name."""
    _check_size(sum(len(content) for content, _ in files.values()), "the lessons would hold")
    folder = settings.paths.shared / f"{workshop}.lessons"
    with tempfile.TemporaryDirectory(dir=settings.paths.shared, prefix=".") as scratch:
        draft = Path(scratch, "new")
        draft.mkdir()
        for name, (content, mode) in files.items():
            try:
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).write_bytes(content)
                (draft / name).chmod(mode)
            except OSError as error:
                raise DataError(f"cannot save {name} ({error.strerror}), so nothing was changed") from None
        if folder.exists():
            shutil.move(folder, Path(scratch, "old"))
        draft.rename(folder)
    Workshops(settings.state).set_notebooks(
        workshop, str(folder.relative_to(settings.state)) if files else None
    )
