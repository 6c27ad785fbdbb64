"""An Apptainer image of this simlab.

A definition file's %post needs root or fakeroot, which many centres do not allow. So the base is unpacked into a
folder of the user's own, pip fills that in an ordinary `apptainer exec`, and the folder is packed.
"""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

from simlab.errors import ArgumentError, SimlabError
from simlab.hpc.apptainer import PREFIX, PYTHON, find_program, is_image, mount
from simlab.runtime.sizes import size_text
from simlab.shipped import simlab_files

CODE = PREFIX / "code"
# The unpacked image, the copy that Apptainer packs, and the packed one.
_ROOM = 3 * 10**9
_HERE = Path(__file__).parent
_INSTALL = f"""
python3 -Ic 'import sys; sys.exit(sys.version_info < (3, 11) and "Its Python is older than 3.11.")'
python3 -Im venv {PREFIX}
echo {CODE} >"$({PYTHON} -Ic 'import site; print(site.getsitepackages()[0])')/simlab.pth"
"""
# A read-only image can keep neither bytecode nor numba's machine code.
_COMPILE = f"""
{PYTHON} -Im compileall -qq {CODE}
{PYTHON} -Ic 'import simlab.analysis as a; a.warm_up()'
"""
_COMMAND = f"#!{PYTHON}\nfrom simlab.cli import main\nmain()\n"
_ENVIRONMENT = f"export PATH={PREFIX}/bin:$PATH\n"


def requirements() -> list[str]:
    """The requirements of simlab[hpc], and ffmpeg for movies."""
    lines = [line.partition(";") for line in metadata.requires("simlab") or ()]
    return [*(name for name, _, marker in lines if not marker or "hpc" in marker), "imageio-ffmpeg"]


def build_image(image: Path, base: str, packages: Sequence[str], say: Callable[[str], None]) -> None:
    _check(image, packages)
    program = find_program()
    with (
        _readable_by_all(),
        tempfile.TemporaryDirectory(prefix="simlab-image-", dir=_scratch_folder()) as scratch,
        # An earlier image is replaced only by a complete one, and running kernels keep using it.
        tempfile.TemporaryDirectory(prefix=f".{image.name}-", dir=image.parent) as beside,
    ):
        root, temporary, packed = Path(scratch, "root"), Path(scratch, "tmp"), Path(beside, image.name)
        own = root / PREFIX.relative_to("/")
        temporary.mkdir()
        variables = _variables(temporary)
        mounts = [mount(own, PREFIX, writable=True), mount(temporary, writable=True), *_pip_files()]
        inside = [program, "exec", "--pwd=/", *mounts, str(root)]

        def step(title: str, command: Sequence[str | Path], advice: str) -> None:
            say(f"{title} ...")
            _run(command, variables, f"{title} failed", advice)

        step(
            f"Unpacking {base}",
            [program, "build", "--sandbox", "--fix-perms", root, base],
            "If this machine cannot reach a registry, copy an image with Python to it and pass that as --base",
        )
        _add_simlab(root, own)
        step(
            "Making a Python environment",
            [*inside, "bash", "-ec", _INSTALL],
            "The base needs bash, and Python 3.11 or newer with venv. Apptainer must be able to run a folder",
        )
        pip = [
            str(PYTHON),
            "-Im",
            "pip",
            "install",
            "--no-user",
            "--no-cache-dir",
            "--disable-pip-version-check",
        ]
        lock = CODE / "simlab/_shipped/images/python/requirements.lock"
        step(
            "Installing the packages",
            [*inside, *pip, "--constraint", lock, *requirements(), *packages],
            "Check the packages in --add. If this machine cannot reach PyPI, set https_proxy, "
            "PIP_INDEX_URL or PIP_FIND_LINKS",
        )
        step("Compiling", [*inside, "bash", "-ec", _COMPILE], "Try without --add")
        step("Packing", [program, "build", packed, root], f"Check your quota in {image.parent}")
        packed.replace(image)


@contextmanager
def _readable_by_all() -> Iterator[None]:
    """With a stricter umask, colleagues could not read the files in the image."""
    mask = os.umask(0o022)
    try:
        yield
    finally:
        os.umask(mask)


def _check(image: Path, packages: Sequence[str]) -> None:
    if image.exists() and not is_image(image):
        raise ArgumentError(
            f"{image} exists and is not an Apptainer image. Choose a new file name, such as simlab.sif"
        )
    if not image.parent.is_dir() or not os.access(image.parent, os.W_OK):
        raise ArgumentError(f"{image.parent} is not a folder that you can write to. Choose another")
    for package in packages:
        if not re.match(r"[A-Za-z0-9]", package):
            raise ArgumentError(f"--add needs a package requirement, such as 'yt>=4.4', not {package!r}")


def _scratch_folder() -> str:
    folder = os.environ.get("APPTAINER_TMPDIR") or tempfile.gettempdir()
    free = shutil.disk_usage(folder).free if Path(folder).is_dir() else 0
    if free < _ROOM:
        raise SimlabError(
            f"the build needs {size_text(_ROOM)} of temporary space, and {folder} has {size_text(free)} "
            "free. Set APPTAINER_TMPDIR to a folder with more space"
        )
    return str(Path(folder).absolute())


def _variables(temporary: Path) -> dict[str, str]:
    """Nothing is cached in the user's home, where the quota is small."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "NUMBA_"))}
    folders = [f"{tool}_{use}DIR" for tool in ("APPTAINER", "SINGULARITY") for use in ("TMP", "CACHE")]
    return kept | dict.fromkeys(["TMPDIR", *folders], str(temporary))


def _pip_files() -> list[str]:
    """The centre's mirror, certificates and folders of wheels."""
    names = ("PIP_CONFIG_FILE", "PIP_CERT", "PIP_FIND_LINKS", "SSL_CERT_FILE", "REQUESTS_CA_BUNDLE")
    words = {"/etc/pip.conf", *(word for name in names for word in os.environ.get(name, "").split())}
    return [mount(path) for path in map(Path, sorted(words)) if path.is_absolute() and path.exists()]


def _add_simlab(root: Path, own: Path) -> None:
    # The base may be an earlier image of simlab.
    shutil.rmtree(root / CODE.relative_to("/"), ignore_errors=True)
    on_host = (_HERE / "on_host.sh").read_bytes()
    programs = {"simlab": _COMMAND.encode(), **dict.fromkeys(("sbatch", "scancel", "squeue"), on_host)}
    files = {own / CODE.name / name: content for name, content in simlab_files().items()}
    files |= {own / "bin" / name: content for name, content in programs.items()}
    files[root / ".singularity.d/env/92-simlab.sh"] = _ENVIRONMENT.encode()
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        path.chmod(0o755 if path.parent == own / "bin" else 0o644)
        # An image keeps whole seconds, and numba's cache is invalid once its source file's time changes.
        os.utime(path, (1_700_000_000, 1_700_000_000))


def _run(command: Sequence[str | Path], variables: dict[str, str], what: str, advice: str) -> None:
    done = subprocess.run(
        command, env=variables, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    )
    if done.returncode:
        said = "\n".join(f"  {line}" for line in done.stdout.strip().splitlines()[-12:])
        if re.search("(?i)no space left|quota exceeded", done.stdout):
            advice = "A disk is full. Choose another folder for the image, or set APPTAINER_TMPDIR"
        raise SimlabError(f"{what}:\n{said}\n{advice}")
