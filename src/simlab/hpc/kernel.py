"""Registering an image or this environment as a kernel of the user's Jupyter.

The kernel starts through a shell script that holds all its settings. With an image, nothing else of this
environment is needed afterwards.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from simlab.errors import ArgumentError, SimlabError
from simlab.hpc import apptainer, folders
from simlab.hpc.trial import FRONT_ENDS
from simlab.runtime.limits import OF_THIS_JOB

LAUNCHER = "run"
_OURS = "installed-by-simlab"


@dataclass(frozen=True)
class Kernel:
    name: str
    image: Path | None = None
    data: Path | None = None
    # The folders of the runs in `data`.
    runs: Sequence[Path] = ()
    cache: Path | None = None
    read: Sequence[Path] = ()
    write: Sequence[Path] = ()
    modules: Sequence[str] = ()

    @property
    def python(self) -> str:
        return str(apptainer.PYTHON) if self.image else sys.executable


def register(kernel: Kernel, jupyter: Path, widgets: bool) -> list[str]:
    """`jupyter` is the user's data folder. Returns what the user should know. A failure changes nothing."""
    target = jupyter / "kernels" / kernel.name
    _check(kernel, target)
    script = launcher(kernel)
    if kernel.cache:
        kernel.cache.mkdir(parents=True, exist_ok=True)
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".simlab-", dir=jupyter) as scratch:
        new, front_ends = Path(scratch, "kernel"), Path(scratch, "kernel/front-ends")
        new.mkdir()
        (new / LAUNCHER).write_text(script)
        (new / LAUNCHER).chmod(0o755)
        _try_out(kernel, new / LAUNCHER, front_ends)
        notes = _add_front_ends(front_ends, jupyter / "labextensions") if widgets else []
        shutil.rmtree(front_ends)
        command = [str(target / LAUNCHER), kernel.python, "-m", "ipykernel_launcher"]
        specification = {
            "argv": [*command, "-f", "{connection_file}"],
            "display_name": kernel.name,
            "language": "python",
            # A signal would come twice, from Jupyter and from Apptainer, and the second would interrupt clean-up.
            "interrupt_mode": "message" if kernel.image else "signal",
        }
        (new / "kernel.json").write_text(json.dumps(specification, indent=2) + "\n")
        (new / _OURS).touch()
        if target.exists():
            target.rename(Path(scratch, "old"))
        new.rename(target)
    return notes


def _check(kernel: Kernel, target: Path) -> None:
    if not re.fullmatch(r"[a-z0-9][a-z0-9._-]*", kernel.name):
        raise ArgumentError(
            "a kernel's name may contain only lower-case letters, digits and . "
            f"_ -, so it cannot be {kernel.name!r}"
        )
    if target.exists() and not (target / _OURS).exists():
        raise ArgumentError(f"{target} is a kernel that simlab did not create. Choose another --name")
    if Path(sys.prefix) == apptainer.PREFIX:
        raise SimlabError("this command cannot run inside the image. Run it outside the image, with --image")
    if kernel.image and not apptainer.is_image(kernel.image):
        raise ArgumentError(
            f"{kernel.image} is not a readable Apptainer image. Create one with `simlab hpc image`"
        )
    if not kernel.image and (kernel.read or kernel.write):
        raise ArgumentError(
            "--read and --write need --image. Without an image, the kernel can use all of your folders"
        )
    if kernel.modules and "MODULESHOME" not in os.environ:
        raise ArgumentError(
            "--module needs the `module` command, which this shell does not have (MODULESHOME is not set)"
        )


def launcher(kernel: Kernel) -> str:
    variables: dict[str, object] = {
        "SIMLAB_DATA": kernel.data and kernel.data.resolve(),
        "SIMLAB_CACHE": kernel.cache,
    }
    if kernel.modules:
        variables |= {name: os.environ.get(name) for name in ("MODULESHOME", "MODULEPATH")}
    lines = [
        "#!/bin/bash",
        "# Runs a command as this kernel runs, such as: run python script.py. Written by `simlab hpc kernel`.",
        *(f"export {name}={shlex.quote(str(value))}" for name, value in variables.items() if value),
        f"modules=({shlex.join(kernel.modules)})",
        f"image={shlex.quote(str(kernel.image or ''))}",
        *(_for_image(kernel) if kernel.image else _for_environment()),
    ]
    return "\n".join([*lines, Path(__file__).with_name("launcher.sh").read_text()])


def _for_environment() -> list[str]:
    """Overrides the Python variables that every kernel inherits from the centre's Jupyter."""
    lines = [f"export PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH"]
    for name in ("PYTHONHOME", "PYTHONPATH"):
        value = os.environ.get(name)
        lines.append(f"export {name}={shlex.quote(value)}" if value else f"unset {name}")
    return lines


def _for_image(kernel: Kernel) -> list[str]:
    read, write = filter(None, [kernel.data, *kernel.read]), filter(None, [kernel.cache, *kernel.write])
    mounted = folders.to_mount(read, write, kernel.runs)
    program = Path(apptainer.find_program())
    return [
        # Apptainer looks for its helper programs there too. It goes last, so that a module's version wins.
        f"export PATH=$PATH:{shlex.quote(str(program.parent))}",
        f"apptainer={program.name}",
        f"folders=({shlex.join(map(str, mounted))})",
        f"mounts=({shlex.join(apptainer.mount(folder, writable=mounted[folder]) for folder in mounted)})",
        f"not_for_jobs=({shlex.join(OF_THIS_JOB)})",
    ]


def _try_out(kernel: Kernel, script: Path, front_ends: Path) -> None:
    """Starts the kernel's Python without this shell's variables, since Jupyter will not have them."""
    kept = re.compile(r"HOME|USER|LOGNAME|LANG|(APPTAINER|SINGULARITY)_.*")
    variables = {name: value for name, value in os.environ.items() if kept.fullmatch(name)}
    variables["PATH"] = "/usr/local/bin:/usr/bin:/bin"
    command = [str(script), kernel.python, "-m", "simlab.hpc.trial", str(front_ends)]
    done = subprocess.run(command, env=variables, capture_output=True, text=True, errors="replace")
    if done.returncode:
        said = "\n".join(f"  {line}" for line in done.stderr.strip().splitlines()[-8:])
        loaded = os.environ.get("LOADEDMODULES", "").replace(":", ", ") or "none"
        origin = (
            "The image must be from `simlab hpc image`"
            if kernel.image
            else "The environment needs simlab with its `hpc` extra"
        )
        raise SimlabError(
            f"the kernel does not start, so it was not registered:\n{said}\n{origin}. "
            f"Pass each module that it needs with --module (loaded now: {loaded})"
        )


def _add_front_ends(source: Path, extensions: Path) -> list[str]:
    """JupyterLab looks in the user's folder too, so the centre need not install anything."""
    notes = []
    for name in FRONT_ENDS.values():
        new, target = source / name, extensions / name
        if target.exists() and not (target / _OURS).exists():
            notes.append(
                f"Your own {target} was kept. If dashboards do not appear, remove it and run this command "
                "again."
            )
            continue
        (new / _OURS).touch()
        shutil.rmtree(target, ignore_errors=True)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(new, target)
    return notes
