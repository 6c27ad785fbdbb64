"""The [accounts] table of simlab.toml."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from simlab.hub.accounts.names import checked_name


class OAuthSettings(BaseModel):
    """[accounts.oauth]: the site's existing login, in place of passwords."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    provider: Literal["generic", "github", "gitlab", "google"] = "generic"
    client_id: str
    client_secret_file: Path
    label: str | None = None
    authorize_url: str | None = None
    token_url: str | None = None
    userdata_url: str | None = None
    username_claim: str | None = None
    scope: list[str] | None = None
    allow_all: bool = False

    @field_validator("client_secret_file")
    @classmethod
    def _beside_the_settings(cls, path: Path, info: ValidationInfo) -> Path:
        return (info.context or {}).get("folder", Path.cwd()) / path.expanduser()

    @model_validator(mode="after")
    def _generic_needs_addresses(self) -> Self:
        needed = ("authorize_url", "token_url", "userdata_url", "username_claim")
        missing = [key for key in needed if not getattr(self, key)]
        if self.provider == "generic" and missing:
            raise ValueError(
                f'provider "generic" also needs {", ".join(missing)}: ask whoever runs the login'
            )
        return self


class AccountSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    admin: str = "admin"
    signup: bool = True
    min_password_length: int = Field(default=10, ge=8, le=64)
    max_failed_attempts: int = Field(default=5, ge=1)
    lockout_minutes: float = Field(default=10, gt=0)
    oauth: OAuthSettings | None = None

    @field_validator("admin")
    @classmethod
    def _admin_is_a_name(cls, name: str) -> str:
        return checked_name(name)

    @model_validator(mode="after")
    def _oauth_needs_a_chosen_admin(self) -> Self:
        if self.oauth and "admin" not in self.model_fields_set:
            raise ValueError(
                'with [accounts.oauth], set admin = "your name at the provider"; '
                'otherwise whoever is called "admin" there would run this hub'
            )
        return self
