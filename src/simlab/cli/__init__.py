"""The `simlab` command. Each module here has a Typer `app`, and imports heavy code only when it runs."""

import errno
import importlib
import pkgutil
import sys
from importlib.util import find_spec
from typing import Annotated

import typer

from simlab.errors import SimlabError, missing_extra
from simlab.version import __version__


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"simlab {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Run a JupyterHub for galaxy simulations, and download, check and serve their files."""


def build_app() -> typer.Typer:
    root = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            root.add_typer(importlib.import_module(f"{__name__}.{module.name}").app)
    return root


def main() -> None:
    try:
        build_app()(prog_name="simlab")
    except SimlabError as error:
        sys.exit(f"simlab: {error}")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        disk = (
            f"the disk that holds {error.filename}"
            if error.filename
            else "a disk that this command writes to"
        )
        sys.exit(f"simlab: {disk} is full ({error.strerror}). Make room, and run the command again")
    except ModuleNotFoundError:
        if find_spec("dockerspawner"):
            raise
        sys.exit(f"simlab: {missing_extra('this command', 'hub')}")
