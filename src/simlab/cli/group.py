"""`simlab group`: who shares private runs and a folder."""

from typing import TYPE_CHECKING, Annotated

import typer

from simlab.cli._output import AsCsv, say, show
from simlab.errors import ArgumentError

if TYPE_CHECKING:
    from simlab.hub.settings import Settings

app = typer.Typer(
    name="group", help="Manage the groups that share private runs and a folder.", no_args_is_help=True
)

Group = Annotated[str, typer.Argument(help="The group's name.")]
Names = Annotated[list[str], typer.Argument(help="The users' sign-in names.")]


def joinable_group(settings: "Settings", name: str) -> str:
    """The group's checked name. Nobody may join the group of a workshop that has ended."""
    from simlab.hub.accounts.running_hub import checked_group
    from simlab.hub.workshops.store import Workshops

    group = checked_group(name)
    if any(workshop.name == group and workshop.over for workshop in Workshops(settings.state).all()):
        raise ArgumentError(
            f"{group} is a workshop that has ended, and new members would get its folder: pick another name"
        )
    return group


@app.command()
def add(group: Group, names: Names) -> None:
    """Add users to a group. A group that does not exist is created."""
    from simlab.hub.accounts import running_hub
    from simlab.hub.accounts.store import Accounts
    from simlab.hub.rest_api import hub_api, listing
    from simlab.hub.settings_file import load_settings
    from simlab.hub.workshops.store import Workshops

    settings = load_settings()
    group = joinable_group(settings, group)
    with hub_api(settings) as api:
        is_new = group not in listing(api, "groups")
        members = [Accounts(settings.state).get(name) for name in names]
        for member in members:
            if member.status == "waiting":
                raise ArgumentError(
                    f"{member.name!r} is waiting for approval: run `simlab user approve` first"
                )
        running_hub.join_group(api, group, [member.name for member in members])
    Workshops(settings.state).set_taken_out(group, [member.name for member in members], False)
    say(f"Added to {'the new group ' * is_new}{group}: {', '.join(member.name for member in members)}.")
    for member in members:
        if member.origin not in ("", group) and member.has_password:
            say(
                f"{member.name} was created by {member.origin}, whose tutors or leaders may know its password."
            )
    say("A server that is already running gets the group's runs and folder when it next starts.")


@app.command()
def remove(group: Group, names: Names) -> None:
    """Remove users from a group. Their servers are stopped, so that they lose access to its files."""
    from simlab.hub.accounts import running_hub
    from simlab.hub.names import normal_name
    from simlab.hub.rest_api import hub_api
    from simlab.hub.settings_file import load_settings
    from simlab.hub.workshops.store import Workshops

    settings = load_settings()
    group, names = running_hub.checked_group(group), list(dict.fromkeys(map(normal_name, names)))
    with hub_api(settings) as api:
        running_hub.leave_group(api, group, names)
    Workshops(settings.state).set_taken_out(group, names, True)
    say(f"Removed from {group}: {', '.join(names)}.")


@app.command()
def delete(group: Group) -> None:
    """Delete a group. Its folder is kept under another name, so a new group of this name starts empty."""
    from simlab.hub.accounts import running_hub
    from simlab.hub.rest_api import hub_api
    from simlab.hub.settings_file import load_settings
    from simlab.hub.workshops.store import Workshops

    settings, group = load_settings(), running_hub.checked_group(group)
    if any(workshop.name == group for workshop in Workshops(settings.state).all()):
        raise ArgumentError(f"{group} is a workshop: use `simlab workshop end`")
    with hub_api(settings) as api:
        running_hub.delete_group(api, group)
    say(f"Deleted {group}. Its folder, if it had one, is kept as {settings.paths.shared / group}.until-*.")
    if group in settings.named_groups:
        say(
            f"simlab.toml still names {group}, so a new group of that name would get the same runs and settings."
        )


@app.command("list")
def list_groups(csv: AsCsv = False) -> None:
    """List all groups and their members."""
    from simlab.hub.rest_api import hub_api, listing
    from simlab.hub.settings_file import load_settings

    with hub_api(load_settings()) as api:
        groups = listing(api, "groups")
    show(
        ("group", "members"),
        [(name, ", ".join(sorted(groups[name]["users"]))) for name in sorted(groups)],
        csv,
    )
