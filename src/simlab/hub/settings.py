"""Everything an operator can set. simlab.toml is these tables; docs/settings.md describes them."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from packaging.requirements import InvalidRequirement, Requirement
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from simlab.hub.names import checked_name
from simlab.hub.state import State
from simlab.runtime.group_folders import PLAIN_NAME
from simlab.runtime.sizes import parse_size

GB = 2**30

Risk = Literal[
    "no-tls",
    "one-domain",
    "root",
    "capabilities",
    "new-privileges",
    "writable-system",
    "writable-data",
    "memory",
    "swap",
    "cpu",
    "processes",
    "tmp",
    "other-users",
    "host",
    "outside",
    "overcommit",
    "cluster-token",
]


def _parse_bytes(text: object) -> int:
    # A bare 4 would be 4 bytes, which nobody means.
    if not (size := parse_size(str(text), binary=True)) or not re.search("[KMGT]", str(text), re.IGNORECASE):
        raise ValueError('give a size above zero with its unit, such as "500 MB" or "4 GB"')
    return size


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path.cwd())
    if "\0" in str(path) or len(str(path)) > 4095:
        raise ValueError("this is not a path: it is too long, or holds a zero byte")
    try:
        return Path(os.path.normpath(folder / path.expanduser()))
    except RuntimeError:
        raise ValueError("this machine has no home folder for the name after ~: give the full path") from None


def _plain_name(name: str) -> str:
    if not re.fullmatch(PLAIN_NAME, name):
        raise ValueError("use up to 40 lower-case letters, digits, - and _")
    return name


def _host_and_port(text: str) -> str:
    if not re.fullmatch(r"[^\s/:]+:\d{1,5}", text):
        raise ValueError('give a host and a port, such as "mirror.example.org:443"')
    return text.lower()


Bytes = Annotated[int, BeforeValidator(_parse_bytes)]
Location = Annotated[Path, AfterValidator(_beside_the_file)]
PlainName = Annotated[str, AfterValidator(_plain_name)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True)


class HubSettings(Table):
    listen: str = "127.0.0.1"
    port: int = Field(default=8000, ge=1, le=65535)
    url: str | None = None
    tls_certificate: Location | None = None
    tls_key: Location | None = None
    subdomains: bool | None = None
    seats: int | None = Field(default=None, ge=1)
    overcommit: float = Field(default=4, ge=1)
    parallel_starts: int = Field(default_factory=lambda: max(2, os.cpu_count() or 1), ge=1)
    idle_minutes: float = Field(default=60, ge=0)
    ready_kernels: bool = True

    @field_validator("listen")
    @classmethod
    def _listen_is_an_address(cls, text: str) -> str:
        try:
            return str(ipaddress.ip_address("127.0.0.1" if text == "localhost" else text))
        except ValueError:
            raise ValueError('give an IP address: "127.0.0.1" for this machine, "0.0.0.0" for all') from None

    @field_validator("url")
    @classmethod
    def _url_is_an_origin(cls, url: str | None) -> str | None:
        if url is None:
            return None
        if not re.fullmatch(r"https?://([\w.-]+|\[[0-9a-f:]+\])(:\d{1,5})?/?", url, re.IGNORECASE):
            raise ValueError('give the address that users type, with no path: "https://hub.example.org"')
        return url.lower().rstrip("/")

    @model_validator(mode="after")
    def _address_and_certificate_agree(self) -> Self:
        if bool(self.tls_certificate) != bool(self.tls_key):
            raise ValueError("tls_certificate and tls_key are needed together: set both")
        if self.tls_certificate and not self.address.startswith("https:"):
            raise ValueError("with a certificate, url must begin with https://")
        if self.subdomains and not self._has_domain:
            raise ValueError('subdomains need a domain name: set url, such as "http://simlab.localhost:8000"')
        return self

    @property
    def address(self) -> str:
        """The address that users type."""
        listen = ipaddress.ip_address(self.listen)
        host = os.uname().nodename if listen.is_unspecified else self.listen
        host = f"[{host}]" if ":" in host else host
        return self.url or f"{'https' if self.tls_certificate else 'http'}://{host}:{self.port}"

    @property
    def _has_domain(self) -> bool:
        return bool(self.url and re.fullmatch(r"[\w.-]+\.[a-z][\w-]*", urlsplit(self.url).hostname or ""))

    @property
    def exposed(self) -> bool:
        """Whether other machines reach the hub, directly or through a web server in front of it."""
        host = urlsplit(self.address).hostname or ""
        local = re.fullmatch(r"(.*\.)?localhost|127\.[\d.]+|::1", host)
        return not (local and ipaddress.ip_address(self.listen).is_loopback)

    @property
    def uses_subdomains(self) -> bool:
        return self.exposed and self._has_domain if self.subdomains is None else self.subdomains


class SiteSettings(Table):
    """How the hub's pages present the site that runs it. All of it is plain text."""

    name: str = Field(default="", max_length=80)
    logo: Location | None = None
    notice: str = Field(default="", max_length=2000)
    contact: str = Field(default="", max_length=200)

    @property
    def contact_link(self) -> str | None:
        if re.fullmatch(r"https?://\S+", self.contact):
            return self.contact
        return f"mailto:{self.contact}" if re.fullmatch(r"[\w.+-]+@[\w.-]+", self.contact) else None


class Size(Table):
    memory: Bytes
    cpus: float = Field(ge=0.1)
    groups: list[PlainName] | None = None

    @field_validator("memory")
    @classmethod
    def _fits_a_server(cls, memory: int) -> int:
        if memory < GB // 4:
            raise ValueError('JupyterLab and a kernel need at least "256 MB"')
        return memory


class SandboxSettings(Table):
    processes: int = Field(default=512, ge=64)
    tmp_size: Bytes = "512 MB"  # type: ignore[assignment]
    home_size: Bytes = "10 GB"  # type: ignore[assignment]
    user_id: int = Field(default_factory=lambda: os.getuid() or 61000, ge=1)
    data_group_ids: list[Annotated[int, Field(ge=1)]] = []
    reachable: list[Annotated[str, AfterValidator(_host_and_port)]] = []

    @field_validator("user_id")
    @classmethod
    def _only_root_chooses(cls, user_id: int) -> int:
        if os.getuid() not in (0, user_id):
            raise ValueError("only a hub run by root can give homes to another user: remove this key")
        return user_id


def _requirement(text: str) -> str:
    try:
        return str(Requirement(text.strip()))
    except InvalidRequirement:
        raise ValueError(
            'give one package in each pair of quotes: ["healpy", "scikit-image>=0.24"]'
        ) from None


class ImageSettings(Table):
    base: str = "auto"
    offer: list[PlainName] = Field(default=["python"], min_length=1)
    packages: list[Annotated[str, AfterValidator(_requirement)]] = []


class GroupSettings(Table):
    internet: bool = False
    project_server: bool = False
    shared_size: Bytes = "50 GB"  # type: ignore[assignment]
    workers: int = Field(default=0, ge=0, le=256)
    worker_size: PlainName | None = None


class RunSettings(Table):
    groups: list[PlainName] | None = None
    links: list[Location] = []
    # Whether the web API offers raw files. None means: only if the run is open to everyone.
    raw_downloads: bool | None = None
    description: str = Field(default="", max_length=300)
    cite: str = Field(default="", max_length=1000)


class WorkshopSettings(Table):
    """[workshops]: what a tutor may do in the browser. `simlab workshop` has no such limits."""

    runs: list[str] = []
    internet: bool = False
    sizes: list[PlainName] = []
    max_people: int = Field(default=200, ge=1, le=1000)
    max_days: int = Field(default=180, ge=1)
    take_home_days: float = Field(default=14, ge=0, le=3650)


class ApiSettings(Table):
    enabled: bool = False
    memory: Bytes = "2 GB"  # type: ignore[assignment]
    cpus: float = Field(default=2, ge=0.1)
    requests_per_minute: int = Field(default=1200, ge=1)
    key_days: int = Field(default=90, ge=1, le=3650)
    published_tables: bool = True


class KubernetesSettings(Table):
    """[kubernetes]: with this table the sandboxes are pods, and the hub runs from the chart in deploy/."""

    images: dict[PlainName, Annotated[str, Field(pattern=r"^[\w./:@-]+$")]] = Field(min_length=1)
    firewall: bool = True
    nodes: dict[str, str] = {}
    taints: list[Annotated[str, Field(min_length=1)]] = []
    reserved_cpus: float = Field(default=0.1, ge=0.001)
    room_seconds: int = Field(default=120, ge=0, le=240)
    lost_seconds: int = Field(default=60, ge=0)

    @property
    def default_image(self) -> str:
        return next(iter(self.images.values()))


class OAuthSettings(Table):
    """[accounts.oauth]: the site's existing login, in place of passwords."""

    provider: Literal["generic", "github", "gitlab", "google"] = "generic"
    client_id: str
    client_secret_file: Location
    label: str | None = None
    authorize_url: str | None = None
    token_url: str | None = None
    userdata_url: str | None = None
    username_claim: str | None = None
    scope: list[str] | None = None
    allow_all: bool = False

    @model_validator(mode="after")
    def _generic_needs_addresses(self) -> Self:
        needed = ("authorize_url", "token_url", "userdata_url", "username_claim")
        missing = [key for key in needed if not getattr(self, key)]
        if self.provider == "generic" and missing:
            raise ValueError(
                f'provider "generic" also needs {", ".join(missing)}: ask whoever runs the login'
            )
        return self


class AuthenticatorSettings(Table):
    """[accounts.authenticator]: any JupyterHub authenticator, in place of passwords."""

    class_name: str = Field(min_length=1, max_length=200)
    options: dict[str, Any] = {}
    secret_files: dict[str, Location] = {}
    needs_approval: bool = True


class AccountSettings(Table):
    admin: str = "admin"
    signup: bool = True
    min_password_length: int = Field(default=10, ge=8, le=64)
    max_failed_attempts: int = Field(default=5, ge=1)
    lockout_minutes: float = Field(default=10, gt=0)
    oauth: OAuthSettings | None = None
    authenticator: AuthenticatorSettings | None = None

    @field_validator("admin")
    @classmethod
    def _admin_is_a_name(cls, name: str) -> str:
        return checked_name(name)

    @model_validator(mode="after")
    def _one_login_with_a_chosen_admin(self) -> Self:
        if self.oauth and self.authenticator:
            raise ValueError("a hub has one login: keep either [accounts.oauth] or [accounts.authenticator]")
        if not self.uses_passwords and "admin" not in self.model_fields_set:
            raise ValueError(
                'with an external login, set admin = "your name at the provider"; '
                'otherwise whoever is called "admin" there would be the admin of this hub'
            )
        return self

    @property
    def uses_passwords(self) -> bool:
        """Whether the hub keeps passwords and codes of its own, as it does without a login of the site's."""
        return not (self.oauth or self.authenticator)

    @property
    def needs_approval(self) -> bool:
        """Whether someone whom the site's login admits must still wait for an admin."""
        if self.oauth:
            return not self.oauth.allow_all
        return not self.authenticator or self.authenticator.needs_approval


class Settings(Table):
    version: Literal[1] = 1
    data: Location | None = None
    state: Location = Path(".simlab")
    accept_risks: list[Risk] = []
    hub: HubSettings = Field(default_factory=HubSettings)
    site: SiteSettings = Field(default_factory=SiteSettings)
    accounts: AccountSettings = Field(default_factory=AccountSettings)
    sandbox: SandboxSettings = Field(default_factory=SandboxSettings)
    images: ImageSettings = Field(default_factory=ImageSettings)
    api: ApiSettings = Field(default_factory=ApiSettings)
    workshops: WorkshopSettings = Field(default_factory=WorkshopSettings)
    kubernetes: KubernetesSettings | None = None
    sizes: dict[PlainName, Size] = {
        "standard": {"memory": "2 GB", "cpus": 2},  # type: ignore[dict-item]
        "large": {"memory": "8 GB", "cpus": 4},  # type: ignore[dict-item]
    }
    groups: dict[PlainName, GroupSettings] = {}
    runs: dict[str, RunSettings] = {}

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if not any(size.groups is None for size in self.sizes.values()):
            raise ValueError("sizes: leave `groups` out of at least one size, so that everyone has one")
        for key, known in {"sizes": [*self.sizes], "runs": [*self.runs]}.items():
            if unknown := [name for name in getattr(self.workshops, key) if name not in known]:
                raise ValueError(
                    f"workshops.{key}: there is no table [{key}.{unknown[0]}]. "
                    f"List only {key} that are restricted to some groups: every class can already use the others"
                )
        for name, group in self.groups.items():
            if group.worker_size and group.worker_size not in self.sizes:
                raise ValueError(
                    f"groups.{name}.worker_size: there is no size {group.worker_size!r}. "
                    f"Choose from {', '.join(self.sizes)}"
                )
            if group.project_server and not self.hub.uses_subdomains:
                raise ValueError(
                    f"groups.{name}.project_server needs per-user subdomains: on one domain, a page "
                    "from the project server could act as whichever member opens it. "
                    "Set hub.url to a domain name and hub.subdomains = true"
                )
        return self

    @model_validator(mode="after")
    def _suits_kubernetes(self) -> Self:
        if not self.kubernetes:
            return self
        if not ipaddress.ip_address(self.hub.listen).is_unspecified:
            raise ValueError('hub.listen: on Kubernetes the whole cluster can reach the hub. Set "0.0.0.0"')
        if not self.hub.url:
            raise ValueError("hub.url: on Kubernetes this is required. Set it to the address that users type")
        if "port" in self.hub.model_fields_set:
            raise ValueError(
                "hub.port: on Kubernetes this is `service.port` in the chart's values. Remove it"
            )
        if not self.hub.seats:
            raise ValueError(
                "hub.seats: the hub cannot see how large the cluster is. Set the maximum number of servers"
            )
        if keys := sorted(self.images.model_fields_set):
            raise ValueError(
                f"images.{keys[0]}: on Kubernetes the hub builds no images. Remove [images], "
                "and list the images that you have built in kubernetes.images"
            )
        return self

    @property
    def paths(self) -> State:
        return State(self.state)

    @property
    def data_folder(self) -> Path:
        return self.data or self.paths.demo_data

    @property
    def owner(self) -> tuple[int, int]:
        """The user ID and group ID of every sandbox. They own the files in homes."""
        return self.sandbox.user_id, (os.getuid() and os.getgid()) or self.sandbox.user_id

    @property
    def default_size(self) -> Size:
        return next(size for size in self.sizes.values() if size.groups is None)

    @property
    def image_names(self) -> list[str]:
        return list(self.kubernetes.images if self.kubernetes else self.images.offer)

    @property
    def named_groups(self) -> set[str]:
        """The groups to which these settings give something."""
        tables: list[Size | RunSettings] = [*self.sizes.values(), *self.runs.values()]
        return {*self.groups, *(name for table in tables for name in table.groups or ())}

    def group(self, name: str) -> GroupSettings:
        return self.groups.get(name) or GroupSettings()
