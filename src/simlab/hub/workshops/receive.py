"""Take a tutor's files, as a tar stream on standard input, into a folder of a participant's home.

This runs in the participant's sandbox, as a script, and so uses the standard library alone.
It prints the files that went in beside an edited one, as JSON.
"""

import hashlib
import itertools
import json
import sys
import tarfile
import tempfile
from pathlib import Path

# What was last handed out under each name, which is how an edit is recognised.
RECORD = ".handout.json"


def fingerprint(name: str, content: bytes) -> str:
    """Merely opening a notebook rewrites its metadata; only what is in the cells counts as work."""
    if name.endswith(".ipynb"):
        try:
            cells = [
                (
                    cell["cell_type"],
                    "".join(cell["source"]),
                    cell.get("outputs") or [],
                    cell.get("attachments") or {},
                )
                for cell in json.loads(content)["cells"]
            ]
            content = json.dumps(cells, sort_keys=True).encode()
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
    return hashlib.sha256(content).hexdigest()


def place_for(name: str, new: str, handed: dict[str, str]) -> str | None:
    """Where this version can go without replacing any work, or None if they have it already."""
    path = Path(name)
    for number in itertools.count():
        label = ("", " (updated)", f" (updated {number})")[min(number, 2)]
        candidate = path.with_name(f"{path.stem}{label}{path.suffix}")
        if not (candidate.exists() or candidate.is_symlink()):
            break
        if handed.get(str(candidate)) == new:
            return None
        if _current(candidate) in (new, handed.get(str(candidate), new)):
            break
    return str(candidate)


def _current(path: Path) -> str | None:
    try:
        return fingerprint(path.name, path.read_bytes()) if path.is_file() and not path.is_symlink() else None
    except OSError:
        return None


def write(path: Path, content: bytes, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".", delete=False) as draft:
        draft.write(content)
    Path(draft.name).chmod(mode)
    Path(draft.name).replace(path)


def main(folder: Path) -> None:
    try:
        handed = dict(json.loads((folder / RECORD).read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        handed = {}  # Then every file that differs counts as edited.
    beside = []
    with tarfile.open(fileobj=sys.stdin.buffer, mode="r|") as files:
        for member in files:
            name, content = str(folder / member.name), files.extractfile(member).read()  # type: ignore[union-attr]
            new = fingerprint(name, content)
            if place := place_for(name, new, handed):
                write(Path(place), content, member.mode)
                handed[place] = new
                if place != name:
                    beside.append(place)
    write(folder / RECORD, json.dumps({"version": 1, "files": handed}).encode())
    print(json.dumps(beside))


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except OSError as error:
        sys.exit(f"cannot write {error.filename}: {error.strerror}")
