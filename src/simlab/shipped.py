"""Where images/, notebooks/ and docs/ are: inside an installed package, or at the top of the checkout."""

from importlib import metadata
from pathlib import Path

from simlab.version import __version__

PACKAGE = Path(__file__).resolve().parent


def shipped(folder: str) -> Path:
    inside = PACKAGE / "_shipped"
    return (inside if inside.is_dir() else PACKAGE.parents[1]) / folder


def simlab_files() -> dict[str, bytes]:
    """The running package, laid out as pip would install it."""
    own = {f"simlab/{name}": content for name, content in read_folder(PACKAGE).items()}
    for folder in ("images", "notebooks", "docs"):
        own |= {
            f"simlab/_shipped/{folder}/{n}": content for n, content in read_folder(shipped(folder)).items()
        }
    package = metadata.distribution("simlab")
    info = f"simlab-{__version__}.dist-info"
    own[f"{info}/METADATA"] = f"Metadata-Version: 2.1\nName: simlab\nVersion: {__version__}\n".encode()
    own[f"{info}/entry_points.txt"] = (package.read_text("entry_points.txt") or "").encode()
    return own


def read_folder(folder: Path) -> dict[str, bytes]:
    files = {}
    for path in folder.rglob("*"):
        name = path.relative_to(folder)
        if path.is_file() and not any(part.startswith(".") or part == "__pycache__" for part in name.parts):
            files[name.as_posix()] = path.read_bytes()
    return files
