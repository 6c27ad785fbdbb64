"""`simlab user`: the hub's accounts."""

from typing import Annotated

import typer

from simlab.cli._output import AsCsv, say, show
from simlab.cli.group import joinable_group
from simlab.errors import ArgumentError

app = typer.Typer(name="user", help="Add, approve, list and remove the hub's users.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The user's sign-in name.")]


@app.command()
def add(
    name: Name,
    full_name: Annotated[str, typer.Option(help="The user's full name, which is shown in lists.")] = "",
    group: Annotated[
        list[str] | None, typer.Option(help="Add the user to this group. Can be repeated.")
    ] = None,
) -> None:
    """Create an account, and print its first password."""
    from simlab.hub.accounts import running_hub
    from simlab.hub.rest_api import hub_api
    from simlab.hub.settings_file import load_settings

    settings = load_settings()
    groups = [joinable_group(settings, each) for each in group or []]
    with hub_api(settings) as api:
        account, code = running_hub.make_account(settings, api, name, full_name)
        say(f"Added {account.name}, who can sign in at {settings.hub.address}")
        if code:
            say(f"Password: {code}")
        for each in groups:
            running_hub.join_group(api, each, [account.name])


@app.command()
def approve(name: Name) -> None:
    """Approve a request for an account."""
    from simlab.hub.accounts import running_hub
    from simlab.hub.accounts.store import Accounts
    from simlab.hub.rest_api import checked, hub_api
    from simlab.hub.settings_file import load_settings

    settings = load_settings()
    accounts = Accounts(settings.state)
    with hub_api(settings) as api:
        checked(api.get("user"))
        account = accounts.get(name)
        if account.status != "waiting":
            raise ArgumentError(f"{account.name!r} is not waiting for approval: see `simlab user list`")
        accounts.approve(name)
        running_hub.register_users(api, [account.name])
    say(f"{account.name} can now sign in.")


@app.command()
def remove(name: Name) -> None:
    """Delete an account, stop its server and revoke its tokens. The user's files are kept."""
    from simlab.hub.accounts import running_hub
    from simlab.hub.accounts.store import Accounts
    from simlab.hub.rest_api import hub_api
    from simlab.hub.settings_file import load_settings

    settings = load_settings()
    with hub_api(settings) as api:
        account = Accounts(settings.state).get(name)
        running_hub.remove_user(settings, api, name)
    home = settings.paths.homes / account.key
    say(f"Removed {account.name}." + (f" Their files are kept in {home}" if home.exists() else ""))


@app.command("list")
def list_users(csv: AsCsv = False) -> None:
    """List all accounts, and the requests that are waiting for approval."""
    from simlab.hub.accounts.store import Accounts
    from simlab.hub.rest_api import hub_api, listing
    from simlab.hub.settings_file import load_settings

    settings, rows = load_settings(), []
    with hub_api(settings) as api:
        users = listing(api, "users")
    for account in Accounts(settings.state).all():
        user = users.get(account.name, {})
        status = "admin" if user.get("admin") else account.status
        groups, server = " ".join(sorted(user.get("groups", []))), "running" if user.get("server") else ""
        rows.append((account.name, account.full_name, status, groups, server, account.note))
    show(("name", "full name", "status", "groups", "server", "note"), rows, csv)


@app.command()
def reset_password(name: Name) -> None:
    """Set and print a new password. This also unlocks the account and signs the user out everywhere."""
    from simlab.hub.accounts import running_hub
    from simlab.hub.settings_file import load_settings

    say(f"Password: {running_hub.reset_password(load_settings(), name)}")
