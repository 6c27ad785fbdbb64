"""Finding Apptainer, and writing its mount options."""

import shutil
from pathlib import Path

from simlab.errors import NotFound

# In the image. Not under /opt, which some centres bind over.
PREFIX = Path("/usr/local/simlab")
PYTHON = PREFIX / "bin/python"


def find_program() -> str:
    if found := shutil.which("apptainer") or shutil.which("singularity"):
        return found
    raise NotFound(
        "Apptainer is not on the PATH. Try `module load apptainer`. If your centre has no Apptainer, run "
        "`simlab hpc kernel` without --image to register this environment"
    )


def is_image(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(41)[32:] == b"SIF_MAGIC"
    except OSError:
        return False


def mount(source: Path, target: Path | None = None, *, writable: bool = False) -> str:
    """A --mount option. Unlike --bind it is CSV, so a path may contain commas and colons."""
    fields = [f"source={source}", f"destination={target or source}"]
    quoted = ['"' + field.replace('"', '""') + '"' for field in fields]
    return ",".join(["--mount=type=bind", *quoted, *([] if writable else ["readonly"])])
