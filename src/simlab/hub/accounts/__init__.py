"""Who may sign in, and how."""

from simlab.hub.accounts.settings import AccountSettings
from simlab.hub.accounts.setup import configure, ensure_admin
from simlab.hub.accounts.store import Account, Accounts

__all__ = ["Account", "AccountSettings", "Accounts", "configure", "ensure_admin"]
