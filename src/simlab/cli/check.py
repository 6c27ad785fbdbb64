"""`simlab check`."""

from typing import Annotated

import typer

from simlab.cli._output import progress_bar, say
from simlab.cli._runs import RunName, open_named

app = typer.Typer()


@app.command()
def check(
    run: RunName,
    snapshot: Annotated[
        list[int] | None, typer.Option(help="Check only this snapshot. Can be repeated.")
    ] = None,
    sha256: Annotated[
        bool, typer.Option(help="Compare the files with the run's checksum lists. This reads every byte.")
    ] = True,
) -> None:
    """Find a run's missing or damaged files, and test its catalogs against its particles.

    The exit status is 1 if there is a problem.
    """
    from simlab.formats.check import Check
    from simlab.formats.discovery import open_run
    from simlab.runtime.progress import listening

    opened = open_named(run, open_run)
    inspection, found = Check(opened, snapshot or (), sha256), 0
    with progress_bar() as report:

        def show(what: str, done: float) -> None:
            if what.startswith("Checking"):
                report(what, done)

        with listening(show):
            for problem in inspection.problems():
                found += 1
                say(problem)
    for absence in inspection.absences():
        typer.echo(f"Note: {absence} If that is not intended, the copy is incomplete.", err=True)
    verdict = {0: "no problems", 1: "1 problem"}.get(found, f"{found:,} problems")
    sums = f"{inspection.compared:,}" if inspection.compared else "none"
    objects = f"{inspection.objects_tested:,}" if inspection.objects_tested else "no"
    files = f" in {len(inspection.files):,} files" if inspection.files else ""
    say(
        f"{opened.name}: {verdict}{files} ({sums} compared with a sha256 sum; "
        f"{objects} objects tested against their particles)."
    )
    raise typer.Exit(1 if found else 0)
