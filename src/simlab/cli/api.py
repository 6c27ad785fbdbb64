"""`simlab api`."""

import os
import socket
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from simlab.errors import ArgumentError, NotFound, missing_extra

app = typer.Typer()


@app.command()
def api(
    data: Annotated[
        Path,
        typer.Option(envvar="SIMLAB_DATA", help="The folder that holds the runs, or the folder of one run."),
    ],
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port on 127.0.0.1. Use 0 for any free port.")
    ] = 8080,
    requests_per_minute: Annotated[
        int, typer.Option(min=1, help="The rate limit. Further requests get the status 429.")
    ] = 60_000,
    link: Annotated[
        list[Path] | None,
        typer.Option(
            help="A folder outside the runs that their symbolic links lead to. "
            "Its files can then be downloaded. Can be repeated."
        ),
    ] = None,
) -> None:
    """Serve the Illustris web API to this machine only. Clients must send the key in $SIMLAB_API_KEY."""
    key = os.environ.get("SIMLAB_API_KEY", "").strip()
    if not (key and key.isascii() and key.isprintable()):
        raise ArgumentError(
            "SIMLAB_API_KEY must hold the key that clients will send, in ASCII. Make one with: "
            "export SIMLAB_API_KEY=$(openssl rand -hex 16)"
        )
    try:
        from simlab.api.app import create_app
        from simlab.api.auth.keys import OneKey
        from simlab.api.data.runs import RunRegistry, configs_in
        from simlab.api.serving import serve
    except ModuleNotFoundError:
        raise missing_extra("the web API", "api") from None

    configs = partial(configs_in, Path(os.path.normpath(data.expanduser().absolute())), link or ())
    if not (names := [config.name for config in configs()]):
        raise NotFound(
            f"{data} holds no runs. Give a folder of runs, or write a demo run with `simlab demo FOLDER`."
        )
    server = create_app(RunRegistry(configs), OneKey(key), requests_per_minute)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise ArgumentError(f"cannot listen on port {port} ({cause}): choose another with --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    address = f"http://127.0.0.1:{listener.getsockname()[1]}/api/"
    typer.echo(
        f"Serving {', '.join(names)} at {address}\nThe reference is at {address}docs/. Ctrl-C stops it."
    )
    serve(server, listener)
