"""DockerSpawner, starting the sandbox and reaching it through a socket in place of a network."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import traitlets
from docker.types import Ulimit
from dockerspawner import DockerSpawner
from jupyterhub import orm
from jupyterhub.spawner import SpawnException

from simlab.hub import runs, start_page
from simlab.hub.access import Access
from simlab.hub.accounts.names import PROJECT_PREFIX
from simlab.hub.capacity import memory_budget
from simlab.hub.engine import engine, last_lines, remove_container
from simlab.hub.errors import HubError
from simlab.hub.handover import Handover
from simlab.hub.homes import folder_size, home_path
from simlab.hub.sandbox import HOME, create_sandbox, host_options
from simlab.hub.watchdog import LABEL, Terms, Watchdog
from simlab.hub.workshops.queue import QueuedStarts

# A home over its limit still starts, to be tidied, but takes only small files and may barely grow.
TIDYING_ROOM = 8 * 2**20


class SandboxSpawner(QueuedStarts, DockerSpawner):
    settings = traitlets.Any(config=True, help="simlab's Settings.")
    images = traitlets.Any(config=True, help="The built Images.")

    # DockerSpawner's one thread would make every start wait for every other user's poll and stop.
    executor = ThreadPoolExecutor(16)
    # Why each user's last server was stopped for them, to show on their start page.
    notices: ClassVar[dict[str, str]] = {}

    _watchdog: Watchdog | None = None
    _reset = False

    @property
    def client(self) -> Any:
        return engine()

    @cached_property
    def home(self) -> Path:
        return home_path(self.settings, self.user.name)

    @property
    def project(self) -> str | None:
        """The group whose project server this is."""
        group = self.user.name.removeprefix(PROJECT_PREFIX)
        return group if group != self.user.name and self.settings.group(group).project_server else None

    def group_names(self) -> frozenset[str]:
        return frozenset([self.project] if self.project else (group.name for group in self.user.groups))

    def guests(self) -> frozenset[str]:
        """Members can leave code running in a project server, so it stops when one of them goes."""
        group = orm.Group.find(self.user.db, self.project) if self.project else None
        return frozenset(f"this project for {user.name}" for user in group.users) if group else frozenset()

    def start_form(self) -> str:
        notice = self.notices.get(self.home.name)
        options = self.orm_spawner.user_options or {}
        return start_page.render(self.settings, self.images, self.group_names(), options, notice)

    def choose(self, options: dict[str, Any]) -> None:
        # JupyterHub repeats these in a start that has none of its own: neither a refused choice nor a reset.
        self.orm_spawner.user_options = {}
        size, image = start_page.choice(self.settings, self.images, self.group_names(), options)
        self.orm_spawner.user_options = {start_page.LAST: {"size": size, "image": image}}
        self.size, self.image = self.settings.sizes[size], self.images.offered[image].tag
        self.mem_limit, self.cpu_limit = self.size.memory, self.size.cpus
        self._reset = options.get("reset") is True
        # Or DockerSpawner would take the image's name for a tag.
        self.user_options: dict[str, Any] = {}

    @property
    def object_name(self) -> str:
        return f"{self.settings.paths.deployment}-{self.home.name}"

    @object_name.setter
    def object_name(self, _: str) -> None:
        """DockerSpawner would name it after the user, which is global to the engine and can be reused."""

    async def start(self) -> str:
        self._check_room()
        self._watchdog = None
        self.notices.pop(self.home.name, None)
        handover = Handover(self.settings, self.home.name)
        try:
            await super().start()
            await self._wait_for_socket(handover)
        except HubError as error:
            raise SpawnException(
                "Your server could not start. Please tell the hub's admin, whose log has the cause.",
                reason="sandbox",
                log_message=str(error),
                status_code=500,
            ) from None
        return handover.url

    def _check_room(self) -> None:
        """Seats are counted at the default size, so a larger one has to fit as well."""
        if self.size.memory <= self.settings.default_size.memory:
            return
        users = self.user.settings["users"].values()
        others = [each for user in users for each in user.spawners.values() if each.active]
        if sum(each.mem_limit or 0 for each in others) > memory_budget(self.settings):
            raise SpawnException(
                "The hub has no room for a server of that size just now. Choose a smaller one, or try later.",
                reason="hub_full",
                status_code=429,
            )

    async def create_object(self) -> dict[str, str]:
        environment = self.get_env() | runs.ENVIRONMENT
        flags = {"--reset": self._reset, "--co-editing": self.project}
        command = ["python", "-I", "-m", "simlab.hub.server", *(flag for flag in flags if flags[flag])]
        arguments = (command, environment, self.home, self.group_names(), self.guests())
        return {"Id": await asyncio.wrap_future(self.executor.submit(self._create, *arguments))}

    def _create(
        self,
        command: list[str],
        environment: dict[str, str],
        home: Path,
        groups: frozenset[str],
        guests: frozenset[str],
    ) -> str:
        """Off the event loop: the data may be on a slow file system."""
        access = Access.of(self.settings, groups)
        mounts = [*access.mounts(home), Handover(self.settings, home.name).open()]
        limits = access.size_limits(home)
        used = {folder: folder_size(folder) for folder in limits}
        allowed = {str(f): used[f] + TIDYING_ROOM if used[f] > limits[f] else limits[f] for f in limits}
        largest_file = TIDYING_ROOM if used[home] > limits[home] else max(limits.values())
        ulimits = host_options(self.settings, self.size, [])["ulimits"]
        return create_sandbox(
            self.settings,
            self.image,
            command,
            name=self.object_name,
            size=self.size,
            mounts=mounts,
            environment=environment,
            labels={LABEL: json.dumps(vars(Terms(sorted(access.grants | guests), allowed)))},
            host={"ulimits": [*ulimits, Ulimit(name="fsize", soft=largest_file, hard=largest_file)]},
            working_dir=HOME,
        )

    async def get_ip_and_port(self) -> tuple[str, int]:
        return "", 0

    async def _wait_for_socket(self, handover: Handover) -> None:
        while True:
            for _ in range(20):
                if handover.take():
                    return
                await asyncio.sleep(0.05)
            container = await self.get_object()
            if not (container and container["State"]["Running"]):
                log = await asyncio.to_thread(last_lines, self.object_id) if container else ""
                raise HubError(f"the server of {self.user.name} ended as it started:\n{log}")

    async def poll(self) -> int | None:
        container = await self.get_object()
        if not container:
            return 0
        if not container["State"]["Running"]:
            return int(container["State"]["ExitCode"])
        if self._spawn_pending or self._stop_pending:
            return None
        if not self._watchdog:
            self.mem_limit = container["HostConfig"]["Memory"]
            self._watchdog = Watchdog(self, Terms(**json.loads(container["Config"]["Labels"][LABEL])))
        if reason := await self._watchdog.reason_to_stop():
            self.log.warning("Stopping the server of %s: %s", self.user.name, reason)
            self.notices[self.home.name] = reason
            await self.docker("stop", container["Id"], timeout=2)
            return 0
        return None

    async def run_post_stop_hook(self) -> None:
        """Runs however the server ended, whereas stop() is skipped for one that has ended by itself."""
        await asyncio.to_thread(remove_container, self.object_name)
        Handover(self.settings, self.home.name).close()
