"""The [accounts] settings as JupyterHub configuration, and the admin's first password."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.errors import ArgumentError
from simlab.hub.accounts.passwords import new_code
from simlab.hub.accounts.settings import OAuthSettings
from simlab.hub.accounts.store import Accounts

if TYPE_CHECKING:
    from traitlets.config import Config

    from simlab.hub.settings import Settings

TEMPLATES = Path(__file__).with_name("templates")


def configure(c: Config, settings: Settings) -> None:
    # Importing JupyterHub takes a second, which commands that only read settings should not pay.
    from simlab.hub.accounts.authenticators import PasswordAuthenticator, oauth_authenticator

    ensure_admin(settings)
    oauth = settings.accounts.oauth
    authenticator = oauth_authenticator(oauth.provider) if oauth else PasswordAuthenticator
    c.JupyterHub.authenticator_class = authenticator
    c.JupyterHub.template_paths = [*c.JupyterHub.get("template_paths", []), str(TEMPLATES)]
    c.Authenticator.admin_users = {settings.accounts.admin}
    c.Authenticator.any_allow_config = True
    c.AccountRules.hub_settings = settings
    if oauth:
        c[authenticator.__name__].update(_oauth_options(oauth))


def ensure_admin(settings: Settings) -> str | None:
    """Make the admin's account before anyone else can. Gives its password, until they choose one."""
    settings.paths.create()
    accounts, name = Accounts(settings.state), settings.accounts.admin
    account = accounts.find(name)
    if account and (account.status == "waiting" or account.guest):
        raise ArgumentError(
            f"accounts.admin is {name!r}, which a sign-up request or a workshop already holds: "
            "pick another name, or put the old one back and remove that user first"
        )
    if account is None:
        accounts.add(name)
    if settings.accounts.oauth:
        return None
    file = settings.paths.secrets / "admin-password"
    if not accounts.has_password(name):
        password = new_code()
        file.touch(mode=0o600)
        file.write_text(password + "\n")
        accounts.set_password(name, password, is_code=True)
    if file.exists() and accounts.has_password(name, password := file.read_text().strip()):
        return password
    file.unlink(missing_ok=True)
    return None


def _oauth_options(oauth: OAuthSettings) -> dict[str, Any]:
    try:
        secret = oauth.client_secret_file.read_text(encoding="utf-8-sig").strip()
    except OSError as error:
        raise ArgumentError(
            f"accounts.oauth.client_secret_file: cannot read {oauth.client_secret_file} ({error.strerror}). "
            "Put the secret that the provider gave you in that file"
        ) from None
    given = oauth.model_dump(
        exclude={"provider", "client_secret_file", "label", "allow_all"}, exclude_none=True
    )
    label = oauth.label or ("your institution" if oauth.provider == "generic" else None)
    return given | {"client_secret": secret} | ({"login_service": label} if label else {})
