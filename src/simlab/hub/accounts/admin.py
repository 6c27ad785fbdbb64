"""The admin's account and its first password."""

from simlab.errors import ArgumentError
from simlab.hub.accounts.passwords import new_code
from simlab.hub.accounts.store import Accounts
from simlab.hub.disk import write_atomically
from simlab.hub.settings import Settings


def ensure_admin(settings: Settings) -> str | None:
    """Make the admin's account before anyone can take its name. Returns its password, until they choose one."""
    settings.paths.create()
    accounts, name = Accounts(settings.state), settings.accounts.admin
    account = accounts.find(name)
    if account and (account.status == "waiting" or account.guest or account.origin):
        raise ArgumentError(
            f"accounts.admin is {name!r}, but that name belongs to a sign-up request, or to an account that "
            "a workshop or a group created. Choose another name, or restore the old setting and remove "
            "that user first"
        )
    if account is None:
        accounts.add(name)
    if not settings.accounts.uses_passwords:
        return None
    file = settings.paths.secrets / "admin-password"
    if not accounts.has_password(name):
        password = new_code()
        write_atomically(file, f"{password}\n".encode(), 0o600)
        accounts.set_password(name, password, is_code=True)
    if file.exists() and accounts.has_password(name, password := file.read_text().strip()):
        return password
    file.unlink(missing_ok=True)
    return None
