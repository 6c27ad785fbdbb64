"""The class and the options of the site's own login, from [accounts.oauth] or [accounts.authenticator]."""

import difflib
from importlib import metadata
from pathlib import Path
from typing import Any

import traitlets
from jupyterhub.auth import Authenticator
from traitlets.config import Config

from simlab.hub.errors import SettingsError
from simlab.hub.settings import AuthenticatorSettings, OAuthSettings, Settings

_TABLE = "accounts.authenticator"
_OAUTH_NAMES = {"generic": "generic-oauth"}
# With these the class would change users, groups or roles without simlab's accounts knowing.
_REFUSED = ("manage_groups", "manage_roles", "delete_invalid_users", "create_system_users")


def site_login(settings: Settings) -> tuple[type[Authenticator], dict[str, Any]] | None:
    """None for a hub with passwords of its own. Raises `SettingsError` if the class would not start."""
    if oauth := settings.accounts.oauth:
        login, options = _class(_OAUTH_NAMES.get(oauth.provider, oauth.provider)), _oauth_options(oauth)
    elif table := settings.accounts.authenticator:
        login = _class(table.class_name)
        options = _checked_options(login, table, settings.accounts.admin)
    else:
        return None
    # Behind another web server, the class would take the scheme from the last hop, which is http.
    if settings.hub.url and "oauth_callback_url" in login.class_trait_names():
        options.setdefault("oauth_callback_url", f"{settings.hub.url}/hub/oauth_callback")
    return login, options


def _class(name: str) -> type[Authenticator]:
    installed = metadata.entry_points(group="jupyterhub.authenticators")
    try:
        found = (
            installed[name].load()
            if name in installed.names
            else traitlets.import_item(name.replace(":", "."))
        )
    except (ImportError, ValueError) as error:
        raise SettingsError(
            f"{_TABLE}.class_name: cannot load {name} ({error}). Install its package beside simlab, "
            f"or choose from {', '.join(sorted(installed.names))}"
        ) from None
    if not (isinstance(found, type) and issubclass(found, Authenticator)):
        raise SettingsError(f"{_TABLE}.class_name: {name} is not a JupyterHub authenticator")
    return found


def _checked_options(login: type[Authenticator], table: AuthenticatorSettings, admin: str) -> dict[str, Any]:
    secrets = {
        name: _secret(f"{_TABLE}.secret_files.{name}", path) for name, path in table.secret_files.items()
    }
    # Otherwise `allowed_users` would admit every account, also those that tutors and leaders make.
    options = {"allow_existing_users": False} | table.options | secrets
    known = login.class_trait_names(config=True)
    for name in sorted(options.keys() - set(known)):
        # JupyterHub would only warn, and a misspelt `blocked_users` would block nobody.
        close = difflib.get_close_matches(name, known, n=1)
        fix = f"Did you mean {close[0]}?" if close else "See its manual"
        raise SettingsError(f"{_TABLE}: {login.__name__} has no option {name[:80]}. {fix}")
    try:
        trial = login(config=Config({login.__name__: options}))
    except Exception as error:  # A class may refuse an option with any kind of error.
        raise SettingsError(f"{_TABLE}.options: {login.__name__} rejects them: {str(error)[:500]}") from None
    for name in _REFUSED:
        if getattr(trial, name, False):
            raise SettingsError(
                f"{_TABLE}.options: simlab manages users and groups itself, so set {name} = false"
            )
    if trial.enable_auth_state:
        raise SettingsError(
            f"{_TABLE}.options: simlab does not store the provider's tokens, so set enable_auth_state = false"
        )
    for name in (admin, *trial.admin_users):
        if not trial.validate_username(trial.normalize_username(name)):
            raise SettingsError(
                f"{_TABLE}.options: {login.__name__} rejects the admin's name {name[:80]!r}. "
                "Change that name, or username_pattern"
            )
    return options


def _oauth_options(oauth: OAuthSettings) -> dict[str, Any]:
    given = oauth.model_dump(exclude={"provider", "client_secret_file", "label"}, exclude_none=True)
    label = oauth.label or ("your institution" if oauth.provider == "generic" else None)
    secret = _secret("accounts.oauth.client_secret_file", oauth.client_secret_file)
    # The class admits everyone whom the provider confirms, and then the accounts decide.
    return given | {"client_secret": secret, "allow_all": True} | ({"login_service": label} if label else {})


def _secret(key: str, path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").strip()
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise SettingsError(
            f"{key}: cannot read {path} ({cause}). Put the secret that the provider gave you in that file"
        ) from None
