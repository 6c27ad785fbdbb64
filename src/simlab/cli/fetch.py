"""`simlab fetch`."""

import os
import shlex
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from simlab.errors import ArgumentError

app = typer.Typer()

PUBLIC_SERVER = "https://www.tng-project.org/api/"

Several = list[str] | None


@app.command()
def fetch(
    run: Annotated[str, typer.Argument(help="The run's name on the server, such as TNG50-4.")],
    snapshot: Annotated[
        Several,
        typer.Option(
            help="Download the particles and the catalog of these snapshots: 99, 90-99, z=2, last or all. "
            "Can be repeated."
        ),
    ] = None,
    catalog: Annotated[
        Several, typer.Option(help="Download only the catalog of these snapshots. Can be repeated.")
    ] = None,
    trees: Annotated[
        Several,
        typer.Option(help="Download these trees: sublink, sublink_gal or lhalotree. Can be repeated."),
    ] = None,
    supplement: Annotated[
        Several,
        typer.Option(help="Download a supplementary catalog or other file by its name. Can be repeated."),
    ] = None,
    fields: Annotated[
        Several,
        typer.Option(
            help="Download only these particle fields, as in stars=Coordinates,Masses. Can be repeated."
        ),
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Download every file of the run.")] = False,
    into: Annotated[
        Path, typer.Option(envvar="SIMLAB_DATA", help="The folder in which the run's folder is created.")
    ] = Path(),
    server: Annotated[
        str,
        typer.Option(
            help="The address of the web API. The key is read from $TNG_API_KEY for the public server, "
            "and from $SIMLAB_API_KEY for any other."
        ),
    ] = PUBLIC_SERVER,
    jobs: Annotated[
        int, typer.Option(min=1, max=32, help="The number of files to download at the same time.")
    ] = 4,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the size of the download, and stop.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask for confirmation.")] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace local files that differ from the server's.")
    ] = False,
    allow_http: Annotated[
        bool, typer.Option("--allow-http", help="Allow an http:// server. The key is then sent unencrypted.")
    ] = False,
    patience: Annotated[
        float, typer.Option(min=0, help="How many hours to wait for a server that is unreachable or busy.")
    ] = 24,
) -> None:
    """Download a run from a server of the Illustris web API.

    If you choose no files, it lists what the server has. Run the same command again to resume a download.
    """
    from simlab.fetch.plan import TREES, Choice, RemoteRun, parse_fields
    from simlab.fetch.session import RESUME_HINT, Session, check_disk, sizes_text
    from simlab.fetch.transfer import Transfer
    from simlab.formats.chunks import spans_text
    from simlab.runtime.http import FetchError, Server, checked_address

    if not run.strip() or "/" in run or run.startswith("."):
        raise ArgumentError(
            f"{run!r} is not a run's name. Give the server with --server, and the folder with --into"
        )
    file_sets = [name.strip() for text in (*(trees or ()), *(supplement or ())) for name in text.split(",")]
    choice = Choice(snapshot or (), catalog or (), file_sets, parse_fields(fields or ()), everything)
    if fields and not (snapshot or everything):
        raise ArgumentError("--fields needs a --snapshot, or --all")
    address, folder = checked_address(server, allow_http), into.expanduser().absolute() / run

    with closing(Server(address, key_for(address.host))) as remote:
        remote.on_wait = lambda text: typer.echo(text, err=True)
        try:
            offered = RemoteRun(remote, run)
            items = offered.plan(choice) if snapshot or catalog or file_sets or everything else []
        except (KeyError, TypeError, AttributeError) as error:
            raise FetchError(
                f"{address} does not answer like the Illustris web API ({error!r}): check --server"
            ) from None
        if not items:
            typer.echo(
                f"{run} at {address.host} has:\n  --snapshot, --catalog  {spans_text(offered.numbers)}"
            )
            for option, is_tree in (("--trees", True), ("--supplement", False)):
                names = ", ".join(name for name in offered.file_sets if (name in TREES) == is_tree)
                typer.echo(f"  {option:<23}{names or 'none'}")
            if "other" in offered.file_sets:
                typer.echo("`other` is all remaining files, such as the trees of Gadget-4 and SWIFT.")
            typer.echo("Nothing was fetched. Choose some of these, or --all.")
            return
        transfers = [Transfer(remote, item, folder) for item in items]
        try:
            typer.echo(f"{run} from {address.host} into {folder}\n{sizes_text(transfers, replace)}")
            if offered.absent:
                typer.echo(f"The server does not have {', '.join(offered.absent)}.")
            check_disk(transfers, replace)
            if dry_run:
                return
            if not yes and sys.stdin.isatty():
                typer.confirm("Fetch it?", default=True, abort=True)
            outcomes = Session(remote, transfers, jobs, replace).run(folder, patience * 3600)
        except OSError as error:
            raise FetchError(
                f"cannot write {error.filename or folder}: {error.strerror}. {RESUME_HINT}"
            ) from None
        except KeyboardInterrupt:
            typer.echo(f"Stopped. {RESUME_HINT}.", err=True)
            # Exit without waiting for threads, which may be blocked. Partial files have temporary names.
            os._exit(130)
    words = {
        "verified": "fetched and matched their checksums",
        "unverified": "fetched, for which the server has no checksum",
        "present": "were here already",
    }
    typer.echo(
        "Files: " + "; ".join(f"{count:,} {words[outcome]}" for outcome, count in outcomes.items()) + "."
    )
    typer.echo(f"Check the files with: simlab check {shlex.quote(str(folder))}")


def key_for(host: str) -> str:
    from simlab.runtime.http import key_in_environment

    variable, key = key_in_environment(host)
    if not key and sys.stdin.isatty():
        _, key = key_in_environment(host, typer.prompt(f"Your key for {host}", hide_input=True))
    if not key:
        raise ArgumentError(f"put your key for {host} in the variable {variable}")
    return key
