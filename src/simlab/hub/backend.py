"""What the hub needs from whatever runs its containers."""

from collections.abc import Sequence
from pathlib import Path
from typing import IO, Protocol

from traitlets.config import Config

from simlab.hub.policy.findings import Finding
from simlab.hub.policy.spec import Image
from simlab.hub.policy.usage import Stats
from simlab.runtime.run_config import RunConfig


class Backend(Protocol):
    """Each is made from a hub's settings. Making one calls no engine."""

    def configure(self, c: Config) -> None:
        """Assign the proxy, the hub's own address, and a `PolicySpawner` that starts a `ServerSpec`."""

    def connect(self) -> str:
        """The engine's name and version. Raises `NoEngine` if none answers."""

    def check_engine(self) -> list[Finding]:
        """What can be known about the engine before the images are built."""

    def images(self, *, build: bool = True) -> dict[str, Image]:
        """The images on offer, the default first. Only the first call checks or builds them."""

    def check_promises(self) -> list[Finding]:
        """Start a container like a user's, and report which of the sandbox's promises hold in it."""

    def start_services(self) -> None:
        """Start the services that run beside the hub, such as the groups' Dask clusters."""

    def refresh_services(self) -> None:
        """Restart the services that started without a run which is available now."""

    def stats(self, key: str) -> Stats | None:
        """For the server of the account with this key. None if it has no container, or does not respond."""

    def run_in_folder(
        self,
        folder: Path,
        argv: Sequence[str],
        stdin: IO[bytes] | None = None,
        stdout: IO[bytes] | None = None,
    ) -> None:
        """Run a command in a home or a shared folder, with its user's rights.

        No other folder is mounted, so a symbolic link in it leads nowhere. Raises `HubError` on failure.
        """

    def run_isolated(
        self,
        argv: Sequence[str],
        stdin: IO[bytes] | None = None,
        stdout: IO[bytes] | None = None,
        runs: Sequence[RunConfig] = (),
    ) -> None:
        """Run a command in the default image, to parse what the hub's own process must not.

        It has no network and no home, and sees only these runs, as a server does. Raises `HubError` on failure.
        """

    def free_port(self) -> None:
        """Remove the proxy, which keeps the hub's port after the hub is killed. Users' servers stay."""

    def remove_all(self) -> bool:
        """Remove all of this hub's containers. False if there were none."""
