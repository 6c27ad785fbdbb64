"""The description of a user's server. The policy writes it, and a backend makes a container from it."""

from dataclasses import dataclass, field
from pathlib import Path

from simlab.hub.settings import Size


@dataclass(frozen=True)
class Mount:
    source: Path
    target: str
    writable: bool = False


@dataclass(frozen=True)
class Image:
    tag: str
    title: str


@dataclass(frozen=True)
class Grants:
    """What a server was given at its start. The backend keeps it, so that a restarted hub still knows it."""

    # In words, such as "the group agn". The server is stopped when one of them ends.
    access: list[str]
    # The most bytes that each writable folder may hold.
    size_limits: dict[str, int]
    # The runs that it would have had, if they had been available.
    lacking_runs: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ServerRequest:
    """The user whose server is starting, and their choices on the start page."""

    home: Path
    groups: frozenset[str]
    size: Size
    image: Image
    reset: bool = False
    # Only for a group's project server: the names of the group's members.
    project_members: frozenset[str] | None = None
    # Started ahead of a class: it reports ready only when its first kernel has loaded simlab.
    ahead: bool = False


@dataclass(frozen=True)
class ServerSpec:
    image: str
    command: list[str]
    size: Size
    # The home, shared folders and runs. The backend adds what it needs for its own connections.
    mounts: list[Mount]
    environment: dict[str, str]
    # Whether the server may reach public web servers.
    internet: bool
    # The groups whose Dask clusters the server may join.
    clusters: list[str]
    # The most bytes that the server may write to one file.
    largest_file: int
    grants: Grants
