"""The container beside each sandbox, and the only one in its pod that may use the network.

It gives the sandbox the unix sockets that it would have under Docker. $SIMLAB_DOOR has its plan: see `doors.py`.
"""

import asyncio
import json
import os
import signal
from contextlib import suppress
from pathlib import Path
from typing import Any

from simlab.hub.backends.kubernetes.inside.tunnel import (
    HUB,
    WHERE,
    Handler,
    Tunnel,
    allow_many_connections,
    joining,
    read_line,
)
from simlab.runtime.relay import Connection

# From the sandbox outwards. One user must not be able to use up the hub's memory.
MAX_CONNECTIONS = 256
# Several rounds of the hub's check on its pods. A door must also open while the hub is down.
_KNOWN_SECONDS = 15


class Door:
    def __init__(self, plan: dict[str, Any]) -> None:
        self._plan, self._tunnel = plan, Tunnel(plan["credentials"])
        self._offers: dict[str, str | tuple[str, int]] = dict(plan["offers"])
        self._addresses: dict[str, str] = {}
        self._room = asyncio.Semaphore(MAX_CONNECTIONS)

    async def open(self, address: str | None = None) -> list[asyncio.Server]:
        plan, servers = self._plan, []
        for name, text in plan["files"].items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(text)
        for path, (key, route) in plan["sockets"].items():
            servers.append(await asyncio.start_unix_server(self._way_to(key, route), path))
        # Each member of a Dask cluster finds all the others on its own loopback.
        for key, (host, first, count) in plan["members"].items():
            for port in range(first, first + count):
                route = f"{plan['cluster']}/{port}"
                if key == plan["key"]:
                    self._offers[route] = host, port
                else:
                    servers.append(await asyncio.start_server(self._way_to(key, route), host, port))
        if plan["members"]:
            with suppress(TimeoutError):
                await asyncio.wait_for(
                    self._until_known(address or os.environ["SIMLAB_POD_IP"]), _KNOWN_SECONDS
                )
        # Last, because the sandbox starts as soon as this port is open.
        return [*servers, await self._tunnel.listen(self._open_route, address)]

    async def _until_known(self, address: str) -> None:
        """Dask uses a worker as soon as it has joined, so the hub must be able to give its address by then."""
        while True:
            with suppress(OSError):
                if await self._ask_where(self._plan["key"]) == address:
                    return
            await asyncio.sleep(0.2)

    async def _ask_where(self, key: str) -> str:
        reader, writer = await self._call(HUB, f"{WHERE}/{key}")
        try:
            return await read_line(reader)
        finally:
            writer.close()

    async def _open_route(self, route: str) -> Connection:
        target = self._offers[route]
        if isinstance(target, str):
            return await asyncio.open_unix_connection(target)
        return await asyncio.open_connection(*target)

    def _way_to(self, key: str, route: str) -> Handler:
        join = joining(lambda _: self._call(key, route))

        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            if self._room.locked():
                writer.close()
                return
            async with self._room:
                await join(reader, writer)

        return serve

    async def _call(self, key: str, route: str) -> Connection:
        if key == HUB:
            return await self._tunnel.call(self._plan["hub"], HUB, route)
        # The address is remembered, so that Dask keeps working while the hub is down.
        if key in self._addresses:
            try:
                return await self._tunnel.call(self._addresses[key], key, route)
            except OSError:
                pass
        self._addresses[key] = await self._ask_where(key)
        return await self._tunnel.call(self._addresses[key], key, route)


async def main() -> None:
    allow_many_connections()
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    servers = await Door(json.loads(os.environ["SIMLAB_DOOR"])).open()
    await servers[-1].serve_forever()


if __name__ == "__main__":
    asyncio.run(main())
