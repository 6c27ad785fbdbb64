"""`simlab usage`: who has used how much."""

from datetime import date, datetime
from typing import Annotated, Literal

import typer

from simlab.cli._output import AsCsv, show
from simlab.errors import ArgumentError

app = typer.Typer()


@app.command()
def usage(
    by: Annotated[
        Literal["user", "group"], typer.Option(help="Print one row for each user, or for each group.")
    ] = "user",
    since: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The first day to include.")
    ] = None,
    until: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The last day to include.")
    ] = None,
    csv: AsCsv = False,
) -> None:
    """Report the server hours, CPU time, memory and disk space of each user or group."""
    from simlab.hub.policy.folders import folder_size, shared_path
    from simlab.hub.policy.usage import GIB, totals
    from simlab.hub.settings_file import load_settings

    if since and until and since > until:
        raise ArgumentError("--since is later than --until: swap them")
    settings, rows = load_settings(), []
    for total in totals(
        settings.state, by, since.date() if since else date.min, until.date() if until else date.max
    ):
        folder = settings.paths.homes / total.key if by == "user" else shared_path(settings, total.key)
        disk = folder_size(folder) / GIB
        amounts = (total.server_hours, total.cpu_hours, total.gib_hours, total.peak_gib, disk)
        name = f"{total.name} (removed)" if total.removed else total.name
        rows.append((name, *(round(amount, 4) for amount in amounts), total.last_day))
    show((by, "server hours", "CPU hours", "memory GB hours", "peak GB", "disk GB", "last day"), rows, csv)
