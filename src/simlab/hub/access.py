"""What membership of groups gives one server."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from simlab.hub.cluster import cluster_mounts
from simlab.hub.homes import shared_path
from simlab.hub.runs import Run, data_mounts, readable_runs
from simlab.hub.sandbox import HOME, Mount, owned_folder, public_folder
from simlab.hub.server.layout import GATEWAY_FOLDER, HUB_FOLDER, SHARED
from simlab.hub.settings import Settings
from simlab.hub.state import GATEWAY_SOCKET, HUB_SOCKET


@dataclass(frozen=True)
class Access:
    settings: Settings
    groups: frozenset[str]
    runs: list[Run]

    @classmethod
    def of(cls, settings: Settings, groups: Collection[str]) -> Self:
        return cls(settings, frozenset(groups), readable_runs(settings, groups))

    @property
    def internet(self) -> bool:
        return any(self.settings.group(name).internet for name in self.groups)

    @property
    def grants(self) -> set[str]:
        """In words. A running server is stopped once it has one that would no longer be given."""
        return {
            *(f"the group {name}" for name in self.groups),
            *(f"the run {run.name}" for run in self.runs),
            *(["the internet"] if self.internet else []),
        }

    def size_limits(self, home: Path) -> dict[Path, int]:
        """The most that each writable folder may hold."""
        shared = {shared_path(self.settings, name): self.settings.group(name) for name in sorted(self.groups)}
        return {home: self.settings.sandbox.home_size} | {
            folder: group.shared_size for folder, group in shared.items()
        }

    def mounts(self, home: Path) -> list[Mount]:
        settings = self.settings
        # Folders, not the sockets in them, which a restarted hub makes anew.
        sockets = {HUB_SOCKET: HUB_FOLDER} | ({GATEWAY_SOCKET: GATEWAY_FOLDER} if self.internet else {})
        return [
            *(
                Mount(owned_folder(settings, f), HOME if f == home else f"{SHARED}/{f.name}", writable=True)
                for f in self.size_limits(home)
            ),
            *(Mount(public_folder(settings.state / path.parent), to) for path, to in sockets.items()),
            *data_mounts(settings, self.runs),
            *cluster_mounts(settings, self.groups),
        ]
