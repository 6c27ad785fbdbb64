"""`simlab workshop`: from a list of names to the collected work."""

import dataclasses
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simlab.cli._output import AsCsv, say, show
from simlab.errors import ArgumentError, DataError, SimlabError

if TYPE_CHECKING:
    from simlab.hub.accounts.store import Account
    from simlab.hub.settings import Settings
    from simlab.hub.workshops.roster import Person
    from simlab.hub.workshops.store import Workshop

app = typer.Typer(name="workshop", help="Run a workshop or class on the hub.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The workshop's name. Its group and its folder get the same name.")]
Roster = Annotated[
    Path | None, typer.Option(help="A CSV file or an .xlsx workbook with one person on each row.")
]
Seats = Annotated[
    int | None,
    typer.Option(min=1, max=1000, help="Create this many numbered accounts, instead of using a roster."),
]
Notebooks = Annotated[Path | None, typer.Option(help="A folder of notebooks. Every participant gets a copy.")]
Encoding = Annotated[
    str | None, typer.Option(help="The roster's text encoding, such as cp1252, if it is not detected.")
]
SheetsTo = Annotated[Path, typer.Option(help="The folder for the sign-in sheets.")]
ENDS = 'When the workshop ends: its last day, such as 2031-03-28, or a time, such as "2031-03-28 17:00".'


@app.command()
def create(
    name: Name,
    ends: Annotated[str, typer.Option(help=ENDS)],
    roster: Roster = None,
    seats: Seats = None,
    notebooks: Notebooks = None,
    encoding: Encoding = None,
    to: SheetsTo = Path(),
) -> None:
    """Create a workshop with its accounts and a sheet of sign-in codes, and hand out the notebooks."""
    from simlab.hub.accounts.running_hub import checked_group
    from simlab.hub.rest_api import hub_api
    from simlab.hub.settings_file import load_settings
    from simlab.hub.workshops import dates, tutor
    from simlab.hub.workshops.store import Workshop

    if not (roster or seats):
        raise ArgumentError("say who takes part: --roster people.csv, or --seats 20")
    folder = str(notebooks.resolve()) if notebooks else None
    workshop = Workshop(checked_group(name, "workshop"), dates.parse_end(ends), folder, closed=False)
    settings = load_settings()
    people = _people(settings, roster, seats, encoding)
    with hub_api(settings) as api:
        tutor.check_name_is_free(settings, api, workshop.name)
    _apply(settings, workshop, people, to, to_everyone=True)


@app.command()
def update(
    name: Name,
    ends: Annotated[str | None, typer.Option(help=ENDS)] = None,
    roster: Roster = None,
    seats: Seats = None,
    notebooks: Notebooks = None,
    encoding: Encoding = None,
    to: SheetsTo = Path(),
) -> None:
    """Hand out the notebooks again, add participants or change the end. Participants' edits are kept."""
    from simlab.hub.workshops import dates, tutor

    settings, workshop = _load(name)
    if ends:
        workshop = dataclasses.replace(workshop, ends=dates.parse_end(ends), closed=False)
    if notebooks:
        workshop = dataclasses.replace(workshop, notebooks=str(notebooks.resolve()))
    to_everyone = bool(notebooks) or not (ends or roster or seats)
    if to_everyone and not workshop.notebooks:
        raise ArgumentError("nothing to change: give --notebooks, --roster, --seats or --ends")
    if roster or seats:
        tutor.require_open(workshop)
    _apply(settings, workshop, _people(settings, roster, seats, encoding), to, to_everyone=to_everyone)


@app.command()
def new_codes(name: Name, to: SheetsTo = Path()) -> None:
    """Replace all sign-in codes. The old codes stop working, but signed-in participants stay signed in."""
    from simlab.hub.workshops import tutor

    _announce(tutor.renew_codes(*_load(name), to))


@app.command("list")
def list_workshops(csv: AsCsv = False) -> None:
    """List all workshops."""
    from simlab.hub.settings_file import load_settings
    from simlab.hub.workshops.dates import date_text
    from simlab.hub.workshops.store import Workshops

    workshops = Workshops(load_settings().state)
    rows = [
        (
            each.name,
            len(workshops.participants(each.name)),
            "ended" if each.over else "open",
            date_text(each.ends),
        )
        for each in workshops.all()
    ]
    show(("workshop", "participants", "status", "end"), rows, csv)


@app.command()
def status(name: Name, csv: AsCsv = False) -> None:
    """Show who has signed in, and how much memory each server uses."""
    from simlab.hub.backends.selection import backend_for
    from simlab.hub.rest_api import hub_api
    from simlab.hub.workshops import dates, servers
    from simlab.runtime.sizes import size_text

    settings, workshop = _load(name)
    with hub_api(settings) as api:
        seats = servers.seats(settings, backend_for(settings), api, workshop)
    rows = [
        (
            seat.account.name,
            seat.account.full_name,
            seat.server,
            f"{seat.signed_in:%Y-%m-%d %H:%M}" if seat.signed_in else "never",
            f"{seat.last_active.astimezone():%Y-%m-%d %H:%M}" if seat.last_active else "",
            *("" if size is None else size // 2**20 for size in (seat.memory, seat.memory_limit)),
        )
        for seat in seats
    ]
    show(("name", "full name", "server", "signed in", "last active", "memory MB", "limit MB"), rows, csv)
    if not csv:
        came = sum(seat.signed_in is not None for seat in seats)
        running = sum(seat.server == "running" for seat in seats)
        memory = size_text(sum(seat.memory or 0 for seat in seats), binary=True)
        say(f"\nSigned in: {came} of {len(seats)}. Servers running: {running}, using {memory}.")
        say(f"The workshop {'ended' if workshop.over else 'ends'} on {dates.date_text(workshop.ends)}.")


@app.command()
def warm(
    name: Name,
    size: Annotated[str | None, typer.Option(help="The server size, as named on the start page.")] = None,
    image: Annotated[str | None, typer.Option(help="The image, as named on the start page.")] = None,
) -> None:
    """Start all participants' servers before the class begins."""
    from simlab.hub.workshops import tutor

    settings, workshop = _load(name)
    tutor.require_open(workshop)
    options = {key: value for key, value in {"size": size, "image": image}.items() if value}
    everyone = _participants(settings, workshop)
    _report("Started", len(everyone), tutor.warm(settings, everyone, options))
    if settings.hub.idle_minutes:
        say(f"A server that nobody uses stops again after {settings.hub.idle_minutes:g} minutes.")


@app.command()
def message(name: Name, text: Annotated[str, typer.Argument(help="The text of the message.")]) -> None:
    """Show a message in every participant's JupyterLab."""
    from simlab.hub.workshops import tutor
    from simlab.hub.workshops.store import Workshops

    settings, workshop = _load(name)
    tutor.require_open(workshop)
    Workshops(settings.state).add_message(workshop.name, text)
    say("The message was sent. Participants who are offline will see it when they open JupyterLab.")


@app.command("tutor")
def name_tutor(
    user: Annotated[str, typer.Argument(help="The user's sign-in name.")],
    of: Annotated[
        str | None,
        typer.Option(
            help="Make the user a tutor of this workshop. Without it, the user may create workshops."
        ),
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Remove the permission instead.")] = False,
) -> None:
    """Allow a user to run workshops in the browser."""
    from simlab.hub.rest_api import hub_api
    from simlab.hub.settings_file import load_settings
    from simlab.hub.workshops import tutor
    from simlab.hub.workshops.store import Workshops

    if of:
        settings, workshop = _load(of)
        with hub_api(settings) as api:
            (tutor.dismiss if remove else tutor.appoint)(settings, api, workshop, user)
        say(f"{user} is {'no longer' if remove else 'now'} a tutor of {workshop.name}.")
    else:
        Workshops(load_settings().state).allow_to_create(user, not remove)
        say(f"{user} may {'no longer' if remove else 'now'} create workshops.")


@app.command()
def collect(
    name: Name,
    to: Annotated[Path | None, typer.Option(help="A new or empty folder for the work.")] = None,
    zip_file: Annotated[
        Path | None,
        typer.Option(
            "--zip", help="Write a new zip file instead. It holds the changed files and an overview."
        ),
    ] = None,
) -> None:
    """Copy all participants' work into one folder."""
    from simlab.hub.backends.selection import backend_for
    from simlab.hub.workshops import files, tutor

    settings, workshop = _load(name)
    if zip_file:
        if to:
            raise ArgumentError("give --to or --zip, not both")
        return _collect_zip(settings, workshop, zip_file)
    backend, tops = backend_for(settings), tutor.visible_folders(settings, workshop.name)
    folder = to or Path(f"{workshop.name}-work-{datetime.now():%Y-%m-%d-%H%M%S}")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise ArgumentError(f"cannot make {folder} ({error.strerror}): choose another --to") from None
    if any(folder.iterdir()):
        raise ArgumentError(f"{folder} is not empty, and nothing in it will be replaced: choose another --to")

    def gather(account: "Account") -> None:
        keep = files.into_folder(folder / files.folder_name(account))
        files.fetch(settings, backend, account, tops[account.name], keep)

    say(f"Collecting into {folder}, without hidden files and links.")
    everyone = _participants(settings, workshop)
    _report("Collected from", len(everyone), tutor.for_each(everyone, gather))


@app.command()
def end(name: Name) -> None:
    """End a workshop now, and stop its participants' servers. All files are kept."""
    from simlab.hub.workshops import tutor

    settings, workshop = _load(name)
    tutor.end(settings, workshop)
    say(
        f"{workshop.name} has ended. Its files are kept: `simlab workshop collect {workshop.name}` gathers them."
    )


def _load(name: str) -> "tuple[Settings, Workshop]":
    from simlab.hub.settings_file import load_settings
    from simlab.hub.workshops.store import Workshops

    settings = load_settings()
    return settings, Workshops(settings.state).get(name)


def _participants(settings: "Settings", workshop: "Workshop") -> "list[Account]":
    from simlab.hub.workshops.store import Workshops

    return Workshops(settings.state).participants(workshop.name)


def _people(
    settings: "Settings", roster: Path | None, seats: int | None, encoding: str | None
) -> "list[Person]":
    from simlab.hub.backends.selection import backend_for
    from simlab.hub.workshops.roster import Person, as_text, read_roster
    from simlab.hub.workshops.table import MAX_BYTES

    people = []
    if roster:
        try:
            with roster.open("rb") as file:
                raw = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise DataError(f"cannot read {roster}: {error.strerror}") from None
        text, source = as_text(backend_for(settings), raw, str(roster))
        read = read_roster(text, source, encoding if text == raw else None)
        for note in read.notes:
            say(f"Note: {note}.", err=True)
        people = read.people
    return people + [Person()] * (seats or 0)


def _apply(
    settings: "Settings", workshop: "Workshop", people: "list[Person]", to: Path, *, to_everyone: bool
) -> None:
    from simlab.hub.backends.selection import backend_for
    from simlab.hub.rest_api import hub_api
    from simlab.hub.workshops import dates, lessons, tutor

    folder = lessons.lessons_folder(settings, workshop) if people or to_everyone else None
    if folder:
        # Nothing is made if the lessons cannot be handed out.
        lessons.pack_handout(folder)
    planned = tutor.plan(settings, workshop.name, people)
    with hub_api(settings) as api:
        sheets = tutor.enrol(settings, api, workshop, planned, sheets_folder=to)
    everyone, new = _participants(settings, workshop), {slip.name: slip for slip in planned.slips.values()}
    say(
        f"{workshop.name}: {len(everyone)} taking part ({len(new)} new), until {dates.date_text(workshop.ends)}."
    )
    if planned.left_out:
        names = ", ".join(planned.left_out)
        say(
            f"Note: these were removed, and stay out until you press Bring back on the People tab: {names}.",
            err=True,
        )
    if sheets:
        _announce(sheets)
        if settings.accounts.uses_passwords and (known := [name for name in new if not new[name].code]):
            say(f"Note: these already had an account, and keep their password: {', '.join(known)}.", err=True)
        for warning in tutor.warnings(settings, len(everyone)):
            say(f"Note: {warning}", err=True)
    if folder:
        receivers = [account for account in everyone if to_everyone or account.name in new]
        handed = tutor.hand_out(settings, backend_for(settings), workshop.name, receivers)
        for account, beside in _report("Notebooks handed to", len(receivers), handed):
            if beside:
                say(
                    f"{account.name} had opened or edited their copy, which is kept. They also get {', '.join(beside)}"
                )


def _collect_zip(settings: "Settings", workshop: "Workshop", path: Path) -> None:
    from simlab.hub.backends.selection import backend_for
    from simlab.hub.workshops.handed_in import zip_class

    try:
        path.touch(mode=0o600, exist_ok=False)
    except OSError as error:
        raise ArgumentError(f"cannot make {path} ({error.strerror}): choose another --zip") from None
    try:
        with path.open("wb") as file:
            works = zip_class(settings, backend_for(settings), workshop, file)
    except BaseException:
        path.unlink()  # A partial archive would look like the whole work, and would block the next attempt.
        raise
    say(f"Wrote {path}. Begin with _overview.html in it.")
    outcomes = [(work.account, SimlabError(work.problem) if work.problem else None) for work in works]
    _report("Collected from", len(works), outcomes)


def _announce(sheets: tuple[Path, ...]) -> None:
    say(f"Print {sheets[0]}, or send the rows of {sheets[1]}. The codes are kept nowhere else.")


def _report(done: str, total: int, work: "Iterable[tuple[Account, Any]]") -> "list[tuple[Account, Any]]":
    from tqdm import tqdm

    from simlab.hub.names import one_line

    outcomes = list(tqdm(work, total=total, disable=None, leave=False))
    failed = [(account, outcome) for account, outcome in outcomes if isinstance(outcome, SimlabError)]
    say(f"{done} {total - len(failed)} of {total}.")
    if failed:
        raise SimlabError(
            "not done for" + "".join(f"\n  {who.name}: {one_line(str(why))}" for who, why in failed)
        )
    return outcomes
