"""`simlab hpc`: for a computing centre that has Slurm and a Jupyter of its own."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from simlab.cli._output import say
from simlab.errors import ArgumentError, SimlabError, missing_extra

app = typer.Typer(name="hpc", help="Use simlab in a computing centre's own Jupyter.", no_args_is_help=True)


def _absolute(path: Path) -> Path:
    """Symbolic links are not resolved: a centre keeps its short paths when it replaces the disks behind them."""
    return Path(os.path.normpath(path.expanduser().absolute()))


def _folder(path: Path) -> Path:
    folder = _absolute(path)
    if not os.access(folder, os.R_OK | os.X_OK) or not folder.is_dir():
        raise ArgumentError(f"{folder} is not a folder that you can read")
    return folder


@app.command()
def image(
    file: Annotated[
        Path, typer.Argument(help="The image file to write, such as simlab.sif. It needs 460 MB.")
    ],
    add: Annotated[
        list[str] | None,
        typer.Option(help="An extra package to install, as you would give it to pip. Can be repeated."),
    ] = None,
    base: Annotated[
        str,
        typer.Option(
            help="The base image, in any form that `apptainer build` accepts. It needs Python 3.11 or newer."
        ),
    ] = "docker://python:3.11-slim-bookworm",
) -> None:
    """Build an Apptainer image that contains this version of simlab. This needs neither root nor Docker."""
    from simlab.hpc.image import build_image
    from simlab.runtime.sizes import size_text

    file = _absolute(file)
    build_image(file, base, add or [], say)
    say(f"Wrote {file} ({size_text(file.stat().st_size)}).")
    say(f"Make it a kernel: simlab hpc kernel --image {shlex.quote(str(file))} --data FOLDER")


@app.command()
def kernel(
    image: Annotated[
        Path | None,
        typer.Option(
            help="An image from `simlab hpc image`. By default the kernel uses this Python environment."
        ),
    ] = None,
    data: Annotated[
        Path | None, typer.Option(envvar="SIMLAB_DATA", help="The folder that holds the runs.")
    ] = None,
    cache: Annotated[
        Path | None,
        typer.Option(envvar="SIMLAB_CACHE", help="The folder for the index, instead of ~/.cache."),
    ] = None,
    read: Annotated[
        list[Path] | None, typer.Option(help="An extra folder that the image may read. Can be repeated.")
    ] = None,
    write: Annotated[
        list[Path] | None, typer.Option(help="A folder that the image may write to. Can be repeated.")
    ] = None,
    module: Annotated[
        list[str] | None,
        typer.Option(help="An environment module to load before the kernel starts. Can be repeated."),
    ] = None,
    name: Annotated[str, typer.Option(help="The kernel's name in Jupyter.")] = "simlab",
    widgets: Annotated[
        bool, typer.Option(help="Install the JupyterLab extensions that the dashboards need.")
    ] = True,
) -> None:
    """Register an image, or this Python environment, as a Jupyter kernel."""
    from simlab.formats.discovery import runs_in
    from simlab.hpc.kernel import LAUNCHER, Kernel, register

    try:
        from jupyter_core.paths import jupyter_data_dir
    except ImportError:
        raise missing_extra("this command", "hpc") from None
    data = data and _folder(data)
    runs = list(runs_in(data)) if data else []
    new = Kernel(
        name,
        image=image and _absolute(image),
        data=data,
        runs=[run.folder for run in runs],
        cache=cache and _absolute(cache),
        read=[*map(_folder, read or [])],
        write=[*map(_folder, write or [])],
        modules=module or [],
    )
    jupyter = _absolute(Path(jupyter_data_dir()))
    try:
        notes = register(new, jupyter, widgets)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise SimlabError(
            f"{error.filename} cannot be written ({error.strerror}). Choose another folder"
        ) from None
    if data:
        notes.append(f"Runs in {data}: {', '.join(run.name for run in runs) or 'none. Check --data'}.")
    say(f"Registered the kernel {name}. Reload JupyterLab's page, and choose it in the launcher.")
    for note in notes:
        say(note)
    say(f"In a batch script: {shlex.quote(str(jupyter / 'kernels' / name / LAUNCHER))} python script.py")
