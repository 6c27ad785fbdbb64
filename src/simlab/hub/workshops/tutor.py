"""What a tutor does to a workshop as a whole. `simlab workshop` and the desk's pages both call this."""

import dataclasses
import os
import tarfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import httpx

from simlab.errors import ArgumentError, SimlabError
from simlab.hub.accounts import running_hub
from simlab.hub.accounts.group_names import retire_name
from simlab.hub.accounts.passwords import new_code
from simlab.hub.accounts.roles import Roles, check_may_reset, check_name_is_unused
from simlab.hub.accounts.store import Account, Accounts
from simlab.hub.backend import Backend
from simlab.hub.errors import HubError
from simlab.hub.policy import capacity
from simlab.hub.policy.folders import home_path
from simlab.hub.rest_api import checked, hub_api, listing
from simlab.hub.settings import Settings
from simlab.hub.workshops import files, lessons, servers
from simlab.hub.workshops.roster import Person
from simlab.hub.workshops.sandboxed.record import RECORD
from simlab.hub.workshops.sheet import write_sheets
from simlab.hub.workshops.store import Slip, Workshop, Workshops

T = TypeVar("T")

# A home has folders of these names already. Only a home from release 0.1.0 has "manual".
_HOME_FOLDERS = ("manual", "shared", "tutorials")
_CLOSING_SECONDS = 60


@dataclass(frozen=True)
class Plan:
    """Who would join a workshop, by the key that finds each person again in a later roster."""

    slips: dict[str, Slip]
    # Those among them who have an account already, and join only if they accept.
    invited: frozenset[str] = frozenset()
    # The names of those on the roster who were removed, and stay out.
    left_out: tuple[str, ...] = ()


def notice(workshop: str, *, whole_home: bool = False) -> str:
    """What a participant is told."""
    where = "your home folder" if whole_home else f"your folder {workshop}"
    return (
        f"The tutors of {workshop} can read and collect the files in {where}{'' if whole_home else ', and no others'}. "
        "They see which notebook there you have open, how many of its cells you have run, your last error in it, "
        "when you were last active and how much memory you use."
    )


def visible_folders(settings: Settings, workshop: str) -> dict[str, str]:
    """The folder that tutors see in each participant's home, by name.

    Beginners save anywhere, so it is the whole home of an account that exists for this workshop alone.
    With a site's login no account does: the tutor only named it, and its owner may have other uses for it.
    """
    workshops = Workshops(settings.state)
    own = workshops.own_accounts(workshop) if settings.accounts.uses_passwords else set()
    return {each.name: "." if each.name in own else workshop for each in workshops.participants(workshop)}


def check_name_is_free(settings: Settings, api: httpx.Client, name: str, *, by_tutor: bool = False) -> None:
    """The operator may give a workshop a name from the settings, and so its runs. A tutor may not."""
    if by_tutor:
        if name in _HOME_FOLDERS:
            raise ArgumentError(f"every home has a folder named {name} already: choose another name")
        check_name_is_unused(settings, api, name)
    if Workshops(settings.state).exists(name):
        raise ArgumentError(f"there is already a workshop {name}: change it with `simlab workshop update`")
    if listing(api, "groups").get(name, {}).get("users"):
        raise ArgumentError(
            f"{name} is already a group, whose access participants would get: choose another name"
        )


def check_length(settings: Settings, ends: float) -> None:
    """Reject an end date that is further ahead than a tutor may choose."""
    if ends > time.time() + 86400 * (days := settings.workshops.max_days):
        raise ArgumentError(
            f"on this hub a tutor may set the end at most {days} days ahead: choose an earlier one"
        )


def plan(settings: Settings, workshop: str, people: list[Person], *, by_tutor: bool = False) -> Plan:
    """Work out who would join, without changing anything."""
    workshops = Workshops(settings.state)
    slips = workshops.plan(workshop, people, codes=settings.accounts.uses_passwords)
    planned = _plan_for_tutor(settings, workshop, slips) if by_tutor else Plan(slips)
    return dataclasses.replace(planned, left_out=tuple(workshops.left_out(workshop, people).values()))


def plan_return(settings: Settings, workshop: str, name: str) -> Plan:
    """Plan to enrol a removed person again. They keep their account, its code and their files."""
    slips = _returning(settings, workshop, name)
    if not slips:
        raise ArgumentError(f"that person is not among those who were removed from {workshop}")
    return _plan_for_tutor(settings, workshop, slips)


def _returning(settings: Settings, workshop: str, name: str) -> dict[str, Slip]:
    removed = Workshops(settings.state).removed(workshop)
    return {key: _slip(Accounts(settings.state).get(name), None) for key in removed if removed[key] == name}


def _plan_for_tutor(settings: Settings, workshop: str, slips: dict[str, Slip]) -> Plan:
    asked = {each.name for each in Roles(settings.state).invitations(group=workshop)}
    total = len(Workshops(settings.state).participants(workshop)) + len(
        asked | {slip.name for slip in slips.values()}
    )
    if slips and total > (most := settings.workshops.max_people):
        raise ArgumentError(
            f"the workshop would have {total} people, and on this hub a tutor may enrol {most}. "
            "Ask the hub's admin to raise the limit"
        )
    origins = {account.name: account.origin for account in Accounts(settings.state).all()}
    invited = {key: slip.name for key, slip in slips.items() if origins.get(slip.name, workshop) != workshop}
    # Whoever made such an account may know its password, and could accept in its name.
    if foreign := [name for name in invited.values() if origins[name]]:
        raise ArgumentError(
            f"the account {foreign[0]!r} belongs to another workshop or group: "
            "leave the username empty to give this person a new account"
        )
    return Plan(slips, frozenset(invited))


def enrol(
    settings: Settings,
    api: httpx.Client,
    workshop: Workshop,
    planned: Plan,
    *,
    sheets_folder: Path | None = None,
    invited_by: str = "",
) -> tuple[Path, ...]:
    """Save the workshop with these new people. Returns the sheets, if a folder for them is given."""
    workshops, roles = Workshops(settings.state), Roles(settings.state)
    slips = {key: slip for key, slip in planned.slips.items() if key not in planned.invited}
    was_open = any(each.name == workshop.name and not each.over for each in workshops.all())
    # The sheets are written first, because they hold the only copy of the codes.
    sheets = (
        write_sheets(sheets_folder, workshop, [*slips.values()], settings.hub.address)
        if slips and sheets_folder
        else ()
    )
    try:
        retire_name(settings, workshop.name)
        workshops.save(workshop, slips)
    except BaseException:
        for sheet in sheets:
            sheet.unlink()
        raise
    for key, slip in planned.slips.items():
        if key in planned.invited:
            roles.invite(workshop.name, slip.name, invited_by)
        else:
            roles.withdraw(workshop.name, slip.name)
    if not workshop.over:
        # Whoever was taken out of the workshop's group stays out.
        out = workshops.taken_out(workshop.name)
        everyone = [each.name for each in workshops.participants(workshop.name) if each.name not in out]
        joining = (
            [slip.name for slip in slips.values()] if was_open else everyone + roles.leaders(workshop.name)
        )
        running_hub.join_group(api, workshop.name, sorted(set(joining)))
    return sheets


def admit(settings: Settings, backend: Backend, workshop_name: str, name: str) -> None:
    """Enrol someone who has accepted an invitation, and give them the lessons."""
    workshop, account = Workshops(settings.state).get(workshop_name), Accounts(settings.state).get(name)
    if workshop.over:
        raise ArgumentError(f"the workshop {workshop.name} has ended")
    # A tutor chooses the workshop's name, and could choose that of a folder which they want to read.
    folder = home_path(settings, account.name) / workshop.name
    if os.path.lexists(folder) and not os.path.lexists(folder / RECORD):
        raise ArgumentError(
            f"you have a file or folder named {workshop.name} already, and the tutors would see it: "
            "rename it in JupyterLab, and then accept"
        )
    new = plan(settings, workshop.name, [Person(username=account.name)])
    with hub_api(settings) as api:
        enrol(settings, api, workshop, Plan(new.slips | _returning(settings, workshop.name, account.name)))
    for _, outcome in hand_out(settings, backend, workshop.name, [account]):
        if isinstance(outcome, SimlabError):
            raise HubError(f"you have joined, but the lessons did not arrive ({outcome}): tell your tutor")


def remove(settings: Settings, api: httpx.Client, workshop: Workshop, name: str) -> None:
    """Their files stay. An account that is then in no open workshop is closed."""
    workshops = Workshops(settings.state)
    account = workshops.participant(workshop.name, name)
    if account.name not in Roles(settings.state).leaders(workshop.name):
        checked(
            api.request("DELETE", f"groups/{workshop.name}/users", json={"users": [account.name]}), 400, 404
        )
    workshops.remove(workshop.name, account.name)
    if Accounts(settings.state).get(account.name).status == "ended":
        running_hub.sign_out(settings, [account.name])


def appoint(settings: Settings, api: httpx.Client, workshop: Workshop, name: str) -> None:
    """A tutor is in the workshop's group, to reach its shared folder and to rehearse with what the class has."""
    Roles(settings.state).appoint(workshop.name, name)
    if not workshop.over:
        running_hub.join_group(api, workshop.name, [Accounts(settings.state).get(name).name])


def dismiss(settings: Settings, api: httpx.Client, workshop: Workshop, name: str) -> None:
    name = Accounts(settings.state).get(name).name
    Roles(settings.state).dismiss(workshop.name, name)
    if name not in visible_folders(settings, workshop.name):
        checked(api.request("DELETE", f"groups/{workshop.name}/users", json={"users": [name]}), 400, 404)


def warnings(settings: Settings, participants: int) -> Iterator[str]:
    """Problems that the tutor should know of before the class."""
    if not settings.hub.exposed:
        yield (
            f"participants cannot reach {settings.hub.address} from other computers. "
            "The operator must set hub.url and hub.listen."
        )
    if participants > (room := capacity.seats(settings)):
        yield (
            f"the hub has {room} seats for {participants} people. "
            "Choose a smaller size, or ask the operator to increase hub.seats."
        )


def hand_out(
    settings: Settings, backend: Backend, workshop: str, accounts: list[Account]
) -> Iterator[tuple[Account, list[str] | SimlabError]]:
    """Each result is the files that went beside that person's own copy."""
    if folder := lessons.lessons_folder(settings, Workshops(settings.state).get(workshop)):
        handout = lessons.pack_handout(folder)
        yield from for_each(accounts, lambda each: files.hand_out(settings, backend, workshop, each, handout))


def warm(
    settings: Settings, accounts: list[Account], options: dict[str, str]
) -> Iterator[tuple[Account, SimlabError | None]]:
    # No more than can start at once, so that someone who signs in meanwhile is not behind the whole class.
    with hub_api(settings) as api:
        yield from for_each(
            accounts, lambda each: servers.start_server(api, each, options), settings.hub.parallel_starts
        )


def new_slips(settings: Settings, workshop: Workshop, api: httpx.Client | None = None) -> list[Slip]:
    """Slips with new codes, for `set_codes`. With `api`, only accounts that a tutor may reset get a code."""

    def may_reset(account: Account) -> bool:
        try:
            return api is None or bool(check_may_reset(settings, api, workshop.name, account.name))
        except ArgumentError:
            return False

    return [
        _slip(each, new_code() if each.guest and each.uses_code and may_reset(each) else None)
        for each in Workshops(settings.state).participants(workshop.name)
    ]


def set_codes(settings: Settings, slips: list[Slip]) -> None:
    for slip in slips:
        if slip.code:
            Accounts(settings.state).set_password(slip.name, slip.code, is_code=True)


def renew_codes(settings: Settings, workshop: Workshop, sheets_folder: Path) -> tuple[Path, Path]:
    slips = new_slips(settings, workshop)
    sheets = write_sheets(sheets_folder, workshop, slips, settings.hub.address)
    set_codes(settings, slips)
    return sheets


def replace_code(settings: Settings, api: httpx.Client, workshop: Workshop, name: str) -> Slip:
    """This also signs out anyone who used the lost slip."""
    if not settings.accounts.uses_passwords:
        raise ArgumentError("this hub has no codes: people sign in with their own institution's account")
    account = Workshops(settings.state).participant(workshop.name, name)
    slip = _slip(check_may_reset(settings, api, workshop.name, account.name), new_code())
    set_codes(settings, [slip])
    running_hub.sign_out(settings, [slip.name])
    return slip


def require_open(workshop: Workshop) -> None:
    if workshop.over:
        raise ArgumentError(
            f"the workshop {workshop.name} has ended: first reopen it with a later end, "
            "on its Settings tab or with `simlab workshop update --ends`"
        )


def end(settings: Settings, workshop: Workshop) -> None:
    workshops = Workshops(settings.state)
    workshops.save(dataclasses.replace(workshop, ends=min(workshop.ends, time.time()), closed=False), {})
    # A running hub first tells the class, whose JupyterLabs then save what is open.
    deadline = time.monotonic() + _CLOSING_SECONDS
    while (
        settings.paths.hub_pid() is not None
        and not workshops.get(workshop.name).closed
        and time.monotonic() < deadline
    ):
        time.sleep(0.2)
    leaving = [account.name for account in workshops.participants(workshop.name) if account.status == "ended"]
    running_hub.sign_out(settings, leaving)


def for_each(
    accounts: list[Account], work: Callable[[Account], T], at_once: int = 4
) -> Iterator[tuple[Account, T | SimlabError]]:
    """Do the work for every account. If it fails for one, the error is that account's result."""

    def attempt(account: Account) -> T | SimlabError:
        try:
            return work(account)
        except SimlabError as error:
            return error
        except (OSError, OverflowError, tarfile.TarError) as error:
            return HubError(str(error))

    with ThreadPoolExecutor(at_once) as pool:
        yield from zip(accounts, pool.map(attempt, accounts), strict=True)


def _slip(account: Account, code: str | None) -> Slip:
    # Only a guest's note is an email address. Anyone else's is what they wrote to the admin.
    return Slip(account.name, account.full_name, account.note if account.guest else "", code)
