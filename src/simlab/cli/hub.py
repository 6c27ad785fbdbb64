"""simlab up, down, reload, build, prune and doctor."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from simlab.hub.settings import Settings

app = typer.Typer()


def _settings(flags: dict[str, Any] | None = None) -> "Settings":
    from simlab.hub.settings_file import load_settings

    return load_settings(flags=flags)


def _docker_settings() -> "Settings":
    from simlab.hub.errors import HubError

    if (settings := _settings()).kubernetes:
        raise HubError(
            "a hub on Kubernetes keeps no images of its own: build them as the manual's Kubernetes page describes"
        )
    return settings


@app.command()
def up(
    data: Annotated[
        Path | None, typer.Option(help="The folder that holds the runs. The default is a synthetic demo run.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The hub's port. The default is 8000.")
    ] = None,
) -> None:
    """Set up the hub if necessary, and run it until you press Ctrl-C."""
    flags = {"data": data and str(data.expanduser().absolute()), "port": port}
    settings = _settings(flags)

    from simlab.hub.backends.selection import backend_for
    from simlab.hub.console import console
    from simlab.hub.disk import write_atomically
    from simlab.hub.errors import NoEngine

    settings.paths.claim()
    write_atomically(settings.paths.flags, json.dumps(flags).encode())
    backend = backend_for(settings)
    try:
        backend.connect()
    except NoEngine as error:
        if settings.hub.exposed:
            raise NoEngine(f"{error}, and several users are never served without the sandbox") from None
        console.print(f"Starting JupyterLab for you alone, with no sandbox or limits: {error}.")
    else:
        from simlab.hub.commands.up import run_hub

        return run_hub(settings, backend)
    from simlab.hub.commands.solo import run_solo

    return run_solo(settings)


@app.command()
def down() -> None:
    """Stop the hub and all users' servers. Accounts and home folders are kept."""
    settings = _settings()
    from simlab.hub.commands.down import stop_hub

    typer.echo("simlab has stopped." if stop_hub(settings) else f"Nothing is running from {settings.state}.")


@app.command()
def reload(
    forget: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RUN", help="Stop waiting for a run that was removed permanently. Can be repeated."
        ),
    ] = None,
) -> None:
    """Load new settings and runs into the running hub. Kernels keep running."""
    settings = _settings()
    from simlab.hub.commands.reload import reload_hub

    reload_hub(settings, forget or ())
    typer.echo("The hub has the new settings and runs. Users get them when they next start their servers.")


@app.command()
def build() -> None:
    """Build the container images without starting the hub.

    The first image is also tagged simlab:latest, which the Compose file in deploy/ uses.
    """
    settings = _docker_settings()
    from simlab.hub.backends.docker.engine_checks import unsupported
    from simlab.hub.backends.docker.images import ensure_images, tag_for_compose

    if problem := unsupported():
        typer.echo(f"Warning: this engine can build the images, but cannot run the hub. {problem}.", err=True)
    images = ensure_images(settings)
    tag_for_compose(images)
    for name, image in images.offered.items():
        typer.echo(f"The {name} image is {image.tag}")


@app.command()
def prune(
    everything: Annotated[
        bool,
        typer.Option(
            "--all", help="Also remove the current images, so that the next build starts from the beginning."
        ),
    ] = False,
) -> None:
    """Remove the container images of earlier versions and settings. Images that a running hub uses are kept."""
    settings = _docker_settings()
    from simlab.hub.backends.docker.pruning import prune_images

    removed = prune_images(settings, everything=everything)
    typer.echo("\n".join(f"Removed {tag}" for tag in removed) or "There is no image to remove.")


@app.command()
def doctor() -> None:
    """Start a test container, and check each protection of the sandbox.

    The exit status is 1 if a check fails.
    """
    settings = _settings()
    from simlab.hub.commands.doctor import awaits_reload, examine
    from simlab.hub.console import console
    from simlab.hub.policy.findings import faults
    from simlab.hub.settings_file import settings_path

    findings = examine(settings)
    found = faults(settings, findings)
    for finding in findings:
        mark, colour = "ok", "green"
        if not finding.holds:
            mark, colour = ("FAILS", "red") if finding in found else ("accepted", "yellow")
        console.print(f"{mark:<9}", style=colour, end="")
        console.print(finding.claim)
        if not finding.holds:
            console.print(f"{'':<9}{finding.advice}." + (f" (risk: {finding.risk})" if finding.risk else ""))
    if awaits_reload(settings, settings_path()):
        console.print(
            f"Note: {settings_path().name} has changed since the hub loaded it. Run `simlab reload`.",
            style="yellow",
        )
    if found:
        raise typer.Exit(1)
